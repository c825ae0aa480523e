"""From the densities tried so far to the next one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qe_core.basis.discretisation import Basis
from qe_core.model import Model
from qe_core.quantities import CHARGE, Parts
from qe_core.terms.hartree import coulomb_kernel
from qe_fftx.arrays import Array
from qe_lax.anderson import Anderson


@dataclass(frozen=True)
class Mixing:
    damping: float
    history: int

    @property
    def description(self) -> str:
        return "Anderson"


class Metric:
    """The size of a density error as an energy: its own Hartree energy, and a local term for magnetisation.

    This is the quantity that pw.x compares with conv_thr, and like there it covers the smooth sphere.
    """

    def __init__(self, basis: Basis) -> None:
        self._space = space = basis.dense
        self._weights = np.full((basis.spin.components, len(space)), 1 / (2 * np.pi))
        self._weights[0] = coulomb_kernel(space) / 2
        self._weights[:, space.squares > 8 * basis.cutoffs.orbitals] = 0

    def __call__(self, one: Parts, many: Sequence[Parts]) -> Array:
        weighted = self._weights * one[CHARGE]
        products = self._space.group.sum(np.array([np.vdot(weighted, other[CHARGE]).real for other in many]))
        return self._space.group.decide(lambda: products)


class Mixer:
    """Anderson's method, followed by a damped step along the remaining residual."""

    def __init__(self, mixing: Mixing) -> None:
        self._mixing = mixing
        self._anderson = Anderson[Parts](lambda one, many: self._metric(one, many), mixing.history)

    def begin(self, model: Model) -> None:
        """Start on a model. What was learnt from one with nearly the same geometry is kept."""
        self._model, self._metric = model, Metric(model.basis)
        self._anderson.new_problem()

    def error(self, residual: Parts) -> float:
        return float(self._metric(residual, [residual])[0])

    def __call__(self, density: Parts, residual: Parts, step: object) -> Parts:
        density, residual = self._anderson.best(density, residual)
        if penalty := self._model.penalty:
            residual = penalty.soften(density, residual)
        return density + residual * self._mixing.damping
