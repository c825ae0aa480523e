"""Other cards for an input that has been read: its structure, k-points, Hubbard parameters and plugins."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qe_core.crystal.kpoints import Mesh
from qe_core.input.arrays import card_of, checked_numbers, kpoints_card
from qe_core.input.binding import bind, with_variables
from qe_core.input.document import RUN_GROUPS, Document, parse_document
from qe_core.input.table import Table
from qe_core.support import registry
from qe_core.support.errors import InputError, Place
from qe_core.support.units import ANGSTROM
from qe_fftx.arrays import Array
from qe_pw.input.contents import Contents
from qe_pw.input.hubbard import hubbard_card

_PLACE = Place("Input.replace")
_OF_THE_LATTICE = ("celldm", "a", "b", "c", "cosab", "cosac", "cosbc")
_OF_THE_SPACE_GROUP = ("space_group", "origin_choice", "uniqueb", "rhombohedral")


def edited(source: Contents, changes: Mapping[str, Any]) -> Document:
    """The document of an input, with the changes that `Input.replace` describes."""
    table = source.settings.table
    variables = dict(changes)
    document = source._document
    cell = variables.pop("cell", None)
    positions = variables.pop("positions", None)
    if (structure := variables.pop("structure", None)) is not None:
        cell, positions = _geometry_of(structure)
    if cell is not None or positions is not None:
        document = _with_geometry(source, cell, positions)
    if "kpoints" in variables:
        kpoints = variables.pop("kpoints")
        card = card_of("K_POINTS", "gamma", [], _PLACE) if kpoints is None else kpoints_card(kpoints, _PLACE)
        others = {name: other for name, other in document.cards.items() if name != "ADDITIONAL_K_POINTS"}
        document = replace(document, cards=others | {"K_POINTS": card})
    if "hubbard" in variables:
        document = _with_hubbard(document, table, variables.pop("hubbard"), source.crystal.labels)
    for name in [name for name, value in variables.items() if _names_a_plugin(name, value, table)]:
        document = _with_plugin(document, name.lower(), variables.pop(name))
    return with_variables(document, table, variables, _PLACE.file)


def _geometry_of(structure: Any) -> tuple[Array, Array]:
    """In angstrom."""
    if hasattr(structure, "get_positions"):  # ASE
        return np.array(structure.cell), structure.get_positions()
    if hasattr(structure, "cart_coords"):  # pymatgen
        return structure.lattice.matrix, structure.cart_coords
    if hasattr(structure, "cell") and hasattr(structure, "positions"):
        return structure.cell / ANGSTROM, structure.positions / ANGSTROM
    raise InputError("structure is no Result, Frame, Atoms or Structure", fix="give cell and positions as arrays")


def _with_geometry(source: Contents, cell: Any, positions: Any) -> Document:
    """What depends on ibrav or alat is spelt out, so that atoms and k-points keep their crystal coordinates."""
    crystal = source.crystal
    vectors = crystal.lattice / ANGSTROM if cell is None else checked_numbers(cell, "cell", _PLACE, (3, 3))
    if positions is None:
        unit = "crystal"
        sites = crystal.coordinates
    else:
        unit = "angstrom"
        sites = checked_numbers(positions, "positions", _PLACE, (crystal.size, 3))
    rows = [
        (crystal.labels[kind], *site, *([] if free.all() else free.astype(int)))
        for kind, site, free in zip(crystal.kinds, _tidy(sites), source.movable, strict=True)
    ]
    cards = dict(source._document.cards)
    cards["ATOMIC_POSITIONS"] = card_of("ATOMIC_POSITIONS", unit, rows, _PLACE)
    variables: dict[str, object] = {"nat": crystal.size}
    if cell is not None or source.settings["space_group"]:
        cards["CELL_PARAMETERS"] = card_of("CELL_PARAMETERS", "angstrom", _tidy(vectors), _PLACE)
        variables |= {"ibrav": 0} | dict.fromkeys((*_OF_THE_LATTICE, *_OF_THE_SPACE_GROUP))
        sampling = source.sampling
        if not (isinstance(sampling, Mesh) or sampling.gamma_only):
            cards["K_POINTS"] = kpoints_card(np.column_stack([sampling.points, sampling.weights]), _PLACE)
    return with_variables(replace(source._document, cards=cards), source.settings.table, variables, _PLACE.file)


def _tidy(numbers: Array) -> Array:
    """Without the last digits, which are the rounding errors of a change of units."""
    return numbers.round(12) + 0.0


def _with_hubbard(document: Document, table: Table, values: Any, labels: tuple[str, ...]) -> Document:
    """The card also takes the place of the variables of pw.x 6."""
    cards = {name: card for name, card in document.cards.items() if name != "HUBBARD"}
    if values:
        text = hubbard_card(values, labels) if isinstance(values, Mapping) else values
        found = parse_document(f"&control\n/\n{text}", "hubbard", table).cards
        if list(found) != ["HUBBARD"]:
            raise InputError("hubbard is not the card HUBBARD", fix="give its text, or a mapping like {'Ni': 6}")
        cards |= found
    older = [name for name in table.variables if name.startswith(("lda_plus_u", "hubbard_", "u_projection_type"))]
    return with_variables(replace(document, cards=cards), table, dict.fromkeys(older), _PLACE.file)


def _names_a_plugin(name: str, value: object, table: Table) -> bool:
    if name.lower().removesuffix("_") in table.variables or not (value is None or isinstance(value, Mapping)):
        return False
    return registry.find(name, *RUN_GROUPS) is not None


def _with_plugin(document: Document, name: str, variables: Mapping[str, object] | None) -> Document:
    """With these variables set anew in the plugin's namelist, or without that namelist."""
    from qe_core.input.namelists import Namelist
    from qe_core.plugins.kinds import Plugin
    from qe_core.plugins.requests import table_of

    guests = {other: namelist for other, namelist in document.guests.items() if other != name}
    if variables is not None:
        entry = registry.find(name, *RUN_GROUPS)
        assert entry
        table = table_of(registry.load(entry, Plugin), name)
        namelist = document.guests.get(name, Namelist(name, [], _PLACE))
        own = with_variables(Document(document.name, {name: namelist}, {}, []), table, variables, _PLACE.file)
        if others := sorted(own.namelists.keys() - {name}):
            cause = f"an input can hold only &{name} of this plugin, and not &{others[0]}"
            raise InputError(cause, fix=f"give the plugin its own file, with plugins='{name}=FILE'")
        bind(own, table, [])
        guests[name] = own.namelists[name]
    return replace(document, guests=guests)
