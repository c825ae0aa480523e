"""Choice of FFT sizes."""

import numpy as np

from qe_fftx.arrays import Array, Shape


def is_smooth(size: int) -> bool:
    """Whether 2, 3 and 5 are the only prime factors of `size`."""
    for prime in (2, 3, 5):
        while size > 1 and size % prime == 0:
            size //= prime
    return size == 1


def next_size(least: int, multiple_of: int = 1) -> int:
    """The first 2-3-5 number from `least` on that is a multiple of `multiple_of`."""
    if not is_smooth(multiple_of):
        raise ValueError(f"no 2-3-5 number is a multiple of {multiple_of}")
    size = max(least, 1)
    while size % multiple_of or not is_smooth(size):
        size += 1
    return size


def grid_for(miller: Array, multiples: Shape = (1, 1, 1)) -> Shape:
    """The smallest 2-3-5 grid that holds the Miller indices (count, 3) and their opposites."""
    extent = np.abs(miller).max(axis=0)
    n1, n2, n3 = (next_size(2 * int(m) + 1, f) for m, f in zip(extent, multiples, strict=True))
    return n1, n2, n3
