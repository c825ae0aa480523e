"""A crystal with masses, and its response to a uniform field."""

from dataclasses import dataclass, replace

import numpy as np

from qe_core.crystal.structure import Crystal
from qe_fftx.arrays import Array


@dataclass(frozen=True, eq=False)
class Atoms:
    """A crystal with its masses."""

    crystal: Crystal
    masses: Array  # per species
    ibrav: int = 0

    @property
    def amplitudes(self) -> Array:
        """1/√mass for each of the 3 N coordinates."""
        return np.repeat(self.masses[self.crystal.kinds], 3) ** -0.5

    def with_masses(self, masses: Array) -> "Atoms":
        """Those that are positive replace the present ones."""
        return replace(self, masses=np.where(masses > 0, masses, self.masses))

    def to_cartesian(self, wavevectors: Array) -> Array:
        """From crystal coordinates to units of 2π/alat."""
        return wavevectors @ np.linalg.inv(self.crystal.lattice).T * self.crystal.alat

    def to_crystal(self, wavevectors: Array) -> Array:
        return wavevectors @ self.crystal.lattice.T / self.crystal.alat

    def modes(self, force_constants: Array) -> tuple[Array, Array]:
        """Frequencies (..., modes), negative if imaginary, and orthonormal eigenvectors (..., modes, atoms, 3)."""
        matrices = force_constants * np.outer(self.amplitudes, self.amplitudes)
        matrices = (matrices + matrices.conj().swapaxes(-1, -2)) / 2
        squares, vectors = np.linalg.eigh(matrices if np.abs(matrices.imag).max() > 1e-20 else matrices.real)
        return np.sign(squares) * np.sqrt(np.abs(squares)), vectors.swapaxes(-1, -2).reshape(*squares.shape, -1, 3)

    def displacements(self, eigenvectors: Array) -> Array:
        """The eigenvectors over √mass, normalised."""
        moves = eigenvectors * self.amplitudes.reshape(-1, 3)
        return moves / np.linalg.norm(moves, axis=(-2, -1), keepdims=True)


def same_atoms(first: Atoms, second: Atoms) -> bool:
    """Whether the cells and the positions are the same, to the digits of a file."""
    one, other = (np.vstack([atoms.crystal.lattice, atoms.crystal.positions]) for atoms in (first, second))
    return one.shape == other.shape and bool(np.allclose(one, other, atol=1e-5))


@dataclass(frozen=True, eq=False)
class Polar:
    """The dielectric tensor and the Born charges, which give the long-ranged forces."""

    dielectric: Array  # ε∞
    charges: Array | None  # Born's, as (atoms, field, force)
    raman: Array | None = None  # (Ω / 4π) ∂ε/∂u, as (atoms, displacement, 3, 3)
    is_layer: bool = False  # whether these are of a cell that holds one layer, in the xy plane, and vacuum

    def neutral(self) -> "Polar":
        """With charges that sum to zero."""
        return self if self.charges is None else replace(self, charges=self.charges - self.charges.mean(axis=0))
