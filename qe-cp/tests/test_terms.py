"""Each term of qe-core in qe-cp: the ground state of qe-pw, and dynamics that conserve the energy."""

import contextlib
import json
import re

import numpy as np
import pytest

import qe_cp

WATER = "ibrav = 1, celldm(1) = 6.5, nat = 3, ntyp = 2, ecutwfc = 11"
SOFT, HARD = f"{WATER}, ecutrho = 55", [["O.pbe-us.UPF", "gth-pbe"], ["H.pbe-us.UPF", "gth-pbe"]]
LOCAL = f"{SOFT}, input_dft = 'pz'"  # without the jumps of a GGA
SAWTOOTH = {"more_control": "tefield = .true., dipfield = .true."}
TERMS = {
    "paw": {"edits": [["-us.", "-paw."]]},
    "hubbard": {"cards": "HUBBARD ortho-atomic\nU O-2p 4", "more_system": "nspin = 2, tot_magnetization = 0"},
    "d2": {"more_system": "vdw_corr = 'd2', london_rcut = 20"},
    "d3": {"more_system": "vdw_corr = 'd3', dftd3_version = 4, dftd3_threebody = .false."},
    "non-local": {"more_system": "input_dft = 'rvv10'"},
    "meta-gga": {"system": WATER, "edits": HARD, "more_system": "input_dft = 'tpss'"},
    "hybrid": {"system": WATER, "edits": HARD, "more_system": "input_dft = 'pbe0', exx_fraction = 0.3"},
    "ultrasoft hybrid": {"more_system": "input_dft = 'hf', nspin = 2, tot_charge = 1, tot_magnetization = 1"},
    "isolated": {"more_system": "assume_isolated = 'mt', tot_charge = 2"},
    "sawtooth": SAWTOOTH | {"more_system": "edir = 2, eamp = 0.02, emaxpos = 0.02, eopreg = 0.15"},
}
SEARCH = {"ions": "ion_dynamics = 'none'", "electrons": "electron_dynamics = 'cg', conv_thr = 1d-11, maxiter = 300"}
GROUND = {"control": "restart_mode = 'from_scratch', nstep = 1"} | SEARCH


def for_pw(text):
    text = re.sub(r"(?s)&electrons.*?(?=ATOMIC_SP)", "&electrons conv_thr = 1d-13 /\n", text)
    return text.replace("refg = 0.002", "prefix = 'cp'") + "K_POINTS gamma\n"


def error_of_conservation(frames):
    """Relative to the energy that the ions take up."""
    return np.ptp([frame.conserved_energy for frame in frames]) / np.ptp([frame.energy for frame in frames])


@pytest.mark.parametrize("name", TERMS)
def test_a_term_gives_the_ground_state_of_qe_pw_and_conserves_energy(bench, name):
    if name == "d3":
        pytest.importorskip("dftd3")
    folder, changes = bench.empty("water"), {"system": SOFT} | TERMS[name]
    folder.command("pw", for_pw(folder.text(**changes, **GROUND)), "--json", "pw.json")
    theirs = json.loads((folder.path / "pw.json").read_text())["results"]
    [ours] = folder.frames(**changes, **GROUND)
    if "tot_charge = 1" not in changes.get("more_system", ""):  # the zero of a charged crystal is cp.x's
        assert ours.energy == pytest.approx(theirs["energy"], abs=1e-8)
        assert ours.stress == pytest.approx(np.array(theirs["stress"]), abs=1e-7)
    assert ours.forces - ours.forces.mean(axis=0) == pytest.approx(np.array(theirs["forces"]), abs=1e-5)

    frames = folder.frames(**changes, control="restart_mode = 'restart', nstep = 12, dt = 3, tstress = .false.")
    assert frames[0].fictitious_energy < 1e-7
    assert error_of_conservation(frames) < 2e-3


def test_exact_exchange_takes_away_the_hartree_energy_of_one_electron(bench):
    folder = bench.empty("water")
    text = folder.text(**GROUND, edits=HARD, more_system="nspin = 2, tot_charge = 7, input_dft = 'hf'", system=WATER)
    output = folder.command("cp", text)
    folder.command("pw", for_pw(text).replace("nspin = 2", "nspin = 2, tot_magnetization = 1"), "--json", "pw.json")
    fock = json.loads((folder.path / "pw.json").read_text())["results"]["energy_terms"]["fock"]
    assert float(re.search(r"fock energy =\s+(\S+)", output)[1]) == pytest.approx(fock, abs=1e-4)


