"""The radial equations of Schrödinger, of Koelling and Harmon (J. Phys. C 10, 3107), and of Dirac.

With x = ln r and the relativistic mass M = 1 + (E - V) / 2c², all three are one pair of equations,

    d/dx (P, Q) = [[-κ, 2Mr], [r (V - E) + λ / 2Mr, κ]] (P, Q),

for the large component P = rψ and c times the small one. Dirac's has λ = 0. Koelling and Harmon's has κ = -1 and
λ = l (l + 1). Schrödinger's is Dirac's with M = 1 and κ = -l - 1. None needs a derivative of V.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.linalg.blas import dtbsv

from qe_atomic.radial.mesh import STEP_RULE, LogMesh, count_nodes, extended
from qe_core import QEError
from qe_core.plugins import Array, units

Relativity = Literal["no", "scalar", "full"]

LIGHT_SPEED = units.LIGHT_SPEED
_DECAY = 36.0  # a bound state is followed until it has fallen by about exp(-_DECAY)
_MOST_STEPS = 200


@dataclass(frozen=True, eq=False)
class Wave:
    """A solution of a radial equation. Both components are times r, and the small one is zero except in Dirac's."""

    energy: float
    large: Array
    small: Array

    @property
    def charge(self) -> Array:
        """4πr² n of one electron."""
        return self.large**2 + self.small**2


