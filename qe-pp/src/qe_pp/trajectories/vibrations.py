"""Spectra of a trajectory: the vibrational density of states, and infrared absorption."""

from dataclasses import dataclass

import numpy as np

from qe_core.support.errors import InputError
from qe_core.support.pictured import Pictured
from qe_core.support.units import KELVIN, LIGHT_SPEED, WAVENUMBER
from qe_fftx.arrays import Array
from qe_pp.trajectories.reading import Trajectory

_PADDING = 4  # points of a spectrum to a step of its resolution


@dataclass(frozen=True, eq=False)
class VibrationalDensity(Pictured):
    """By element, in modes per Hartree. Together they integrate to three for each atom."""

    frequencies: Array  # angular, in Hartree
    densities: dict[str, Array]

    _plot = "plot_vibrational_dos"


@dataclass(frozen=True, eq=False)
class InfraredSpectrum(Pictured):
    """The absorption coefficient times the refractive index, in 1/bohr."""

    frequencies: Array  # angular, in Hartree
    absorption: Array

    _plot = "plot_infrared_spectrum"


def vibrational_dos(trajectory: Trajectory, resolution: float = 20 * WAVENUMBER) -> VibrationalDensity:
    """The power spectrum of the velocities, weighted by the masses. A short run has a coarser `resolution`."""
    step = trajectory.time_step
    weighted = trajectory.internal_velocities * np.sqrt(trajectory.masses)[:, None]
    spectra = {}
    for element, atoms in trajectory.elements.items():
        frequencies, spectra[element] = _power(weighted[:, atoms].reshape(len(weighted), -1), step, resolution)
    total = np.trapezoid(np.sum(list(spectra.values()), axis=0), frequencies)
    if not total > 0:
        raise InputError("the atoms do not move", fix="give a run of dynamics")
    return VibrationalDensity(
        frequencies, {name: 3 * len(trajectory.masses) * power / total for name, power in spectra.items()}
    )


def infrared_spectrum(trajectory: Trajectory, resolution: float = 20 * WAVENUMBER) -> InfraredSpectrum:
    """n α(ω) = (2π / 3 c Ω kT) ∫ ⟨ṗ(0)·ṗ(t)⟩ exp(-iωt) dt, for the dipole p of the cell.

    With the classical correlation, that is exact for harmonic vibrations. T is the mean temperature of the run.
    """
    step = trajectory.time_step
    if trajectory.dipoles is None:
        fix = "run qe-pw with dipoles = .true. in &control, or qe-cp with calculation = 'cp-wf'"
        raise InputError("the trajectory has no dipoles", fix=fix)
    if not trajectory.temperature > 0:
        raise InputError("the atoms do not move", fix="give a run of dynamics")
    changes = np.diff(trajectory.dipoles, axis=0) @ np.linalg.inv(trajectory.cells[0])
    currents = (changes - np.rint(changes)) @ trajectory.cells[0] / step  # a jump by a cell vector is no current
    frequencies, power = _power(currents, step, resolution)
    power /= np.sinc(frequencies * step / (2 * np.pi)) ** 2  # a difference is less than a derivative
    thermal = KELVIN * trajectory.temperature
    return InfraredSpectrum(frequencies, 2 * np.pi**2 / (3 * LIGHT_SPEED * trajectory.volume * thermal) * power)


def _power(signals: Array, step: float, resolution: float) -> tuple[Array, Array]:
    """Welch's estimate, summed over the columns, whose integral over ω > 0 is the sum of their mean squares."""
    from scipy.signal import welch

    if not resolution > 0:
        raise InputError("the resolution must be positive")
    length = int(np.clip(2 * np.pi / (resolution * step), 8, len(signals)))
    frequencies, power = welch(signals, 2 * np.pi / step, nperseg=length, nfft=_PADDING * length, detrend=False, axis=0)
    return frequencies, power.sum(axis=1)
