"""The inputs of the phonon programs: a title perhaps, one namelist, then lines of numbers."""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from qe_core.crystal.kpoints import Mesh
from qe_core.input import literals
from qe_core.input.binding import bind
from qe_core.input.cards import Card, Row
from qe_core.input.cell import Cell
from qe_core.input.document import Document
from qe_core.input.namelists import OPENING, read_namelists
from qe_core.input.sampling import read_sampling
from qe_core.input.settings import Settings
from qe_core.input.table import Table, load_table
from qe_core.support.errors import InputError, Place, QEError
from qe_core.support.files import check_place
from qe_core.support.text import split_lines
from qe_core.support.units import AMU
from qe_fftx.arrays import Array, Shape
from qe_phonon.atoms import Atoms

_MEMBER = re.compile(r"""(?:[^!'"]|'[^']*'|"[^"]*")*?\b(\w+_star)\s*%""")  # outside comments and strings


@cache
def table_of(program: str) -> Table:
    return load_table(Path(__file__).with_name("variables") / f"{program}.toml")


@dataclass(frozen=True, eq=False)
class Input:
    """The input of a phonon program: its namelist, and the lines after it."""

    title: str
    settings: Settings
    rows: list[Row]  # those after the namelist
    notes: list[str]

    def row(self, index: int, holding: str) -> Row:
        if index >= len(self.rows):
            fix = "add it on a line of its own, after the / that ends the namelist"
            raise InputError(f"the input ends before {holding}", fix=fix, place=Place(self.settings.file))
        return self.rows[index]

    def file(self, name: str, fix: str) -> str:
        if not self.settings[name]:
            raise self.settings.error(name, f"{name} is not set", fix)
        return str(self.settings[name])

    def check_outputs(self, *names: str, ending: str = "") -> None:
        """Fail now, and not after the work, if a file that one of these variables names cannot be written."""
        for name in filter(self.settings.__getitem__, names):
            try:
                check_place(self.settings[name] + ending)
            except QEError as error:
                raise self.settings.error(name, error.cause, error.fix) from error

    def mesh(self, stem: str, switch: str, most: int = 10**7) -> Shape:
        sizes = [self.settings[f"{stem}{axis}"] for axis in (1, 2, 3)]
        n1, n2, n3 = sizes
        if n1 * n2 * n3 > most:
            cause = f"a mesh of {n1} x {n2} x {n3} points is too large"
            raise self.settings.error(f"{stem}1", cause, f"stay below {most}")
        if min(sizes) < 1:
            fix = f"set {stem}1, {stem}2 and {stem}3 to the numbers of points along each axis"
            raise self.settings.error(switch, f"{switch} needs a mesh, but it is {n1} x {n2} x {n3}", fix)
        return n1, n2, n3

    def with_masses(self, atoms: Atoms) -> Atoms:
        labels = atoms.crystal.labels
        if (surplus := self.settings["amass"][len(labels) :]).any():
            self.notes.append(f"there are {len(labels)} species, so {np.count_nonzero(surplus)} of amass are ignored")
        atoms = atoms.with_masses(self.settings.array("amass", len(labels)) * AMU)
        if atoms.masses.min() <= 0:
            kind = int(atoms.masses.argmin())
            raise self.settings.error("amass", f"{labels[kind]} has no mass", f"set amass({kind + 1})")
        return atoms

    def wavevectors(self, atoms: Atoms, *, in_crystal: bool = False, plane: bool = False) -> Array:
        """A count and a list of points, in crystal coordinates.

        With q_in_band_form they are the corners of a path. Those of a `plane` are its origin and the ends of two edges.
        """
        header = self.row(0, "the number of q-points")
        crystal = atoms.crystal
        [count] = header.read(literals.integer, 0, 1, "the number of q-points")
        if count < 1 or len(header.fields) > 2:
            raise header.error("the number of q-points is expected here", "give it, and then one point on each line")
        option = ("crystal" if in_crystal else "tpiba") + ("_c" if plane else "_b")
        card = Card("the list of q-points", option, self.rows, header.place)
        if plane or self.settings["q_in_band_form"]:
            path = read_sampling(
                card, Cell(crystal.lattice, crystal.alat, atoms.ibrav), "sc", self.notes, needs_weights=False
            )
            return path.points() if isinstance(path, Mesh) else path.points
        points = np.array([wavevector(row) for row in card.take(count, f"{count} are announced", self.notes, start=1)])
        return points if in_crystal else atoms.to_crystal(points)

    def jumps(self) -> Array:
        """For each step between the `wavevectors` of a path, whether it leaves a corner that has the count 0."""
        [corners] = self.rows[0].read(literals.integer, 0, 1, "the number of q-points")
        jumps = []
        for row in self.rows[1:corners]:
            [count] = row.read(literals.arithmetic, 1 if row.fields[0][0].isalpha() else 3, 1, "a count")
            jumps += [False] * int(count + 0.5) or [True]
        return np.array(jumps, bool)


def wavevector(row: Row) -> Array:
    point = np.array(row.read(literals.arithmetic, 0, 3, "the three components of q"))
    if np.abs(point).max() > 1e4:
        raise row.error("a component of q is larger than 10000", "check its exponent")
    return point


def parse_input(program: str, content: bytes, name: str, *, after: str = "") -> Input:
    """Its namelist may come `after` another, which is passed over."""
    table = table_of(program)
    [expected] = table.namelists
    all_lines = split_lines(content, name)
    for line in all_lines:
        if member := _MEMBER.match(line.text):
            raise InputError(f"{member[1]} is not supported", fix=f"run this input with {table.program}", place=line)
    lines = iter(all_lines)
    titles = []
    for line in lines:
        if not OPENING.match(line.text):
            titles.append(line.text.strip())
            continue
        namelist = next(read_namelists(line, lines))
        if namelist.name == after:
            continue
        if namelist.name != expected:
            fix = f"its namelist is &{expected}; is this an input for another program?"
            raise InputError(f"{table.program} has no namelist &{namelist.name}", fix=fix, place=line)
        notes: list[str] = []
        settings = bind(Document(name, {expected: namelist}, {}, []), table, notes)
        rows = [row for line in lines if (row := Row.of(line)).fields]
        return Input(next(filter(None, titles), ""), settings, rows, notes)
    fix = f"it needs a line &{expected}; is this the right file?"
    raise InputError("the input holds no namelist", fix=fix, place=Place(name))
