"""Radial meshes and functions, as several file formats need them."""

import numpy as np

from qe_core.pseudo.data import RadialMesh
from qe_core.pseudo.records import whole
from qe_fftx.arrays import Array

HIGHEST_ELL = 4
MOST_FUNCTIONS = 64


def mesh_size(value: float) -> int:
    return whole(value, "the size of the mesh", 3, 100_000)


def angular_momentum(value: float) -> int:
    return whole(value, "an angular momentum", 0, HIGHEST_ELL)


def function_counts(orbitals: float, projectors: float) -> tuple[int, int]:
    return (
        whole(orbitals, "the number of orbitals", 0, MOST_FUNCTIONS),
        whole(projectors, "the number of projectors", 0, MOST_FUNCTIONS),
    )


def logarithmic_mesh(start: float, step: float, charge: float, size: float) -> RadialMesh:
    """r_i = exp(start + i step) / charge."""
    r = np.exp(start + step * np.arange(mesh_size(size))) / charge
    return RadialMesh(r, step * r)


def padded(values: Array, size: int) -> Array:
    """A function that the file stops where it ends, on the whole mesh."""
    return np.concatenate([values[:size], np.zeros(max(size - len(values), 0))])


def over_power(values: Array, r: Array, power: int) -> Array:
    """values / r^power. At r = 0, the value at the next point."""
    first = int(r[0] == 0)
    quotient = values[first:] / r[first:] ** power
    return np.concatenate([quotient[:first], quotient])
