"""Plane-wave spaces for orbitals and fields, and functions centred on atoms."""
