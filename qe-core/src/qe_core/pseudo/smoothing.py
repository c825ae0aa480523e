"""Projectors and augmentation charges without their short waves: pw.x's tbeta_smoothing and tq_smoothing.

A radial function is taken to reciprocal space, multiplied by a low-pass filter and taken back. That makes it smooth
enough for a grid, and a little wider. The filter is flat at small x and falls like a Gaussian at large x:

    f(x) = exp(-a x²) Σ_{k ≤ n} (a x²)^k / k!

Its parameters, and the thresholds by which they are chosen, are those of pw.x, since the energy depends on them.
"""

from dataclasses import replace
from itertools import count

import numpy as np

from qe_core.pseudo.data import Pseudopotential, RadialMesh
from qe_core.support.errors import InputError
from qe_core.support.special import spherical_bessels
from qe_fftx.arrays import Array

_SPACING = 0.01  # of the wavevectors, in 1/bohr

_PROJECTOR_LOSS = 1e-9  # the share of a projector's norm that may be cut off, in either space
_HIGHEST_ORDER = 20

_CHARGE_LOSS = 1e-8  # the same for the augmentation charges, in real space
_CHARGE_ORDER = 16
_CHARGE_EXPONENT = 22.0
_FIRST_STRETCH = 1.2  # x = stretch · q / q_max
_STRETCH_STEP = 0.05


def smoothed(
    pseudo: Pseudopotential, orbital_cutoff: float, density_cutoff: float, *, projectors: bool, charges: bool
) -> Pseudopotential:
    """With its `projectors` and its augmentation `charges` filtered for these cutoffs, which are in Hartree."""
    is_analytic = pseudo.file_name.lower().endswith(".gth")  # pw.x leaves those as they are
    if projectors and pseudo.projectors and not is_analytic:
        pseudo = _with_smooth_projectors(pseudo, np.sqrt(2 * orbital_cutoff))
    if charges and pseudo.projectors:
        pseudo = _with_smooth_charges(pseudo, np.sqrt(2 * density_cutoff))
    return pseudo


def low_pass(x: Array, exponent: float, order: int) -> Array:
    """The filter f(x), with a the `exponent` and n the `order`."""
    scaled = exponent * np.square(x)
    inverse_factorials = 1 / np.cumprod([1.0, *range(1, order + 1)])
    return np.exp(-scaled) * np.polynomial.polynomial.polyval(scaled, inverse_factorials)


class _Spectra:
    """Radial functions u(r) = r f(r) within a `radius`, and F(q) = ∫ r u(r) j_l(qr) dr up to `q_max`.

    Parseval's identity, ∫ u² dr = 2/π ∫ q² F² dq, tells how much of a function each range holds.
    """

    def __init__(self, mesh: RadialMesh, functions: Array, ells: list[int], radius: float, q_max: float) -> None:
        self.reach = int(np.searchsorted(mesh.r, radius))
        self.q = _SPACING * np.arange(int(q_max / _SPACING + 4))
        self._mesh = mesh
        self._ells = ells
        self._q_weights = 2 / np.pi * _SPACING * self.q**2
        r = mesh.r[: self.reach]
        self._waves = r[:, None] * np.asarray(spherical_bessels(max(ells), np.outer(r, self.q)))
        integrands = (functions * mesh.weights(self.reach))[:, : self.reach]
        self._transforms = np.array([row @ self._waves[ell] for row, ell in zip(integrands, ells, strict=True)])

    def norms_in_r(self, functions: Array, reach: int | None = None) -> Array:
        """∫ u² dr of any functions, over so many points of the mesh."""
        return np.square(functions) @ self._mesh.weights(reach or self.reach)

    def norms_in_q(self, factors: Array | float = 1.0) -> Array:
        """Those of the transforms, times some `factors` for each q."""
        return np.square(self._transforms * factors) @ self._q_weights

    def filtered(self, factors: Array | float = 1.0) -> Array:
        """The u(r) whose transforms are F(q) times the `factors`. They are zero beyond the radius."""
        integrands = self._transforms * factors * self._q_weights
        inside = [self._waves[ell] @ row for row, ell in zip(integrands, self._ells, strict=True)]
        return np.pad(inside, ((0, 0), (0, len(self._mesh) - self.reach)))


