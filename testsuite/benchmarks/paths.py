"""qe-neb beside neb.x, in turn on one core. Both must be on PATH and the machine otherwise idle."""

import argparse
import os
import re
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from systems import FILES, METAL, PSEUDO


def text(path, system, cell, kpoints, atoms, last):
    """`atoms` are rows of a label, a position in bohr and three flags; `last` maps some of them to where they end."""
    species = list(dict.fromkeys(label for label, _, _ in atoms))

    def image(moved):
        rows = ((label, *moved.get(i, place), flags) for i, (label, place, flags) in enumerate(atoms))
        return ["ATOMIC_POSITIONS bohr", *("{} {:.6f} {:.6f} {:.6f} {}".format(*row) for row in rows)]

    lines = [
        *("BEGIN", "BEGIN_PATH_INPUT"),
        f"&path nstep_path=100, opt_scheme='broyden', CI_scheme='auto', k_max=0.3, k_min=0.2, {path} /",
        *("END_PATH_INPUT", "BEGIN_ENGINE_INPUT"),
        f"&control pseudo_dir='{PSEUDO}' /",
        f"&system ibrav=0, nat={len(atoms)}, ntyp={len(species)}, {system} /",
        *("&electrons conv_thr=1e-8 /", "&ions /", "ATOMIC_SPECIES"),
        *(f"{label} 1.0 {FILES[label]}" for label in species),
        "K_POINTS gamma" if kpoints is None else f"K_POINTS automatic\n{kpoints}",
        "CELL_PARAMETERS bohr",
        *("{} {} {}".format(*row) for row in np.diag(cell)),
        *("BEGIN_POSITIONS", "FIRST_IMAGE", *image({}), "LAST_IMAGE", *image(last), "END_POSITIONS"),
        *("END_ENGINE_INPUT", "END"),
    ]
    return "\n".join(lines) + "\n"


def hydrogen_exchange():
    atoms = [("H", (-4.4, 0, 0), "1 0 0"), ("H", (0, 0, 0), "0 0 0"), ("H", (1.47, 0, 0), "1 0 0")]
    system = f"ecutwfc=20, ecutrho=120, nspin=2, starting_magnetization(1)=0.5, {METAL}"
    last = {0: (-1.47, 0, 0), 2: (4.4, 0, 0)}
    return text("num_of_images=7, ds=2, path_thr=0.03", system, (13, 6.5, 6.5), None, atoms, last)


def surface_hop():
    """An aluminium atom goes from one hollow of Al(001) over a bridge to the next. The lower layer is fixed."""
    step, corners = 5.4, [(0, 0), (1, 0), (0, 1), (1, 1)]
    atoms = [("Al", (step * (x + 0.5), step * (y + 0.5), 0), "0 0 0") for x, y in corners]
    atoms += [("Al", (step * x, step * y, 3.8), "1 1 1") for x, y in corners]
    atoms += [("Al", (step / 2, step / 2, 7.1), "1 1 1")]
    system = "ecutwfc=12, occupations='smearing', smearing='mv', degauss=0.05"
    last = {8: (1.5 * step, step / 2, 7.1)}
    return text("num_of_images=7, ds=2, path_thr=0.03", system, (2 * step, 2 * step, 20), "2 2 1 1 1 0", atoms, last)


CASES = {"hydrogen-exchange": hydrogen_exchange, "surface-hop": surface_hop}


def measure(program, text):
    """The time, the number of force calls and the barrier in eV."""
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "ESPRESSO_TMPDIR": "."}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "neb.in").write_text(text)
        start = time.perf_counter()
        run = subprocess.run([program, "-in", "neb.in"], cwd=folder, env=environment, capture_output=True, text=True)
        seconds = time.perf_counter() - start
    if "convergence achieved" not in run.stdout:
        raise SystemExit(f"{program} found no path:\n{run.stdout[-1000:]}{run.stderr}")
    return seconds, run.stdout.count("self-consistency for"), float(re.findall(r"\(->\) = +(\S+)", run.stdout)[-1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(CASES)}, or input files; by default all of the former")
    print(
        "| Path | qe-neb: s | force calls | barrier (eV) | neb.x: s | force calls | barrier (eV) | Share of the time |"
    )
    print("|---" * 8 + "|")
    for name in parser.parse_args().names or CASES:
        source = CASES[name]() if name in CASES else Path(name).read_text()
        ours, theirs = (measure(program, source) for program in ("qe-neb", "neb.x"))
        figures = " | ".join("{:.1f} | {} | {:.4f}".format(*run) for run in (ours, theirs))
        print(f"| {name} | {figures} | {ours[0] / theirs[0]:.0%} |", flush=True)


if __name__ == "__main__":
    main()
