"""Refusals, figures and MPI."""

import contextlib
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import qe_pp
from qe_core.input.table import spell
from qe_pp import follow_up
from qe_pp.paths import dispersive_path, point_names
from qe_pp.saved import Saved

DOCS = Path(__file__).parents[2] / "docs"
HUGE = "nx = 99999, ny = 99999, nz = 99999"
LINE = "&plot iflag = 1, e1 = 1, 1, 1, nx = 20, fileout = 'o' /"


@pytest.mark.parametrize(
    ("system", "program", "text", "message"),
    [
        ("si", "dos", "&dos prefix = 'pwscv' /", "did you mean pwscf.save"),
        ("si", "dos", "&dos deltaEE = 1 /", "did you mean DeltaE"),
        ("si", "dos", "&dos Emin = 3, Emax = 1 /", "put Emin below Emax"),
        ("si", "dos", "&dos degauss = 0.1, ngauss = -2 /", "no smearing function"),
        ("si", "dos", "&dos fildos = 'nowhere/dos' /", "nowhere/dos cannot be written"),
        ("si-path", "dos", "&dos bz_sum = 'tetrahedra' /", "K_POINTS automatic"),
        ("si", "bands", "&bands lsigma(1) = .true. /", "needs spinors"),
        ("si", "bands", "&bands spin_component = 2 /", "one spin channel"),
        ("si", "bands", "&bands plot_2d = .true. /", "do not fill a plane"),
        ("si", "projwfc", "&projwfc pawproj = .true. /", "pawproj needs PAW datasets"),
        ("si", "projwfc", "&projwfc lforcet = .true., ef_0 = 1 /", "lforcet needs spinors"),
        ("bi", "projwfc", "&projwfc lforcet = .true. /", "needs the reference energy"),
        ("bi", "projwfc", "&projwfc diag_basis = .true. /", "not supported with spinors"),
        ("water", "projwfc", "&projwfc diag_basis = .true., pawproj = .true. /", "exclude each other"),
        ("si-path", "open_grid", "&inputpp /", "K_POINTS automatic"),
        ("si", "pp", "&inputpp plot_num = 4 /", "only in a run with smearing"),
        ("si", "pp", "&inputpp plot_num = 25 /", "needs a run with DFT+U"),
        ("si", "pp", "&inputpp plot_num = 0, nc = 2, 2, 2 /", "for plot_num = 25 only"),
        ("si", "pp", "&inputpp plot_num = 14 /", "plot_num = 14 is not supported"),
        ("si", "pp", "&inputpp plot_num = 18 /", "needs non-collinear magnetism"),
        ("si-path", "pp", "&inputpp plot_num = 8 /", "a 'bands' run lacks"),
        ("si", "bands", "&bands firstk = 99 /", "holds none of the 8 k-points"),
        ("si", "pp", "&inputpp plot_num = 17 /", "need PAW"),
        ("si", "pp", "&inputpp plot_num = 12 /", "tefield"),
        ("si", "pp", "&inputpp plot_num = 0, spin_component = 1 /", "need nspin = 2"),
        ("si", "pp", "&inputpp plot_num = 7, kpoint = 1, kband = 9 /", "from 1 to 8"),
        ("si", "pp", "&inputpp plot_num = 0 /\n&plot iflag = 2, output_format = 6 /", "does not fit iflag"),
        ("si", "pp", "&inputpp plot_num = 0 /\n&plot iflag = 1, nx = 9 /", "needs e1"),
        ("si", "pp", "&plot filepp = 'input', iflag = 3, output_format = 6 /", "not a complete file"),
        ("si", "pp", "&inputpp plot_num = 3, emin = 0, emax = 9999, degauss_ldos = 1 /", "99991 files"),
        ("si", "pp", f"&inputpp plot_num = 0 /\n&plot iflag = 3, output_format = 3, {HUGE} /", "GB of memory"),
        ("si", "average", "1\nf\n1.0\n100\n4\n2.0", "give 1 to 3"),
        ("si", "average", "1\nf\n1.0\n100\n3", "ends before the width"),
        ("si", "ev", "au\nhcp", "not a known answer"),
        ("fe", "epsilon", "&inputpp velocity = 'momentum' /", "ultrasoft or PAW"),
        ("si", "pw2wannier90", "&inputpp /", "wannier.nnkp"),
    ],
)
def test_mistakes_are_named(bench, system, program, text, message):
    report = bench.check(folder := bench.copy(system), program, text)
    assert message in (report["error"] or report["warnings"][0])
    assert message in bench.run(folder, program, text, status=1)


