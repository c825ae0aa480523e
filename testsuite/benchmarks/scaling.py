"""Two MPI ranks beside one process. qe-pw and mpiexec must be on PATH and the machine otherwise idle.

Each round times one process, two ranks, and two ranks that count their time in messages and waiting. The rest of the
busier rank's time bounds any run with these fixed shares. The mean of the two bounds a run with a perfect balance, even
of the root's own work. That still loses the start, and the speed that a core gives up while the other is busy.
The figures are medians and quartiles.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from subprocess import DEVNULL

import numpy as np
from systems import SPEED

TWO_RANKS = ["mpiexec", "-n", "2"]


def run(command, text):
    """The seconds that it took; or those that each rank was busy, if they counted."""
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "ESPRESSO_TMPDIR": "."}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in").write_text(text)
        start = time.perf_counter()
        subprocess.run([*command, "-in", "in"], cwd=folder, env=environment, stdin=DEVNULL, stdout=DEVNULL, check=True)
        seconds = time.perf_counter() - start
        return [seconds - float(path.read_text()) for path in Path(folder).glob("waited.*")] or seconds


def summary(values):
    low, median, high = np.percentile(values, [25, 50, 75])
    return f"{median:.2f} ({low:.2f} to {high:.2f})"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("systems", nargs="*", default=["si64-gamma", "si8-kpoints"], help="names, or input files")
    parser.add_argument("--rounds", type=int, default=9)
    options = parser.parse_args()
    commands = ["qe-pw"], [*TWO_RANKS, "qe-pw"], [*TWO_RANKS, sys.executable, Path(__file__).with_name("waiting.py")]
    print("| System | One process (s) | Two ranks (s) | Speed-up | Bound with fixed shares | With a perfect balance |")
    print("|---" * 6 + "|")
    for name in options.systems:
        text = SPEED[name]() if name in SPEED else Path(name).read_text()
        rounds = [[run(command, text) for command in commands] for _ in range(options.rounds)]
        one, two, busy = map(np.array, zip(*rounds, strict=True))
        columns = one, two, one / two, one / busy.max(axis=1), one / busy.mean(axis=1)
        print(f"| {Path(name).stem} | {' | '.join(map(summary, columns))} |", flush=True)


if __name__ == "__main__":
    main()
