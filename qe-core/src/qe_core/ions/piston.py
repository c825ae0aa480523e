"""A cell with inertia, under a constant pressure."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from qe_core.crystal.structure import Crystal
from qe_core.ions.cell import CellFreedom
from qe_fftx.arrays import Array


@dataclass(frozen=True, eq=False)
class Piston:
    """The cell vectors h, as rows, have the kinetic energy ½ tr(ḣᵀ W ḣ) and the momentum Π = W ḣ."""

    mobility: Array  # (9, 9): from Π to the allowed ḣ
    pressure: float

    @classmethod
    def of(cls, start: Crystal, freedom: CellFreedom, mass: float, pressure: float, *, invariant: bool) -> Self:
        """Parrinello and Rahman's W is the mass: Phys. Rev. Lett. 45, 1196 (1980).

        Wentzcovitch's, mass Ω² (h hᵀ)⁻¹ of the starting cell, is `invariant` under another choice of cell
        vectors, and so keeps the symmetry: Phys. Rev. B 44, 2358 (1991).
        """
        cell = start.lattice
        inertia = mass * (start.volume**2 * np.linalg.inv(cell @ cell.T) if invariant else np.eye(3))
        changes = freedom.changes
        reduced = changes @ np.kron(inertia, np.eye(3)) @ changes.T
        return cls(changes.T @ np.linalg.solve(reduced, changes), pressure)

    def velocity(self, momentum: Array) -> Array:
        return np.asarray((self.mobility @ momentum.ravel()).reshape(3, 3))

    def kinetic(self, momentum: Array) -> float:
        return float(np.vdot(momentum, self.velocity(momentum))) / 2

    def force(self, crystal: Crystal, stress: Array) -> Array:
        return np.asarray(np.linalg.solve(crystal.lattice.T, crystal.volume * (stress - self.pressure * np.eye(3))))
