"""Augmentation charges as older files give them: one function for all L."""

from collections.abc import Mapping, Sequence

import numpy as np

from qe_fftx.arrays import Array


def allowed_multipoles(first: int, second: int) -> range:
    """The L in a product of harmonics with these two l."""
    return range(abs(first - second), first + second + 1, 2)


def split_by_multipole(
    r: Array,
    ells: Sequence[int],
    charges: Mapping[tuple[int, int], Array],
    polynomials: Mapping[tuple[int, int], Array],
    inner_radii: Array,
) -> dict[tuple[int, int, int], Array]:
    """r² Q_ij^L from r² Q_ij, for i ≤ j.

    Where a pair has `polynomials`, (L, terms), its function inside `inner_radii[L]` is r^(L+2) Σ_n c_n r^2n.
    """
    if polynomials and len(inner_radii) <= 2 * max(ells):
        raise ValueError(f"it has {len(inner_radii)} inner radii where {2 * max(ells) + 1} are needed")
    result = {}
    for (i, j), values in charges.items():
        for ell in allowed_multipoles(ells[i], ells[j]):
            result[i, j, ell] = values.copy()
            if (i, j) in polynomials:
                inner = r[r < inner_radii[ell]]
                result[i, j, ell][: len(inner)] = inner ** (ell + 2) * np.polyval(
                    polynomials[i, j][ell, ::-1], inner**2
                )
    return result
