"""The tensor of elastic constants, in Voigt's notation: its symmetry, its fit to stresses, and its averages."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from qe_core.plugins import Array

_ROWS = [0, 1, 2, 1, 0, 0]  # of a symmetric tensor, for Voigt's indices xx, yy, zz, yz, xz, xy
_COLUMNS = [0, 1, 2, 2, 2, 1]


def voigt(stress: Array) -> Array:
    """The six components of (..., 3, 3) tensors."""
    return stress[..., _ROWS, _COLUMNS]


def unit_strain(index: int) -> Array:
    """The (3, 3) strain with one of Voigt's components equal to 1. A shear is the engineer's: twice the element."""
    strain = np.zeros((3, 3))
    strain[_ROWS[index], _COLUMNS[index]] = 1
    return (strain + strain.T) / 2


def invariant_tensors(rotations: Array) -> Array:
    """A basis (constants, 6, 6) of the tensors that Cartesian rotations leave as they are: 3 to 21 of them."""
    strains = np.array([unit_strain(index) for index in range(6)])
    # Bond's matrices: how each rotation acts on the six components of a stress.
    stresses = strains * np.array([1, 1, 1, 2, 2, 2])[:, None, None]
    bond = voigt(rotations[:, None] @ stresses @ rotations[:, None].swapaxes(-1, -2)).swapaxes(1, 2)
    averages = []
    for row, column in combinations_with_replacement(range(6), 2):
        tensor = np.zeros((6, 6))
        tensor[row, column] = tensor[column, row] = 1
        averages.append((bond @ tensor @ bond.swapaxes(1, 2)).mean(axis=0).ravel())
    _, sizes, vectors = np.linalg.svd(averages, full_matrices=False)
    return vectors[sizes > 1e-2].reshape(-1, 6, 6)


def needed_strains(basis: Array) -> list[int]:
    """As few of the six unit strains as determine all the constants: two for a cubic crystal, three for a hexagonal."""
    chosen: list[int] = []

    def rank(indices: list[int]) -> int:
        return int(np.linalg.matrix_rank(basis[:, :, indices].reshape(len(basis), -1), tol=0.05)) if indices else 0

    while rank(chosen) < len(basis):
        chosen.append(max((index for index in range(6) if index not in chosen), key=lambda i: rank([*chosen, i])))
    return sorted(chosen)


def fit_tensor(basis: Array, indices: list[int], slopes: Array) -> tuple[Array, float]:
    """The (6, 6) tensor whose columns `indices` are nearest to the `slopes` (strains, 6), and the largest misfit."""
    design = basis[:, :, indices].transpose(2, 1, 0).reshape(-1, len(basis))
    constants = np.linalg.lstsq(design, slopes.ravel())[0]
    return np.tensordot(constants, basis, 1), float(np.abs(design @ constants - slopes.ravel()).max())


def has_cubic_axes(tensor: Array) -> bool:
    """Whether a tensor has the form of a cube along x, y and z. Only then are its elements C₁₁, C₁₂ and C₄₄."""
    cubic = np.diag(np.repeat([tensor[0, 0] - tensor[0, 1], tensor[3, 3]], 3))
    cubic[:3, :3] += tensor[0, 1]
    return bool(np.abs(tensor - cubic).max() < 1e-3 * np.abs(tensor).max())


@dataclass(frozen=True)
class Moduli:
    """The bulk and the shear modulus of a polycrystal."""

    bulk: float
    shear: float

    @property
    def young(self) -> float:
        """Young's modulus."""
        return 9 * self.bulk * self.shear / (3 * self.bulk + self.shear)

    @property
    def poisson(self) -> float:
        """Poisson's ratio."""
        return (3 * self.bulk - 2 * self.shear) / (6 * self.bulk + 2 * self.shear)


def averages(tensor: Array) -> dict[str, Moduli]:
    """Voigt's, for equal strains in all grains; Reuss's, for equal stresses; and Hill's mean of the two."""

    def sums(matrix: Array) -> tuple[float, float, float]:
        """Of the elements 11, 22, 33; of 12, 13, 23; and of 44, 55, 66."""
        return matrix.diagonal()[:3].sum(), matrix[[0, 0, 1], [1, 2, 2]].sum(), matrix.diagonal()[3:].sum()

    normal, cross, shear = sums(tensor)
    upper = Moduli((normal + 2 * cross) / 9, (normal - cross + 3 * shear) / 15)
    normal, cross, shear = sums(np.linalg.inv(tensor))
    lower = Moduli(1 / (normal + 2 * cross), 15 / (4 * normal - 4 * cross + 3 * shear))
    return {
        "Voigt": upper,
        "Reuss": lower,
        "Hill": Moduli((upper.bulk + lower.bulk) / 2, (upper.shear + lower.shear) / 2),
    }


def young_modulus(tensor: Array, directions: Array) -> Array:
    """Along unit vectors (..., 3): the inverse of the strain along each under a unit tension along it."""
    tension = voigt(directions[..., :, None] * directions[..., None, :])
    return 1 / np.vecdot(tension, tension @ np.linalg.inv(tensor))
