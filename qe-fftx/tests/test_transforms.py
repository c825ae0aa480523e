import numpy as np
import pytest

from qe_fftx.bands import BandGrid
from qe_fftx.compiled import VARIANTS
from qe_fftx.fields import FieldTransform
from qe_fftx.pairs import PairTransform
from qe_fftx.pieces import Pieces
from qe_fftx.sizes import grid_for, is_smooth, next_size
from qe_fftx.sphere import Sphere

LATTICE = np.array([[1.0, 0.1, 0.0], [-0.2, 0.9, 0.1], [0.1, 0.3, 0.8]])
KERNELS = [name for name, _ in VARIANTS]
PRECISIONS = [(np.complex128, 1e-13), (np.complex64, 3e-6)]


def sphere_of(kind, radius=2.6):
    if kind == "half":
        return Sphere.within(LATTICE, radius, half=True)
    return Sphere.within(LATTICE, radius, (0.3, -0.4, 1.2))


def random_rows(sphere, count, dtype=complex):
    rng = np.random.default_rng(count)
    rows = rng.normal(size=(count, 2 * sphere.total)).view(complex)
    if sphere.half:
        rows[:, 0] = rows[:, 0].real
    return rows.astype(dtype)


def products(kernel, sphere, shape, rows, components=1):
    rng = np.random.default_rng(0)
    grid = BandGrid(shape, kernel=kernel)
    transform = grid.transform(sphere)
    product = transform.multiply(rows, grid.factor(rng.normal(size=(components, *shape[::-1]))))
    total = grid.zeros(components)
    transform.add_squares(rows, rng.normal(size=len(rows)).repeat(2)[: len(rows)], total)
    return product, grid.result(total)


def assert_kernel_equals_twin(kernel, tolerance, *job):
    for got, want in zip(products(kernel, *job), products("numpy", *job), strict=True):
        assert got.dtype == want.dtype
        assert np.abs(got - want).max() < tolerance * np.abs(want).max()


def test_sphere_holds_exactly_the_vectors_inside():
    box = np.indices((21, 21, 21)).reshape(3, -1).T - 10
    inside = box[np.linalg.norm((box + np.array([0.3, -0.4, 1.2])) @ LATTICE, axis=1) <= 2.6]
    sphere = sphere_of("full")
    assert np.array_equal(sphere.miller, inside)
    assert np.array_equal(box[sphere.find(box) >= 0], inside)
    assert np.array_equal(sphere.find(inside), np.arange(len(inside)))


def test_half_sphere_holds_one_of_each_pair():
    half, full = sphere_of("half").miller, Sphere.within(LATTICE, 2.6).miller
    assert not half[0].any()
    assert sorted(np.vstack([half, -half[1:]]).tolist()) == full.tolist()


def test_sizes():
    assert [next_size(n) for n in (7, 13, 31, 97)] == [8, 15, 32, 100]
    assert next_size(15, multiple_of=4) == 16
    assert grid_for(np.array([[3, -7, 0]])) == (8, 15, 1)


@pytest.mark.parametrize("kind", ["full", "half"])
@pytest.mark.parametrize("kernel", [*KERNELS, "numpy"])
@pytest.mark.parametrize("shape", [(7, 8, 9), (10, 9, 11), (15, 18, 36)])
def test_field_transform_is_the_fourier_sum(kind, kernel, shape):
    sphere = sphere_of(kind)
    rows = random_rows(sphere, 2)
    points = np.moveaxis(np.indices(shape).T / shape, -1, 0)
    want = np.tensordot(rows * sphere.scale, np.exp(2j * np.pi * np.tensordot(sphere.miller, points, 1)), 1)
    if sphere.half:
        want = want.real
    transform = FieldTransform(sphere, shape, kernel=kernel)
    assert np.allclose(transform.to_grid(rows), want, atol=1e-12)
    assert np.allclose(transform.to_sphere(want), rows, atol=1e-12)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("dtype", "tolerance"), PRECISIONS)
