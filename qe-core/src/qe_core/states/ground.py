"""A self-consistent run, as every program that follows it starts from it."""

import math
import os
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Protocol, Self, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from qe_core.basis.bloch import Orbitals, placed, sphere_of, with_opposites
from qe_core.basis.blocks import Block
from qe_core.basis.discretisation import Basis, Cutoffs, discretise
from qe_core.basis.fields import FieldSpace
from qe_core.basis.orbitals import OrbitalSpace
from qe_core.basis.quantities import CHARGE, Parts
from qe_core.crystal.kpoints import KPoints, gamma_point
from qe_core.crystal.structure import Crystal
from qe_core.hamiltonian.matrix_elements import MatrixElements
from qe_core.hamiltonian.model import Model
from qe_core.hamiltonian.operator import Hamiltonian
from qe_core.hamiltonian.spec import ModelSpec
from qe_core.parallel.layout import ONE_PROCESS, Layout
from qe_core.pseudo.species import Species
from qe_core.save import staging
from qe_core.save.contents import damaged
from qe_core.save.directory import EXCHANGE_FILE, SaveDirectory
from qe_core.save.run import Run
from qe_core.save.writing import write_arrays, write_description
from qe_core.states.bands import Bands
from qe_core.states.fixed_potential import FixedPotential
from qe_core.states.origins import OnDisk, Origin
from qe_core.states.potentials import LocalPotentials
from qe_core.states.start import orbital_guess
from qe_core.states.velocity import Velocity
from qe_core.support.errors import InputError, Place, did_you_mean
from qe_core.support.files import named_failure
from qe_core.support.memory import require_memory
from qe_fftx.arrays import Array
from qe_fftx.bands import BandGrid
from qe_fftx.group import SERIAL, Group
from qe_fftx.sphere import Sphere

_RESIDUAL = 1e-6  # the norm to which states are solved for: levels then have an error of its square
_KPOINTS_AT_A_TIME = 64


class HoldsGroundState(Protocol):
    """Such as the `Result` of qe-pw."""

    @property
    def ground_state(self) -> "GroundState": ...


GroundStateLike: TypeAlias = "GroundState | HoldsGroundState | str | os.PathLike[str]"