HYBRID = '<hybrid><qpoint_grid nqx1="1" nqx2="1" nqx3="1"/><exx_fraction>0.25</exx_fraction></hybrid>'
ESM = "<boundary_conditions><assume_isolated>esm</assume_isolated></boundary_conditions>"


@pytest.mark.parametrize(
    ("old", "new", "refused", "message"),
    [
        ("</input>", f"{ESM}</input>", (1, 2, 11), "assume_isolated = 'esm'"),
        ("<job>", "<job>plugin:solvent", (1, 2, 11), "the plugin 'solvent'"),
        (">PZ</functional>", f">HSE</functional>{HYBRID}", (1,), "hybrid functional HSE"),
        ("</functional>", "</functional><vdW><vdw_corr>ts-vdw</vdw_corr></vdW>", (1,), "ts-vdw"),
    ],
)
def test_only_the_potentials_that_lack_a_term_are_refused(bench, old, new, refused, message):
    save = bench.copy("si") / "pwscf.save"
    xml = save / "data-file-schema.xml"
    xml.write_text(xml.read_text().replace(old, new))
    (save / "model.json").unlink()  # as pw.x writes none
    for plot_num in (0, 1, 2, 11):
        if plot_num in refused:
            with pytest.raises(qe_pp.InputError, match=message):
                qe_pp.field(save, plot_num)
        else:
            assert np.array_equal(qe_pp.field(save, plot_num).values, qe_pp.field(bench.save("si"), plot_num).values)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('<fft_grid nr1="', '<fft_grid nr1="9999', "grids do not fit"),
        ('<fft_grid nr1="', '<fft_grid nr1="9" x="', "grid is too small"),
        ('name="Si"', 'name="../Si"', "a slash"),
        ("<output>", "<output>" + "<a>" * 200, "nested more than 100"),
    ],
)
def test_a_description_that_cannot_be_is_named(bench, old, new, message):
    xml = bench.copy("si") / "pwscf.save" / "data-file-schema.xml"
    xml.write_text(xml.read_text().replace(old, new))
    with pytest.raises(qe_pp.InputError, match=message):
        qe_pp.field(xml.parent, 0)


def test_the_folder_that_a_saved_file_names_is_not_opened(bench, monkeypatch):
    saved = Saved(bench.copy("si") / "pwscf.save")
    saved.directory.pseudopotential_file(0).unlink()
    monkeypatch.delenv("ESPRESSO_PSEUDO", raising=False)
    with pytest.raises(qe_pp.InputError, match=r"the copy of .* is missing"):
        qe_pp.field(saved.directory.path, 2)
    monkeypatch.setenv("ESPRESSO_PSEUDO", saved.run.pseudo_dir)
    assert np.array_equal(qe_pp.field(saved.directory.path, 2).values, qe_pp.field(bench.save("si"), 2).values)


def test_marks_in_titles_and_labels_stay_text(bench, tmp_path):
    pytest.importorskip("matplotlib")
    label, title = '_H<&"$^$', "<a> & 'b' \"c\" ]]>"
    text = bench.pw_input("hydrogen", control=f"title = {spell(title)}")
    bench.run(tmp_path, "pw", re.sub("(?m)^H ", f"{label} ", text).replace("gth-pbe", "H.pbe-us.UPF"))
    saved = Saved(tmp_path / "pwscf.save")
    assert (saved.crystal.labels, saved.run.controls["title"]) == ((label,), title)
    for program, text in (("projwfc", "&projwfc DeltaE = 1 /"), ("pp", "&inputpp plot_num = 0 /")):
        bench.run(tmp_path, program, text, "--plot", f"{program}.svg")
        assert ElementTree.parse(tmp_path / f"{program}.svg").getroot().tag.endswith("svg")
    assert '_H&lt;&amp;"\\$^\\$' in (tmp_path / "projwfc.svg").read_text()


