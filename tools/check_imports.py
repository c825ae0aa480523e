"""Check that packages import only what lies below them, and that mpi4py has one importer."""

import ast
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
LIBRARIES = {"qe_fftx", "qe_lax", "qe_core"}
ALLOWED = {"qe_fftx": set(), "qe_lax": set(), "qe_phonon": LIBRARIES | {"qe_pw"}}  # the others: the libraries
EXCEPTIONS = {"qe_core/parallel/mpi.py": {"mpi4py"}}


def imports(file: Path) -> list[tuple[int, str]]:
    found = []
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found += [(node.lineno, alias.name) for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            found.append((node.lineno, node.module))
    return [(line, name.partition(".")[0]) for line, name in found]


def main() -> int:
    faults = []
    for source in sorted([*ROOT.glob("qe-*/src"), *ROOT.glob("plugins/*/src")]):
        for file in source.rglob("*.py"):
            name = file.relative_to(source)
            package = name.parts[0]
            allowed = {package} | ALLOWED.get(package, LIBRARIES) | EXCEPTIONS.get(name.as_posix(), set())
            faults += [
                f"{file.relative_to(ROOT)}:{line} imports {module}"
                for line, module in imports(file)
                if (module.startswith("qe_") or module == "mpi4py") and module not in allowed
            ]
    print("\n".join(faults) or "all imports point downwards")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
