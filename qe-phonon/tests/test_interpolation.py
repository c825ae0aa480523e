"""qe-q2r, qe-matdyn and qe-dynmat on files that QE 7.5 wrote. Run this file with python to have it write them anew."""

import itertools
import json
import re
import runpy
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import qe_phonon
from qe_core.crystal.structure import Crystal
from qe_core.support.units import KELVIN, WAVENUMBER
from qe_phonon.formats.matrices import star_text, star_xml
from qe_phonon.interpolation import from_mesh
from qe_phonon.sum_rules import correction

HERE = Path(__file__).parent
WRITTEN = HERE / "written_by_qe"
MESH = "mesh\n&inputph outdir = '.', tr2_ph = 1d-16, ldisp = .true., nq1 = 2, nq2 = 2, nq3 = 2, fildyn = '{}' /"
LAYER = "layer\n&inputph outdir = '.', ldisp = .true., nq1 = 2, nq2 = 2, nq3 = 1, fildyn = 'dyn' /"
POINTS = "/\n4\n0.1 0.2 0.3\n0 0 0\n0.5 0.1 0\n1 0.25 0.25"
POINT = "/\n1\n0.1 0.2 0.3"
PATH = "q_in_band_form = .true. /\n3\nL 3\ngG 3\nX 1"
DOS = "dos = .true., nk1 = 6, nk2 = 6, nk3 = 6, deltaE = 20"
# The program, its input, and the file to compare; without one, the table that it prints.
CASES = {
    "constants": ("q2r", "fildyn = 'dyn', flfrc = 'new', zasr = 'crystal' /", "new"),
    "no-rule": ("matdyn", f"flfrc = 'fc' {POINTS}", "matdyn.freq"),
    "simple": ("matdyn", f"flfrc = 'fc', asr = 'simple', amass(2) = 13 {POINTS}", "matdyn.freq"),
    "crystal": ("matdyn", f"flfrc = 'fc', asr = 'crystal', q_in_cryst_coord = .true. {POINTS}", "matdyn.freq"),
    "xml": ("matdyn", f"flfrc = 'fc.xml', asr = 'simple' {POINTS}", "matdyn.freq"),
    "path": ("matdyn", f"flfrc = 'fc', asr = 'simple', {PATH}", "matdyn.freq.gp"),
    "matrices": ("matdyn", f"flfrc = 'fc', fldyn = 'new' {POINTS}", "new"),
    "dos": ("matdyn", f"flfrc = 'fc', asr = 'simple', {DOS} /", "matdyn.dos"),
    "long-ranged": ("q2r", "fildyn = 'dyn', flfrc = 'new', write_lr = .true. /", "new"),
    "all-rules": ("matdyn", f"flfrc = 'lr.fc', read_lr = .true., asr = 'all' {POINTS}", "matdyn.freq"),
    "no-huang": ("matdyn", f"flfrc = 'lr.fc', read_lr = .true., asr = 'all', huang = .false. {POINTS}", "matdyn.freq"),
    "corrected": ("matdyn", f"flfrc = 'fc', asr = 'crystal', write_frc = .true. {POINTS}", "fc.matdyn"),
    "doubled": ("matdyn", f"flfrc = 'fc', asr = 'simple', l1 = 2 {POINT}", "matdyn.freq"),
    "cube": ("matdyn", f"flfrc = 'fc', asr = 'simple', at = 1, 0, 0, 0, 1, 0, 0, 0, 1 {POINT}", "matdyn.freq"),
    "infrared": ("dynmat", "fildyn = 'dyn1', asr = 'crystal' /", ""),
    "longitudinal": ("dynmat", "fildyn = 'dyn1.xml', asr = 'simple', q = 1, 1, 0 /", ""),
    "permittivity": ("dynmat", "fildyn = 'dyn1', asr = 'simple', lperm = .true. /", ""),
}
TOLERANCES = {"constants": 1e-7, "long-ranged": 1e-7, "corrected": 1e-7, "matrices": 1e-6, "dos": 1e-5}


def numbers(text):
    return [float(word) for word in re.findall(r"-?\d+\.\d+(?:E[-+]\d+)?", text)]


def outcome(folder, name):
    program, text, file = CASES[name]
    printed = folder.run(program, f"&input {text}")
    return numbers((folder / file).read_text() if file else re.search(r"(?s)# mode(.*?)DYNMAT", printed)[1])


@pytest.fixture
def folder(bench):
    shutil.copytree(WRITTEN, (new := bench.empty()).path, dirs_exist_ok=True)
    return new


