"""The search for a path. The caller evaluates the pending images, so it can report, save or stop in between."""

from dataclasses import dataclass

import numpy as np

from qe_core.crystal.structure import Crystal
from qe_core.ions.engine import System, crystal_of
from qe_core.ions.mover import Response, State, nested, part
from qe_fftx.arrays import Array
from qe_neb.optimisers.langevin import langevin_steps
from qe_neb.optimisers.optimiser import BandOptimiser
from qe_neb.path.band import Band
from qe_neb.path.rules import Rules

_SAME_PLACE = 1e-3  # bohr


@dataclass(frozen=True, eq=False)
class Verdict:
    """On a band of which every image has been evaluated."""

    band: Band
    errors: Array
    climbing: Array  # masks of the images
    moving: Array
    worst: float  # the largest error of a free image
    converged: bool


class Search:
    """As in neb.x, a fixed coordinate that differs between the images feels no force, but moves with the path."""

    def __init__(self, system: System, positions: Array, rules: Rules) -> None:
        self.system = system
        self.rules = rules
        self.positions = positions.copy()
        self.energies = np.zeros(len(positions))
        self.gradients = np.zeros_like(positions)
        self.pending = np.ones(len(positions), bool)
        self._climbing = np.zeros(len(positions), bool)
        self.iterations = 0
        self.evaluations = 0
        self.resolution = np.inf  # the size of the forces that the pending images must resolve
        self._work_on(system.movable | (np.ptp(positions, axis=0) > _SAME_PLACE))

    def record(self, image: int, response: Response) -> None:
        self.energies[image] = response.energy
        self.gradients[image] = -response.forces
        self.pending[image] = False
        self.evaluations += 1
        point = self.positions[image][self._active]
        gradient = self.gradients[image][self._active]
        self._optimiser.learn(image, point, gradient, response.noise)
        self.iterations += not self.pending.any()

    def verdict(self) -> Verdict:
        rules = self.rules
        gradients = self.gradients * self.system.movable
        band = Band(self.positions[:, self._active], self.energies.copy(), gradients[:, self._active])
        climbing = rules.climbing(band.energies, self._climbing)
        self._climbing = climbing
        errors = rules.errors(band, climbing)
        worst = float(errors[rules.free(len(band))].max())
        return Verdict(band, errors, climbing, rules.moving(errors), worst, worst < rules.threshold)

    def advance(self, verdict: Verdict) -> None:
        band = verdict.band
        moving = verdict.moving
        climbing = verdict.climbing
        if langevin := self.rules.langevin:
            movable = self.system.movable[self._active]
            steps = langevin_steps(band, moving, climbing, movable, langevin, self.iterations)
        else:
            steps = self._optimiser.step(band, moving, climbing)
        self.positions[:, self._active] += steps
        self.pending[:] = steps.any(axis=1)
        self.resolution = max(0.3 * verdict.worst, self.rules.threshold)

    def state(self) -> State:
        return nested("optimiser", self._optimiser.state()) | {
            "positions": self.positions,
            "energies": self.energies,
            "gradients": self.gradients,
            "active": self._active,
            "masks": np.array([self.pending, self._climbing]),
            "counts": np.array([self.iterations, self.evaluations]),
            "resolution": np.array(self.resolution),
        }

    def restore(self, state: State) -> None:
        self.positions = state["positions"]
        self.energies = state["energies"]
        self.gradients = state["gradients"]
        self.pending, self._climbing = state["masks"]
        self.iterations, self.evaluations = state["counts"].tolist()
        self.resolution = float(state["resolution"])
        self._work_on(state["active"])
        self._optimiser.restore(part("optimiser", state))

    def _work_on(self, active: Array) -> None:
        """The band is made of these coordinates."""
        self._active = active
        self._optimiser = BandOptimiser(
            self._crystal, active, self.system.movable[active], self.rules, len(self.positions)
        )

    def _crystal(self, image: int) -> Crystal:
        return crystal_of(self.system, self.positions[image])
