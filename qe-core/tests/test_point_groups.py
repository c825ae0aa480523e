"""Character tables, by the orthogonality theorems and against the printed ones."""

import itertools

import numpy as np
import pytest

from qe_core.crystal.point_groups import point_group, spinor_rotation
from qe_core.crystal.symmetry import lattice_rotations
from qe_fftx.twin import PAULI

HEXAGONAL = np.array([[1, 0, 0], [-0.5, 0.75**0.5, 0], [0, 0, 1.7]])


def cartesian_rotations(lattice):
    return lattice.T @ lattice_rotations(lattice) @ np.linalg.inv(lattice.T)


def subgroups(rotations):
    table = np.einsum("aij,bjk,cik->abc", rotations, rotations, rotations, optimize=True).argmax(axis=-1)
    found, fresh = set(), {frozenset([0])}
    while fresh:
        found |= fresh
        grown = set()
        for group, extra in itertools.product(fresh, range(len(rotations))):
            members = [*group, extra]
            while len(closed := np.unique(table[np.ix_(members, members)])) != len(members):
                members = closed
            grown.add(frozenset(closed.tolist()))
        fresh = grown - found
    return [rotations[sorted(group)] for group in found]


def test_all_point_groups_get_their_names_and_complete_tables():
    tables = {}
    for rotations in subgroups(cartesian_rotations(np.eye(3))) + subgroups(cartesian_rotations(HEXAGONAL)):
        group = point_group(rotations)
        assert len(set(group.labels)) == len(group.labels)
        assert tables.setdefault(group.name, group.labels) == group.labels
        assert group.characters @ group.characters.conj().T == pytest.approx(len(rotations) * np.eye(len(group.labels)))
        assert np.sum(group.characters[:, 0].real ** 2) == pytest.approx(len(rotations))
    assert len(tables) == 32
    assert tables["T_d"] == ("A_1", "A_2", "E", "T_1", "T_2")
    assert tables["D_3h"] == ("A_1'", "A_2'", "E'", "A_1''", "A_2''", "E''")
    assert tables["C_6v"] == ("A_1", "A_2", "B_1", "B_2", "E_1", "E_2")
    assert tables["S_4"] == ("A", "B", "E", "E*")


def test_spinors_turn_with_space():
    for rotation in cartesian_rotations(HEXAGONAL):
        u, proper = spinor_rotation(rotation), rotation * np.linalg.det(rotation)
        assert u @ PAULI[1:] @ u.conj().T == pytest.approx(np.tensordot(proper.T, PAULI[1:], 1))


def test_the_products_of_two_vectors_split_as_in_the_tables():
    rotations = cartesian_rotations(np.eye(3))
    group, traces = point_group(rotations), np.trace(rotations, axis1=1, axis2=2)
    assert [group.labels[i] for i in group.decompose(traces**2)] == ["A_1g", *["E_g"] * 2, *["T_1g"] * 3, *["T_2g"] * 3]
    assert group.decompose(rotations[:, 0, 0]) == ()
