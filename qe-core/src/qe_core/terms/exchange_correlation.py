"""Semilocal exchange and correlation on the dense grid."""

from collections.abc import Sequence

import numpy as np

from qe_core.basis.fields import FieldSpace
from qe_core.basis.superposition import Superposition
from qe_core.pseudo.species import Species
from qe_core.quantities import CHARGE, Contribution, Gradient, Parts
from qe_core.xc.functional import Functional, Signs
from qe_core.xc.semilocal import along_moment, semilocal, to_spins
from qe_fftx.arrays import Array


class ExchangeCorrelation:
    """E = ∫ e(n, ∇n) for the valence density plus the partial cores.

    Gradient and divergence are spectral, so that the potential ∂e/∂n - ∇·∂e/∂∇n is the exact derivative
    of the sum over grid points (White and Bird, Phys. Rev. B 50, 4954, 1994).
    """

    name = "xc"

    def __init__(
        self, space: FieldSpace, functional: Functional, species: Sequence[Species], spin_axis: Array | None
    ) -> None:
        self._space, self.functional, self._spin_axis = space, functional, spin_axis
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
        return Gradient.of(cores.positions, cores.strain - anisotropy).with_dilation(dilation)

    def sampled_potential(self, charge: Array) -> Array:
        """The potential on the grid, with the Fourier components beyond the sphere that H never sees."""
        _, on_grid, in_sphere, _ = self._parts(charge)
        return np.asarray(on_grid + self._space.to_grid(in_sphere))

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
        energy, on_grid, in_sphere, anisotropy = self._parts(charge)
        return Contribution(energy, Parts({CHARGE: self._space.from_grid(on_grid) + in_sphere})), anisotropy

    def _parts(self, charge: Array) -> tuple[float, Array, Array, Array]:
        """As `_collinear`, for any treatment of spin."""
        space, fields = self._space, self._with_core(charge)
        values = space.to_grid(fields)
        if len(fields) < 4:
            energy, on_grid, in_sphere, anisotropy = self._collinear(fields, values, Signs.BOTH)
        else:
            values[1], direction = along_moment(values[1:], self._spin_axis)
            fields[1] = space.from_grid(values[1])
            energy, on_grid, in_sphere, anisotropy = self._collinear(fields[:2], values[:2], Signs.GRADIENT)
            on_grid = np.concatenate([on_grid[:1], direction * (on_grid[1] + space.to_grid(in_sphere[1]))])
            in_sphere = np.vstack([in_sphere[:1], space.zeros(3)])
        return energy, on_grid, in_sphere, anisotropy

    def _collinear(self, fields: Array, values: Array, signs: Signs) -> tuple[float, Array, Array, Array]:
        """The energy, ∂e/∂n on the grid, -∇·∂e/∂∇n as a field, and the anisotropy."""
        space = self._space
        gradients = space.to_grid(space.gradient(to_spins(fields))) if self.functional.has_gradients else None
        energy, by_density, flux = semilocal(self.functional, to_spins(values), gradients, signs)
        in_sphere, anisotropy = space.zeros(len(fields)), np.zeros((3, 3))
        if flux is not None and gradients is not None:
            in_sphere = -to_spins(space.divergence(space.from_grid(flux)))
            flat = (len(fields), 3, energy.size)
            anisotropy = (flux.reshape(flat) @ gradients.reshape(flat).swapaxes(1, 2)).sum(axis=0)
        return (
            space.integrate(energy),
            to_spins(by_density),
            in_sphere,
            space.group.sum(anisotropy * space.point_volume),
        )
