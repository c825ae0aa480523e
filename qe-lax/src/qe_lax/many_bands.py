"""The lowest eigenpairs of (H, S) where they are many: few products of order N², and tiled matrices.

A cycle has three parts, much as in the projected conjugate gradients of Vecharynski, Yang and Pask, J. Comput. Phys.
290, 73 (2015):

1. One Rayleigh-Ritz step in the span of the N vectors X.
2. Each vector relaxes on its own, by a step δ that is orthogonal to all of X. So no two can swap, and a lower state
   that X lacks draws the highest vectors down to it.
3. Cholesky's method makes the X + δ orthonormal again.

What the last two parts leave out is of second order in the residuals, so near the solution one cycle is enough. Beside
X, the method keeps two blocks in single precision, or four if S is not the unit matrix.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from qe_lax.blocks import Array, combine, is_single, overlaps, row_products, squared_norms, with_precision
from qe_lax.davidson import SINGLE_GAIN, suffices
from qe_lax.problem import Eigenpairs, Eigenproblem
from qe_lax.relaxation import Start, relax
from qe_lax.subspace import least_norm, require_finite
from qe_lax.tiles import Grid, Tiled, panels

_MOST_ROUNDS = 8  # of conjugate gradients in a cycle
_SECOND_ORDER = 3.0  # what a cycle leaves of a residual, over the mean of all residuals
_LEAST_GAIN = 0.2  # and how much it is asked to leave at most
_ROUGH_GAIN = 0.01  # how far steps with a rough problem can be trusted to shrink a residual
_STRETCH = 1 << 21  # numbers that are recombined at a time
_MOST_STRETCHES = 12  # each of them reads the tiled matrix again


@dataclass(frozen=True)
class Sharing:
    """How the work is divided. These must be the same on all members of the team."""

    grid: Grid
    batch: int  # the vectors that H is applied to at a time
    length: int  # about that of a vector on one member


def many_eigenpairs(
    problem: Eigenproblem,
    vectors: Array,
    tolerances: Array,
    sharing: Sharing,
    *,
    rough: Eigenproblem | None = None,
    max_steps: int,
    slack: float = 1.0,
) -> Eigenpairs:
    """As `davidson`, but the guess is overwritten. It must have at least as many `vectors` as there are tolerances.

    A `rough` problem, which is faster and within about 1e-3 of the true one, is used for the steps alone.
    """
    count = len(tolerances)
    most_gain = _ROUGH_GAIN if rough else SINGLE_GAIN
    applications = 0
    steps = 0
    while True:
        space = _RitzSpace(problem, vectors, count, sharing)
        vectors = space.vectors
        is_done = bool((space.norms <= tolerances).all())
        if not is_done:
            gain = np.clip(_SECOND_ORDER * np.sqrt(np.mean(space.norms**2)), most_gain, _LEAST_GAIN)
            steps += space.relax(rough or problem, np.maximum(0.9 * tolerances, gain * space.norms))
            is_done = space.orthonormalise() and (steps >= max_steps or bool(suffices(space.norms / tolerances, slack)))
        applications += space.applications
        if is_done:
            return Eigenpairs(space.levels, vectors, space.norms, applications)
        del space


class _RitzSpace:
    """The `count` lowest Ritz vectors in the span of some others, which they overwrite.

    `levels` and `norms` are theirs. All blocks but the `vectors` are in single precision.
    """

    def __init__(self, problem: Eigenproblem, vectors: Array, count: int, sharing: Sharing) -> None:
        self._problem = problem
        self._sharing = sharing
        self.vectors = vectors
        self.applications = 0
        for attempt in range(1, 6):
            shifts, h, s = self._matrices()
            frame, dependent = _frame(s, least_norm(vectors))
            if frame and not len(dependent):
                break
            vectors[dependent] = problem.random(len(dependent), attempt)
        else:
            raise np.linalg.LinAlgError(f"found no {count} independent vectors, or S is not positive definite")
        levels, rotation = frame.times(h.times(frame), (True, False)).eigh()
        self.levels = levels[:count]
        self._rotate(frame.times(rotation), shifts)
        self.norms = np.sqrt(problem.team.sum(squared_norms(self._residuals)))

    def relax(self, problem: Eigenproblem, targets: Array) -> int:
        """Find the steps δ, which take the place of the residuals. Returns the most rounds that any needed."""
        self._steps = self._residuals
        self._s_steps = self._steps if self._s_rough is self._rough else np.empty_like(self._steps)
        rounds = 1
        for batch in panels(len(targets), self._sharing.batch):
            rough = self._rough[batch]
            s_rough = rough if self._s_rough is self._rough else self._s_rough[batch]
            start = Start(rough, s_rough, self._residuals[batch], self.levels[batch], self.norms[batch])
            found = relax(problem, start, self._project, targets[batch], _MOST_ROUNDS)
            self._steps[batch] = found.steps
            if self._s_steps is not self._steps:
                self._s_steps[batch] = found.s_steps
            self.levels[batch] = found.levels
            self.norms[batch] = found.norms
            self.applications += found.applications
            rounds = max(rounds, found.rounds)
        return rounds

    def orthonormalise(self) -> bool:
        """Take the steps, and sort the vectors by level. Says whether they were still independent.

        Their overlaps are 1 + ⟨δ|S|δ⟩, whose inverse factor T is close to 1. So only X + δ needs the working precision.
        """
        count = len(self.levels)
        gram = self._zeros(count)
        for panel in panels(count):
            gram.put_hermitian(panel, self._problem.team.sum(overlaps(self._steps[: panel.stop], self._s_steps[panel])))
        frame = gram.shifted(1).inverse_factor()
        if frame is None:
            return False
        change = frame.shifted(-1)
        mixing = np.zeros(count)  # the squared residuals that come from mixing vectors of different levels
        mixing[change.columns] = np.square(np.abs(change.tiles) * self._detuning(change)).sum(axis=0)
        self.norms = np.sqrt(self.norms**2 + change.grid.total(mixing))
        order = np.argsort(self.levels, kind="stable")

        def combinations(stretch: slice) -> Callable[[slice, Array], list[Array]]:
            moved = self._rough[:, stretch] + self._steps[:, stretch]

            def of_panel(panel: slice, amounts: Array) -> list[Array]:
                small = combine(amounts[: panel.stop], moved[: panel.stop]) + self._steps[panel, stretch]
                return [self.vectors[panel, stretch] + small]

            return of_panel

        self._recombine(change, [self.vectors], combinations, np.argsort(order))
        self.levels = self.levels[order]
        self.norms = self.norms[order]
        return True

    def _detuning(self, matrix: Tiled) -> Array:
        return self.levels[matrix.rows, None] - self.levels[matrix.columns]

    def _matrices(self) -> tuple[Array, Tiled, Tiled]:
        """Apply H and S. Returns the Rayleigh quotients θ, and H and S between the vectors.

        What is kept of H x is the residual (H - θ S) x, so that rounding errors are relative to that.
        """
        vectors = self.vectors
        total = self._problem.team.sum
        count = len(vectors)
        self._rough = with_precision(vectors, single=True)
        self._s_rough = self._rough
        self._residuals = np.empty_like(self._rough)
        shifts = np.zeros(count)
        h = self._zeros(count)
        s = self._zeros(count)
        for batch in panels(count, self._sharing.batch):
            kets = vectors[batch]
            images, s_kets = self._problem.apply(kets)
            energies, squares = total(np.array([row_products(kets, images), row_products(kets, s_kets)]))
            require_finite(energies)
            shifts[batch] = energies / np.maximum(squares, 1e-60)
            for place, row in enumerate(range(count)[batch]):
                self._residuals[row] = images[place] - float(shifts[row]) * s_kets[place]
            del images
            if s_kets is not kets:
                self._s_rough = np.empty_like(self._rough) if self._s_rough is self._rough else self._s_rough
                self._s_rough[batch] = s_kets
            for part in panels(len(kets)):
                panel = slice(batch.start + part.start, batch.start + part.stop)
                of_s = total(overlaps(vectors[: panel.stop], s_kets[part]))
                of_h = total(overlaps(self._rough[: panel.stop], self._residuals[panel])) + of_s * shifts[panel]
                s.put_hermitian(panel, of_s)
                h.put_hermitian(panel, of_h)
        self.applications += count
        return shifts, h, s

    def _rotate(self, rotation: Tiled, shifts: Array) -> None:
        """Go over to the Ritz vectors X c. Their residuals are R c + S X (θ c - c λ)."""
        count = len(self.levels)
        is_plain = self._s_rough is self._rough

        def combinations(stretch: slice) -> Callable[[slice, Array], list[Array]]:
            def of_panel(panel: slice, amounts: Array) -> list[Array]:
                s_rough = self._s_rough[:, stretch]
                residuals = combine(amounts, self._residuals[:, stretch])
                residuals += combine((shifts[:, None] - self.levels[panel]) * amounts, s_rough)
                found = [combine(amounts, self.vectors[:, stretch]), residuals]
                return found if is_plain else [*found, combine(amounts, s_rough)]

            return of_panel

        blocks = [self.vectors, self._residuals] if is_plain else [self.vectors, self._residuals, self._s_rough]
        self._recombine(rotation, blocks, combinations, np.arange(count))
        del blocks
        if count < len(self.vectors):
            self._residuals = self._residuals[:count].copy()
            self._s_rough = self._s_rough[: 0 if is_plain else count].copy()
            self.vectors = self.vectors[:count].copy()
            self._rough = with_precision(self.vectors, single=True)
        elif not is_single(self.vectors):
            self._rough[:] = self.vectors
        if is_plain:
            self._s_rough = self._rough

    def _recombine(
        self,
        matrix: Tiled,
        blocks: list[Array],
        combinations: Callable[[slice], Callable[[slice, Array], list[Array]]],
        places: Array,
    ) -> None:
        """Replace rows of the blocks by combinations of all their rows, a stretch of their length at a time.

        For a stretch, `combinations` gives the new rows of each block from a panel of the matrix. Row i goes to
        `places[i]`.
        """
        count = len(places)
        stretches = int(np.clip(count * self._sharing.length // _STRETCH, 1, _MOST_STRETCHES))
        bounds = np.linspace(0, self.vectors.shape[1], stretches + 1).astype(int).tolist()
        for stretch in (slice(*pair) for pair in pairwise(bounds)):
            of_panel = combinations(stretch)
            found = [(panel, of_panel(panel, matrix.panel(panel))) for panel in panels(count)]
            for panel, rows in found:
                for block, of_block in zip(blocks, rows, strict=True):
                    block[places[panel], stretch] = of_block

    def _project(self, rows: Array) -> None:
        """Make them S-orthogonal to the Ritz vectors."""
        for panel in panels(len(rows)):
            shadows = self._problem.team.sum(with_precision(overlaps(self._s_rough, rows[panel]), single=True))
            rows[panel] -= combine(shadows, self._rough)

    def _zeros(self, order: int) -> Tiled:
        return self._sharing.grid.zeros(order, complex if self.vectors.dtype.kind == "c" else float)


def _frame(s: Tiled, least: float) -> tuple[Tiled | None, Array]:
    """T with T† s T = 1, and the vectors of which less than `least` is left once the earlier ones are taken out."""
    squares = s.diagonal()
    frame = s.inverse_factor()
    on_diagonal = s.rows[:, None] == s.columns
    judged = frame or s.with_tiles(s.tiles * (1 + least / 4 * on_diagonal)).shifted(1e-60).inverse_factor()
    if judged is None:
        return None, np.arange(s.order)
    return frame, np.flatnonzero(judged.diagonal() ** -2.0 <= least * squares + 2e-60)
