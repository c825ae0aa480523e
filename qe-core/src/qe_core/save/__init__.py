"""The data directory PREFIX.save, readable and writable without a calculation."""

from qe_core.save.contents import Density, OrbitalHeader
from qe_core.save.directory import SaveDirectory
from qe_core.save.run import Run

__all__ = ["Density", "OrbitalHeader", "Run", "SaveDirectory"]
