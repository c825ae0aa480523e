"""The symmetry of a crystal, from spglib."""

import numpy as np

from qe_core.crystal import symmetry_dataset
from qe_core.plugins import Array, Crystal


def space_group(crystal: Crystal) -> str:
    """Its symbol and number. Atoms with different moments count as different."""
    found = symmetry_dataset(crystal)
    return f"{found.international} ({found.number})"


def rotations(crystal: Crystal) -> Array:
    """Those of the point group, Cartesian, (operations, 3, 3)."""
    return crystal.lattice.T @ np.unique(symmetry_dataset(crystal).rotations, axis=0) @ np.linalg.inv(crystal.lattice.T)


def has_free_shape(crystal: Crystal) -> bool:
    """Whether a strain other than a change of volume keeps the symmetry, as in all but cubic crystals."""
    turns = rotations(crystal)
    characters = (turns.trace(axis1=1, axis2=2) ** 2 + (turns @ turns).trace(axis1=1, axis2=2)) / 2
    return round(characters.mean()) > 1


def conventional_cell(crystal: Crystal) -> Array:
    """The vectors of the standard conventional cell, as rows."""
    return np.array(symmetry_dataset(crystal).std_lattice)


def symmetric_sizes(crystal: Crystal, sizes: Array) -> Array:
    """Those of a mesh, raised so that the rotations map it on itself: vectors that one mixes get the same size."""
    is_mixed = np.abs(symmetry_dataset(crystal).rotations).any(axis=0)
    is_linked = np.linalg.matrix_power((is_mixed | is_mixed.T).astype(int), 2) > 0
    return (is_linked * sizes).max(axis=1)
