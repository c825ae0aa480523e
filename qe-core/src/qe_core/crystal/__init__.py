"""Cells, atoms, symmetry and k-points."""
