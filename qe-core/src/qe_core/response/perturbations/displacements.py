"""Patterns of displacements, u_a exp(iq·L) for the atom a of the cell L."""

import numpy as np

from qe_core.basis.quantities import CHARGE, PROJECTORS, Parts
from qe_core.hamiltonian.terms.carried import Carried
from qe_core.response.at_q import Transitions
from qe_core.response.dyson import Solution
from qe_core.response.perturbation import OrbitalChange, Perturbation, RightHandSide
from qe_core.response.perturbations.forces import ForceResponse
from qe_core.states.start import free_atoms
from qe_fftx.arrays import Array

_THIN = 1e-4  # the density below which no atom carries the electrons along


class Displacements(Perturbation):
    """The `patterns`, (3 atoms, count), which are orthonormal and turn into each other under the little group."""

    def __init__(self, forces: ForceResponse, patterns: Array) -> None:
        response = forces.response
        qpoint = response.qpoint
        self._forces = forces
        self._patterns = patterns
        displacements = patterns.T.reshape(patterns.shape[1], -1, 3)
        self._displacements = displacements
        self.elements = forces.size

        turns = zip(qpoint.little_group, forces.on_displacements, strict=True)
        representation = patterns.conj().T @ np.array([turn @ op.conjugated(patterns) for op, turn in turns])
        super().__init__(response, forces.bare_potential(displacements), representation)

        by_pair = displacements[:, forces.projectors.layout.owners]
        moved_charges = forces.augmentation.change(displacements, qpoint.basis.spin.components)
        moved_matrices = np.einsum("pix,xci->pci", by_pair, forces.frozen.matrices)
        self.density += Parts({CHARGE: moved_charges, PROJECTORS: moved_matrices})
        self.density += Parts(
            {name: np.tensordot(patterns.T, part, 1) for name, part in forces.moved_quantities.items()}
        )
        self.carried = sum((coupling.density(displacements) for coupling in forces.couplings), Parts())
        self.guess += Parts({CHARGE: self._dragged_density()})

    def right_hand_side(self, pair: Transitions, which: slice, *, single: bool) -> RightHandSide:
        return self._forces.right_hand_side(pair, self._displacements[which], single=single)

    def observe(self, pair: Transitions, which: slice, change: OrbitalChange) -> Array:
        return self._forces.of_projectors(pair, change)

    def force_constants(self, solution: Solution) -> Array:
        """Φ @ patterns, before symmetrisation."""
        frozen = self._forces.frozen_constants @ self._patterns
        responding = self._forces.total(self._displacements, solution)
        return frozen + responding + self._patterns @ solution.correction

    def _dragged_density(self) -> Array:
        """The change of density if each atom took along its share, in proportion to the free atoms' densities."""
        unperturbed = self.response.unperturbed
        dense = self.response.qpoint.dense
        real = unperturbed.basis.dense
        atoms = Carried.spherical(dense, unperturbed.model.species, lambda kind: kind.atomic_density)
        superposed = np.abs(real.to_grid(free_atoms(unperturbed.model).field())) + _THIN
        shares = real.to_grid(unperturbed.density[CHARGE]) / superposed
        carried = atoms.weighted(self._displacements, 1)
        flows = (dense.from_grid(shares[:, None] * dense.to_grid(vector)) for vector in carried)
        return -np.array([dense.divergence(flow) for flow in flows])
