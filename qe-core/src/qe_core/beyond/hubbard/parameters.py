"""The Hubbard parameters, from the variables of pw.x 6.7 or the card of 7.x."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from qe_core.errors import InputError
from qe_core.input import literals
from qe_core.input.cards import Card, Row
from qe_core.plugins.given import Given
from qe_core.pseudo.data import AtomicOrbital, Pseudopotential
from qe_core.pseudo.elements import SYMBOLS
from qe_core.pseudo.relativistic import average_over_j
from qe_core.units import EV

PROJECTIONS = ("atomic", "ortho-atomic", "norm-atomic")
_OLD = ("lda_plus_u", "hubbard_u", "hubbard_j0", "hubbard_j", "hubbard_v")
_ON_CARD = {"U": "u", "J0": "j0", "ALPHA": "alpha", "BETA": "beta", "J": "j", "B": "j2", "E2": "j2", "E3": "j3"}


def _row_of(first: str, ell: int, electrons: Sequence[int]) -> dict[str, tuple[int, int]]:
    return {SYMBOLS[SYMBOLS.index(first) + step]: (ell, count) for step, count in enumerate(electrons)}


# Without the card, the element decides the shell and its first occupation.
_D_ROW, _F_ROW = (2, 3, 5, 5, 6, 7, 8, 10, 10), (2, 3, 4, 5, 6, 6, 7, 8, 9, 10, 11, 12, 13, 14)
_NOMINAL = (
    {"H": (0, 1), "C": (1, 2), "N": (1, 3), "O": (1, 4), "As": (1, 3), "Ga": (2, 10), "In": (2, 10)}
    | dict.fromkeys(("Sc", "Y", "La"), (2, 1))
    | {name: shell for first in ("Ti", "Zr", "Hf") for name, shell in _row_of(first, 2, _D_ROW).items()}
    | {name: shell for first in ("Ce", "Th") for name, shell in _row_of(first, 3, _F_ROW).items()}
)


@dataclass(eq=False)
class Shell:
    """One set of atomic orbitals of a species, and its on-site parameters."""

    kind: int
    orbital: int  # among `bound_orbitals`
    ell: int
    electrons: float  # at the start
    label: str
    u: float = 0.0
    j0: float = 0.0
    alpha: float = 0.0
    beta: float = 0.0
    j: float = 0.0  # of the full form, with B or E2, and E3
    j2: float = 0.0
    j3: float = 0.0


@dataclass(frozen=True, eq=False)
class Bond:
    """V between two shells at one distance."""

    first: Shell
    second: Shell
    distance: float
    v: float


@dataclass(eq=False)
class Parameters:
    projection: str
    shells: list[Shell] = field(default_factory=list)
    bonds: list[Bond] = field(default_factory=list)
    form: int = 0  # pw.x's lda_plus_u_kind


def with_scalar_orbitals(pseudo: Pseudopotential) -> Pseudopotential:
    """Only its orbitals, averaged over j."""
    return average_over_j(replace(pseudo, projectors=(), coupling=np.zeros((0, 0)), augmentation={}, paw=None))


def bound_orbitals(pseudo: Pseudopotential) -> list[AtomicOrbital]:
    return [orbital for orbital in with_scalar_orbitals(pseudo).orbitals if orbital.occupation >= 0]


def read_parameters(given: Given) -> Parameters:
    host = given.host
    if given.card and (old := next(filter(host.given, _OLD), None)):
        cause = f"the card HUBBARD and the variable {host.table.variables[old].name} both set DFT+U"
        raise host.error(old, cause, "keep one of the two")
    parameters = _from_card(given, given.card) if given.card else _from_variables(given)
    for shell in parameters.shells:
        place = sum(other.kind == shell.kind for other in parameters.shells[: parameters.shells.index(shell)])
        entry = host.entries.get("hubbard_occ", {}).get((shell.kind + 1, place + 1))
        shell.electrons = float(entry.value) if entry and float(entry.value) >= 0 else shell.electrons
        if place > 1 or (place and parameters.bonds):
            raise InputError(f"so many Hubbard shells on {shell.label} are not supported", fix="keep one per species")
        if not place:
            shell.alpha += host.array("hubbard_alpha", shell.kind + 1)[-1]
            shell.beta += host.array("hubbard_beta", shell.kind + 1)[-1]
    parameters.shells.sort(key=lambda shell: shell.kind)
    return parameters


def _from_variables(given: Given) -> Parameters:
    host, kinds = given.host, len(given.crystal.labels)
    form = host["lda_plus_u_kind"]
    parameters = Parameters(host["u_projection_type"], form=form)
    for name, forms in {"hubbard_j": (1,), "hubbard_j0": (0, 2), "hubbard_v": (2,)}.items():
        if form not in forms and np.any(host[name]):
            cause = f"{host.table.variables[name].name} does not go with lda_plus_u_kind = {form}"
            raise host.error(name, cause, f"set lda_plus_u_kind = {forms[0]}")

    def shell_of(kind: int, name: str) -> Shell:
        element, label = given.elements[kind], given.crystal.labels[kind]
        if element not in _NOMINAL:
            raise host.error(name, f"there is no customary Hubbard shell of {element}", "name one in the card HUBBARD")
        ell, electrons = _NOMINAL[element]
        orbitals = bound_orbitals(given._pseudos[kind])
        fits = [(orbital.occupation > 0, index) for index, orbital in enumerate(orbitals) if orbital.ell == ell]
        if not fits:
            raise host.error(name, f"the pseudopotential of {label} has no {'spdf'[ell]} orbital", "use another file")
        own = orbitals[max(fits)[1]].label.lower() or "spdf"[ell]
        return _added(parameters, Shell(kind, max(fits)[1], ell, electrons, f"{label}-{own}"))

    for name in ("hubbard_u", "hubbard_j0", "hubbard_j", "hubbard_alpha", "hubbard_beta"):
        for (*which, kind), entry in host.entries.get(name, {}).items():
            if entry.value and kind <= kinds:
                shell = shell_of(kind - 1, name)
                if name not in ("hubbard_alpha", "hubbard_beta"):
                    attribute = ("j", "j2", "j3")[which[0] - 1] if which else name.removeprefix("hubbard_")
                    setattr(shell, attribute, float(entry.value) * EV)
    for (first, second, channel), entry in host.entries.get("hubbard_v", {}).items():
        if entry.value:
            try:
                if channel != 1:
                    raise ValueError("V with a second shell is not supported")
                atoms, distance = _sites(given, first, second)
            except ValueError as error:
                raise InputError(f"Hubbard_V: {error}", fix="correct the indices", place=entry.place) from None
            one, other = (shell_of(given.crystal.kinds[atom], "hubbard_v") for atom in atoms)
            _add_bond(parameters, Bond(one, other, distance, float(entry.value) * EV))
    if not parameters.shells:
        raise host.error("lda_plus_u", "lda_plus_u is set, but all Hubbard parameters are zero", "set Hubbard_U")
    return parameters


def _from_card(given: Given, card: Card) -> Parameters:
    projection = card.option((*PROJECTIONS, "wf", "pseudo"))
    if projection not in PROJECTIONS:
        cause = f"HUBBARD {projection} is not supported" if projection else "the card HUBBARD names no projectors"
        raise card.error(cause, "write HUBBARD ortho-atomic, or atomic")
    parameters = Parameters(projection)
    for row in card.rows:
        name = row.fields[0].upper()
        if name == "V" and len(row.fields) == 6:
            form = "V, two shells, two site numbers and the value in eV"
            one, other = (_added(parameters, _shell_named(given, row, text)) for text in row.fields[1:3])
            try:
                atoms, distance = _sites(given, *row.read(literals.integer, 3, 2, form))
                if [given.crystal.kinds[atom] for atom in atoms] != [one.kind, other.kind]:
                    raise ValueError(f"these sites do not hold {one.label} and {other.label}")
            except ValueError as error:
                raise row.error(str(error), "correct the site numbers") from None
            _add_bond(parameters, Bond(one, other, distance, row.read(literals.real, 5, 1, form)[0] * EV))
            parameters.form = 2
        elif name in _ON_CARD and len(row.fields) == 3:
            shell = _added(parameters, _shell_named(given, row, row.fields[1]))
            setattr(shell, _ON_CARD[name], row.read(literals.real, 2, 1, "a name, a shell and the value in eV")[0] * EV)
            parameters.form = max(parameters.form, bool(shell.j))
        elif name in _ON_CARD and len(row.fields) > 3:
            raise row.error("parameters for single orbitals of a shell are not supported", "give one for the shell")
        else:
            raise row.error("this is no line of the card HUBBARD", "write it like U Fe-3d 4.5 or V Fe-3d O-2p 1 5 0.7")
    if not parameters.shells:
        raise card.error("the card HUBBARD is empty", "add a line such as U Fe-3d 4.5")
    return parameters


def _shell_named(given: Given, row: Row, text: str) -> Shell:
    labels = [label.lower() for label in given.crystal.labels]
    parts = re.fullmatch(r"(.+)-(\d([spdf]))", text.lower())
    if not parts or parts[1] not in labels:
        fix = f"write a species and one shell, like {given.crystal.labels[0]}-3d"
        raise row.error(f"'{text[:80]}' is no shell of a species", fix)
    kind, ell = labels.index(parts[1]), "spdf".index(parts[3])
    orbitals = bound_orbitals(given._pseudos[kind])
    for index, orbital in reversed(list(enumerate(orbitals))):
        if orbital.ell == ell and orbital.label.lower() in (parts[2], ""):
            return Shell(kind, index, ell, orbital.occupation, f"{given.crystal.labels[kind]}-{parts[2]}")
    known = ", ".join(orbital.label.lower() for orbital in orbitals) or "none"
    raise row.error(f"the pseudopotential of {given.crystal.labels[kind]} has no orbital {parts[2]}", f"it has {known}")


def _added(parameters: Parameters, shell: Shell) -> Shell:
    """The shell, or its equal that is there already."""
    for known in parameters.shells:
        if (known.kind, known.orbital) == (shell.kind, shell.orbital):
            return known
    parameters.shells.append(shell)
    return shell


def _add_bond(parameters: Parameters, bond: Bond) -> None:
    """V of a shell with itself is its U."""
    if bond.distance > 0:
        parameters.bonds.append(bond)
    elif bond.first is bond.second:
        bond.first.u = bond.v
    else:
        raise InputError("V between two shells of one atom is not supported", fix="remove it")


def cells_around() -> list[tuple[int, ...]]:
    """In the order in which sites are numbered: the home cell, then the others of a 3 × 3 × 3 block."""
    return sorted((tuple(i - 1 for i in index) for index in np.ndindex(3, 3, 3)), key=any)


def _sites(given: Given, first: int, second: int) -> tuple[tuple[int, int], float]:
    crystal = given.crystal
    if not (1 <= first <= crystal.size and 1 <= second <= 27 * crystal.size):
        raise ValueError(f"the first site must be within 1..{crystal.size}, the second within 1..{27 * crystal.size}")
    cell, other = divmod(second - 1, crystal.size)
    offset = crystal.coordinates[other] + cells_around()[cell] - crystal.coordinates[first - 1]
    return (first - 1, other), float(np.linalg.norm(offset @ crystal.lattice))
