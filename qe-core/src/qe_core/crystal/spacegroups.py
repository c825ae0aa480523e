"""The 230 space groups, in the settings of the International Tables (Vol. A) that pw.x uses.

The operations come from spglib (Togo, Shinohara and Tanaka, STAM Methods 4, 2384822).
"""

import re
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from pathlib import Path

import numpy as np
import spglib

from qe_core.crystal.bravais import LATTICES
from qe_core.crystal.space_symmetry import quiet_spglib
from qe_fftx.arrays import Array

_SAME_SITE = 2e-3  # per crystal coordinate, so that a third may be typed as 0.333

# By the last group of each crystal system: `ibrav` for each centring, and the generators from which the
# Tables number the operations, in the order in which they are brought in. The inversion comes last.
_SYSTEMS = {
    2: ({"P": 14}, ""),
    15: ({"P": 12, "B": 13, "C": 13}, "-x,-y,z -x,y,-z x,y,-z x,-y,z"),
    74: ({"P": 8, "C": 9, "A": 91, "F": 10, "I": 11}, "-x,-y,z -x,y,-z x,-y,z"),
    142: ({"P": 6, "I": 7}, "-x,-y,z -y,x,z y,-x,-z -x,y,-z x,-y,z"),
    167: ({"P": 4, "R": 5}, "-y,x-y,z z,x,y -z,-y,-x z,y,x y,x,-z -y,-x,-z -y,-x,z y,x,z"),
    194: ({"P": 4}, "-y,x-y,z -x,-y,z x,y,-z y,x,-z -y,-x,z"),
    230: ({"P": 1, "F": 2, "I": 3}, "-x,-y,z -x,y,-z z,x,y y,x,-z y,x,z"),
}
_INVERSION = "-x,-y,-z"
# Where pw.x lists the atoms in another order than the Tables do.
_MIRROR_FIRST = "x,y,-z x,-y,z -x,-y,z -x,y,-z"
_OWN_GENERATORS = {10: _MIRROR_FIRST, 12: _MIRROR_FIRST, 14: f"{_INVERSION} -x,-y,z -x,y,-z"}
# The cell choice, in spglib's names, of the monoclinic groups that have several, with c the unique axis.
_UNIQUE_C = {5: "c2", 8: "c2", 12: "c2", 7: "c3", 13: "c3", 14: "c3", 9: "-c1", 15: "-c1"}


@dataclass(frozen=True, eq=False)
class SpaceGroup:
    """A space group in one setting, with its operations."""

    number: int
    setting: str  # the unique axis b or c, the origin 1 or 2, the axes H or R; or empty
    ibrav: int
    rotations: Array  # (operations, 3, 3), on conventional coordinates, in the order of the Tables
    translations: Array
    to_primitive: Array  # conventional coordinates @ to_primitive are those of the cell of `ibrav`

    def orbit(self, position: Array) -> Array:
        """The distinct images of a conventional position, in crystal coordinates of the primitive cell."""
        images = (self.rotations @ position + self.translations) @ self.to_primitive
        offsets = images - images[:, None]
        offsets -= np.rint(offsets)
        same = (np.abs(offsets) < _SAME_SITE).all(axis=2)
        # The mean of images that nearly coincide lies exactly on the special position.
        images += np.mean(offsets, axis=1, where=same[..., None])
        distinct = images[~np.triu(same, 1).any(axis=1)]  # as in pw.x, the last of each set stays
        return distinct - np.floor(distinct + 1e-12)

    def wyckoff_positions(self) -> dict[str, str]:
        """For each label, such as '3a', the coordinates of its first site, such as 'x,0,2/3'."""
        key = f"{self.number}:{self.setting}" if self.setting else str(self.number)
        lines = Path(__file__).with_name("wyckoff.txt").read_text(encoding="utf-8").splitlines()
        entries = next(line.split()[1:] for line in lines if line.startswith(f"{key} "))
        return dict(entry.split("=") for entry in entries)


def space_group(number: int, *, unique_b: bool = False, origin: int = 1, rhombohedral: bool = True) -> SpaceGroup:
    """An argument that does not apply to the group is ignored."""
    if 3 <= number <= 15:
        wanted = ["b", "b1"] if unique_b else ["c", _UNIQUE_C.get(number)]
    else:
        wanted = ["", str(origin), "R" if rhombohedral else "H"]
    with quiet_spglib():
        kind = next(kind for kind in _settings() if kind.number == number and kind.choice in wanted)
        operations = spglib.get_symmetry_from_database(kind.hall_number)
    assert operations is not None
    lattices, generators = next(system for last, system in _SYSTEMS.items() if number <= last)
    setting = kind.choice.strip("-")[:1]
    ibrav = lattices[kind.international_full[0]] * (-1 if setting == "b" else 1)
    order = _numbering(operations["rotations"], _generators(number, operations["rotations"], generators))
    rotations = operations["rotations"][order]
    translations = operations["translations"][order]
    return SpaceGroup(number, setting, ibrav, rotations, translations, _to_primitive(ibrav, setting))


def affine_map(triplet: str) -> tuple[Array, Array]:
    """The matrix and the shift that coordinates such as 'x,2x,-z+1/4' stand for."""
    terms = np.zeros((3, 4))
    for row, component in zip(terms, triplet.split(","), strict=True):
        for sign, number, letter in re.findall(r"([+-]?)(?=\w)([\d/]*)([xyz]?)", component):
            row["xyz".index(letter) if letter else 3] += float(Fraction(sign + (number or "1")))
    return terms[:, :3], terms[:, 3]


@cache
def _settings() -> tuple[spglib.SpaceGroupType, ...]:
    return tuple(kind for hall in range(1, 531) if (kind := spglib.get_spacegroup_type(hall)))


def _generators(number: int, rotations: Array, candidates: str) -> list[Array]:
    matrices = [affine_map(triplet)[0] for triplet in _OWN_GENERATORS.get(number, candidates).split()]
    if number in _OWN_GENERATORS or not (np.trace(rotations, axis1=1, axis2=2) == -3).any():
        return matrices
    return [matrix for matrix in matrices if np.linalg.det(matrix) > 0] + [affine_map(_INVERSION)[0]]


def _numbering(rotations: Array, generators: list[Array]) -> list[int]:
    """One operation per rotation. Each new generator g appends g H, g² H, ... to the list H so far."""
    places = {tuple(rotation.flat): place for place, rotation in reversed(list(enumerate(rotations)))}
    order = [places[tuple(np.eye(3).flat)]]
    for generator in generators:
        power = generator
        subgroup = rotations[order]
        while tuple(power.flat) in places and places[tuple(power.flat)] not in order:
            order += [places[tuple(product.flat)] for product in power @ subgroup]
            power = generator @ power
    return order


def _to_primitive(ibrav: int, setting: str) -> Array:
    """In two cases pw.x builds the mirror image of the crystal. So do we, to give the same forces."""
    if setting == "H":
        return np.array([[1, 0, -1], [-1, 1, 0], [-1, -1, -1]])
    mirror = np.diag([1, 1, -1 if ibrav == 91 else 1])
    return mirror @ np.linalg.inv(LATTICES[ibrav].centring)
