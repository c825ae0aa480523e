"""The command: its files, its warnings and errors, restart, and several ranks."""

import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from qe_core.app import Findings
from qe_core.plugins import units
from qe_pwcond import transmission
from qe_pwcond.check import examine

MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent)
PROGRAM = [sys.executable, "-c", "import sys; from qe_pwcond.cli import pwcond; sys.exit(pwcond())", "-in", "pwcond.in"]
LAYERS = "prefixl = 'bulk', prefixs = 'vacancy', ikind = 1, tran_file = 'T', energy0 = 1, denergy = -0.5"
MESH = "0\n4 4 1 1\n3"
POINT = "1\n0 0 1\n1\n0.8"


def read_cube(path):
    """The number of atoms, the steps of the grid, and the values."""
    lines = path.read_text().splitlines()
    atoms = int(lines[2].split()[0])
    axes = np.array([line.split() for line in lines[3:6]], float)
    return atoms, axes[:, 1:], np.array(" ".join(lines[6 + atoms :]).split(), float).reshape(axes[:, 0].astype(int))


def test_the_files_and_the_python_call_agree(wires):
    text = wires.pwcond(f"{LAYERS}, tk_plot = 2", MESH, "--json", "found.json")
    result = transmission(wires["bulk"], wires["vacancy"], energies=np.array([1, 0.5, 0]) * units.EV, mesh=(4, 4, 1, 1))
    np.testing.assert_allclose(np.loadtxt(wires.folder / "T").T, [[1, 0.5, 0], result.total], rtol=1e-4)
    resolved = np.loadtxt(wires.folder / "T.k").reshape(3, 64, 4)
    np.testing.assert_allclose(resolved[:, :, 3].mean(axis=1), result.total, rtol=1e-5)
    assert "transmission" in json.dumps(json.loads((wires.folder / "found.json").read_text()))
    assert text.count("T_tot") == 3
    assert not list(wires.root.glob("vacancy.*.cond_save"))


@pytest.mark.parametrize("variables", [LAYERS, "prefixl = 'bulk', denergy = -1"])
def test_a_picture(wires, variables):
    pytest.importorskip("matplotlib")
    wires.pwcond(variables, "1\n0 0 1\n3", "--plot", "found.png")
    assert (wires.folder / "found.png").read_bytes().startswith(b"\x89PNG")


def test_a_bloch_state_with_unit_current_holds_the_charge_of_its_passage(wires):
    """That is the period over the velocity."""
    text = wires.pwcond("prefixl = 'wire', lorb = .true., energy0 = -4, denergy = 0.01", "1\n0 0 1\n2")
    lines = text.splitlines()
    first, second = (float(lines[n + 2].split()[0]) for n, line in enumerate(lines) if "Right moving" in line)
    velocity = 0.01 * units.EV / ((second - first) * 2 * np.pi / 4.5)
    atoms, steps, values = read_cube(wires.folder / "wire.k1.e1.1.cube")
    assert atoms == 1
    assert values.sum() * np.linalg.det(steps) == pytest.approx(4.5 / velocity, rel=3e-3)


def test_the_state_of_a_closed_eigenchannel_stays_on_the_left(wires):
    text = wires.pwcond("prefixl = 'wire', prefixs = 'adatom', ikind = 1, lorb = .true., tran_file = 'T'", POINT)
    eigenvalues = np.array(text.split("Eigenchannels:")[1].split()[:3], float)
    ratios = []
    for number in (1, 3):
        atoms, steps, values = read_cube(wires.folder / f"T.k1.e1.{number}.cube")
        assert atoms == 7
        assert steps[2, 2] * values.shape[2] == pytest.approx(27, abs=1e-3)
        left, _, right = np.array_split(values.sum(axis=(0, 1)), 3)
        ratios.append(right.mean() / left.mean())
    assert eigenvalues[0] > eigenvalues[2] + 0.2
    assert ratios[0] > 1.5 * ratios[1]


def test_a_step_of_the_potential_is_reported_with_its_size(wires):
    text = wires.pwcond("prefixl = 'wire', prefixs = 'charged', ikind = 1", POINT)
    levels = []
    for ground in (wires["wire"], wires["charged"]):
        levels.append((ground.potential()[0, :, :, 0].mean() - ground.run.levels.fermi_levels[0]) / units.EV)
    size = text.split("Warning: between the left lead and the scattering region the potential steps by")[1].split()[0]
    assert float(size) == pytest.approx(levels[1] - levels[0], abs=0.02)
    findings = Findings()
    examine((wires.folder / "pwcond.in").read_bytes(), "pwcond.in", findings)
    assert len(findings.warnings) == 2


