"""When the self-consistent field turns from mixing to direct minimisation: after a stall, and to leave a saddle."""

from typing import NamedTuple

from qe_core.basis.quantities import TAU, Parts
from qe_core.hamiltonian.model import Model
from qe_core.support.units import RYDBERG
from qe_pw.scf.descent import Descent, Trial
from qe_pw.scf.mixing import Mixer
from qe_pw.scf.saddles import way_down

_NEAR = 1e-6  # the error below which mixing finishes a descent
_LONGEST_DESCENT = 45  # iterations, like the next two
_LEAST_FOR_A_SIDE = 35
_TO_GO_BACK = 15
_LOWER = 1e-5  # Ha, by which the energies of two states differ at least


class Turn(NamedTuple):
    """Another next input than the mixer's."""

    density: Parts
    remark: str = ""
    is_far: bool = False  # whether the error starts afresh


class _State(NamedTuple):
    """A self-consistent one."""

    energy: float
    density: Parts
    is_suspect: bool  # of being a saddle


class Safeguard:
    """It sees each iteration. Both sides of a saddle are followed down, and the lowest state is the result.

    Saddles are looked for only `from_scratch`: a later geometry should stay in the state of the one before.
    """

    def __init__(self, model: Model, mixer: Mixer, *, from_scratch: bool) -> None:
        self._model = model
        self._mixer = mixer
        options = mixer.options
        self._options = options
        has_energy = not (model.multipliers or any(channel.name == TAU for channel in model.mixed))
        self._may_descend = options.is_variational and mixer.is_plain and has_energy
        self._is_searching = self._may_descend and options.leaves_saddles and from_scratch
        self._descent: Descent | None = None
        self._descended = 0  # iterations of the latest descent
        self._lowest: _State | None = None
        self._untried: list[Parts] = []

    @property
    def is_descending(self) -> bool:
        return self._descent is not None

    def descend(self) -> bool:
        """Minimise from the next iteration on. Says whether that is possible, and has not been tried yet."""
        if not self._may_descend or self._descended:
            return False
        self._descent = Descent(self._model, self._mixer.screened)
        return True

    def __call__(self, iteration: int, trial: Trial, energy: float, error: float, *, converged: bool) -> Turn | None:
        """A turn after a `converged` iteration means that this is not yet the end. Collective."""
        left = self._options.max_iterations - iteration
        if converged and self._is_searching:
            return self._arrive(trial, self._model.basis.layout.world.decide(lambda: energy), left)
        if self._is_searching and self._lowest and left <= _TO_GO_BACK:
            return self._go_back(self._lowest)
        if converged or not self._descent:
            return None
        density = self._descent(trial)
        self._descended += 1
        is_near = error < _NEAR and self._descent.is_convex
        if is_near and self._is_searching and self._lowest and self._descent.energy > self._lowest.energy - _LOWER:
            if self._lowest.is_suspect:  # the descent has come back to it
                self._untried.clear()
            other_side = self._next_side("nothing lower on this side: now down the other", left)
            return other_side or self._go_back(self._lowest)
        if is_near or self._descended >= _LONGEST_DESCENT:
            self._descent = None
            self._mixer.restart()
        return Turn(density)

    def _arrive(self, trial: Trial, energy: float, left: int) -> Turn | None:
        remark = f"a minimum at {energy / RYDBERG:.6f} Ry: now down the other side of the saddle"
        if self._lowest is None or energy < self._lowest.energy - _LOWER:
            changes = self._mixer.changes if left >= _LEAST_FOR_A_SIDE else []
            step = way_down(self._model, trial.input, trial.potential, changes)
            self._lowest = _State(energy, trial.input, is_suspect=step is not None)
            if step is not None:
                self._untried += [trial.input - step, trial.input + step]
                remark = (
                    f"the state at {energy / RYDBERG:.6f} Ry seems to be a saddle of the energy: going down from it. "
                    "pw.x may stay there, as leave_saddles = .false. does"
                )
        if turn := self._next_side(remark, left):
            return turn
        return self._go_back(self._lowest) if self._lowest.energy < energy - _LOWER else None

    def _next_side(self, remark: str, left: int) -> Turn | None:
        if not self._untried or left < _LEAST_FOR_A_SIDE:
            return None
        self._descent = Descent(self._model, self._mixer.screened)
        self._descended = 0
        self._mixer.restart()
        return Turn(self._untried.pop(), remark, is_far=True)

    def _go_back(self, state: _State) -> Turn:
        self._is_searching = False
        self._descent = None
        self._mixer.restart()
        return Turn(state.density, f"back to the lowest state, at {state.energy / RYDBERG:.6f} Ry")
