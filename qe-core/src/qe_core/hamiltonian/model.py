"""A Kohn-Sham energy functional for one geometry: channels, and terms on top of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self, cast

import numpy as np

from qe_core.basis.blocks import Filled
from qe_core.basis.discretisation import Basis
from qe_core.basis.quantities import CHARGE, FOCK, PROJECTORS, Gradient, Parts
from qe_core.crystal.structure import Crystal
from qe_core.crystal.symmetry import Symmetry
from qe_core.hamiltonian import standard
from qe_core.hamiltonian.channels.augmentation import Augmentation
from qe_core.hamiltonian.channels.channel import Channel, MixedChannel, MixedPart, Multipliers
from qe_core.hamiltonian.channels.charge import ChargeChannel
from qe_core.hamiltonian.channels.onsite import OnsiteLayout, OnsiteSymmetry
from qe_core.hamiltonian.channels.projectors import ProjectorChannel
from qe_core.hamiltonian.ingredient import Evaluation
from qe_core.hamiltonian.operator import Hamiltonian
from qe_core.hamiltonian.spec import ModelSpec
from qe_core.hamiltonian.split import Splitting
from qe_core.hamiltonian.system import ModelSystem
from qe_core.hamiltonian.terms.term import LinearTerm, Term
from qe_core.pseudo.species import Species
from qe_core.support.errors import InputError
from qe_core.xc.functional import Functional
from qe_fftx.arrays import Array

if TYPE_CHECKING:
    from qe_core.hamiltonian.exchange.channel import ExchangeChannel

CONSTRAINT = "constraint"  # the name of a penalty, which steers the state but is no part of its energy
_RESERVED = ("one-electron", "smearing", "ext. forces", "potentiostat")  # energies that the programs add


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """The energy E = Σ linear terms + Σ terms, at one geometry. `Model.of` composes one, and it never changes.

    A density holds just the parts that the terms depend on, which are those that must become
    self-consistent. The linear terms together are the one-electron energy.
    """

    spec: ModelSpec
    system: ModelSystem
    linear_terms: tuple[LinearTerm, ...]
    terms: tuple[Term, ...]
    fixed_channels: tuple[Channel, ...]  # charge, kinetic energy, projectors, and any exact exchange
    mixed_channels: tuple[MixedChannel, ...]
    multipliers: tuple[Multipliers, ...]

    @classmethod
    def of(cls, basis: Basis, spec: ModelSpec, projectors: type[ProjectorChannel] = ProjectorChannel) -> Self:
        """The standard channels and terms, and then those of each ingredient."""
        system = standard.system_of(basis, spec, projectors)
        added = [ingredient.pieces(system) for ingredient in spec.ingredients]
        everything = [standard.pieces(system, spec), *added]
        model = cls(
            spec=spec,
            system=system,
            linear_terms=tuple(term for pieces in everything for term in pieces.linear_terms),
            terms=tuple(term for pieces in everything for term in pieces.terms),
            fixed_channels=tuple(channel for pieces in everything for channel in pieces.fixed_channels),
            mixed_channels=tuple(channel for pieces in everything for channel in pieces.channels),
            multipliers=tuple(part for pieces in everything for part in pieces.multipliers),
        )
        model._check()
        return model

    def on(self, basis: Basis) -> Self:
        """The same description in another basis."""
        return self.of(basis, self.spec, type(self.projectors))

    def moved(self, crystal: Crystal) -> Self:
        """The same at other positions or in another cell, which must have the same symmetry."""
        return self.on(self.basis.moved(crystal))

    def without_exchange(self) -> Self:
        """The same with a semilocal stand-in for exact exchange. It shares all its other terms with this one."""
        functional = self.functional.without_exact()
        stand_ins = {term.name: term for term in standard.functional_terms(self.system, functional)}
        return replace(
            self,
            spec=replace(self.spec, functional=functional),
            terms=tuple(stand_ins.get(term.name, term) for term in self.terms if term.name != FOCK),
            fixed_channels=tuple(channel for channel in self.fixed_channels if channel.name != FOCK),
        )

    def completed(self, states: Sequence[Filled], density: Parts) -> Self:
        """With the terms that need the self-consistent states and density. Collective."""
        later = [term for found in self.spec.ingredients for term in found.afterwards(self.system, states, density)]
        return (
            replace(self, terms=tuple({term.name: term for term in (*self.terms, *later)}.values())) if later else self
        )

    @property
    def basis(self) -> Basis:
        return self.system.basis

    @property
    def species(self) -> Sequence[Species]:
        return self.spec.species

    @property
    def symmetry(self) -> Symmetry:
        return self.spec.symmetry

    @property
    def functional(self) -> Functional:
        return self.spec.functional

    @property
    def valences(self) -> Array:
        """The charge of each ion."""
        return self.system.charges

    @property
    def onsite(self) -> OnsiteLayout:
        return self.system.onsite

    @property
    def charge(self) -> ChargeChannel:
        return self.system.charge

    @property
    def projectors(self) -> ProjectorChannel:
        return self.system.projectors

    @property
    def augmentation(self) -> Augmentation:
        return self.system.augmentation

    @property
    def channels(self) -> tuple[Channel, ...]:
        return (*self.fixed_channels, *self.mixed_channels)

    @property
    def mixed(self) -> tuple[MixedPart, ...]:
        """The parts of a density beyond the charge and the projector matrices."""
        return (*self.mixed_channels, *self.multipliers)

    @cached_property
    def fields(self) -> frozenset[str]:
        """The names of the parts that live on the dense sphere. All others are whole on every process."""
        return frozenset([CHARGE, *(part.name for part in self.mixed if part.is_field)])

    @property
    def exchange(self) -> "ExchangeChannel | None":
        """The operator of exact exchange. It is made from orbitals, so whoever finds those must renew it."""
        found = [channel for channel in self.fixed_channels if channel.name == FOCK]
        return cast("ExchangeChannel", found[0]) if found else None

    def term(self, name: str) -> Term:
        return next(term for term in (*self.terms, *self.linear_terms) if term.name == name)

    def density(self, states: Sequence[Filled]) -> Parts:
        """The symmetrised quantities of these orbitals, with the augmentation in the charge."""
        density = Parts({CHARGE: self.charge.accumulate(states)})
        if self.augmentation:
            density[PROJECTORS] = self.projectors.accumulate(states)
            density[CHARGE] += self.augmentation.charge(density[PROJECTORS])
        density.update({channel.name: channel.accumulate(states) for channel in self.mixed_channels})
        return self.symmetrise(density)

    def with_multipliers(self, output: Parts, given: Parts) -> Parts:
        """An output density, completed by better Lagrange multipliers than those `given` in the input."""
        trial = Parts(output | {part.name: given[part.name] for part in self.multipliers})
        return Parts(output | {part.name: part.updated(trial) for part in self.multipliers})

    def symmetrise(self, density: Parts) -> Parts:
        """The invariant part, of just those parts that the terms depend on."""
        result = Parts({CHARGE: self.system.stars.symmetrise(density[CHARGE])})
        if standard.has_paw(self.system):
            result[PROJECTORS] = self.onsite_symmetry.symmetrise(density[PROJECTORS])
        result.update({part.name: part.symmetrise(density[part.name]) for part in self.mixed if part.name in density})
        return result

    @cached_property
    def onsite_symmetry(self) -> OnsiteSymmetry:
        return OnsiteSymmetry(self.onsite, self.symmetry)

    def evaluate(self, density: Parts) -> Evaluation:
        """The energy of each term, and the sum of their potentials."""
        results = {term.name: term.evaluate(density) for term in self.terms}
        return Evaluation(
            energies={name: result.energy for name, result in results.items()},
            potential=sum((result.potential for result in results.values()), Parts()),
            shares={name: result.shares for name, result in results.items() if result.shares},
            details={name: result.details for name, result in results.items() if result.details is not None},
        )

    def dot(self, potential: Parts, density: Parts) -> float:
        """The change of energy that a potential predicts for a change of density."""
        total = 0.0
        for name, part in potential.items():
            if name in self.fields:
                total += self.basis.dense.dot(part, density[name])
            else:
                total += float(np.vdot(part, density[name]).real)
        return total

    def hamiltonian(self, potential: Parts) -> Hamiltonian:
        """H for the potential of the terms; those of the linear terms are added here."""
        total = sum((term.potential for term in self.linear_terms), potential)
        if self.augmentation:
            total += Parts({PROJECTORS: self.augmentation.screening(total[CHARGE])})
        splitting = self.splitting and self.splitting.suited_to(total)
        return Hamiltonian(self.channels, total, self.basis.layout.pool, splitting)

    @cached_property
    def splitting(self) -> Splitting | None:
        return Splitting.of(self.basis, self.channels, self.symmetry)

    def gradient(self, states: Sequence[Filled], density: Parts, hamiltonian: Hamiltonian, strain: bool) -> Gradient:
        """The Hellmann-Feynman derivatives, not yet symmetrised, for eigenstates of `hamiltonian`."""
        parts = self.gradients(states, density, hamiltonian, strain)
        return sum(parts.values(), Gradient.zero(self.basis.crystal.size))

    def gradients(
        self, states: Sequence[Filled], density: Parts, hamiltonian: Hamiltonian, strain: bool
    ) -> dict[str, Gradient]:
        """The same by the names of the terms and channels. That of the augmentation goes with the projectors."""
        potential = hamiltonian.potential
        zero = Gradient.zero(self.basis.crystal.size)
        parts = {term.name: term.gradient(density, strain) for term in (*self.linear_terms, *self.terms)}
        for channel in self.channels:
            of_channel = channel.gradient(states, potential[channel.name], strain)
            parts[channel.name] = parts.get(channel.name, zero) + of_channel
        if self.augmentation:
            matrices = self.projectors.accumulate(states)
            parts[PROJECTORS] += self.augmentation.gradient(matrices, potential[CHARGE], strain)
        return parts

    def _check(self) -> None:
        """Energies and parts are kept by name, so a second of one name would hide the first."""
        if self.functional.exact and not self.exchange:
            cause = f"{self.functional.name} is a hybrid functional, which this program does not support"
            raise InputError(cause, fix="use a semilocal one")
        energies = [*_RESERVED, *(term.name for term in (*self.linear_terms, *self.terms) if term.name != FOCK)]
        parts = [channel.name for channel in self.fixed_channels] + [part.name for part in self.mixed]
        for what, names in (("term", energies), ("channel", parts)):
            if repeated := [name for name in names if names.count(name) > 1]:
                raise InputError(f"the name of a plugin's {what}, '{repeated[0]}', is taken", fix="rename it")


def total_energy(energies: Mapping[str, float]) -> float:
    """The sum of named energies, without any penalty."""
    return sum(energy for name, energy in energies.items() if name != CONSTRAINT)
