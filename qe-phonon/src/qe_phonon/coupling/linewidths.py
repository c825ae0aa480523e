"""What the coupling to the electrons gives each mode: its linewidth γ and its strength λ.

Allen, Phys. Rev. B 6, 2577 (1972). With the matrix M of `sums`, and the density of states N per spin,

    γ = (π / 2) u† M u    and    λ = γ / (π N ω²),

where u is the mode's eigenvector over √mass. γ is a half width at half maximum.
"""

from dataclasses import dataclass

import numpy as np

from qe_core.support.units import WAVENUMBER
from qe_fftx.arrays import Array
from qe_phonon.atoms import Atoms

SOFTEST = 20 * WAVENUMBER  # a mode below this has no λ, as in ph.x: it would be noise over noise


@dataclass(frozen=True, eq=False)
class ModeCouplings:
    """The modes of one wavevector, for each of some widths of the Gaussians. Tetrahedra count as one."""

    wavevector: Array  # Cartesian, in 2π/alat
    frequencies: Array  # (modes,)
    widths: Array  # empty for tetrahedra
    fermi_levels: Array  # (widths,)
    densities: Array  # (widths,): of states at the Fermi level, per spin and cell
    linewidths: Array  # (widths, modes)
    strengths: Array  # likewise


def linewidths_of(atoms: Atoms, eigenvectors: Array, matrices: Array) -> Array:
    """γ as (..., modes), from eigenvectors (..., modes, atoms, 3) and matrices (..., 3 atoms, 3 atoms)."""
    motions = eigenvectors.reshape(*eigenvectors.shape[:-2], -1) * atoms.amplitudes
    return np.pi / 2 * np.vecdot(motions, motions @ matrices.mT).real


def strengths_of(linewidths: Array, frequencies: Array, density: Array | float) -> Array:
    """λ."""
    return linewidths / (np.pi * density * np.where(frequencies > SOFTEST, frequencies, np.inf) ** 2)
