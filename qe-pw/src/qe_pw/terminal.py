"""The progress line of qe-pw."""

from typing import TYPE_CHECKING

from qe_core.progress import ProgressLine
from qe_core.units import RYDBERG
from qe_pw.observer import Take
from qe_pw.outcome import Course
from qe_pw.scf import Step
from qe_pw.supervisor import Supervisor

if TYPE_CHECKING:
    from qe_core.ions.mover import Move


class Narrator(Supervisor):
    """A supervisor that also tells the `line` where the run is."""

    line: ProgressLine
    _stage = ""

    def iteration(self, step: Step) -> None:
        super().iteration(step)
        self.line.show(f"{self._stage}iteration {step.iteration}, accuracy {step.error / RYDBERG:.1e} Ry")

    def moved(self, course: Course, move: "Move") -> None:
        super().moved(course, move)
        self._stage = f"step {len(course.steps) + 1} of at most {course.goal}, "

    def pause(self, take: Take) -> bool:
        if self.line.active and not self._origin.source.is_self_consistent:
            done = take().progress["done"]
            self.line.show(f"{done.sum()} of {done.size} k-points")
        return super().pause(take)