def _with_smooth_projectors(pseudo: Pseudopotential, orbital_radius: float) -> Pseudopotential:
    """Waves up to three times the `orbital_radius` cause no aliasing, so the filter has to vanish only there."""
    q_max = 3 * orbital_radius
    radius = pseudo.mesh.r[pseudo.reach - 1] + 1.5 * abs(np.log(_PROJECTOR_LOSS)) / orbital_radius
    functions = np.array([projector.values for projector in pseudo.projectors])
    spectra = _Spectra(pseudo.mesh, functions, [projector.ell for projector in pseudo.projectors], radius, q_max)

    beyond_q_max = np.max(1 - spectra.norms_in_q() / spectra.norms_in_r(functions))
    for order in range(1, _HIGHEST_ORDER + 1):
        exponent = 9 / 8 * (2 * order + 1)  # which puts the steepest point at x = 2/3
        if beyond_q_max * low_pass(np.ones(1), exponent, order)[0] ** 2 < _PROJECTOR_LOSS:
            break
    else:
        cause = f"the projectors of {pseudo.file_name} are too hard to be smoothed at this cutoff"
        raise InputError(cause, fix="raise ecutwfc, or remove tbeta_smoothing")
    smooth = spectra.filtered(low_pass(spectra.q / q_max, exponent, order))

    norms = spectra.norms_in_r(smooth)
    reach = spectra.reach
    while np.max(1 - spectra.norms_in_r(smooth, reach - 1) / norms) < _PROJECTOR_LOSS:
        reach -= 1
    projectors = tuple(replace(old, values=new) for old, new in zip(pseudo.projectors, smooth, strict=True))
    return replace(pseudo, projectors=projectors, reach=reach)


def _with_smooth_charges(pseudo: Pseudopotential, q_max: float) -> Pseudopotential:
    """The filter is widened until the charges spill out of their radius, or lose no more than `q_max` takes anyway."""
    r = pseudo.mesh.r
    radius = r[pseudo.reach - 1] + abs(np.log(_CHARGE_LOSS)) / q_max
    if not pseudo.augmentation:  # the projectors are integrated that far in any case
        return replace(pseudo, reach=int(np.searchsorted(r, radius)))
    functions = np.array(list(pseudo.augmentation.values())) / np.where(r > 0, r, np.inf)
    spectra = _Spectra(pseudo.mesh, functions, [ell for _, _, ell in pseudo.augmentation], radius, q_max)
    _, pairs = np.unique([(i, j) for i, j, _ in pseudo.augmentation], axis=0, return_inverse=True)

    def least_share(parts: Array, wholes: Array) -> float:
        """Among the pairs of projectors that have a charge, each with all its multipoles."""
        part = np.bincount(pairs.ravel(), parts)
        whole = np.bincount(pairs.ravel(), wholes)
        has_charge = whole > _CHARGE_LOSS
        return float(np.min(part[has_charge] / whole[has_charge], initial=1))

    kept_without_filter = least_share(spectra.norms_in_r(spectra.filtered()), spectra.norms_in_r(functions))
    for step in count():
        stretch = _FIRST_STRETCH - step * _STRETCH_STEP
        factors = low_pass(stretch * spectra.q / q_max, _CHARGE_EXPONENT, _CHARGE_ORDER)
        smooth = spectra.filtered(factors)
        kept_by_filter = least_share(spectra.norms_in_q(factors), spectra.norms_in_q())
        spilt = 1 - least_share(spectra.norms_in_r(smooth), spectra.norms_in_q(factors))
        if kept_by_filter >= kept_without_filter or spilt >= _CHARGE_LOSS or stretch <= 0:
            break
    return replace(pseudo, augmentation=dict(zip(pseudo.augmentation, smooth * r, strict=True)), reach=spectra.reach)
