"""A metal's coupling on its Fermi surface, and the superconductivity that follows."""

from functools import cached_property

import numpy as np

from qe_core.plugins import Array, InputError, Settings, units
from qe_epw.algebra import MEV
from qe_epw.fine.levels import Fine
from qe_epw.pairing.eliashberg import Equations, Gap
from qe_epw.pairing.spectrum import Spectrum
from qe_epw.pairing.surface import FermiSurface

_CUTOFF_OVER_PHONONS = 10


def equations_for(spectrum: Spectrum, settings: Settings, surface: FermiSurface | None = None) -> Equations:
    """With the cutoff of an input, which by default is ten times the highest frequency."""
    cutoff = settings["wscut"] or _CUTOFF_OVER_PHONONS * (
        surface.highest if surface else spectrum.frequencies[-1] / 1.1
    )
    return Equations(spectrum, settings["muc"], cutoff, settings["nswi"], surface)


class Superconductor:
    """The Eliashberg function and the gap equations of a metal, in Hartree atomic units. Temperatures are in kelvin.

    If it is anisotropic and under MPI, `critical_temperature` and `gap` are collective.
    """

    def __init__(self, fine: Fine) -> None:
        settings = fine.settings
        self._settings = settings
        surface = FermiSurface(fine, is_anisotropic=settings["laniso"])
        self._surface = surface
        self._spectrum = Spectrum.of(surface.histogram, settings["nqstep"], settings["degaussq"] * MEV)
        self._equations = equations_for(self._spectrum, settings, surface if surface.nodes else None)
        self.fermi_level = fine.fermi_level
        self.density_of_states = fine.density_of_states
        self.frequencies = self._spectrum.frequencies
        self.a2f = self._spectrum.values
        self.coupling = self._spectrum.coupling
        self.log_frequency = self._spectrum.log_frequency
        self.kpoints = surface.sweep.kpoints[surface.rows]
        self.bands = surface.bands + fine.bands.start
        self.levels = surface.levels
        self.weights = surface.weights / surface.weights.sum()
        self.couplings: Array = surface.couplings
        self.warnings = self._warnings()

    @property
    def allen_dynes_temperature(self) -> float:
        return self._spectrum.allen_dynes(self._settings["muc"]) / units.KELVIN

    @cached_property
    def critical_temperature(self) -> float:
        """That of the Eliashberg equations; zero if it is too low to be found."""
        return self._equations.critical_temperature() / units.KELVIN

    def gap(self, temperature: float) -> Gap:
        """The solution at one temperature."""
        if not 0 < temperature < np.inf:
            raise InputError("the Matsubara frequencies need a positive temperature")
        settings = self._settings
        return self._equations.solve(temperature * units.KELVIN, settings["nsiter"], settings["conv_thr_iaxis"])

    def _warnings(self) -> list[str]:
        surface = self._surface
        warnings = []
        if (lowest := surface.sweep.frequency_range[0]) < -1 * MEV:
            warnings.append(f"some phonons are unstable, down to {lowest / MEV:.1f} meV, and are left out")
        if abs(surface.weights.sum() - 1) > 0.05:
            cause = f"Gaussians give {surface.weights.sum():.2f} times the density of states of ngaussw"
            warnings.append(f"{cause}, so λ is not converged: take more fine k-points, or a larger degaussw")
        if self._settings["degaussq"] * MEV < 0.7 * self.frequencies[0]:
            warnings.append("the lines of α²F are narrower than its step: raise degaussq or nqstep")
        if surface.nodes and surface.fine.kpoints.mesh != surface.fine.qpoints.mesh:
            warnings.append(
                "the fine meshes differ, so the k-points fall into sets that have a gap each: make them equal"
            )
        return warnings
