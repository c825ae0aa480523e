"""Figures of dispersions, densities of states, thermodynamics, spectra and electron-phonon coupling."""

from collections.abc import Sequence
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qe_core.crystal.recognition import standard_setting
from qe_core.crystal.special_points import LETTERED_LATTICES, special_points
from qe_core.crystal.symmetry import lattice_rotations
from qe_core.support.errors import InputError
from qe_core.support.plotting import COLOURS, GUIDE, add_legend, figure
from qe_core.support.units import EV, KELVIN, RYDBERG, WAVENUMBER
from qe_fftx.arrays import Array
from qe_phonon.atoms import Atoms
from qe_phonon.coupling.eliashberg import Eliashberg
from qe_phonon.formats.modes import distances
from qe_phonon.interpolation import ForceConstants
from qe_phonon.sampling import Thermodynamics
from qe_phonon.spectrum import VibrationalSpectrum

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ACTIVITIES = {
    "infrared": "Infrared intensity (D$^2$ Å$^{-2}$ amu$^{-1}$)",
    "raman": "Raman activity (Å$^4$ amu$^{-1}$)",
}
_FREQUENCY = "Frequency (cm$^{-1}$)"
_LINE_WIDTH = 4.0  # of a line in a spectrum, in 1/cm


def plot_dispersion(axes: "Axes", constants: ForceConstants, wavevectors: ArrayLike) -> None:
    """Draw the frequencies along a path, in crystal coordinates, into matplotlib axes. Its corners get their names."""
    points = np.reshape(wavevectors, (-1, 3))
    _dispersion(axes, constants._atoms, points, constants.frequencies(points))


def draw_dispersion(file: str, atoms: Atoms, points: Array, frequencies: Array, linewidths: Array | None) -> None:
    """Any linewidths are shown as bands about the modes, magnified by a power of ten."""
    with figure(file, 4.4) as drawing:
        axes = drawing.subplots()
        places = _dispersion(axes, atoms, points, frequencies)
        if linewidths is None or linewidths.max() <= 0:
            return
        factor = 10.0 ** max(np.floor(np.log10(0.1 * frequencies.max() / linewidths.max())), 0)
        label = "± linewidth" + f" × {factor:.0f}" * bool(factor > 1)
        for band, widths in zip(
            frequencies.T / WAVENUMBER, np.maximum(linewidths.T, 0) * factor / WAVENUMBER, strict=True
        ):
            axes.fill_between(places, band - widths, band + widths, color=COLOURS[1], alpha=0.35, lw=0, label=label)
            label = ""
        add_legend(drawing)


def _dispersion(axes: "Axes", atoms: Atoms, points: Array, frequencies: Array) -> Array:
    """Returns the places of the points along the axis."""
    cartesian = atoms.to_cartesian(points)
    places = distances(cartesian)
    steps = np.diff(cartesian, axis=0)
    units = steps / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1e-12)
    straight = np.abs(np.diff(units, axis=0)).max(axis=1, initial=0) < 1e-4
    corners = np.flatnonzero(np.concatenate([[True], ~straight, [True]])[: len(points)] | ~points.round(8).any(axis=1))
    axes.plot(places, frequencies / WAVENUMBER, color=COLOURS[0], marker="." if len(points) < 8 else "")
    axes.axhline(0, color=GUIDE, linewidth=0.5)
    if len(corners) < 16:
        axes.set_xticks(places[corners], corner_names(atoms, points[corners]))
        axes.grid(axis="x", color=GUIDE, linewidth=0.5)
    axes.set_ylabel(_FREQUENCY)
    axes.margins(x=0)
    return places


def corner_names(atoms: Atoms, points: Array) -> list[str]:
    """For each point the letter of a special one that the lattice's symmetry relates it to, or else its crystal
    coordinates.
    """
    lattice = atoms.crystal.lattice
    setting = (atoms.ibrav, lattice) if atoms.ibrav in LETTERED_LATTICES else standard_setting(lattice)
    ibrav, vectors = setting or (0, lattice)
    letters = special_points(ibrav, vectors) if setting else {"gG": np.zeros(3)}
    rotations = lattice_rotations(vectors)
    names = []
    for point in points:
        images = point @ np.linalg.inv(lattice).T @ vectors.T @ rotations
        fitting = [letter for letter, special in letters.items() if np.abs(images - special).max(axis=1).min() < 1e-3]
        names.append(_spelt(fitting[0]) if fitting else "\n".join(map(_number, point)))
    return names


