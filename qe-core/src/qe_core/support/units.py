"""Other units in Hartree atomic units (CODATA 2018): multiply when reading, divide when writing."""

RYDBERG = 0.5
EV = 1 / 27.211386245988
ANGSTROM = 1 / 0.529177210903
KBAR = 1 / 294210.15697
GIGAPASCAL = 10 * KBAR
AMU = 1822.888486209
KELVIN = 3.166811563e-6  # Boltzmann's constant
PICOSECOND = 1 / 2.4188843265857e-5
DEBYE = 1 / 2.541746473
WAVENUMBER = 1 / 219474.6313632  # the energy of 1/cm
TERAHERTZ = 1 / 6579.683920502  # the energy hν, and so the angular frequency
GRAMS_PER_CUBIC_CENTIMETRE = AMU / 1.66053906660 / ANGSTROM**3
LIGHT_SPEED = 137.035999084  # one over the fine-structure constant
