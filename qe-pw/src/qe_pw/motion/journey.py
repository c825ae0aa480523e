"""Relaxation and dynamics: ground states in turn with the steps of a mover."""

from dataclasses import replace

import numpy as np

from qe_core.crystal.contacts import find_contact
from qe_core.crystal.structure import Crystal
from qe_core.input.settings import Settings
from qe_core.ions.dynamics import Tick
from qe_core.ions.mover import IonicMove, Response, nested, part
from qe_core.ions.relaxation import Descent
from qe_core.save.run import Convergence, IonicStep
from qe_core.support.errors import QEError
from qe_core.support.stopwatch import Stopwatch
from qe_pw.calculations.engine import Engine
from qe_pw.calculations.observer import Observer, Snapshot
from qe_pw.calculations.outcome import Course, Outcome, Start
from qe_pw.calculations.transfer import rebased
from qe_pw.calculations.watching import show_to_plugins
from qe_pw.input.motion import Motion
from qe_pw.motion.course import packed_course, unpacked_course
from qe_pw.motion.movers import choose_mover
from qe_pw.motion.net_force import NetForce
from qe_pw.setup.builder import Job

_FORCE_NOISE = 0.07  # the root of the SCF error, over the forces that must be resolved


def scf_threshold(settings: Settings, resolution: float) -> float:
    """For forces of the size `resolution`: conv_thr, or up to `upscale` times less."""
    loosest = settings["conv_thr"]
    return float(np.clip((_FORCE_NOISE * resolution) ** 2, loosest / settings["upscale"], loosest))


class Journey:
    """One run with moving atoms. The mover is advanced on the first process only.

    `origin` is the job that the atoms set out from, and `job` the one that a restart goes on with.
    """

    def __init__(
        self, origin: Job, job: Job, motion: Motion, start: Start, stopwatch: Stopwatch, observer: Observer
    ) -> None:
        self._motion = motion
        self._settings = job.source.settings
        self._stopwatch = stopwatch
        self._world = job.basis.layout.world
        self._observer = observer
        self._mover = choose_mover(origin, motion)
        self._engine = Engine(job, start, stopwatch)
        self._course = Course([], self._settings["nstep"])
        self._threshold = job.accuracy.threshold
        self._rebuilds = self._settings["treinit_gvecs"] and motion.freedom.moves_cell
        self._net_force = NetForce(follows_pw=self._settings["ion_temperature"] == "not_controlled")
        if "threshold" in start.progress:
            self._resume(start)

    def run(self) -> Outcome:
        course = self._course
        engine = self._engine
        observer = self._observer
        if course.minimum is not None:  # stopped in the final scf
            observer.relaxed(course)
            return self._solve(final=True)
        while True:
            outcome = self._solve(final=False)
            if outcome.forces is None:
                return outcome
            move = self._advance(outcome)
            if move.converged:
                return self._conclude(outcome)
            self._go_to(move.crystal)
            if len(course.steps) >= course.goal:
                observer.unfinished(self._snapshot)
                return outcome
            if observer.pause(self._snapshot):
                return outcome
            del outcome  # or its orbitals would stay in memory
            observer.geometry(engine.job, final=False)

    def _solve(self, *, final: bool) -> Outcome:
        outcome = self._engine.solve(
            threshold=None if final else self._threshold,
            forces=True,
            stress=self._settings["tstress"],
            observer=self._observer,
            take=self._snapshot,
        )
        self._observer.solved(outcome := replace(outcome, course=self._course))
        return outcome

    def _advance(self, outcome: Outcome) -> IonicMove:
        scf = outcome.convergence
        crystal = outcome.job.basis.crystal
        settings = self._settings
        assert scf and outcome.energies and outcome.forces is not None and outcome.net_force is not None
        # The energies of different bases cannot be compared.
        noise = 1.0 if self._rebuilds else scf.error
        forces = outcome.forces
        if not self._motion.relaxes:
            followed_pw = self._net_force.follows_pw(crystal)
            forces = forces + self._net_force.restored(crystal, outcome.net_force)
            if followed_pw and not self._net_force.follows_pw(crystal):
                self._observer.note(
                    "taking the grid's net force off the atoms has changed the energy by 1 meV per atom. From here "
                    "on they follow the true slope, which conserves it, and so leave the path of pw.x"
                )
        response = Response(outcome.energies.total, forces, outcome.stress, noise)
        if self._motion.wall:
            response = self._motion.wall.added_to(response, crystal)
        with self._stopwatch("moving atoms"):
            move = self._world.decide(lambda: self._mover.advance(response))

        time, velocities = (move.time, move.velocities) if isinstance(move, Tick) else (None, None)
        show_to_plugins(outcome, len(self._course.steps), time, velocities)
        convergence = Convergence(True, scf.iterations, scf.error)
        step = IonicStep(crystal, convergence, outcome.energies.total, outcome.forces, outcome.stress)
        self._course.steps.append(replace(step, time=time, velocities=velocities, dipole=outcome.dipole))
        if isinstance(move, Descent) and move.converged:
            self._course.minimum = move.enthalpy
        self._threshold = scf_threshold(settings, move.resolution)
        self._observer.moved(self._course, move)
        return move

    def _go_to(self, crystal: Crystal) -> None:
        if contact := find_contact(crystal):
            raise QEError(
                f"atoms {contact.first + 1} and {contact.second + 1} have come within "
                f"{contact.distance:.2f} bohr of each other",
                fix="check the starting geometry, the pseudopotentials, press and dt",
            )
        with self._stopwatch("set-up"):
            if self._rebuilds:
                self._engine.rebase(rebased(self._engine.job, crystal))
            else:
                self._engine.move(crystal)

    def _conclude(self, outcome: Outcome) -> Outcome:
        """A cell relaxes in the basis of the start, but what is saved must have the basis of the end."""
        self._observer.relaxed(self._course)
        if not self._motion.freedom.moves_cell or self._rebuilds:
            return outcome
        with self._stopwatch("set-up"):
            self._engine.rebase(rebased(outcome.job, outcome.job.basis.crystal))
        self._observer.geometry(self._engine.job, final=True)
        return self._solve(final=True)

    def _snapshot(self) -> Snapshot:
        progress = {"threshold": np.array(self._threshold), **nested("course", packed_course(self._course))}
        if self._course.steps:
            progress |= nested("mover", self._mover.state()) | nested("net_force", self._net_force.state())
        return replace(self._engine.snapshot(), progress=progress)

    def _resume(self, start: Start) -> None:
        """A run that was cut short goes on to its own end; one that reached it takes nstep more steps."""
        course = unpacked_course(part("course", start.progress), self._engine.job.basis.crystal)
        self._course = course
        if len(course.steps) >= course.goal:
            course.goal = len(course.steps) + self._settings["nstep"]
        elif self._settings["nstep"] != start.progress["nstep"]:
            course.goal = max(course.goal + self._settings["nstep"] - int(start.progress["nstep"]), 1)
        self._threshold = min(self._threshold, float(start.progress["threshold"]))
        if course.steps:
            self._engine.dipole = course.steps[-1].dipole
            self._mover.restore(part("mover", start.progress))
            self._net_force.restore(part("net_force", start.progress))
