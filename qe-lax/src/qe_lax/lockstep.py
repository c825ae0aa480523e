"""The Davidson method for many small problems at once.

A step on a small problem costs little more than its calls of NumPy. Here the problems take their steps together, as
stacks (problems, vectors, columns) padded with zeros, and so share the calls. Every vector is corrected at every step,
and the space restarts each time from twice as many Ritz vectors as are wanted: the thick restart of Stathopoulos, Saad
and Wu, SIAM J. Sci. Comput. 19, 227 (1998). No problem affects the steps of another.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qe_lax.blocks import Array, combine, overlaps, scale_rows, squared_norms, with_precision
from qe_lax.davidson import SINGLE_GAIN, davidson, suffices
from qe_lax.problem import Eigenpairs, Eigenproblem, Preconditioner, StackAction
from qe_lax.subspace import LEAST_SINGLE_NORM, require_finite

_PATIENCE = 12  # steps, after which a problem needs the deeper space of `davidson`


def in_turn(
    problems: Sequence[Eigenproblem], guesses: Sequence[Array], tolerances: Array, **options: Any
) -> list[Eigenpairs]:
    """`davidson` for each problem, with its guess and its row of tolerances."""
    return [davidson(*each, **options) for each in zip(problems, guesses, tolerances, strict=True)]


def in_lockstep(
    problems: Sequence[Eigenproblem],
    guesses: Sequence[Array],
    tolerances: Array,
    *,
    apply: StackAction | None = None,
    mixed: bool = True,
    max_steps: int = 100,
    slack: float = 1.0,
) -> list[Eigenpairs]:
    """As `in_turn`, for problems of one team with guesses of one dtype.

    A problem that is slow, or whose vectors become dependent, is left for `davidson` to finish. `apply` is H and S
    of all problems at once; without it, each problem applies its own.
    """
    count = tolerances.shape[1]
    if any(len(guess) != max(len(guesses[0]), count) for guess in guesses):
        return in_turn(problems, guesses, tolerances, mixed=mixed, max_steps=max_steps, slack=slack)

    stack = _Stack(problems, guesses, count, apply)
    results = {}
    directions = stack.padded(guesses)
    before = directions
    for step in range(_PATIENCE + 1):
        sound = stack.expand(directions)
        residuals = stack.residuals()
        wanted = tolerances[stack.members]
        norms = np.sqrt(stack.team.sum(squared_norms(residuals)))
        done = sound & (suffices(norms / wanted, slack) | (step == max_steps))
        going = sound & ~done & (step < _PATIENCE)
        for place in np.flatnonzero(~going):
            member = stack.members[place]
            spent = len(guesses[0]) + step * count
            vectors = stack.trimmed((stack.vectors if sound[place] else before)[place], member)
            if done[place]:
                results[member] = Eigenpairs(stack.levels[place, :count], vectors, norms[place], spent)
            else:
                left = max_steps - step
                pairs = davidson(problems[member], vectors, wanted[place], mixed=mixed, max_steps=left, slack=slack)
                results[member] = replace(pairs, applications=spent + pairs.applications)
        if not going.any():
            break
        if mixed and step == 0:
            stack.single = SINGLE_GAIN * norms.max(axis=1) < wanted.min(axis=1)
        stack.keep(going)
        before = stack.vectors
        directions = stack.precondition(scale_rows(residuals, 1 / np.maximum(norms, 1e-30))[going])
    return [results[member] for member in range(len(problems))]


class _Stack:
    """The lowest Ritz vectors V of the problems that are still being solved, with H V and S V."""

    def __init__(
        self, problems: Sequence[Eigenproblem], guesses: Sequence[Array], count: int, apply: StackAction | None
    ) -> None:
        self._problems = problems
        self._apply_to_all = apply or self._apply_to_each
        self._count = count
        self.team = problems[0].team
        self._lengths = [guess.shape[1] for guess in guesses]
        self._dtype = guesses[0].dtype
        self._preconditioners: dict[int, Preconditioner] = {}
        self.members: Array = np.arange(len(problems))  # their numbers among `problems`
        self.single = np.zeros(len(problems), bool)  # whether H and S may act in single precision
        self.levels = np.zeros((len(problems), 0))
        self._basis = self.padded([guess[:0] for guess in guesses])
        self._h_basis = self._basis
        self._s_basis = self._basis

    @property
    def vectors(self) -> Array:
        return self._basis[:, : self._count]

    def padded(self, blocks: Sequence[Array]) -> Array:
        stack = np.zeros((len(blocks), len(blocks[0]), max(self._lengths)), self._dtype)
        for place, block in zip(stack, blocks, strict=True):
            place[:, : block.shape[1]] = block
        return stack

    def trimmed(self, block: Array, member: int) -> Array:
        return block[:, : self._lengths[member]].copy()

    def keep(self, which: Array) -> None:
        if not which.all():
            plain = self._s_basis is self._basis
            self.members = self.members[which]
            self.single = self.single[which]
            self.levels = self.levels[which]
            self._basis = self._basis[which]
            self._h_basis = self._h_basis[which]
            self._s_basis = self._basis if plain else self._s_basis[which]

    def residuals(self) -> Array:
        count = self._count
        return self._h_basis[:, :count] - scale_rows(self._s_basis[:, :count], self.levels[:, :count])

    def precondition(self, residuals: Array) -> Array:
        directions = []
        which = np.arange(self._count)
        for member, vectors, block in zip(self.members, self.vectors, residuals, strict=True):
            if member not in self._preconditioners:
                self._preconditioners[member] = self._problems[member].preconditioner(self.trimmed(vectors, member))
            directions.append(self._preconditioners[member](self.trimmed(block, member), which))
        return self.padded(directions)

    def expand(self, directions: Array) -> Array:
        """Update the Ritz pairs. Returns whose directions were independent: the pairs of the others are spoilt."""
        team = self.team
        shadow = team.sum(overlaps(self._s_basis, directions))
        directions = directions - combine(shadow, self._basis)
        h_directions, s_directions = self._apply(directions)
        basis = np.hstack([self._basis, directions])
        h_basis = np.hstack([self._h_basis, h_directions])
        h = team.sum(overlaps(directions, h_basis))
        s = team.sum(overlaps(directions, s_directions))
        require_finite(h)
        sound, self.levels, rotation = team.decide(lambda: self._ritz(h, s, shadow))
        self._basis = combine(rotation, basis)
        self._h_basis = combine(rotation, h_basis)
        plain = s_directions is directions
        self._s_basis = self._basis if plain else combine(rotation, np.hstack([self._s_basis, s_directions]))
        return sound

    def _apply(self, directions: Array) -> tuple[Array, Array]:
        """H and S, for each problem in its own precision."""
        h = np.empty_like(directions)
        s = directions
        for single in (False, True):
            if (chosen := self.single == single).any():
                kets = with_precision(directions[chosen], single=True) if single else directions[chosen]
                h[chosen], overlapped = self._apply_to_all(kets, self.members[chosen])
                if overlapped is not kets:
                    s = directions.copy() if s is directions else s
                    s[chosen] = overlapped
        return h, s

    def _apply_to_each(self, kets: Array, members: Array) -> tuple[Array, Array]:
        blocks = [self.trimmed(padded, member) for padded, member in zip(kets, members, strict=True)]
        images = [self._problems[member].apply(block) for block, member in zip(blocks, members, strict=True)]
        h, s = zip(*images, strict=True)
        is_plain = all(overlapped is block for overlapped, block in zip(s, blocks, strict=True))
        return self.padded(h), kets if is_plain else self.padded(s)

    def _ritz(self, h: Array, s: Array, shadow: Array) -> tuple[Array, Array, Array]:
        """From ⟨W|H|V and W⟩ and ⟨W|S|W⟩, where W is what is left of some directions without their shadow on V."""
        old = self.levels.shape[1]
        size = h.shape[2]
        squares = s.diagonal(axis1=1, axis2=2).real + (np.abs(shadow) ** 2).sum(axis=1)
        unit = 1 / np.sqrt(np.maximum(squares, 1e-60))[..., None]
        weights, axes = np.linalg.eigh(unit * s * unit.mT)
        frame = unit * axes / np.sqrt(np.maximum(weights, LEAST_SINGLE_NORM))[:, None]  # makes W orthonormal
        lower = np.zeros((len(h), size, size), h.dtype)  # of H in the frame; the upper triangle is not read
        lower[:, range(old), range(old)] = self.levels
        lower[:, old:] = frame.conj().mT @ h
        lower[:, old:, old:] @= frame
        levels, rotation = np.linalg.eigh(lower)
        rotation[:, old:] = frame @ rotation[:, old:]
        return weights[:, 0] > LEAST_SINGLE_NORM, levels[:, : 2 * self._count], rotation[..., : 2 * self._count]
