"""The response against differences of our own forces, and against itself."""

import numpy as np
import pytest

import qe_phonon
import qe_pw

CENTRED = {"kpoints": "automatic\n2 2 2 0 0 0"}  # a mesh that keeps its symmetry when atoms move
MOLECULE = {"system": "ibrav = 1, celldm(1) = 7, nat = 3, ntyp = 2, ecutwfc = 16, ecutrho = 120, input_dft = 'pz'"}
MOLECULE["kpoints"] = "gamma"
RELATIVISTIC_PAW = "Al 26.982 Al.pbe-nc.UPF\nBi 208.98 Bi.rel-lda-paw.UPF"
STEP = 0.001
CARBIDE = "ibrav = 2, celldm(1) = 8.3, nat = 2, ntyp = 2, ecutwfc = 16, ecutrho = 96, "
# Its bonds differ, and no gradient vanishes on a point of the grid, where a gradient correction is switched off.
SKEWED = {"positions": "crystal\nSi 0.01 0.02 0\nC 0.27 0.25 0.23"}
CANTED = {
    "system": """ibrav = 6, celldm(1) = 4.9, celldm(3) = 1.1, nat = 2, ntyp = 2, ecutwfc = 14, ecutrho = 100
noncolin = .true., starting_magnetization(1) = 0.4, angle1(1) = 40, angle2(1) = 20, input_dft = 'pz'
occupations = 'smearing', degauss = 0.05, nosym = .true.""",
    "kpoints": "automatic\n2 2 1 1 1 1",
}


def with_card(card, kpoints="2 2 2 0 0 0"):
    return {"kpoints": f"automatic\n{kpoints}\nHUBBARD {card}"}


def ground_state(bench, name, **changes):
    return qe_pw.calculate(qe_pw.parse_input(bench.pw_input(name, control="tprnfor = .true.", **changes)))


def cards(labels, positions, cell=None):
    rows = "".join(f"\n{label} {x} {y} {z}" for label, (x, y, z) in zip(labels, positions, strict=True))
    return f"bohr{rows}" + (
        "" if cell is None else "\nCELL_PARAMETERS bohr" + "".join(f"\n{x} {y} {z}" for x, y, z in cell)
    )


def without_drift(forces):
    """The grid exerts a small net force, which qe-pw takes away."""
    return (forces.reshape(-1, 3) - forces.reshape(-1, 3).mean(axis=0)).real.ravel()


def stiffness(bench, name, crystal, moves, **changes):
    """-∂F/∂x as the atoms go to x times `moves`."""
    labels, cell = (
        np.take(crystal.labels, crystal.kinds),
        crystal.lattice if "ibrav = 0" in bench.pw_input(name) else None,
    )
    plus, minus = (cards(labels, crystal.positions + x * moves, cell) for x in (STEP, -STEP))
    forces = [ground_state(bench, name, **changes | {"positions": own}).forces for own in (minus, plus)]
    return np.subtract(*forces).ravel() / (2 * STEP)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("aluminium", {}),
        ("carbide", CENTRED),
        ("water", {}),
        ("hydride", {}),
        ("bismuthide", {"kpoints": "automatic\n1 1 1 1 1 1", "more": "nosym = .true.", "species": RELATIVISTIC_PAW}),
        ("layer", {"kpoints": "automatic\n2 2 1 0 0 0", "species": "Si 28.086 Si.lda-nc.UPF\nC 12.011 gth-lda"}),
        ("water", MOLECULE | {"more": "assume_isolated = 'mt'", "species": "O 16 gth-lda\nH 1 gth-lda"}),
        ("water", {"more": "vdw_corr = 'grimme-d3', dftd3_version = 4, dftd3_threebody = .false."}),
        ("carbide", with_card("atomic\nU C-2p 4")),
        ("carbide", SKEWED | with_card("ortho-atomic\nU C-2p 4\nU Si-3p 2\nV C-2p Si-3p 2 1 1.5")),
        ("hydride", with_card("ortho-atomic\nU Fe-3d 2\nJ0 Fe-3d 0.5", "2 2 2 1 1 1")),
        ("water", with_card("ortho-atomic\nU O-2p 4\nJ O-2p 1", "1 1 1 1 1 1")),
        ("hydride", CANTED),
        ("hydride", CANTED | {"species": "Fe 55.845 Fe.pbe-paw.UPF\nH 1.008 H.pbe-us.UPF"}),
        ("hydride", CANTED | with_card("ortho-atomic\nU Fe-3d 2", "1 1 1 1 1 1")),
        ("carbide", CENTRED | SKEWED | {"system": CARBIDE + "input_dft = 'vdw-df2'"}),
        ("hydride", {"more": "input_dft = 'rvv10'", "positions": "crystal\nFe 0.01 0.02 0\nH 0.48 0.5 0.31"}),
    ],
    ids=[
        *("norm-conserving", "ultrasoft", "paw", "magnetic", "spin-orbit", "layer", "molecule", "d3"),
        *("U", "V", "J0", "J", "spinors", "paw-spinors", "U-spinors", "vdw-df", "rvv10"),
    ],
)
def test_force_constants_are_the_slopes_of_the_forces(bench, name, changes):
    if "d3" in changes.get("more", ""):
        pytest.importorskip("dftd3")
    matrix = qe_phonon.dynamical_matrix(bench.ground(name, **changes) / "pwscf.save", tr2_ph=1e-13)
    crystal = matrix._atoms.crystal
    moves = np.random.default_rng(0).uniform(-1, 1, (crystal.size, 3))
    found = without_drift(matrix.values @ moves.ravel())
    assert found == pytest.approx(stiffness(bench, name, crystal, moves, **changes), abs=3e-5)


