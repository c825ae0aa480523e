"""The formulas of the properties, on models whose answers are known."""

from types import SimpleNamespace

import numpy as np
import pytest
from ase.build import bulk

from qe_core.plugins import units
from qe_pp import equation_of_state
from qe_pw import input_for
from qe_workflows.properties import elastic_tensor as tensors
from qe_workflows.properties.qha import expansion
from qe_workflows.properties.raman import stokes_intensities
from qe_workflows.symmetry import rotations, symmetric_sizes


def crystal_of(atoms):
    return input_for(atoms, primitive=True).crystal


def triclinic():
    atoms = bulk("Si")
    atoms.set_cell(atoms.cell + np.triu(np.arange(9).reshape(3, 3)) / 40)
    return atoms


@pytest.mark.parametrize(
    ("atoms", "constants", "strains"),
    [(bulk("Si"), 3, 2), (bulk("Mg"), 5, 3), (bulk("In"), 6, 4), (bulk("Bi"), 6, 3), (triclinic(), 21, 6)],
)
def test_the_chosen_strains_give_every_constant(atoms, constants, strains):
    basis = tensors.invariant_tensors(rotations(crystal_of(atoms)))
    indices = tensors.needed_strains(basis)
    assert (len(basis), len(indices)) == (constants, strains)
    tensor = np.tensordot(np.random.default_rng(0).random(constants), basis, 1)
    assert tensors.fit_tensor(basis, indices, tensor[:, indices].T)[0] == pytest.approx(tensor)


def test_a_turned_cube_has_no_c11():
    cubic = np.diag([110.0, 110, 110, 80, 80, 80])
    cubic[:3, :3] += 60
    turned = cubic.copy()  # by 45° about z
    turned[:2, :2] = [[195, 35], [35, 195]]
    turned[5, 5] = 55
    assert tensors.has_cubic_axes(cubic)
    assert not tensors.has_cubic_axes(turned)


def test_an_isotropic_solid_has_one_set_of_moduli():
    shear = 3.0
    tensor = np.diag([2.0, 2, 2, 1, 1, 1]) * shear
    tensor[:3, :3] += 5 - 2 * shear / 3
    for moduli in tensors.averages(tensor).values():
        assert (moduli.bulk, moduli.shear) == pytest.approx((5, shear))
    assert tensors.young_modulus(tensor, np.array([1, 2, 2]) / 3) == pytest.approx(moduli.young)


def test_rotations_map_the_mesh_of_a_centred_lattice_on_itself():
    assert symmetric_sizes(crystal_of(bulk("In")), np.array([3, 3, 4])).tolist() == [4, 4, 4]
    assert symmetric_sizes(crystal_of(bulk("Mg")), np.array([5, 5, 3])).tolist() == [5, 5, 3]


def test_a_classical_crystal_expands_as_grueneisen_says():
    """With ω ∝ V^-γ for three modes, the thermal pressure is 3 γ kT / V."""
    gamma = 1.5
    volumes = np.linspace(97, 103, 7)
    static = equation_of_state(volumes, 2e-5 * (volumes - 100) ** 2)
    temperatures = np.array([1e-3, 100.0])
    heats = []
    for volume in volumes:
        entropy = np.full(2, 3 * units.KELVIN * gamma * np.log(volume))
        arrays = {"free_energy": -temperatures * entropy, "entropy": entropy, "heat_capacity": [3 * units.KELVIN] * 2}
        heats.append(SimpleNamespace(temperatures=temperatures, **arrays))
    found = expansion(static, volumes, heats)
    volume = found.volumes[1]
    assert -static.pressures(volume) == pytest.approx(3 * gamma * units.KELVIN * 100 / volume, rel=1e-3)
    assert found.coefficients[0] == pytest.approx(3 * gamma * units.KELVIN / (static.modulus * 100), rel=1e-3)


def test_stokes_lines_grow_with_the_occupation():
    frequency = np.array([300 * units.KELVIN * np.log(2)])  # at 300 K, the mode holds one phonon
    cold, warm = (stokes_intensities(frequency, np.ones(1), 2 * frequency[0], kelvin) for kelvin in (0, 300))
    assert np.append(cold, warm) * frequency == pytest.approx([1 / 16, 2 / 16])
