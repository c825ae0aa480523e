"""Two MPI ranks beside one process. qe-pw and mpiexec must be on PATH and the machine otherwise idle.

Each round times one process and two ranks. It does the same for a program that is perfectly parallel, but whose ranks
wait for each other as often as the eigensolver's do. That shows how much of a second core the machine really gives.
Other load only adds time, so the fastest run of each kind is the nearest to what an idle machine would give. Where
no quiet spell lasts a whole run, the fastest start, the fastest first iteration and so on add up to a better estimate.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from subprocess import DEVNULL, PIPE

import numpy as np
from systems import SPEED

IDEAL = """
import time, numpy
from mpi4py.MPI import COMM_WORLD as world
block = numpy.ones((384, 24000 // world.size), "f")
start = time.perf_counter()
for _ in range(100):
    block[:128] @ block.T
    world.Barrier()
if world.rank == 0:
    print(time.perf_counter() - start)
"""


def run(command, text=""):
    """The seconds of its stretches, which are the start, each iteration and the end; and its last line."""
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "ESPRESSO_TMPDIR": "."}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in").write_text(text)
        marks, line = [time.perf_counter()], ""
        with subprocess.Popen(command, cwd=folder, env=environment, stdin=DEVNULL, stdout=PIPE, text=True) as process:
            for line in process.stdout:
                if line.lstrip().startswith(("iteration #", "Self-consistent Calculation")):
                    marks.append(time.perf_counter())
        marks.append(time.perf_counter())
    if process.returncode:
        sys.exit(f"{' '.join(command)} failed")
    return np.diff(marks), line


def quotient(one, two):
    return f"{one:.2f} s / {two:.2f} s = {one / two:.2f}"


def summary(ratios):
    return f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("systems", nargs="*", default=["si64-gamma", "si8-kpoints"], help="names, or input files")
    parser.add_argument("--rounds", type=int, default=9)
    options, launchers = parser.parse_args(), ([], ["mpiexec", "-n", "2"])
    print("| System | Speed-up in each round | Of the perfect program | Fastest runs | Fastest stretches |")
    print("|---" * 5 + "|")
    for name in options.systems:
        text, runs, ideal = SPEED[name]() if name in SPEED else Path(name).read_text(), [], []
        for _ in range(options.rounds):
            runs.append([run([*launcher, "qe-pw", "-in", "in"], text)[0] for launcher in launchers])
            ideal.append([float(run([*launcher, sys.executable, "-c", IDEAL])[1]) for launcher in launchers])
        one, two = (np.array(stretches) for stretches in zip(*runs, strict=True))  # (rounds, stretches)
        columns = [
            summary(one.sum(axis=1) / two.sum(axis=1)),
            summary([alone / shared for alone, shared in ideal]),
            quotient(one.sum(axis=1).min(), two.sum(axis=1).min()),
            quotient(one.min(axis=0).sum(), two.min(axis=0).sum()),
        ]
        print(f"| {Path(name).stem} | {' | '.join(columns)} |", flush=True)


if __name__ == "__main__":
    main()
