"""Each property of a small system, beside Quantum ESPRESSO 7.5 on the inputs that it left, or against an identity."""

from pathlib import Path

import numpy as np
import pytest
from ase.build import bulk, graphene, molecule

import qe_workflows
from qe_core.plugins import InputError, QEError, units
from qe_pw import calculate, input_for, read_input

RYDBERG = units.RYDBERG / units.EV


def test_bands_of_a_semiconductor(study):
    found = study("bands", "silicon", path="L-G-X")
    assert [found["valence_edge"], found["conduction_edge"]] == pytest.approx([6.1392, 6.6121], abs=5e-4)
    assert (found["gap_kind"], found["valence_point"], found.settings["Occupations"]) == ("indirect", "Γ", "fixed")
    assert found["corner_names"].tolist() == ["L", "Γ", "X"]
    below = found["dos_energies"] < 0.2
    assert np.trapezoid(found["dos"][0, below], found["dos_energies"][below]) == pytest.approx(8, abs=0.1)
    # Cyclotron resonance gives 0.92 and 0.19. Even at this cutoff, no jump of the basis may split the last two.
    assert found["electron_masses"] == pytest.approx([0.92, 0.19, 0.19], rel=0.06)
    assert found["electron_masses"][1] == pytest.approx(found["electron_masses"][2], rel=5e-3)
    # The sum of the three curvatures at the top of the valence bands is the same in every direction.
    sums = (1 / found["hole_masses"]).sum(axis=1)
    assert sums == pytest.approx(sums[0], rel=0.01)


def test_another_figure_needs_no_calculation(study):
    first = (study("bands", "silicon", path="L-G-X").folder / "bands.png").read_bytes()
    again = study("bands", "silicon", path="L-G-X", window=(-2, 3), orbitals=["1-p"])
    assert not any(again.steps.values())
    assert "pdos atom 1 p" in again.results
    assert (again.folder / "bands.png").read_bytes() != first


def test_bands_of_a_magnetic_metal(study):
    found = study("bands", "iron", path="G-H")
    assert [found["gap"], found["fermi_level"], found["magnetization"]] == pytest.approx([0, 13.0732, 2.02], abs=5e-3)
    assert found["dos_at_fermi_level"] == pytest.approx(0.755 + 0.199, abs=0.03)


def test_bands_with_spin_orbit_coupling(study):
    found = study("bands", "bismuth", path="G-R", spin_orbit=True)
    at_r = found["bands"][0, -1, :8] + found["fermi_level"]
    assert at_r == pytest.approx([-2.4834] * 2 + [2.0155] * 2 + [4.3358] * 4, abs=1e-3)


def test_bands_of_a_hybrid_pass_through_the_levels_of_its_ground_state(study):
    found = qe_workflows.bands(bulk("Si"), path="G-X", protocol="fast", functional="hse", kspacing=1.2, ecutwfc=6)
    printed = (
        (found.folder / ("ground.out" if "ground" in found.steps else "scf.out"))
        .read_text()
        .rpartition("k = 0.0000 0.0000 0.0000")[2]
    )
    levels = np.array(printed.partition(":")[2].split()[:5], float)
    assert found["bands"][0, 0, :5] + found["valence_edge"] == pytest.approx(levels, abs=5e-3)


def test_bands_that_touch_off_the_mesh_are_no_gap(study):
    found = study("bands", "graphene")
    assert "smearing" in found.settings["Occupations"]
    assert (found["gap"], found["corner_names"].tolist()) == (0, ["Γ", "M", "K", "Γ"])


def test_relax(study):
    found = study("relax", "silicon")
    assert found["volume"] == pytest.approx(39.158, rel=1e-3)
    assert (found["space_group"], found["angles"]) == ("Fd-3m (227)", pytest.approx([90] * 3))
    volume = input_for(found.folder / "relaxed.cif").crystal.volume / units.ANGSTROM**3
    assert volume == pytest.approx(found["volume"])


def test_equation_of_state(study):
    found = study("eos", "silicon")
    energies = [-15.80476920, -15.80885975, -15.81049055, -15.81170267, -15.81132996, -15.81181056, -15.81058012]
    assert found["energies"] / RYDBERG == pytest.approx(energies, abs=2e-5)
    cubic = np.polynomial.Polynomial.fit(found["volumes"] ** (-2 / 3), energies, 3)  # Birch and Murnaghan's form
    assert np.abs(cubic.deriv().roots() ** -1.5 / found["volume"] - 1).min() < 1e-3
    assert any("scatter" in warning for warning in found.warnings)


def test_elastic_constants(study):
    found = study("elastic", "silicon")
    assert [found["c11"], found["c12"], found["c44"]] == pytest.approx([175.6, 65.45, 81.0], rel=3e-3)
    assert found["strained_components"].tolist() == [1, 4]


def test_phonons(study):
    found = study("phonons", "phosphide", qmesh=(2, 2, 2), path="X-G-L")
    at_x = [142.460, 142.460, 331.767, 410.009, 410.009, 425.537]
    at_l = [106.530, 106.530, 326.616, 411.812, 430.156, 430.156]
    assert found["frequencies"][[0, -1]] == pytest.approx(np.array([at_x, at_l]), abs=0.2)
    assert found["lo_to"] == pytest.approx([439.775, 502.631], abs=0.2)
    assert found["corner_names"].tolist() == ["X", "Γ", "L"]
    assert np.trapezoid(found["dos"], found["dos_frequencies"]) == pytest.approx(6, abs=0.01)
    assert found["heat_capacity"][-1] == pytest.approx(6 * 8.3145, rel=0.03)


