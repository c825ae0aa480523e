"""qe-ph as users run it."""

import io
import json
import re
import shlex
import shutil
import signal
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import qe_phonon
from qe_core.support.units import AMU
from qe_phonon.progress import Progress

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
MESH = "ldisp = .true., nq1 = 2, nq2 = 2, nq3 = 2 /"
CENTRE = "/\n0 0 0"
METHANE = {
    "system": "ibrav = 2, celldm(1) = 9, nat = 5, ntyp = 2, ecutwfc = 16, ecutrho = 80, input_dft = 'pz'",
    "species": "H 1.008 H.pbe-us.UPF\nC 12.011 C.pbe-us.UPF",
    "positions": "bohr\nH 1.2 1.2 1.2\nH 1.2 -1.2 -1.2\nH -1.2 1.2 -1.2\nH -1.2 -1.2 1.2\nC 0 0 0",
    "kpoints": "automatic\n1 1 1 0 0 0",
}
SMALL = {"kpoints": "automatic\n2 2 2 0 0 0"}


def ph(rest):
    return f"title\n&inputph outdir = '.', tr2_ph = 1d-14, fildyn = 'dyn', {rest}"


def matrices(folder):
    files = sorted(set(folder.path.glob("dyn*")) - {folder / "dyn0"})
    return np.array([matrix.values for file in files for matrix in qe_phonon.read_dynamical_matrices(file)])


@pytest.fixture(scope="module")
def whole(bench):
    folder = bench.ground("silicon", **SMALL)
    folder.run("ph", ph(MESH))
    return pytest.approx(matrices(folder), abs=1e-7)


@pytest.fixture
def silicon(bench):
    return bench.ground("silicon", **SMALL)


def test_parts_of_a_run_add_up(silicon, whole):
    silicon.run("ph", ph(f"start_q = 1, last_q = 1, {MESH}"))
    assert "are not done" in silicon.run("ph", ph(f"start_q = 2, last_irr = 1, {MESH}"))
    silicon.run("ph", ph(f"start_q = 2, start_irr = 2, {MESH}"))
    assert not (silicon / "dyn2").exists()
    assert "iter #" not in silicon.run("ph", ph(f"recover = .true., {MESH}"))
    assert matrices(silicon) == whole


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_recover_after_a_signal(silicon, whole, how):
    with silicon.start(ph(MESH)) as process:
        next(line for line in process.stdout if "Diagonalizing" in line)
        process.send_signal(how)
        process.communicate()
    recovered = re.search(r"Recovered (\d+)", silicon.run("ph", ph(f"recover = .true., {MESH}")))
    assert int(recovered[1]) >= 3  # the field and both representations at q = 0
    assert matrices(silicon) == whole


def test_unfinished_iterations_are_not_lost(silicon, whole):
    def first_error(printed):
        return float(re.search(r"ddv_scf\|\^2 =\s*(\S+)", printed)[1])

    stopped = silicon.run("ph", ph(f"niter_ph = 4, {MESH}"), status=1)
    assert "No convergence has been achieved" in stopped
    assert first_error(silicon.run("ph", ph(f"recover = .true., {MESH}"))) < 0.01 * first_error(stopped)
    assert matrices(silicon) == whole


def test_stopping_on_request(silicon):
    assert "Maximum CPU time exceeded" in silicon.run("ph", ph(f"max_seconds = 1d-9, {MESH}"), status=255)
    (silicon / "pwscf.EXIT").touch()
    assert "stopped by user request" in silicon.run("ph", ph(MESH), status=255)
    assert not (silicon / "pwscf.EXIT").exists()


def test_records_of_another_system_are_refused(bench, silicon):
    silicon.run("ph", ph(CENTRE))
    other = bench.ground("silicon")
    shutil.copytree(silicon / "_ph0", other / "_ph0")
    assert "differs in the k-points" in other.run("ph", ph(f"recover = .true. {CENTRE}"), status=1)
    smoothed = bench.with_copy(bench.pw_input("silicon", **SMALL).replace("conv_thr", "tbeta_smoothing = T, conv_thr"))
    shutil.copytree(silicon / "_ph0", smoothed / "_ph0")
    assert "differs in the corrections" in smoothed.run("ph", ph(f"recover = .true. {CENTRE}"), status=1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("QE_PH_RECORD", "PM_HEADER", "cannot go on from a run of ph.x"), ("</Root>", "", "truncated")],
)
def test_foreign_and_damaged_records_are_refused(bench, old, new, message):
    folder = bench.ground("silicon")
    records = shutil.copytree(HERE / "records_format_1", folder / "_ph0" / "pwscf.phsave")
    (records / "tensors.xml").write_text((records / "tensors.xml").read_text().replace(old, new))
    assert message in folder.run("ph", ph(f"recover = .true., epsil = .true. {CENTRE}"), status=1)


