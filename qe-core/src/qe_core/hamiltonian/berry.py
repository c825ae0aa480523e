"""Berry phases of filled orbitals (King-Smith and Vanderbilt, Phys. Rev. B 47, 1651, 1993)."""

import numpy as np

from qe_core.support.errors import QEError
from qe_fftx.arrays import Array


def link_phase(overlaps: Array) -> complex:
    """det S / |det S| for the overlaps S = ⟨u_k|u_k'⟩ of the filled orbitals at two neighbouring points of a string."""
    return complex(np.linalg.slogdet(overlaps)[0])


def mean_phase(loops: Array, weights: Array) -> float:
    """The mean Berry phase of some strings, in units of 2π. `loops` holds the product of the link phases of each.

    The `weights` add up to 1. Each phase is taken on the branch around the mean, so that a jump by 2π does not count.
    """
    centre = loops @ weights
    return float(np.angle(centre) + np.angle(loops / centre) @ weights) / (2 * np.pi)


def angle_and_inverse(overlaps: Array) -> tuple[float, Array]:
    """Im ln det S for the matrix S of exp(±ib·r), and S⁻¹, which is the derivative of ln det S."""
    if not np.linalg.cond(overlaps) < 1e8:
        fix = "use a larger cell or a weaker field, or first find the ground state without it"
        raise QEError("the electrons are not localised along the field, so they have no dipole", fix=fix)
    return float(np.angle(link_phase(overlaps))), np.linalg.inv(overlaps)


def on_branch(phase: float, nearby: float, quantum: float) -> float:
    """The value of a phase, which is known up to a quantum, that is closest to an earlier one."""
    return float(phase - quantum * np.rint((phase - nearby) / quantum))
