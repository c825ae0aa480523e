"""Minimum-energy paths and transition states from neb.x inputs, over any force engine.

The names in `__all__` are the public interface. Everything else may change between releases.
"""

from typing import TYPE_CHECKING

from qe_core.errors import InputError, QEError

if TYPE_CHECKING:
    from qe_neb.api import Input, NotConverged, Result, calculate, find_path, parse_input, read_input

__version__ = "0.2.3"
__all__ = [
    "Input",
    "InputError",
    "NotConverged",
    "QEError",
    "Result",
    "calculate",
    "find_path",
    "parse_input",
    "read_input",
]


def __getattr__(name: str) -> object:
    """Load the library on first use: the commands must settle their threads before NumPy is imported."""
    if name in __all__:
        from qe_neb import api

        return getattr(api, name)
    raise AttributeError(f"module 'qe_neb' has no attribute '{name}'")
