"""`nox` runs every check; `nox -s tests` runs one. Arguments after `--` go to pytest."""

from pathlib import Path

import nox

ROOT = Path(__file__).parent
WHEELS = [
    f"./{path.parent.relative_to(ROOT)}"
    for pattern in ("qe-*/pyproject.toml", "plugins/*/pyproject.toml")
    for path in sorted(ROOT.glob(pattern))
]
WITH_TEST_TOOLS = [f"{wheel}[test]" for wheel in WHEELS]
nox.options.default_venv_backend = "venv"


@nox.session
def tests(session: nox.Session) -> None:
    """The tests of all wheels and the whole-program cases, on a fresh installation."""
    session.install("pytest-xdist", *WITH_TEST_TOOLS)
    session.run("pytest", "-n", "auto", "--maxprocesses", "4", *session.posargs, env={"OMP_NUM_THREADS": "1"})


@nox.session
def lint(session: nox.Session) -> None:
    session.install("ruff~=0.17.8")
    session.run("ruff", "check", ".")
    session.run("ruff", "format", "--check", ".")


@nox.session
def types(session: nox.Session) -> None:
    """Strict mypy, on the sources alone."""
    session.install("mypy~=2.5.0", *WITH_TEST_TOOLS)
    session.run("mypy")


@nox.session(venv_backend="none")
def imports(session: nox.Session) -> None:
    session.run("python3", "tools/check_imports.py")


@nox.session
def wheels(session: nox.Session) -> None:
    """Build each sdist, and its wheel from that, into dist/."""
    session.install("build")
    for wheel in WHEELS:
        session.run("python", "-m", "build", "--outdir", "dist", wheel)
