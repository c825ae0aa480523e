"""The functions of a trajectory."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from qe_core.support.plotting import COLOURS, GUIDE, literal
from qe_core.support.units import ANGSTROM, PICOSECOND, WAVENUMBER
from qe_fftx.arrays import Array
from qe_pp.pictures.axes import axes_or_new
from qe_pp.trajectories.diffusion import Diffusion
from qe_pp.trajectories.structure import RadialDistribution
from qe_pp.trajectories.vibrations import InfraredSpectrum, VibrationalDensity

_FREQUENCY = "Frequency (cm$^{-1}$)"
_HIGHEST_PEAK = 4  # times that of the next pair: the sharp peak of a covalent bond is cut there


def plot_radial_distribution(found: RadialDistribution, axes: Axes | None = None) -> Axes:
    """Draw g(r) of each pair of elements."""
    axes = _curves(axes, found.distances / ANGSTROM, found.functions)
    peaks = sorted(function.max() for function in found.functions.values())
    top = min(peaks[-1], _HIGHEST_PEAK * peaks[-2]) if len(peaks) > 1 and peaks[-2] else peaks[-1]
    axes.axhline(1, color=GUIDE, lw=0.7, ls="--")
    axes.set(xlabel="Distance (Å)", ylabel="$g(r)$", ylim=(0, 1.05 * max(top, 1)))
    return axes


def plot_mean_square_displacement(found: Diffusion, axes: Axes | None = None) -> Axes:
    """Draw that of each element."""
    squares = {element: curve / ANGSTROM**2 for element, curve in found.squares.items()}
    axes = _curves(axes, found.lags / PICOSECOND, squares)
    axes.set(xlabel="Time (ps)", ylabel="Mean-square displacement (Å$^2$)", ylim=(0, None))
    return axes


def plot_vibrational_dos(found: VibrationalDensity, axes: Axes | None = None) -> Axes:
    """Draw that of each element, over their sum."""
    x = found.frequencies / WAVENUMBER
    densities = {element: density * WAVENUMBER for element, density in found.densities.items()}
    total = np.sum(list(densities.values()), axis=0)
    axes = _curves(axes, x, densities)
    axes.fill_between(x, total, color="0.87", lw=0, zorder=0)
    axes.set(xlabel=_FREQUENCY, ylabel="Modes per cm$^{-1}$", xlim=(0, _end(x, total)), ylim=(0, None))
    return axes


def plot_infrared_spectrum(found: InfraredSpectrum, axes: Axes | None = None) -> Axes:
    """Draw the absorption."""
    axes = axes_or_new(axes)
    x = found.frequencies / WAVENUMBER
    axes.plot(x, found.absorption * 1e8 * ANGSTROM, color=COLOURS[0])
    axes.set(xlabel=_FREQUENCY, ylabel=r"$n\,\alpha$ (cm$^{-1}$)", xlim=(0, _end(x, found.absorption)), ylim=(0, None))
    return axes


def _curves(axes: Axes | None, x: Array, curves: Mapping[str, Array]) -> Axes:
    axes = axes_or_new(axes)
    for colour, (name, values) in zip(cycle(COLOURS), curves.items()):
        axes.plot(x, values, color=colour, label=literal(name))
    axes.set_xmargin(0)
    axes.legend()
    return axes


def _end(x: Array, spectrum: Array) -> float:
    """A little beyond where a spectrum dies out."""
    return float(min(1.15 * x[spectrum >= 2e-3 * spectrum.max()].max() + x[1], x[-1]))
