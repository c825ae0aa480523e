"""The atoms of a CIF file. ASE parses it; the symmetry is applied here, since ASE guesses at the setting."""

import io
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import spglib

from qe_core.app.qe.shape import formula
from qe_core.crystal.space_symmetry import quiet_spglib
from qe_core.support.elements import element_of_label
from qe_core.support.errors import InputError
from qe_fftx.arrays import Array

_SAME_SITE = 0.1  # angstrom
_OPERATIONS = ("_space_group_symop_operation_xyz", "_symmetry_equiv_pos_as_xyz")
_NICKNAMES = {"d": "H", "hw": "H", "ow": "O", "oh": "O", "wat": "O"}
_CHOICES = {"1": "1", "s": "1", "2": "2", "z": "2", "h": "H", "r": "R"}  # s and z are those of the ICSD


def read_cif(text: str, notes: list[str]) -> Any:
    """ASE's atoms for the first block that has any."""
    from ase.io.cif import CIFBlock, parse_cif

    blocks: list[Any] = []
    for parsed in parse_cif(io.BytesIO(text.encode("latin-1", "replace"))):
        tags = {tag.replace(".", "_"): value for tag, value in parsed.items()}
        if labels := _column(tags, "_atom_site_type_symbol") or _column(tags, "_atom_site_label"):
            tags |= {tag: _column(tags, tag) for tag in tags if tag.startswith("_atom_site_")}
            blocks.append(CIFBlock(parsed.name, tags | {"_atom_site_type_symbol": list(map(_element, labels))}))
    if not blocks:
        raise InputError("the file holds no atoms")
    if len(blocks) > 1:
        notes.append(f"the file holds {len(blocks)} structures; this is the first")
    block = blocks[0]
    atoms = block.get_unsymmetrized_structure()
    for symbol, share in zip(atoms.symbols, _column(block, "_atom_site_occupancy"), strict=False):
        if share not in ("?", ".") and abs(float(share) - 1) > 1e-3:
            raise InputError(f"a site of {symbol} has the occupancy {share}", fix="make an ordered supercell first")
    if any("_magn_operation" in tag for tag in block):
        raise InputError("magnetic space groups are not supported", fix="save the structure as a plain CIF file")
    if atoms.cell.rank < 3:
        if _column(block, "_atom_site_fract_x"):
            raise InputError("the cell is missing or has no volume", fix="check _cell_length_* and _cell_angle_*")
        return atoms
    if not np.abs(np.vstack([atoms.cell, atoms.positions])).max() < 1e5:
        raise InputError("the file holds a length that is huge or no number")
    operations = _operations(block, atoms.cell.cellpar())
    cell = np.array(atoms.cell)
    if (moments := _moments(block, cell)).any():
        if len(operations[0]) > 1:
            cause = "the file has magnetic moments, but a space group that does not say how they turn"
            raise InputError(cause, fix="save the structure in P1")
        atoms.set_initial_magnetic_moments(moments)
    orbits = [_orbit(site, *operations, cell) for site in atoms.get_scaled_positions(wrap=False)]
    atoms = atoms[np.repeat(np.arange(len(atoms)), list(map(len, orbits)))]
    atoms.set_scaled_positions(np.vstack(orbits))
    atoms.pbc = True
    _compare_formula(str(block.get("_chemical_formula_sum", "")), list(atoms.symbols), notes)
    return atoms


def _moments(block: Mapping[str, Any], cell: Array) -> Array:
    """The Cartesian moment of each site of a magnetic CIF, (sites, 3) in Bohr magnetons."""
    sites = _column(block, "_atom_site_label")
    moments = np.zeros((len(sites), 3))
    components = [_column(block, f"_atom_site_moment_crystalaxis_{axis}") for axis in "xyz"]
    magnetic = _column(block, "_atom_site_moment_label")
    if any(len(column) != len(magnetic) for column in components) or not set(magnetic) <= set(sites):
        fix = "give each an _atom_site_label of the file, and _atom_site_moment.crystalaxis_x, _y and _z"
        raise InputError("the magnetic moments cannot be read", fix=fix)
    unit_vectors = cell / np.linalg.norm(cell, axis=1)[:, None]
    for label, *along_axes in zip(magnetic, *components, strict=True):
        moments[[site == label for site in sites]] = np.array(along_axes, float) @ unit_vectors
    return moments


def _column(tags: Mapping[str, Any], tag: str) -> list[Any]:
    """One row may be written without a loop."""
    value = tags.get(tag, [])
    return value if isinstance(value, list) else [value]


def _element(label: object) -> str:
    """From Fe2+, FE1, D2 or Ow."""
    letters = re.split("[^A-Za-z]", str(label))[0]
    if element := _NICKNAMES.get(letters.lower()) or element_of_label(letters):
        return element
    raise InputError(f"'{str(label)[:20]}' names no element", fix="add the column _atom_site_type_symbol")


