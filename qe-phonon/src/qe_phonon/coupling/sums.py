"""The squared matrix elements of electron-phonon coupling, summed over the Fermi surface.

For each set of weights W, the result is a matrix over the 3 N coordinates that transforms like force constants:

    M_ab = Σ_k Σ_nm W_nm(k) ⟨m|∂H/∂u_a|n⟩* ⟨m|∂H/∂u_b|n⟩.

Both spins are counted. It has the unit 1/bohr², in Hartree and in Rydberg units alike.
"""

from collections.abc import Callable

import numpy as np

from qe_core.basis.bloch import Orbitals
from qe_core.crystal.kpoints import KPoints
from qe_core.crystal.little_group import open_to
from qe_core.response.library import StateLibrary
from qe_core.response.occupations import Insulator, Unfilled
from qe_core.response.unperturbed import Unperturbed
from qe_core.save.dense_levels import DenseLevels
from qe_core.states.occupations.smearing import SMEARINGS
from qe_core.states.occupations.tetrahedra import Method
from qe_fftx.arrays import Array
from qe_phonon.coupling.method import SMEARING_NUMBERS, CouplingMethod
from qe_phonon.coupling.potential import ChangedHamiltonian
from qe_phonon.coupling.weights import DenseGaussians, FermiSurface, FermiTetrahedra, Gaussians, Scattered
from qe_phonon.patterns import symmetrised
from qe_phonon.tasks import Arrays

_RESIDUAL = 1e-5  # of the states; their levels have an error of its square
_NEGLIGIBLE = 1e-7  # a weight, in units of the square of the density of states over the number of k-points


class FermiSurfaceSums:
    """The sums on some `kpoints`, with as many bands as the scf run had. Making one is collective."""

    def __init__(
        self,
        unperturbed: Unperturbed,
        kpoints: KPoints,
        method: CouplingMethod,
        dense: DenseLevels | None,
        tetrahedra: Method,
    ) -> None:
        basis = unperturbed.basis
        self._basis = basis
        self._kpoints = kpoints
        self._method = method
        self._bands = unperturbed.bands
        is_the_same_mesh = np.array_equal(kpoints.points, basis.blocks.kpoints.points)
        self._library = StateLibrary(
            unperturbed.model,
            unperturbed.hamiltonian,
            Insulator((self._bands,) * basis.spin.channels),
            lambda block: unperturbed.library.leader(*block.index).vectors if is_the_same_mesh else None,
            mesh=kpoints.points,
            residual=_RESIDUAL,
            earlier=unperturbed.library,
        )
        levels = self._levels(kpoints.points)
        unfilled = Unfilled(levels, self._bands, kpoints, self._library.ops, unperturbed.electrons, basis.spin.capacity)
        self._surface: FermiSurface
        if method.has_tetrahedra:
            self._surface = FermiTetrahedra(unfilled, tetrahedra, basis.crystal.reciprocal)
        elif dense:
            self._surface = DenseGaussians(dense, unfilled, method.widths)
        else:
            self._surface = Gaussians(unfilled, method.widths, SMEARINGS[SMEARING_NUMBERS[method.smearing]])

    def at(self, change: ChangedHamiltonian, frequencies: Array | None, watch: Callable[[float], None]) -> Arrays:
        """At one wavevector. Only 'gamma_tetra' takes its `frequencies`. `watch` is told the share that is done."""
        basis = self._basis
        qpoint = change.response.qpoint
        q = qpoint.wavevector
        fermi = self._surface.fermi
        self._library.forget()
        kpoints = open_to(self._kpoints, self._library.ops, qpoint.little_group)
        initial = self._levels(kpoints.points)
        final = self._levels(kpoints.points + q)
        size = 3 * basis.crystal.size
        sets = len(fermi.levels if frequencies is None else frequencies)
        matrices = np.zeros((sets, size, size), complex)
        nesting = np.zeros(sets)
        least = _NEGLIGIBLE * fermi.densities.min() ** 2 / len(kpoints)
        own = range(len(kpoints))[basis.layout.kpoints.share(len(kpoints))]
        for spin in range(basis.spin.channels):
            scattered = Scattered(spin, q, kpoints, self._kpoints.mesh, qpoint.little_group, initial[spin], final[spin])
            weights_at = self._surface.weights(scattered, frequencies)
            for done, kpoint in enumerate(own):
                watch((spin + done / len(own)) / basis.spin.channels)
                weights = basis.spin.capacity * weights_at(kpoint)
                nesting += weights.sum(axis=(1, 2))
                if (matters := np.abs(weights).max(axis=0) > least).any():
                    sources = _span(matters.any(axis=1))
                    targets = _span(matters.any(axis=0))
                    point = kpoints.points[kpoint]
                    elements = change.elements(
                        self._states(spin, point + q)[targets], self._states(spin, point)[sources]
                    )
                    rows = elements.reshape(size, -1)
                    matrices += (rows.conj() * weights[:, sources, targets].mT.reshape(sets, 1, -1)) @ rows.T
        matrices = basis.layout.kpoints.sum(matrices)
        return {
            "matrices": np.array([symmetrised(matrix, qpoint.little_group, basis.crystal, q) for matrix in matrices]),
            "double_deltas": basis.layout.kpoints.sum(nesting),
            "fermi_levels": fermi.levels,
            "densities": fermi.densities,
        }

    def _levels(self, points: Array) -> Array:
        """(spins, points, bands), of which each pool solves for its share."""
        layout = self._basis.layout
        levels = np.zeros((self._basis.spin.channels, len(points), self._bands))
        for spin, of_spin in enumerate(levels):
            for number in range(len(points))[layout.kpoints.share(len(points))]:
                of_spin[number] = self._library.levels(spin, points[number])
        levels = layout.kpoints.sum(levels)
        return layout.world.decide(lambda: levels)

    def _states(self, spin: int, point: Array) -> Orbitals:
        states = self._library.at(spin, point)
        return Orbitals.of_block(states.block.space, states.orbitals, spin, states.levels)


def _span(chosen: Array) -> slice:
    places = np.flatnonzero(chosen)
    return slice(places[0], places[-1] + 1)
