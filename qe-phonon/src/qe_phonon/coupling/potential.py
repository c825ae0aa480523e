"""The self-consistent change of the Hamiltonian with the displacements of one wavevector, and its matrix elements."""

from functools import cached_property

import numpy as np

from qe_core.basis.bloch import Orbitals
from qe_core.basis.blocks import Block
from qe_core.basis.qpoint import flat
from qe_core.basis.quantities import Parts
from qe_core.crystal.little_group import are_equivalent
from qe_core.response.at_q import PotentialOperator, Sources
from qe_core.response.perturbations.forces import ForceResponse
from qe_core.support.errors import InputError
from qe_core.support.units import WAVENUMBER
from qe_fftx.arrays import Array
from qe_lax.blocks import with_precision
from qe_phonon.dynamical import DynamicalMatrix

_ROWS = 192  # that are transformed at a time
_SOFTEST = 0.1 * WAVENUMBER


class ChangedHamiltonian:
    """∂H/∂u - ε ∂S/∂u for each of the 3 N coordinates, given the potential that each has `induced`."""

    def __init__(self, forces: ForceResponse, induced: Parts) -> None:
        self.response = forces.response
        self._forces = forces
        self._induced = induced
        self._displacements = np.eye(forces.size).reshape(forces.size, -1, 3)

    def elements(self, final: Orbitals, initial: Orbitals) -> Array:
        """⟨m|∂H - ε_n ∂S|n⟩, (3 N, final, initial), in single precision. The spaces must be those of k + q and k."""
        assert initial.energies is not None
        source = Block(initial.space, 0, initial.spin)
        target = Block(final.space, 0, initial.spin)
        pair = Sources(source, target, initial.block, 1.0, initial.energies, branch=0, is_of_twin=False)
        bras = with_precision(final.block, single=True)
        step = max(1, _ROWS // (len(initial) * initial.space.spinors))
        parts = []
        for start in range(0, self._forces.size, step):
            which = slice(start, min(start + step, self._forces.size))
            images = self._operator(pair, which)
            images += self._forces.right_hand_side(pair, self._displacements[which], single=True).h
            parts.append(final.space.inner(bras, flat(images)).reshape(len(final), -1, len(initial)))
        return np.hstack(parts).swapaxes(0, 1)

    @cached_property
    def _operator(self) -> PotentialOperator:
        response = self.response
        potential = response.zeros(self._forces.size) + self._forces.bare_potential(self._displacements)
        potential += Parts({name: part for name, part in self._induced.items() if name in potential})
        return response.operator(response.screened(potential), single=True)


class DeformationPotential:
    """What the phonons of one wavevector do to the electrons, in Hartree atomic units.

    The states come from `ground.states_at` or `ground.orbitals`. With ultrasoft and PAW atoms, ∂H stands for
    ∂H - ε ∂S, with the level ε of the initial state. The results have the precision of single-precision numbers.
    """

    def __init__(self, change: ChangedHamiltonian, matrix: DynamicalMatrix) -> None:
        self.matrix = matrix
        self._change = change

    @property
    def wavevector(self) -> Array:
        """In crystal coordinates."""
        return self.matrix.wavevector

    def elements(self, final: Orbitals, initial: Orbitals) -> Array:
        """⟨m, k + q|∂H/∂u|n, k⟩, as (3 atoms, final, initial). The atom in the cell L moves by u exp(iq·L)."""
        response = self._change.response
        basis = response.qpoint.basis
        target = initial.kpoint + response.qpoint.wavevector
        if initial.energies is None or any(states.space.grid is not basis.grid for states in (final, initial)):
            raise InputError("the states must be eigenstates of the same ground state", fix="use its `states_at`")
        if final.spin != initial.spin or not are_equivalent(final.kpoint, target):
            raise InputError("the final states are not those at k + q, with the spin of the initial ones")
        if not np.allclose(final.kpoint, target, rtol=0, atol=1e-5):
            final = final.rotated(response.qpoint.little_group[0], basis.space_at(target))
        return self._change.elements(final, initial)

    def coupling(self, final: Orbitals, initial: Orbitals) -> Array:
        """g = ⟨m, k + q|∂H|n, k⟩ for the zero-point motion of each mode, as (modes, final, initial).

        That motion is the eigenvector over √(2 M ω). A mode without a positive frequency does not couple.
        """
        frequencies, vectors = self.matrix.modes()
        sizes = np.sqrt(0.5 / np.where(frequencies > _SOFTEST, frequencies, np.inf))
        motions = vectors.reshape(len(vectors), -1) * self.matrix._atoms.amplitudes * sizes[:, None]
        return np.tensordot(motions, self.elements(final, initial), 1)
