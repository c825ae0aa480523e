"""A pw.x input, read and checked."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qe_core.crystal.symmetry import Operation
from qe_core.input.arrays import document_of
from qe_core.input.atoms import SpeciesLine, read_vectors
from qe_core.input.binding import bind, with_variables
from qe_core.input.common import complete_cutoffs, read_occupations
from qe_core.input.document import Document, parse_document
from qe_core.input.geometry import read_geometry
from qe_core.input.ingredients import choose_functional, read_pseudopotentials, with_masses, with_suggested_cutoffs
from qe_core.input.sampling import read_additional, read_sampling
from qe_core.input.table import Table, load_table
from qe_core.support.elements import element_of_label
from qe_core.support.text import read_file
from qe_core.support.units import AMU, RYDBERG
from qe_fftx.arrays import Array
from qe_pw.input import checks as input_checks
from qe_pw.input.contents import Contents

if TYPE_CHECKING:
    from qe_core.pseudo.data import Pseudopotential
    from qe_core.xc.functional import Functional

__all__ = ["Input", "SpeciesLine", "make_input", "parse_input", "read_input"]


@dataclass(frozen=True, eq=False, repr=False)
class Input(Contents):
    """An input of pw.x, read and checked. It never changes: `replace` gives another."""

    @property
    def is_self_consistent(self) -> bool:
        return input_checks.is_self_consistent(self.settings)

    @property
    def symbols(self) -> list[str]:
        """The element of each atom, by its label, or else by its pseudopotential."""
        elements = [element_of_label(line.label) or self._pseudos[k].element for k, line in enumerate(self.species)]
        return [elements[kind] for kind in self.crystal.kinds]

    @property
    def masses(self) -> Array:
        """That of each atom, in electron masses."""
        has_all = all(line.mass > 0 for line in self.species)
        species = self.species if has_all else with_masses(self.species, self._pseudos)
        return np.array([species[kind].mass * AMU for kind in self.crystal.kinds])

    @property
    def functional(self) -> str:
        """Its name: that of input_dft, or of the pseudopotentials."""
        return self._functional.name

    @property
    def has_exact_exchange(self) -> bool:
        """Whether the functional is a hybrid."""
        return self._functional.exact is not None

    @property
    def is_norm_conserving(self) -> bool:
        """Whether no pseudopotential is ultrasoft or PAW."""
        return not any(pseudo.is_ultrasoft for pseudo in self._pseudos)

    @cached_property
    def _pseudos(self) -> "list[Pseudopotential]":
        return read_pseudopotentials(self.species, self.settings, spin_orbit=True)

    @cached_property
    def _functional(self) -> "Functional":
        return choose_functional(self.species, self.settings, [] if self.settings["input_dft"] else self._pseudos)

    def keeps(self, operation: Operation) -> bool:
        """Whether a symmetry of the crystal is also one of the external forces, and of how the atoms move."""
        pull = self.external_forces
        if pull is not None and not np.allclose(pull @ operation.cartesian.T, pull[operation.atom_map], atol=1e-7):
            return False
        return self.motion is None or self.motion.keeps(operation, self.crystal)

    def replace(self, **variables: object) -> "Input":
        """This input with other namelist variables, given in the units of an input file, or with other cards.

        An array is a sequence that replaces the whole of it, None brings back the default, and `lambda`
        is spelt `lambda_`. These keywords are no variables:

        - `cell` and `positions`, in angstrom as for `make_input`. With a cell alone, the atoms follow it;
        - `structure`: both, from a `Result`, a `Frame`, ASE's `Atoms` or pymatgen's `Structure`;
        - `kpoints`, as for `make_input`. They take the place of any ADDITIONAL_K_POINTS too;
        - `hubbard`: the text of the card, a mapping like {"Ni": 6} in eV, or None;
        - the name of a plugin: a mapping of the variables of its namelist, or None.

        The result is checked like a file.
        """
        from qe_pw.input.editing import edited

        return _interpret(edited(self, variables))

    def text(self) -> str:
        """The input as a file would hold it. `parse_input` reads it back."""
        from qe_pw.input.writing import text_of

        return text_of(self)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write a file that pw.x runs too. Built-in pseudopotentials go as UPF files to `pseudo` beside it."""
        from qe_pw.input.writing import write_for_pw

        write_for_pw(self, Path(path))

    def _with_notes(self, *notes: str) -> "Input":
        """The same, with further things that the user should know. They outlast `replace`."""
        return _interpret(replace(self._document, notes=[*self._document.notes, *notes]))

    def __repr__(self) -> str:
        return f"<Input of {self.settings['calculation']} for {self.crystal.size} atoms, from {self._document.name}>"

    def _repr_markdown_(self) -> str:
        return f"```\n{self.text()}```"