class RadialEquation:
    """That of one l in a local potential. A `j` makes it Dirac's; without one, any relativity is scalar."""

    def __init__(
        self, mesh: LogMesh, potential: Array, ell: int, j: float | None, relativity: Relativity, light_speed: float
    ) -> None:
        self.mesh = mesh
        self.ell = ell
        self._is_dirac = j is not None
        self._inverse_speed = 0.0 if relativity == "no" else 1 / light_speed
        is_scalar = relativity != "no" and j is None
        self._kappa = -1 if is_scalar else ell if j is not None and j < ell else -ell - 1
        self._lambda = ell * (ell + 1) * is_scalar
        self._barrier = potential + ell * (ell + 1) / (2 * mesh.r**2)
        self._r = mesh.r[0] * np.exp(mesh.step * np.arange(-2, len(mesh) + 2))
        self._r_potential = extended(mesh.r * potential)

    def regular(self, energy: float, size: int) -> Wave:
        """The solution that is regular at the nucleus, on the first points, with any norm and zero beyond them."""
        upper, lower = self._off_diagonal(energy, size)
        return self._wave(energy, _propagate(self._transfers(upper, lower), self._start(upper, lower)))

    def bound(self, nodes: int, guess: float, tolerance: float = 1e-11) -> Wave:
        """The normalised state with so many nodes, which is positive far out. The mesh ends in a hard wall.

        By Sturm's theorem every trial energy tells on which side the level lies. So Newton's steps are kept within a
        shrinking bracket, and the guess only decides how soon the state is found.
        """
        below = -math.inf
        above = math.inf
        energy = guess
        for _ in range(_MOST_STEPS):
            pair, correction = self._joined(energy)
            found = -1 if pair is None else count_nodes(pair[0])
            scale = max(abs(energy), 0.1)
            if pair is not None and found == nodes and min(abs(correction), above - below) < tolerance * scale:
                wave = self._wave(energy + correction, pair * (-1) ** nodes)
                norm = math.sqrt(self.mesh.integral(wave.charge))
                return Wave(wave.energy, wave.large / norm, wave.small / norm)
            is_low = correction > 0 if found == nodes else found < nodes
            below = energy if is_low else below
            above = above if is_low else energy
            step = math.copysign(0.5 * scale, is_low - 0.5)
            energy += correction if found == nodes and abs(correction) < abs(step) else step
            if not below < energy < above:
                energy = (below + above) / 2
        raise QEError(
            f"no state with l = {self.ell} and {nodes} nodes was found",
            fix="use a finer or a longer mesh: lower dx, or raise rmax",
        )

    def _joined(self, energy: float) -> tuple[Array | None, float]:
        """The solutions from both ends, joined at the largest P, and the change of the energy that smooths the kink."""
        excess = self._barrier - energy
        allowed = np.flatnonzero(excess[10:] < 0)
        if not len(allowed):
            return None, 0.0
        turn = int(allowed[-1]) + 10
        decay = (np.sqrt(2 * np.abs(excess[turn:])) * self.mesh.weights[turn:]).cumsum()
        size = min(turn + int(np.searchsorted(decay, _DECAY)) + 3, len(self.mesh))
        upper, lower = self._off_diagonal(energy, size)
        transfers = self._transfers(upper, lower)
        outward = _propagate(transfers[:, : min(turn, size - 3)], self._start(upper, lower))
        joint = int(np.abs(outward[0]).argmax())
        a, b, c, d = transfers[:, joint:][:, ::-1]
        inward = _propagate(np.array([d, -b, -c, a]), (0.0, -1.0))[:, ::-1]
        scale = abs(outward[0, joint])
        outward = outward / scale
        inward = inward * (outward[0, joint] / inward[0, 0])
        pair = np.concatenate([outward[:, :joint], inward], axis=1)
        large, small = pair
        slope = large**2 + self._inverse_speed**2 * (small**2 + self._lambda * (large / upper[2:-2]) ** 2)
        kink = large[joint] * (outward[1, joint] - inward[1, 0])
        return pair, float(kink / (slope @ self.mesh.weights[:size]))

    def _off_diagonal(self, energy: float, size: int) -> tuple[Array, Array]:
        """Of the matrix of the equations, at the first points and two more at each end."""
        r = self._r[: size + 4]
        lower = self._r_potential[: size + 4] - energy * r
        upper = 2 * r - self._inverse_speed**2 * lower
        return upper, lower + self._lambda / upper if self._lambda else lower

    def _transfers(self, upper: Array, lower: Array) -> Array:
        """The four entries of the matrix that takes (P, Q) over each step, by Magnus's series to fourth order."""
        step = self.mesh.step
        b = upper[2:-2]
        c = lower[2:-2]
        weight = step**2 / 12
        diagonal = -self._kappa * step - weight * (b[:-1] * c[1:] - c[:-1] * b[1:])
        right = step * np.convolve(upper, STEP_RULE, "valid") + 2 * self._kappa * weight * (b[1:] - b[:-1])
        left = step * np.convolve(lower, STEP_RULE, "valid") - 2 * self._kappa * weight * (c[1:] - c[:-1])
        even, odd = _cosh_and_sinhc(diagonal**2 + right * left)
        return np.array([even + odd * diagonal, odd * right, odd * left, even - odd * diagonal])

    def _start(self, upper: Array, lower: Array) -> tuple[float, float]:
        """(P, Q) at the first point, from the power of r that P follows there."""
        b = upper[2:4]
        c = lower[2:4]
        if self._kappa < 0 and not self._lambda:  # Q/P tends to a constant, and then changes in proportion to r
            power = np.sqrt(np.abs(self._kappa**2 + b * c))
            ratio = c / (power - self._kappa)
            return 1.0, ratio[0] - (ratio[1] - ratio[0]) / (self.mesh.step * (2 * power[0] + 1))
        half = self._kappa + math.log(b[1] / b[0]) / (2 * self.mesh.step)
        return 1.0, (half + math.sqrt(abs(half**2 + b[0] * c[0]))) / b[0]

    def _wave(self, energy: float, pair: Array) -> Wave:
        whole = np.zeros((2, len(self.mesh)))
        whole[:, : pair.shape[1]] = pair
        return Wave(energy, whole[0], whole[1] * (self._inverse_speed * self._is_dirac))


def _cosh_and_sinhc(square: Array) -> tuple[Array, Array]:
    """cosh s and sinh(s) / s from s², which is negative where the wave oscillates."""
    even = 1 + square * (1 / 2 + square * (1 / 24 + square * (1 / 720 + square / 40320)))
    odd = 1 + square * (1 / 6 + square * (1 / 120 + square * (1 / 5040 + square / 362880)))
    large = np.flatnonzero(np.abs(square) > 0.1)
    if len(large):
        s = np.sqrt(square[large] + 0j)
        even[large] = np.cosh(s).real
        odd[large] = (np.sinh(s) / s).real
    return even, odd


def _propagate(transfers: Array, start: tuple[float, float]) -> Array:
    """(P, Q) after each step. The recurrence is a triangular system with a narrow band, which BLAS solves."""
    size = transfers.shape[1] + 1
    band = np.zeros((size, 8))
    band[:-1, [2, 5, 3, 6]] = -transfers.T
    values = np.zeros(2 * size)
    values[:2] = start
    return dtbsv(3, band.reshape(-1, 4).T, values, lower=1, diag=1, overwrite_x=1).reshape(size, 2).T
