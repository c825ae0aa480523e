"""The second-order response to a uniform electric field, whose forces on the atoms are the Raman tensors.

Lazzeri and Mauri, Phys. Rev. Lett. 90, 036401 (2003). Between filled and empty states, the second-order density matrix
obeys the same equations as a first-order one, with the drive of `field_products`. The rest of it is known:

    ρ_ab = |x_a⟩⟨x_b| + |x_b⟩⟨x_a| - |ψ⟩ (⟨x_a|x_b⟩ + ⟨x_b|x_a⟩) ⟨ψ|.

The forces are those of norm-conserving pseudopotentials, where no other projectors move with the atoms.
"""

from dataclasses import replace

import numpy as np

from qe_core.basis.qpoint import flat
from qe_core.basis.quantities import Parts
from qe_core.hamiltonian.model import Model
from qe_core.response.at_q import Sources, Transitions
from qe_core.response.dyson import Solution
from qe_core.response.perturbation import OrbitalChange, Perturbation, RightHandSide
from qe_core.response.perturbations.field_products import FieldProducts
from qe_core.response.perturbations.forces import ForceResponse
from qe_fftx.arrays import Array
from qe_lax.blocks import with_precision


def symmetric_tensors() -> Array:
    """An orthonormal basis of them, (6, 3, 3): xx, yy, zz, yz, xz and xy."""
    tensors = np.zeros((6, 3, 3))
    for tensor, (a, b) in zip(tensors, ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)), strict=True):
        tensor[a, b] = tensor[b, a] = 1.0 if a == b else np.sqrt(0.5)
    return tensors


def has_squared_field(model: Model) -> bool:
    """Whether `SquaredField` holds for a model."""
    return not (model.augmentation or model.mixed_channels)


class SquaredField(Perturbation):
    """Six perturbations, one for each of the `symmetric_tensors`. `potentials` are those of the `products`."""

    def __init__(self, forces: ForceResponse, products: FieldProducts, potentials: Parts) -> None:
        response = forces.response
        self._forces = forces
        tensors = symmetric_tensors()
        self._tensors = tensors
        self._potentials = Parts({name: np.tensordot(tensors, part, 2) for name, part in potentials.items()})
        turns = [
            np.tensordot(tensors, op.operation.turned(tensors), ([1, 2], [1, 2])) for op in response.qpoint.little_group
        ]
        bare = Parts({name: part for name, part in self._potentials.items() if name in response.channels})
        super().__init__(response, response.zeros(6) + bare, np.array(turns))
        self.elements = forces.size
        self._at_rest = np.zeros((6, forces.size // 3, 3))
        self.carried = sum((coupling.density(self._at_rest) for coupling in forces.couplings), self.carried)

        self._drives: dict[Transitions, Array] = {}
        sums = response.new_sums(6)
        gradient = np.zeros((forces.size, 6), complex)
        for pair in response.pairs:
            self._drives[pair] = with_precision(2 * np.tensordot(tensors, products.drive(pair), 2), single=True)
            sources, changes = self._known_part(pair, products.field.changes[pair])
            response.accumulate(sources, slice(0, 6), changes, sums)
            gradient += forces.of_projectors(sources, OrbitalChange(changes, changes))
        self.density = response.finished(sums, self.representation)
        self._known_gradient = response.qpoint.basis.layout.kpoints.sum(gradient)

    def right_hand_side(self, pair: Transitions, which: slice, *, single: bool) -> RightHandSide:
        return RightHandSide(with_precision(self._drives[pair][which], single=single))

    def observe(self, pair: Transitions, which: slice, change: OrbitalChange) -> Array:
        return self._forces.of_projectors(pair, change)

    def raman_tensors(self, solution: Solution) -> Array:
        """(Ω / 4π) ∂ε/∂τ, the derivatives of a cell's polarisability, as (atoms, displacement, 3, 3)."""
        whole = replace(solution, induced=solution.induced + self._potentials)
        gradient = (self._forces.total(self._at_rest, whole) + self._known_gradient).real
        tensors = -np.tensordot(gradient, self._tensors, 1).reshape(-1, 3, 3, 3)
        return self.response.unperturbed.model.symmetry.symmetrise_on_atoms(tensors)

    def _known_part(self, pair: Transitions, first_order: Array) -> tuple[Sources, Array]:
        """Half of ρ_ab as Σ |change⟩⟨source|, as a branch gives half of a first-order density matrix."""
        bands = len(pair.levels)
        rows = flat(first_order)
        overlaps = pair.source.space.inner(rows, rows).reshape(3, bands, 3, bands)
        of_filled = -np.einsum("pab,ambn->pnm", self._tensors, overlaps) @ pair.orbitals
        of_empty = np.tensordot(self._tensors, first_order, 1).reshape(6, 3 * bands, -1)
        orbitals = np.vstack([pair.orbitals, rows])
        levels = np.zeros(len(orbitals))
        sources = Sources(pair.source, pair.target, orbitals, pair.weight, levels, pair.branch, pair.is_of_twin)
        return sources, np.hstack([of_filled, of_empty])
