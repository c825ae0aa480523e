"""Transforms that a group shares give what one process does. Threads stand in for the processes."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from qe_fftx.bands import BandGrid
from qe_fftx.fields import FieldTransform
from qe_fftx.group import SERIAL, Group
from qe_fftx.pairs import PairTransform
from qe_fftx.sphere import Sphere
from qe_fftx.transpose import rounds

LATTICE = np.array([[1.0, 0.1, 0.0], [-0.2, 0.9, 0.1], [0.1, 0.3, 0.8]])
SHAPE = (10, 12, 9)


class Member(Group):
    def __init__(self, rank, board, barrier):
        self.rank, self.size, self._board, self._barrier = rank, len(board), board, barrier

    def gather(self, item):
        self._board[self.rank] = item
        self._barrier.wait()
        items = list(self._board)
        self._barrier.wait()
        return items

    def sum(self, values):
        return sum(self.gather(values.copy()))

    def join(self, part):
        return np.concatenate(self.gather(part), axis=-1)

    def exchange(self, sends, receives):
        for target, sent in zip(receives, self.gather([array.copy() for array in sends]), strict=True):
            assert target.shape == sent[self.rank].shape
            target[...] = sent[self.rank]


def assert_same_as_alone(work, ranks, tolerance):
    """`work` gives arrays that are split along their last axis."""
    board, barrier = [None] * ranks, threading.Barrier(ranks, timeout=60)
    with ThreadPoolExecutor(ranks) as pool:
        shared = list(pool.map(lambda rank: work(Member(rank, board, barrier)), range(ranks)))
    for want, *parts in zip(work(SERIAL), *shared, strict=True):
        assert np.abs(np.concatenate(parts, axis=-1) - want).max() < tolerance * np.abs(want).max()


def setting(group, half, count, dtype, components=1):
    """A sphere, and this member's part of some rows and of a function."""
    sphere = Sphere.within(LATTICE, 2.6, (0, 0, 0) if half else (0.3, -0.4, 0.2), half=half, group=group)
    rng = np.random.default_rng(count)
    rows = rng.normal(size=(count, 2 * sphere.total)).view(complex).astype(dtype)
    rows[:, 0] = rows[:, 0].real
    values = rng.normal(size=(components, *SHAPE[::-1]))
    return sphere, rows[:, sphere.own].copy(), values[:, group.share(SHAPE[2])]


@pytest.mark.parametrize("ranks", [1, 2, 3, 7, 20, 100])
@pytest.mark.parametrize(("together", "least"), [(1, 1), (2, 1), (1, 16), (2, 4)])
def test_rounds_give_every_plane_of_every_row_to_one_rank(ranks, together, least):
    for count in range(0, 300, together):
        done = np.zeros((count, 5), int)
        for turn in rounds(count, ranks, together, least):
            assert len(turn.rows) == ranks
            for rank, rows in enumerate(turn.rows):
                assert rows.start % together == rows.stop % together == 0
                done[rows, turn.planes(rank, 5)] += 1
        assert (done == 1).all()


def test_rows_that_would_leave_lanes_empty_go_to_a_team():
    full, rest = rounds(67, 2, least=16)
    assert (full.rows, full.team) == ([slice(0, 32), slice(32, 64)], 1)
    assert (rest.rows, rest.team) == ([slice(64, 67)] * 2, 2)


@pytest.mark.parametrize("kernel", [None, "numpy"])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.complex128, 1e-13), (np.complex64, 3e-6)])
@pytest.mark.parametrize(("half", "components"), [(True, 1), (False, 1), (False, 4)])
@pytest.mark.parametrize(("ranks", "count"), [(2, 2), (2, 134), (3, 50), (5, 20), (11, 4)])
def test_bands(kernel, dtype, tolerance, half, components, ranks, count):
    def work(group):
        sphere, rows, values = setting(group, half, count, dtype, components)
        grid = BandGrid(SHAPE, group, kernel=kernel)
        transform, total = grid.transform(sphere), grid.zeros(components)
        transform.add_squares(rows, 1.0 + np.arange(count) // 2, total)
        return transform.multiply(rows, grid.factor(values)), grid.result(total).swapaxes(1, 3)

    assert_same_as_alone(work, ranks, tolerance)


@pytest.mark.parametrize("ranks", [2, 11])
def test_pairs(ranks):
    def work(group):
        sphere, rows, values = setting(group, True, 9, complex, 3)
        grid, owners = BandGrid(SHAPE, group), np.arange(9) // 3
        smaller = Sphere.within(LATTICE, 2.0, half=True, group=group)
        pair, totals = PairTransform(grid.transform(sphere), grid.transform(smaller)), grid.zeros(3)
        carried = pair.multiply(rows, grid.factors(values), owners)
        pair.add_products(rows, carried, owners, totals)
        return carried, grid.result(totals).swapaxes(1, 3)

    assert_same_as_alone(work, ranks, 1e-13)


@pytest.mark.parametrize("kernel", [None, "numpy"])
@pytest.mark.parametrize("half", [True, False])
@pytest.mark.parametrize("ranks", [2, 11, 30])  # the last is more than there are planes and sticks
def test_fields(kernel, half, ranks):
    def work(group):
        sphere, rows, values = setting(group, half, 2, complex)
        transform = FieldTransform(sphere, SHAPE, kernel=kernel)
        return transform.to_grid(rows).swapaxes(1, 3), transform.to_sphere(values)

    assert_same_as_alone(work, ranks, 1e-13)
