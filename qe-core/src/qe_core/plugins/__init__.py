"""What a plugin may use; docs/plugins.md describes it. The names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from qe_core.errors import InputError, QEError
    from qe_core.plugins.given import Given
    from qe_core.plugins.kinds import ForcePlugin, IonicForces, IonicStep, ObserverPlugin, System, TermPlugin
    from qe_core.quantities import CHARGE, Contribution, Gradient, Parts
    from qe_core.terms.term import Term
    from qe_core.xc.parts import Formula, Point

__all__ = [
    "CHARGE",
    "Contribution",
    "ForcePlugin",
    "Formula",
    "Given",
    "Gradient",
    "InputError",
    "IonicForces",
    "IonicStep",
    "ObserverPlugin",
    "Parts",
    "Point",
    "QEError",
    "System",
    "Term",
    "TermPlugin",
]
_HOMES = ("errors", "quantities", "terms.term", "xc.parts", "plugins.given", "plugins.kinds")


def __getattr__(name: str) -> object:
    """On first use, so that listing the plugins does not load the numerical libraries."""
    if name in __all__:
        for home in _HOMES:
            if hasattr(module := import_module(f"qe_core.{home}"), name):
                return getattr(module, name)
    raise AttributeError(f"module 'qe_core.plugins' has no attribute '{name}'")
