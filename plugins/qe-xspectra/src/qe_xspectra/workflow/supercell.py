"""The sites of an element, and a supercell that keeps their core holes apart."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from ase.geometry.minkowski_reduction import minkowski_reduce

from qe_core import InputError
from qe_core.crystal import symmetry_dataset, vacuum
from qe_core.plugins import Array, Crystal

_MOST_CELLS = 256


def symmetry_of(crystal: Crystal) -> tuple[Array, Array]:
    """The rotations of the point group on crystal coordinates, and for each atom the first that is equivalent to it."""
    found = symmetry_dataset(crystal)
    return np.unique(found.rotations, axis=0), np.array(found.equivalent_atoms)


def supercell_matrix(crystal: Crystal, rotations: Array, distance: float) -> Array:
    """The smallest supercell that has the `rotations`, and no lattice vector shorter than the `distance`.

    Its vectors are the rows, in terms of those of the crystal. Directions with vacuum are left as they are.
    """
    is_periodic = vacuum(crystal) == 0
    reach = np.ceil(distance * np.linalg.norm(crystal.reciprocal, axis=1) / (2 * np.pi)).astype(int) * is_periodic
    vectors = np.array(list(product(*(range(-n, n + 1) for n in reach))))
    lengths = np.linalg.norm(vectors @ crystal.lattice, axis=1)
    too_short = vectors[(lengths > 0) & (lengths < distance)]
    mixes = np.not_equal.outer(is_periodic, is_periodic)
    rotations = rotations[~(rotations * mixes).any(axis=(1, 2))]
    for cells in range(1, _MOST_CELLS + 1):
        matrices = np.array(list(_sublattices(cells, is_periodic)))
        for rotation in rotations:
            matrices = matrices[_is_whole(matrices @ rotation.T @ np.linalg.inv(matrices)).all(axis=1)]
        matrices = matrices[~_is_whole(too_short @ np.linalg.inv(matrices)).any(axis=1)]
        if len(matrices):
            reduced = [minkowski_reduce(matrix @ crystal.lattice, is_periodic) for matrix in matrices]  # type: ignore[no-untyped-call]
            best = np.argmax(
                [np.linalg.norm(lattice[is_periodic], axis=1).min(initial=np.inf) for lattice, _ in reduced]
            )
            return np.asarray(reduced[best][1] @ matrices[best])
    raise InputError(f"that distance would take more than {_MOST_CELLS} cells", fix="lower --distance")


def repeated(crystal: Crystal, matrix: Array, absorber: int) -> tuple[Array, Array]:
    """The crystal coordinates of the atoms of a supercell, and the atom of which each is a copy.

    The `absorber` is first, and at the origin, where pw.x looks for symmetry. A slab keeps its height in the vacuum.
    """
    inverse = np.linalg.inv(matrix)
    corners = np.array(list(product((0, 1), repeat=3))) @ matrix
    shifts = np.array(list(product(*map(range, corners.min(axis=0), corners.max(axis=0) + 1)))) @ inverse
    shifts = shifts[((shifts > -1e-9) & (shifts < 1 - 1e-9)).all(axis=1)]
    shifts = shifts[np.argsort(np.abs(shifts).sum(axis=1), kind="stable")]
    order = np.roll(np.arange(crystal.size), -absorber)
    is_periodic = vacuum(crystal) == 0
    has_moved = is_periodic | (not is_periodic.any())
    coordinates = (crystal.coordinates[order] - crystal.coordinates[absorber] * has_moved) @ inverse
    return (shifts[:, None] + coordinates).reshape(-1, 3), np.tile(order, len(shifts))


def _sublattices(cells: int, is_periodic: Array) -> Iterator[list[list[int]]]:
    """Each one of so many cells once, in Hermite's normal form."""
    divisors = [number for number in range(1, cells + 1) if cells % number == 0]
    for a, b, c in product(*(divisors if periodic else [1] for periodic in is_periodic)):
        if a * b * c == cells:
            tilts = (range(b if is_periodic[0] else 1), *(range(c if periodic else 1) for periodic in is_periodic[:2]))
            yield from ([[a, ab, ac], [0, b, bc], [0, 0, c]] for ab, ac, bc in product(*tilts))


def _is_whole(vectors: Array) -> Array:
    return (np.abs(vectors - np.rint(vectors)) < 1e-6).all(axis=-1)