@pytest.mark.parametrize(
    ("program", "text", "key", "function"),
    [
        ("dos", "&dos /", "density", qe_pp.density_of_states),
        ("bands", "&bands lsym = F /", "energies", qe_pp.band_structure),
        ("projwfc", "&projwfc /", "charges", qe_pp.projections),
    ],
)
def test_json_holds_what_the_function_returns(bench, program, text, key, function):
    folder = bench.copy("si")
    bench.run(folder, program, text, "--json", "r.json")
    found = json.loads((folder / "r.json").read_text())
    assert found["program"] == f"qe-{program}"
    assert found["results"][key] == getattr(function(folder / "pwscf.save"), key).tolist()


@pytest.mark.skipif(not DOCS.is_dir(), reason="the manual is not part of the package")
def test_the_tutorial_runs(bench, tmp_path):
    pytest.importorskip("seekpath")
    shutil.copytree(DOCS.parent / "examples", tmp_path / "examples")
    commands, code = re.findall(
        r"```(?:sh|python)\n(.*?)```", (DOCS / "post-processing.md").read_text("utf-8"), re.DOTALL
    )[:2]
    for program, *arguments in (line.partition("#")[0].split() for line in commands.splitlines()):
        bench.run(tmp_path, program.removeprefix("qe-"), "", *arguments)
    assert all((tmp_path / file).stat().st_size for file in ("density.png", "bands.pdf", "silicon.bands.gnu"))
    with contextlib.chdir(tmp_path):
        exec(code, names := {})
    assert names["electrons"] == pytest.approx(8)


def test_special_points_are_recognised(bench):
    pytest.importorskip("seekpath")
    save = bench.save("si-path")
    bands = qe_pp.band_structure(save)
    assert point_names(Saved(save).run, bands.kpoints[bands.corners]) == ["L", "GAMMA", "X", "W", "K", "GAMMA"]


def test_the_path_of_a_slab_stays_in_its_plane(bench):
    pytest.importorskip("seekpath")
    path = dispersive_path(Saved(bench.save("al-slab")))
    assert path.segments == [("GAMMA", "X"), ("X", "M"), ("M", "GAMMA")]


@pytest.mark.parametrize(
    ("system", "program", "text", "words"),
    [
        ("si-path", "bands", "&bands lsym = .false. /", ["indirect gap 0.48 eV", "Γ"]),
        ("bi", "bands", "&bands lsym = .false., lsigma(3) = .true. /", ["S_z"]),
        ("si-path", "projwfc", "&projwfc DeltaE = 1 /", ["Si $p$"]),
        ("fe", "projwfc", "&projwfc DeltaE = 0.2 /", ["Fe $d$", "total"]),
        ("fe", "dos", "&dos /", ["spin down"]),
        ("si", "pp", f"&inputpp plot_num = 11 /\n{LINE}", ["Potential (eV)"]),
        ("water", "pp", "&inputpp plot_num = 8 /", ["localisation"]),
    ],
)
def test_figures_are_labelled(bench, system, program, text, words):
    pytest.importorskip("matplotlib")
    folder = bench.copy(system)
    bench.run(folder, program, text, "--plot", "figure.svg")
    labels = " ".join(re.findall("<!-- (.*) -->", (folder / "figure.svg").read_text()))
    assert all(word in labels for word in words), labels


def test_averages_and_fits_are_drawn(bench):
    pytest.importorskip("matplotlib")
    folder = bench.copy("si")
    bench.run(folder, "pp", "&inputpp plot_num = 11, filplot = 'v' /")
    bench.run(folder, "average", "1\nv\n1\n50\n3\n2", "--plot", "average.svg")
    assert "macroscopic" in (folder / "average.svg").read_text()
    (folder / "e").write_text("".join(f"{v} {1e-5 * (v - 270) ** 2}\n" for v in range(250, 300, 10)))
    bench.run(folder, "ev", "au\nnoncubic\n1\ne", "--plot", "ev.svg")
    assert "= 40.01 Å" in (folder / "ev.svg").read_text()
    assert "no known format" in bench.run(folder, "dos", "&dos /", "--plot", "dos.doc", status=1)


