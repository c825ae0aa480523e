"""Where the numbers of a ground state come from: a save directory, or a calculation that has just ended."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from qe_core.basis.bloch import Orbitals
from qe_core.basis.discretisation import Cutoffs
from qe_core.basis.quantities import CHARGE, PROJECTORS, Parts
from qe_core.hamiltonian.model import Model
from qe_core.hamiltonian.spec import ModelSpec, species_of, with_smoothing
from qe_core.hamiltonian.standard import has_paw
from qe_core.pseudo.relativistic import average_over_j
from qe_core.pseudo.species import Species
from qe_core.save.contents import Density
from qe_core.save.density import read_part, read_projector_matrices, unpacked_density
from qe_core.save.directory import SaveDirectory
from qe_core.save.run import Run
from qe_core.support.errors import InputError
from qe_core.support.memory import require_memory
from qe_fftx.arrays import Array
from qe_fftx.group import Group

if TYPE_CHECKING:
    from qe_core.hamiltonian.exchange.sources import Sources


@dataclass(frozen=True, eq=False)
class StoredOrbitals:
    """The orbitals of one k-point and spin, whole, as a file has them."""

    miller: Array
    coefficients: Array  # (bands, spinors, waves), without the scale of a half sphere
    half: bool


class Origin(ABC):
    """A source of the numbers. The methods that take processes or a model are collective."""

    run: Run
    directory: SaveDirectory | None

    @abstractmethod
    def species(self, world: Group) -> list[Species]: ...

    @abstractmethod
    def spec(self, species: list[Species], world: Group) -> ModelSpec: ...

    @abstractmethod
    def charge(self) -> Density:
        """The Fourier components of the density and the magnetisation."""

    @abstractmethod
    def further_parts(self, model: Model) -> Parts:
        """The rest of the density that a model of this run's kind needs."""

    @abstractmethod
    def has_orbitals(self, spin: int, kpoint: int) -> bool: ...

    @abstractmethod
    def orbitals(self, spin: int, kpoint: int, bands: range) -> StoredOrbitals:
        """Raises InputError if there are none."""

    @abstractmethod
    def exchange_sources(self) -> "Sources":
        """The occupied orbitals that the exact exchange of a hybrid was made from."""


class OnDisk(Origin):
    """A save directory, read when its parts are asked for."""

    directory: SaveDirectory

    def __init__(self, directory: SaveDirectory) -> None:
        self.directory = directory
        self.run = directory.run

    def species(self, world: Group) -> list[Species]:
        run = self.run
        pseudos = world.decide(lambda: [self.directory.pseudopotential(kind) for kind in range(len(run.species))])
        as_used = pseudos if run.spin_orbit else [average_over_j(pseudo) for pseudo in pseudos]
        cutoffs = Cutoffs(run.orbital_cutoff, run.density_cutoff)
        return species_of(with_smoothing(as_used, cutoffs, run.controls), cutoffs)

    def spec(self, species: list[Species], world: Group) -> ModelSpec:
        from qe_core.states.saved_spec import saved_spec  # with every ingredient, which most runs never load

        return saved_spec(self.directory, species, world)

    def charge(self) -> Density:
        return self.directory.density()

    def further_parts(self, model: Model) -> Parts:
        parts = Parts({part.name: read_part(self.directory, model, part) for part in model.mixed})
        if has_paw(model.system):
            parts[PROJECTORS] = read_projector_matrices(self.directory, model, model.basis.spin.components)
        return parts

    def has_orbitals(self, spin: int, kpoint: int) -> bool:
        return self.directory.has_orbitals(spin, kpoint)

    def orbitals(self, spin: int, kpoint: int, bands: range) -> StoredOrbitals:
        with self.directory.orbitals(spin, kpoint) as file:
            header = file.header
            needed = 48 * len(bands) * header.spinors * len(header.miller)
            require_memory(needed, f"k-point {kpoint + 1} of {self.directory.path}", "use a machine with more")
            return StoredOrbitals(header.miller, file.read(bands), header.half)

    def exchange_sources(self) -> "Sources":
        from qe_core.save.exchange import read_sources

        return read_sources(self.directory)


@dataclass(frozen=True, eq=False)
class InMemory(Origin):
    """What a calculation has left. It is whole on every process, and so outlives the way they shared the work."""

    run: Run
    model_spec: ModelSpec
    packed: Mapping[str, Array]  # the density, from `packed_density`
    eigenstates: Mapping[tuple[int, int], Orbitals]  # by spin and k-point; none if they were spread over processes
    sources: "Sources | None"
    directory: None = None

    def species(self, world: Group) -> list[Species]:
        return list(self.model_spec.species)

    def spec(self, species: list[Species], world: Group) -> ModelSpec:
        return self.model_spec

    def charge(self) -> Density:
        return Density(self.run.crystal.reciprocal, self.packed["miller"], self.packed[CHARGE], half=True)

    def further_parts(self, model: Model) -> Parts:
        parts = unpacked_density(model.basis.dense, self.packed, model.fields)
        return Parts({name: part for name, part in parts.items() if name != CHARGE})

    def has_orbitals(self, spin: int, kpoint: int) -> bool:
        return (spin, kpoint) in self.eigenstates

    def orbitals(self, spin: int, kpoint: int, bands: range) -> StoredOrbitals:
        if not self.has_orbitals(spin, kpoint):
            raise InputError("a calculation on several processes keeps no orbitals", fix="ask for `orbitals`")
        kept = self.eigenstates[spin, kpoint]
        sphere = kept.space.sphere
        coefficients = np.asarray(kept.coefficients[bands.start : bands.stop] / sphere.scale, complex)
        return StoredOrbitals(sphere.miller, coefficients, sphere.half)

    def exchange_sources(self) -> "Sources":
        if self.sources is None:
            raise InputError("bands with a hybrid functional need the result of an scf run with one as start")
        return self.sources
