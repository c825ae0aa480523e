"""The band's equations, solved on a quadratic around each image."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from qe_fftx.arrays import Array
from qe_neb.band import Band, Springs, slides
from qe_neb.curve import spacings
from qe_neb.quadratic import Quadratic

_MOST_SWEEPS = 40
_SHARE = 0.6  # of its correction that a sweep applies, as all images are corrected at once


@dataclass(frozen=True, eq=False)
class Surrogate:
    band: Band
    quadratics: Mapping[int, Quadratic]  # of the images that may move

    def after(self, steps: Array) -> Band:
        band, changes = self.band, np.zeros_like(steps)
        for image, quadratic in self.quadratics.items():
            changes[image] = quadratic.hessian @ steps[image]
        energies = band.energies + np.vecdot(band.gradients + changes / 2, steps)
        return Band(band.positions + steps, energies, band.gradients + changes)

    def solve(self, springs: Springs | None, climbing: Array, radii: Array) -> Array:
        """The steps, whose parts along and across the path are each within the image's radius."""
        band, links = self.band, spacings(self.band.positions)
        nearest = np.minimum(np.append(links, np.inf), np.append(np.inf, links))
        reach = np.where(climbing, np.minimum(radii, nearest / 2), radii)
        moving = np.isin(np.arange(len(band)), list(self.quadratics))
        along, (steps, shifts) = np.zeros((len(band), 1)), np.zeros((2, *band.positions.shape))
        for _ in range(_MOST_SWEEPS):
            foreseen, before = self.after(steps), steps
            tensions = abs(foreseen.slopes) / nearest * ~climbing
            left = np.where(climbing[:, None], foreseen.gradients, foreseen.across)
            for i, quadratic in self.quadratics.items():
                shifts[i] += _SHARE * (quadratic.shift(shifts[i], left[i], tensions[i], radii[i]) - shifts[i])
            foreseen = self.after(along * band.tangents + shifts)
            wanted = slides(foreseen, springs, climbing | ~moving)
            for i in np.flatnonzero(climbing & moving):
                wanted[i] = self.quadratics[i].climb(foreseen.gradients[i])
            along = np.clip(along + _SHARE * wanted[:, None], -reach[:, None], reach[:, None])
            steps = along * band.tangents + shifts
            if np.abs(steps - before).max() < 1e-3 * np.abs(steps).max():
                break
        return steps
