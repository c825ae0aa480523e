"""Two MPI ranks beside one process. qe-pw and mpiexec must be on PATH and the machine otherwise idle.

Each round times one process and two ranks. It does the same for a program that is perfectly parallel, but whose ranks
wait for each other as often as the eigensolver's do. That shows how much of a second core the machine really gives.
Other load only adds time, so the fastest run of each kind is the nearest to what an idle machine would give.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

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
    """The seconds that it took, and its output."""
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "ESPRESSO_TMPDIR": "."}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in").write_text(text)
        start = time.perf_counter()
        output = subprocess.check_output(command, cwd=folder, env=environment, stdin=subprocess.DEVNULL)
        return time.perf_counter() - start, output


def summary(ratios):
    return f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("systems", nargs="*", default=["si64-gamma", "si8-kpoints"], help="names, or input files")
    parser.add_argument("--rounds", type=int, default=9)
    options, launchers = parser.parse_args(), ([], ["mpiexec", "-n", "2"])
    print("| System | One process (s) | Two ranks (s) | Speed-up | Of the perfect program | Fastest runs (s) |")
    print("|---" * 6 + "|")
    for name in options.systems:
        text, times, ideal = SPEED[name]() if name in SPEED else Path(name).read_text(), [], []
        for _ in range(options.rounds):
            times.append([run([*launcher, "qe-pw", "-in", "in"], text)[0] for launcher in launchers])
            ideal.append([float(run([*launcher, sys.executable, "-c", IDEAL])[1]) for launcher in launchers])
        one, two = map(statistics.median, zip(*times, strict=True))
        ratios = " | ".join(summary([alone / shared for alone, shared in pairs]) for pairs in (times, ideal))
        fastest = "{:.2f} / {:.2f}".format(*map(min, zip(*times, strict=True)))
        print(f"| {Path(name).stem} | {one:.1f} | {two:.1f} | {ratios} | {fastest} |", flush=True)


if __name__ == "__main__":
    main()
