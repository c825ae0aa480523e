"""Carrying the density and the orbitals from earlier geometries to the next.

The step to the new geometry is written as a combination of the steps back to the earlier ones (Alfè,
Comput. Phys. Commun. 118, 31, 1999). The same combination is applied to the orbitals, and to what the
density has beyond that of rigid free atoms.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qe_core.basis.blocks import Block
from qe_core.basis.quantities import CHARGE, Parts
from qe_core.crystal.structure import Crystal
from qe_core.hamiltonian.model import Model
from qe_core.parallel.pool import Pool
from qe_core.states.start import free_atoms
from qe_fftx.arrays import Array
from qe_lax.blocks import combine, overlaps, with_precision
from qe_pw.calculations.outcome import Start

_DENSITIES = 6  # how many geometries are remembered
_ORBITALS = 3  # likewise
_NOISE = 1e-2  # the error of a stored density, relative to the change in one step
_LINEAR_RANGE = 2.0  # bohr over which the response to a displacement changes completely


@dataclass(frozen=True, eq=False)
class _Snapshot:
    """One geometry, with the part of its density that the free atoms lack."""

    crystal: Crystal
    bonding: Parts  # its fields are times √Ω, which keeps the electrons as the cell changes


class History:
    """The last geometries, from which the next density is predicted."""

    def __init__(self) -> None:
        self._snapshots: list[_Snapshot] = []  # the newest first
        self._orbitals: list[dict[tuple[int, int], Array]] = []

    def __bool__(self) -> bool:
        return bool(self._snapshots)

    def add(self, model: Model, density: Parts, orbitals: Sequence[Array]) -> None:
        crystal = model.basis.crystal
        bonding = _with_fields_times(model, density - _atoms(model), crystal.volume**0.5)
        self._snapshots = [_Snapshot(crystal, bonding), *self._snapshots[: _DENSITIES - 1]]
        older = [
            {key: with_precision(of_block, single=True) for key, of_block in past.items()} for past in self._orbitals
        ]
        newest = {block.index: of_block for block, of_block in zip(model.basis.blocks, orbitals, strict=True)}
        self._orbitals = [newest, *older[: _ORBITALS - 1]]

    def predict(self, model: Model) -> Start:
        crystal = model.basis.crystal
        last, *earlier = self._snapshots
        bonding = last.bonding
        for weight, snapshot in zip(self._weights(crystal, len(earlier)), earlier, strict=True):
            bonding += (snapshot.bonding - last.bonding) * weight
        newest, *older = self._orbitals
        weights = self._weights(crystal, len(older))

        def orbitals(block: Block) -> Array:
            result = newest[block.index]
            latest = result
            for weight, past in zip(weights, older, strict=True):
                aligned = _aligned(model.basis.layout.pool, block, past[block.index].astype(latest.dtype), latest)
                result = result + weight * (aligned - latest)
            return result

        return Start(_with_fields_times(model, bonding, crystal.volume**-0.5) + _atoms(model), orbitals)

    def _weights(self, crystal: Crystal, count: int) -> list[float]:
        """Least squares, damped against the noise of the data and the curvature along long steps."""

        def step_to(other: Crystal) -> Array:
            last = self._snapshots[0].crystal
            return np.append((other.coordinates - last.coordinates) @ last.lattice, other.lattice - last.lattice)

        wanted = step_to(crystal)
        if count == 0 or not wanted.any():
            return [0.0] * count
        steps = np.array([step_to(snapshot.crystal) for snapshot in self._snapshots[1 : count + 1]])
        curvature = (np.abs(steps).max(axis=1) * np.linalg.norm(steps, axis=1) / _LINEAR_RANGE) ** 2
        damping = np.diag(curvature + _NOISE**2 * (wanted @ wanted))
        return list(np.linalg.solve(steps @ steps.T + damping, steps @ wanted).tolist())


def _aligned(pool: Pool, block: Block, earlier: Array, latest: Array) -> Array:
    """The rotation of the earlier orbitals that is closest to the latest: O (O† O)^-½, with their overlaps O."""
    if not pool.scalapack or len(earlier) != len(latest):
        left, _, right = np.linalg.svd(block.space.inner(earlier, latest), full_matrices=False)
        return combine(left @ right, earlier)
    products = pool.scalapack.filled(len(latest), lambda columns: pool.sum(overlaps(earlier, latest[columns])))
    squares, axes = products.times(products, (True, False)).eigh()
    scaled = axes.with_tiles(axes.tiles / np.sqrt(np.maximum(squares[axes.columns], 1e-12)))
    return products.times(scaled).times(axes, (False, True)).combine(earlier)


def _atoms(model: Model) -> Parts:
    charge = model.basis.dense.zeros(model.basis.spin.components)
    charge[0] = free_atoms(model).field()[0]
    return Parts({CHARGE: charge})


def _with_fields_times(model: Model, density: Parts, factor: float) -> Parts:
    return Parts({name: part * factor if name in model.fields else part for name, part in density.items()})
