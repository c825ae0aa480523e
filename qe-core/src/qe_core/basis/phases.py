"""The factors exp(-i (k + G)·τ) of some atoms, as products of one factor per cell vector."""

import itertools

import numpy as np

from qe_core import loops
from qe_core.basis.waves import PlaneWaves
from qe_fftx.arrays import Array


class Phases:
    """`sum` and `spread` work on split arrays, whose first axis holds the real and the imaginary part."""

    def __init__(self, space: PlaneWaves, coordinates: Array) -> None:
        sticks, extent = space.sphere.own_sticks, space.sphere.extent
        first, second, third = (
            np.exp(-2j * np.pi * np.outer(np.arange(-m, m + 1) + k, x))
            for m, k, x in zip(extent, space.wavevector, coordinates.T, strict=True)
        )
        self._across, self._third = np.vstack([first, second]), third.T.copy()
        self._along = np.array([third.T.real, third.T.imag], order="C")
        self._runs = (sticks + np.array([extent[0], len(first) + extent[1], extent[2], 0])).astype(np.int32)
        self._starts = np.append(0, np.cumsum(sticks[:, 3]))
        self._third_rows = space.sphere.miller[:, 2], extent[2]

    def stretches(self, length: int) -> list[slice]:
        """The plane waves in parts of about this length, made of whole sticks."""
        cuts = np.unique(self._starts[np.searchsorted(self._starts, np.arange(0, self._starts[-1], length))])
        cuts = np.union1d(cuts, self._starts[-1:]).tolist()
        return [slice(start, stop) for start, stop in itertools.pairwise(cuts)]

    def __call__(self, waves: slice = slice(None), atoms: slice = slice(None)) -> Array:
        """As (atoms, waves), for all waves or one of the `stretches`."""
        runs, (rows, offset) = self._runs_of(waves), self._third_rows
        phases = self._third[atoms].take(rows[waves] + offset, axis=1)
        phases *= np.repeat((self._across[runs[:, 0], atoms] * self._across[runs[:, 1], atoms]).T, runs[:, 3], axis=1)
        return np.asarray(phases)

    def sum(self, waves: slice, per_atom: Array) -> Array:
        """Σ_a phase_a per_atom_a: from (2, components, atoms, waves) to (2, components, waves)."""
        if loops.compiled is None:
            return split(((per_atom[0] + 1j * per_atom[1]) * self(waves)).sum(axis=1))
        field = np.zeros((2, per_atom.shape[1], per_atom.shape[3]))
        self._run(waves, per_atom, field, spreading=False)
        return field

    def spread(self, waves: slice, field: Array) -> Array:
        """The adjoint of `sum`: the field as seen from each atom."""
        if loops.compiled is None:
            return split((field[0] + 1j * field[1])[:, None] * self(waves).conj())
        per_atom = np.empty((2, field.shape[1], len(self._third), field.shape[2]))
        self._run(waves, per_atom, field, spreading=True)
        return per_atom

    def _run(self, waves: slice, per_atom: Array, field: Array, spreading: bool) -> None:
        _, components, atoms, count = per_atom.shape
        sizes = atoms, components, count, self._third.shape[1]
        loops.compiled.phasing(self._runs_of(waves), self._across, self._along, per_atom, field, *sizes, spreading)

    def _runs_of(self, waves: slice) -> Array:
        first, last = np.searchsorted(self._starts, waves.indices(self._starts[-1])[:2])
        return np.asarray(self._runs[first:last])


def split(values: Array) -> Array:
    return np.array([values.real, values.imag], order="C")
