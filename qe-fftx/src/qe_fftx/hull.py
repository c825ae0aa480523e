"""One transform for the rows of many k-points.

The kernel gives each row a lane of a vector, and empty lanes take as long as full ones. The spheres of the k-points
differ only near their surfaces, so all lie within one that is little larger: their hull. On that, any rows can share a
vector.

Rows may have real coefficients, if the factor is even. Two such rows then share a lane, as a + ib.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from qe_fftx.arrays import Array, Shape
from qe_fftx.compiled import Compiled
from qe_fftx.pieces import Guest
from qe_fftx.sphere import Sphere
from qe_fftx.threads import Threads
from qe_fftx.twin import Twin

_MOST_GROWTH = 1.7  # in volume, at which a transform takes a seventh longer
_ROWS_PER_CALL = 128


class Hull:
    """The transform `engine` on a `sphere` that contains others. All are whole, and on one process."""

    def __init__(self, sphere: Sphere, engine: Twin | Compiled, threads: Threads) -> None:
        self._sphere = sphere
        self._engine = engine
        self._threads = threads
        self._places: dict[Sphere, Array] = {}

    def __len__(self) -> int:
        return self._sphere.total

    def batch(self, dtype: np.dtype) -> int:
        """The rows that fill the lanes of one vector."""
        return self._engine.batch(dtype)

    def places(self, sphere: Sphere) -> Array:
        """Where the vectors of one of the spheres are among the hull's."""
        if (places := self._places.get(sphere)) is None:
            lengths = sphere.sticks[:, 3]
            offsets = self._sphere.find(sphere.sticks[:, :3]) - (np.cumsum(lengths) - lengths)
            places = (np.repeat(offsets, lengths) + np.arange(sphere.total)).astype(np.int32)
            self._places[sphere] = places
        return places

    def multiply(self, guests: Sequence[Guest], factor: dict[np.dtype, Array]) -> None:
        """Fill their images with the products. All rows are of one dtype."""
        values = factor[np.promote_types(guests[0].rows.dtype, np.complex64)]
        if self._threads.count == 1:
            self._engine.multiply_guests(guests, values)
            return
        parts = [Guest(g.places, g.rows[part], g.images[part]) for g in guests for part in self._parts(g.rows)]
        self._threads.map(lambda part: self._engine.multiply_guests([part], values), parts)

    def add_squares(self, weighted: Iterable[tuple[Sphere, Array, Array]], total: Array) -> None:
        """Add Σ weight |ψ(r)|² for each sphere, rows and weights. Real rows also add an odd function of no meaning."""
        waiting: dict[tuple[np.dtype, float], list[tuple[Guest, Array]]] = {}
        counts: dict[tuple[np.dtype, float], int] = {}
        for sphere, all_rows, all_weights in weighted:
            for sign, rows, weights in _by_sign(all_rows, all_weights):
                kind = (rows.dtype, sign)
                waiting.setdefault(kind, []).append((Guest(self.places(sphere), rows, rows), weights))
                counts[kind] = counts.get(kind, 0) + len(rows)
                if counts[kind] >= _ROWS_PER_CALL or counts[kind] % self.batch(rows.dtype) == 0:
                    self._add_squares(waiting.pop(kind), total)
                    counts[kind] = 0
        for rest in waiting.values():
            self._add_squares(rest, total)

    def _add_squares(self, weighted: Sequence[tuple[Guest, Array]], total: Array) -> None:
        count = self._threads.count
        if count == 1:
            self._add_to(total, weighted)
            return
        parts = [
            (Guest(guest.places, guest.rows[part], guest.rows[part]), weights[part])
            for guest, weights in weighted
            for part in self._parts(guest.rows)
        ]
        shares = [parts[start::count] for start in range(min(count, len(parts)))]
        total += sum(self._threads.map(lambda share: self._add_to(np.zeros_like(total), share), shares))

    def _add_to(self, total: Array, weighted: Sequence[tuple[Guest, Array]]) -> Array:
        guests, weights = zip(*weighted, strict=True)
        self._engine.add_guest_squares(guests, np.concatenate(weights), total)
        return total

    def _parts(self, rows: Array) -> list[slice]:
        return self._threads.split(len(rows), self.batch(rows.dtype))


def enclosures(spheres: Sequence[Sphere], shape: Shape) -> list[tuple[Sphere, Sequence[Sphere]]]:
    """Hulls, each with the spheres in it. There are several if one would be too large, or overflow the grid."""
    if len(spheres) <= 1:
        return [(sphere, spheres) for sphere in spheres]
    sticks = np.vstack([sphere.sticks for sphere in spheres])
    corner = sticks[:, :2].min(axis=0)
    first, second = (sticks[:, :2] - corner).T
    lows = np.full((first.max() + 1, second.max() + 1), np.iinfo(int).max)
    stops = np.full_like(lows, np.iinfo(int).min)
    np.minimum.at(lows, (first, second), sticks[:, 2])
    np.maximum.at(stops, (first, second), sticks[:, 2] + sticks[:, 3])
    is_used = stops > lows
    hull = Sphere(np.column_stack([np.argwhere(is_used) + corner, lows[is_used], stops[is_used] - lows[is_used]]))
    fits = np.less_equal([*lows.shape, stops.max() - lows.min()], shape).all()
    if fits and hull.total * len(spheres) <= _MOST_GROWTH * sticks[:, 3].sum():
        return [(hull, spheres)]
    middle = len(spheres) // 2
    return enclosures(spheres[:middle], shape) + enclosures(spheres[middle:], shape)


def _by_sign(rows: Array, weights: Array) -> list[tuple[float, Array, Array]]:
    """Real rows take up the roots of their weights, and are sorted by what is left of these."""
    if rows.dtype.kind == "c":
        return [(0.0, np.ascontiguousarray(rows), weights)]
    rows = rows * np.sqrt(np.abs(weights)).astype(rows.dtype)[:, None]
    is_negative = weights < 0
    groups = [(1.0, rows[~is_negative]), (-1.0, rows[is_negative])] if is_negative.any() else [(1.0, rows)]
    return [(sign, group, np.full(len(group), sign)) for sign, group in groups if len(group)]
