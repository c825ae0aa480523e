"""The values of a program's namelist variables."""

from typing import Any

from qe_core.errors import InputError
from qe_fftx.arrays import Array


class Settings:
    """Names are in lower case."""

    def __getitem__(self, name: str) -> Any:
        """The value or its default (None if there is none), in atomic units; a choice in its first spelling."""

    def given(self, name: str) -> bool:
        """Whether the input sets it."""

    def array(self, name: str, size: int) -> Array:
        """The first entries of a one-dimensional array, with the default where none was given."""

    def error(self, name: str, cause: str, fix: str = "") -> InputError:
        """An error that points at the line where the variable is set."""
