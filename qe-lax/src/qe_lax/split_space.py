"""The search space of the Davidson method for a `SplitProblem`, in single precision.

This is the NumPy twin of `split_compiled`.

All long rows lie in one pool: the projectors β, the starting vectors X, their residuals R, and then each step's
directions W with their images (T + V) W. Neither H nor S is ever applied in full. Their images are known as sums over
the pool,

    H x = r + σ S x,    H w = (T + V) w + Σ β D ⟨β|w⟩,    S v = v + Σ β q ⟨β|v⟩,

so a step takes two long products: the overlaps of the new directions with the pool, and the sums that are the new
residuals. As in `subspace`, storing R in place of H X makes all rounding errors relative to R.
"""

from typing import NamedTuple

import numpy as np

from qe_lax.blocks import Array, as_reals, overlaps, squared_norms
from qe_lax.davidson import suffices
from qe_lax.split import SplitProblem, Task, kinetic_floors
from qe_lax.subspace import LEAST_SINGLE_NORM, least_norm, require_finite

ROUNDING = 3e-7  # of a product in single precision, relative to its factors


class Anchor(NamedTuple):
    """Vectors X with what H and S make of them: H x = r + σ S x + Σ β_a pending_a."""

    vectors: Array  # in the working precision
    shifts: Array  # σ
    residuals: Array  # r, in single precision
    projections: Array  # ⟨β|x⟩, as (vectors, projectors)
    kinetic: Array  # about ⟨x|T|x⟩
    noise: Array  # the rounding error that each r has gathered
    gram: Array | None = None  # ⟨x|S|x⟩, unless that is the unit matrix
    pending: Array | None = None  # shaped like the projections


class Refined(NamedTuple):
    """How a search space ended."""

    anchor: Anchor  # the Ritz vectors, or the start if there were too few independent ones
    norms: Array  # of their residuals
    added: list[int]  # the number of directions in each step
    suffices: bool  # whether the tolerances are met
    is_sound: bool  # whether the vectors were independent, and every step found a new direction


def refine(
    problem: SplitProblem, start: Anchor, tolerances: Array, capacity: int, slack: float, max_steps: int
) -> Task[Refined]:
    """Grow a space until the tolerances are met, as for `davidson`, or it is full."""
    count = len(tolerances)
    space = SplitSpace(problem, problem.projectors(True), start, count, capacity)
    added: list[int] = []
    if space.rank < count:
        return Refined(start, np.full(count, np.inf), added, suffices=False, is_sound=False)
    active = np.arange(count)
    residuals = space.residuals(active)
    norms = np.sqrt(squared_norms(residuals))
    while not suffices(norms / tolerances, slack if added else 1.0) and len(added) < max_steps:
        is_open = norms[active] > tolerances[active]
        which = active[is_open]
        if not 0 < len(which) <= space.room:
            break
        before = space.values
        added.append(len(which))
        if not (yield from space.expand(residuals[is_open], norms[which], which)):
            anchor = space.ritz_anchor() if space.rank >= count else start
            return Refined(anchor, norms, added, suffices=False, is_sound=False)
        # A converged vector is looked at again only if its level moved, as when a missed state drops in.
        is_watched = before - space.values > 10 * tolerances**2
        is_watched[which] = True
        active = is_watched.nonzero()[0]
        residuals = space.residuals(active)
        norms[active] = np.sqrt(squared_norms(residuals))
    return Refined(space.ritz_anchor(), norms, added, bool(suffices(norms / tolerances, slack)), is_sound=True)


