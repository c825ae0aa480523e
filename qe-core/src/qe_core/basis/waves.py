"""A basis of plane waves."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from qe_core.crystal.structure import Crystal
from qe_fftx.arrays import Array
from qe_fftx.sphere import Sphere


class PlaneWaves:
    """The orthonormal functions exp(i (k + G)·r) / √Ω for the G of a sphere that this process holds.

    `wavevector` is k for orbitals and q for fields, in crystal coordinates. On a half sphere the
    functions are real and coefficients carry the sphere's scale.
    """

    def __init__(self, crystal: Crystal, sphere: Sphere, wavevector: ArrayLike = (0.0, 0.0, 0.0)) -> None:
        self.crystal, self.sphere, self.wavevector = crystal, sphere, np.asarray(wavevector, float)
        self.group = sphere.group

    def __len__(self) -> int:
        return len(self.sphere.miller)

    def vectors(self, part: slice = slice(None)) -> Array:
        """k + G, Cartesian, as (3, waves)."""
        return np.asarray(self.crystal.reciprocal.T @ (self.sphere.miller[part] + self.wavevector).T)

    @cached_property
    def squares(self) -> Array:
        """|k + G|²."""
        return np.asarray((self.vectors() ** 2).sum(axis=0))


class Phases:
    """The factors exp(-i (k + G)·τ) of some atoms, as products of one factor per cell vector."""

    def __init__(self, space: PlaneWaves, coordinates: Array) -> None:
        self._miller = space.sphere.miller
        self._extent = space.sphere.extent
        self._factors = [
            np.exp(-2j * np.pi * np.outer(np.arange(-m, m + 1) + k, x))
            for m, k, x in zip(self._extent, space.wavevector, coordinates.T, strict=True)
        ]

    def __call__(self, waves: slice = slice(None), atoms: slice = slice(None)) -> Array:
        """As (waves, atoms)."""
        m1, m2, m3 = (self._miller[waves] + self._extent).T
        first, second, third = (factor[:, atoms] for factor in self._factors)
        starts = np.flatnonzero(np.diff(m1, prepend=-1) | np.diff(m2, prepend=-1))
        phases = np.repeat(first[m1[starts]] * second[m2[starts]], np.diff(starts, append=len(m1)), axis=0)
        phases *= third.take(m3, axis=0)
        return phases
