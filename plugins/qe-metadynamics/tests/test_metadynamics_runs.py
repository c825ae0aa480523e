"""The examples, through the console scripts."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from qe_pw import calculate, parse_input

EXAMPLES = Path(__file__).parents[3] / "examples"
SCRIPTS = Path(sys.executable).parent
MPI = ["mpiexec", "-n", "2"] if shutil.which("mpiexec", path=SCRIPTS) else []
SCRIPT = (EXAMPLES / "ammonia.dat").read_text().replace("PACE=50", "PACE=2").replace("STRIDE=10", "STRIDE=1")


def small(program, steps):
    text = (EXAMPLES / f"ammonia-{program}.in").read_text()
    text = text.replace("celldm(1) = 11", "celldm(1) = 7").replace("ecutwfc = 30", "ecutwfc = 20")
    return re.sub(r"nstep = \d+", f"nstep = {steps}", text)


def run(folder, *command, text=""):
    folder.mkdir(exist_ok=True)
    (folder / "input").write_text(text)
    (folder / "ammonia.dat").write_text(SCRIPT)
    words = [shutil.which(word, path=SCRIPTS) or word for word in command]
    words += ["-in", "input", "--plugin", "plumed=ammonia.dat"] if text else []
    ended = subprocess.run(words, cwd=folder, capture_output=True, text=True, input="", timeout=600)
    assert ended.returncode == 0, ended.stderr
    return ended.stdout


def continued(program, text):
    if program == "pw":
        return text.replace("'md',", "'md', restart_mode = 'restart',")
    text = text.replace("from_scratch", "restart").replace("'cg'", "'verlet'").replace("ion_velocities = 'random',", "")
    return text.partition("AUTOPILOT")[0]


@pytest.mark.parametrize("program", ["pw", "cp"])
def test_a_run_in_two_parts_and_under_mpi_is_the_same(tmp_path, program):
    whole, parts, command = tmp_path / "whole", tmp_path / "parts", f"qe-{program}"
    assert "Collective variables and biases" in run(whole, command, text=small(program, 10))
    run(parts, *MPI, command, text=small(program, 6))
    run(parts, command, text=continued(program, small(program, 4)))
    hills, colvar = np.loadtxt(whole / "HILLS"), np.loadtxt(whole / "COLVAR")
    assert hills[:, :2] == pytest.approx(colvar[2::2, :2], abs=1e-6)
    assert len(colvar) == 10
    assert colvar[-1, 2] > 3  # kJ/mol, of four hills that lie close together
    assert np.loadtxt(parts / "HILLS") == pytest.approx(hills, abs=2e-3)
    assert np.loadtxt(parts / "COLVAR") == pytest.approx(colvar, abs=2e-2)
    assert not list(parts.glob("bck.*"))
    assert "lowest at tilt" in run(whole, "qe", "sum_hills", "--mintozero")


def test_relaxation_ends_where_the_restraint_balances_the_bond(tmp_path):
    script = "UNITS LENGTH=Bohr ENERGY=Ha\nd: DISTANCE ATOMS=1,2\nRESTRAINT ARG=d AT=2 KAPPA=0.5"
    (tmp_path / "pull.dat").write_text(script)

    def hydrogen(*heights):
        text = "&system ibrav=1, celldm(1)=7, nat=2, ntyp=1, ecutwfc=15 /\nATOMIC_SPECIES\nH 1 gth-lda\n"
        text += "ATOMIC_POSITIONS bohr\nH 0 0 {}\nH 0 0 {}".format(*heights)
        return parse_input(text).replace(conv_thr=1e-11, tprnfor=True, forc_conv_thr=1e-5)

    pulled = calculate(hydrogen(0, 1.5).replace(calculation="relax", plugins=f"plumed={tmp_path}/pull.dat"))
    alone, length = calculate(hydrogen(*pulled.positions[:, 2])), np.ptp(pulled.positions[:, 2])
    assert alone.forces[1, 2] == pytest.approx(0.5 * (length - 2), abs=3e-5)
    assert pulled.energy == pytest.approx(alone.energy + 0.25 * (length - 2) ** 2, abs=1e-8)
