"""Our whole chain against that of Quantum ESPRESSO 6.7.

With QE's programs and wannier90 installed, running this file with python writes references.json anew.
"""

import json
import re
import subprocess
import tempfile
import tomllib
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

HERE = Path(__file__).parent
CASES = tomllib.loads((HERE / "cases.toml").read_text(encoding="utf-8"))
REFERENCES = HERE / "references.json"
NUMBER = re.compile(r"[-+]?\d+(?:\.(\d*))?(?:[ED]([-+]\d\d)|(-\d{3}\b))?")
TOLERANCE = 1e-3  # of the largest number in a column, besides one unit of its last digit

# The number of functions, their trial orbitals, more for wannier90 and more for pw2wannier90.
WANNIER = {
    "si-full": (4, "f=-0.125,0.375,-0.125:s\nf=0.375,-0.125,-0.125:s\nf=-0.125,-0.125,0.375:s\nf=-0.125,-0.125,-0.125:s",
                "num_bands = 4\nexclude_bands = 5-8\nnum_iter = 50", ""),
    "fe-full": (6, "Fe:s;d", "num_bands = 6\nexclude_bands = 7-9\nnum_iter = 0", "spin_component = 'down'"),
    "bi-full": (4, "Bi:s", "num_bands = 4\nexclude_bands = 5-16\nnum_iter = 0", ""),
}  # fmt: skip


def columns(text):
    """Whole numbers, and the others by their place in a line: [count, mean size, largest, last digit, samples]."""
    groups = defaultdict(list)
    for line in text.splitlines():
        for place, found in enumerate(NUMBER.finditer(line)):
            if found[1] is None:
                groups["whole"].append((float(found[0]), 0.0))
            else:
                value = 0.0 if found[3] else float(found[0].replace("D", "E"))
                digit = 10.0 ** (int(found[2] or found[3] or 0) - len(found[1]))
                groups[f"{'E' if found[2] or found[3] else 'F'}{place}"].append((value, digit))
    summary = {}
    for name, pairs in groups.items():
        values, digits = np.array(pairs).T
        peak = np.abs(values).argmax()
        samples = values[len(values) // 17 :: len(values) // 7 + 1]
        summary[name] = [len(values), float(f"{np.abs(values).mean():.8g}"), abs(values[peak]), digits[peak], *samples]
    return summary


def run_case(bench, name, folder=None):
    case = CASES[name]
    folder = folder or bench.copy(case["system"])
    if "before" in case:
        run_case(bench, case["before"], folder)
    (folder / "data").write_text(case.get("data", "") + "\n")
    output = bench.run(folder, case["program"], case["input"], *case.get("arguments", []))
    if case["program"] == "projwfc":
        output = re.search(r"Lowdin Charges.*Spilling Parameter: *\S+", output, re.DOTALL)[0]
    texts = {file: output if file == "output" else (folder / file).read_text() for file in case["files"]}
    # The first line of a field's file is a title.
    return {file: columns(text.partition("\n")[2] if file == "f" else text) for file, text in texts.items()}


def spreads(bench, system):
    functions, projections, more, variables = WANNIER[system]
    folder = bench.copy(system)
    bench.prepare_wannier(folder, functions, projections, more)
    bench.run(folder, "pw2wannier90", f"&inputpp prefix = 'pwscf', outdir = '.', seedname = 'w', {variables} /")
    subprocess.run(["wannier90.x", "w"], cwd=folder, check=True, capture_output=True)
    final = (folder / "w.wout").read_text().split("Final State")[1]
    return [float(x) for x in re.findall(r"WF centre and spread.*\)\s+(\S+)", final)]


@pytest.mark.parametrize("name", CASES)
def test_files_agree_with_those_of_qe(bench, name):
    found, expected = run_case(bench, name), json.loads(REFERENCES.read_text())[name]
    for file, groups in expected.items():
        assert found[file].keys() == groups.keys(), file
        for group, (count, mean, largest, digit, *samples) in groups.items():
            own = found[file][group]
            allowed = 0 if group == "whole" else TOLERANCE * largest + 1.01 * digit + 1e-9
            assert own[0] == count, (file, group)
            assert own[1:3] + own[4:] == pytest.approx([mean, largest, *samples], abs=allowed), (file, group)


@pytest.mark.parametrize("system", WANNIER)
def test_wannier_spreads_agree_with_those_of_qe(bench, system):
    assert spreads(bench, system) == pytest.approx(json.loads(REFERENCES.read_text())[system], abs=1e-4)


if __name__ == "__main__":
    from conftest import Bench

    with tempfile.TemporaryDirectory() as scratch:
        real = Bench(scratch, real=True)
        table = {name: run_case(real, name) for name in CASES} | {name: spreads(real, name) for name in WANNIER}
    lines = (f"{json.dumps(name)}: {json.dumps(own)}" for name, own in table.items())
    REFERENCES.write_text("{\n" + ",\n".join(lines) + "\n}\n")
