"""Bands, densities of states, fields, optics and Wannier input from save directories.

The names in `__all__` are the public interface. Everything else may change between releases.
"""

from typing import TYPE_CHECKING

from qe_core.errors import InputError, QEError

if TYPE_CHECKING:
    from qe_pp.api import *  # noqa: F403

__version__ = "0.2.3"
# ruff: noqa: F405 (the names come from `api`, on first use)
__all__ = [
    "InputError",
    "QEError",
    "band_structure",
    "density_of_states",
    "dielectric_function",
    "equation_of_state",
    "fermi_surface",
    "field",
    "planar_average",
    "projected_density_of_states",
    "projections",
    "read_field",
    "summed_pdos",
    "wannier_matrices",
]


def __getattr__(name: str) -> object:
    """Load the library on first use: the commands must settle their threads before NumPy is imported."""
    if name not in __all__:
        raise AttributeError(f"module 'qe_pp' has no attribute '{name}'")
    from qe_pp import api

    return getattr(api, name)