def test_parts_are_gathered(wires):
    wires.pwcond(LAYERS, MESH)
    expected = (wires.folder / "T").read_text()
    kept = f"{LAYERS}, tran_prefix = 'parts'"
    assert "no total" in wires.pwcond(f"{kept}, last_k = 2", MESH)
    wires.pwcond(f"{kept}, start_e = 3", MESH, again=True)
    assert len(np.loadtxt(wires.folder / "T")) == 2
    assert "7 of the 9 points are read" in wires.pwcond(f"{kept}, recover = .true.", MESH, again=True)
    assert (wires.folder / "T").read_text() == expected
    assert "are read" not in wires.pwcond(f"{kept}, accuracy = 0.01", MESH, again=True)


def test_a_killed_run_goes_on(wires):
    variables = LAYERS.replace("-0.5", "-0.05")
    rows = "0\n4 4 1 1\n40"
    assert "The finished points are kept" in wires.pwcond(f"{variables}, max_seconds = 1e-9", rows, status=255)
    (wires.folder / "pwcond.in").write_text((wires.folder / "pwcond.in").read_text().replace("1e-9", "1e9"))
    with subprocess.Popen(PROGRAM, cwd=wires.folder, stdout=subprocess.DEVNULL) as process:
        while not list(wires.root.glob("vacancy.*.cond_save/*.k1.e3.h5")) and process.poll() is None:
            time.sleep(0.005)
        process.kill()
    assert "points are read" in wires.pwcond(variables, rows, again=True)
    resumed = (wires.folder / "T").read_text()
    assert "points are read" not in wires.pwcond(variables, rows)
    assert (wires.folder / "T").read_text() == resumed


@pytest.mark.skipif(not MPIEXEC, reason="there is no mpiexec")
def test_two_ranks(wires):
    wires.pwcond(LAYERS, MESH)
    expected = (wires.folder / "T").read_text()
    (wires.folder / "T").unlink()
    subprocess.run([MPIEXEC, "-n", "2", *PROGRAM], cwd=wires.folder, check=True, capture_output=True)
    assert (wires.folder / "T").read_text() == expected


@pytest.mark.parametrize(
    ("variables", "rows", "message"),
    [
        ("prefixl = 'wire', ikind = 1", POINT, "needs prefixs"),
        ("prefixt = 'two', ikind = 1", POINT, "must be cut at bdl"),
        ("prefixt = 'two', prefixl = 'wire'", POINT, "one or the other"),
        ("prefixt = 'two', ikind = 1, bdl = 4.5", POINT, "units of alat"),
        ("prefixl = 'wyre'", POINT, "no such save directory"),
        ("prefixl = 'wire', iofspin = 2", POINT, "no such spin"),
        ("prefixl = 'wire', prefixs = 'narrow', ikind = 1", POINT, "differ across z"),
        ("prefixl = 'paw', prefixs = 'bismuth', ikind = 1", POINT, "spin in different ways"),
        ("prefixl = 'oblique'", POINT, "does not point along z"),
        ("prefixl = 'unconverged'", POINT, "did not converge"),
        ("prefixl = 'meta'", POINT, "'tau' cannot be opened"),
        ("prefixl = 'bond'", POINT, "Hubbard V"),
        ("prefixl = 'wire', orbj_in = 1", POINT, "orbj_in"),
        ("prefixl = 'wire', band_file = 'no/where'", POINT, "no directory"),
        ("prefixl = 'wire', start_e = 2", POINT, "start_e"),
        ("prefixl = 'wire', tk_plot = 1", POINT, "needs a mesh"),
        ("prefixl = 'wire', hr_lead = 'a_hr.dat'", POINT, "Wannier"),
        ("hr_lead = 'a_hr.dat'", POINT, "write_hr"),
        ("prefixl = 'wire'", "1\n0 0 1\n2\n0.5", "ends before energy 2"),
        ("prefixl = 'wire'", "1\n0 0\n1\n0.5", "too short"),
        ("prefixl = 'wire'", "1\n0 0 0\n1\n0.5", "weights"),
        ("prefixl = 'wire'", "0\n4 0 1 1\n1\n0.5", "no mesh"),
    ],
)
def test_bad_input_is_named(wires, variables, rows, message):
    assert message in wires.pwcond(variables, rows, status=1)