class GroundState:
    """The density of a run with its model, from which its Hamiltonian and any of its states follow.

    `GroundState.load` opens a save directory, ours or pw.x's, and a `qe_pw.Result` holds one. Each part is read or
    built when it is first needed. All is in Hartree atomic units, and k-points are in crystal coordinates.
    """

    def __init__(self, origin: Origin, layout: Layout = ONE_PROCESS) -> None:
        self.origin = origin
        self.layout = layout

    @classmethod
    def load(cls, path: str | os.PathLike[str], world: Group = SERIAL) -> Self:
        """From the directory PREFIX.save. Of a `world` of processes the first reads, and each gets its own."""

        def opened() -> OnDisk:
            if not Path(path).is_dir():
                raise InputError("there is no such save directory", fix=where_else(Path(path)), place=Place(str(path)))
            return OnDisk(SaveDirectory(path))

        return cls(world.decide(opened))

    @classmethod
    def of(cls, source: "GroundStateLike", world: Group = SERIAL) -> "GroundState":
        """From a save directory, from anything that holds a `ground_state`, or from itself."""
        found = getattr(source, "ground_state", source)
        return found if isinstance(found, GroundState) else cls.load(cast("str", found), world)

    def distributed(self, layout: Layout) -> Self:
        """The same, with its arrays shared out among processes. Its methods are then collective."""
        return type(self)(self.origin, layout)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a save directory, which replaces the results in any that is there. For one process."""
        target = Path(path)
        source = self.origin.directory
        if source and target.resolve() == source.path.resolve():
            return
        with named_failure(target, "no earlier result was damaged"), staging.replacing(target) as folder:
            if source:
                for name in staging.saved_files(source.path, [species.file for species in self.run.species]):
                    shutil.copy2(source.path / name, folder)
                return
            serial = self.distributed(ONE_PROCESS)
            run = replace(self.run, has_orbitals=self.origin.has_orbitals(0, 0))
            write_arrays(folder, run, serial.model, serial.parts, serial._stored_blocks() if run.has_orbitals else ())
            if self.spec.functional.exact and not (run.convergence and run.has_orbitals):
                self.origin.exchange_sources().write(folder / EXCHANGE_FILE)
            write_description(folder, run, self.spec)

    @property
    def run(self) -> Run:
        """What the run says of itself: its structure, k-points, levels, energies and forces."""
        return self.origin.run

    @property
    def crystal(self) -> Crystal:
        return self.run.crystal

    @property
    def kpoints(self) -> Array:
        """Those of the run, (k-points, 3)."""
        return self.run.levels.kpoints.points

    @property
    def eigenvalues(self) -> Array:
        """(spins, k-points, bands)."""
        return self.run.levels.energies

    @property
    def occupations(self) -> Array:
        """Shaped like the eigenvalues; 1 is a full band."""
        return self.run.levels.occupations

    @cached_property
    def species(self) -> list[Species]:
        return self.origin.species(self.layout.world)

    @cached_property
    def spec(self) -> ModelSpec:
        """The description of the run's model. What could not be rebuilt is listed in its `missing`."""
        return self.origin.spec(self.species, self.layout.world)

    @cached_property
    def model(self) -> Model:
        """The energy functional, in a basis of complex orbitals at the run's k-points."""
        return self.model_at(self.run.levels.kpoints)

    def model_at(self, kpoints: KPoints, waves_of: Array | None = None) -> Model:
        """The same model at other k-points, each with its own plane waves or all with those of one point."""
        spec = self.spec
        if spec.missing:
            names = " and ".join(ingredient.name for ingredient in spec.missing)
            raise self.error(f"the Hamiltonian of a run with {names} cannot be rebuilt", "repeat the run without it")
        grids = self._grids
        basis = replace(grids, cutoffs=spec.cutoffs).at(kpoints, spec.spin, waves_of)
        model = Model.of(basis, spec)
        if model.exchange:
            model.exchange.use_earlier(self.layout.world.decide(self.origin.exchange_sources), keep_mesh=True)
        return model

    @property
    def space(self) -> FieldSpace:
        """The space of the density and the potentials."""
        return self._grids.dense

    @cached_property
    def charge(self) -> Array:
        """The density and any magnetisation, as a field (components, waves) of `space`.

        After an nscf run with another treatment of spin than the scf run, it has no magnetisation.
        """
        stored = self.layout.world.decide(self.origin.charge)
        components = self.run.spin.components
        shared = components if len(stored.components) == components else 1
        field = self.space.zeros(components)
        field[:shared] = self.space.from_fourier_components(stored.miller, stored.components[:shared])
        return field

    @cached_property
    def parts(self) -> Parts:
        """The whole density as the model takes it: the charge, and any PAW matrices, τ or Hubbard occupations."""
        return Parts({CHARGE: self.charge}) + self.origin.further_parts(self.model)

    def density(self) -> Array:
        """The valence density, then any components of the magnetisation, as (components, nr1, nr2, nr3)."""
        return self._whole(self.space.to_grid(self.charge))

    def potential(self) -> Array:
        """The local Kohn-Sham potential, then any components of its magnetic part, shaped like the density."""
        return self._whole(self.potentials.total())

    def electrostatic_potential(self) -> Array:
        """That of the ions, the electrons and any applied field, as an electron's energy: (nr1, nr2, nr3)."""
        return self._whole(self.potentials.electrostatic()[None])[0]

    @cached_property
    def potentials(self) -> LocalPotentials:
        """The local potentials term by term. They need less of the run than its Hamiltonian does."""
        basis = self._grids.at(gamma_point(), self.spec.spin)
        return LocalPotentials(basis, self.spec, self.charge, lambda: self.parts, self.error)

    @cached_property
    def hamiltonian(self) -> Hamiltonian:
        """H and S as the eigensolvers take them."""
        return self.model.hamiltonian(self.model.evaluate(self.parts).potential)

    @cached_property
    def elements(self) -> MatrixElements:
        """Matrix elements of S, of spin and of exp(iq·r)."""
        return MatrixElements(self.crystal, self.species if self.run.ultrasoft else [])

    def orbitals(self, kpoint: int = 0, spin: int = 0) -> Orbitals:
        """The eigenstates at one of the run's k-points, counted from zero. If it kept none, they are solved for."""
        self._check_labels(kpoint, spin)
        levels = self.eigenvalues[spin, kpoint]
        if not self.origin.has_orbitals(spin, kpoint):
            return next(self.states_at(self.kpoints[kpoint], len(levels), spin))
        space = self.model.basis.space_at(self.kpoints[kpoint])
        return replace(self.orbitals_in(space, kpoint, spin, len(levels)), energies=levels)

    def orbitals_in(self, space: OrbitalSpace, kpoint: int, spin: int, bands: int) -> Orbitals:
        """The lowest stored orbitals of a k-point, in a space of complex ones."""
        stored = self.origin.orbitals(spin, kpoint, range(min(bands, self.eigenvalues.shape[2])))
        miller = stored.miller
        coefficients = stored.coefficients
        if stored.half:
            miller, coefficients = with_opposites(miller, coefficients)
        return Orbitals(space, placed(miller, coefficients, space.sphere), spin)

    def stored_orbitals(self, kpoint: int, spin: int, bands: range | None = None) -> Orbitals:
        """Orbitals just as they were kept: whole on this process, and real for a Γ-only run. It needs no model."""
        self._check_labels(kpoint, spin)
        bands = range(self.eigenvalues.shape[2]) if bands is None else bands
        stored = self.origin.orbitals(spin, kpoint, bands)
        sphere, order = sphere_of(stored.miller, half=False)
        sphere = Sphere(sphere.sticks, stored.half)
        if not np.array_equal(sphere.miller, stored.miller[order]):
            raise damaged(self._path or Path(), f"the waves of k-point {kpoint + 1} do not fill a sphere")
        coefficients = stored.coefficients.take(order, axis=-1)
        if stored.half:
            coefficients *= sphere.scale
        space = OrbitalSpace(self.crystal, sphere, self.kpoints[kpoint], self._stored_grid, coefficients.shape[1])
        return Orbitals(space, coefficients, spin, self.eigenvalues[spin, kpoint, bands.start : bands.stop])

    def states_at(
        self, kpoints: ArrayLike, bands: int, spin: int = 0, *, waves_of: ArrayLike | None = None
    ) -> Iterator[Orbitals]:
        """The lowest eigenstates at any k-points, one after another, so that only a few are in memory at a time.

        A band jumps a little wherever a plane wave crosses the cutoff. With `waves_of`, a k-point close to them all,
        they get its plane waves, and the bands are smooth enough for second differences.
        Under MPI, each pool gets those of its own share of the k-points.
        """
        points = np.array(kpoints, float, ndmin=2)
        if points.shape[1:] != (3,) or not np.isfinite(points).all():
            raise InputError("a k-point is three numbers, in crystal coordinates")
        self._check_labels(0, spin)
        centre = None if waves_of is None else np.array(waves_of, float)
        for start in range(0, len(points), _KPOINTS_AT_A_TIME):
            some = points[start : start + _KPOINTS_AT_A_TIME]
            model = self.model_at(KPoints(some, np.full(len(some), 1 / len(some))), centre)
            if not 0 < bands <= model.basis.blocks.smallest_dimension():
                raise InputError(f"there cannot be {bands} bands in this basis", fix="ask for fewer")
            solver = Bands(model.basis.blocks, bands, orbital_guess(model, None, atomic=True))
            blocks = [block for block in model.basis.blocks if block.spin == spin]
            spectrum = FixedPotential(model, self.parts).solve(solver, _RESIDUAL, blocks)
            for block in blocks:
                yield Orbitals.of_block(block.space, solver[block], spin, spectrum.energies[block.index])

    def apply_hamiltonian(self, orbitals: Orbitals) -> Orbitals:
        """H|ψ⟩, for any functions in the space of some `orbitals` or `states_at`."""
        if orbitals.space.grid is not self._grids.grid:
            raise InputError("H acts on the orbitals of this ground state's `orbitals` and `states_at` only")
        block = Block(orbitals.space, 0, orbitals.spin)
        hamiltonian = self.hamiltonian
        if self.model.exchange:  # its operator is made for the functions that it is to act on
            model = self.model_at(KPoints(orbitals.kpoint[None], np.ones(1)))
            assert model.exchange
            model.exchange.compressed = model.exchange.compress({block: orbitals.block}, single=False)
            hamiltonian = Hamiltonian(model.channels, hamiltonian.potential, self.layout.pool)
        return Orbitals.of_block(orbitals.space, hamiltonian[block].apply(orbitals.block)[0], orbitals.spin)

    def apply_overlap(self, orbitals: Orbitals) -> Orbitals:
        """S|ψ⟩."""
        return self.elements.apply_overlap(orbitals)

    def velocity(self, orbitals: Orbitals) -> Array:
        """⟨m|i[H, r]|n⟩ between eigenstates, as (3, bands, bands), with the non-local and augmented parts."""
        return self._velocity.matrix(orbitals)

    def check_converged(self) -> None:
        """Refuse a run that ended before its density was self-consistent."""
        if self.run.convergence and not self.run.convergence.achieved:
            raise self.error("the scf run did not converge", "converge it first, with a conv_thr of 1e-10 or less")

    def error(self, cause: str, fix: str) -> InputError:
        """An error that names where this ground state came from."""
        return InputError(cause, fix=fix, place=Place(str(self._path)) if self._path else None)

    @property
    def _path(self) -> Path | None:
        return self.origin.directory.path if self.origin.directory else None

    @cached_property
    def _grids(self) -> Basis:
        """A basis that has the run's grids, and so far only k = 0."""
        run = self.run
        world = self.layout.world
        needed = 100 * run.spin.components * math.prod(run.dense.shape) / world.size
        require_memory(needed, f"the grid of {self._path or 'this ground state'}", "use a machine with more")
        extent = Sphere.within(self.crystal.reciprocal, np.sqrt(2 * run.density_cutoff), half=True).extent
        if (2 * extent + 1 > run.dense.shape).any():
            cause = "its grid is too small for its cell and cutoff: the cell has grown since, or the file is damaged"
            raise self.error(cause, "repeat the scf run in the final cell")
        cutoffs = Cutoffs(run.orbital_cutoff, run.density_cutoff)
        rows = world.size  # there are always enough for every process to transform whole ones
        return discretise(
            self.crystal, gamma_point(), run.spin, cutoffs, rows, dense_shape=run.dense.shape, layout=self.layout
        )

    @cached_property
    def _stored_grid(self) -> BandGrid:
        return BandGrid(self.run.smooth.shape)

    @cached_property
    def _velocity(self) -> Velocity:
        return Velocity(self.model, self.hamiltonian.potential)

    def _stored_blocks(self) -> Iterator[tuple[Block, Array]]:
        for spin, kpoint in np.ndindex(self.eigenvalues.shape[:2]):
            orbitals = self.stored_orbitals(kpoint, spin)
            yield Block(orbitals.space, kpoint, spin), orbitals.block

    def _whole(self, values: Array) -> Array:
        """From this process's planes, (components, n3, n2, n1), to all of them, (components, n1, n2, n3)."""
        planes: Sequence[Array] = self.space.group.gather(values)
        return np.concatenate(planes, axis=1).transpose(0, 3, 2, 1)

    def _check_labels(self, kpoint: int, spin: int) -> None:
        spins, kpoints, _ = self.eigenvalues.shape
        if not (0 <= kpoint < kpoints and 0 <= spin < spins):
            cause = f"there is no k-point {kpoint} with spin {spin}: the run has {kpoints} and {spins}"
            raise InputError(cause, fix="count both from zero")


def where_else(missing: Path) -> str:
    """Advice on a save directory that is not there."""
    others = sorted(other.name for other in missing.parent.glob("*.save"))
    hint = f" (there: {others[0]})" if others else ""
    return did_you_mean(missing.name, others) or f"run the scf calculation first, and give its prefix and outdir{hint}"
