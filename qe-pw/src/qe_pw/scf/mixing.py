"""From the densities tried so far to the next one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from qe_core.basis.quantities import CHARGE, TAU, Parts
from qe_core.hamiltonian.model import Model
from qe_core.hamiltonian.terms.term import StiffTerm, offers
from qe_core.states.metric import Metric
from qe_fftx.arrays import Array
from qe_lax.anderson import Anderson
from qe_pw.scf.screening import Screening
from qe_pw.scf.stiffness import Stiffness

_NONLINEAR = 1e-4  # the error above which the response changes on the way
_LONGEST_STEP = 0.15  # as an error, per electron. Beyond it whole shells change their filling, and steps overshoot
_EMPTY_SPIN = 1e-8  # electrons
_CAUTIOUS = 0.4  # the damping from then on
_SLOW = 10  # steps
_FURTHER_OUT = 300
_LEAST_HISTORY = 4
_MAGNETIC_STEP = 1.5  # exchange amplifies a magnetisation rather than screening it, so it takes longer steps


@dataclass(frozen=True)
class Mixing:
    """What an input may choose about the mixer."""

    damping: float = 1.0  # the screened step needs none
    history: int = 20
    max_iterations: int = 100
    is_variational: bool = True  # whether the occupations are those of the lowest energy
    leaves_saddles: bool = True
    capacitance: float = np.inf  # against a reservoir of electrons, if their number can change

    @property
    def description(self) -> str:
        return "Anderson, preconditioned by the local density of states and a model dielectric"


class Mixer:
    """Anderson's method, followed by a screened step along the remaining residual."""

    def __init__(self, mixing: Mixing) -> None:
        self.options = mixing
        self.damping = mixing.damping
        self._anderson = Anderson[Parts](lambda one, many: self._metric(one, many), mixing.history, Parts.rounded)
        self._screening: Screening | None = None
        self._stiff: list[Stiffness] = []
        self._stiff_potentials: dict[str, Array] | None = None  # the latest ones, by the names of those terms

    def begin(self, model: Model, density: Parts) -> Parts:
        """Start on a model, and give the first input. What was learnt from nearly the same geometry is kept."""
        basis = model.basis
        self._basis = basis
        self._steps = 0
        if TAU in density and self.damping == self.options.damping:
            self.damping = 1.0  # part of a step gives a τ that fits no orbitals, and its potential can run away
        self._electrons = max(float(basis.dense.total(density[CHARGE])[0]), 1.0)
        self._softening = [cast(StiffTerm, term) for term in model.terms if offers(term, "soften")]
        self._metric = Metric(model, self.options.capacitance)
        self._anderson.new_problem()
        earlier = self._stiff_potentials
        suspects = [term for term in model.terms if getattr(term, "may_be_stiff", False)]
        found = (
            Stiffness.of(term, basis.dense, density) for term in suspects if earlier is None or term.name in earlier
        )
        self._stiff = [stiffness for stiffness in found if stiffness]
        self._stiff_potentials = {}
        for stiffness in self._stiff:
            density = stiffness.satisfy(density, (earlier or {}).get(stiffness.term.name))
        return density

    def settled(self, density: Parts, output: Parts) -> Parts:
        """The output, but nearly the input where a term is stiff: there the input is by far the better of the two."""
        if not self._stiff:
            return output
        residual = output - density
        change = residual
        for stiffness in self._stiff:
            change = stiffness.limited(change, residual)
        self._stiff_potentials = {stiffness.term.name: stiffness.potential(density) for stiffness in self._stiff}
        return density + change

    def error(self, residual: Parts) -> float:
        return float(self._metric(residual, [residual])[0])

    @property
    def changes(self) -> list[tuple[Parts, Parts]]:
        """Of the input and of the residual, the oldest first."""
        return self._anderson.changes

    @property
    def is_plain(self) -> bool:
        """Whether no term has a say in the steps."""
        return not (self._stiff or self._softening)

    def screened(self, residual: Parts) -> Parts:
        """The step that would cancel a residual, were the model of the screening right."""
        assert self._screening
        step = residual * 1.0
        step[CHARGE][0] = self._screening.precondition(step[CHARGE][0])
        return step

    def restart(self, damping: float | None = None) -> None:
        self.damping = damping or self.damping
        self._anderson.forget()
        self._anderson.new_problem()

    def __call__(self, density: Parts, residual: Parts, fermi_states: Callable[[], Array | None]) -> Parts:
        """The next input. `fermi_states` gives the local density of states, at the cost of a density."""
        error = self.error(residual)
        is_far = error > 1e-2
        self._steps += 1
        if error > _NONLINEAR and self._steps > _SLOW:  # what was learnt much further out misleads
            self._anderson.forget_larger(_FURTHER_OUT * error, _LEAST_HISTORY)
        if self._screening is None or is_far:  # later on, it would hardly change
            self._screening = Screening(self._basis, density[CHARGE][0] + residual[CHARGE][0], fermi_states())
        only_spin = self._only_spin(density[CHARGE] + residual[CHARGE])
        density, residual = self._anderson.best(density, residual)
        for term in self._softening:
            residual = term.soften(density, residual)
        step = self.screened(residual * self.damping)
        may_shorten = is_far and self.damping > _CAUTIOUS and TAU not in residual
        if may_shorten and self.error(step) > _LONGEST_STEP * self._electrons:
            step *= _CAUTIOUS / self.damping
            self.damping = _CAUTIOUS
        for part in () if is_far else step.values():  # from afar, a long step can take the moment through zero
            if part.ndim > 1:
                part[1:] *= _MAGNETIC_STEP
        for stiffness in self._stiff:
            step = stiffness.limited(step, residual)
        result = density + step
        if only_spin:
            result[CHARGE][1] = only_spin * result[CHARGE][0]
        return result

    def _only_spin(self, charge: Array) -> int:
        """1 or -1 if all electrons have that collinear spin, as in a hydrogen atom, and else 0.

        The other spin must then stay empty in the input too: a GGA is singular in a density that is mere noise.
        """
        if len(charge) != 2:
            return 0
        electrons, moment = self._basis.layout.world.decide(partial(np.copy, self._basis.dense.total(charge)))
        return int(np.sign(moment)) if abs(abs(moment) - electrons) < _EMPTY_SPIN else 0
