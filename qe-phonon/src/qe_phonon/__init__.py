"""Phonons, dielectric tensors and Born charges by density-functional perturbation theory.

The names in `__all__` are the public interface. Everything else may change between releases.
"""

from typing import TYPE_CHECKING

from qe_core.errors import InputError, QEError

if TYPE_CHECKING:
    from qe_phonon.api import (
        DynamicalMatrix,
        ForceConstants,
        Thermodynamics,
        dynamical_matrix,
        force_constants,
        read_dynamical_matrices,
        read_force_constants,
        thermodynamics,
    )

__version__ = "0.2.3"
__all__ = [
    "DynamicalMatrix",
    "ForceConstants",
    "InputError",
    "QEError",
    "Thermodynamics",
    "dynamical_matrix",
    "force_constants",
    "read_dynamical_matrices",
    "read_force_constants",
    "thermodynamics",
]


def __getattr__(name: str) -> object:
    """NumPy must not be imported before a command has settled its threads."""
    if name in __all__:
        from qe_phonon import api

        return getattr(api, name)
    raise AttributeError(f"module 'qe_phonon' has no attribute '{name}'")
