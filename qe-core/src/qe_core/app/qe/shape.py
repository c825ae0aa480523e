"""What a crystal is like: its formula, distances, vacuum and space group."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import spglib

from qe_core.crystal.layers import heights as heights
from qe_core.crystal.layers import vacuum as vacuum
from qe_core.crystal.space_symmetry import for_spglib, quiet_spglib
from qe_core.crystal.structure import Crystal
from qe_core.ions.elements import covalent_radius
from qe_core.support.units import ANGSTROM

TOLERANCE = 2e-3 * ANGSTROM  # of symmetry: what is typed with three or four decimals passes


@dataclass(frozen=True)
class Bond:
    """Two atoms that are near each other, and how far their distance is from the usual one."""

    first: int
    second: int
    length: float
    stretch: float  # its length over the sum of the covalent radii


@dataclass(frozen=True)
class SpaceGroup:
    """The space group that spglib finds for a crystal."""

    symbol: str
    number: int
    rotations: int  # of those that the cell has too
    cells: int  # how many primitive cells the cell holds


def formula(elements: Sequence[str]) -> str:
    return " ".join(f"{element}{count if count > 1 else ''}" for element, count in Counter(elements).items())


def nearest_bonds(crystal: Crystal, elements: Sequence[str]) -> list[Bond]:
    """From each atom to its nearest neighbour, up to some way beyond the shortest. `elements` are per atom."""
    radii = np.array([covalent_radius(element) for element in elements])
    reach = 3.0
    while True:
        bonds = []
        for atom, others, vectors in crystal.neighbours(reach):
            if len(others):
                lengths = np.linalg.norm(vectors, axis=1)
                other = int(others[lengths.argmin()])
                length = float(lengths.min())
                bonds.append(Bond(atom, other, length, length / (radii[atom] + radii[other])))
        if len(bonds) == crystal.size or (bonds and reach > 5):
            return bonds
        reach *= 2


def space_group(crystal: Crystal) -> SpaceGroup | None:
    with quiet_spglib():
        if (found := spglib.get_symmetry_dataset(for_spglib(crystal), symprec=TOLERANCE)) is None:
            return None
    rotations = len(np.unique(found.rotations, axis=0))
    return SpaceGroup(found.international, int(found.number), rotations, len(found.rotations) // rotations)
