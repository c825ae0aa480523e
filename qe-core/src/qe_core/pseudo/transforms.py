"""Radial functions in reciprocal space: F(q) = ∫ r² f(r) j_l(qr) dr."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from qe_core.support.special import spherical_bessels
from qe_fftx.arrays import Array

# Quintic interpolation at this spacing is good to 1e-8 for a function at 3 bohr.
_SPACING = 0.04
_NODES = np.arange(-2, 4)
_TO_POLYNOMIAL = np.linalg.inv(np.vander(_NODES, increasing=True))


class RadialFunctions(Protocol):
    """Functions F(q), each with an angular momentum."""

    @property
    def ells(self) -> Sequence[int]: ...

    def values(self, q: Array) -> Array:
        """F(q), as (functions, len(q))."""

    def slopes(self, q: Array) -> Array:
        """dF/dq."""


class RadialTable:
    """Bessel transforms as piecewise polynomials, at first up to `q_max`.

    `integrands` are r² f(r) times the weights of the integration, one row for each of `ells`.
    """

    def __init__(self, ells: Sequence[int], r: Array, integrands: Array, q_max: float) -> None:
        self.ells = tuple(ells)
        self._r = r
        self._integrands = integrands
        self._polynomials = self._tabulate(q_max)
        self._transposed = np.empty(0)

    def values(self, q: Array) -> Array:
        return _horner(self._reaching(q.max(initial=0)), q)

    def slopes(self, q: Array) -> Array:
        powers = np.arange(1, len(_NODES))[:, None, None]
        return _horner(self._reaching(q.max(initial=0))[1:] * powers / _SPACING, q)

    def by_interval(self, q_max: float) -> tuple[Array, float]:
        """The coefficients of the polynomials as (intervals, functions, powers), and the length of an interval."""
        polynomials = self._reaching(q_max)
        transposed = self._transposed
        if len(transposed) < polynomials.shape[2]:
            transposed = np.ascontiguousarray(polynomials.T)
            self._transposed = transposed
        return transposed, _SPACING

    def _reaching(self, largest: float) -> Array:
        """The table, made longer if a cell has shrunk."""
        polynomials = self._polynomials
        if largest >= _SPACING * polynomials.shape[2]:
            polynomials = self._tabulate(1.1 * largest)
            self._polynomials = polynomials
        return polynomials

    def _tabulate(self, q_max: float) -> Array:
        ells = self.ells
        r = self._r
        integrands = self._integrands
        intervals = int(q_max / _SPACING) + 2
        q = _SPACING * np.arange(_NODES[0], intervals + _NODES[-1])
        table = np.zeros((len(ells), len(q)))
        used = np.flatnonzero(integrands.any(axis=0))
        orders = np.array(ells, int)
        for start in range(0, len(q) if len(used) else 0, 32):
            part = slice(start, start + 32)
            bessels = spherical_bessels(max(ells), np.outer(r[used], np.abs(q[part])))
            for ell in set(ells):
                table[orders == ell, part] = integrands[np.ix_(orders == ell, used)] @ bessels[ell]
        table[np.ix_(orders % 2 == 1, q < 0)] *= -1
        windows = np.lib.stride_tricks.sliding_window_view(table, len(_NODES), axis=1)
        return np.ascontiguousarray(np.moveaxis(windows @ _TO_POLYNOMIAL.T, 2, 0))


def _horner(polynomials: Array, q: Array) -> Array:
    steps = q / _SPACING
    interval = steps.astype(np.intp)
    fraction = steps - interval
    result = polynomials[-1].take(interval, axis=1)
    for coefficients in polynomials[-2::-1]:
        result *= fraction
        result += coefficients.take(interval, axis=1)
    return result