def test_records_of_format_1_are_read(bench):
    folder = bench.ground("silicon")
    shutil.copytree(HERE / "records_format_1", folder / "_ph0" / "pwscf.phsave")
    printed = folder.run("ph", ph(f"recover = .true., epsil = .true. {CENTRE}"))
    assert "Recovered 2 of the 3" in printed
    assert float(re.search(r"ddv_scf\|\^2 =\s*(\S+)", printed)[1]) < 1e-9  # from the unfinished one
    expected = json.loads((HERE / "references.json").read_text())["silicon-centre"]
    [found] = qe_phonon.read_dynamical_matrices(folder / "dyn")
    assert found.values.ravel().view(float) == pytest.approx(expected["force_constants"], abs=1e-6)
    assert found.dielectric.ravel() == pytest.approx(expected["dielectric"], abs=1e-4)


def test_threads_change_nothing(silicon, whole, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    with silicon.start(ph(MESH)) as process:
        assert "JOB DONE" in process.communicate()[0]
    assert matrices(silicon) == whole


def test_images_need_no_collecting_run(silicon, whole):
    with silicon.start(ph(MESH), "-ni", "2", processes=2) as process:
        assert process.communicate()[0].count("JOB DONE") == 1
    assert matrices(silicon) == whole


@pytest.mark.parametrize(
    ("system", "rest", "pools"),
    [("water", f"epsil = .true. {CENTRE}", 1), ("hydride", CENTRE, 2), ("layer", "/\n0 0.3 0", 1)],
)
def test_two_processes_get_what_one_does(bench, system, rest, pools):
    alone, together, text = bench.ground(system), bench.ground(system), ph(f"fildvscf = 'dv', {rest}")
    alone.run("ph", text)
    with together.start(text, "-nk", str(pools), processes=2) as process:
        assert "JOB DONE" in process.communicate()[0]
    assert matrices(together) == pytest.approx(matrices(alone), abs=1e-7)
    first, second = (np.fromfile(folder / "_ph0" / "pwscf.dv1") for folder in (alone, together))
    assert np.linalg.norm(first - second) < 2e-3 * np.linalg.norm(first)


def potentials(folder):
    """Of the displacement of each atom along each axis, at some points of the grid."""
    text = (folder / "_ph0" / "pwscf.phsave" / "patterns.1.xml").read_text()
    patterns = np.array([own.split() for own in re.findall(r"<DISPLACEMENT_PATTERN>([^<]*)", text)], float).view(
        complex
    )
    return patterns.conj().T @ np.fromfile(folder / "_ph0" / "pwscf.dv1", complex).reshape(6, -1)[:, 5::1001]


def test_induced_potentials_are_those_of_ph(bench):
    folder = bench.ground("silicon")
    folder.run("ph", ph("fildvscf = 'dv' /\n0.25 0.25 0.25"))
    expected = np.loadtxt(HERE / "written_by_qe" / "potentials.txt").view(complex)  # `potentials` after ph.x
    assert potentials(folder) == pytest.approx(expected, abs=5e-3)  # ph.x keeps the waves beyond ecutrho too


def test_chosen_atoms_have_their_part_of_the_matrix(bench):
    folder = bench.ground("water")
    assert "remove_interaction_blocks" in folder.run("ph", ph(f"nat_todo = 1 {CENTRE}\n3"))
    expected = np.array(json.loads((HERE / "references.json").read_text())["water-centre"]["force_constants"])
    expected = expected.view(complex).reshape(9, 9)
    expected[:3, :3] = 0  # the other hydrogen is equivalent to the one that was named
    assert matrices(folder)[0] == pytest.approx(expected, abs=2e-5)
    held = folder.results("dynmat", "&input fildyn = 'dyn', remove_interaction_blocks = .true. /")["frequencies"]
    squares = np.append(np.linalg.eigvalsh(expected[3:, 3:]) / (1.008 * AMU), [0, 0, 0])
    assert np.abs(held) * held == pytest.approx(np.sort(squares), abs=2e-8)


@pytest.mark.parametrize(
    ("system", "expected"),
    [("silicon", {"T_1u I", "T_2g R"}), ("carbide", {"T_2 I+R"}), ("wurtzite", {"A_1 I+R", "E_1 I+R", "E_2 R", "B_1"})],
)
def test_modes_are_labelled_as_in_the_textbooks(bench, system, expected):
    printed = bench.ground(system).run("ph", ph(CENTRE))
    assert {" ".join(own.split()) for own in re.findall(r"--> (.*)", printed)} == expected


def test_the_sum_rule_of_a_molecule_is_that_of_ph(bench):
    folder = bench.ground("silicon", **METHANE)
    printed = folder.run("ph", ph(f"asr = .true., epsil = .true., zue = .true. {CENTRE}"))
    expected = np.repeat([1469.23, 1708.80, 2708.90, 3421.06], [2, 3, 3, 1])  # from ph.x 6.7
    assert np.array(re.findall(r"(\S+) \[cm-1\]\n", printed)[6:], float) == pytest.approx(expected, abs=0.3)
    # ph.x imposes it on dP/du, and leaves dF/dE as it is.
    by_field, by_displacement = (np.array(re.findall(rf"{x}x  \( *(\S+)", printed), float) for x in "EP")
    assert by_displacement == pytest.approx([*by_field[:4], -by_field[:4].sum()], abs=1e-4)
    assert by_field.sum() < -5
    assert "ph.x lacks a term at k = 0" in printed
    assert qe_phonon.read_dynamical_matrices(folder / "dyn")[0].born_charges[:, 0, 0] == pytest.approx(
        by_field, abs=1e-5
    )
    assert "asr has no effect" in bench.ground("silicon").run("ph", ph(f"asr = .true. {CENTRE}"))


def test_imaginary_modes_come_with_their_possible_causes(bench):
    printed = bench.ground("hydride").run("ph", ph(CENTRE))
    assert re.search(r"(?s)imaginary modes.*residual force.*conv_thr.*tr2_ph.*ecutrho", printed)


def test_a_list_of_points_and_the_results_as_json(silicon):
    results = silicon.results("ph", ph("qplot = .true., q_in_band_form = .true. /\n2\n0 0 0 2\n1 0 0 1"))
    table = np.array((silicon / "dyn.freq").read_text().split()[6:], float).reshape(3, 9)
    assert table[:, 0] == pytest.approx([0, 0.5, 1])
    assert table[:, 3:] == pytest.approx(219474.63 * np.array(results["frequencies"]), abs=1e-3)
    assert results["complete"]
    assert np.shape(results["born_charges"]) == (2, 3, 3)


def test_ase_reads_the_report(bench):
    espresso = pytest.importorskip("ase.io.espresso")
    folder = bench.ground("carbide")
    [found] = espresso.read_espresso_ph(io.StringIO(folder.run("ph", ph(f"epsil = .true. {CENTRE}")))).values()
    expected = json.loads((HERE / "references.json").read_text())["carbide-centre"]
    assert found["freqs"][-1] * 33.35641 == pytest.approx(expected["frequencies"][-1], abs=0.1)
    charges = np.reshape(expected["born_charges"], (2, 9))  # ASE takes the last table, which has the sum rule
    assert np.ravel(found["borneffcharge"]) == pytest.approx((charges - charges.mean(axis=0)).ravel(), abs=1e-3)
    assert np.ravel(found["dieltensor"]) == pytest.approx(expected["dielectric"], abs=1e-3)
    assert found["atoms"].get_volume() == pytest.approx((8.3 * 0.52917721) ** 3 / 4)
    tensors = ElementTree.parse(folder / "_ph0" / "pwscf.phsave" / "tensors.xml")
    charges = np.array(tensors.findtext("EF_TENSORS/EFFECTIVE_CHARGES_EU").split(), float)
    assert charges == pytest.approx(expected["born_charges"], abs=1e-3)


def test_time_left_follows_the_error():
    now = [0.0]
    progress = Progress(4, lambda: now[0])
    progress.begin(2)
    progress.advance(1e-6, 1e-12, finished=False)
    now[0] = 60
    progress.advance(1e-9, 1e-12, finished=False)
    assert str(progress) == " 25% done, about 0:03:00 left"


@pytest.mark.parametrize(
    ("system", "rest", "message"),
    [
        ("silicon", f"prefix = 'pwscv' {CENTRE}", "did you mean pwscf.save"),
        ("silicon", "/", "ends before the q-point"),
        ("silicon", "ldisp = .true. /", "ldisp needs a mesh"),
        ("silicon", "epsil = .true. /\n0 0 1", "epsil needs q = 0"),
        ("silicon", f"start_q = 9, {MESH}", "the last q-point is number 3"),
        ("silicon", f"fildyn = 'nowhere/dyn' {CENTRE}", "nowhere/dyn cannot be written"),
        ("aluminium", f"lraman = .true. {CENTRE}", "needs an insulator"),
        ("silicon", f"electron_phonon = 'simple' {CENTRE}", "electron_phonon"),
        ("silicon", f"dvscf_star%open = .true. {CENTRE}", "dvscf_star is not supported"),
        ("silicon", f"nat_todo = 1 {CENTRE}\n3", "the atoms have the numbers 1 to 2"),
        ("silicon", f"ldiag = .true. {CENTRE}", "ldiag is supported with nat_todo alone"),
        ("silicon", f"modenum = 7 {CENTRE}", "the atoms have 6 coordinates"),
        ("silicon", f"modenum = 1, {MESH}", "modenum cannot be combined with ldisp"),
        ("silicon", f"nk1 = 4, nk2 = 4 {CENTRE}", "nk1 needs a mesh, but it is 4 x 4 x 0"),
        ("silicon", "ldisp = .true., nq1 = 99, nq2 = 99, nq3 = 99 /", "is too large"),
        ("aluminium", f"epsil = .true. {CENTRE}", "epsil needs an insulator"),
        ("layer", "/\n0 0 0.1", "needs q-points in the plane"),
    ],
)
def test_mistakes_are_named(bench, system, rest, message):
    folder = bench.ground(system)
    report = folder.check("ph", ph(rest))
    assert message in (report["error"] or report["warnings"][0])
    assert message in folder.run("ph", ph(rest), status=1)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("input_dft = 'pbe0'", "exact exchange"),
        ("input_dft = 'tpss'", "the functional"),
        ("occupations = 'tetrahedra'", "occupations = 'tetrahedra'"),
    ],
)
def test_ground_states_beyond_reach_are_refused(bench, more, message):
    system = "ibrav = 2, celldm(1) = 7.6, nat = 1, ntyp = 1, ecutwfc = 8"
    changes = {"system": system, "species": "Mg 24.3 gth-pbe", "positions": "crystal\nMg 0 0 0"}
    smearing = "" if "tetrahedra" in more else ", occupations = 'smearing', degauss = 0.1"
    folder = bench.ground("silicon", more=more + smearing, **changes | SMALL)
    for printed in folder.run("ph", ph(CENTRE), status=1), folder.check("ph", ph(CENTRE))["error"]:
        assert message in printed.partition("linear response is not supported with")[2]


