"""qe-cp beside cp.x, in turn on the same core. Both must be on PATH, and ESPRESSO_PSEUDO must be QE's directory.

speed   the time of a step of dynamics, on an otherwise idle machine
drift   the constant of motion over 1,000 steps of two water molecules: free, thermostatted and constrained
"""

import argparse
import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

PROGRAMS = ("qe-cp", "cp.x")
DAMPED = {"control": "restart_mode='from_scratch', ndw=50", "electrons": "electron_dynamics='damp'"}
MOVING = {"control": "restart_mode='reset_counters', ndw=-1", "ions": "ion_dynamics='verlet', ion_velocities='zero'"}
CONDITIONS = {
    "free": {},
    "Nosé-Hoover chain": {"thermostat": "ion_temperature='nose', tempw=400, fnosep=60, nhpcl=3"},
    "distance": {"constraint": "'distance' 1 2"},
    "angle": {"constraint": "'planar_angle' 2 1 3"},
    "torsion": {"constraint": "'torsional_angle' 2 1 4 6"},
    "coordination": {"constraint": "'atom_coord' 1 2 2.2 0.3"},
}


def silicon(cells=2, cutoff=20):
    fcc = np.array([[0, 0, 0], [0, 2, 2], [2, 0, 2], [2, 2, 0]]) / 4
    sites = np.array([np.add(cell, site) for cell in np.ndindex(cells, cells, cells) for site in (*fcc, *(fcc + 0.25))])
    positions = 10.26 * sites + np.random.default_rng(1).normal(0, 0.05, sites.shape)
    system = f"celldm(1)={10.26 * cells}, ntyp=1, ecutwfc={cutoff}"
    return system, "Si 28.086 Si.pz-vbc.UPF", ["Si"] * len(sites), positions


def water(sites, side, cutoffs="ecutwfc=25, ecutrho=200", box=20):
    """Molecules at these places in a cube, turned at random."""
    random, molecule = np.random.default_rng(2), np.array([[0, 0, 0], [1.43, 1.11, 0], [-1.43, 1.11, 0]])
    turned = [site + molecule @ np.linalg.qr(random.normal(size=(3, 3)))[0] for site in sites]
    shape = f"celldm(1)={side}, ntyp=2, {cutoffs}, nr1b={box}, nr2b={box}, nr3b={box}"
    return shape, "O 15.999 O.pbe-rrkjus.UPF\nH 2.014 HUSPBE.RRKJ3", ["O", "H", "H"] * len(turned), np.vstack(turned)


def liquid(count):
    return water(5.87 * np.array(list(np.ndindex(count, count, count))), 5.87 * count)


SYSTEMS = {"silicon-64": (silicon, 20), "water-8": (lambda: liquid(2), 30), "water-27": (lambda: liquid(3), 8)}
DIMER = water([[0, 0, 0], [3.4, 3.4, 3.4]], 8, "ecutwfc=20, ecutrho=120", 18)


def text(system, steps, control, electrons="", ions="ion_dynamics='none'", thermostat="", constraint=""):
    variables, species, labels, positions = system
    atoms = "\n".join(f"{label} {x:.8f} {y:.8f} {z:.8f}" for label, (x, y, z) in zip(labels, positions, strict=True))
    cards = f"CONSTRAINTS\n1 1d-10\n{constraint}\n" if constraint else ""
    return f"""&control\n{control}, nstep={steps}, dt=4, iprint=10, isave=10000, ekin_conv_thr=1d-10\n/
&system\nibrav=1, nat={len(labels)}, {variables}\n/
&electrons\northo_max=200, {electrons or "electron_dynamics='verlet', electron_velocities='zero'"}\n/
&ions\n{ions}, ion_radius=2*1.0, {thermostat}\n/
ATOMIC_SPECIES\n{species}\nATOMIC_POSITIONS bohr\n{atoms}\n{cards}"""


def run(program, folder, content):
    """The times at which the rows of the steps were printed, and their constants of motion."""
    Path(folder, "in").write_text(content)
    single = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "GFORTRAN_UNBUFFERED_PRECONNECTED": "y"}
    environment, rows = os.environ | single | {"ESPRESSO_TMPDIR": "."}, []
    with subprocess.Popen(
        [program, "-in", "in"], cwd=folder, env=environment, stdout=subprocess.PIPE, text=True
    ) as job:
        for line in job.stdout:
            if len(fields := line.split()) == 12 and fields[0].isdigit() and len(fields[1]) > 12:
                rows.append((time.perf_counter(), float(fields[7])))
    if job.returncode:
        raise ChildProcessError(f"{program} failed")
    return np.transpose(rows)


def speed(names):
    """The cost of a step does not depend on the state, so a few damped steps do for a start."""
    print("| System | qe-cp: ms per step | cp.x: ms per step | Speed-up |\n|---|---|---|---|")
    for name in names or SYSTEMS:
        make, steps = SYSTEMS[name]
        times = []
        for program in PROGRAMS:
            with tempfile.TemporaryDirectory() as folder:
                run(program, folder, text(make(), 2, **DAMPED))
                damped = text(make(), steps + 1, **MOVING, electrons="electron_dynamics='damp'")
                times.append(1000 * np.diff(run(program, folder, damped)[0])[:-1].mean())
        print(f"| {name} | {times[0]:.0f} | {times[1]:.0f} | {times[1] / times[0]:.1f} |", flush=True)


def drift(names):
    """The drift is that of a straight line through the constant of motion; the range includes its oscillation."""
    system, results = DIMER, {name: [] for name in names or CONDITIONS}
    for program in PROGRAMS:
        with tempfile.TemporaryDirectory() as ground:
            run(program, ground, text(system, 1000, **DAMPED))
            for name, figures in results.items():
                with tempfile.TemporaryDirectory() as folder:
                    shutil.copytree(ground, folder, dirs_exist_ok=True)
                    try:
                        energies = 1e6 * run(program, folder, text(system, 1000, **MOVING, **CONDITIONS[name]))[1]
                    except ChildProcessError:
                        figures += ["stops", ""]
                        continue
                slope = np.polyfit(np.arange(len(energies)), energies, 1)[0]
                figures += [f"{1000 * slope:.1f}", f"{np.ptp(energies):.1f}"]
    print("| Dynamics | qe-cp: drift (μHa) | range | cp.x: drift (μHa) | range |\n|---|---|---|---|---|")
    for name, figures in results.items():
        print(f"| {name} | {' | '.join(figures)} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("task", choices=["speed", "drift"])
    parser.add_argument("names", nargs="*", help="only these systems or conditions")
    options = parser.parse_args()
    {"speed": speed, "drift": drift}[options.task](options.names)
