"""An X-ray absorption spectrum."""

import os
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from qe_core import InputError
from qe_core.plugins import Array, Settings, units
from qe_xspectra.chains import SiteChains
from qe_xspectra.light import Light
from qe_xspectra.saving import write_chains
from qe_xspectra.window import Window

_FINE_STRUCTURE = 1 / units.LIGHT_SPEED


@dataclass(frozen=True, eq=False)
class XanesSpectrum:
    """The cross-section of one atom in bohr², at `energies` in Hartree from the `zero`.

    With the energy ω of the photon and the half width γ, it is σ = -4π α ω Im ⟨core|D G(ε + iγ) D|core⟩, summed over
    the core level. The quadrupole term has a further factor (αω)².
    """

    energies: Array
    widths: Array
    zero: float
    _light: Light = field(repr=False)
    _chains: SiteChains = field(repr=False)
    _above: float | None = field(repr=False)  # the energy below which states are left out
    _terminated: bool = field(repr=False)

    @classmethod
    def of(cls, chains: SiteChains, settings: Settings, window: Window) -> Self:
        """As an input asks for it."""
        zero = settings["xe0"]
        limit = chains.highest_filled if zero is None else zero
        return cls(
            energies=window.energies,
            widths=window.widths,
            zero=chains.fermi_level if zero is None else zero,
            _light=chains.light or Light.of(settings, chains.lattice, chains.order),
            _chains=chains,
            _above=limit if settings["cut_occ_states"] else None,
            _terminated=settings["terminator"],
        )

    def at(self, energies: ArrayLike, widths: ArrayLike) -> Self:
        """The same chains at other energies, with one half width for all or one for each."""
        points = np.array(energies, float, ndmin=1)
        halves = np.array(widths, float, ndmin=1)
        if points.ndim > 1 or halves.shape not in ((1,), points.shape) or not (halves > 0).all():
            raise InputError("give a list of energies, and one positive width for all or one for each")
        return replace(self, energies=points, widths=np.resize(halves, len(points)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the chains, as an x_save_file."""
        write_chains(Path(path), self._chains)

    @property
    def edge_energy(self) -> float:
        """The measured energy of the edge."""
        return self._chains.edge_energy

    @property
    def photon_energies(self) -> Array:
        """The ω of the prefactor. As in xspectra.x, it is the edge's energy plus that of the final state."""
        return self.edge_energy + self.zero + self.energies

    @property
    def steps(self) -> int:
        """The length of the longest chain."""
        return max(len(chain.norm) for chain in self._chains.finished.values())

    @cached_property
    def error(self) -> float:
        """How much the last tenth of the steps changed the `cross_section`, as a share of its area."""
        earlier = replace(self, _chains=self._chains.shortened()).cross_section
        return float(np.abs(self.cross_section - earlier).sum() / max(np.abs(self.cross_section).sum(), 1e-300))

    @property
    def by_spin(self) -> Array:
        """σ for the light of the input, as (spins, energies)."""
        return self._seen_by(self._light)

    @property
    def cross_section(self) -> Array:
        """The sum of that over the spins."""
        return self.by_spin.sum(axis=0)

    @property
    def has_tensor(self) -> bool:
        """Whether the chains are for any light."""
        return self._chains.light is None

    @property
    def tensor(self) -> Array:
        """σ_ab as (3, 3, energies), where σ = Σ ε_a σ_ab ε_b; or σ_abcd, where σ = Σ ε_a k_b σ_abcd ε_c k_d."""
        self._require_tensor()
        return self._matrices.sum(axis=0).reshape(*[3] * (2 * self._chains.order), -1)

    @property
    def powder(self) -> Array:
        """The mean of σ over all orientations of the crystal."""
        self._require_tensor()
        return np.einsum("saap->p", self._matrices) / (3 if self._chains.order == 1 else 10)

    def along(self, polarisation: ArrayLike, direction: ArrayLike | None = None) -> Array:
        """σ for other light, given by Cartesian vectors. The quadrupole term needs its `direction` too."""
        self._require_tensor()
        if self._chains.order == 2 and direction is None:
            raise InputError("the quadrupole term depends on the direction of the light", fix="give that too")
        return self._seen_by(Light.along(polarisation, direction if self._chains.order == 2 else None)).sum(axis=0)

    @cached_property
    def _matrices(self) -> Array:
        """σ between the components of D, as (spins, components, components, energies)."""
        points = self.zero + self.energies + 1j * self.widths
        absorption = self._chains.absorption(points, above=self._above, terminated=self._terminated)
        wavenumbers = _FINE_STRUCTURE * self.photon_energies
        return 4 * np.pi * wavenumbers ** (2 * self._chains.order - 1) * absorption

    def _seen_by(self, light: Light) -> Array:
        components = light.components if self.has_tensor else np.ones(1)
        return np.einsum("a,sabp,b->sp", components, self._matrices, components)

    def _require_tensor(self) -> None:
        if not self.has_tensor:
            raise InputError("these chains are for one polarisation", fix="compute them with whole_tensor = .true.")
