"""Linear systems (H - z S) x = b whose shift z is complex, or lies among the eigenvalues."""

from collections.abc import Callable

import numpy as np

from qe_lax.blocks import Array, row_products
from qe_lax.conjugate_gradients import RowSystem
from qe_lax.lanczos import lanczos

_SPENT = 1e-30


def solve_shifted_rows(
    system: RowSystem, residuals: Array, tolerances: Array, max_steps: int = 400
) -> tuple[Array, Array, int]:
    """As `solve_rows`, for operators that need be neither Hermitian nor definite.

    It is the stabilised biconjugate-gradient method of van der Vorst, SIAM J. Sci. Stat. Comput. 13, 631 (1992),
    preconditioned from the right, and it applies the operator twice in a step. All products have the preconditioner M
    between their factors. So they do not see what rounding has left of a residual outside the space that M projects on.
    """

    def inner(bras: Array, kets: Array) -> Array:
        return system.total(np.vecdot(bras, kets).astype(complex))

    def times(factors: Array, rows: Array) -> Array:
        return factors[:, None].astype(rows.dtype) * rows

    solutions = np.zeros_like(residuals)
    active = np.arange(len(residuals))
    shadow = system.precondition(residuals, active)
    sizes = system.total(row_products(residuals, shadow))
    r = residuals.copy()
    direction = r
    rho = inner(shadow, r)
    applications = 0
    for _ in range(max_steps):
        is_open = sizes[active] > np.maximum(tolerances[active], _SPENT)
        active, r, shadow, direction, rho = (array[is_open] for array in (active, r, shadow, direction, rho))
        if not len(active):
            break
        first_step = system.precondition(direction, active)
        first_image = system.apply(first_step, active)
        alpha = _quotient(rho, inner(shadow, first_image))
        half_way = r - times(alpha, first_image)
        second_step = system.precondition(half_way, active)
        second_image = system.apply(second_step, active)
        weighted_image = system.precondition(second_image, active)
        omega = _quotient(inner(weighted_image, half_way), inner(weighted_image, second_image))
        solutions[active] += times(alpha, first_step) + times(omega, second_step)
        r = half_way - times(omega, second_image)
        residuals[active] = r
        sizes[active] = system.total(row_products(r, second_step - times(omega, weighted_image)))
        previous_rho = rho
        rho = inner(shadow, r)
        beta = _quotient(rho * alpha, previous_rho * omega)
        direction = r + times(beta, direction - times(omega, first_image))
        applications += 2 * len(active)
    return solutions, sizes, applications


def solve_for_shifts(
    apply: Callable[[Array], Array],
    target: Array,
    shifts: Array,
    tolerance: float,
    total: Callable[[Array], Array] = lambda values: values,
    max_steps: int = 2000,
) -> tuple[Array, Array]:
    """Solve (H - z) x = target for many z at the cost of one, since all share one Krylov space.

    H is Hermitian, and `apply` takes one vector. The tridiagonal matrix of Lanczos is factorised as it grows. Frommer
    and Glässner, SIAM J. Sci. Comput. 19, 15 (1998), share a space in this way for GMRES. Returns the solutions,
    (shifts, entries), and the norms of their residuals, which are below `tolerance` unless the steps ran out.
    """
    solutions = np.zeros((len(shifts), len(target)), complex)
    directions = np.zeros_like(solutions)
    pivots = np.ones(len(shifts), complex)
    residuals = np.zeros(len(shifts))
    amounts = None
    for _, step in zip(range(max_steps), lanczos(apply, target, total=total), strict=False):
        if amounts is None:
            amounts = np.full(len(shifts), step.norm, complex)
            coupling = 0.0
        else:
            amounts = -step.norm / pivots * amounts
            coupling = step.norm
        pivots = step.diagonal - shifts - coupling**2 / pivots
        directions = (step.vector - coupling * directions) / pivots[:, None]
        solutions += amounts[:, None] * directions
        residuals = np.abs(step.next_norm * amounts / pivots)
        if residuals.max() < tolerance:
            break
    return solutions, residuals


def _quotient(above: Array, below: Array) -> Array:
    return np.divide(above, below, out=np.zeros_like(above), where=below != 0)
