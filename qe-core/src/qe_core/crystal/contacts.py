"""Atoms that are closer to each other than in any real material."""

import re
from dataclasses import dataclass

import numpy as np

from qe_core.crystal.structure import Crystal
from qe_core.units import ANGSTROM

# Far below the shortest bonds (H₂ has 0.74 Å, N₂ 1.10 Å), so that binding curves and high pressures pass.
_CLOSEST, _CLOSEST_TO_HYDROGEN = 0.5 * ANGSTROM, 0.2 * ANGSTROM
_HYDROGEN = re.compile(r"[HDT](?![a-z])|He|h(?![a-z])")


@dataclass(frozen=True)
class Contact:
    first: int
    second: int  # the same atom, if it touches its own periodic image
    distance: float  # in bohr


def find_contact(crystal: Crystal) -> Contact | None:
    """The first atom that has an implausibly close neighbour, with the closest such neighbour."""
    by_species = [_CLOSEST_TO_HYDROGEN if _HYDROGEN.match(label) else _CLOSEST for label in crystal.labels]
    limits = np.array(by_species)[crystal.kinds]
    for atom, others, vectors in crystal.neighbours(_CLOSEST):
        distances = np.linalg.norm(vectors, axis=1)
        distances[distances >= np.minimum(limits[atom], limits[others])] = np.inf
        if np.isfinite(distances).any():
            return Contact(atom, int(others[distances.argmin()]), float(distances.min()))
    return None
