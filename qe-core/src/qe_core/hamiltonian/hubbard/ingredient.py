"""DFT+U and +V as an ingredient of a model."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any, Self, TypeAlias

import numpy as np

from qe_core.basis.blocks import Block
from qe_core.crystal.structure import Crystal
from qe_core.crystal.symmetry import Operation
from qe_core.hamiltonian.hubbard import report
from qe_core.hamiltonian.hubbard.channel import HubbardChannel
from qe_core.hamiltonian.hubbard.eigenstates import Eigenstates
from qe_core.hamiltonian.hubbard.energy import FrozenHubbardEnergy, HubbardEnergy, HubbardMemory
from qe_core.hamiltonian.hubbard.first_guess import FirstGuess, StartingOccupations
from qe_core.hamiltonian.hubbard.pairs import Pair, Pairs, Site, sites_of
from qe_core.hamiltonian.hubbard.parameters import HubbardParameters, cells_around
from qe_core.hamiltonian.hubbard.projectors import AtomicProjectors, HubbardProjectors, with_dual_orbitals
from qe_core.hamiltonian.hubbard.shells import Shell, Subshell, with_scalar_orbitals
from qe_core.hamiltonian.hubbard.spins import spin_matrices
from qe_core.hamiltonian.ingredient import Evaluation, Ingredient, Pieces
from qe_core.hamiltonian.system import ModelSystem
from qe_core.pseudo.species import Species
from qe_core.pseudo.transforms import RadialTable
from qe_fftx.arrays import Array

ProjectorFile: TypeAlias = Callable[[ModelSystem, int], Callable[[Block], HubbardProjectors]]
"""What gives the projectors 'wf', from a system and their number."""

_LARGEST_ENERGY = 1e4  # Hartree, of a saved parameter


@dataclass(frozen=True, eq=False)
class Hubbard(Ingredient):
    """The Hubbard shells of a crystal with their U, J and V. Their occupations are the part `HUBBARD` of a density."""

    values: HubbardParameters
    pairs: Pairs
    start: StartingOccupations = field(default_factory=StartingOccupations)
    is_frozen: bool = False  # whether the potential stays that of the first occupations
    projector_file: ProjectorFile | None = None
    crystal: Crystal = field(kw_only=True)  # in which the bonds were chosen
    memory: HubbardMemory = field(default_factory=HubbardMemory, kw_only=True)

    name = "hubbard"

    @property
    def sites(self) -> list[Site]:
        """Each Hubbard shell of each atom, in the order of the atoms."""
        return self.pairs.sites

    @property
    def projection(self) -> str:
        """The kind of projectors, such as 'ortho-atomic'."""
        return self.values.projection

    @property
    def has_v(self) -> bool:
        """Whether the input gave any V, even if only that of a site with itself."""
        return self.values.form == 2

    def traces(self, occupations: Array) -> Array:
        """The electrons and then any moment of each site, (..., components, sites), from (..., components, entries)."""
        return occupations @ self.unit_matrices.T

    @property
    def unit_matrices(self) -> Array:
        """For each site the potential that raises all its orbitals by one, (sites, entries)."""
        units = np.zeros((len(self.sites), self.pairs.size))
        for row, site in zip(units, self.sites, strict=True):
            self.pairs.of(row[None], site)[0] = np.eye(site.size)
        return units

    def site_number(self, atom: int, cell: Sequence[int]) -> int | None:
        """How the card HUBBARD numbers an atom in some cell; None if the cell is not among the nearest 27."""
        cells = cells_around()
        return cells.index(tuple(cell)) * self.crystal.size + atom + 1 if tuple(cell) in cells else None

    def pieces(self, system: ModelSystem) -> Pieces:
        if not self.sites:
            return Pieces()
        spin = spin_matrices(system.basis.spin)
        eigenstates = self.memory.eigenstates or Eigenstates(spin)
        self.memory.eigenstates = eigenstates
        energy = HubbardEnergy(self.pairs, spin.shape[1], system.crystal.size, eigenstates, self.projection)
        first = FirstGuess(self.pairs, spin, self.start, eigenstates, self.is_frozen)
        projectors = self.projectors_of(system)
        channel = HubbardChannel(system, self.pairs, projectors, first, energy.metric, by_spin=self.projection == "wf")
        return Pieces(
            terms=[FrozenHubbardEnergy(energy, self.memory) if self.is_frozen else energy], channels=[channel]
        )

    def keeps(self, operation: Operation) -> bool:
        bonds = self.pairs.bonds
        return all(bonds.get(self.pairs.image(pair, operation, self.crystal)) == v for pair, v in bonds.items())

    def lines(self, evaluation: Evaluation, energy: float) -> Iterator[str]:
        yield from ("", *report.parameter_lines(self.values))
        if self.memory.eigenstates:
            occupations = evaluation.details[self.name]
            yield from ("", *report.occupation_lines(self.pairs, occupations, self.memory.eigenstates.spin))

    def state(self) -> dict[str, Array]:
        """The memory, for a checkpoint."""
        arrays: dict[str, Array] = {}
        if eigenstates := self.memory.eigenstates:
            arrays |= {f"eigenstates/{atom}": vectors for atom, vectors in eigenstates.vectors.items()}
            arrays |= {} if eigenstates.active else {"waiting": np.array(True)}
        if self.memory.origin is not None:
            arrays["origin"] = self.memory.origin
        return arrays

    def restore(self, state: Mapping[str, Array]) -> None:
        """What does not fit the present shells is left out."""
        if not (eigenstates := self.memory.eigenstates):
            return
        for site in (site for site in self.sites if site.shell.is_resolved):
            eigenstates.active = "waiting" not in state
            vectors = state.get(f"eigenstates/{site.atom}")
            if vectors is not None and vectors.shape[:2] == eigenstates.shape(site):
                eigenstates.vectors[site.atom] = vectors
        if "origin" in state and state["origin"].shape == (eigenstates.spin.shape[1], self.pairs.size):
            self.memory.origin = state["origin"]

    def parameters(self) -> Mapping[str, Any] | None:
        """The bonds are listed one by one, since the atoms may have left the distances that chose them."""
        if self.projector_file:
            return None
        numbers = {site: number for number, site in enumerate(self.sites)}
        return {
            "projection": self.projection,
            "form": self.values.form,
            "shells": [asdict(shell) for shell in self.values.shells],
            "bonds": [
                [numbers[pair.first], numbers[pair.second], pair.cell, v] for pair, v in self.pairs.bonds.items()
            ],
        }

    @classmethod
    def from_parameters(cls, parameters: Mapping[str, Any], crystal: Crystal) -> Self:
        shells = [_shell_from(fields) for fields in parameters["shells"]]
        values = HubbardParameters(parameters["projection"], shells, form=parameters["form"])
        sites = sites_of(values, crystal)
        bonds = {Pair(sites[first], sites[second], tuple(cell)): v for first, second, cell, v in parameters["bonds"]}
        return cls(values, Pairs(sites, bonds), crystal=crystal)

    def projectors_of(self, system: ModelSystem) -> Callable[[Block], HubbardProjectors]:
        """What gives the projectors of all sites at any k-point."""
        if self.projector_file:
            return self.projector_file(system, sum(site.size for site in self.sites))
        if not self.memory.radials:
            self.memory.radials = [self._radial_functions(system, kind) for kind in range(len(system.species))]
        radials = self.memory.radials
        return partial(
            AtomicProjectors, radials=radials, sites=self.sites, projection=self.projection, overlap=system.projectors
        )

    def _radial_functions(self, system: ModelSystem, kind: int) -> RadialTable:
        pseudo = system.species[kind].pseudo
        shells = self.values.shells_of(kind)
        is_dual = shells and self.projection == "pseudo"
        pseudo = with_dual_orbitals(pseudo, shells[0].subshells[0]) if is_dual else with_scalar_orbitals(pseudo)
        radius = np.sqrt(2 * system.basis.cutoffs.orbitals)
        return Species(pseudo, radius, radius).orbitals


def _shell_from(fields: Mapping[str, Any]) -> Shell:
    """JSON has turned the numbers of eigenstates into texts. Raises ValueError for what no run can have saved."""
    subshells = tuple(Subshell(**subshell) for subshell in fields["subshells"])
    by_eigenstate = {
        name: {int(number): value for number, value in fields[name].items()}
        for name in ("eigenstate_u", "eigenstate_alpha")
    }
    energies = [fields[name] for name in ("u", "j0", "alpha", "beta", "j", "j2", "j3")]
    energies += [value for values in by_eigenstate.values() for value in values.values()]
    are_known = all(subshell.ell in range(4) and subshell.index in range(64) for subshell in subshells)
    are_whole = all(type(subshell.ell) is type(subshell.index) is int for subshell in subshells)
    if not (are_known and are_whole and all(abs(energy) < _LARGEST_ENERGY for energy in energies)):
        raise ValueError
    return Shell(**{**fields, "subshells": subshells, **by_eigenstate})
