"""What a save directory says about the run that wrote it, in Hartree atomic units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from qe_core.basis.spin import Spin
from qe_core.crystal.kpoints import KPoints, Mesh
from qe_core.crystal.structure import Crystal
from qe_core.crystal.symmetry import Symmetry
from qe_core.support.stopwatch import Clock
from qe_fftx.arrays import Array, Shape


@dataclass(frozen=True)
class SavedSpecies:
    """A species as the XML file describes it."""

    file: str  # of the pseudopotential, without any directory
    mass: float  # in atomic mass units
    starting_magnetisation: float = 0.0
    angles: tuple[float, float] = (0.0, 0.0)  # of that moment if it is non-collinear: from z, and about it, in radians


@dataclass(frozen=True)
class Grid:
    """An FFT grid, and the size of the sphere within it."""

    shape: Shape
    waves: int  # in its sphere, of which Γ-only runs count half


@dataclass(frozen=True, eq=False, kw_only=True)
class Levels:
    """The eigenvalues, and how they are occupied."""

    kpoints: KPoints
    sampling: Mesh | KPoints  # as typed, before symmetry was applied
    waves: Array  # plane waves per k-point
    energies: Array  # (channels, k-points, bands)
    occupations: Array  # the same shape; 1 is a full band
    electrons: float
    scheme: str = "fixed"  # the input's `occupations`
    smearing: tuple[str, float] | None = None  # the function and its width
    fermi_levels: tuple[float, ...] = ()  # without a Fermi surface, the highest occupied level
    highest_occupied: float | None = None
    lowest_unoccupied: float | None = None


@dataclass(frozen=True)
class Convergence:
    """How an iteration ended."""

    achieved: bool
    iterations: int
    error: float


@dataclass(frozen=True, eq=False)
class IonicStep:
    """One geometry of a relaxation or of dynamics."""

    crystal: Crystal
    convergence: Convergence
    energy: float
    forces: Array
    stress: Array | None = None
    time: float | None = None  # this and the velocities are of dynamics, and not in the XML file
    velocities: Array | None = None
    dipole: Array | None = None  # nor is this


@dataclass(frozen=True, eq=False)
class Moments:
    """In Bohr magnetons, with one component if collinear and three if not."""

    total: Array
    charges: Array  # (atoms,), inside a sphere around each
    sites: Array  # (atoms, 1 or 3), in those spheres


@dataclass(frozen=True)
class Additions:
    """Lines of XML for what goes beyond a semilocal, periodic ground state."""

    dft: Sequence[str] = ()  # after the functional
    boundary: Sequence[str] = ()
    input: Sequence[str] = ()  # at the end of that element
    ion_control: Sequence[str] = ()  # likewise
    field: Sequence[str] = ()  # the results with an electric field or a Berry phase
    plugins: tuple[str, ...] = ()  # the names of those that the format has no place for


@dataclass(frozen=True, eq=False, kw_only=True)
class Run:
    """The contents of the XML file: the system, its levels, its energies and its forces."""

    program: str  # who wrote it
    format_version: int | None = None  # as read, of our own directories
    calculation: str
    crystal: Crystal
    ibrav: int = 0
    species: tuple[SavedSpecies, ...]  # in the order of crystal.labels
    pseudo_dir: str = ""
    ultrasoft: bool = False  # whether any species has augmentation charge, as PAW has
    paw: bool = False
    atomic_orbitals: int = 0  # in the whole cell
    functional: str
    corrections: tuple[str, ...] = ()  # keys of `CORRECTIONS`
    additions: Additions = Additions()  # as written
    spin: Spin
    spin_orbit: bool = False
    symmetry: Symmetry
    orbital_cutoff: float
    density_cutoff: float
    dense: Grid
    smooth: Grid
    levels: Levels
    has_orbitals: bool = True
    convergence: Convergence | None = None  # of self-consistent runs
    energies: Mapping[str, float] = field(default_factory=dict)  # by the keys of `ENERGY_TAGS`
    magnetisation: tuple[float, float] = (0.0, 0.0)  # the total (if collinear) and the absolute one
    moments: Moments | None = None  # written, but not read
    forces: Array | None = None  # (atoms, 3)
    stress: Array | None = None  # positive where the cell wants to expand
    steps: tuple[IonicStep, ...] = ()  # written, but not read
    relaxation: Convergence | None = None  # likewise; its error is the norm of the forces
    controls: Mapping[str, str | float] = field(default_factory=dict)  # input, by the tags of `CONTROLS`
    processes: tuple[int, int, int, int] = (1, 1, 1, 1)  # in all, threads of each, band groups, pools
    time: Clock = field(default_factory=Clock)
