"""Constants (CODATA 2018) and units, in Hartree atomic units: multiply when reading, divide when writing."""

from qe_core.plugins import units

ALPHA = 1 / units.LIGHT_SPEED
ELECTRON_G = 2.00231930436
PROTON_MASS = 1836.15267343

PPM = 1e-6
MHZ = 1e-6 * units.TERAHERTZ
GAUSS = 1.39962449361 * ELECTRON_G * MHZ  # as the Zeeman energy of a free electron
FM2 = (1e-5 * units.ANGSTROM) ** 2  # 1e-30 m², the unit of quadrupole moments
MOLAR = 1e-6 / 0.0892389191  # a susceptibility of 1e-6 cm³ for a mole of cells
HYPERFINE_UNITS = {"MHz": MHZ, "mT": 10 * GAUSS, "G": GAUSS, "10e-4cm-1": 2.99792458 * MHZ}
