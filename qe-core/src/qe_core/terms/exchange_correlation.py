"""Semilocal exchange and correlation on the dense grid."""

from collections.abc import Sequence

import numpy as np

from qe_core.basis.fields import FieldSpace
from qe_core.basis.superposition import Superposition
from qe_core.pseudo.species import Species
from qe_core.quantities import CHARGE, Contribution, Gradient, Parts
from qe_core.xc.functional import Functional
from qe_core.xc.semilocal import semilocal, to_spins
from qe_fftx.arrays import Array


class ExchangeCorrelation:
    """E = ∫ e(n, ∇n) for the valence density plus the partial cores.

    Gradient and divergence are spectral, so that the potential ∂e/∂n - ∇·∂e/∂∇n is the exact derivative
    of the sum over grid points (White and Bird, Phys. Rev. B 50, 4954, 1994).
    """

    name = "xc"

    def __init__(self, space: FieldSpace, functional: Functional, species: Sequence[Species]) -> None:
        self._space, self.functional = space, functional
        self._cores = Superposition(space, [kind.core for kind in species])
        self._core_charge = self._cores.field()[0]
        self._last: tuple[Array, Contribution, Array] | None = None

    def evaluate(self, density: Parts) -> Contribution:
        return self._solve(density[CHARGE])[0]

    def gradient(self, density: Parts, strain: bool) -> Gradient:
        result, anisotropy = self._solve(density[CHARGE])
        potential = result.potential[CHARGE]
        dilation = result.energy - self._space.dot(potential, self._with_core(density[CHARGE]))
        cores = self._cores.gradient(potential[:1], strain)
        return Gradient(cores.positions, cores.strain - anisotropy).with_dilation(dilation)

    def _with_core(self, charge: Array) -> Array:
        total = charge.copy()
        total[0] += self._core_charge
        return total

    def _solve(self, charge: Array) -> tuple[Contribution, Array]:
        """The contribution and ∫ flux_a ∇_b n. Energy, forces and stress ask in turn for the same density."""
        if self._last is None or self._last[0] is not charge:
            self._last = charge, *self._compute(charge)
        return self._last[1:]

    def _compute(self, charge: Array) -> tuple[Contribution, Array]:
        space = self._space
        fields = to_spins(self._with_core(charge))
        gradients = space.to_grid(space.gradient(fields)) if self.functional.has_gradients else None
        energy, by_density, flux = semilocal(self.functional, space.to_grid(fields), gradients)
        potential, anisotropy = space.from_grid(by_density), np.zeros((3, 3))
        if flux is not None and gradients is not None:
            potential -= space.divergence(space.from_grid(flux))
            for spin_flux, spin_gradient in zip(flux, gradients, strict=True):
                anisotropy += spin_flux.reshape(3, -1) @ spin_gradient.reshape(3, -1).T * space.point_volume
        return Contribution(space.integrate(energy), Parts({CHARGE: to_spins(potential)})), space.group.sum(
            anisotropy
        )
