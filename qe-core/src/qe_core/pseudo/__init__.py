"""Pseudopotentials: their files, and their radial functions in reciprocal space."""
