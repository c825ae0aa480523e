"""The modes on a mesh over the whole zone: their density, and the thermodynamics of the harmonic crystal."""

import math
from dataclasses import dataclass

import numpy as np

from qe_core.crystal.kpoints import KPoints, Mesh, reduce_mesh, representatives
from qe_core.crystal.structure import Crystal
from qe_core.crystal.symmetry import Symmetry, find_symmetry, no_symmetry
from qe_core.states.occupations.isosurfaces import cuts, surface_shares
from qe_core.states.occupations.tetrahedra import Tetrahedra
from qe_core.support.memory import require_memory
from qe_core.support.units import KELVIN, WAVENUMBER
from qe_fftx.arrays import Array, Shape
from qe_phonon.interpolation import ForceConstants, along

_SOFTEST = 0.1 * WAVENUMBER


@dataclass(frozen=True, eq=False)
class Thermodynamics:
    """Per cell, in Hartree and Kelvin, at constant volume and with the zero-point energy."""

    temperatures: Array
    free_energy: Array
    energy: Array
    entropy: Array
    heat_capacity: Array
    unstable: float  # the share of modes that are imaginary, and left out


def sample(crystal: Crystal, mesh: Mesh, *, symmetric: bool) -> tuple[Symmetry, KPoints, float]:
    """The irreducible points, and the least bytes for the tetrahedra of the mesh and each atom's share of each mode."""
    symmetry = find_symmetry(crystal) if symmetric else no_symmetry(crystal, time_reversal=False)
    points = reduce_mesh(mesh, symmetry.k_rotations())
    return symmetry, points, 600.0 * math.prod(mesh.sizes) + 48.0 * len(points) * crystal.size**2


def on_isosurfaces(energies: Array, levels: Array, weights: Array, volumes: Array) -> Array:
    """Σ_tetrahedra volume ∫ weight δ(ω - level), as (energies, sets).

    The levels, (tetrahedra, 4), and the weights, (tetrahedra, 4, sets), are given at the corners.
    """
    order = levels.argsort(axis=1)
    levels = np.take_along_axis(levels, order, axis=1)
    weights = np.take_along_axis(weights, order[..., None], axis=1)
    result = np.zeros((len(energies), weights.shape[2]))
    for cut, places in cuts(energies, levels):
        slopes = surface_shares(levels[cut] - energies[places, None]) * volumes[cut, None]
        for column, of_set in zip(result.T, np.moveaxis(weights, 2, 0), strict=True):
            column += np.bincount(places, np.vecdot(slopes, of_set[cut]), len(energies))
    return result


class Sampling:
    """The frequencies on a mesh of q-points, for sums over the zone."""

    def __init__(self, constants: ForceConstants, sizes: Shape, *, symmetric: bool = True) -> None:
        atoms = constants._atoms
        self._mesh = Mesh(sizes)
        self._crystal = constants._atoms.crystal
        self._symmetry, self.points, memory = sample(self._crystal, self._mesh, symmetric=symmetric)
        require_memory(memory, f"a mesh with {len(self.points)} irreducible q-points", "take a coarser one")
        frequencies = []
        shares = []
        for matrices in along(constants, self.points.points):
            values, vectors = atoms.modes(matrices)
            frequencies.append(values)
            shares.append((np.abs(vectors) ** 2).sum(axis=-1))
        self.frequencies = np.concatenate(frequencies)  # (points, modes)
        self._shares = np.concatenate(shares)  # (points, modes, atoms)

    def density(self, energies: Array, width: float = 0.0) -> Array:
        """Modes per energy and cell on each atom, (energies, atoms): by tetrahedra, or Gaussians of some `width`."""
        result = self.weighted_densities(energies, self._shares, width).sum(axis=0)
        return np.mean([result[:, op.atom_map] for op in self._symmetry.operations], axis=0)

    def weighted_densities(self, energies: Array, weights: Array, width: float = 0.0) -> Array:
        """Σ_q weight δ(ω - ω_q) of each branch, as (modes, energies, sets), for weights (points, modes, sets)."""
        result = np.zeros((weights.shape[1], len(energies), weights.shape[2]))
        owners = representatives(self.points, self._mesh, self._symmetry)
        corners = Tetrahedra.on_mesh("bloechl", self._mesh.sizes, self._crystal.reciprocal, owners).points
        corners, counts = np.unique(np.sort(corners), axis=0, return_counts=True)
        for total, band, shares in zip(result, self.frequencies.T, weights.swapaxes(0, 1), strict=True):
            if width:
                bells = np.exp(-np.minimum(((energies[:, None] - band) / width) ** 2, 200)) / (np.sqrt(np.pi) * width)
                total += (bells * self.points.weights) @ shares
            else:
                total += on_isosurfaces(energies, band[corners], shares[corners], counts / counts.sum())
        return result

    def thermodynamics(self, temperatures: Array) -> Thermodynamics:
        frequencies = self.frequencies.copy()
        frequencies[0, np.argsort(np.abs(frequencies[0]))[:3]] = 0  # the translations, at q = 0
        weights = np.broadcast_to(self.points.weights[:, None], frequencies.shape)
        stable = frequencies > _SOFTEST
        unstable = float(weights[frequencies < -_SOFTEST].sum() / frequencies.shape[1])
        quanta = frequencies[stable]
        weights = weights[stable]
        rows = []
        for temperature in temperatures:
            x = np.minimum(quanta / max(KELVIN * temperature, 1e-30), 700)
            bosons = 1 / np.expm1(x)
            logarithms = np.log(-np.expm1(-x))
            rows.append([quanta * (bosons + 0.5), x * bosons - logarithms, x**2 * bosons * (bosons + 1)] @ weights)
        energy, entropy, capacity = np.reshape(rows, (-1, 3)).T * np.array([[1], [KELVIN], [KELVIN]])
        return Thermodynamics(temperatures, energy - temperatures * entropy, energy, entropy, capacity, unstable)