def test_phonons_with_u_are_the_curvature_of_that_energy(study):
    found = study("phonons", "phosphide", qmesh=(1, 1, 1), path="X-G", hubbard={"P-3p": 3}, kspacing=1.1)
    source = read_input(found.folder / "ground.in")
    step = np.array([[1e-3, 0, 0], [0, 0, 0]])
    moved = [source.replace(positions=source.crystal.positions / units.ANGSTROM + shift) for shift in (step, -step)]
    ahead, behind = (calculate(each).forces[0, 0] for each in moved)
    stiffness = (behind - ahead) / (2e-3 * units.ANGSTROM)
    frequency = np.sqrt(stiffness * (1 / source.masses).sum()) / units.EV / 1.239842e-4
    assert found["lo_to"][0] == pytest.approx(frequency, abs=1)
    assert any("ph.x takes U only" in note for note in found.notes)


def test_dielectric_tensors(study):
    found = study("dielectric", "phosphide")
    electronic = found["mean_electronic_permittivity"]
    assert electronic == pytest.approx(13.5277, rel=3e-3)
    assert found["infrared_intensities"] == pytest.approx([15.038] * 3, rel=5e-3)
    # The relation of Lyddane, Sachs and Teller, with ph.x's frequencies.
    assert found["mean_static_permittivity"] / electronic == pytest.approx((502.631 / 439.775) ** 2, rel=1e-3)


@pytest.mark.parametrize("files", [{}, {"pseudopotentials": "gth", "functional": "lda", "hubbard": {"Si-3p": 1e-6}}])
def test_the_raman_line_of_silicon(study, files):
    """With U, the tensors are differences of ε∞, as they are for ultrasoft and PAW files."""
    found = study("raman", "silicon", relax="none", kpoints=(2, 2, 2, 1, 1, 1), ecutwfc=8, laser=633, **files)
    element = found["raman_tensors"][0, 0, 1, 2]
    assert found["active_lines"] == 1
    assert found["strongest_activity"] == pytest.approx(3 * 21 * element**2 * 2 / 28.085, rel=1e-3)
    assert found["depolarisation"] == pytest.approx([0.75] * 3, abs=1e-3)
    assert found["shifts"][found["spectrum"].argmax()] == pytest.approx(found["strongest_line"], abs=1)


def test_thermal_expansion(study):
    found = study("qha", "aluminium", qmesh=(2, 2, 2))
    slope = np.gradient(np.log(found["volume"]), found["temperatures"])
    assert found["expansion"][5:-1] == pytest.approx(1e6 * slope[5:-1] / 3, rel=0.02)
    assert found["expansion_300"] == pytest.approx(23.1, rel=0.3)  # as measured


def test_the_work_functions_of_unlike_faces(study):
    found = study("work-function", "slab")
    expected = np.array([3.917, 2.739]) + 1.6933  # pp.x's vacuum levels, and pw.x's Fermi level
    assert [found["work_function"], found["work_function_lower"]] == pytest.approx(expected, abs=5e-3)


def test_the_work_function_of_a_sheet_does_not_depend_on_how_it_is_isolated(tmp_path):
    sheet = graphene(vacuum=8)
    sheet.pbc = True
    options = {"protocol": "fast", "ecutwfc": 25, "kspacing": 0.5}
    periodic = qe_workflows.run("work-function", sheet, folder=tmp_path / "periodic", **options)
    cut_off = qe_workflows.run("work-function", sheet, folder=tmp_path / "cut-off", assume_isolated="2D", **options)
    assert cut_off["work_function"] == pytest.approx(periodic["work_function"], abs=0.01)


def test_hubbard_u(study):
    found = study("hubbard", "phosphide", qmesh=(2, 2, 2), hubbard={"P-3p": 1e-8})
    assert found["u"] == pytest.approx([2.2339], abs=2e-3)
    assert float((found.folder / "with-u.in").read_text().split()[-1]) == pytest.approx(2.2339, abs=2e-3)


@pytest.mark.parametrize(
    ("wanted", "structure", "options", "message"),
    [
        ("band", bulk("Si"), {}, "did you mean bands"),
        ("bands", molecule("H2"), {}, "a molecule has no bands"),
        ("bands", bulk("Si"), {"window": (3, -3)}, "no window"),
        ("eos", molecule("H2"), {}, "for bulk crystals"),
        ("work-function", bulk("Al"), {}, "holds no slab"),
        ("hubbard", bulk("Si"), {}, "no element has an open d or f shell"),
        ("phonons", bulk("Si"), {"qmesh": (2, 0, 2)}, "three whole numbers from 1 to 64"),
        ("qha", bulk("Si"), {"functional": "hse"}, "not supported with exact exchange"),
        ("raman", bulk("Si"), {"laser": 2.3}, "100 to 2000 nm"),
        ("relax", bulk("Si"), {"calculation": "md"}, "chosen by each step"),
    ],
)
def test_refusals_come_before_any_work(wanted, structure, options, message):
    with pytest.raises(InputError, match=message):
        qe_workflows.run(wanted, structure, folder="study", **options)
    assert not list(Path("study").glob("*.out"))


def test_a_metal_has_no_dielectric_tensor(study):
    with pytest.raises(QEError, match="has no gap"):
        study("dielectric", "aluminium")
