"""Two MPI ranks beside one process. qe-pw and mpiexec must be on PATH and the machine otherwise idle.

Each round times one process and two ranks, and then both again in stretches. The figures are medians and quartiles.
Two more speed-ups tell the code from a machine whose cores change their speed:
- With a perfect balance, no rank waits for another. Messages and the root's decisions take as long as they did.
- On quiet cores, each stretch takes its shortest time of all the rounds. That is an estimate, on the hopeful side.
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
    """The seconds that it took, and the stretches of each process, of which the last is its start and end."""
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "ESPRESSO_TMPDIR": "."}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in").write_text(text)
        start = time.perf_counter()
        subprocess.run([*command, "-in", "in"], cwd=folder, env=environment, stdin=DEVNULL, stdout=DEVNULL, check=True)
        seconds = time.perf_counter() - start
        tables = map(np.load, sorted(Path(folder).glob("stretches.*")))
        return seconds, [np.vstack([table, [seconds - table[:, 0].sum(), False]]) for table in tables]


def balanced(ranks):
    """The seconds of a run whose ranks share all their work evenly, and so arrive at each call together."""
    calls = [table[table[:, 1] == 1, 0] for table in ranks]
    return np.min(calls, axis=0).sum() + np.mean([table[table[:, 1] == 0, 0].sum() for table in ranks])


def quiet(runs):
    return max(np.min(tables, axis=0)[:, 0].sum() for tables in zip(*runs, strict=True))


def summary(values):
    low, median, high = np.percentile(values, [25, 50, 75])
    return f"{median:.2f} ({low:.2f} to {high:.2f})"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("systems", nargs="*", default=["si64-gamma", "si8-kpoints"], help="names, or input files")
    parser.add_argument("--rounds", type=int, default=9)
    options = parser.parse_args()
    programs = ["qe-pw"], [sys.executable, Path(__file__).with_name("stretches.py")]
    commands = [[*launcher, *program] for program in programs for launcher in ([], TWO_RANKS)]
    print("| System | One process (s) | Two ranks (s) | Speed-up | With a perfect balance | On quiet cores |")
    print("|---" * 6 + "|")
    for name in options.systems:
        text = SPEED[name]() if name in SPEED else Path(name).read_text()
        rounds = [[run(command, text) for command in commands] for _ in range(options.rounds)]
        one, two, one_again, _ = np.array([[seconds for seconds, _ in each] for each in rounds]).T
        alone, together = ([each[place][1] for each in rounds] for place in (2, 3))
        columns = map(summary, [one, two, one / two, one_again / list(map(balanced, together))])
        print(f"| {Path(name).stem} | {' | '.join(columns)} | {quiet(alone) / quiet(together):.2f} |", flush=True)


if __name__ == "__main__":
    main()
