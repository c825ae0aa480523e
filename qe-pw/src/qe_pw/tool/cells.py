"""From a structure as it was read to a crystal to calculate."""

from dataclasses import replace

import numpy as np
import spglib

from qe_core.app.qe import shape
from qe_core.crystal.space_symmetry import for_spglib, quiet_spglib
from qe_core.crystal.structure import Crystal
from qe_core.crystal.symmetry import find_symmetry
from qe_core.support.errors import InputError
from qe_core.support.units import ANGSTROM
from qe_fftx.arrays import Array
from qe_pw.tool.structures import Structure

_VACUUM = 12 * ANGSTROM
_AROUND_A_MOLECULE = 8 * ANGSTROM


def boxed(structure: Structure) -> Structure:
    """With vacuum along the directions that are not periodic. A molecule's box is twice as long as it is, or more."""
    cell = structure.cell.copy()
    positions = structure.positions.copy()
    is_open = ~cell.any(axis=1)
    if np.linalg.matrix_rank(cell, 1e-3) < 3 - is_open.sum():
        raise InputError("the cell has no volume", fix="check its vectors or angles")
    normals = np.eye(3) if is_open.all() else np.linalg.svd(cell)[2][3 - is_open.sum() :]
    for axis, normal in zip(np.flatnonzero(is_open), normals, strict=True):
        normal = normal * np.sign(normal[np.abs(normal).argmax()])
        extent = np.ptp(heights := positions @ normal)
        length = max(2 * extent + 5 * ANGSTROM, extent + _AROUND_A_MOLECULE) if is_open.all() else extent + _VACUUM
        cell[axis] = normal * np.ceil(length / ANGSTROM) * ANGSTROM
        positions += cell[axis] / 2 - normal * (heights.min() + extent / 2)
    return replace(structure, cell=cell, positions=positions)


def crystal_of(structure: Structure) -> Crystal:
    """Atoms of one element are different species if their moments differ."""
    keys = list(zip(structure.elements, structure.moments.round(1).tolist(), strict=True))
    species = list(dict.fromkeys(keys))
    labels = []
    for element, moment in species:
        alike = [other for name, other in species if name == element]
        labels.append(element + (str(alike.index(moment) + 1) if len(alike) > 1 else ""))
    coordinates = structure.positions @ np.linalg.inv(structure.cell)
    kinds = np.array(list(map(species.index, keys)))
    return Crystal(structure.cell, coordinates, kinds, tuple(labels), float(np.linalg.norm(structure.cell[0])))


def has_vacuum(structure: Structure) -> Array:
    """Along each cell vector."""
    return shape.vacuum(crystal_of(structure)) > 0


def primitive(structure: Structure) -> Structure:
    """In the standard orientation, and with the origin at which pw.x finds the most operations."""
    if not structure.movable.all():
        raise InputError("--primitive does not go with fixed atoms", fix="leave it out, or free them")
    crystal = crystal_of(structure)
    with quiet_spglib():
        if not (found := spglib.standardize_cell(for_spglib(crystal), to_primitive=True, symprec=shape.TOLERANCE)):
            return structure
    cell, coordinates, kinds = map(np.array, found)
    order = np.argsort(kinds, kind="stable")
    atoms = structure.taking(np.array([crystal.atoms_of(kind)[0] for kind in kinds[order]]))
    origins = [np.zeros(3), *coordinates[:8]]
    options = [replace(atoms, cell=cell, positions=(coordinates[order] - origin) @ cell) for origin in origins]
    return max(options, key=lambda option: len(find_symmetry(crystal_of(option)).operations))


def symmetrised(structure: Structure) -> Structure:
    """0.3333 becomes a third, which pw.x needs to see the symmetry. Axes, origin and order stay."""
    crystal = crystal_of(structure)
    with quiet_spglib():
        if not (found := spglib.get_symmetry(for_spglib(crystal), symprec=shape.TOLERANCE)):
            return structure
    rotations = found["rotations"]
    translations = found["translations"]
    x = crystal.coordinates
    if len(rotations) * crystal.size**2 > 1e8:  # a large supercell, which was made by a program
        return structure
    fractions = np.rint(24 * translations) / 24  # if all are near such fractions, the origin is meant to be special
    if np.abs((translations - fractions) @ crystal.lattice).max() < shape.TOLERANCE:
        translations = fractions
    shifts = np.zeros_like(x)
    for rotation, translation in zip(rotations, translations, strict=True):
        offsets = (x @ rotation.T + translation)[None] - x[:, None]
        offsets -= np.rint(offsets)
        shifts += offsets[np.arange(len(x)), np.linalg.norm(offsets @ crystal.lattice, axis=2).argmin(axis=1)]
    metric = crystal.lattice @ crystal.lattice.T
    frame = np.linalg.solve(np.linalg.cholesky(metric), crystal.lattice)  # the first vector keeps its direction
    cell = np.linalg.cholesky(np.mean([rotation.T @ metric @ rotation for rotation in rotations], axis=0)) @ frame
    return replace(structure, cell=cell, positions=(x + shifts / len(rotations)) @ cell)
