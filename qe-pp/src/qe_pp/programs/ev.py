"""qe-ev."""

import sys
from typing import NamedTuple

import numpy as np

from qe_core.app.shell import Shell
from qe_core.input import literals
from qe_core.input.cards import Row
from qe_core.input.plain import Answers
from qe_core.support.columns import scientific, template
from qe_core.support.errors import InputError, Place
from qe_core.support.text import read_file, split_lines
from qe_core.support.units import ANGSTROM, GIGAPASCAL, KBAR, RYDBERG
from qe_fftx.arrays import Array
from qe_pp.eos import FORMS, EquationOfState, fit

_QUESTIONS = (
    "the unit of lengths (au, Ang)",
    "the lattice (fcc, bcc, sc; or noncubic, where the data are volumes)",
    "the equation (1 and 2 Birch's of third and fourth order, 3 Keane's, 4 Murnaghan's)",
    "the file of lattice parameters or volumes, and energies in Ry",
    "the output file (none: the screen)",
)
_UNITS = {"au": 1.0, "a.u.": 1.0, "bohr": 1.0, "ang": ANGSTROM, "angstrom": ANGSTROM}
_CELLS = {"fcc": 0.25, "bcc": 0.5, "sc": 1.0, "noncubic": 0.0, "hex": 0.0}  # volume over a³
_TITLES = ("birch 1st order.", "birch 3rd order.", "keane.", "murnaghan.")  # as ev.x calls them


class FitRequest(NamedTuple):
    """The answers of an input of ev.x."""

    unit: float  # of lengths
    cell: float
    form: int  # from zero
    file: str
    output: str | None


def read_request(answers: Answers) -> FitRequest:
    unit = _choose(answers.row(_QUESTIONS[0]), _UNITS)
    cell = _choose(answers.row(_QUESTIONS[1]), _CELLS)
    form = int(_choose(answers.row(_QUESTIONS[2]), {str(n + 1): n for n in range(len(FORMS))}))
    file = answers.row(_QUESTIONS[3])
    output = answers.optional()
    return FitRequest(unit, cell, form, file.fields[0], output.fields[0] if output else None)


def run(shell: Shell) -> None:
    if shell.flags.input or not (sys.stdin and sys.stdin.isatty()):
        answers = shell.answers()
    else:
        answers = Answers("\n".join(input(f"     Enter {q} > ") for q in _QUESTIONS).encode(), "the answers")
    request = read_request(answers)
    unit, cell, number, _, output = request
    sizes, volumes, energies = read_points(request)
    found = fit(volumes, energies, list(FORMS)[number])
    shell.record(**found._contents())
    if not volumes.min() <= found.volume <= volumes.max():
        shell.note("the minimum lies outside the data, so the fit is an extrapolation")

    fitted = found.energies(volumes)
    pressures = found.pressures(volumes)
    table = np.array([energies, fitted, energies - fitted, energies + pressures * volumes]) / RYDBERG
    misfit = scientific(np.mean(table[2] ** 2), 12, 4).tobytes().decode().replace("E", "D")
    size_unit = ("a.u." if unit == 1 else "Ang") + ("" if cell else "^3")
    lines = [
        f"# equation of state: {_TITLES[number]:<17} chisq = {misfit}",
        *_summary(found, cell),
        "",
        "#" * 73,
        f"# {'Lat.Par' if cell else 'Vol.':<14}E_calc        E_fit       E_diff    Pressure      Enthalpy",
        f"# {size_unit:<16}Ry           Ry            Ry        GPa           Ry",
        "#" * 73,
        template(
            ("%9.5f " if cell else "%8.2f ") + "%13.5f %13.5f %11.5f %10.2f %14.5f\n",
            sizes,
            *table[:3],
            pressures / GIGAPASCAL,
            table[3],
        ),
    ]
    if output:
        shell.write(output, "\n".join(lines))
    shell.print(lines)
    if shell.picture:
        from qe_pp.pictures.fields import draw_equation_of_state

        draw_equation_of_state(shell.picture, found)


def _choose(row: Row, choices: dict[str, float]) -> float:
    if (word := row.fields[0].lower()) not in choices:
        raise row.error(f"'{word[:80]}' is not a known answer", f"choose one of {', '.join(choices)}")
    return choices[word]


def read_points(request: FitRequest) -> tuple[Array, Array, Array]:
    """The sizes as they are typed, the volumes and the energies."""
    unit, cell, _, file, _ = request
    rows = [row for line in split_lines(read_file(file), file) if (row := Row.of(line)).fields]
    if not rows:
        raise InputError("the file holds no data", fix="write a size and an energy per line", place=Place(file))
    table = np.array([row.read(literals.real, 0, 2, "a lattice parameter or volume, and an energy") for row in rows])
    if np.abs(table).max() > 1e15:
        raise rows[np.abs(table).max(axis=1).argmax()].error("a number is too large", "check its exponent")
    sizes = table[:, 0]
    return sizes, cell * (sizes * unit) ** 3 if cell else sizes * unit**3, table[:, 1] * RYDBERG


def _summary(found: EquationOfState, cell: float) -> list[str]:
    volume = found.volume
    modulus = found.modulus / KBAR
    parts = (
        f"dk0 = {found.slope:5.2f}",
        f"d2k0 = {found.curvature * KBAR:6.3f}",
        f"emin = {found.energy / RYDBERG:10.5f}",
    )
    rest = (" " if cell else "  ").join(parts)
    if not cell:
        return [
            f"# V0 = {volume:7.2f} a.u.^3,  k0 = {int(modulus):4d} kbar,  {rest}",
            f"# V0 = {volume / ANGSTROM**3:7.2f}  Ang^3,  k0 = {modulus / 10:5.1f} GPa",
        ]
    edge = (volume / cell) ** (1 / 3)
    return [
        f"# a0 = {edge:7.4f} a.u., k0 = {int(modulus):4d} kbar, {rest}",
        f"# a0 = {edge / ANGSTROM:8.5f} Ang, k0 = {modulus / 10:5.1f} GPa,  V0 = {volume:8.2f} (a.u.)^3,  "
        f"V0 = {volume / ANGSTROM**3:7.2f} A^3",
    ]
