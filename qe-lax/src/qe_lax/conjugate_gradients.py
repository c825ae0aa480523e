"""The preconditioned conjugate-gradient method."""

from collections.abc import Callable

import numpy as np

from qe_lax.blocks import Array


def conjugate_gradients(
    apply: Callable[[Array], Array], target: Array, inverse_diagonal: Array, tolerance: float, max_steps: int = 100
) -> Array:
    """Solve A x = target for a positive definite A, until the residual has shrunk by `tolerance`."""
    solution, residual = np.zeros_like(target), target
    direction = inverse_diagonal * residual
    size = first_size = np.vdot(residual, direction).real
    for _ in range(max_steps):
        if size <= tolerance**2 * first_size:
            break
        image = apply(direction)
        step = size / np.vdot(direction, image).real
        solution, residual = solution + step * direction, residual - step * image
        previous, size = size, np.vdot(residual, inverse_diagonal * residual).real
        direction = inverse_diagonal * residual + size / previous * direction
    return solution
