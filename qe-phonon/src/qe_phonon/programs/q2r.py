"""qe-q2r."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from qe_core.errors import InputError, Place
from qe_core.input import literals
from qe_core.shell import Shell
from qe_core.units import RYDBERG
from qe_fftx.arrays import Shape
from qe_phonon.formats.constants import constants_text, constants_xml
from qe_phonon.formats.matrices import numbered, read_dynamical_matrices, read_mesh
from qe_phonon.input import Input, read_input
from qe_phonon.interpolation import from_mesh


def run(shell: Shell) -> None:
    source = read_input(shell)
    settings, matrices = source.settings, []
    for name in ("fildyn", "flfrc"):
        if not settings[name]:
            raise settings.error(
                name, f"{name} is not set", "name the files to read in fildyn, and the new one in flfrc"
            )
    shell.note(*source.notes)
    mesh, files = _files(source)
    for file in files:
        members = read_dynamical_matrices(file)
        matrices += members
        crystals = (own._atoms.crystal for own in (matrices[0], members[0]))
        ours, theirs = (np.vstack([crystal.lattice, crystal.positions]) for crystal in crystals)
        if ours.shape != theirs.shape or not np.allclose(ours, theirs, atol=1e-5):
            raise InputError(
                f"its atoms are not those of {files[0]}", fix="give the files of one run", place=Place(file)
            )
        shell.say(f"reading force constants from file {file}: {len(members)} q-points")
    if settings["zasr"] != "no":
        matrices = [replace(own, _polar=own._polar.neutral()) if own._polar else own for own in matrices]
    constants, imaginary = from_mesh(matrices, mesh, layer=settings["loto_2d"])
    shell.say("", f"q-space grid ok, #points = {np.prod(mesh):4d}", "")
    if imaginary < 1e-7:
        shell.say(f"fft-check success (largest imaginary term = {imaginary / RYDBERG:.1E})")
    else:
        shell.say(f"fft-check warning: largest imaginary term = {imaginary / RYDBERG:.1E}")
    shell.record(mesh=mesh, force_constants=constants.values, largest_imaginary_part=imaginary)
    file = settings["flfrc"]
    if settings["fildyn"].lower().endswith(".xml"):
        file = file if file.lower().endswith(".xml") else f"{file}.xml"
        shell.write(file, constants_xml(constants, len(files)))
    else:
        shell.write(file, constants_text(constants))
    shell.say(f"Force constants written to file {file}")


def _files(source: Input) -> tuple[Shape, list[str]]:
    """From the list that the phonon run left, or else from the lines after the namelist."""
    fildyn = source.settings["fildyn"]
    lists = [Path(numbered(fildyn, 0)), Path(numbered(fildyn, 0).removesuffix(".xml"))]
    if any(path.is_file() for path in lists) or not source.rows:
        mesh, count = read_mesh(next((path for path in lists if path.is_file()), lists[0]))
        return mesh, [numbered(fildyn, number + 1) for number in range(count)]
    n1, n2, n3 = source.rows[0].read(literals.integer, 0, 3, "the three sizes of the mesh")
    [count] = source.row(1, "the number of files").read(literals.integer, 0, 1, "the number of files")
    if min(n1, n2, n3, count) < 1 or n1 * n2 * n3 > 10**6:
        raise source.rows[0].error("the mesh or the number of files is out of range", "give positive numbers")
    return (n1, n2, n3), [source.row(2 + n, f"the name of file {n + 1}").fields[0] for n in range(count)]
