"""The units in which results are reported, as multiples of the atomic ones, and the look of the figures."""

from qe_core.plugins import InputError, units

EV = units.EV
ANGSTROM = units.ANGSTROM
GIGAPASCAL = units.GIGAPASCAL
WAVENUMBER = units.WAVENUMBER
JOULE_PER_MOLE = units.EV / 96485.33212
KILOMETRE_PER_SECOND = 10 * units.ANGSTROM / units.PICOSECOND

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")


def check_window(window: tuple[float, float] | None, unit: str) -> None:
    """Refuse the limits of a figure now, and not after all the work."""
    if window is not None and not (len(window) == 2 and -1e6 < window[0] < window[1] < 1e6):
        raise InputError(
            f"{window} is no window for the figure", fix=f"give the lowest and then the highest, in {unit}"
        )
