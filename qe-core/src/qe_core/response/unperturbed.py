"""The exact states of a ground state, as its response needs them."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from qe_core.basis.blocks import Block, Filled
from qe_core.basis.quantities import CHARGE, PROJECTORS, Parts
from qe_core.hamiltonian.model import Model, total_energy
from qe_core.response.library import StateLibrary
from qe_core.response.occupations import Rule, Unfilled
from qe_fftx.arrays import Array

_FAR_ABOVE = 1e3  # Hartree: stands for the levels that were not computed


class Unperturbed:
    """The exact eigenstates in the potential of a self-consistent `density`, in a basis of complex orbitals.

    In a metal the level of the `rule` is set anew, so that the lowest `bands` hold the electrons. `saved` gives first
    guesses. Unless it `is_consistent`, the density comes from other k-points.
    """

    def __init__(
        self,
        model: Model,
        density: Parts,
        rule: Rule,
        electrons: float,
        bands: int,
        saved: Callable[[Block], Array | None] = lambda block: None,
        *,
        is_consistent: bool = True,
    ) -> None:
        self.model = model
        basis = model.basis
        self.basis = basis
        self.density = density
        self.electrons = electrons
        self.bands = bands
        self._is_consistent = is_consistent
        evaluation = model.evaluate(density)
        self.hamiltonian = model.hamiltonian(evaluation.potential)
        self.library = StateLibrary(model, self.hamiltonian, rule, saved)

        blocks = basis.blocks
        leaders = [self.library.leader(*block.index) for block in blocks]
        width = max(bands, *basis.layout.world.gather(max((states.filled for states in leaders), default=0)))
        rows = [np.append(states.energies, np.full(width, _FAR_ABOVE))[:width] for states in leaders]
        levels = blocks.table(rows, width)
        levels = basis.layout.world.decide(lambda: levels)
        unfilled = Unfilled(levels, bands, blocks.kpoints, self.library.ops, electrons, basis.spin.capacity)
        settled = rule.settled(unfilled)
        self._settled = settled
        self.rule = settled.rule
        self.library.rule = self.rule
        band_energy = float((blocks.weights(settled.occupations) * levels)[..., :bands].sum())
        double_counting = model.dot(evaluation.potential, density)
        self.energy = band_energy - double_counting + total_energy(evaluation.energies) + settled.smearing_energy
        self.states = self._weighted(settled.occupations)

    @cached_property
    def output(self) -> Parts:
        """The density of the orbitals, which is `density` up to the error of self-consistency.

        At other k-points the difference is larger. Then the charge is that of `density`, as in ph.x.
        """
        found = Parts(self.density | self._density_of(self.states))
        return found if self._is_consistent else Parts({**found, CHARGE: self.density[CHARGE]})

    @cached_property
    def fermi_states(self) -> Parts | None:
        """The derivative of the density by the Fermi level; None if there is a gap at that level."""
        if self._settled.at_fermi is None:
            return None
        states = self._density_of(self._weighted(self._settled.at_fermi))
        return states if abs(self.basis.dense.total(states[CHARGE])[0]) > 1e-9 else None

    def forces(self) -> Array:
        gradient = self.model.gradient(self.states, self.output, self.hamiltonian, strain=False)
        return self.model.symmetry.symmetrise_vectors(gradient.positions.mean(axis=0) - gradient.positions)

    def _weighted(self, table: Array) -> list[Filled]:
        """The filled states of this pool, with their weights from a table over (spins, k-points, bands)."""
        blocks = self.basis.blocks
        result = []
        for block in blocks:
            states = self.library.leader(*block.index)
            weight = blocks.kpoints.weights[block.kpoint] * blocks.spin.capacity
            if states.filled:
                weights = weight * table[block.index][: states.filled]
                result.append(Filled(states.block, states.orbitals, weights, states.levels))
        return result

    def _density_of(self, states: list[Filled]) -> Parts:
        model = self.model
        matrices = model.onsite_symmetry.symmetrise(model.projectors.accumulate(states))
        return Parts({**model.density(states), PROJECTORS: matrices})
