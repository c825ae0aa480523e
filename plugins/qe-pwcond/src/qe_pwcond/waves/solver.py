"""A junction at one k-point of the plane, ready for any energy."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qe_core import InputError, QEError
from qe_core.plugins import Array, units
from qe_pwcond.waves.elements import Condensed, CrossSection, Element
from qe_pwcond.waves.junction import Junction
from qe_pwcond.waves.layout import Layout, Slice, Stretch
from qe_pwcond.waves.lead import AtBandEdgeError, LeadModes
from qe_pwcond.waves.plane import Plane
from qe_pwcond.waves.reduction import Reduction
from qe_pwcond.waves.scattering import Scattering
from qe_pwcond.waves.sweep import Piece, Sweep

ACCURACY = 0.002 * units.EV
_PROBE_SPACING = 2.5 * units.EV
_MOST_PROBES = 9
_MANY_ENERGIES = 8  # from which on it pays to diagonalise the elements
_NUDGES = (0.0, 1e-8, -1e-7, 1e-6)  # Hartree: steps away from the very edge of a band


@dataclass(frozen=True)
class Options:
    """How fine the basis in the plane is, in Hartree.

    `accuracy` is the largest shift that its reduction may cause; with 0 it is not reduced. `cutoff` is that of its
    plane waves, by default the runs' own. Solutions that decay as exp(-κ z) are resolved up to ½ κ² = `window`.
    """

    accuracy: float = ACCURACY
    cutoff: float | None = None
    window: float = 0.1

    def __post_init__(self) -> None:
        if not 0 <= self.accuracy < 1:
            raise InputError(
                f"the accuracy cannot be {self.accuracy} Hartree", fix="give a small positive energy, or 0"
            )


class Solver:
    """The equations at one k-point, in a `section` that is fit for the range of some `energies`.

    The basis is enlarged until the `shift` of the states at a few energies of that range is below the accuracy. It
    depends on that range alone, and not on which of the energies are solved for by this process.
    """

    def __init__(self, junction: Junction, kpoint: Array, energies: Array, options: Options) -> None:
        plane = Plane(junction, kpoint, options.cutoff or junction.cutoff)
        self.plane = plane
        self.layout = Layout(junction, plane)
        self.has_centre = len(junction.regions) == 3
        self.shift = 0.0
        self._window = options.window
        self._last: Solution | None = None
        self._is_reused = len(energies) >= _MANY_ENERGIES
        if options.accuracy:
            self._reduce(energies, options.accuracy)
        else:
            self._use(CrossSection(plane, plane.narrowed(np.eye(len(plane), dtype=complex))))

    def at(self, energy: float) -> "Solution":
        """The energy counts from the Fermi level."""
        if self._last and self._last.energy == energy:
            return self._last
        for nudge in _NUDGES:
            try:
                self._last = Solution(self, energy + nudge)
            except (AtBandEdgeError, np.linalg.LinAlgError):
                continue
            return self._last
        raise QEError(f"the states of a lead at {energy / units.EV:.6f} eV could not be sorted by their direction")

    def element(self, piece: Slice) -> Element:
        if piece not in self._elements:
            self._elements[piece] = Element(piece, self.section, is_reused=self._is_reused)
        return self._elements[piece]

    def _use(self, section: CrossSection) -> None:
        self.section = section
        self._elements: dict[Slice, Element] = {}
        self._last = None

    def _reduce(self, energies: Array, accuracy: float) -> None:
        count = min(1 + math.ceil(np.ptp(energies) / _PROBE_SPACING), _MOST_PROBES)
        probes = np.linspace(energies.min(), energies.max(), count)
        stretches = [*self.layout.leads, *([self.layout.centre] if self.has_centre else [])]
        slices = dict.fromkeys(piece for stretch in stretches for piece in stretch.slices)
        reduction = Reduction(self.plane, energies.max())
        self._use(reduction.first(slices, 0.25 + self._window))
        # The leads are short, so the basis is first made fit for them.
        for with_centre in (False, True) if self.has_centre else (False,):
            while self._is_enlarged(reduction, probes, accuracy, with_centre=with_centre):
                pass

    def _is_enlarged(self, reduction: Reduction, probes: Array, accuracy: float, *, with_centre: bool) -> bool:
        """Estimate the shift at some energies, and enlarge the basis if it is too large."""
        self.shift = 0.0
        if self.section.mixtures.shape[1] == len(self.plane):
            return False
        corrections = []
        for energy in probes:
            for pieces in self.at(energy).probes(np.sqrt(2 * self._window), with_centre=with_centre):
                corrections += reduction.missed(self.section, pieces)
        self.shift = max(float(np.linalg.norm(rows)) ** 2 for rows in corrections)
        if self.shift < accuracy:
            return False
        self._use(reduction.enlarged(self.section, corrections, accuracy))
        return True


class Solution:
    """The modes of the different `leads` at one energy, and the scattering between them."""

    def __init__(self, solver: Solver, energy: float) -> None:
        self.energy = energy
        self._element = solver.element
        self._layout = solver.layout
        self._size = solver.section.size
        self._condensed: dict[Slice, Condensed] = {}
        self.leads = [LeadModes(Sweep(lead, self._elements(lead), self._size)) for lead in self._layout.leads]

    @cached_property
    def scattering(self) -> Scattering:
        centre = self._layout.centre
        return Scattering(centre, self._elements(centre), self._size, self.leads[0], self.leads[-1])

    def probes(self, decay_rate: float, *, with_centre: bool) -> list[list[Piece]]:
        """The states that judge the basis: the slow ones of each lead, and what those of the left one set up."""
        regions = self._layout.junction.leads
        slow = [lead.slowest(decay_rate * region.length) for lead, region in zip(self.leads, regions, strict=True)]
        states = [lead.pieces(*modes) for lead, modes in zip(self.leads, slow, strict=True)]
        if with_centre:
            left = self.leads[0]
            states.append(self.scattering.pieces(left.rightward if left.channels else slow[0][1]))
        return states

    def _elements(self, stretch: Stretch) -> list[Condensed]:
        for piece in stretch.slices:
            if piece not in self._condensed:
                self._condensed[piece] = self._element(piece).at(self.energy)
        return [self._condensed[piece] for piece in stretch.slices]