def read_input(path: str | os.PathLike[str]) -> Input:
    """Read an input file of pw.x. Raises InputError for a mistake, and for what is not supported."""
    return parse_input(read_file(path), str(path))


def parse_input(text: str | bytes, name: str = "<input>") -> Input:
    """The same for the contents of a file, which error messages call `name`."""
    return _interpret(parse_document(text, name, _table()))


def make_input(
    cell: ArrayLike,
    symbols: Sequence[str],
    positions: ArrayLike,
    pseudopotentials: Mapping[str, str | os.PathLike[str]],
    kpoints: ArrayLike | None = None,
    **variables: object,
) -> Input:
    """An input without a file.

    `cell` holds the cell vectors as rows and `positions` is Cartesian, both in angstrom. `pseudopotentials`
    names a file for each symbol. `kpoints` is None for Γ alone, three sizes of a mesh with three optional
    shifts, or rows of crystal coordinates with an optional weight. `variables` are as in `Input.replace`;
    arrays over species follow the order in which the symbols first appear.
    """
    return input_from_arrays(cell, symbols, positions, pseudopotentials, kpoints, variables)


def input_from_arrays(
    cell: ArrayLike,
    symbols: Sequence[str],
    positions: ArrayLike,
    pseudopotentials: Mapping[str, str | os.PathLike[str]],
    kpoints: ArrayLike | None,
    variables: dict[str, object],
    cards: str = "",
) -> Input:
    """As `make_input`, with the text of further cards."""
    document = document_of(cell, symbols, positions, pseudopotentials, kpoints, "make_input")
    if cards.strip():
        further = parse_document(f"&control\n/\n{cards}", "additional_cards", _table())
        if twice := further.cards.keys() & document.cards.keys():
            raise further.cards[twice.pop()].error("this card is made from the atoms and kpts", "remove it")
        document = replace(further, name=document.name, cards=document.cards | further.cards)
    counts = {"ibrav": 0, "nat": len(symbols), "ntyp": len(set(symbols))}
    return _interpret(with_variables(document, _table(), counts | variables, "make_input"))


def is_per_species(name: str) -> bool:
    """Whether a variable is an array whose first index is the species."""
    variable = _table().variables.get(name.lower())
    return variable is not None and list(variable.shape[:1]) == ["ntyp"]


def namelist_of(name: str) -> str:
    """That of a variable, which may have subscripts."""
    return _table().variables[name.partition("(")[0].lower()].namelist


@cache
def _table() -> Table:
    return load_table(Path(__file__).parents[1] / "variables.toml")


def _interpret(document: Document) -> Input:
    notes = list(document.notes)
    settings = input_checks.complete(bind(document, _table(), notes), notes)
    geometry = read_geometry(document, settings, notes)
    if not settings.given("ecutwfc"):
        settings = with_suggested_cutoffs(settings, geometry.species, notes)
    settings = complete_cutoffs(settings, notes).implying(ibrav=geometry.cell.ibrav, nat=geometry.crystal.size)
    sampling = read_sampling(
        document.cards.get("K_POINTS"),
        geometry.cell,
        settings["point_label_type"],
        notes,
        needs_weights=input_checks.is_self_consistent(settings),
    )
    input_checks.check(settings, sampling, notes)
    motion = None
    crystal = geometry.crystal
    pull = document.cards.get("ATOMIC_FORCES")
    if settings["calculation"] in input_checks.MOVING:
        from qe_pw.input.motion import read_motion

        motion, crystal = read_motion(document, settings, geometry, notes)
    else:
        idle = [name for name in ("ATOMIC_VELOCITIES", "CONSTRAINTS") if name in document.cards]
        notes += [f"the card {name} has no effect in this calculation" for name in idle]
    return Input(
        settings=settings,
        crystal=crystal,
        species=geometry.species,
        sampling=sampling,
        additional_kpoints=read_additional(document, geometry.cell, sampling, settings["point_label_type"], notes),
        occupations=read_occupations(document, settings, notes),
        movable=geometry.movable,
        position_unit=geometry.unit,
        external_forces=None if pull is None else read_vectors(pull, crystal, notes) * RYDBERG,
        motion=motion,
        notes=tuple(dict.fromkeys(notes)),
        _document=document,
    )
