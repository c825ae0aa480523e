"""The space group of a crystal, as spglib finds it (Togo, Shinohara and Tanaka, STAM Methods 4, 2384822, 2024).

It does not depend on the grid or on the origin, unlike the operations that a run uses, which are in `symmetry`.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import spglib

from qe_core.crystal.structure import Crystal
from qe_core.support.errors import QEError
from qe_fftx.arrays import Array

_TOLERANCE = 1e-3  # bohr


def symmetry_dataset(crystal: Crystal) -> Any:
    """The dataset of spglib, with positions that may be off by 0.001 bohr. Atoms of different species differ."""
    with quiet_spglib():
        found = spglib.get_symmetry_dataset(for_spglib(crystal), symprec=_TOLERANCE)
    if found is None:
        raise QEError("the symmetry of the crystal cannot be found", fix="check its cell and positions")
    return found


def irreducible_points(crystal: Crystal, sizes: Sequence[int]) -> tuple[Array, Array]:
    """The points of a mesh around Γ that symmetry and time reversal do not relate, and their weights.

    The points are in crystal coordinates, and the weights add up to 1.
    """
    with quiet_spglib():
        found: Any = spglib.get_ir_reciprocal_mesh(list(sizes), for_spglib(crystal), symprec=_TOLERANCE)
    owners, addresses = found
    kept, counts = np.unique(owners, return_counts=True)
    return addresses[kept] / np.array(sizes), counts / counts.sum()


def for_spglib(crystal: Crystal) -> tuple[list[list[float]], list[list[float]], list[int]]:
    """The cell as spglib takes it."""
    return crystal.lattice.tolist(), crystal.coordinates.tolist(), crystal.kinds.tolist()


@contextmanager
def quiet_spglib() -> Iterator[None]:
    """Without spglib's warning that it will come to raise its errors, in place of returning None."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        yield
