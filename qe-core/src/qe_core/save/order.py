"""The order of plane waves in QE's files.

QE's programs skip the Miller indices that a file lists and assume their own order: by |G|², and by index
where two |G|² are within 1e-8 (2π/alat)². Files of orbitals list their waves in that order too.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from qe_core.crystal.structure import Crystal
from qe_core.support import loops
from qe_fftx.arrays import Array
from qe_fftx.sphere import Sphere

_SAME_SHELL = 1e-8


@dataclass(frozen=True, eq=False)
class WaveOrder:
    """The order in which the files list the plane waves of a sphere."""

    sphere: Sphere  # of the density
    places: Array  # in the file, of each of its vectors

    @classmethod
    def of(cls, crystal: Crystal, cutoff: float, half: bool) -> Self:
        sphere = Sphere.within(crystal.reciprocal, np.sqrt(2 * cutoff), half=half)
        vectors = sphere.miller @ (crystal.reciprocal * crystal.alat / (2 * np.pi))
        places = np.empty(sphere.total, np.int32)
        places[_by_shells(np.vecdot(vectors, vectors))] = np.arange(sphere.total)
        return cls(Sphere(sphere.sticks, half), places)

    def sort(self, miller: Array) -> tuple[Array, int]:
        """The permutation that puts these waves in order, and how far into the density's list they go."""
        found = self.sphere.find(miller)
        places = np.where(found < 0, len(self.places), self.places[found])  # for k far outside the zone
        return np.argsort(places, kind="stable"), int(places.max()) + 1

    def by_kinetic_energy(self, miller: Array, kpoint: Array, crystal: Crystal) -> Array:
        """The permutation that puts these waves in the order that QE keeps in memory, and in its scratch files."""
        listed, _ = self.sort(miller)
        vectors = (miller[listed] + kpoint) @ (crystal.reciprocal * crystal.alat / (2 * np.pi))
        return listed[_by_shells(np.vecdot(vectors, vectors))]


def _by_shells(squares: Array) -> Array:
    rising = np.argsort(squares)
    ordered = squares[rising]
    opens_shell = np.diff(ordered, prepend=-np.inf) >= _SAME_SHELL
    shells = np.cumsum(opens_shell) - 1
    if (ordered - ordered[opens_shell][shells] >= _SAME_SHELL).any():
        if loops.compiled is None:
            return np.array(_heapsort(squares.tolist()))
        loops.compiled.heapsort(squares, _SAME_SHELL, order := np.empty(len(squares), np.int64))
        return order
    return rising[np.argsort(shells * len(squares) + rising)]


def _heapsort(squares: list[float]) -> list[int]:
    """For cells that are symmetric to about nine digits, whose shells are wider than the tolerance.

    There the comparison is not transitive and the result depends on the method, which in QE is Williams's
    heapsort (Commun. ACM 7, 347) with Floyd's construction of the heap.
    """
    heap = list(range(len(squares)))

    def sink(item: int, hole: int, size: int) -> None:
        while (child := 2 * hole + 1) < size:
            later = heap[child]
            if child + 1 < size:
                sibling = heap[child + 1]
                step = squares[sibling] - squares[later]
                if step >= _SAME_SHELL or (step > -_SAME_SHELL and sibling > later):
                    child = child + 1
                    later = sibling
            step = squares[later] - squares[item]
            if step <= -_SAME_SHELL or (step < _SAME_SHELL and later < item):
                break
            heap[hole] = later
            hole = child
        heap[hole] = item

    for parent in reversed(range(len(heap) // 2)):
        sink(heap[parent], parent, len(heap))
    for size in reversed(range(1, len(heap))):
        item = heap[size]
        heap[size] = heap[0]
        sink(item, 0, size)
    return heap