@pytest.mark.parametrize("kind", ["full", "half"])
@pytest.mark.parametrize("count", [1, 5, 11, 35, 61])
def test_kernel_equals_twin(kernel, dtype, tolerance, kind, count):
    sphere = sphere_of(kind)
    assert_kernel_equals_twin(kernel, tolerance, sphere, (12, 15, 18), random_rows(sphere, count, dtype))


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("dtype", "tolerance"), PRECISIONS)
def test_spinor_kernel_equals_twin(kernel, dtype, tolerance):
    sphere = sphere_of("full")
    assert_kernel_equals_twin(kernel, tolerance, sphere, (12, 15, 18), random_rows(sphere, 18, dtype), 4)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("axis", range(3))
def test_kernel_takes_every_smooth_size(kernel, axis):
    for size in filter(is_smooth, range(1, 1300)):
        shape, steps = [3, 3, 3], np.full(3, 0.9)
        shape[axis], steps[axis] = size, 1 / (size // 3 + 0.1)
        sphere = Sphere.within(np.diag(steps), 1.0) if size > 2 else Sphere.within(np.eye(3), 0.1)
        assert_kernel_equals_twin(kernel, 1e-13, sphere, tuple(shape), random_rows(sphere, 8))  # full lanes


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("lengths", [[5], [200], [5, 0, 7]])
def test_pieces_that_are_not_the_sphere_are_refused(kernel, lengths):
    sphere, grid = sphere_of("full"), BandGrid((12, 15, 18), kernel=kernel)
    engine, factor = grid.transform(sphere).engine, grid.factors(np.ones((1, 18, 15, 12)))
    right, wrong = Pieces(random_rows(sphere, 3)), Pieces.empty(3, lengths, np.dtype(complex))
    for rows, result in ((right, wrong), (wrong, right)):
        with pytest.raises(ValueError, match="do not fit"):
            engine.multiply(rows, factor, result)


def test_other_sizes_run_on_the_twin_and_say_so():
    assert "NumPy twin" in BandGrid((14, 12, 12)).description


@pytest.mark.parametrize("kernel", [*KERNELS, "numpy"])
def test_a_grid_that_is_too_small_is_refused(kernel):
    with pytest.raises(ValueError, match="cannot hold"):
        BandGrid((4, 12, 12), kernel=kernel).transform(sphere_of("full"))


def pair_products(kernel, kind, dtype, owners):
    source = sphere_of(kind)
    target = sphere_of(kind, 2.2) if kind == "half" else Sphere.within(LATTICE, 2.4, (-0.6, 0.1, 0.3))
    grid, rng = BandGrid((12, 15, 16), kernel=kernel), np.random.default_rng(1)
    values = rng.normal(size=(3, 16, 15, 24)).astype(np.finfo(dtype).dtype)
    values = values[..., ::2] if kind == "half" else values.view(dtype)
    pair = PairTransform(grid.transform(source), grid.transform(target))
    bras, kets = random_rows(source, len(owners), dtype), random_rows(target, len(owners), dtype)
    totals = grid.zeros(3, float if kind == "half" else complex)
    pair.add_products(bras, kets, owners, totals)
    return pair.multiply(bras, grid.factors(values), owners), grid.result(totals), kets, values


@pytest.mark.parametrize("kind", ["full", "half"])
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("dtype", "tolerance"), PRECISIONS)
@pytest.mark.parametrize("owners", [np.repeat([2, 0, 1], [5, 30, 2]), np.arange(35) % 3, np.array([1])])
def test_pair_kernel_equals_twin(kind, kernel, dtype, tolerance, owners):
    results = (pair_products(name, kind, dtype, owners)[:2] for name in (kernel, "numpy"))
    for got, want in zip(*results, strict=True):
        assert got.dtype == want.dtype
        assert np.abs(got - want).max() < tolerance * np.abs(want).max()


@pytest.mark.parametrize("kind", ["full", "half"])
def test_pair_operations_are_adjoint(kind):
    carried, totals, kets, values = pair_products(None, kind, np.complex128, np.arange(7) // 3)
    overlap = np.vdot(carried, kets)
    assert np.vdot(values, totals) / totals[0].size == pytest.approx(overlap.real if kind == "half" else overlap)