@pytest.fixture
def constants():
    return qe_phonon.read_force_constants(WRITTEN / "fc").with_sum_rule()


@pytest.mark.parametrize("name", CASES)
def test_same_as_qe(folder, name):
    expected = json.loads((WRITTEN / "results.json").read_text())[name]
    assert outcome(folder, name) == pytest.approx(expected, abs=TOLERANCES.get(name, 0.011))


def test_the_length_of_a_path_leaves_out_its_jumps(folder):
    """The lengths are those that matdyn.x 7.5 writes after each wavevector."""
    path = "4\n0 0 0 2\n0.5 0 0 0\n0.5 0.5 0 2\n0 0.1 0 1"
    folder.run("matdyn", f"&input flfrc = 'fc', q_in_band_form = .true., q_in_cryst_coord = .true. /\n{path}")
    lengths = [numbers(line)[3] for line in (folder / "matdyn.freq").read_text().splitlines()[1::2]]
    assert lengths == [0, 0.433013, 0.866025, 0.866025, 1.321547, 1.777069]


@pytest.mark.parametrize("ending", ["", ".xml"])
def test_files_go_from_each_program_to_the_next(folder, ending):
    """Where QE is installed, its q2r.x and matdyn.x must also read our files."""
    shutil.copy(folder / "dyn0", folder / f"ours0{ending}")
    for number in (1, 2, 3):
        star = qe_phonon.read_dynamical_matrices(folder / f"dyn{number}")
        (folder / f"ours{number}{ending}").write_text(star_xml(star) if ending else star_text(star, ""))
    expected = json.loads((WRITTEN / "results.json").read_text())["simple"]
    programs = [folder, type(folder)(folder.path, real=True)] if shutil.which("q2r.x") else [folder]
    for first, second in itertools.product(programs, repeat=2):
        first.run("q2r", f"&input fildyn = 'ours{ending}', flfrc = 'new' /")
        second.run("matdyn", f"&input flfrc = 'new{ending}', asr = 'simple', amass(2) = 13 {POINTS}")
        assert numbers((folder / "matdyn.freq").read_text()) == pytest.approx(expected, abs=0.002)


def test_matdyn_does_the_work_of_q2r_when_given_the_matrices(folder):
    folder.run("q2r", "&input fildyn = 'dyn', flfrc = 'first', zasr = 'simple' /")
    in_two_steps = folder.results("matdyn", f"&input flfrc = 'first', asr = 'simple' {POINTS}")
    in_one = folder.results("matdyn", f"&input fildyn = 'dyn', flfrc = 'second', asr = 'simple' {POINTS}")
    assert np.array(in_one["frequencies"]) == pytest.approx(np.array(in_two_steps["frequencies"]), abs=1e-9)


def test_a_label_with_markup_in_it_survives_the_xml_form(folder):
    (folder / "marked").write_text((folder / "dyn1").read_text().replace("'Si ", "'S<&"))
    written = star_xml(qe_phonon.read_dynamical_matrices(folder / "marked"))
    assert ElementTree.fromstring(written).findtext(".//TYPE_NAME.1") == "S<&"
    (folder / "marked.xml").write_text(written)
    assert star_xml(qe_phonon.read_dynamical_matrices(folder / "marked.xml")) == written


def test_from_the_ground_state_to_a_frequency_of_ph(bench):
    folder = bench.ground("silicon")
    folder.run("ph", MESH.format("dyn.xml"))
    folder.run("q2r", "&input fildyn = 'dyn.xml', flfrc = 'fc' /")
    [found] = folder.results("matdyn", "&input flfrc = 'fc' /\n1\n0 1 0")["frequencies"]
    expected = json.loads((HERE / "references.json").read_text())["silicon-X"]["frequencies"]
    assert np.divide(found, WAVENUMBER) == pytest.approx(expected, abs=0.1)


def test_the_constants_of_a_layer_are_kept_as_by_qe(bench):
    folder = bench.ground("layer")
    folder.run("ph", LAYER)
    folder.run("q2r", "&input fildyn = 'dyn', flfrc = 'fc', loto_2d = .true. /")
    [matrix] = qe_phonon.read_dynamical_matrices(folder / "dyn1")
    for file in (folder / "fc", WRITTEN / "layer.fc", WRITTEN / "layer-6.7.fc"):
        constants = qe_phonon.read_force_constants(file, loto_2d=True)
        assert constants.at([0, 0, 0]).values == pytest.approx(matrix.values, abs=1e-5)


