"""DFT+U and DFT+U+V."""

from qe_core.beyond.hubbard.plugin import Hubbard

__all__ = ["Hubbard"]
