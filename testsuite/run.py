"""Run whole-program cases and compare them with what pw.x gave.

A case is a folder of cases/ with inputs, which run in the order of their names in one scratch folder, and
reference.json. To add one, make the folder and run this script with --record, which calls real pw.x.
"""

import argparse
import json
import os
import shlex
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

HERE = Path(__file__).resolve().parent
TOLERANCES = tomllib.loads((HERE / "tolerances.toml").read_text())
OURS = [sys.executable, "-c", "import sys; from qe_pw.cli import main; sys.exit(main())"]


def cases():
    return sorted(path for path in (HERE / "cases").iterdir() if path.is_dir())


def read_results(file):
    """The quantities in a run's XML file. Eigenvalues are sorted, as equivalent k-points may differ."""
    document = ElementTree.parse(file)

    def numbers(path):
        return [float(word) for node in document.iterfind(f"output/{path}") for word in node.text.split()]

    atoms, grid = (len(document.findall("output/atomic_structure//atom")), document.find("output/basis_set/fft_grid"))
    results = {
        "eigenvalues": sorted(numbers("band_structure/ks_energies/eigenvalues")),
        "kpoints": numbers("band_structure/nks"),
        "symmetries": numbers("symmetries/nsym"),
        "grid": [int(grid.get(name)) for name in ("nr1", "nr2", "nr3")],
    }
    calculation = document.findtext("input/control_variables/calculation")
    if calculation != "bands" and document.findtext("output/band_structure/occupations_kind") != "fixed":
        results["fermi_energy"] = numbers("band_structure/fermi_energy") + numbers("band_structure/two_fermi_energies")
    if calculation == "scf":
        results["energy_per_atom"] = [numbers("total_energy/etot")[0] / atoms]
        results |= {"forces": numbers("forces"), "stress": numbers("stress")}
        results["magnetization"] = [m for m in numbers("magnetization/absolute") if m > 0.01]
    return {name: values for name, values in results.items() if values}


def run_case(case, command):
    environment = os.environ | {"ESPRESSO_PSEUDO": str(HERE / "pseudo"), "ESPRESSO_TMPDIR": ".", "OMP_NUM_THREADS": "1"}
    results = {}
    with tempfile.TemporaryDirectory() as scratch:
        for file in sorted(case.glob("*.in")):
            done = subprocess.run(
                [*command, "-in", file],
                cwd=scratch,
                env=environment,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
            )
            if done.returncode:
                raise RuntimeError(f"{file} ended with status {done.returncode}\n{done.stdout[-500:]}{done.stderr}")
            results[file.name] = read_results(Path(scratch, "pwscf.xml"))
    return results


def differences(case, command=OURS):
    """What is out of tolerance, in words."""
    results, faults = run_case(case, command), []
    for step, reference in json.loads((case / "reference.json").read_text()).items():
        for name, expected in reference.items():
            found = results[step].get(name, [])
            if len(found) != len(expected):
                faults.append(f"{step}: {len(found)} values of {name} where pw.x has {len(expected)}")
            elif (error := np.abs(np.subtract(found, expected)).max()) > TOLERANCES[name]:
                faults.append(f"{step}: {name} is off by {error:.1e}; {TOLERANCES[name]:.0e} is allowed")
    return faults


def record(case):
    steps = [
        f' "{step}": {{\n' + ",\n".join(f'  "{k}": {np.round(v, 10).tolist()}' for k, v in results.items()) + "\n }"
        for step, results in run_case(case, ["pw.x"]).items()
    ]
    (case / "reference.json").write_text("{\n" + ",\n".join(steps) + "\n}\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="cases to run (default: all)")
    parser.add_argument("--command", type=shlex.split, default=OURS, help="for example 'mpiexec -n 2 qe-pw'")
    parser.add_argument("--record", action="store_true", help="write the references with pw.x")
    options = parser.parse_args()
    chosen, failed = [HERE / "cases" / name for name in options.names] or cases(), 0
    for case in chosen:
        if options.record:
            record(case)
        faults = differences(case, options.command)
        failed += bool(faults)
        print("FAIL" if faults else "ok  ", case.name, *(f"\n     {fault}" for fault in faults), flush=True)
    print(f"{len(chosen) - failed} passed, {failed} failed")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
