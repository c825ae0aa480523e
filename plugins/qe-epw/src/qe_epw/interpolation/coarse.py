"""All that the coarse meshes yield, and the file that keeps it."""

import json
import math
import os
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self, cast

import numpy as np

from qe_core.plugins import Array, Crystal, InputError, Place, QEError, new_hdf5, require_format
from qe_core.states import GroundState
from qe_epw.cells import Sizes, to_cells
from qe_epw.interpolation.sources import ComputedPhonons, PhononFiles
from qe_epw.interpolation.unfolding import CoarsePairs
from qe_epw.wannier.comparison import Comparison
from qe_epw.wannier.functions import WannierFunctions
from qe_epw.work import Work, digest

FORMAT_VERSION = 1
_ANEW = "compute it anew, with wannierize = .true. and epwread = .false."


@dataclass(frozen=True, eq=False)
class Coarse:
    """The electrons in the Wannier gauge, the phonons, and their coupling, in Hartree atomic units.

    Nothing in it depends on how it is interpolated, so the long-ranged parts and the sum rules can be chosen later.
    """

    crystal: Crystal
    comparison: Comparison
    kmesh: Sizes
    qmesh: Sizes
    electrons: float  # in the bands that the functions span
    capacity: int  # the electrons in a full band
    has_gap: bool
    is_layer: bool  # whether the run had the Coulomb interaction of a single layer
    smearing: tuple[str, float] | None  # of the scf run
    name: str  # stands for the contents
    recipe: str  # of the functions
    landmarks: Array  # a few numbers that tell the ground state from another
    rotations: Array  # the symmetries on wavevectors, k → k @ rotation; time reversal is among them
    centres: Array
    hamiltonians: Array  # (k-points, functions, functions)
    overlaps: Array  # (k-points, neighbours, functions, functions)
    masses: Array  # of each atom
    constants: Array  # (q-points, 3 atoms, 3 atoms)
    coupling: Array  # ⟨m, 0|∂H/∂u(R_p)|n, R_e⟩ as (m, n, R_e, R_p, 3 atoms), for the cells of the two supercells
    dielectric: Array | None = None
    charges: Array | None = None  # Born's, (atoms, field, force)

    @classmethod
    def of(cls, functions: WannierFunctions, qmesh: Sizes, phonons: PhononFiles | ComputedPhonons, work: Work) -> Self:
        """Collective."""
        ground = functions._ground
        states = functions._selection.states
        outer = functions._selection.windows.outer
        pairs = CoarsePairs(ground, states, functions.mesh, qmesh, phonons)
        work.report(f"Symmetry leaves {sum(len(star.kpoints) for star in pairs.stars)} pairs of k and q to compute")
        used = np.flatnonzero(outer.any(axis=0)).tolist()
        bands = slice(used[0], used[-1] + 1)
        found = pairs.elements(bands, work)
        coupling = pairs.all_elements(found["elements"], functions.gauge, bands, work)
        name = digest(found["elements"], functions.gauge)
        for of_pair in coupling.reshape(-1, *coupling.shape[2:]):
            of_pair[...] = to_cells(to_cells(of_pair, functions.mesh), qmesh, axis=1)
        polar = work.group.decide(lambda: phonons.with_field(ground))
        levels = ground.run.levels
        highest_filled, lowest_empty = functions._comparison.edges
        is_filled = functions._selection.energies <= highest_filled
        is_below = ~outer & is_filled
        filled = is_filled.sum(axis=1)
        return cls(
            crystal=ground.crystal,
            comparison=functions._comparison,
            kmesh=functions.mesh,
            qmesh=qmesh,
            electrons=levels.electrons - ground.run.spin.capacity * float(is_below.sum(axis=1).mean()),
            capacity=ground.run.spin.capacity,
            has_gap=bool(np.ptp(filled) == 0 and lowest_empty > highest_filled + 1e-4),
            is_layer=any(getattr(ingredient, "method", "") == "2d" for ingredient in ground.spec.ingredients),
            smearing=levels.smearing,
            name=name,
            recipe=functions._recipe.choices(),
            landmarks=landmarks_of(ground),
            rotations=np.array([op.matrix for op in states.ops]),
            centres=functions.centres,
            hamiltonians=functions._hamiltonians,
            overlaps=functions._spread.overlaps.matrices,
            masses=found["masses"][0],
            constants=pairs.all_constants(found["constants"]),
            coupling=coupling,
            dielectric=polar.dielectric if polar else None,
            charges=polar.born_charges if polar else None,
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """As an HDF5 file, which is whole or not there. Arrays are data sets, and all else is one JSON text.

        A checksum covers both.
        """
        entries = {field.name: getattr(self, field.name) for field in fields(self)}
        for part in ("crystal", "comparison"):
            whole = entries.pop(part)
            entries |= {f"{part}/{field.name}": getattr(whole, field.name) for field in fields(whole)}
        arrays = {name: entries.pop(name) for name in list(entries) if isinstance(entries[name], np.ndarray)}
        contents = json.dumps(entries)
        draft = Path(path).with_name(f".{Path(path).name}.draft")
        try:
            with new_hdf5(draft) as file:
                file.update(arrays)
                file.attrs["format_version"] = FORMAT_VERSION
                file.attrs["contents"] = np.bytes_(contents)
                file.attrs["checksum"] = _checksum(contents, arrays)
            draft.replace(path)
        except OSError as error:
            raise QEError(
                f"{path} cannot be written: {error.strerror or error}",
                fix="make room on that disk, or write to another",
            ) from None
        finally:
            draft.unlink(missing_ok=True)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """The coupling is mapped from the file, so the processes of a machine share one copy."""
        import h5py

        place = Place(str(path))
        if not Path(path).is_file():
            raise InputError("there is no stored coupling; the files of epw.x cannot be read", fix=_ANEW, place=place)
        try:
            with Path(path).open("rb") as raw, h5py.File(raw, "r") as file:
                require_format(int(file.attrs["format_version"]), FORMAT_VERSION, path)
                contents = file.attrs["contents"]
                contents = contents.decode() if isinstance(contents, bytes) else contents
                names = list[str]()
                file.visit(names.append)
                arrays = {name: _mapped(path, file[name]) for name in names if isinstance(file[name], h5py.Dataset)}
                if "checksum" in file.attrs and file.attrs["checksum"] != _checksum(contents, arrays):
                    raise ValueError
            entries: dict[str, Any] = json.loads(contents)
            entries = {name: tuple(value) if isinstance(value, list) else value for name, value in entries.items()}
            entries |= {name: array if name == "coupling" else np.array(array) for name, array in arrays.items()}
            for part, kind in (("crystal", Crystal), ("comparison", Comparison)):
                entries[part] = cast(Any, kind)(*(entries.pop(f"{part}/{field.name}") for field in fields(kind)))
            return cls(**entries)
        except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError):
            raise InputError("the file is damaged", fix=_ANEW, place=place) from None


