"""The derivative of a semilocal potential, on any set of points."""

import numpy as np

from qe_core.xc.functional import Functional
from qe_fftx.arrays import Array

_STRETCH = 8192  # points whose intermediate results stay in the processor's cache


class Linearised:
    """About densities (spins, points) and their gradients (spins, 3, points), which an LDA does without."""

    def __init__(self, functional: Functional, densities: Array, gradients: Array | None) -> None:
        self._spins = len(densities)
        self._gradients = gradients
        sigmas = densities[:0] if gradients is None else self._sigmas(gradients) / 2
        self._by_sigma = functional.evaluate(densities, sigmas)[2]
        hessian = functional.second_derivatives(densities, sigmas)
        self._hessian = hessian

        # The functional sees |n|, and a polarisation that stops at ±1.
        signs = np.where(densities.sum(axis=0) < 0, -1.0, 1.0)
        by_density = hessian[:, : self._spins]
        if self._spins == 1:
            by_density *= signs
        else:
            up, down = by_density.swapaxes(0, 1)
            moment = densities[0] - densities[1]
            saturated = np.abs(moment) >= (1 - 1e-9) * np.abs(densities.sum(axis=0))
            by_charge = signs * np.where(saturated, np.where(moment > 0, up, down), (up + down) / 2)
            by_moment = np.where(saturated, 0.0, (up - down) / 2)
            by_density[:, 0] = by_charge + by_moment
            by_density[:, 1] = by_charge - by_moment

    def __call__(self, densities: Array, gradients: Array | None) -> tuple[Array, Array | None]:
        """The changes of ∂e/∂n and of the flux ∂e/∂∇n, for changes, perhaps complex, of the densities and gradients."""
        if gradients is None or self._gradients is None:
            return np.einsum("abp,bp->ap", self._hessian, densities), None
        if self._spins == 1:
            return self._unpolarised(densities[0], gradients[0], self._gradients[0])
        slopes = np.einsum("abp,bp->ap", self._hessian, np.vstack([densities, self._sigmas(gradients)]))
        flux = _flux(slopes[self._spins :], self._gradients)
        flux += _flux(self._by_sigma, gradients)
        return slopes[: self._spins], flux

    def _unpolarised(self, density: Array, gradient: Array, unperturbed: Array) -> tuple[Array, Array]:
        """The same for one spin, written out and stretch by stretch, which is several times faster."""
        slope = np.empty(density.shape, np.result_type(density, gradient, float))
        flux = np.empty(gradient.shape, slope.dtype)
        for start in range(0, len(density), _STRETCH):
            part = slice(start, start + _STRETCH)
            hessian = self._hessian[..., part]
            sigma = 2 * np.einsum("ip,ip->p", unperturbed[:, part], gradient[:, part])
            slope[part] = hessian[0, 0] * density[part] + hessian[0, 1] * sigma
            by_sigma = hessian[1, 0] * density[part] + hessian[1, 1] * sigma
            np.multiply(2 * by_sigma, unperturbed[:, part], out=flux[:, part])
            flux[:, part] += 2 * self._by_sigma[0, part] * gradient[:, part]
        return slope[None], flux[None]

    def _sigmas(self, changes: Array) -> Array:
        """The changes of ∇n_a · ∇n_b, for a ≤ b."""
        assert self._gradients is not None
        products = np.einsum("aip,bip->abp", self._gradients, changes)
        first, second = np.triu_indices(self._spins)
        return products[first, second] + products[second, first]


def _flux(by_sigma: Array, gradients: Array) -> Array:
    flux = 2 * by_sigma[::2, None] * gradients
    if len(gradients) == 2:
        flux += by_sigma[1] * gradients[::-1]
    return flux
