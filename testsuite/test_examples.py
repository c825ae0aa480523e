import re
import runpy
import subprocess
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
QE_PW = runpy.run_path(str(Path(__file__).with_name("run.py")))["OURS"]


def test_silicon_and_its_bands(tmp_path):
    scf, bands = (
        subprocess.run(
            [*QE_PW, "-in", EXAMPLES / name], cwd=tmp_path, capture_output=True, text=True, check=True
        ).stdout
        for name in ("silicon.in", "silicon-bands.in")
    )
    # From pw.x 6.7, given the copy of the pseudopotential in the save directory.
    assert float(re.search(r"!\s+total energy\s+=\s+(\S+)", scf)[1]) == pytest.approx(-15.75159147, abs=1e-6)
    assert bands.count("bands (ev)") == 39


def test_lattice_constant(capsys):
    runpy.run_path(str(EXAMPLES / "lattice_constant.py"))
    # All-electron PBE gives 5.47 Å.
    assert float(capsys.readouterr().out.split()[-2]) == pytest.approx(5.47, abs=0.02)