@pytest.mark.parametrize("card", ["", "\nHUBBARD ortho-atomic\nU C-2p 4"], ids=["plain", "U"])
def test_a_wave_is_a_displacement_in_a_supercell(bench, card):
    """With augmentation and dispersion, at a wavevector that is not its own opposite."""
    system = "ibrav = 0, ntyp = 2, ecutwfc = 14, ecutrho = 70, input_dft = 'pz', nosym = .true."
    system += ", london = .true., london_rcut = 30"
    cell, sites = 4.15 * (1 - np.eye(3)), np.array([[0, 0, 0], [2.0, 2.1, 2.2]])
    small = {"system": system, "more": "nat = 2, nr1 = 16, nr2 = 16, nr3 = 16", "kpoints": "automatic\n3 1 1 0 1 1"}
    small["kpoints"] += card
    saved = bench.ground("carbide", positions=cards(["Si", "C"], sites, cell), **small) / "pwscf.save"
    matrix = qe_phonon.dynamical_matrix(saved, [1 / 3, 0, 0], tr2_ph=1e-15, centred_sphere=True)

    pattern = np.random.default_rng(0).uniform(-1, 1, (6, 2)) @ [1, 1j]
    phases, positions = np.exp(2j * np.pi * np.arange(3) / 3), np.vstack([sites + n * cell[0] for n in range(3)])
    moves = np.outer(phases, pattern).real.reshape(-1, 3)
    large = {"system": system, "more": "nat = 6, nr1 = 48, nr2 = 16, nr3 = 16", "kpoints": "automatic\n1 1 1 0 1 1"}
    large["kpoints"] += card
    plus, minus = (
        ground_state(
            bench, "carbide", positions=cards(["Si", "C"] * 3, positions + x * moves, cell * [[3], [1], [1]]), **large
        )
        for x in (4 * STEP, -4 * STEP)
    )
    expected = (minus.forces - plus.forces).reshape(3, 6) / (8 * STEP)
    assert np.outer(phases, matrix.values @ pattern).real == pytest.approx(expected, abs=3e-5)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("carbide", {"kpoints": "automatic\n1 1 1 0 0 0"}),
        ("water", MOLECULE),
        ("carbide", with_card("ortho-atomic\nU C-2p 4", "1 1 1 1 1 1")),
    ],
    ids=["ultrasoft", "molecule", "U"],
)
def test_long_waves_feel_the_field_of_the_born_charges(bench, name, changes):
    """The phonons know nothing of the position operator. At k = 0 that has a term which ph.x lacks."""
    saved, q = bench.ground(name, **changes) / "pwscf.save", np.array([1e-4, 2e-4, 0])
    uniform, long = qe_phonon.dynamical_matrix(saved), qe_phonon.dynamical_matrix(saved, q)
    crystal = uniform._atoms.crystal
    direction = q @ crystal.reciprocal
    dipoles = (direction @ uniform.born_charges).ravel()
    field = 4 * np.pi / crystal.volume * np.outer(dipoles, dipoles) / (direction @ uniform.dielectric @ direction)
    assert np.abs(field).max() > 0.01
    assert (long.values - uniform.values).real == pytest.approx(field, abs=3e-5)


