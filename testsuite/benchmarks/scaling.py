"""Two MPI ranks beside one process. qe-pw and mpiexec must be on PATH and the machine otherwise idle.

Each round runs one process, two ranks, and two independent processes at once. The last shows how much of a second
core the machine really has. Other load only ever adds time, so the shortest times are compared.
"""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path

from systems import SPEED

WAYS = {"one": [[]], "ranks": [["mpiexec", "-n", "2"]], "copies": [[], []]}


def seconds(text, launchers):
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in").write_text(text)
        start = time.perf_counter()
        processes = [
            subprocess.Popen(
                [*launcher, "qe-pw", "-in", "in"],
                cwd=folder,
                env=environment | {"ESPRESSO_TMPDIR": str(copy)},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
            )
            for copy, launcher in enumerate(launchers)
        ]
        if any([process.wait() for process in processes]):  # noqa: C419 (all must have ended)
            raise SystemExit("qe-pw failed")
        return time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("systems", nargs="*", default=["si64-gamma", "si8-kpoints"], help="names, or input files")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    print("| System | One process: s | Two ranks: s | Speed-up | In each round | Two copies: s |")
    print("|---" * 6 + "|")
    for name in options.systems:
        text = SPEED[name]() if name in SPEED else Path(name).read_text()
        rounds = [[seconds(text, launchers) for launchers in WAYS.values()] for _ in range(options.rounds)]
        one, ranks, copies = map(min, zip(*rounds, strict=True))
        each = ", ".join(f"{row[0] / row[1]:.2f}" for row in rounds)
        print(
            f"| {Path(name).stem} | {one:.2f} | {ranks:.2f} | {one / ranks:.2f} | {each} | {copies:.2f} |", flush=True
        )


if __name__ == "__main__":
    main()
