"""The local density of states at the Fermi level, for the model of screening."""

from collections.abc import Sequence

import numpy as np

from qe_core.model import Model
from qe_core.occupations.filling import Filling
from qe_core.quantities import CHARGE
from qe_fftx.arrays import Array

_BROADENING = 0.02  # of the local density of states, in Hartree


def fermi_states(model: Model, orbitals: Sequence[Array], energies: Array, filling: Filling) -> Array | None:
    """The local density of states at the Fermi level, broadened enough for a coarse mesh; None without one."""
    if not filling.fermi_levels:
        return None
    x = (energies - np.reshape(filling.fermi_levels, (-1, 1, 1))) / _BROADENING
    slopes = np.exp(-np.minimum(x**2, 9)) * (np.abs(x) < 2.5) / (np.sqrt(np.pi) * _BROADENING)
    states = model.basis.blocks.filled(orbitals, slopes, energies)
    return np.asarray(model.density(states)[CHARGE][0])
