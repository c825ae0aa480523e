"""The self-consistent continuum solvation model: Andreussi, Dabo and Marzari, J. Chem. Phys. 136, 064102 (2012).

It is used through inputs, and has no public Python names.
"""

__all__: list[str] = []
