"""A neb.x input, read and checked."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from qe_core.input.binding import bind
from qe_core.input.document import parse_document
from qe_core.input.settings import Settings
from qe_core.ions.engine import Engine, System
from qe_core.support.errors import InputError, Place
from qe_core.support.text import read_file, split_lines
from qe_core.support.units import EV, RYDBERG
from qe_fftx.arrays import Array
from qe_neb.engines.choice import DEFAULT_ENGINE, engine_named
from qe_neb.input.sections import split_sections
from qe_neb.input.settings import read_climbers, read_rules, table
from qe_neb.path.rules import Rules
from qe_neb.path.starting import nearest_replicas


@dataclass(frozen=True, eq=False)
class Input:
    """It has no public members but `notes`: what the user should know about how it was read."""

    settings: Settings
    rules: Rules
    system: System  # of the first image
    given: Array  # the positions of the images in the input
    notes: tuple[str, ...]
    engine: Engine = field(repr=False)


def read_input(path: str | os.PathLike[str], *, engine: str = DEFAULT_ENGINE) -> Input:
    """Read neb.x's single file. Raises InputError for a mistake, and for what is not supported."""
    return parse_input(read_file(path), str(path), engine=engine)


def parse_input(text: str | bytes, name: str = "<input>", *, engine: str = DEFAULT_ENGINE) -> Input:
    """The same for the contents of a file, which error messages call `name`."""
    of_path, of_images = split_sections(text, name)
    return _interpret(of_path, name, [(image, name) for image in of_images], engine)


def read_separate_inputs(count: int, engine: str) -> Input:
    """neb.dat and pw_1.in to pw_COUNT.in."""
    if count < 2:
        raise InputError("a path needs a first and a last image", fix="give -input_images 2, or more")
    names = [f"pw_{number}.in" for number in range(1, count + 1)]
    texts = ["\n".join(line.text for line in split_lines(read_file(name), name)) for name in names]
    return _interpret(read_file("neb.dat"), "neb.dat", list(zip(texts, names, strict=True)), engine)


def assembled(settings: Settings, climbers: Sequence[int], engine: Engine, given: Array, notes: list[str]) -> Input:
    system = engine.system
    rules = read_rules(settings, climbers, notes)
    nearest = nearest_replicas(system, given)
    if settings["minimum_image"]:
        given = nearest
    elif len(far := np.flatnonzero((nearest != given).any(axis=(0, 2)))):
        notes.append(f"atom {far[0] + 1} moves by more than half the cell; minimum_image takes the shorter way")
    if len(held := np.flatnonzero((~system.movable & (np.ptp(given, axis=0) > 1e-2)).any(axis=1))):
        notes.append(f"atom {held[0] + 1} has a fixed coordinate that differs between the images: it feels no force")
    if not system.movable.any():
        raise InputError("every coordinate is fixed", fix="free some, by the flags of the first image")
    distances = np.linalg.norm(np.diff(given, axis=0), axis=(1, 2))
    if distances.min() < 1e-2:
        first = distances.argmin() + 1
        raise InputError(f"the given images {first} and {first + 1} are the same", fix="move atoms in one of them")
    return Input(settings, rules, system, given, tuple(dict.fromkeys((*notes, *system.notes))), engine)


def _interpret(text: str | bytes, name: str, images: list[tuple[str, str]], engine: str) -> Input:
    document = parse_document(text, name, table(), plugins=False)
    notes = list(document.notes)
    kind = engine_named(engine)
    settings = bind(document, table(), notes)
    engines = [kind(*image) for image in images]
    first, *others = engines
    for number, (other, (_, file)) in enumerate(zip(others, images[1:], strict=True), 2):
        _compare(first.system, other.system, number, Place(file), notes)
    given = np.array([each.system.positions for each in engines])
    if switch := next((name for name in ("lfcp", "lfcpopt") if settings[name]), ""):
        if settings["fcp_mu"] is None:
            raise settings.error(switch, f"{switch} needs the Fermi level", "set fcp_mu")
        first.hold_potential(settings["fcp_mu"] * (EV if switch == "lfcp" else RYDBERG), settings["fcp_thr"])
    return assembled(settings, read_climbers(document, settings, notes), first, given, notes)


def _compare(first: System, other: System, number: int, place: Place, notes: list[str]) -> None:
    for differs, what, fix in (
        (other.labels != first.labels, "other atoms", "list the same atoms in the same order"),
        (not np.allclose(other.cell, first.cell, atol=1e-6), "another cell", "give all images one cell"),
        (other.fingerprint != first.fingerprint, "other settings", "let the inputs differ only in the positions"),
    ):
        if differs:
            raise InputError(f"the given image {number} has {what} than the first", fix=fix, place=place)
    if not (other.movable.all() or np.array_equal(other.movable, first.movable)):
        notes.append("only the flags of the first image fix coordinates")
