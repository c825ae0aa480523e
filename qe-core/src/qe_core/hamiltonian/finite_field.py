"""A uniform electric field ℰ in an insulator, on strings of k-points.

Souza, Íñiguez and Vanderbilt, Phys. Rev. Lett. 89, 117602 (2002). The energy gains -ℰ·p. Along each cell vector a, the
electrons' dipole is a Berry phase, a mean over the strings of N points that are b/N apart:

    p = (a / 2π) f ⟨Σ_k Im ln det S(k)⟩,    S_mn(k) = ⟨ψ_mk|exp(-ib·r/N)|ψ_n,k+b/N⟩.

Its derivative by an orbital is w = ℰ·a N / 4πi times the difference of the duals at the two neighbours, where a dual is
exp(∓ib·r/N) ψ S⁻¹. So H gains |w⟩⟨ψ|S and its adjoint, which are made anew from the orbitals of each iteration.
"""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qe_core.basis.bloch import Orbitals, sphere_of
from qe_core.basis.blocks import Block, Filled
from qe_core.basis.orbitals import OrbitalSpace
from qe_core.basis.quantities import Contribution, Gradient, Parts
from qe_core.crystal.structure import Crystal
from qe_core.crystal.symmetry import Operation
from qe_core.hamiltonian.berry import angle_and_inverse, on_branch
from qe_core.hamiltonian.channels.channel import Action, Operator
from qe_core.hamiltonian.differences import by_strain
from qe_core.hamiltonian.exchange.sources import Sources, key_of
from qe_core.hamiltonian.ingredient import Evaluation, Ingredient, Missing, Pieces
from qe_core.hamiltonian.matrix_elements import MatrixElements
from qe_core.hamiltonian.system import ModelSystem
from qe_core.hamiltonian.terms.external import Weighted
from qe_core.support.errors import InputError
from qe_fftx.arrays import Array
from qe_lax.blocks import combine, is_single, with_precision

_BERRY = "berry"  # the name of the channel
_SUSCEPTIBILITY = 0.3  # a typical dipole per volume and field, which turns an error of the dipole into an energy


@dataclass(frozen=True, eq=False)
class FiniteField(Ingredient):
    """pw.x's lelfield: a Cartesian `field`, and the `points` of a string along each axis, or 0 where there are none.

    `branches` holds the latest phase of each spin and axis, near which the next is taken.
    """

    field: tuple[float, ...]
    points: tuple[int, ...]
    branches: dict[str, Array] = dataclasses.field(default_factory=dict)

    name = "field"

    def pieces(self, system: ModelSystem) -> Pieces:
        channel = BerryChannel(system, self)
        weight = Weighted(_BERRY, Parts({_BERRY: np.ones(1)}), system.crystal.size)
        return Pieces(terms=[FieldEnergy(system, self, channel)], linear_terms=[weight], fixed_channels=[channel])

    def keeps(self, operation: Operation) -> bool:
        return False

    def lines(self, evaluation: Evaluation, energy: float) -> Iterator[str]:
        """In Rydberg units, in which the charge of an electron is √2."""
        for kind, dipole in zip(("Electronic", "Ionic"), evaluation.details[FieldEnergy.name], strict=True):
            yield from ("", f"{kind} Dipole on Cartesian axes")
            yield from (f"{axis:7d} {value:24.15f}" for axis, value in enumerate(np.sqrt(2) * dipole, 1))

    def parameters(self) -> Mapping[str, Any]:
        return {"field": self.field, "points": self.points}

    @classmethod
    def from_parameters(cls, parameters: Mapping[str, Any], crystal: Crystal) -> Any:
        """Its operator needs the orbitals of all k-points, and is not defined at others."""
        return Missing("lelfield", is_electrostatic=False, is_local=False)