class SplitSpace:
    """It follows the `count` lowest Ritz pairs, and holds at most `capacity` vectors.

    `rank` is the number of its independent vectors. If that is below `count`, it is of no use.
    """

    def __init__(self, problem: SplitProblem, projectors: Array, anchor: Anchor, count: int, capacity: int) -> None:
        self._problem = problem
        self._anchor = anchor
        self._count = count
        self._diagonal = problem.diagonal.astype(np.float32)
        size = len(anchor.vectors)
        self._size = size
        start = len(projectors)  # of the vectors in the pool
        self._start = start
        end = start + 2 * size  # of the rows in use
        self._end = end
        pool = np.empty((start + 2 * capacity, projectors.shape[1]), projectors.dtype)
        self._pool = pool
        pool[:start] = projectors
        pool[start : start + size] = anchor.vectors
        pool[start + size : end] = anchor.residuals

        numbers = np.arange(size)
        dtype = anchor.projections.dtype
        self._places = np.empty(capacity, np.intp)  # of the vectors in the pool
        self._places[:size] = start + numbers
        self._projections = np.empty((capacity, start), dtype)
        self._projections[:size] = anchor.projections
        images = np.zeros((2, capacity, len(pool)), dtype)  # H v and S v, as sums over the pool
        self._images = images
        images[1, :size, :start] = anchor.projections @ problem.couplings[1]
        images[1, numbers, start + numbers] = 1
        images[0, :size] = anchor.shifts[:, None] * images[1, :size]
        images[0, numbers, start + size + numbers] = 1

        self._matrices = np.empty((2, capacity, capacity), dtype)  # of H and S; only the lower triangles are kept
        h, s = self._matrices[:, :size, :size]
        s[:] = np.eye(size) if anchor.gram is None else anchor.gram
        h[:] = overlaps(pool[start : start + size], anchor.residuals) + s * anchor.shifts
        if anchor.pending is not None:
            images[0, :size, :start] += anchor.pending
            h += anchor.projections.conj() @ anchor.pending.T
        self.values, self._coefficients, self.rank = _lowest_pairs(
            self._matrices, size, count, least_norm(anchor.vectors)
        )
        if self.rank >= count:
            self._floors = kinetic_floors(self._mixed(anchor.kinetic)).astype(np.float32)

    @property
    def room(self) -> int:
        return len(self._places) - self._size

    def residuals(self, which: Array | slice) -> Array:
        """(H - λ S) x for some of the Ritz vectors."""
        h, s = self._coefficients[which] @ self._images[:, : self._size, : self._end]
        return (h - self.values[which, None] * s).astype(self._pool.dtype) @ self._pool[: self._end]

    def expand(self, residuals: Array, norms: Array, which: Array) -> Task[bool]:
        """Add the preconditioned residuals of some Ritz vectors, and update all. Says if any was independent."""
        added = len(which)
        old = self._size
        size = old + added
        self._size = size
        first = self._end
        middle = first + added
        end = middle + added
        self._end = end
        directions = self._pool[first:middle]
        reals = as_reals(directions)
        np.add(self._diagonal, self._floors[which, None], out=reals)
        reals *= norms[:, None].astype(np.float32)
        np.divide(as_reals(residuals), reals, out=reals)
        np.multiply(reals, self._diagonal, out=as_reals(self._pool[middle:end]))
        self._pool[middle:end] += yield self._problem.local, directions

        products = overlaps(directions, self._pool[:end])
        projections = products[:, : self._start].conj()
        self._projections[old:size] = projections
        numbers = np.arange(added)
        self._places[old:size] = first + numbers
        images = self._images[:, old:size]
        images[:, :, : self._start] = projections @ self._problem.couplings
        images[0, numbers, middle + numbers] = 1
        images[1, numbers, first + numbers] = 1
        self._matrices[:, old:size, :size] = products @ self._images[:, :size, :end].mT

        before = self.rank
        self.values, self._coefficients, self.rank = _lowest_pairs(self._matrices, size, self._count, LEAST_SINGLE_NORM)
        return self.rank > before

    def ritz_anchor(self) -> Anchor:
        """The Ritz vectors, as the start of another space."""
        old = self._anchor
        size = len(old.vectors)
        on_anchor = self._coefficients[:, :size]
        on_steps = self._coefficients[:, size:]
        vectors = on_anchor.astype(old.vectors.dtype) @ old.vectors
        vectors += on_steps.astype(self._pool.dtype) @ self._pool[self._places[size : self._size]]
        squares = self._mixed(old.noise**2 + ROUNDING**2 * squared_norms(old.residuals))
        squares += ROUNDING**2 * np.vecdot(on_steps, on_steps).real
        return Anchor(
            vectors=vectors,
            shifts=self.values,
            residuals=self.residuals(slice(None)),
            projections=self._coefficients @ self._projections[: self._size],
            kinetic=self._mixed(old.kinetic),
            noise=np.sqrt(squares),
        )

    def _mixed(self, values: Array) -> Array:
        """From one number for each starting vector to one for each Ritz vector, by their squared coefficients."""
        return np.abs(self._coefficients[:, : len(values)]) ** 2 @ values


def _lowest_pairs(matrices: Array, order: int, count: int, least: float) -> tuple[Array, Array, int]:
    """The lowest solutions of h x = λ s x, from the lower triangles of the leading parts of `matrices`, h and s.

    Directions whose squared norm is below `least` are left out. Returns the values, the vectors as rows, and the
    number of independent directions; if that is below `count`, only it is valid.
    """
    lower = np.tril(matrices[:, :order, :order])
    h, s = lower + np.tril(lower, -1).conj().mT
    require_finite(lower)
    unit = 1 / np.sqrt(np.maximum(s.diagonal().real, 1e-60))
    frame = unit[:, None] * _gram_schmidt(unit[:, None] * s * unit, least)
    values, vectors = np.linalg.eigh(frame.conj().T @ h @ frame)
    return values[:count], (frame @ vectors[:, :count]).T, len(values)


def _gram_schmidt(s: Array, least: float) -> Array:
    """An s-orthonormal frame, as columns. The vectors are taken in their order, so the anchor's span stays whole."""
    frame = np.zeros((len(s), 0), s.dtype)
    for j, vector in enumerate(np.eye(len(s), dtype=s.dtype)):
        shadow = frame.conj().T @ s[:, j]
        earlier = frame @ shadow
        remainder = s[j, j].real - np.vdot(shadow, shadow).real
        if remainder > least * max(1, np.vdot(earlier, earlier).real):  # rounding grows with these coefficients
            frame = np.column_stack([frame, (vector - earlier) / np.sqrt(remainder)])
    return frame
