"""A lead, or a scattering region between two leads, and how well they fit together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from qe_core import InputError
from qe_core.plugins import Array, units
from qe_core.states import GroundState, LayeredHamiltonian
from qe_pwcond.results import Step
from qe_pwcond.waves.alignment import mismatch
from qe_pwcond.waves.regions import Medium, Region, common_grid

_SLACKS = np.linspace(0.05, 0.7, 14)  # bohr
_SHORTEST = 1.0  # bohr


@dataclass(frozen=True, eq=False)
class Cut:
    """Where a region lies in a run: from `start` to `end` along z, in bohr."""

    ground: GroundState
    start: float
    end: float

    @classmethod
    def up_to(cls, ground: GroundState, start: float, end: float | None) -> Self:
        """Without an `end`, or with one that is the cell's but for its last digits, it ends with the cell."""
        period = float(ground.crystal.lattice[2, 2])
        return cls(ground, start, period if end is None or abs(end - period) < 1e-2 else end)


@dataclass(frozen=True, eq=False)
class Junction:
    """The regions from left to right: one lead alone, or a lead, the scattering region and a lead.

    Equal leads are the same object.
    """

    regions: tuple[Region, ...]

    @classmethod
    def of(cls, cuts: Sequence[Cut], spin: int, *, only_local: bool = False) -> Self:
        """From one cut, from two for equal leads, or from three."""
        check_cuts(cuts, spin)
        grounds = dict.fromkeys(cut.ground for cut in cuts)
        media = {ground: Medium.of(ground, spin, only_local=only_local) for ground in grounds}
        regions = [Region(media[cut.ground], cut.start, cut.end) for cut in cuts]
        return cls((*regions, regions[0]) if len(regions) == 2 else tuple(regions))

    def aligned(self, cuts: Sequence[Cut]) -> tuple[Self, float]:
        """With the scattering region shifted to fit the leads' potential; and that shift."""
        left, middle, right = self.regions
        below = mismatch(left, cuts[0].ground, middle, is_left=True)
        above = mismatch(right, cuts[0 if right is left else 2].ground, middle, is_left=False)
        excess = (below + above) / 2
        return type(self)((left, replace(middle, medium=middle.medium.lowered(excess)), right)), -excess

    @property
    def leads(self) -> list[Region]:
        """The different ones."""
        return list(dict.fromkeys([self.regions[0], self.regions[-1]]))

    @property
    def cutoff(self) -> float:
        return max(region.medium.cutoff for region in self.regions)

    @cached_property
    def slack(self) -> float:
        """How far below a border the atoms are shared out between two regions.

        Atoms often lie on a border, or a hair's breadth to one side in one run and to the other side in the next. So
        they are shared out at the depth that is farthest from all of them, and none is lost or counted twice.
        """
        clearance = np.full(len(_SLACKS), np.inf)
        for region in self.regions:
            period = region.medium.period
            for border in (0, region.length):
                distances = (region.heights[:, None] - border + _SLACKS + period / 2) % period - period / 2
                clearance = np.minimum(clearance, np.abs(distances).min(axis=0, initial=np.inf))
        return float(_SLACKS[clearance.argmax()])

    def steps(self) -> list[Step]:
        """The jumps of the local potential where two regions join, and where a lead joins its own next period."""
        left = self.regions[0]
        right = self.regions[-1]
        seams = {"the left lead and its next period": (left, left)}
        if len(self.regions) == 3:
            seams["the left lead and the scattering region"] = (left, self.regions[1])
            seams["the scattering region and the right lead"] = (self.regions[1], right)
        if right is not left:
            seams["the right lead and its next period"] = (right, right)
        shape = common_grid(self.regions)
        steps = []
        for name, (below, above) in seams.items():
            jump = _plane(above, above.start, shape) - _plane(below, below.end, shape)
            mean = np.trace(jump).real.mean() / len(jump)
            root_mean_square = np.linalg.norm(jump) / np.sqrt(jump[0].size)
            steps.append(Step(name, float(mean), float(root_mean_square)))
        return steps


def check_cuts(cuts: Sequence[Cut], spin: int) -> None:
    """Refuse runs that cannot be joined."""
    first = cuts[0].ground
    for cut in cuts:
        ground = cut.ground
        ground.check_converged()
        LayeredHamiltonian.check(ground)
        period = ground.crystal.lattice[2, 2]
        if not (cut.start >= 0 and cut.start + _SHORTEST <= cut.end <= period + 1e-9):
            cause = f"there is no region from z = {cut.start:.4f} to {cut.end:.4f} bohr in a cell of {period:.4f} bohr"
            raise ground.error(cause, "give rising borders within the cell; bdl, bds and bdr are in units of alat")
        if not 0 <= spin < ground.run.spin.channels:
            raise ground.error("the run has no such spin", "only runs with nspin = 2 have a second")
        if ground.run.spin.spinors != first.run.spin.spinors or ground.run.spin.channels != first.run.spin.channels:
            raise ground.error("the runs treat spin in different ways", "give them all the same nspin or noncolin")
        difference = np.abs(ground.crystal.lattice[:2] - first.crystal.lattice[:2]).max()
        if difference > 1e-3:
            cause = f"the cells of the runs differ across z, by {difference / units.ANGSTROM:.4f} Å"
            raise InputError(cause, fix="give them all the same first two cell vectors")


def _plane(region: Region, height: float, shape: tuple[int, int]) -> Array:
    return np.asarray(region.medium.on_planes(np.array([height]), shape)[0])
