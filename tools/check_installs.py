"""Install qe-pw and qe-pp in each way that users do, outside the checkout, and run an scf and a DOS with each.

It needs dist/ from `nox -s wheels`. The git route sees only what is committed.
"""

import os
import re
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
NEEDED = ["qe-fftx", "qe-lax", "qe-core", "qe-pw", "qe-pp"]
ENERGY = -15.75159147  # of examples/silicon.in, from pw.x 6.7
FROM_DIST = ["--no-cache-dir", "--find-links", str(ROOT / "dist"), "qe-pw", "qe-pp"]
FROM_SDISTS = [*FROM_DIST, "--no-binary", ",".join(NEEDED)]
WAYS = {
    "wheels": (FROM_DIST, {}),
    "sdists": (FROM_SDISTS, {}),
    "git": ([f"git+{ROOT.as_uri()}#subdirectory={wheel}" for wheel in NEEDED], {}),
    "no-compiler": (FROM_SDISTS, {"CC": "no-such-compiler"}),
}


def faults(way: str, folder: Path) -> list[str]:
    arguments, settings = WAYS[way]
    venv.create(folder / "env", with_pip=True)
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | settings

    def run(program: str, *words: str | Path, text: str = "") -> str:
        command = [folder / "env" / "bin" / program, *words]
        options = {"cwd": folder, "env": environment, "stdout": subprocess.PIPE}
        return subprocess.run(command, input=text, text=True, check=True, **options).stdout

    run("pip", "install", "--quiet", *arguments)
    installed = re.findall(r"^[\w-]+", run("pip", "list", "--format=freeze").lower().replace("_", "-"), re.MULTILINE)
    output = run("qe-pw", "-in", ROOT / "examples" / "silicon.in")
    run("qe-dos", text="&dos prefix = 'silicon', outdir = 'out', fildos = 'dos.dat' /\n")
    energy = float(re.findall(r"!\s+total energy\s+=\s+(\S+)", output)[0])
    checks = {
        "other wheels of ours came along": {name for name in installed if name.startswith("qe-")} == set(NEEDED),
        "an extra came along": not {"matplotlib", "ase", "mpi4py"} & set(installed),
        "the energy is off": abs(energy - ENERGY) < 1e-6,
        "the header names the wrong kernel": ("NumPy" in output) == bool(settings),
        "there is no DOS": len((folder / "dos.dat").read_text().splitlines()) > 100,
    }
    return [fault for fault, holds in checks.items() if not holds]


def main() -> int:
    failed = False
    for way in sys.argv[1:] or WAYS:
        with tempfile.TemporaryDirectory() as folder:
            found = faults(way, Path(folder))
        print(f"{way}: {'; '.join(found) or 'works'}", flush=True)
        failed |= bool(found)
    return failed


if __name__ == "__main__":
    sys.exit(main())