@pytest.fixture(scope="module")
def in_field(bench):
    folder = bench.empty("water")

    def frames(field, **changes):
        switch = {"system": LOCAL, "more_control": "tefield = .true.", "more_electrons": f"efield = {field}, epol = 2"}
        return folder.frames(**GROUND | switch | changes)

    return frames


def test_the_energy_in_a_uniform_field_changes_by_the_dipole_of_the_wannier_centres(in_field):
    [plus], [minus] = in_field(1e-3), in_field(-1e-3)
    [still] = in_field(0, control=GROUND["control"] + ", calculation = 'cp-wf'")
    assert -(plus.energy - minus.energy) / 2e-3 == pytest.approx(still.dipole[1], abs=0.02)


def test_the_force_in_a_uniform_field_is_the_slope_of_the_energy(in_field):
    [middle], [more], [less] = (in_field(0.02, edits=[["3.4 3.3 3.5", f"3.4 {y} 3.5"]]) for y in (3.3, 3.302, 3.298))
    assert middle.forces[0, 1] == pytest.approx(-(more.energy - less.energy) / 0.004, abs=1e-5)


def test_dynamics_in_two_uniform_fields_conserve_energy(bench):
    fields = {"system": LOCAL, "more_control": "tefield = .true., tefield2 = .true., dt = 3"}
    fields["more_electrons"] = "efield = 0.02, epol = 1, efield2 = -0.02, epol2 = 2"
    assert "dipole along b2" in (folder := bench.empty("water")).run(**GROUND, **fields)
    assert error_of_conservation(folder.frames(**fields, control="nstep = 12")) < 2e-3


def test_unequal_occupations_and_gram_schmidt_reach_the_same_minimum(bench):
    folder = bench.empty("water")
    changes = {"system": f"{SOFT}, occupations = 'from_input', nbnd = 4", "cards": "OCCUPATIONS\n2 2 2 1.5"}
    changes["more_system"] = "tot_charge = 0.5, assume_isolated = 'mt'"
    with contextlib.chdir(folder.path):
        pw = pytest.importorskip("qe_pw")
        expected = pw.calculate(pw.parse_input(for_pw(folder.text(**changes, **GROUND)))).energy
    assert folder.frames(**changes, **GROUND)[0].energy == pytest.approx(expected, abs=1e-7)
    damped = {"control": "restart_mode = 'from_scratch', nstep = 400, etot_conv_thr = 1d-9, ekin_conv_thr = 1d-9"}
    damped["electrons"] = "electron_dynamics = 'damp', orthogonalization = 'Gram-Schmidt'"
    frames = folder.frames(**GROUND | damped, system=SOFT)
    assert len(frames) < 400
    assert frames[-1].energy == pytest.approx(folder.frames(**GROUND, system=SOFT)[0].energy, abs=1e-7)


def test_a_stretched_molecule_breaks_the_symmetry_of_its_spins():
    def energy(spin):
        text = f"""&control calculation = 'scf', restart_mode = 'from_scratch', nstep = 1 /
        &system ibrav = 1, celldm(1) = 10, nat = 2, ntyp = 1, ecutwfc = 8, {spin} /
        &electrons electron_dynamics = 'cg', conv_thr = 1d-8 /\nATOMIC_SPECIES\nH 1 gth-lda
        ATOMIC_POSITIONS bohr\nH 0 0 0\nH 3 3 3"""
        return next(qe_cp.simulate(qe_cp.parse_input(text))).energy

    assert energy("nspin = 2") < energy("nspin = 1") - 0.01
    assert energy("nspin = 2") == pytest.approx(energy("nspin = 2, tot_magnetization = 2"), abs=0.02)


def test_conjugate_gradients_converge_through_the_jumps_of_a_gga_in_a_vacuum(bench):
    text = """&control calculation = 'scf', restart_mode = 'from_scratch', nstep = 1, ndw = -1 /
    &system ibrav = 1, celldm(1) = 13, nat = 2, ntyp = 1, ecutwfc = 10, input_dft = 'blyp' /
    &electrons tcg = .true., conv_thr = 1d-11, maxiter = 40 /\nATOMIC_SPECIES\nH 1 gth-pbe
    ATOMIC_POSITIONS bohr\nH 0 0 0\nH 1 0.8 0.6"""
    assert "convergence achieved" in bench.empty("water").command("cp", text)