def test_a_term_that_the_save_directory_hides_is_noticed(bench):
    folder = bench.ground("dispersive", more="london_rvdw(1) = 1.5")
    folder.run("ph", ph(CENTRE))
    (folder / "pwscf.save" / "model.json").unlink()
    assert "the saved energy differs" in folder.run("ph", ph(CENTRE), status=1)


def test_the_tutorial(bench):
    pytest.importorskip("matplotlib")
    folder, manual, printed = bench.empty(), (ROOT / "docs" / "phonons.md").read_text(encoding="utf-8"), {}
    for line in re.search(r"(?s)```sh\n(.*?)```", manual)[1].splitlines():
        program, _, file, *flags = shlex.split(line, comments=True)
        printed[program] = folder.run(program.removeprefix("qe-"), (ROOT / file).read_text(), *flags)
    # From pw.x, ph.x and dynmat.x 6.7, given the copies of the pseudopotentials in the save directory.
    modes = np.array(re.findall(r"(?m)^ +\d +(\S+) +\S+ +\S+$", printed["qe-dynmat"]), float)
    assert modes == pytest.approx([0, 0, 0, 805.95, 805.95, 951.22], abs=0.3)
    assert (folder / "dispersion.png").exists()
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder.path)
        exec(re.search(r"(?s)```python\n(.*?)```", manual)[1], names := {})
    assert names["longitudinal"][-1] * 219474.63 == pytest.approx(modes[-1], abs=0.1)
