"""Functions that each atom of a species carries, and the projections of orbitals on them."""

from collections.abc import Callable, Sequence

import numpy as np

from qe_core.basis.bloch import Orbitals
from qe_core.basis.centred import AtomCentred
from qe_core.hamiltonian.channels.projections import project
from qe_core.pseudo.transforms import RadialTable
from qe_core.states.ground import GroundState
from qe_core.support.harmonics import angular_momenta, harmonic_indices, harmonics, sphere_quadrature
from qe_fftx.arrays import Array

_SHAPE_DEGREE = 4  # of the polynomials that `angular_elements` integrates exactly


class AtomicFunctions:
    """The real functions f(r) Y_lm on all `atoms` of the species number `kind`, for each radial function and each m.

    `integrands` are r² f(r) times the weights of the integration over `r`, one row for each of `ells`. `radial` gives,
    for each function of an atom, the number of its row.
    """

    def __init__(self, ground: GroundState, kind: int, ells: Sequence[int], r: Array, integrands: Array) -> None:
        self.atoms = ground.crystal.atoms_of(kind)
        self.radial, self._harmonic = harmonic_indices(ells)
        self._highest = max(ells)
        self._table = RadialTable(ells, r, integrands, np.sqrt(2 * ground.spec.cutoffs.orbitals))

    def project(self, orbitals: Orbitals) -> Array:
        """⟨function|ψ⟩, as (orbitals, atoms, functions), for complex orbitals without spinors. Collective."""
        projections = project(orbitals.space, self._bloch_sums(orbitals), orbitals.coefficients[:, 0])
        return projections.reshape(len(orbitals), len(self.atoms), len(self.radial))

    def expand(self, weights: Array, like: Orbitals) -> Orbitals:
        """Σ weight |function⟩ in the space of some orbitals: the adjoint of `project`."""
        sums = self._bloch_sums(like)
        return like.with_coefficients((weights.reshape(len(weights), len(sums)) @ sums)[:, None])

    def angular_elements(self, shapes: Callable[[Array], Array]) -> Array:
        """∫ Y_i shape Y_j over the sphere, as (..., i, j). `shapes` maps unit vectors (3, n) to values (..., n)."""
        directions, weights = sphere_quadrature(2 * self._highest + _SHAPE_DEGREE)
        values = harmonics(self._highest, directions)[self._harmonic]
        return np.einsum("...n,in,jn->...ij", shapes(directions) * weights, values, values)

    def angular_momenta(self) -> Array:
        """⟨Y_i|L|Y_j⟩ with L = -i r × ∇, as (3, i, j)."""
        return angular_momenta(self._highest)[:, self._harmonic][..., self._harmonic]

    def _bloch_sums(self, orbitals: Orbitals) -> Array:
        return AtomCentred(orbitals.space, self.atoms, self._table).matrix()
