"""qe-pp's programs beside QE's, in turn on one save directory. All must be on PATH and the machine otherwise idle."""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path

from systems import SPEED

TASKS = {
    "projections and PDOS": ("projwfc", "&projwfc {} /"),
    "density as a cube file": ("pp", "&inputpp {}, plot_num=0 /\n&plot iflag=3, output_format=6, fileout='cube' /"),
    "total potential": ("pp", "&inputpp {}, plot_num=1 /"),
    "localisation function": ("pp", "&inputpp {}, plot_num=8 /"),
    "density of states": ("dos", "&dos {} /"),
}


def seconds(program, text, folder):
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "ESPRESSO_TMPDIR": "."}
    start = time.perf_counter()
    subprocess.run(
        [program], input=f"{text}\n", text=True, cwd=folder, env=environment, check=True, capture_output=True
    )
    return time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("save", nargs="?", type=Path, help="a save directory; by default one of 64 atoms of silicon")
    parser.add_argument("--repeats", type=int, default=3, help="of which the fastest counts")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if options.save is None:
            seconds("qe-pw", SPEED["si64-gamma"](), folder)
        save = (options.save or Path(folder, "pwscf.save")).resolve()
        print("| Task | Program | Ours (s) | QE (s) | Speed-up |\n" + "|---" * 5 + "|")
        for task, (program, form) in TASKS.items():
            text = form.format(f"outdir='{save.parent}', prefix='{save.stem}'")
            pairs = [
                [seconds(p, text, folder) for p in (f"qe-{program}", f"{program}.x")] for _ in range(options.repeats)
            ]
            ours, theirs = map(min, zip(*pairs, strict=True))
            print(f"| {task} | {program} | {ours:.2f} | {theirs:.2f} | {theirs / ours:.1f} |", flush=True)


if __name__ == "__main__":
    main()