def _spelt(letter: str) -> str:
    return letter.replace("gG", "Γ").replace("gS", "Σ").replace("gD", "Δ").replace("gL", "Λ")


def _number(value: float) -> str:
    fraction = Fraction(value).limit_denominator(12)
    return str(fraction) if abs(fraction - value) < 1e-4 else f"{value:.3g}"


def draw_sums(file: str, atoms: Atoms, energies: Array, shares: Array, heat: Thermodynamics) -> None:
    """`energies` and the density `shares` are in 1/cm."""
    with figure(file, 7.2, 2.6) as drawing:
        density, energy, entropy = drawing.subplots(1, 3)
        density.fill_between(energies, shares.sum(axis=1), color="0.85", linewidth=0, label="total")
        for kind, label in enumerate(atoms.crystal.labels if len(atoms.crystal.labels) > 1 else ()):
            of_kind = shares[:, atoms.crystal.kinds == kind].sum(axis=1)
            density.plot(energies, of_kind, color=COLOURS[kind % len(COLOURS)], label=label)
        density.set(xlabel=_FREQUENCY, ylabel="Modes per cell and cm$^{-1}$", ylim=(0, None))
        panels = (
            (energy, "eV per cell", {"$F$": heat.free_energy / EV, "$U$": heat.energy / EV}),
            (entropy, "$k_B$ per cell", {"$S$": heat.entropy / KELVIN, "$C_V$": heat.heat_capacity / KELVIN}),
        )
        for axes, unit, curves in panels:
            for colour, (label, values) in zip(COLOURS, curves.items(), strict=False):
                axes.plot(heat.temperatures, values, color=colour, label=label)
            axes.set(xlabel="Temperature (K)", ylabel=unit)
        for axes in drawing.axes:
            axes.margins(x=0)
            axes.legend()


def plot_spectrum(axes: "Axes", spectrum: VibrationalSpectrum, kind: str = "raman") -> None:
    """Draw the 'raman' or the 'infrared' activities into matplotlib axes, as lines of one width."""
    if kind not in _ACTIVITIES:
        raise InputError(f"there is no spectrum '{kind}'", fix="choose 'raman' or 'infrared'")
    activities = getattr(spectrum, kind)
    lines = spectrum.frequencies / WAVENUMBER
    grid = np.linspace(min(lines.min(), 0), 1.1 * lines.max() + 10 * _LINE_WIDTH, 4000)
    if activities is not None:
        axes.plot(grid, 1 / (1 + ((grid[:, None] - lines) / _LINE_WIDTH) ** 2) @ activities, color=COLOURS[0])
    axes.plot(lines, 0 * lines, "|", color=COLOURS[1], markersize=9, label="modes")
    axes.set(xlabel=_FREQUENCY, ylabel=_ACTIVITIES[kind], xlim=grid[[0, -1]])


def draw_spectrum(file: str, spectrum: VibrationalSpectrum) -> None:
    kinds = ["infrared"] if spectrum.raman is None else ["infrared", "raman"]
    with figure(file, 3.6 * len(kinds)) as drawing:
        for axes, kind in zip(drawing.subplots(1, len(kinds), squeeze=False)[0], kinds, strict=True):
            plot_spectrum(axes, spectrum, kind)
        add_legend(drawing)


def draw_eliashberg(file: str, curves: Sequence[Eliashberg], chosen: int = 0) -> None:
    """One of the curves with its running integral λ(ω), and any others faintly."""
    curve = curves[chosen]
    frequencies = curve.frequencies / WAVENUMBER
    with figure(file, 4.4) as drawing:
        axes = drawing.subplots()
        others = [other for other in curves if other is not curve]
        for number, other in enumerate(others):
            axes.plot(frequencies, other.values, color="0.75", linewidth=0.6, label="other widths" * (number == 0))
        label = r"$\alpha^2F$" + f", {curve.width / RYDBERG:g} Ry" * bool(curve.width)
        axes.plot(frequencies, curve.values, color=COLOURS[0], label=label)
        running = np.cumsum(curve.strengths)
        axes.plot(frequencies, running, "--", color=COLOURS[1], label=rf"$\lambda(\omega)$, up to {running[-1]:.3f}")
        axes.set(xlabel=_FREQUENCY, ylabel=r"$\alpha^2F$ and $\lambda$")
        axes.margins(x=0)
        add_legend(drawing)
