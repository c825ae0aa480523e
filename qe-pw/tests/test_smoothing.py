"""tbeta_smoothing and tq_smoothing. The energies are those of pw.x 7.5 for the same inputs."""

from pathlib import Path

import numpy as np
import pytest

from qe_core.states import GroundState
from qe_pw import calculate, parse_input

PSEUDO = Path(__file__).parents[2] / "testsuite" / "pseudo"
DIAMOND = """ibrav = 2, celldm(1) = 6.7, ecutwfc = 25, ecutrho = 160, nat = 2, ntyp = 1 /
&electrons conv_thr = 1d-11, {switches} /
ATOMIC_SPECIES
C 12 C.pbe-us.UPF
ATOMIC_POSITIONS alat
C 0 0 0
C 0.26 0.25 0.25
"""
IRON = """ibrav = 3, celldm(1) = 5.4, ecutwfc = 30, ecutrho = 240, nat = 1, ntyp = 1
occupations = 'smearing', degauss = 0.02, nspin = 2, starting_magnetization(1) = 0.4 /
&electrons conv_thr = 1d-11, {switches} /
ATOMIC_SPECIES
Fe 56 Fe.pbe-paw.UPF
ATOMIC_POSITIONS alat
Fe 0 0 0
"""
BOTH = "tbeta_smoothing = .true., tq_smoothing = .true."


def run(system, switches):
    text = f"&control pseudo_dir = '{PSEUDO}' /\n&system {system.format(switches=switches)}"
    return calculate(parse_input(f"{text}K_POINTS automatic\n2 2 2 0 0 0\n"))


@pytest.mark.parametrize(
    ("system", "switches", "rydberg"),
    [
        (DIAMOND, "tbeta_smoothing = .true.", -22.84575415),  # -22.84575045 without
        (DIAMOND, "tq_smoothing = .true.", -22.84159274),
        (DIAMOND, BOTH, -22.84160858),
        (IRON, BOTH, -141.66209798),  # -141.66206150 without
    ],
    ids=["projectors", "charges", "both", "paw"],
)
def test_the_energy_is_that_of_pw(system, switches, rydberg):
    assert 2 * run(system, switches).energy == pytest.approx(rydberg, abs=6e-7)


def test_a_saved_run_keeps_its_smoothing(tmp_path):
    result = run(DIAMOND, BOTH)
    result.save(tmp_path / "diamond.save")
    (states,) = GroundState.load(tmp_path / "diamond.save").states_at(result.kpoints[1:2], 4)
    assert np.allclose(states.energies, result.eigenvalues[0, 1], atol=2e-6, rtol=0)