def test_interpolation_goes_through_the_matrices():
    constants = qe_phonon.read_force_constants(WRITTEN / "fc")
    for number in (1, 2, 3):
        for matrix in qe_phonon.read_dynamical_matrices(WRITTEN / f"dyn{number}"):
            assert constants.at(matrix.wavevector).values == pytest.approx(matrix.values, abs=1e-7)


def test_lyddane_sachs_teller(folder):
    text = "&input fildyn = 'dyn1', asr = 'crystal', {} /"
    transverse = folder.results("dynmat", text.format("lperm = .true."))
    longitudinal = folder.results("dynmat", text.format("q(3) = 1"))["frequencies"][-1]
    electronic = qe_phonon.read_dynamical_matrices(folder / "dyn1")[0].dielectric[2, 2]
    ratio = (longitudinal / transverse["frequencies"][-1]) ** 2
    assert transverse["permittivity"][2][2] / electronic == pytest.approx(ratio)


def test_eigenvectors_solve_the_matrix(folder, constants):
    folder.run("matdyn", "&input flfrc = 'fc', asr = 'crystal', fleig = 'e', q_in_cryst_coord = .true. /\n1\n.1 .2 .4")
    rows = [numbers(line) for line in (folder / "e").read_text().splitlines() if line.startswith(" (")]
    vectors, roots = np.reshape(rows, (6, 12)).view(complex), np.repeat([28.086, 12.011], 3) ** 0.5 * 1822.888486**0.5
    matrix = constants.at([0.1, 0.2, 0.4])
    projected = vectors.conj() @ (matrix.values / np.outer(roots, roots)) @ vectors.T
    assert projected == pytest.approx(np.diag(matrix.modes()[0] ** 2), abs=1e-10)


@pytest.mark.parametrize("width", [0, 20])
def test_density_of_states_counts_the_modes_of_each_atom(folder, width):
    text = f"&input flfrc = 'fc', asr = 'simple', dos = .true., nk1 = 8, nk2 = 8, nk3 = 8, degauss = {width} /"
    density = folder.results("matdyn", text)["dos"]
    assert np.trapezoid(density["per_atom"], density["energies"], axis=0) == pytest.approx([3, 3], abs=0.03)


def test_thermodynamics(constants):
    heat = qe_phonon.thermodynamics(constants, [0, 299, 300, 301, 1e5], (6, 6, 6))
    mesh = np.indices((6, 6, 6)).reshape(3, -1).T / 6
    quanta = constants.frequencies(mesh).ravel()[3:]
    warmth = 300 * KELVIN
    assert heat.free_energy[0] == pytest.approx(quanta.sum() / 2 / 216)
    assert heat.free_energy[2] == pytest.approx(warmth * np.log(2 * np.sinh(quanta / 2 / warmth)).sum() / 216)
    assert heat.entropy[2] == pytest.approx((heat.free_energy[1] - heat.free_energy[3]) / 2, rel=1e-4)
    assert heat.heat_capacity[2] == pytest.approx((heat.energy[3] - heat.energy[1]) / 2, rel=1e-4)
    assert heat.heat_capacity[4] / KELVIN == pytest.approx(6 - 3 / 216, rel=1e-4)


def test_imaginary_modes_are_left_out_and_counted(constants):
    heat = qe_phonon.thermodynamics(replace(constants, values=-constants.values, _polar=None), [300], (3, 3, 3))
    assert heat.unstable > 0.9
    assert np.isfinite(heat.free_energy).all()


def test_the_constants_of_an_atom_with_itself_are_symmetric():
    """As those of q2r.x are, even if the Born charges have no symmetry."""
    matrices = [own for n in (1, 2, 3) for own in qe_phonon.read_dynamical_matrices(WRITTEN / f"dyn{n}")]
    polar = replace(matrices[0]._polar, charges=np.random.default_rng(0).uniform(-2, 2, (2, 3, 3)))
    own = from_mesh([replace(matrices[0], _polar=polar), *matrices[1:]], (2, 2, 2))[0].values[0, 0, 0, :3, :3]
    assert own == pytest.approx(own.T, abs=1e-9)


def test_a_molecule_turns_freely():
    """With the two atoms of the cell as a linear molecule."""
    matrix = qe_phonon.read_dynamical_matrices(WRITTEN / "dyn1")[0].with_sum_rule("zero-dim")
    assert np.count_nonzero(np.abs(matrix.modes()[0]) < 0.01 * WAVENUMBER) == 5


