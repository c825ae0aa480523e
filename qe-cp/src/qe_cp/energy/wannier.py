"""Maximally localised Wannier functions at Γ, in any cell: Silvestrelli, Phys. Rev. B 59, 9703 (1999).

They are looked at from the side. The orbitals of the dynamics are not turned, so its energy stays conserved.
"""

import itertools
from dataclasses import dataclass
from functools import partial

import numpy as np

from qe_core.ions.mover import State
from qe_cp.energy.harmonic import COSINE, SINE, Harmonic
from qe_cp.energy.point import EnergyPoint
from qe_fftx.arrays import Array

_MOST_SWEEPS = 200


@dataclass(frozen=True, eq=False)
class Centres:
    """The centres and spreads of the Wannier functions, and the dipole that they give."""

    positions: list[Array]  # for each spin, (functions, 3) inside the cell
    spreads: list[Array]  # √(⟨r²⟩ - ⟨r⟩²)
    dipole: Array  # of the ions and the centres


class Localiser:
    """Starts from its last result, so that the functions keep their order and the dipole its branch."""

    def __init__(self) -> None:
        self._turns: dict[int, Array] = {}
        self._dipole = np.zeros(3)

    def centres(self, point: EnergyPoint, tolerance: float) -> Centres:
        surface = point.surface
        lattice = point.surface.crystal.lattice
        miller, weights = _directions(lattice)
        positions = []
        spreads = []
        for spin, matrices in enumerate(_phase_matrices(point, miller)):
            start = self._turns.get(spin, np.eye(matrices.shape[1]))
            search = partial(jacobi, matrices, np.tile(weights, 2), start, tolerance)
            turn = surface.model.basis.layout.world.decide(search)
            self._turns[spin] = turn
            cosines, sines = np.split(np.vecdot(turn @ matrices, turn), 2)
            positions.append((np.arctan2(sines[:3], cosines[:3]).T / (2 * np.pi) % 1) @ lattice)
            spreads.append(np.sqrt(np.abs(weights @ (1 - cosines**2 - sines**2))))
        dipole = surface.model.valences @ surface.crystal.positions
        dipole -= sum(f @ centres for f, centres in zip(surface.occupations, positions, strict=True))
        quanta = surface.occupations[0][0] * lattice
        self._dipole = dipole - np.rint((dipole - self._dipole) @ np.linalg.inv(quanta)) @ quanta
        return Centres(positions, spreads, self._dipole)

    def state(self) -> State:
        return {"dipole": self._dipole} | {f"turn{spin}": turn for spin, turn in self._turns.items()}

    def restore(self, state: State) -> None:
        self._dipole = state["dipole"]
        self._turns = {spin: state[f"turn{spin}"] for spin in range(2) if f"turn{spin}" in state}


def _directions(lattice: Array) -> tuple[Array, Array]:
    """Miller indices of vectors b, the first three along the axes, and weights with Σ w b bᵀ = 1."""
    metric = lattice @ lattice.T / (2 * np.pi) ** 2
    miller = list(np.eye(3, dtype=int))
    weights = list(2 * metric.diagonal() - np.abs(metric).sum(axis=1))
    for i, j in itertools.combinations(range(3), 2):
        if abs(metric[i, j]) > 1e-8 * metric.max():
            miller.append(miller[i] + int(np.sign(metric[i, j])) * miller[j])
            weights.append(abs(metric[i, j]))
    return np.array(miller), np.array(weights)


def _phase_matrices(point: EnergyPoint, miller: Array) -> list[Array]:
    """For each spin, ⟨ψ_i|cos b·r|ψ_j⟩ for all b and then the sines."""
    surface = point.surface
    matrices: list[list[Array]] = [[] for _ in point.orbitals]
    for amplitude, indices in itertools.product((COSINE, SINE), miller):
        images = Harmonic(surface, indices, amplitude).apply(point.orbitals)
        for of_spin, orbitals, image in zip(matrices, point.orbitals, images, strict=True):
            of_spin.append(surface.total(orbitals @ image.T))
    return [np.array(of_spin) for of_spin in matrices]


def jacobi(matrices: Array, weights: Array, start: Array, tolerance: float) -> Array:
    """The orthogonal U with the largest Σ_k w_k Σ_n (U A_k Uᵀ)²_nn, by rotations of pairs of its rows.

    Gygi, Fattebert and Schwegler, Comput. Phys. Commun. 155, 1 (2003). Pairs meet as in a round-robin
    tournament, so that those of one round can be turned together.
    """
    turn = start.copy()
    size = len(start)
    matrices = turn @ matrices @ turn.T
    players = np.arange(size + size % 2)
    for _ in range(_MOST_SWEEPS):
        gain = 0.0
        for _ in players[1:]:
            players[1:] = np.roll(players[1:], 1)
            pairs = np.array([players[: len(players) // 2], players[: len(players) // 2 - 1 : -1]])
            p, q = pairs[:, pairs.max(axis=0) < size]
            split = matrices[:, p, p] - matrices[:, q, q]
            coupling = 2 * matrices[:, p, q]
            along = weights @ (split**2 - coupling**2)
            across = 2 * weights @ (split * coupling)
            angles = np.arctan2(across, along) / 4
            gain += float(np.hypot(along, across) @ np.sin(2 * angles) ** 2) / 2
            cosines = np.cos(angles)[:, None]
            sines = np.sin(angles)[:, None]
            for rows in (turn, matrices, matrices.swapaxes(1, 2)):
                first = rows[..., p, :]
                second = rows[..., q, :]
                rows[..., p, :] = cosines * first + sines * second
                rows[..., q, :] = cosines * second - sines * first
        if gain <= max(tolerance, 1e-20):
            break
    return turn
