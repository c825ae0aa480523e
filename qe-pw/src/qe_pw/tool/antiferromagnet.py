"""A guess at the antiferromagnetic order of a crystal, from its geometry alone."""

import itertools
from dataclasses import replace

import numpy as np

from qe_core.support.errors import InputError
from qe_fftx.arrays import Array
from qe_pw.tool import cells
from qe_pw.tool.structures import Structure

_MOST_SPINS = 14  # in the cell, so that all their orders can be tried
_LIGANDS = ("N", "O", "F", "P", "S", "Cl", "As", "Se", "Br", "Sb", "Te", "I")
_SHELL = 1.2  # neighbours lie within this many times the shortest distance
_DIRECT = 0.1  # the coupling of nearest magnetic neighbours, against 1 for a straight bridge


def antiferromagnet(structure: Structure) -> Structure:
    """The atoms that have moments, with half of them reversed, in the same cell or in one of twice its size.

    Of all such orders it is the lowest of an Ising model in which every coupling is antiferromagnetic: cos² of the
    angle for two magnetic atoms on one ligand, as superexchange is strongest across a straight bridge, and a weak
    one between nearest neighbours. That gives type II for NiO, and G for a perovskite.
    """
    magnetic = np.flatnonzero(structure.moments)
    if not len(magnetic):
        raise InputError("no atom is known to be magnetic", fix="give the moments in a magnetic CIF or XYZ file")
    if len(magnetic) > _MOST_SPINS:
        cause = f"{len(magnetic)} magnetic atoms have too many orders to choose from"
        raise InputError(cause, fix="take the primitive cell, or give the moments in a magnetic CIF or XYZ file")
    first, second, shifts, strengths = _couplings(structure, magnetic)
    signs = np.array([(1, *rest) for rest in itertools.product((1, -1), repeat=len(magnetic) - 1)])
    is_periodic = ~cells.has_vacuum(structure)
    orders = []
    for halves in itertools.product(*[(0, 1) if periodic else (0,) for periodic in is_periodic]):
        energies = (signs[:, first] * signs[:, second]) @ (strengths * (-1.0) ** (shifts @ halves))
        is_balanced = any(halves) | (np.abs(signs @ np.abs(structure.moments[magnetic])) < 1e-6)
        orders += [(round(energies[row], 6), sum(halves), halves, row) for row in np.flatnonzero(is_balanced)]
    if not orders:
        raise InputError("the moments of this molecule cannot cancel", fix="give them in an extended XYZ file")
    _, _, halves, row = min(orders)
    moments = np.abs(structure.moments).astype(float)
    moments[magnetic] *= signs[row]
    ordered = _doubled(replace(structure, moments=moments), np.array(halves))
    return _with_shortest_vectors(ordered) if any(halves) and is_periodic.all() else ordered


def _couplings(structure: Structure, magnetic: Array) -> tuple[Array, Array, Array, Array]:
    """Pairs of places in `magnetic`, the lattice vector from the first one's cell to the second's, and the strength."""
    crystal = cells.crystal_of(structure)
    to_crystal = np.linalg.inv(crystal.lattice)
    places = {int(atom): place for place, atom in enumerate(magnetic)}
    rows = []

    def couple(one: int, other: int, vector: Array, strength: float) -> None:
        shift = np.rint(vector @ to_crystal - crystal.coordinates[other] + crystal.coordinates[one])
        rows.append((places[one], places[other], shift, strength))

    for atom, others, vectors in crystal.neighbours(12.0):
        lengths = np.where(np.isin(others, magnetic), np.linalg.norm(vectors, axis=1), np.inf)
        nearest = np.flatnonzero(lengths < _SHELL * lengths.min(initial=np.inf))
        if atom in places:
            for index in nearest:
                couple(atom, others[index], vectors[index], _DIRECT * (lengths.min() / lengths[index]) ** 8)
        elif structure.elements[atom] in _LIGANDS:
            for one, other in itertools.permutations(nearest, 2):
                cosine = vectors[one] @ vectors[other] / (lengths[one] * lengths[other])
                couple(others[one], others[other], vectors[other] - vectors[one], min(cosine, 0) ** 2)
    if not rows:
        raise InputError(
            "the magnetic atoms are too far apart to guess their order", fix="give the moments in the file"
        )
    first, second, shifts, strengths = map(np.array, zip(*rows, strict=True))
    return first, second, shifts, strengths


def _doubled(structure: Structure, halves: Array) -> Structure:
    """For moments that change their sign with each step along the cell vectors for which `halves` is 1."""
    if not halves.any():
        return structure
    step = structure.cell[halves.argmax()]
    count = len(structure.elements)
    twice = structure.taking(np.repeat(np.arange(count), 2))
    is_copy = np.tile([0, 1], count)
    return replace(
        twice,
        cell=structure.cell + np.outer(halves, step),
        positions=twice.positions + np.outer(is_copy, step),
        moments=twice.moments * (1 - 2 * is_copy),
    )


def _with_shortest_vectors(structure: Structure) -> Structure:
    """The same lattice in Niggli's cell. A doubled cell is so oblique that a mesh would break its symmetry."""
    import spglib

    from qe_core.crystal.space_symmetry import quiet_spglib

    with quiet_spglib():
        reduced = spglib.niggli_reduce(structure.cell, eps=1e-4)
    return structure if reduced is None else replace(structure, cell=reduced)
