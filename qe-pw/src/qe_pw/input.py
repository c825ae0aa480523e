"""A pw.x input, read and checked."""

import os
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from qe_core.crystal.kpoints import KPoints, Mesh
from qe_core.crystal.structure import Crystal
from qe_core.input.atoms import SpeciesLine
from qe_core.input.binding import bind
from qe_core.input.document import Document, parse_document
from qe_core.input.geometry import read_geometry
from qe_core.input.sampling import read_sampling
from qe_core.input.settings import Settings
from qe_core.input.table import Table, load_table
from qe_core.input.text import read_file
from qe_fftx.arrays import Array
from qe_pw import input_checks

__all__ = ["Input", "SpeciesLine", "parse_input", "read_input"]


@dataclass(frozen=True, eq=False)
class Input:
    settings: Settings
    crystal: Crystal
    species: tuple[SpeciesLine, ...]
    sampling: Mesh | KPoints  # as typed: not yet reduced or opened by symmetry
    occupations: Array | None  # the OCCUPATIONS card as typed, (spin channels, bands)
    movable: Array  # (atoms, 3), False where a coordinate is fixed
    position_unit: str  # of ATOMIC_POSITIONS
    notes: tuple[str, ...]  # what the user should know about how the input was read
    _document: Document = field(repr=False)


def read_input(path: str | os.PathLike[str]) -> Input:
    """Read an input file of pw.x. Raises InputError for a mistake, and for what is not supported."""
    return parse_input(read_file(path), str(path))


def parse_input(text: str | bytes, name: str = "<input>") -> Input:
    """The same for the contents of a file, which error messages call `name`."""
    return _interpret(parse_document(text, name, _table()))


@cache
def _table() -> Table:
    return load_table(Path(__file__).with_name("variables.toml"))


def _interpret(document: Document) -> Input:
    notes = list(document.notes)
    settings = input_checks.complete(bind(document, _table(), notes), notes)
    geometry = read_geometry(document, settings, notes)
    settings = settings.implying(ibrav=geometry.cell.ibrav, nat=geometry.crystal.size)
    sampling = read_sampling(
        document.cards.get("K_POINTS"),
        geometry.cell,
        settings["point_label_type"],
        notes,
        needs_weights=settings["calculation"] == "scf",
    )
    input_checks.check(settings, sampling, notes)
    return Input(
        settings=settings,
        crystal=geometry.crystal,
        species=geometry.species,
        sampling=sampling,
        occupations=input_checks.read_occupations(document, settings, notes),
        movable=geometry.movable,
        position_unit=geometry.unit,
        notes=tuple(dict.fromkeys(notes)),
        _document=document,
    )
