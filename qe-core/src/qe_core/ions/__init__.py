"""Moving atoms over any source of forces: optimisers, integrators, thermostats and constraints.

The names in `__all__` are the public interface, for new types of constraint. Everything else may change.
"""

from qe_core.ions.constraint import Atom, Configuration, Constraint, Species

__all__ = ["Atom", "Configuration", "Constraint", "Species"]
