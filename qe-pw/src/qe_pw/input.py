"""A pw.x input, read and checked."""

from dataclasses import dataclass

from qe_core.crystal.kpoints import KPoints, Mesh
from qe_core.crystal.structure import Crystal
from qe_core.errors import Place
from qe_core.input.settings import Settings
from qe_fftx.arrays import Array


@dataclass(frozen=True)
class SpeciesLine:
    label: str
    mass: float  # in atomic mass units, as typed
    file: str
    place: Place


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
