"""V·ψ for one complex band: the fused kernel beside pruned pyFFTW (pip install pyfftw), on one core."""

import os
import timeit

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pyfftw

from qe_fftx.bands import BandGrid
from qe_fftx.sphere import Sphere

BANDS = 32


def best(function):
    return min(timeit.repeat(function, number=1, repeat=7))


def fused(sphere, n, dtype):
    grid = BandGrid((n, n, n))
    transform, factor = grid.transform(sphere), grid.factor(np.ones((1, n, n, n)))
    rows = np.ones((BANDS, sphere.total), dtype)
    return best(lambda: transform.multiply(rows, factor)) / BANDS


def pruned_fftw(sphere, n, dtype):
    """The sphere is shifted into a corner, which only adds a phase, so each axis skips one block of zeros."""
    miller = sphere.miller - sphere.miller.min(axis=0)
    width, places = miller.max() + 1, np.ravel_multi_index(miller.T, (n, n, n))
    box, potential = (pyfftw.zeros_aligned((n, n, n), dtype), np.full((n, n, n), n**-3.0, np.finfo(dtype).dtype))
    parts = [(box[:width, :width], 2), (box[:width], 1), (box, 0)]
    out = [pyfftw.FFTW(part, part, (axis,), "FFTW_BACKWARD") for part, axis in parts]
    back = [pyfftw.FFTW(part, part, (axis,), "FFTW_FORWARD") for part, axis in reversed(parts)]
    band = np.ones(sphere.total, dtype)

    def apply():
        box[:] = 0
        box.ravel()[places] = band
        for plan in out:
            plan.execute()
        np.multiply(box, potential, out=box)
        for plan in back:
            plan.execute()
        return box.ravel()[places]

    return best(apply)


def matrix_rate(dtype):
    """Operations per second of a large matrix product, which stands for the core's peak."""
    matrix = np.ones((1500, 1500), np.finfo(dtype).dtype)
    return 2 * len(matrix) ** 3 / best(lambda: matrix @ matrix)


def main():
    print("| Grid | Precision | Kernel (ms) | pyFFTW (ms) | Ratio | GFLOP/s | Share of peak |\n" + "|---" * 7 + "|")
    for precision, dtype in (("double", np.complex128), ("single", np.complex64)):
        rows, peak = [], matrix_rate(dtype)
        for n in (24, 48, 72, 120):
            sphere = Sphere.within(np.eye(3), (n - 1) / 4, (0.1, 0.1, 0.1))
            ours, theirs = fused(sphere, n, dtype), pruned_fftw(sphere, n, dtype)
            lines = len(sphere.sticks) + n * len(set(sphere.sticks[:, 0])) + n * n
            rate = 2 * lines * 5 * n * np.log2(n) / ours  # the customary count for the lines transformed
            rows.append((f"{n}³ | {precision} | {1e3 * ours:.3f} | {1e3 * theirs:.3f} | {theirs / ours:.1f}", rate))
            peak = max(peak, matrix_rate(dtype))  # a single look may fall into a slow spell of the machine
        for times, rate in rows:
            print(f"| {times} | {rate / 1e9:.0f} | {rate / peak:.0%} |", flush=True)


if __name__ == "__main__":
    main()
