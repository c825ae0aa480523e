"""`qe check` on inputs without an error. Those with one are beside the tests of the programs' own messages."""

import shutil
from pathlib import Path

import pytest

WRITTEN = Path(__file__).parent / "written_by_qe"
MESH = "SiC\n&inputph outdir = '.', ldisp = .true., nq1 = 2, nq2 = 2, nq3 = 2, {} /"
PATH = "q_in_band_form = .true. /\n3\nL 3\ngG 4\nX 1"


def test_the_sizes_of_a_run_are_those_of_ph(bench):
    folder = bench.ground("carbide")
    report = folder.check("ph", MESH.format(""))
    expected = {"error": None, "warnings": [], "space_group": 216, "qpoints": 3, "representations": [2, 4, 4]}
    assert report.items() >= (expected | {"patterns": 18}).items()
    assert report["memory"] > 1e5
    assert folder.check("ph", MESH.format("start_q = 3"))["patterns"] == 6
    assert not (folder / "_ph0").exists()


def test_the_parts_that_can_be_recovered_are_counted(bench):
    folder = bench.ground("silicon")
    shutil.copytree(WRITTEN.with_name("records_format_1"), folder / "_ph0" / "pwscf.phsave")
    assert folder.check("ph", "Si\n&inputph outdir = '.', recover = .true., epsil = .true. /\n0 0 0")["recovered"] == 2


def test_damaged_saved_data_is_named(bench):
    folder = bench.ground("silicon")
    (density := folder / "pwscf.save" / "charge-density.dat").write_bytes(density.read_bytes()[:999])
    assert "charge-density.dat" in folder.check("ph", MESH.format(""))["error"]


@pytest.mark.parametrize(
    ("system", "changes", "setting", "warning"),
    [
        ("carbide", {}, "tr2_ph = 1d-8", "tr2_ph = 1e-08 is loose"),
        ("carbide", {}, "amass(2) = 1", "C has the mass 1, and not 12.011: set amass(2)"),
        ("dispersive", {"control": "tprnfor = .true."}, "", "relax the atoms first"),
    ],
)
def test_classic_mistakes(bench, system, changes, setting, warning):
    [found] = bench.ground(system, **changes).check("ph", MESH.format(setting))["warnings"]
    assert warning in found


@pytest.mark.parametrize(
    ("program", "text", "outcome"),
    [
        ("ph", f"&inputph qplot = .true., {PATH}", 8),
        ("ph", "&inputph qplot = .true., nat_todo = 2 /\n1\n0 0 0\n7 40", 1),
        ("ph", "&inputph nat_todo = 2 /\n0 0 0\n7", "ends before the 2 atoms"),
        ("ph", "&inputph epsil = .true. /\n0.5 0 0", "epsil needs q = 0"),
        ("q2r", "&input fildyn = 'd', flfrc = 'fc' /\n2 2 2\n2\na\nb", 2),
        ("q2r", "&input fildyn = 'd', flfrc = 'fc' /\n2 2 2\n2\na", "ends before the name of file 2"),
        ("matdyn", f"&input flfrc = 'fc', {PATH}", 8),
        ("matdyn", "&input flfrc = 'fc' /\n2\n0 0 0\n0.5 O.5 0", "'O.5'"),
    ],
)
def test_lists_are_read_before_the_files_are_there(bench, program, text, outcome):
    report = bench.empty().check(program, text)
    if isinstance(outcome, str):
        assert outcome in report["error"]
    else:
        assert (report["error"], report["notes"], report["qpoints"]) == (None, [], outcome)
        assert "is not there yet" in report["warnings"][0]


@pytest.mark.parametrize(
    ("program", "text", "expected"),
    [
        ("q2r", "fildyn = 'dyn', flfrc = 'new' /", {"mesh": [2, 2, 2], "qpoints": 3}),
        ("matdyn", f"flfrc = 'fc', asr = 'simple', {PATH}", {"mesh": [2, 2, 2], "qpoints": 8}),
        ("matdyn", "flfrc = 'fc', asr = 'simple', dos = .true., nk1 = 4, nk2 = 4, nk3 = 4 /", {"qpoints": 8}),
        ("dynmat", "fildyn = 'dyn1.xml' /", {"wavevector": [0, 0, 0]}),
    ],
)
def test_the_files_of_qe_are_examined(bench, program, text, expected):
    shutil.copytree(WRITTEN, (folder := bench.empty()).path, dirs_exist_ok=True)
    report = folder.check(program, f"&input {text}")
    assert report.items() >= (expected | {"error": None, "space_group": 216, "has_born_charges": True}).items()
    assert {file.name for file in folder.path.iterdir()} - {"input", "check.json"} == {
        f.name for f in WRITTEN.iterdir()
    }
