"""Car-Parrinello molecular dynamics from cp.x inputs.

The names in `__all__` are the public interface. Everything else may change between releases.
"""

from typing import TYPE_CHECKING

from qe_core.errors import InputError, QEError

if TYPE_CHECKING:
    from qe_cp.api import Frame, Input, parse_input, read_input, simulate

__version__ = "0.2.3"
__all__ = ["Frame", "Input", "InputError", "QEError", "parse_input", "read_input", "simulate"]


def __getattr__(name: str) -> object:
    if name in __all__:  # not before, since the commands settle their threads ahead of NumPy's import
        from qe_cp import api

        return getattr(api, name)
    raise AttributeError(f"module 'qe_cp' has no attribute '{name}'")
