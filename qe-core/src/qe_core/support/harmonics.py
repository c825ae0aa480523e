"""Real spherical harmonics, as polynomials in the components of a unit vector.

They are numbered l² + m', where m' = 0, 1, 2, 3, 4, ... stands for m = 0, cos φ, sin φ, cos 2φ, sin 2φ, ...
and carry the phase (-1)^m. That is the convention of Quantum ESPRESSO's files.
"""

from collections.abc import Sequence
from functools import cache
from math import comb, factorial, pi, sqrt

import numpy as np

from qe_fftx.arrays import Array


def harmonic_indices(ells: Sequence[int]) -> tuple[Array, Array]:
    """Expand radial functions by m: for each product, the number of its function and of its harmonic."""
    pairs = [(index, ell**2 + m) for index, ell in enumerate(ells) for m in range(2 * ell + 1)]
    radial, harmonic = np.array(pairs, int).reshape(-1, 2).T
    return radial, harmonic


def harmonics(highest: int, directions: Array) -> Array:
    """Y_lm at unit vectors (3, n), as ((highest + 1)², n). At the zero vector only Y_00 is left."""
    monomials = _monomials(highest, directions)
    return np.vstack([_polynomials(ell) @ monomials[ell] for ell in range(highest + 1)])


def harmonic_gradients(highest: int, directions: Array) -> Array:
    """The gradients of Y_lm on the unit sphere, as (3, (highest + 1)², n)."""
    monomials = _monomials(highest, directions)
    parts = [np.zeros((3, 1, directions.shape[1]))]
    for ell in range(1, highest + 1):
        radial = ell * directions[:, None] * (_polynomials(ell) @ monomials[ell])
        parts.append(_derivatives(ell) @ monomials[ell - 1] - radial)
    return np.concatenate(parts, axis=1)


@cache
def harmonic_terms(highest: int) -> tuple[Array, Array]:
    """The polynomials r^l Y_lm, followed by all their derivatives by x, by y and by z, as one list of terms.

    Returns for each term the number of its polynomial and the exponents of x, y and z, and its coefficient.
    """
    count = (highest + 1) ** 2
    tables = [(ell**2, ell, _polynomials(ell)) for ell in range(highest + 1)]
    for ell in range(1, highest + 1):
        tables += [((axis + 1) * count + ell**2, ell - 1, table) for axis, table in enumerate(_derivatives(ell))]
    monomials = [(first + m, *_exponents(degree)[n]) for first, degree, table in tables for m, n in np.argwhere(table)]
    return np.array(monomials, np.int32), np.concatenate([table[table != 0] for _, _, table in tables])


def rotated_harmonics(highest: int, rotation: Array) -> Array:
    """U with Y_i(R⁻¹ r) = Σ_j U[j, i] Y_j(r), for a proper or improper rotation R."""
    directions, weights = sphere_quadrature(2 * highest)
    return (harmonics(highest, directions) * weights) @ harmonics(highest, rotation.T @ directions).T


def angular_momenta(highest: int) -> Array:
    """⟨Y_i|L|Y_j⟩ with L = -i r × ∇, as (3, (highest + 1)², (highest + 1)²)."""
    directions, weights = sphere_quadrature(2 * highest)
    turned = np.cross(directions[:, None], harmonic_gradients(highest, directions), axis=0)
    return -1j * (harmonics(highest, directions) * weights) @ turned.swapaxes(1, 2)


@cache
def sphere_quadrature(degree: int) -> tuple[Array, Array]:
    """Directions (3, n) and weights that integrate polynomials up to `degree` exactly over the sphere."""
    heights, weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
    count = degree + 1 + degree % 2
    azimuths = 2 * pi * np.arange(count) / count
    rings = np.sqrt(1 - heights**2)[:, None]
    components = np.broadcast_arrays(rings * np.cos(azimuths), rings * np.sin(azimuths), heights[:, None])
    return np.reshape(components, (3, -1)), np.repeat(weights * 2 * pi / count, count)


@cache
def gaunt(highest: int) -> Array:
    """∫ Y_LM Y_lm Y_l'm' for l, l' ≤ highest and L ≤ 2 highest, indexed in that order."""
    directions, weights = sphere_quadrature(4 * highest)
    large = harmonics(2 * highest, directions)
    small = large[: (highest + 1) ** 2]
    integrals = np.tensordot(large * weights, small[:, None] * small, (1, 2))
    return np.where(np.abs(integrals) > 1e-12, integrals, 0.0)


def _exponents(degree: int) -> list[tuple[int, int, int]]:
    return [(a, b, degree - a - b) for a in range(degree, -1, -1) for b in range(degree - a, -1, -1)]


def _monomials(highest: int, directions: Array) -> list[Array]:
    """For each degree, x^a y^b z^c in the order of `_exponents`."""
    x, y, z = directions
    tables = [np.ones((1, len(x)))]
    for degree in range(1, highest + 1):
        lower = tables[-1]
        tables.append(np.vstack([x * lower, y * lower[-degree:], z * lower[-1:]]))
    return tables


@cache
def _polynomials(ell: int) -> Array:
    """r^l Y_lm = norm · r^(l-m) P_l^(m)(z/r) · Re or Im (x + iy)^m, on the monomials of degree l."""
    place = {exponents: index for index, exponents in enumerate(_exponents(ell))}
    rows = []
    for m in range(ell + 1):
        row = np.zeros(len(place), complex)
        for k in range((ell - m) // 2 + 1):
            legendre = (-1) ** k * comb(ell, k) * comb(2 * ell - 2 * k, ell) / 2**ell
            legendre *= factorial(ell - 2 * k) / factorial(ell - 2 * k - m)
            for a, b, c in _exponents(k):  # the terms of r^2k
                for p in range(m + 1):
                    exponents = (2 * a + m - p, 2 * b + p, 2 * c + ell - 2 * k - m)
                    row[place[exponents]] += legendre * comb(k, a) * comb(k - a, b) * comb(m, p) * 1j**p
        row *= (-1) ** m * sqrt((2 * ell + 1) / (4 * pi) * factorial(ell - m) / factorial(ell + m))
        rows += [sqrt(2) * row.real, sqrt(2) * row.imag] if m else [row.real]
    return np.array(rows)


@cache
def _derivatives(ell: int) -> Array:
    """The Cartesian derivatives of `_polynomials`, on the monomials of degree l - 1."""
    place = {exponents: index for index, exponents in enumerate(_exponents(ell))}
    result = np.zeros((3, 2 * ell + 1, len(_exponents(ell - 1))))
    for column, (a, b, c) in enumerate(_exponents(ell - 1)):
        for axis, raised in enumerate([(a + 1, b, c), (a, b + 1, c), (a, b, c + 1)]):
            result[axis, :, column] = raised[axis] * _polynomials(ell)[:, place[raised]]
    return result
