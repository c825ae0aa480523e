"""The local potential on the orbitals of many blocks at once."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from qe_fftx.arrays import Array
from qe_fftx.hull import Hull
from qe_fftx.pieces import Guest
from qe_lax.split import Task

T = TypeVar("T")


@dataclass(eq=False, slots=True)
class OnHull:
    """V on rows of one block, whose plane waves have these `places` in a hull."""

    hull: Hull
    places: Array
    factor: dict[np.dtype, Array]

    def __call__(self, rows: Array) -> Array:
        images = np.empty(rows.shape, rows.dtype)
        if len(rows):
            self.hull.multiply([Guest(self.places, np.ascontiguousarray(rows), images)], self.factor)
        return images


@dataclass(eq=False, slots=True)
class _Request:
    """Rows for which a task waits. The first `done` have their images."""

    number: int
    task: Task[object]
    places: Array
    rows: Array
    images: Array
    done: int = 0


class _Queue:
    """The requests that can share a transform."""

    def __init__(self, local: OnHull, dtype: np.dtype) -> None:
        self._local = local
        self._batch = local.hull.batch(dtype)
        self._requests: list[_Request] = []
        self._rows = 0

    @property
    def vectors(self) -> float:
        """How many its rows would fill."""
        return self._rows / self._batch

    def add(self, request: _Request) -> None:
        self._requests.append(request)
        self._rows += len(request.rows)

    def serve(self) -> list[_Request]:
        """Transform the rows that fill their vectors, or all if they are too few. Returns the finished requests."""
        count = self._rows - self._rows % self._batch or self._rows
        self._rows -= count
        guests = []
        finished = []
        while count:
            request = self._requests[0]
            start = request.done
            stop = min(len(request.rows), start + count)
            request.done = stop
            guests.append(Guest(request.places, request.rows[start:stop], request.images[start:stop]))
            count -= stop - start
            if stop == len(request.rows):
                finished.append(self._requests.pop(0))
        self._local.hull.multiply(guests, self._local.factor)
        return finished


def run_together(tasks: Iterable[Task[T]], most: int) -> list[T]:
    """Run the tasks, at `most` so many at a time, so that the transforms have full vectors.

    A new one is begun only if no vector can be filled.
    """
    queues: dict[tuple[Hull, int, np.dtype], _Queue] = {}
    results: dict[int, T] = {}

    def advance(number: int, task: Task[object], images: Array | None) -> None:
        try:
            local, rows = next(task) if images is None else task.send(images)
            while not isinstance(local, OnHull):
                local, rows = task.send(local(rows))
        except StopIteration as end:
            results[number] = end.value
            return
        kind = (local.hull, id(local.factor), rows.dtype)
        if kind not in queues:
            queues[kind] = _Queue(local, rows.dtype)
        rows = np.ascontiguousarray(rows)
        queues[kind].add(_Request(number, task, local.places, rows, np.empty_like(rows)))

    def serve_above(least: float) -> bool:
        fullest = max(queues.values(), key=lambda queue: queue.vectors, default=None)
        if fullest is None or fullest.vectors <= least:
            return False
        for request in fullest.serve():
            advance(request.number, request.task, request.images)
        return True

    begun = 0
    for begun, task in enumerate(tasks, 1):
        advance(begun - 1, task, None)
        while serve_above(0.0 if begun - len(results) >= most else 0.99):
            pass
    while serve_above(0.0):
        pass
    return [results[number] for number in range(begun)]