def test_one_command_finds_the_gap_of_silicon(bench):
    """pw.x 6.7 gives 0.469 eV for this input, 84% of the way from Γ to X."""
    pytest.importorskip("seekpath")
    folder = bench.copy("si")
    output = bench.run(folder, "figure", bench.pw_input("si"), "--plot", "both.svg")
    assert float(re.search(r"gap along the path: (\S+)", output)[1]) == pytest.approx(0.469, abs=2e-3)
    assert "U|K" in (folder / "both.svg").read_text()
    assert Saved(folder / "pwscf.save").run.calculation == "scf"
    again = bench.run(folder, "figure", "", "pwscf.save", "--plot", "both.svg")
    assert float(re.search(r"gap along the path: (\S+)", again)[1]) == pytest.approx(0.469, abs=2e-3)


@pytest.mark.parametrize(
    ("control", "system", "card", "needs"),
    [
        ("", "assume_isolated = 'mt'", "HUBBARD atomic\nU H-1s 5", "dftU and assume_isolated"),
        ("", "assume_isolated = 'esm', esm_bc = 'bc2', esm_efield = 0.02", "", "assume_isolated"),
        ("gate = .true.,", "zgate = 0.45, block = .true., block_1 = 0.3, block_2 = 0.6", "", "gate"),
        ("", "vdw_corr = 'ts', input_dft = 'pbe'", "", "vdW"),
    ],
)
def test_follow_up_runs_keep_every_term(bench, tmp_path, control, system, card, needs):
    """At Γ they must give the levels of the ground state again."""
    pw = pytest.importorskip("qe_pw")
    bench.run(tmp_path, "pw", bench.pw_input("hydrogen", more=system).replace("&control", f"&control {control}") + card)
    ground = Saved(tmp_path / "pwscf.save")
    first = pw.read_input(tmp_path / "input")
    with pytest.raises(qe_pp.InputError, match=f"with {needs} is not supported as a directory"):
        follow_up.check_reproducible(ground, has_input=False)
    outdir = tmp_path / "next"
    follow_up.copy_ground_state(ground, outdir)
    bench.run(tmp_path, "pw", follow_up.path_input(ground, first, np.zeros((1, 3)), outdir))
    lowest = Saved(outdir / "pwscf.save").levels.energies.min()
    assert lowest == pytest.approx(ground.levels.energies.min(), abs=1e-5)


@pytest.mark.parametrize("program", ["projwfc", "pw2wannier90"])
def test_three_processes_write_what_one_does(bench, program):
    pytest.importorskip("mpi4py")
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or pytest.skip("there is no mpiexec")
    folder, text, files = bench.copy("bi-full"), "&projwfc filproj = 'w', DeltaE = 1 /", ["w.projwfc_up"]
    if program == "pw2wannier90":
        bench.prepare_wannier(folder, 4, "Bi:s", "num_bands = 4\nexclude_bands = 5-16")
        text = "&inputpp seedname = 'w', write_unk = .true., wvfn_formatted = .true., reduce_unk = .true. /"
        files = ["w.amn", "w.mmn", "UNK00008.NC"]

    def take_numbers():
        texts = [(folder / file).read_text().partition("\n")[2] for file in files]
        for file in files:
            (folder / file).unlink()
        return np.array(re.findall(r"-?\d\.\d+(?:E.\d+)?", " ".join(texts)), float)

    bench.run(folder, program, text)
    alone = take_numbers()
    script = f"import sys; from qe_pp import cli; sys.exit(cli.{program}())"
    command = [launcher, "-n", "3", sys.executable, "-c", script, "-in", "input"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True, timeout=120)
    assert done.stdout.count("JOB DONE") == 1
    assert np.allclose(take_numbers(), alone, rtol=0, atol=1e-9)
