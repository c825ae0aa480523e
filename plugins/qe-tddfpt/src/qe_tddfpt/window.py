"""The frequencies at which a spectrum is wanted, in the units of an input."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from qe_core.plugins import Array, Settings, units
from qe_tddfpt.spectrum import off_axis

NANOMETRE = 1e7 * units.WAVENUMBER  # the energy of light with a wavelength of 1 nm
_MOST_POINTS = 2_000_000
_MOST_COARSE_POINTS = 600
_UNITS = {0: ("Ry", units.RYDBERG), 1: ("eV", units.EV), 2: ("nm", units.EV), 3: ("meV", 1e-3 * units.EV)}


@dataclass(frozen=True, eq=False)
class Window:
    """Frequencies or wavelengths as they are `typed`, in a `unit`, and a `broadening` in Hartree."""

    typed: Array
    unit: str
    energy: float  # the unit of energy that goes with it, in Hartree
    broadening: float

    @classmethod
    def of(cls, settings: Settings, *, with_end: bool = False) -> Self:
        """From start in steps of increment while below end; `with_end` adds one more."""
        unit, energy = _UNITS[settings["units"]]
        start = settings["start"]
        if unit == "nm" and start <= 0:
            raise settings.error("start", "a wavelength must be positive", "with units = 2, give start and end in nm")
        count = count_between(settings, "start", "end", "increment") + 1
        # The steps are added up one by one, so that rounding decides on the last point as it does in QE.
        typed = np.cumsum([start, *[settings["increment"]] * count])
        below = np.count_nonzero(typed < settings["end"])
        broadening = settings["epsil"] * (energy if unit == "meV" else units.RYDBERG)
        return cls(typed[: max(below + with_end, 1)], unit, energy, broadening)

    @property
    def frequencies(self) -> Array:
        """In Hartree."""
        return NANOMETRE / self.typed if self.unit == "nm" else self.typed * self.energy

    @property
    def energy_unit(self) -> str:
        """The name of the unit of energy."""
        return "eV" if self.unit == "nm" else self.unit

    def coarse_points(self) -> Array:
        """ω + iη at the frequencies, or at fewer that are still close enough to show every line."""
        frequencies = self.frequencies
        count = int(min(2 + 2 * np.ptp(frequencies) / max(self.broadening, 1e-9), _MOST_COARSE_POINTS))
        if count < len(frequencies):
            frequencies = np.linspace(frequencies.min(), frequencies.max(), count)
        return off_axis(frequencies, self.broadening)


def count_between(settings: Settings, first: str, last: str, spacing: str) -> int:
    """The number of points of a grid that three variables give, both ends included."""
    if settings[last] < settings[first]:
        raise settings.error(last, f"{last} lies below {first}", "exchange them")
    steps = (settings[last] - settings[first]) / settings[spacing]
    if steps > _MOST_POINTS:
        raise settings.error(spacing, f"the spectrum would have {steps:.3g} points", f"raise {spacing}")
    return int(steps + 1e-9) + 1
