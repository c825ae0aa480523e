"""Anderson's acceleration of a fixed-point iteration (J. ACM 12, 547, 1965)."""

from collections.abc import Callable
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

_WORST_CONDITION = 1e11


class Vector(Protocol):
    def __add__(self, other: Self, /) -> Self: ...

    def __mul__(self, factor: float, /) -> Self: ...


V = TypeVar("V", bound=Vector)


class Anderson(Generic[V]):
    """Remembers the last `history` points x and residuals f(x) - x, and combines them."""

    def __init__(self, inner: Callable[[V, V], float], history: int = 8) -> None:
        self._inner, self._history = inner, max(history, 1)
        self._pairs: list[tuple[V, V]] = []
        self._gram = np.zeros((0, 0))

    def best(self, point: V, residual: V) -> tuple[V, V]:
        """Add a pair; return the affine combination of all pairs that has the smallest residual."""
        self._pairs.append((point, residual))
        self._gram = np.pad(self._gram, (0, 1))
        self._gram[-1] = self._gram[:, -1] = [self._inner(old, residual) for _, old in self._pairs]
        while len(self._pairs) > self._history or (weights := self._weights()) is None:
            self._pairs, self._gram = self._pairs[1:], self._gram[1:, 1:]

        point, residual = point * weights[-1], residual * weights[-1]
        for weight, (old_point, old_residual) in zip(weights, self._pairs[:-1], strict=False):
            point, residual = point + old_point * weight, residual + old_residual * weight
        return point, residual

    def _weights(self) -> list[float] | None:
        """None if the differences from the newest residual are too nearly dependent to trust."""
        gram = self._gram
        if len(gram) == 1:
            return [1.0]
        drive = gram[-1, -1] - gram[:-1, -1]
        normal = gram[:-1, :-1] - gram[-1, :-1] + drive[:, None]
        if not (normal.diagonal() > 0).all():
            return None
        unit = normal.diagonal() ** -0.5
        normal = unit[:, None] * normal * unit
        if np.linalg.cond(normal) > _WORST_CONDITION:
            return None
        older = unit * np.linalg.solve(normal, unit * drive)
        return [*older.tolist(), 1 - float(older.sum())]