def test_a_magnet_in_a_field_is_the_same_with_spinors(bench):
    ion = "tot_charge = 1, input_dft = 'pz', "
    spins = ("nspin = 2, tot_magnetization = 1", "noncolin = .true., starting_magnetization(1) = 0.3, angle1(1) = 30")
    folders = (bench.ground("water", more=ion + spin, kpoints="automatic\n1 1 1 1 1 1") for spin in spins)
    collinear, spinors = (qe_phonon.dynamical_matrix(folder / "pwscf.save") for folder in folders)
    assert spinors.dielectric == pytest.approx(collinear.dielectric, abs=1e-4)
    assert spinors.born_charges == pytest.approx(collinear.born_charges, abs=1e-3)


@pytest.mark.parametrize("correction", ["grimme-d2", "grimme-d3"])
def test_dispersion_between_the_points_of_any_mesh(bench, correction):
    """Its force constants are smooth in q, also where no small supercell holds the wave."""
    if "d3" in correction:
        pytest.importorskip("dftd3")
    system = (
        f"ibrav = 2, celldm(1) = 10.2, nat = 2, ntyp = 1, ecutwfc = 6, input_dft = 'pbe', vdw_corr = '{correction}'"
    )
    saved = bench.ground("dispersive", system=system) / "pwscf.save"
    fitting, beside = (qe_phonon.dynamical_matrix(saved, [x, 0, 0]).values for x in (0.25, 0.250013))
    assert beside == pytest.approx(fitting, abs=2e-5)


def test_the_dipoles_of_a_layer_add_a_term_linear_in_q(bench):
    saved, q = bench.ground("layer") / "pwscf.save", [2e-4, 1e-4, 0]
    constants = qe_phonon.force_constants(saved, (2, 1, 1), tr2_ph=1e-14)
    uniform, direct = constants.at([0, 0, 0]).values, qe_phonon.dynamical_matrix(saved, q, tr2_ph=1e-14).values
    plane = np.ix_([0, 1, 3, 4], [0, 1, 3, 4])
    rise = (direct - uniform).real[plane]
    assert (constants.at(q).values - uniform).real[plane] == pytest.approx(rise, abs=0.03 * np.abs(rise).max())


def test_symmetry_changes_nothing(bench):
    matrices = [
        qe_phonon.dynamical_matrix(bench.ground("silicon", more=more, **CENTRED) / "pwscf.save", [0.25, 0.25, 0])
        for more in ("", "nosym = .true.")
    ]
    assert matrices[0].values == pytest.approx(matrices[1].values, abs=1e-6)


def test_a_metal_slab_converges_in_few_iterations(bench):
    system = "ibrav = 6, celldm(1) = 5.4, celldm(3) = 7, nat = 6, ntyp = 1, ecutwfc = 6, input_dft = 'pz'"
    layers = "".join(f"\nAl {n % 2 / 2} {n % 2 / 2} {0.707 * n + 0.01 * n**2}" for n in range(6))
    slab = {"system": system, "positions": f"alat{layers}", "kpoints": "automatic\n2 2 1 1 1 0"}
    folder = bench.ground("aluminium", more="occupations = 'smearing', degauss = 0.05", **slab)
    assert folder.run("ph", "slab\n&inputph outdir = '.', tr2_ph = 1d-14 /\n0 0 0").count("iter #") < 15


def test_rounding_does_not_stall_a_tight_threshold(bench):
    """Long waves in a metal magnify whatever breaks the symmetry of the input."""
    saved = bench.ground("bismuth") / "pwscf.save"
    tight, loose = (qe_phonon.dynamical_matrix(saved, [0.25] * 3, tr2_ph=threshold) for threshold in (1e-19, 1e-11))
    assert tight.values == pytest.approx(loose.values, abs=1e-6)


@pytest.mark.parametrize("is_saved", [False, True])
def test_two_fermi_levels_are_refused_in_memory_as_on_disk(tmp_path, is_saved):
    cell = 2.715 * (1 - np.eye(3))
    excited = {"twochem": True, "nelec_cond": 0.1, "nbnd": 8, "occupations": "smearing", "degauss": 0.02}
    source = qe_pw.make_input(cell, ["Si"] * 2, [[0] * 3, [1.3575] * 3], {"Si": "gth-lda"}, ecutwfc=6, **excited)
    ground = qe_pw.calculate(source.replace(kpoints=(2, 2, 2)))
    ground.save(tmp_path / "si.save")
    with pytest.raises(qe_phonon.InputError, match="not supported with twochem"):
        qe_phonon.dynamical_matrix(tmp_path / "si.save" if is_saved else ground, [0, 0, 0])
