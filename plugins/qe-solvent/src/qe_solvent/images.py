"""Taking the periodic images away: Andreussi and Marzari, Phys. Rev. B 90, 245101 (2014), for any shape of cell."""

from functools import cached_property

import numpy as np

from qe_core.crystal import widest_gaps
from qe_core.plugins import Array, Crystal, System

EWALD_REACH = 5.5  # of both Ewald sums, in widths of their Gaussians


class Images:
    """Along the open axes, the Coulomb interaction gains C(r) = constant + ½ r·H·r over the periodic one.

    That is exact for a slab, and right up to the fifth power of the cell's length for a molecule.
    """

    def __init__(self, system: System, axes: tuple[int, ...]) -> None:
        self._system = system
        self._axes = list(axes)
        self.constant, self.hessian = _slab(system.crystal, axes[0]) if len(axes) == 1 else _molecule(system.crystal)

    @cached_property
    def offsets(self) -> Array:
        """From the middle of the atoms to the grid points, (3, *grid). They jump in the middle of the widest gap."""
        return np.tensordot(self._system.crystal.lattice[self._axes].T, self._fractions(), axes=1)

    @cached_property
    def parabola(self) -> Array:
        """½ r·H·r."""
        return np.einsum("i...,i...", self.offsets, np.tensordot(self.hessian / 2, self.offsets, axes=1))

    def moment(self, values: Array) -> Array:
        """∫ r values."""
        return self._system.sum(np.tensordot(self.offsets, values, axes=3)) * self._system.space.point_volume

    def potential(self, charge: float, dipole: Array, spread: float) -> Array:
        """C applied to a density with these moments, the last being ∫ ρ ½ r·H·r."""
        tilt = np.tensordot(self.hessian @ dipole, self.offsets, axes=1)
        return self.constant * charge + spread + charge * self.parabola - tilt

    def reaches_edge(self, region: Array) -> bool:
        """Whether any of these grid points is on a plane where the offsets jump."""
        return self._system.space.integrate(region[self._edge]) > 0

    @cached_property
    def _edge(self) -> Array:
        steps = 1 / np.array(self._system.space.shape)[self._axes].reshape(-1, 1, 1, 1)
        return (np.abs(self._fractions()) > 0.5 - steps).any(axis=0)

    def _fractions(self) -> Array:
        middles = widest_gaps(self._system.crystal)[0][self._axes] - 0.5  # of the atoms, opposite that of the vacuum
        fractions = self._system.points()[self._axes] - np.reshape(middles, (-1, 1, 1, 1))
        return fractions - np.rint(fractions)


def _slab(crystal: Crystal, axis: int) -> tuple[float, Array]:
    """A sheet of charge has the potential -2π|z| / area, without a constant."""
    length = np.linalg.norm(crystal.reciprocal[axis])
    normal = crystal.reciprocal[axis] / length
    height = 2 * np.pi / length
    return float(-np.pi * height**2 / (3 * crystal.volume)), -4 * np.pi / crystal.volume * np.outer(normal, normal)


def ewald_vectors(crystal: Crystal, eta: float) -> Array:
    """Those of the reciprocal lattice, zero among them, that a sum with the weights exp(-G² / 4η²) needs."""
    reach = (eta * EWALD_REACH * np.linalg.norm(crystal.lattice, axis=1) / np.pi).astype(int) + 1
    return (np.indices(2 * reach + 1).reshape(3, -1).T - reach) @ crystal.reciprocal


def _molecule(crystal: Crystal) -> tuple[float, Array]:
    """From an Ewald sum whose Gaussians are too narrow to reach an image."""
    eta = EWALD_REACH * np.linalg.norm(crystal.reciprocal, axis=1).max() / (2 * np.pi)
    vectors = ewald_vectors(crystal, eta)
    vectors = vectors[vectors.any(axis=1)]
    squares = np.vecdot(vectors, vectors)
    weights = 4 * np.pi / crystal.volume * np.exp(-squares / (4 * eta**2)) / squares
    constant = 2 * eta / np.sqrt(np.pi) + np.pi / (eta**2 * crystal.volume) - weights.sum()
    return float(constant), (vectors.T * weights) @ vectors - 4 * eta**3 / (3 * np.sqrt(np.pi)) * np.eye(3)