def _operations(block: Mapping[str, Any], parameters: Array) -> tuple[Array, Array]:
    from ase.spacegroup.spacegroup import parse_sitesym

    if listed := next(filter(None, (_column(block, tag) for tag in _OPERATIONS)), None):
        rotations, translations = parse_sitesym([str(operation).replace(" ", "") for operation in listed])  # type: ignore[no-untyped-call]
        if not (np.allclose(np.abs(np.linalg.det(rotations)), 1) and np.abs(translations).max() < 100):
            raise InputError("a symmetry operation is no rotation", fix="write each like '-y, x-y, z+1/2'")
        return rotations, translations
    with quiet_spglib():
        found = spglib.get_symmetry_from_database(_hall_number(block, parameters))
    assert found is not None
    return found["rotations"], found["translations"]


def _hall_number(block: Mapping[str, Any], parameters: Array) -> int:
    def text(*tags: str) -> str:
        return next((str(block[tag]).strip() for tag in tags if str(block.get(tag, "?")) not in "?."), "")

    symbol = text("_space_group_name_h-m_alt", "_symmetry_space_group_name_h-m")
    number = text("_space_group_it_number", "_symmetry_int_tables_number")
    hall = text("_space_group_name_hall", "_symmetry_space_group_name_hall")
    choice = text("_space_group_it_coordinate_system_code", "_symmetry_space_group_setting").lower()
    if suffix := re.fullmatch(r"(.+?)\s*(?::\s*([12hr])|\s([szhr]))", symbol, re.IGNORECASE):
        symbol = suffix[1]
        choice = (suffix[2] or suffix[3]).lower()
    settings = [setting for index in range(1, 531) if (setting := spglib.get_spacegroup_type(index))]
    fitting = [s for s in settings if s.hall_symbol.lower().split() == hall.lower().split()]
    if not fitting and symbol:
        fitting = [s for s in settings if _plain(symbol) in map(_plain, _names(s))]
    elif not fitting:
        fitting = [s for s in settings if str(s.number) == (number or "1") and s.choice in ("", "b", "b1", *"12HR")]
    unwanted = "H" if abs(parameters[5] - 120) > 0.01 else "R"
    fitting = [s for s in fitting if s.choice != unwanted]
    if origin := _CHOICES.get(choice):
        fitting = [s for s in fitting if s.choice.startswith(origin)] or fitting
    fix = f"save the file with its list {_OPERATIONS[0]}"
    if not fitting:
        raise InputError(f"the space group '{(symbol or number)[:40]}' is unknown", fix=fix)
    if {s.choice[:1] for s in fitting} >= {"1", "2"}:
        cause = f"{fitting[0].international_short} has two choices of origin, and the file does not say which it uses"
        raise InputError(cause, fix=f"add ':1' or ':2' to the name of the group, or {fix}")
    return int(fitting[0].hall_number)


def _plain(symbol: str) -> str:
    return re.sub(r"[\s_()]", "", symbol).lower()


def _names(setting: Any) -> list[str]:
    full = setting.international_full
    short = setting.international.rpartition("=")[2]
    if 2 < setting.number < 16 and "b" in setting.choice:  # a monoclinic group without its ones
        return [full, " ".join(word for word in full.split() if word != "1")]
    return [full, short, short.replace("-3", "3")] if setting.number > 199 else [full, short]  # Fm3m is Fm-3m


def _orbit(site: Array, rotations: Array, translations: Array, cell: Array) -> Array:
    """Images that coincide are averaged, which makes 0.333 a third."""
    images = rotations @ site + translations
    distinct = []
    while len(images):
        offsets = images - images[0] - np.rint(images - images[0])
        same = np.linalg.norm(offsets @ cell, axis=1) < _SAME_SITE
        distinct.append(images[0] + offsets[same].mean(axis=0))
        images = images[~same]
    return np.round(distinct, 12) % 1


def _compare_formula(stated: str, elements: list[str], notes: list[str]) -> None:
    """X-rays often miss hydrogen, and a wrong setting gives wrong multiplicities."""
    parts = [re.fullmatch(r"([A-Z][a-z]?)(\d+\.?\d*)?", word) for word in stated.split()]
    counts = {"H" if part[1] == "D" else part[1]: float(part[2] or 1) for part in parts if part}
    if counts and all(parts) and all(counts.values()):
        ratios = [Counter(elements)[element] / count for element, count in counts.items()]
        if set(elements) - counts.keys() or max(ratios) > 1.01 * min(ratios):
            notes.append(f"the atoms are {formula(elements)}, although the file gives the formula {stated}")
