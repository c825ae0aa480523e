"""What can be guessed from the elements alone."""

_NOT_METALLIC = "H He B C N O F Ne Si P S Cl Ar Ge As Se Br Kr Sn Sb Te I Xe Bi At Rn"

NON_METALS = frozenset(_NOT_METALLIC.split())  # with the elements whose compounds with metals often have a gap
# A moment to start from, in Bohr magnetons.
MAGNETIC = {"Cr": 4, "Mn": 5, "Fe": 4, "Co": 3, "Ni": 2}
MAGNETIC |= {"Pr": 2, "Nd": 3, "Pm": 4, "Sm": 5, "Eu": 7, "Gd": 7, "Tb": 6, "Dy": 5, "Ho": 4, "Er": 3, "Tm": 2}
