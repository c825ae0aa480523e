"""How the compiled kernel factors a one-dimensional transform."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from qe_fftx.arrays import Array

# Relative time per point of one pass. Large radices save passes but spill registers.
_COST = {2: 2.4, 3: 2.8, 4: 2.8, 5: 3.6, 6: 3.7, 8: 4.2, 9: 5.4, 10: 5.8, 12: 5.8, 15: 7.2, 16: 7.4}
_TWIDDLE_COST = 1.0


@dataclass(frozen=True)
class Passes:
    """A transform in the form that kernel/lines.h runs.

    Slot s of a line is fed with frequency `frequencies[s]`, and ends up holding point `points[s]`.
    """

    steps: Array  # (passes, 2): the radix, and where its twiddles start or -1
    twiddles: Array
    frequencies: Array
    points: Array


@cache
def plan(size: int) -> Passes:
    """Good-Thomas steps where a radix is coprime to what remains, Cooley-Tukey steps elsewhere."""
    radices = _cheapest(size)[1]
    radices = (1,) * (2 - len(radices)) + radices  # the kernel has a first and a last pass
    points = np.zeros(1, int)
    frequencies = points
    steps: list[tuple[int, int]] = []
    twiddles = np.zeros(0, complex)
    for radix in reversed(radices):
        rest = len(points)
        span = radix * rest
        digit = np.arange(radix)[:, None]
        if math.gcd(radix, rest) == 1:
            steps.insert(0, (radix, -1))
            frequencies = (rest * digit + radix * frequencies) % span
            points = (digit * rest * pow(rest, -1, radix) + points * radix * pow(radix, -1, rest)) % span
        else:
            steps.insert(0, (radix, len(twiddles)))
            twiddles = np.append(twiddles, np.exp(2j * np.pi * (digit * frequencies).T / span))
            frequencies = rest * digit + frequencies
            points = digit + radix * points
        frequencies = frequencies.ravel()
        points = points.ravel()
    return Passes(np.array(steps, np.int32), twiddles, frequencies, points)


@cache
def _cheapest(size: int) -> tuple[float, tuple[int, ...]]:
    if size == 1:
        return 0.0, ()
    options = []
    for radix, cost in _COST.items():
        if size % radix == 0:
            rest_cost, rest = _cheapest(size // radix)
            twiddled = math.gcd(radix, size // radix) > 1
            options.append((round(cost + twiddled * _TWIDDLE_COST + rest_cost, 6), (radix, *rest)))
    # On a tie the large radix goes last, where it needs neither a gather nor twiddles.
    return min(options, key=lambda option: (option[0], -option[1][-1]))
