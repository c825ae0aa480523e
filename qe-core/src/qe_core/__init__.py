"""Input, pseudopotentials, crystals and the plane-wave Kohn-Sham Hamiltonian, in Hartree atomic units."""

from qe_core.errors import InputError, QEError

__all__ = ["InputError", "QEError"]
