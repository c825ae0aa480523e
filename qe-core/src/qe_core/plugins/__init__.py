"""What a plugin may use. The names in `__all__` are public, with the members that docs/plugins.md lists."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from qe_core import units
    from qe_core.basis.fields import FieldSpace
    from qe_core.crystal.structure import Crystal
    from qe_core.crystal.symmetry import Operation
    from qe_core.errors import InputError, Place, QEError, did_you_mean
    from qe_core.files import write_file
    from qe_core.input.cards import Card, Row
    from qe_core.input.literals import integer, real
    from qe_core.input.settings import Settings
    from qe_core.plotting import figure
    from qe_core.plugins.files import read_lines
    from qe_core.plugins.given import Given
    from qe_core.plugins.kinds import ForcePlugin, IonicForces, IonicStep, ObserverPlugin, TermPlugin
    from qe_core.plugins.system import System
    from qe_core.quantities import CHARGE, Contribution, Gradient, Parts
    from qe_core.terms.term import Term
    from qe_core.xc.parts import Formula, Point
    from qe_fftx.arrays import Array

__all__ = [
    "CHARGE",
    "Array",
    "Card",
    "Contribution",
    "Crystal",
    "FieldSpace",
    "ForcePlugin",
    "Formula",
    "Given",
    "Gradient",
    "InputError",
    "IonicForces",
    "IonicStep",
    "ObserverPlugin",
    "Operation",
    "Parts",
    "Place",
    "Point",
    "QEError",
    "Row",
    "Settings",
    "System",
    "Term",
    "TermPlugin",
    "did_you_mean",
    "figure",
    "integer",
    "read_lines",
    "real",
    "units",
    "write_file",
]
_HOMES = (  # the lightest first
    "errors files plotting input.literals input.cards plugins.files quantities terms.term "
    "plugins.given plugins.kinds plugins.system xc.parts"
)


def __getattr__(name: str) -> object:
    """On first use, so that a run without plugins loads none of it."""
    if name == "units":
        return import_module("qe_core.units")
    if name in __all__:
        for home in _HOMES.split():
            if hasattr(module := import_module(f"qe_core.{home}"), name):
                return getattr(module, name)
    raise AttributeError(f"module 'qe_core.plugins' has no attribute '{name}'")
