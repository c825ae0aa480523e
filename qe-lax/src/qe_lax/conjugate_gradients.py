"""The preconditioned conjugate-gradient method."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from qe_lax.blocks import Array, row_products, scale_rows

_SPENT = 1e-30  # a squared residual that single precision can do nothing more with


class RowSystem(Protocol):
    """A Hermitian, positive definite A_i and an approximation M_i to its inverse, for each row number i."""

    def total(self, values: Array, /) -> Array:
        """The sum over the processes that hold parts of each row."""

    def apply(self, rows: Array, which: Array, /) -> Array: ...

    def precondition(self, rows: Array, which: Array, /) -> Array: ...


def conjugate_gradients(
    apply: Callable[[Array], Array], target: Array, inverse_diagonal: Array, tolerance: float, max_steps: int = 100
) -> Array:
    """Solve A x = target for a positive definite A, until the residual has shrunk by `tolerance`."""
    solution = np.zeros_like(target)
    residual = target
    direction = inverse_diagonal * residual
    first_size = np.vdot(residual, direction).real
    size = first_size
    for _ in range(max_steps):
        if size <= tolerance**2 * first_size:
            break
        image = apply(direction)
        step = size / np.vdot(direction, image).real
        solution = solution + step * direction
        residual = residual - step * image
        previous = size
        size = np.vdot(residual, inverse_diagonal * residual).real
        direction = inverse_diagonal * residual + size / previous * direction
    return solution


def solve_rows(
    system: RowSystem, residuals: Array, tolerances: Array, max_steps: int = 200, together: int = 16
) -> tuple[Array, Array, int]:
    """Solve A_i x_i = r_i for each row of a block, until r† M r is below the row's tolerance.

    Returns the solutions, r† M r, and how many rows A was applied to; `residuals` become what is left.
    Rows are worked on `together` at no extra cost, so finished ones go on until a whole such set can leave.
    """
    solutions = np.zeros_like(residuals)
    active = np.arange(len(residuals))
    applications = 0
    x = solutions
    r = residuals
    direction = system.precondition(r, active)
    size = system.total(row_products(r, direction))
    final = size
    for _ in range(max_steps):
        open_rows = size > tolerances[active]
        if -(-np.count_nonzero(open_rows) // together) < -(-len(active) // together):
            solutions[active] = x
            residuals[active] = r
            active, size, x, r, direction = (a[open_rows] for a in (active, size, x, r, direction))
        if not len(active):
            break
        image = system.apply(direction, active)
        curvature = system.total(row_products(direction, image))
        step = np.divide(size, curvature, out=np.zeros_like(size), where=(size > _SPENT) & (curvature != 0))
        x += scale_rows(direction, step)
        r -= scale_rows(image, step)
        descent = system.precondition(r, active)
        previous = size
        size = system.total(row_products(r, descent))
        descent += scale_rows(direction, np.divide(size, previous, out=np.zeros_like(size), where=previous > _SPENT))
        direction = descent
        applications = applications + len(active)
        final = final.copy()
        final[active] = size
    solutions[active] = x
    residuals[active] = r
    return solutions, final, applications
