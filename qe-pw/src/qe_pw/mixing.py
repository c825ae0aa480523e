"""From the densities tried so far to the next one."""

from dataclasses import dataclass

import numpy as np

from qe_core.basis.discretisation import Basis
from qe_core.model import Model
from qe_core.quantities import CHARGE, Parts
from qe_core.terms.hartree import coulomb_kernel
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

    def __call__(self, first: Parts, second: Parts) -> float:
        return self._space.dot(first[CHARGE], self._weights * second[CHARGE])


class Mixer:
    """Anderson's method, followed by a damped step along the remaining residual."""

    def __init__(self, model: Model, mixing: Mixing) -> None:
        self.metric, self.damping, self._penalty = Metric(model.basis), mixing.damping, model.penalty
        self._anderson = Anderson(self.metric, mixing.history)

    def __call__(self, density: Parts, residual: Parts) -> Parts:
        density, residual = self._anderson.best(density, residual)
        if self._penalty:
            residual = self._penalty.soften(density, residual)
        return density + residual * self.damping
