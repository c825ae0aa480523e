"""Products on the grid for many functions at once, by the fastest means at hand."""

import os

import numpy as np

from qe_fftx.arrays import Array, Shape
from qe_fftx.compiled import VARIANTS, Compiled
from qe_fftx.group import SERIAL, Group, even_bounds
from qe_fftx.passes import plan
from qe_fftx.sizes import is_smooth
from qe_fftx.sphere import Sphere
from qe_fftx.twin import Twin

KERNEL_VARIABLE = "QE_FFT_KERNEL"


class BandGrid:
    """A grid on which rows of coefficients are multiplied by a function, or squared and summed.

    Functions come in and go out as this rank's planes, (components, planes, n2, n1). In between they
    have the form that the kernel likes: `factor` and `zeros` make it and `result` reads it.

    `kernel` names an instruction set or "numpy". By default it is the widest one that runs here.
    """

    def __init__(self, shape: Shape, group: Group = SERIAL, kernel: str | None = None) -> None:
        self.shape, self.group = shape, group
        self._variant, self.description = _choose(shape, kernel or os.environ.get(KERNEL_VARIABLE))
        orders = [np.arange(n) if self._variant is None else plan(n).points for n in reversed(shape)]
        self._order = np.ix_(*orders)

    def transform(self, sphere: Sphere) -> "BandTransform":
        whole = sphere.whole()
        engine = (
            Twin(whole, self.shape) if self._variant is None else Compiled(whole, self.shape, self._variant)
        )
        return BandTransform(sphere, engine)

    def factor(self, values: Array) -> dict[np.dtype, Array]:
        """A real function as `BandTransform.multiply` takes it: once for each dtype of the rows."""
        whole = self.group.join(values.reshape(len(values), -1)).reshape(-1, *reversed(self.shape))
        arranged = np.ascontiguousarray(whole[:, *self._order])
        if self._variant is not None:
            arranged /= np.prod(self.shape)
        return {np.dtype(np.complex128): arranged, np.dtype(np.complex64): arranged.astype(np.float32)}

    def zeros(self, components: int) -> Array:
        """An empty sum for `BandTransform.add_squares`."""
        return np.zeros((components, *reversed(self.shape)))

    def result(self, total: Array) -> Array:
        """This rank's planes of a finished sum."""
        values = np.empty_like(total)
        values[:, *self._order] = self.group.sum(total)
        return values[:, self.group.share(self.shape[2])]


class BandTransform:
    """The operations of `Twin` on one sphere.

    Rows that are split over a group by plane waves are transposed, so that each rank works on whole ones.
    """

    def __init__(self, sphere: Sphere, engine: Twin | Compiled) -> None:
        self._sphere, self._engine = sphere, engine

    def multiply(self, rows: Array, factor: dict[np.dtype, Array]) -> Array:
        values = factor[rows.dtype]
        if self._sphere.group.size == 1:
            return self._engine.multiply(rows, values)
        bounds = self._row_bounds(len(rows), len(values))
        return self._to_parts(self._engine.multiply(self._to_whole(rows, bounds), values), bounds)

    def add_squares(self, rows: Array, weights: Array, total: Array) -> None:
        group = self._sphere.group
        if group.size > 1:
            bounds = self._row_bounds(len(rows), len(total))
            rows, weights = self._to_whole(rows, bounds), weights[bounds[group.rank] : bounds[group.rank + 1]]
        self._engine.add_squares(rows, weights, total)

    def _row_bounds(self, rows: int, components: int) -> Array:
        width = 1 if components == 1 else 2
        return width * np.array(even_bounds(rows // width, self._sphere.group.size))

    def _message_sizes(self, bounds: Array) -> tuple[list[int], list[int]]:
        """Per rank: coefficients of its rows that we hold, and of our rows that it holds."""
        rows, lengths, rank = np.diff(bounds), np.diff(self._sphere.bounds), self._sphere.group.rank
        return (rows * lengths[rank]).tolist(), (rows[rank] * lengths).tolist()

    def _to_whole(self, rows: Array, bounds: Array) -> Array:
        ours, theirs = self._message_sizes(bounds)
        count = np.diff(bounds)[self._sphere.group.rank]
        parts = np.split(self._sphere.group.exchange(rows.ravel(), ours, theirs), np.cumsum(theirs)[:-1])
        return np.hstack(
            [p.reshape(count, n) for p, n in zip(parts, np.diff(self._sphere.bounds), strict=True)]
        )

    def _to_parts(self, whole: Array, bounds: Array) -> Array:
        ours, theirs = self._message_sizes(bounds)
        send = np.concatenate(np.split(whole, self._sphere.bounds[1:-1], axis=1), axis=None)
        return self._sphere.group.exchange(send, theirs, ours).reshape(bounds[-1], len(self._sphere.miller))


def _choose(shape: Shape, wanted: str | None) -> tuple[int | None, str]:
    """The index of the compiled variant, or None for the twin, and what to tell the user."""
    names = [name.lower() for name, _ in VARIANTS]
    if wanted and wanted.lower() == "numpy":
        return None, "NumPy twin (slow), as requested"
    if wanted and wanted.lower() not in names:
        raise ValueError(f"{KERNEL_VARIABLE}={wanted} is not available; choose from {[*names, 'numpy']}")
    if not VARIANTS:
        return None, "NumPy twin (slow), as qe-fftx was installed without a C compiler"
    if not all(map(is_smooth, shape)):
        return None, "NumPy twin (slow), as the grid has a prime factor above 5"
    index = names.index(wanted.lower()) if wanted else len(names) - 1
    return index, f"fused C kernel, {VARIANTS[index][0]}"
