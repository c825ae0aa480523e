"""How far a run has come, and how long it will yet take."""

import math
import time
from collections.abc import Callable


class Progress:
    """Work is counted in any unit. That of a block is taken to go with the logarithm of its error."""

    def __init__(self, work: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._work = work
        self._clock = clock
        self._start = clock()
        self._done = 0.0
        self._block = 0.0
        self._part = 0.0
        self._first_error: float | None = None

    def begin(self, work: float) -> None:
        self._done = self._done + self._block
        self._block = work
        self._part = 0.0
        self._first_error = None

    def advance(self, error: float, threshold: float, *, finished: bool) -> None:
        """Three decades stand for the first iteration, and three more for the last."""
        self._first_error = self._first_error or max(error, threshold)
        gained, needed = (math.log10(self._first_error / max(e, threshold)) for e in (error, threshold))
        self._part = 1.0 if finished else max(self._part, (3 + gained) / (6 + needed), 0.01)

    def reach(self, part: float) -> None:
        """For a block that has no error: the share of it that is done."""
        self._part = max(part, 0.01)

    def __str__(self) -> str:
        share = (self._done + self._part * self._block) / self._work
        left = round((self._clock() - self._start) * (1 - share) / share)
        return f"{100 * share:3.0f}% done, about {left // 3600}:{left // 60 % 60:02d}:{left % 60:02d} left"