@pytest.mark.parametrize(("offset", "free"), [(0, 5), (0.002, 5), (0.5, 6)])
def test_a_molecule_that_is_linear_but_for_noise_keeps_both_bends(offset, free):
    positions = np.array([[0, offset, 0], [2.2, 0, 0], [-2.2, 0, 0]])
    molecule = Crystal(20 * np.eye(3), positions / 20, np.array([0, 1, 1]), ("C", "O"), 20.0)
    assert np.linalg.matrix_rank(np.eye(9) + correction(molecule, np.eye(9), "zero-dim"), 1e-9) == 9 - free


@pytest.mark.parametrize(
    ("program", "text"),
    [("matdyn", f"flfrc = 'fc', {PATH}"), ("matdyn", f"flfrc = 'fc', {DOS} /"), ("dynmat", "fildyn = 'dyn1' /")],
)
def test_figures(folder, program, text):
    pytest.importorskip("matplotlib")
    folder.run(program, f"&input {text}", "--plot", "figure.svg")
    assert "Frequency" in (folder / "figure.svg").read_text()


@pytest.mark.parametrize(
    ("program", "text", "message"),
    [
        ("q2r", "fildyn = 'dyn' /", "flfrc is not set"),
        ("q2r", "fildyn = 'dym', flfrc = 'new' /", "cannot be read"),
        ("q2r", "fildyn = 'd', flfrc = 'new' /\n2 2 2\n2\ndyn1\ndyn2", "points of the mesh have no dynamical matrix"),
        ("q2r", "fildyn = 'dyn', flfrc = 'new', loto_2d = .true. /", "loto_2d needs a layer"),
        ("q2r", "fildyn = 'dyn', flfrc = 'new', la2F = .true. /", "la2F"),
        ("matdyn", f"flfrc = 'dyn1' {POINTS}", "holds no whole set of force constants"),
        ("matdyn", "flfrc = 'fc' /", "ends before the number of q-points"),
        ("matdyn", "flfrc = 'fc', dos = .true. /", "dos needs a mesh"),
        ("matdyn", f"flfrc = 'fc', {DOS}, deltaT = 1d-300 /", "no temperatures, or too many"),
        ("matdyn", f"flfrc = 'fc', flvec = 'nowhere/modes' {POINTS}", "nowhere/modes cannot be written"),
        ("dynmat", "fildyn = 'fc' /", "holds no whole dynamical matrix"),
        ("dynmat", "fildyn = 'dyn2', lperm = .true. /", "needs Born charges"),
    ],
)
def test_mistakes_are_named(folder, program, text, message):
    report = folder.check(program, f"&input {text}")
    assert message in (report["error"] or "") or "dym0 is not there yet" in report["warnings"][0]
    assert message in folder.run(program, f"&input {text}", status=1)


@pytest.mark.parametrize("name", ["dyn1", "dyn1.xml", "fc", "fc.xml"])
def test_a_truncated_file_is_refused(tmp_path, name):
    text = (WRITTEN / name).read_text()
    read = qe_phonon.read_force_constants if "fc" in name else qe_phonon.read_dynamical_matrices
    for share in (0.01, 0.1, 0.2, 0.3, 0.4):
        (tmp_path / name).write_text(text[: int(share * len(text))])
        with pytest.raises(qe_phonon.InputError, match="holds no whole"):
            read(tmp_path / name)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as root:
        qe = runpy.run_path(str(HERE / "conftest.py"))["Bench"](root, real=True)
        real = qe.ground("layer")
        real.run("ph", LAYER.replace("ldisp", "tr2_ph = 1d-16, ldisp"))
        real.run("q2r", "&input fildyn = 'dyn', flfrc = 'fc', loto_2d = .true. /")
        shutil.copy(real / "fc", WRITTEN / "layer.fc")
        real = qe.ground("carbide")
        real.run("ph", MESH.format("dyn"))
        real.run("ph", MESH.format("dyn.xml"))
        shutil.copy(real / "dyn0", real / "dyn0.xml")  # ph.x writes the one name, and q2r.x reads the other
        for fildyn in ("dyn", "dyn.xml"):
            real.run("q2r", f"&input fildyn = '{fildyn}', flfrc = 'fc' /")
        real.run("q2r", "&input fildyn = 'dyn', flfrc = 'lr.fc', write_lr = .true. /")
        for kept in ("dyn0", "dyn1", "dyn2", "dyn3", "dyn1.xml", "fc", "fc.xml", "lr.fc"):
            shutil.copy(real / kept, WRITTEN)
        lines = (f"{json.dumps(case)}: {json.dumps(outcome(real, case))}" for case in CASES)
        (WRITTEN / "results.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
