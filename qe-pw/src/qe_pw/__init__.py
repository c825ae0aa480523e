"""Ground states, band structures, relaxation and dynamics from pw.x inputs.

The names in `__all__` are the public interface. Everything else may change between releases.
"""

from typing import TYPE_CHECKING

from qe_core.errors import InputError, QEError

if TYPE_CHECKING:
    from qe_pw.api import Frame, Input, NotRelaxed, Result, calculate, make_input, parse_input, read_input

__version__ = "0.2.3"
__all__ = [
    "Frame",
    "Input",
    "InputError",
    "NotRelaxed",
    "QEError",
    "Result",
    "calculate",
    "make_input",
    "parse_input",
    "read_input",
]


def __getattr__(name: str) -> object:
    """Load the library on first use: the command must settle its threads before NumPy is imported."""
    if name not in __all__:
        raise AttributeError(f"module 'qe_pw' has no attribute '{name}'")
    from qe_pw import api

    return getattr(api, name)
