"""The search space of the Davidson method, arranged so that it can be kept in single precision.

The space starts from Ritz vectors X with H X = S X Λ + R, and grows by directions W. For X it stores R
in place of H X. Every long vector that enters a new residual is then of the size of R, so that rounding
errors are relative to R rather than to H X. Only X itself needs the working precision.
"""

from functools import partial

import numpy as np

from qe_lax.blocks import Array, combine, is_single, orthonormaliser, overlaps, scale_rows, with_precision
from qe_lax.problem import Eigenproblem
from qe_lax.ritz import followed_pairs, ritz_pairs

LEAST_SINGLE_NORM = 1e-4
_SINGLE_ERROR = 3e-7  # of H on a direction, and of its overlaps
_WORTH_PRUNING = 96  # the order below which an eigenproblem costs less than making it smaller


def least_norm(block: Array) -> float:
    """The squared norm below which what is left of a unit vector is mostly rounding error."""
    return LEAST_SINGLE_NORM if is_single(block) else 1e-10


def require_finite(h: Array) -> None:
    if not np.isfinite(h).all():
        raise FloatingPointError("the Hamiltonian gave numbers that are not finite")


class SearchSpace:
    """It follows the `count` lowest Ritz pairs, and holds at most `capacity` vectors."""

    _size: int  # the rows in use
    _anchor: Array  # X, in the working precision
    _shifts: Array  # per row: H row = stored H row + shift · S row, so Λ for X and zero for W
    _frame: Array  # combinations of the rows that are S-orthonormal
    _matrix: Array  # H in that frame
    _lowest: Array  # the Ritz vectors in that frame, perhaps followed by the next few
    _levels: Array  # their Ritz values
    _earlier: Array  # the Ritz vectors before the last expansion, in its first part
    _on_rows: Array  # the same vectors as `_lowest`, as combinations of the rows

    def __init__(self, problem: Eigenproblem, guess: Array, count: int, capacity: int, single: bool) -> None:
        self._problem = problem
        self._count = count
        self.applications = 0
        values, vectors, h_vectors, s_vectors = self._rayleigh_ritz(guess)
        h_vectors -= scale_rows(s_vectors, values)

        dtype = with_precision(vectors[:0], single=single).dtype
        self._basis = np.empty((capacity, vectors.shape[1]), dtype)
        self._h_basis = np.empty_like(self._basis)
        self._s_basis = self._basis if s_vectors is vectors else np.empty_like(self._basis)
        self._reset(values, vectors, h_vectors, s_vectors)

    @property
    def values(self) -> Array:
        return self._levels[: self._count]

    @property
    def _coefficients(self) -> Array:
        return self._on_rows[:, : self._count]

    @property
    def room(self) -> int:
        return len(self._basis) - self._size

    @property
    def rounding(self) -> Array:
        """The error of each Ritz vector from directions that are less precise than it. Long steps make it large."""
        is_mixed = self._anchor.dtype != self._basis.dtype
        return is_mixed * _SINGLE_ERROR * np.linalg.norm(self._coefficients[self._count :], axis=0)

    def residuals(self, which: Array) -> Array:
        """(H - λ S) x for some of the Ritz vectors, in the precision of the space."""
        if self._size == self._count:
            return self._h_basis[which]
        coefficients = self._coefficients[:, which]
        detuning = self._shifts[:, None] - self.values[which]
        residuals = combine(coefficients, self._h_basis[: self._size])
        residuals += combine(detuning * coefficients, self._s_basis[: self._size])
        return residuals

    def vectors(self) -> Array:
        """The Ritz vectors, in the working precision."""
        count = self._count
        if self._size == count:
            return self._anchor
        if self._anchor.dtype == self._basis.dtype:
            return combine(self._coefficients, self._basis[: self._size])
        vectors = combine(self._coefficients[:count], self._anchor)
        vectors += combine(self._coefficients[count:], self._basis[count : self._size])
        return vectors

    def collapse(self) -> None:
        """Make room by keeping the Ritz vectors alone."""
        vectors = self.vectors()
        residuals = self.residuals(np.arange(self._count))
        plain = self._s_basis is self._basis
        s_vectors = vectors if plain else combine(self._coefficients, self._s_basis[: self._size])
        self._reset(self.values, vectors, residuals, s_vectors)

    def prune(self, which: Array) -> None:
        """Shrink the frame to what the vectors `which` still need, as the small eigenproblem is hard to share out.

        That is the lowest Ritz vectors and the last steps of those. No long vector is touched.
        """
        lowest = self._lowest
        earlier = self._earlier
        count = self._count
        if lowest.shape[1] == count:  # the next Ritz vectors are unknown, but make up much of the upper half's steps
            which = np.append(which[which < count // 2], np.arange(count // 2, count))
        if len(lowest) < max(_WORTH_PRUNING, 1.2 * (lowest.shape[1] + len(which))):
            return

        team = self._problem.team
        product = self._problem.team.product
        steps = lowest[:, which]
        old = slice(len(earlier))
        steps[old] -= product(earlier, product(earlier.conj().T, steps[old]))
        for _ in range(2):  # the second pass removes the rounding errors of the first
            steps -= product(lowest, product(lowest.conj().T, steps))
            steps = team.decide(partial(_normalised, steps))  # which can magnify the rounding of each member
            steps = product(steps, team.decide(partial(orthonormaliser, product(steps.conj().T, steps), 1e-8)))
        images = product(self._matrix, steps)
        side = product(lowest.conj().T, images)
        corner = product(steps.conj().T, images)
        self._matrix = _from_blocks(np.diag(self._levels), side, side.conj().T, corner)
        self._frame = np.hstack([self._on_rows, product(self._frame, steps)])
        self._lowest = np.eye(len(self._matrix), lowest.shape[1])

    def expand(self, directions: Array) -> int:
        """Add directions and update the Ritz pairs. Returns how many were independent."""
        old = self._size
        new = self._size + len(directions)
        self._basis[old:new] = directions
        self._h_basis[old:new], s_directions = self._problem.apply(directions)
        if self._s_basis is not self._basis:
            self._s_basis[old:new] = s_directions
        self.applications += len(directions)

        team = self._problem.team
        h, s = team.sum(np.stack([overlaps(directions, b[:new]) for b in (self._h_basis, self._s_basis)]))
        self._size = new
        self._shifts = np.append(self._shifts, np.zeros(len(directions)))
        before = len(self._matrix)
        self._extend((h + s * self._shifts).conj().T, s.conj().T)
        count = self._count
        self._earlier = self._lowest[:, : self._count]
        followed = followed_pairs(team, self._matrix, self.values, self._earlier)
        self._levels, self._lowest = followed or team.eigh(self._matrix, min(count + 8 + count // 8, len(self._matrix)))
        self._on_rows = team.product(self._frame, self._lowest)
        return len(self._matrix) - before

    def _extend(self, h: Array, s: Array) -> None:
        """Extend the orthonormal frame, and H in it, by the new columns of ⟨V|H|V⟩ and ⟨V|S|V⟩."""
        team = self._problem.team
        frame = self._frame
        old = len(self._frame)
        product = team.product
        unit = 1 / np.sqrt(np.maximum(s[old:].diagonal().real, np.finfo(float).tiny))
        h = h * unit
        s = s * unit
        shadow = product(frame.conj().T, s[:old])
        cross = product(frame.conj().T, h[:old])
        inside = product(frame, shadow)
        side = cross - product(self._matrix, shadow)
        # Rounding in the overlaps grows with the coefficients that it takes to subtract the old space.
        damping = 1 / np.sqrt(np.maximum(1.0, (np.abs(inside) ** 2).sum(axis=0)))
        remainder = unit[:, None] * s[old:] - product(shadow.conj().T, shadow)
        gram = damping[:, None] * remainder * damping
        least = least_norm(self._basis)
        fresh = damping[:, None] * team.decide(lambda: orthonormaliser(gram, least))

        corner = unit[:, None] * h[old:] - product(cross.conj().T, shadow) - product(shadow.conj().T, side)
        side = product(side, fresh)
        corner = product(fresh.conj().T, product(corner, fresh))
        self._matrix = _from_blocks(self._matrix, side, side.conj().T, corner)
        self._frame = _from_blocks(frame, product(inside, -fresh), 0.0, unit[:, None] * fresh)

    def _reset(self, values: Array, vectors: Array, residuals: Array, s_vectors: Array) -> None:
        count = self._count
        self._size = count
        self._anchor = vectors
        self._levels = values
        self._shifts = values
        self._basis[:count] = vectors
        self._h_basis[:count] = residuals
        if self._s_basis is not self._basis:
            self._s_basis[:count] = s_vectors
        self._frame = np.eye(count)
        self._lowest = self._frame
        self._earlier = self._frame
        self._on_rows = self._frame
        self._matrix = np.diag(values)

    def _rayleigh_ritz(self, guess: Array) -> tuple[Array, Array, Array, Array]:
        """The lowest Ritz values and X, H X, S X in the span of `guess`, refilled if it lacks rank."""
        problem = self._problem
        count = self._count
        for attempt in range(1, 6):
            h_guess, s_guess = problem.apply(guess)
            self.applications += len(guess)
            h, s = problem.team.sum(np.stack([overlaps(guess, h_guess), overlaps(guess, s_guess)]))
            require_finite(h)
            values, rotation = ritz_pairs(problem.team, h, s, count, least_norm(guess))
            vectors = combine(rotation, guess)
            if len(values) == count:
                s_vectors = vectors if s_guess is guess else combine(rotation, s_guess)
                return values, vectors, combine(rotation, h_guess), s_vectors
            guess = np.vstack([vectors, problem.random(count - len(values), attempt).astype(guess.dtype)])
        raise np.linalg.LinAlgError(
            f"found no {count} independent vectors: the space is too small or S is not positive definite"
        )


def _normalised(columns: Array) -> Array:
    return columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-14)


def _from_blocks(top_left: Array, top_right: Array, bottom_left: Array | float, bottom_right: Array) -> Array:
    rows, columns = top_left.shape
    matrix = np.empty((rows + len(bottom_right), columns + bottom_right.shape[1]), bottom_right.dtype)
    matrix[:rows, :columns] = top_left
    matrix[:rows, columns:] = top_right
    matrix[rows:, :columns] = bottom_left
    matrix[rows:, columns:] = bottom_right
    return matrix
