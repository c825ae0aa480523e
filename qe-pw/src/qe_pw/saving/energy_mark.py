"""A checksum of what makes the energy one function of the positions and not another."""

import zlib

from qe_core.hamiltonian.spec import SMOOTHING_SWITCHES
from qe_pw.input.reading import Input

# What is known to leave that function alone is listed, so that any new term counts without being named here.
_STEERING = ("control", "electrons", "ions", "cell")
_SWITCHES = (  # of terms, although they stand in those namelists
    *("tefield", "dipfield", "gate", "lfcp", "lfcpopt", "twochem", "plugins"),
    *("lelfield", "gdir", "efield", "efield_cart"),
    *SMOOTHING_SWITCHES,
)
_IDLE = ("ibrav", "celldm", "a", "b", "c", "cosab", "cosac", "cosbc", "nbnd", "starting_magnetization")
_OF_ATOMS = ("ATOMIC_", "CELL_PARAMETERS", "CONSTRAINTS", "K_POINTS", "TOTAL_CHARGE")


def energy_mark(source: Input) -> int:
    """The atoms, their pseudopotentials and the k-points are not part of it."""
    settings = source.settings
    document = source._document
    facts = []
    for name, entries in settings.entries.items():
        variable = settings.table.variables[name]
        counts = name in _SWITCHES or (variable.namelist not in _STEERING and name not in _IDLE)
        if counts and variable.status != "harmless":
            facts += [f"{name}{index}={e.value}" for index, e in entries.items() if e.value != variable.default]
    for name, namelist in document.guests.items():
        facts += [f"{name} {a.name.lower()} {a.subscripts} {a.values}" for a in namelist.assignments]
    for name, card in (document.cards | document.guest_cards).items():
        if not name.startswith(_OF_ATOMS):
            facts.append(f"{name} {card.heading} {[row.fields for row in card.rows]}")
    return zlib.crc32(" ".join(sorted(facts)).encode())
