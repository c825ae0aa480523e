"""`qe check`. test_commands.py shows that it refuses what the programs do."""

import pytest

import qe_cp

FRESH = "restart_mode = 'from_scratch', ndw = 51"


def test_sizes_are_those_of_cp_x_and_nothing_is_written(bench):
    folder = bench.after("water")
    before = {path: path.stat().st_mtime_ns for path in folder.path.rglob("*") if path.name != "input"}
    report = folder.check()
    assert report.items() >= {"error": None, "dense_grid": [27] * 3, "smooth_grid": [18] * 3, "bands": 4}.items()
    assert report["start"] == "cp_50.save/cp-checkpoint.h5"
    assert {path: path.stat().st_mtime_ns for path in before} == before
    assert {path.name for path in folder.path.rglob("*")} - {path.name for path in before} == {"input", "check.json"}
    assert "the atoms" in folder.check(edits=[("H 5.0 4.4", "O 5.0 4.9")])["error"]


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"more_control": "dt = 20"}, "too long for emass = 400"),
        ({"cards": "AUTOPILOT\non_step = 9 : emass = 20\nENDRULES"}, "from step 9, dt = 5 is too long"),
        ({"more_electrons": "emass = 2000"}, "too heavy beside atoms of 2 amu"),
        ({"more_control": "dt = 500", "electrons": "electron_dynamics = 'cg'"}, "dt is 12 fs"),
        ({"more_control": FRESH}, "far from the ground state"),
        ({"more_control": "restart_mode = 'from_scratch'"}, "will replace the run in cp_50.save"),
        ({"more_ions": "tranp(1) = .true., amprp(1) = 0.1"}, "tranp moves the atoms"),
        ({"more_control": "iprint = 41"}, "stay empty"),
        ({"more_control": "ndw = -1"}, "cannot be continued"),
        ({"more_ions": "ion_temperature = 'nose', fnosep = 3000"}, "it is in THz"),
        ({"more_ions": "ion_temperature = 'nose'"}, "1 THz by default"),
        ({"more_ions": "tempw = 500"}, "tempw has no effect"),
        ({"ions": "ion_dynamics = 'none', ion_temperature = 'nose'"}, "the ions are fixed"),
        ({"electrons": "electron_dynamics = 'none'"}, "the orbitals do not"),
        ({"electrons": "electron_dynamics = 'damp'"}, "slows the ions"),
        ({"more_system": "tot_charge = 1"}, "needs nspin = 2"),
        ({"edits": [("O.pbe-us", "Fe.pbe-us"), ("H.pbe-us", "Al.pbe-nc")], "more_control": FRESH}, "probably a metal"),
    ],
)
def test_classic_mistakes(bench, changes, warning):
    folder = bench.after("water")
    assert warning in " ".join(folder.check(**changes)["warnings"])


def test_a_sound_input_has_no_warning_and_a_small_cell_has(bench):
    folder = bench.after("water")
    assert "too little for Gamma" in " ".join(folder.check()["warnings"])
    assert folder.check(edits=[("(1) = 7", "(1) = 14"), ("= 16,", "= 45,"), ("140", "360")])["warnings"] == []


@pytest.mark.parametrize("ground", ["silicon", "water"])
def test_the_longest_step_that_it_names_is_stable_and_not_far_from_the_limit(bench, ground):
    folder, ions = bench.after(ground), "ion_dynamics = 'none'"
    [warning] = (text for text in folder.check(more_control="dt = 99", ions=ions)["warnings"] if "emass" in text)
    dt = float(warning.partition("lower dt to ")[2].partition(",")[0])
    assert folder.frames(more_control=f"dt = {dt}, ekin_conv_thr = 0", ions=ions)[-1].fictitious_energy < 1e-6
    with pytest.raises(qe_cp.QEError, match="moved too far"):
        folder.frames(more_control=f"dt = {1.7 * dt}, ekin_conv_thr = 0, nstep = 99", ions=ions)


def test_cppp(bench):
    folder = bench.after("water")
    assert "cp_51.save is not there yet" in folder.check("&inputpp nframes = 2 /", "cppp")["warnings"][0]
    assert folder.check("&inputpp ndr = 50, nframes = 2 /", "cppp").items() >= {"frames": 1, "error": None}.items()
    (folder.path / "cp.cel").write_text("")
    assert "holds no record" in folder.check("&inputpp ndr = 50 /", "cppp")["error"]
