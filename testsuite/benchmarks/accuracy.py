"""Equations of state of six solids from qe-pw and from pw.x, with the same inputs and pseudopotentials.

Each is seven volumes from 94% to 106% of a first guess, fitted by the form of Birch and Murnaghan.
"""

import argparse

import numpy as np
from compare import measure
from systems import FILES, METAL, text

FCC, BCC = (1 - np.eye(3)) / 2, (1 - 2 * np.eye(3)) / 2
DIAMOND, ROCK_SALT = [0, 0.25], [0, 0.5]  # the places of the atoms along the body diagonal
SOFT = "ecutwfc=30, ecutrho=240"
MAGNET = f"{SOFT}, {METAL}, nspin=2, starting_magnetization(1)=0.4"
SPINORS = f"ecutwfc=24, ecutrho=144, {METAL}, noncolin=.true., lspinorb=.true."
GPA = 2179.8724  # per Ry/Å³
SOLIDS = {
    "Si": ("norm-conserving", FCC * 5.40, ["Si"] * 2, DIAMOND, "ecutwfc=24", {}),
    "Al": ("norm-conserving", FCC * 4.04, ["Al"], [0], f"ecutwfc=24, {METAL}", {}),
    "C": ("ultrasoft", FCC * 3.57, ["C"] * 2, DIAMOND, SOFT, {}),
    "SiC": ("ultrasoft, norm-conserving", FCC * 4.35, ["Si", "C"], DIAMOND, f"{SOFT}, input_dft='pbe'", {}),
    "Bi": ("PAW, spin-orbit", BCC * 3.52, ["Bi"], [0], SPINORS, {"Bi": "Bi.rel-lda-paw.UPF"}),
    "Fe": ("PAW, ferromagnetic", BCC * 2.85, ["Fe"], [0], MAGNET, {"Fe": "Fe.pbe-paw.UPF"}),
}


def fit(volumes, energies):
    """V0 and B0. The energy is a cubic in x = V^(-2/3)."""
    cubic = np.polynomial.Polynomial.fit(volumes ** (-2 / 3), energies, 3)
    x = next(root for root in cubic.deriv().roots().real if cubic.deriv(2)(root) > 0)
    if not volumes[0] < x**-1.5 < volumes[-1]:
        raise ValueError(f"the minimum, near {x**-1.5:.1f} Å³ per atom, lies outside the volumes")
    return x**-1.5, 4 / 9 * x**3.5 * cubic.deriv(2)(x) * GPA


def equation_of_state(program, cell, labels, places, system, files):
    cells, energies = [cell * ratio ** (1 / 3) for ratio in np.linspace(0.94, 1.06, 7)], []
    for own in cells:
        positions = np.outer(places, own.sum(axis=0))
        source = text(own, labels, positions, "4 4 4 1 1 1", system, rattle=0, files=FILES | files)
        energies.append(measure(program, source.replace("conv_thr=1e-8", "conv_thr=1e-10")).energy)
    return fit(np.abs(np.linalg.det(cells)) / len(labels), energies)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only these solids")
    print(
        "| Solid | Pseudopotential | V0 (Å³/atom) | pw.x | Difference | B0 (GPa) | pw.x | Difference |\n"
        + "|---" * 8
        + "|"
    )
    for name in parser.parse_args().names or SOLIDS:
        kind, *solid = SOLIDS[name]
        (v, b), (their_v, their_b) = (equation_of_state(program, *solid) for program in ("qe-pw", "pw.x"))
        volumes, moduli = (
            f"{v:.5f} | {their_v:.5f} | {v / their_v - 1:.5%}",
            f"{b:.2f} | {their_b:.2f} | {b / their_b - 1:.3%}",
        )
        print(f"| {name} | {kind} | {volumes} | {moduli} |", flush=True)


if __name__ == "__main__":
    main()
