"""Between rows that are split over a group by plane waves, and whole rows that are dealt out to it."""

import numpy as np

from qe_fftx.arrays import Array
from qe_fftx.group import even_bounds
from qe_fftx.sphere import Sphere


class Transpose:
    """For `count` rows, of which every `together` consecutive ones stay on one rank."""

    def __init__(self, sphere: Sphere, count: int, together: int = 1) -> None:
        self._group, self._cuts = sphere.group, sphere.bounds[1:-1]
        bounds, rank = (together * np.array(even_bounds(count // together, sphere.group.size)), sphere.group.rank)
        self.own = slice(bounds[rank], bounds[rank + 1])
        self._rows, self._lengths = bounds[rank + 1] - bounds[rank], np.diff(sphere.bounds)
        self._of_their_rows = (np.diff(bounds) * self._lengths[rank]).tolist()
        self._of_our_rows = (self._rows * self._lengths).tolist()

    def to_whole(self, rows: Array) -> Array:
        received = self._group.exchange(rows.ravel(), self._of_their_rows, self._of_our_rows)
        parts = np.split(received, self._rows * self._cuts)
        return np.hstack([part.reshape(self._rows, n) for part, n in zip(parts, self._lengths, strict=True)])

    def to_parts(self, whole: Array, out: Array) -> None:
        send = np.concatenate(np.split(whole, self._cuts, axis=1), axis=None)
        out[:] = self._group.exchange(send, self._of_our_rows, self._of_their_rows).reshape(out.shape)
