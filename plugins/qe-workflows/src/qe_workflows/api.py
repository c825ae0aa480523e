"""The properties as functions. They print nothing, and write into the folder of each structure."""

import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from qe_core.app import group_of
from qe_core.plugins import InputError
from qe_workflows.assignment import assignments
from qe_workflows.batch import over_cores, over_images
from qe_workflows.outcome import Outcome


def run(
    property: str,
    structure: Any,
    *,
    folder: str | os.PathLike[str] | None = None,
    communicator: Any = None,
    **options: Any,
) -> Outcome:
    """Compute a property, as `qe run` does. Raises `QEError` if that fails.

    `structure` is whatever `qe_pw.input_for` takes. The `options` are that function's, `relax`, and the property's
    own. `folder` is NAME-PROPERTY by default; what has been done there is skipped. With an mpi4py `communicator`, all
    its ranks must make the same call.
    """
    (assignment,) = assignments(property, [structure], ".", options)
    if folder is not None:
        assignment = replace(assignment, folder=Path(folder))
    return assignment.carry_out(group_of(communicator), lambda text: None)


def run_many(
    property: str,
    structures: Iterable[Any],
    *,
    folder: str | os.PathLike[str] = ".",
    jobs: int = 1,
    communicator: Any = None,
    images: int | None = None,
    **options: Any,
) -> list[Outcome]:
    """The same for many structures, each in a folder of its own within `folder`. A failed outcome has an `error`.

    They are shared among `jobs` processes, for which a script needs `if __name__ == "__main__":`, or among the
    `images` of a `communicator`.
    """
    if isinstance(structures, str | os.PathLike):
        raise InputError("structures is one path, and no list of them", fix="put it in a list, or call run")
    work = assignments(property, list(structures), folder, options)
    world = group_of(communicator)
    if jobs < 1 or (jobs > 1 and world.size > 1):
        raise InputError("jobs is 1 or more, and 1 under MPI", fix="under MPI, choose the number of images")
    if not work:
        return []
    return over_cores(work, jobs, _ignore) if jobs > 1 else over_images(work, world, images, _ignore)


def _ignore(name: str, text: str) -> None:
    pass


def _function_for(name: str) -> Callable[..., Outcome]:
    def compute(structure: Any, **options: Any) -> Outcome:
        return run(name, structure, **options)

    compute.__name__ = name.replace("-", "_")
    compute.__qualname__ = compute.__name__
    compute.__doc__ = f'`run("{name}", structure, **options)`. `qe run {name} --help` lists the options.'
    return compute


bands = _function_for("bands")
dielectric = _function_for("dielectric")
elastic = _function_for("elastic")
eos = _function_for("eos")
hubbard = _function_for("hubbard")
phonons = _function_for("phonons")
qha = _function_for("qha")
raman = _function_for("raman")
relax = _function_for("relax")
work_function = _function_for("work-function")
