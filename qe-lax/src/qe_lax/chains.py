"""Lanczos chains of an operator L = R G, where R and G are Hermitian but neither need be definite.

Such an L is not Hermitian, but it is self-adjoint in the product x† G y (Grüning, Marini and Gonze, Nano Lett. 9, 2820,
2009). So one recurrence of three terms makes it tridiagonal, for half the work of the two-sided method:

    L q_j = γ_j q_j-1 + α_j q_j + β_j+1 q_j+1,    with q_j† G q_j = ±1 and γ_j = ±β_j.

The resolvent (z - L)⁻¹ then follows at all z from the small matrix. Several chains are grown side by side, each in one
row of a block, so that the operators see full blocks.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Protocol, Self, TypeVar

import numpy as np

from qe_lax.blocks import Array, as_reals, scale_rows

T = TypeVar("T")

_STRETCH = 1024  # numbers that are summed in the precision of the rows; the stretches are then added in double
_CONFINE_EVERY = 16  # steps, within which rounding errors outside the operator's space stay small


class ChainOperator(Protocol):
    """L = R G, on rows of any one precision."""

    @property
    def alternates(self) -> bool:
        """Whether L takes two kinds of vectors into each other, each with its own G. Then every α is zero."""

    def metric(self, rows: Array, step: int) -> Array:
        """G on the vectors of a step, counted from zero."""

    def advance(self, images: Array) -> Array:
        """R."""

    def confine(self, rows: Array) -> Array:
        """The rows, without what rounding has put outside the range of R."""

    def total(self, values: Array) -> Array:
        """The sum over the processes that hold parts of each row."""

    def decide(self, compute: Callable[[], T]) -> T:
        """Compute once, and give every process the same result."""


@dataclass(frozen=True, eq=False)
class ChainStep:
    """The coefficients of step j, for each of several chains."""

    diagonal: Array  # α_j
    norm: Array  # β_j; in the first step, that of the start
    backward: Array  # γ_j
    overlaps: Array  # probe† q_j, (chains, probes)


@dataclass(frozen=True, eq=False)
class Chain:
    """The same coefficients for all steps of one chain. The steps are the first axis."""

    diagonal: Array
    norm: Array
    backward: Array
    overlaps: Array

    def __len__(self) -> int:
        return len(self.diagonal)

    def __getitem__(self, steps: slice) -> Self:
        return type(self)(self.diagonal[steps], self.norm[steps], self.backward[steps], self.overlaps[steps])

    def resolvent(self, points: Array, tail: Array | float = 0.0) -> Array:
        """probe† (z - L)⁻¹ start, as (probes, points). A `tail` is the self-energy of what follows the last step."""
        running = RunningResolvent(points)
        for step in range(len(self)):
            diagonal = self.diagonal[step] + (tail if step == len(self) - 1 else 0)
            running.advance(diagonal, self.norm[step], self.backward[step], self.overlaps[step, :, None])
        return running.value


class RunningResolvent:
    """The resolvents of growing chains at some `points`, which must lie off the real axis.

    z - T is factorised from the top, so each step adds one term to the `value`, (chains, probes, points).
    """

    def __init__(self, points: Array) -> None:
        self._points = points
        self.value: Array = np.zeros((), complex)
        self._inverse_pivot: Array = np.zeros((), complex)
        self._left: Array = np.zeros((), complex)
        self._right: Array = np.ones((), complex)

    def add(self, step: ChainStep) -> None:
        """Take in the next step of all chains."""
        columns = (values[:, None, None] for values in (step.diagonal, step.norm, step.backward))
        diagonal, norm, backward = columns
        self.advance(diagonal, norm, backward, step.overlaps[:, :, None])

    def advance(self, diagonal: Array, norm: Array, backward: Array, overlaps: Array) -> None:
        """The same, from coefficients that broadcast against the points."""
        carried = backward * self._inverse_pivot
        self._inverse_pivot = 1 / (self._points - diagonal - norm * carried)
        self._left = overlaps + carried * self._left
        self._right = norm * self._right * self._inverse_pivot
        self.value = self.value + self._left * self._right

    def state(self) -> dict[str, Array]:
        """All that `restore` needs."""
        return {"value": self.value, "pivot": self._inverse_pivot, "left": self._left, "right": self._right}

    def restore(self, state: Mapping[str, Array]) -> None:
        """Go on from an earlier `state`."""
        self.value = state["value"]
        self._inverse_pivot = state["pivot"]
        self._left = state["left"]
        self._right = state["right"]


class LanczosChains:
    """One chain from each row of `starts`, of which only the last two vectors are kept.

    The overlaps are those with the rows of `probes`; without any, the one probe of a chain is G on its own start. If
    the operator alternates, probes see every second vector only, and `drives` says for each chain which probe has R
    on it as the start. That overlap follows from the coefficients alone, and so the resolvent keeps the accuracy of a
    Gaussian quadrature when rounding has spoilt the orthogonality of the vectors.
    """

    def __init__(
        self, operator: ChainOperator, starts: Array, probes: Array | None = None, drives: Sequence[int] = ()
    ) -> None:
        self._operator = operator
        self._probes = probes
        self._drives = list(drives) if operator.alternates else []
        self.steps: list[ChainStep] = []
        self.vectors = np.zeros_like(starts)  # the last q_j
        self._following = starts  # β_j+1 q_j+1
        self._signs = np.ones(len(starts))  # of q_j† G q_j

    def step(self) -> ChainStep:
        """Lengthen every chain by one. Collective."""
        operator = self._operator
        number = len(self.steps)
        if number % _CONFINE_EVERY == 0 and number:
            self._following = operator.confine(self._following)
            self.vectors = operator.confine(self.vectors)
        images = operator.metric(self._following, number)
        moved = operator.advance(images)
        kets = [self._following] if operator.alternates else [self._following, moved]
        products = operator.total(np.array([_products(as_reals(images), as_reals(rows)) for rows in kets]))

        norms = np.sqrt(np.abs(products[0]))
        signs = np.where(products[0] < 0, -1.0, 1.0)
        inverses = 1 / np.where(norms > 0, norms, np.inf)  # a chain that has run out goes on with zeros
        backward = norms * signs * self._signs
        diagonal = np.zeros_like(norms) if operator.alternates else signs * products[1] * inverses**2
        vectors = scale_rows(self._following, inverses)
        self._following = scale_rows(moved, inverses)
        self._following -= scale_rows(self.vectors, backward)
        if not operator.alternates:
            self._following -= scale_rows(vectors, diagonal)
        self.vectors = vectors
        self._signs = signs
        self.steps.append(ChainStep(diagonal, norms, backward, self._overlaps(norms, backward, inverses)))
        return self.steps[-1]

    def chains(self) -> list[Chain]:
        """Each chain as far as it has come."""
        columns = self._columns().values()
        return [Chain(*(column[:, chain] for column in columns)) for chain in range(len(self.vectors))]

    def state(self) -> dict[str, Array]:
        """All that `restore` needs. The vectors are this process's parts."""
        return self._columns() | {"vectors": self.vectors, "following": self._following, "signs": self._signs}

    def restore(self, state: Mapping[str, Array]) -> None:
        """Go on from the `state` of chains with the same operator and starts."""
        columns = [state[field.name] for field in fields(ChainStep)]
        self.steps = [ChainStep(*coefficients) for coefficients in zip(*columns, strict=True)]
        self.vectors = state["vectors"]
        self._following = state["following"]
        self._signs = state["signs"]

    def _columns(self) -> dict[str, Array]:
        return {field.name: np.array([getattr(step, field.name) for step in self.steps]) for field in fields(ChainStep)}

    def _overlaps(self, norms: Array, backward: Array, inverses: Array) -> Array:
        number = len(self.steps)
        if self._probes is None:
            return backward[:, None] * (number == 0)
        overlaps = np.zeros((len(norms), len(self._probes)), complex)
        if self._operator.alternates and number % 2 == 0:
            return overlaps
        if len(self._probes) > 1 or not self._drives:
            overlaps += self._operator.total(_products(self._probes[None], self.vectors[:, None]))
        if self._drives:
            own = np.arange(len(norms)), self._drives
            earlier = -self.steps[-2].overlaps[own] if number > 1 else 1.0
            overlaps[own] = earlier * self.steps[-1].backward * inverses
        return overlaps


def _products(bras: Array, kets: Array) -> Array:
    """bra† ket along the last axis, with a rounding error that does not grow with the length."""
    count, rest = divmod(bras.shape[-1], _STRETCH)
    whole = [rows[..., rest:].reshape(*rows.shape[:-1], count, _STRETCH) for rows in (bras, kets)]
    stretches = np.vecdot(*whole)
    of_rest = np.vecdot(bras[..., :rest], kets[..., :rest])
    return stretches.sum(axis=-1, dtype=np.result_type(stretches, float)) + of_rest
