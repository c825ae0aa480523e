"""The Kohn-Sham energy as a function of the orbitals and the geometry, with its derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from qe_core.basis.blocks import Block, Filled
from qe_core.basis.orbitals import OrbitalSpace
from qe_core.channels.resident import ResidentProjectors
from qe_core.crystal.structure import Crystal
from qe_core.hamiltonian import Hamiltonian
from qe_core.model import Model
from qe_core.quantities import Gradient, Parts
from qe_fftx.arrays import Array


@dataclass(frozen=True, eq=False)
class Surface:
    """The energy functional of one geometry. Orbitals are real matrices (bands, entries), one for each spin."""

    model: Model
    occupations: Sequence[Array]  # electrons per band, for each spin

    @property
    def crystal(self) -> Crystal:
        return self.model.basis.crystal

    @property
    def blocks(self) -> list[Block]:
        return list(self.model.basis.blocks)[: len(self.occupations)]

    @property
    def space(self) -> OrbitalSpace:
        return self.blocks[0].space

    @property
    def projectors(self) -> ResidentProjectors:
        assert isinstance(self.model.projectors, ResidentProjectors)
        return self.model.projectors

    @cached_property
    def free(self) -> Array:
        """One for each entry of an orbital, but zero for the imaginary part at G = 0, which is no coordinate."""
        mask = np.ones((len(self.space), 2))
        mask[self.space.squares == 0, 1] = 0
        return mask.ravel()

    def moved(self, crystal: Crystal) -> "Surface":
        old = self.model
        if crystal is self.crystal:
            return self
        basis = old.basis.moved(crystal)
        model = Model(basis, old.species, old.symmetry, old.functional, None, old.plugins, ResidentProjectors)
        return Surface(model, self.occupations)

    def total(self, values: Array) -> Array:
        """Complete sums over the entries of orbitals, with the same result on every process."""
        return self.model.basis.layout.pool.sum(values)

    def dot(self, first: Sequence[Array], second: Sequence[Array]) -> float:
        return float(self.total(np.array([sum(np.vdot(a, b) for a, b in zip(first, second, strict=True))]))[0])

    def gram(self, vectors: Array) -> Array:
        """⟨v_i|S|v_j⟩."""
        products = self.total(vectors @ vectors.T)
        if self.projectors.is_soft:
            products += self.projectors.augmentation(self.projectors.overlaps(self.space, vectors))
        return products

    def combined(self, weights: Array, vectors: Array) -> Array:
        """`weights @ vectors`, without losing what is known of their overlaps with the projectors."""
        result = np.asarray(weights @ vectors)
        if self.projectors.is_soft:
            self.projectors.remember(result, self.projectors.overlaps(self.space, vectors) @ weights.T)
        return result

    def share(self, state: Filled) -> list[Filled]:
        """The bands that are this band group's."""
        group = self.model.basis.layout.bands
        if group.size == 1:
            return [state]
        own = group.share(len(state.weights))
        part = Filled(state.block, state.orbitals[own], state.weights[own], state.energies[own])
        return [part] if len(part.weights) else []

    def filled(self, orbitals: Sequence[Array]) -> list[Filled]:
        spins = zip(self.blocks, orbitals, self.occupations, strict=True)
        return [part for block, own, f in spins for part in self.share(Filled(block, own, f, np.zeros(len(f))))]


@dataclass(frozen=True, eq=False)
class Point:
    """A place on a surface: orthonormal orbitals ψ, with Hψ, Sψ and the energy."""

    surface: Surface
    orbitals: Sequence[Array]
    h: Sequence[Array]
    s: Sequence[Array]
    energy: float
    terms: dict[str, float]  # those that are not linear in the density
    density: Parts
    hamiltonian: Hamiltonian

    @classmethod
    def at(cls, surface: Surface, orbitals: Sequence[Array]) -> Self:
        model = surface.model
        density = model.density(surface.filled(orbitals))
        terms, potential = model.evaluate(density)
        hamiltonian = model.hamiltonian(potential)
        h, s = zip(*(hamiltonian[b].apply(own) for b, own in zip(surface.blocks, orbitals, strict=True)), strict=True)
        bands = sum(f @ np.vecdot(own, image) for f, own, image in zip(surface.occupations, orbitals, h, strict=True))
        energy = float(surface.total(np.array([bands]))[0]) - model.dot(potential, density) + sum(terms.values())
        return cls(surface, orbitals, h, s, energy, terms, density, hamiltonian)

    @cached_property
    def matrices(self) -> list[Array]:
        """⟨ψ_i|H|ψ_j⟩."""
        return [self.surface.total(own @ h.T) for own, h in zip(self.orbitals, self.h, strict=True)]

    @property
    def multipliers(self) -> list[Array]:
        """The Λ that come closest to f_i Hψ_i = Σ_j Λ_ij Sψ_j, which holds in the ground state."""
        return [m * np.add.outer(f, f) / 2 for m, f in zip(self.matrices, self.surface.occupations, strict=True)]

    def residuals(self) -> list[Array]:
        """Half the gradient of the energy among orthonormal orbitals."""
        spins = zip(self.surface.occupations, self.h, self.multipliers, self.s, strict=True)
        return [(f[:, None] * h - multipliers @ s) * self.surface.free for f, h, multipliers, s in spins]

    def energies(self) -> dict[str, float]:
        """All the terms."""
        model, states = self.surface.model, self.surface.filled(self.orbitals)
        missing = [channel for channel in model.channels if channel.name not in self.density]
        density = self.density + Parts({channel.name: channel.accumulate(states) for channel in missing})
        return {term.name: term.evaluate(density).energy for term in model.linear_terms} | self.terms

    def gradient(self, multipliers: Sequence[Array] | None, strain: bool) -> Gradient:
        """Of E - Σ Λ_ij ⟨ψ_i|S|ψ_j⟩ with respect to the geometry; by default with this point's own Λ.

        The model differentiates Σ ⟨χ|H - εS|χ⟩. Our sum has that form in the combinations χ = Uᵀ √f ψ,
        where U and ε are the eigenvectors and eigenvalues of Λ_ij / √(f_i f_j).
        """
        surface = self.surface
        if not surface.projectors.is_soft:
            return surface.model.gradient(surface.filled(self.orbitals), self.density, self.hamiltonian, strain)
        states = []
        spins = zip(surface.blocks, surface.occupations, self.orbitals, multipliers or self.multipliers, strict=True)
        for block, f, own, matrix in spins:
            levels, turn = surface.model.basis.layout.pool.eigh(matrix / np.sqrt(np.outer(f, f)), len(f))
            states += surface.share(Filled(block, surface.combined(turn.T * np.sqrt(f), own), np.ones(len(f)), levels))
        return surface.model.gradient(states, self.density, self.hamiltonian, strain)