def _mapped(path: str | os.PathLike[str], data: Any) -> Array:
    """A data set of h5py, which is read from its file only as it is used. It must lie within that file."""
    if data.dtype.kind not in "biufc" or math.prod(data.shape) > Path(path).stat().st_size:
        raise ValueError
    if not data.size:
        return np.zeros(data.shape, data.dtype)
    return np.asarray(np.memmap(path, data.dtype, "r", int(data.id.get_offset()), data.shape))


def _checksum(contents: str, arrays: Mapping[str, Array]) -> int:
    """The CRC-32 of the text, and of each array with its name, type and shape."""
    checksum = zlib.crc32(contents.encode())
    for name, array in sorted(arrays.items()):
        checksum = zlib.crc32(f"{name} {array.dtype.str} {array.shape}".encode(), checksum)
        checksum = zlib.crc32(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data, checksum)
    return checksum


def landmarks_of(ground: GroundState) -> Array:
    """The cell, the atoms, the cutoff and the moments of the density. An nscf run changes none of them."""
    density = ground.density()[0]
    moments = [np.mean(density**power) / density.mean() ** power for power in (2, 3)]
    crystal = ground.crystal
    sizes = [ground.run.orbital_cutoff, ground.run.levels.electrons, ground.run.spin.spinors, ground.run.spin_orbit]
    return np.concatenate([crystal.lattice.ravel(), crystal.positions.ravel(), sizes, moments])