class BerryChannel:
    """The operator |w⟩⟨ψ|S + S|ψ⟩⟨w|. It is zero until `renew` has seen some orbitals.

    `phases` are the electrons' dipole as multiples of the cell vectors: of the latest orbitals, and of those before.
    """

    name = _BERRY
    title = "lelfield"

    def __init__(self, system: ModelSystem, field: FiniteField) -> None:
        self._basis = system.basis
        self._species = system.species
        self._symmetry = system.symmetry
        self._field = field
        self._elements = MatrixElements(system.crystal, system.species)
        self._voltages = system.crystal.lattice @ field.field
        points = system.basis.blocks.kpoints.points
        numbers = {key_of(point): number for number, point in enumerate(points)}
        self._steps = {axis: np.eye(3)[axis] / count for axis, count in enumerate(field.points) if count}
        try:
            self._next = {a: [numbers[key_of(k + step)] for k in points] for a, step in self._steps.items()}
        except KeyError:
            raise InputError("the k-points do not form the strings of lelfield", fix="use K_POINTS automatic") from None
        self._rows: dict[Block, Array] = {}  # S ψ, and then w
        self._links: list[tuple[int, Orbitals, Orbitals, Array]] = []  # the axis, both ends, and S⁻¹
        self.phases = np.zeros((2, 3))

    def renew(self, orbitals: Sequence[Array], occupations: Array) -> float:
        """From new orbitals. Returns roughly the energy by which the old ones were off. Collective."""
        basis = self._basis
        blocks = basis.blocks
        sources = Sources.of(blocks, self._symmetry, orbitals, occupations)
        is_first = not self.phases.any()
        angles = np.zeros((3, *occupations.shape[:2]))
        self._links = []
        for block, rows in zip(blocks, orbitals, strict=True):
            if count := len(sources.blocks[block.index].occupations):
                own = Orbitals.of_block(block.space, with_precision(rows[:count], single=False), block.spin)
                pulls = self._pulls(block, own, sources, angles[:, *block.index])
                self._rows[block] = np.vstack([self._elements.apply_overlap(own).block, pulls])
        angles = blocks.group.sum(angles)
        self.phases = basis.layout.world.decide(lambda: np.array([self._dipole(angles), self.phases[0]]))
        change = (self.phases[0] - self.phases[1]) @ basis.crystal.lattice
        return np.inf if is_first else float(change @ change) / (_SUSCEPTIBILITY * basis.crystal.volume)

    def accumulate(self, states: Sequence[Filled]) -> Array:
        """The operator has no expectation value in the orbitals that it was made from."""
        return np.zeros(1)

    def operators(self, potential: Array) -> Callable[[Block], Operator]:
        def for_block(block: Block) -> Operator:
            def apply(action: Action) -> None:
                if block in self._rows:
                    rows = with_precision(self._rows[block], single=is_single(action.kets))
                    action.add(combine(np.roll(block.space.inner(rows, action.kets), len(rows) // 2, axis=0), rows))

            return apply

        return for_block

    def gradient(self, states: Sequence[Filled], potential: Array, strain: bool) -> Gradient:
        """Through the augmentation charges. That by strain is at a fixed voltage across the cell."""
        basis = self._basis
        crystal = basis.crystal
        if not any(kind.pseudo.is_ultrasoft for kind in self._species):
            return Gradient.zero(crystal.size)
        factors = -self._voltages * self._field.points * basis.spin.capacity / (2 * np.pi * len(basis.blocks.kpoints))
        positions = np.zeros((crystal.size, 3))
        for axis, own, ahead, inverse in self._links:
            positions += (
                factors[axis] * self._elements.plane_wave_gradient(own, ahead, -self._steps[axis], inverse).imag
            )

        def strained_energy(deformation: Array) -> float:
            strained = replace(crystal, lattice=crystal.lattice @ deformation)
            elements = MatrixElements(strained, self._species)
            energy = 0.0
            for axis, *ends, inverse in self._links:
                bras, kets = (replace(end, space=end.space.moved(strained)) for end in ends)
                energy += factors[axis] * np.trace(inverse @ elements.plane_wave(bras, kets, -self._steps[axis])).imag
            return energy

        tensor = by_strain(strained_energy) if strain else np.zeros((3, 3))
        return Gradient(basis.blocks.group.sum(Gradient.of(positions, tensor).rows))

    def _pulls(self, block: Block, own: Orbitals, sources: Sources, angles: Array) -> Array:
        """The w of a block. The angle of its link along each axis goes into `angles`."""
        pulls = np.zeros_like(own.block)
        for axis, step in self._steps.items():
            ahead = self._whole(sources, block.spin, self._next[axis][block.kpoint])
            behind = self._whole(sources, block.spin, self._next[axis].index(block.kpoint))
            for sign, neighbour in ((1, ahead), (-1, behind)):
                images = self._elements.apply_plane_wave(own, neighbour, -sign * step)
                overlaps = own.inner(images)
                angle, inverse = block.space.group.decide(lambda: angle_and_inverse(overlaps))  # noqa: B023
                strength = self._voltages[axis] * self._field.points[axis] / (4j * np.pi)
                pulls -= sign * strength * combine(inverse, images.block)
                if sign > 0:
                    angles[axis] = angle
                    self._links.append((axis, own, ahead, inverse))
        return pulls

    def _whole(self, sources: Sources, spin: int, kpoint: int) -> Orbitals:
        basis = self._basis
        source = sources.blocks[spin, kpoint]
        sphere, order = sphere_of(source.miller, half=False)
        space = OrbitalSpace(basis.crystal, sphere, sources.kpoints.points[kpoint], basis.grid, basis.spin.spinors)
        return Orbitals(space, source.coefficients[..., order].astype(complex), spin)

    def _dipole(self, angles: Array) -> Array:
        """From those of the links, (axes, spins, k-points). The strings are taken on the branch around their mean."""
        phases = np.zeros(angles.shape[:2])
        earlier = self._field.branches.get("phases", phases)
        for axis, following in self._next.items():
            places = np.arange(angles.shape[2])
            loops = np.ones(angles.shape[1:], complex)
            for _ in range(self._field.points[axis]):
                loops *= np.exp(1j * angles[axis][:, places])
                places = np.take(following, places)
            for spin, of_spin in enumerate(loops):
                mean = np.angle(of_spin.sum()) + np.angle(of_spin / of_spin.sum()).mean()
                phases[axis, spin] = on_branch(mean, earlier[axis, spin], 2 * np.pi)
        self._field.branches["phases"] = phases
        return self._basis.spin.capacity * phases.sum(axis=1) / (2 * np.pi)


class FieldEnergy:
    """E = -ℰ·p. Its `details` are the dipoles of the electrons and of the ions.

    The electrons' part is that of the orbitals from which H was made. What the new ones add is in their levels.
    """

    name = "finite field"
    title = "lelfield"

    def __init__(self, system: ModelSystem, field: FiniteField, channel: BerryChannel) -> None:
        self._system = system
        self._field = np.array(field.field)
        self._channel = channel

    def evaluate(self, density: Parts) -> Contribution:
        ionic = self._system.charges @ self._system.crystal.positions
        latest, before = self._channel.phases @ self._system.crystal.lattice
        return Contribution(-float(self._field @ (before + ionic)), details=np.array([latest, ionic]))

    def gradient(self, density: Parts, strain: bool) -> Gradient:
        return Gradient.of(-np.outer(self._system.charges, self._field), np.zeros((3, 3)))
