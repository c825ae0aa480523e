"""The solvers for many right-hand sides."""

from types import SimpleNamespace

import numpy as np
import pytest

from qe_lax.conjugate_gradients import solve_rows
from qe_lax.krylov import BlockKrylov


def random(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def test_each_row_has_its_own_shift_and_tolerance():
    rng = np.random.default_rng(0)
    root, shifts, targets = random(rng, 30, 30), np.linspace(1, 20, 40), random(rng, 40, 30)
    matrix, tolerances = root @ root.conj().T / 30, np.geomspace(1e-20, 1e-4, 40)
    system = SimpleNamespace(
        total=lambda values: values,
        apply=lambda rows, which: rows @ matrix + shifts[which, None] * rows,
        precondition=lambda rows, which: rows / shifts[which, None],
    )
    solutions, sizes, _ = solve_rows(system, left := targets.copy(), tolerances)
    assert (sizes <= tolerances).all()
    assert targets - system.apply(solutions, np.arange(40)) == pytest.approx(left, abs=1e-12)
    assert (np.abs(left) ** 2).sum(axis=1) / shifts == pytest.approx(sizes, rel=1e-9, abs=0)


def test_a_block_finds_the_strongly_screened_directions_together():
    """Plain iteration would diverge, and one right-hand side alone would need a step for each of the eight."""
    rng = np.random.default_rng(1)
    gains = np.concatenate([-np.geomspace(2, 30, 8), rng.uniform(-0.02, 0.02, 100)])
    targets, krylov = random(rng, 8, 108), BlockKrylov(np.ones(108), lambda values: values, 12)
    points = np.zeros_like(targets)
    for _ in range(8):
        points = np.add(*krylov.best(points, gains * points + targets - points))
    assert points == pytest.approx(targets / (1 - gains), abs=1e-5)
