"""Static linear response of a ground state at any wavevector q: density-functional perturbation theory.

Baroni, de Gironcoli, Dal Corso and Giannozzi, Rev. Mod. Phys. 73, 515 (2001); with S ≠ 1, Dal Corso,
Phys. Rev. B 64, 235118 (2001) and 81, 075123 (2010).

A perturbation goes as exp(iq·L) from cell to cell, and several are solved for at once. A first-order
density or potential is a `Parts` like that of the ground state, complex and with a leading axis for the
perturbations. `susceptibility` gives the density for a potential, `kernel` the potential for a density,
and `dyson` makes the two consistent.
"""
