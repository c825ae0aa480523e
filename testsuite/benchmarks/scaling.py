"""Two MPI ranks beside one process, on two cores under Linux. qe-pw and mpiexec must be on PATH.

Each round times one process and then two ranks. The cores of a virtual machine change speed with the load on its host,
and ranks go at the pace of the slower. So a probe follows the speed of each core while a run lasts. A round is steady
if the probe saw about the same speed in both runs and on both cores, as it always does on a machine that is idle.
"""

import argparse
import os
import select
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "ESPRESSO_TMPDIR": "."}

import numpy as np
from systems import SPEED

CORES = sorted(os.sched_getaffinity(0))[:2]
STEADY = 1.1  # the largest ratio of two speeds in a steady round
SQUARE = np.ones((128, 128), np.float32)


def speed_of(core):
    """Products per second. The probe takes a third of a millisecond."""
    os.sched_setaffinity(0, [core])
    SQUARE @ SQUARE
    start = time.thread_time()
    for _ in range(3):
        SQUARE @ SQUARE
    return 3 / (time.thread_time() - start)


def run(launcher, cores, text):
    """The seconds that it took, and the mean speed of each core meanwhile."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in").write_text(text)
        os.sched_setaffinity(0, cores)
        start, speeds = time.perf_counter(), []
        quiet = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL}
        with subprocess.Popen([*launcher, "qe-pw", "-in", "in"], cwd=folder, **quiet) as process:
            ended = os.pidfd_open(process.pid)
            while not select.select([ended], [], [], 0.1)[0]:
                speeds.append([speed_of(core) for core in cores])
            seconds = time.perf_counter() - start
            os.close(ended)
        if process.returncode:
            raise SystemExit(f"qe-pw ended with status {process.returncode}")
        return seconds, np.mean(speeds, axis=0).tolist()


def summary(ratios):
    return f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})" if ratios else "none"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("systems", nargs="*", default=["si64-gamma", "si8-kpoints"], help="names, or input files")
    parser.add_argument("--rounds", type=int, default=9)
    options = parser.parse_args()
    print("| System | One process (s) | Two ranks (s) | Speed-up, all rounds | Steady rounds | Speed-up in those |")
    print("|---" * 6 + "|")
    for name in options.systems:
        text, times, steady = SPEED[name]() if name in SPEED else Path(name).read_text(), [], []
        for index in range(options.rounds):
            alone, speed = run([], [CORES[index % 2]], text)
            shared, speeds = run(["mpiexec", "-n", "2"], CORES, text)
            times.append((alone, shared))
            print(f"{alone:.2f} {shared:.2f} {alone / shared:.2f}", np.round(speed + speeds, -2), file=sys.stderr)
            if max(speed + speeds) < STEADY * min(speed + speeds):
                steady.append(alone / shared)
        one, two = map(statistics.median, zip(*times, strict=True))
        ratios = f"{summary([alone / shared for alone, shared in times])} | {len(steady)} | {summary(steady)}"
        print(f"| {Path(name).stem} | {one:.1f} | {two:.1f} | {ratios} |", flush=True)


if __name__ == "__main__":
    main()
