"""The irreducible representations of the modes, and whether light sees them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qe_core.crystal.little_group import SymmetryOp
from qe_core.crystal.point_groups import point_group
from qe_core.support.units import WAVENUMBER
from qe_fftx.arrays import Array
from qe_phonon.dynamical import DynamicalMatrix, is_uniform

_DEGENERATE = 0.02 * WAVENUMBER


@dataclass(frozen=True)
class Multiplet:
    """Degenerate modes, with their irreducible representation and activity."""

    modes: range
    label: str
    infrared: bool  # these two are for q = 0
    raman: bool


def classify(matrix: DynamicalMatrix, little: Sequence[SymmetryOp]) -> tuple[str, list[Multiplet]]:
    """The point group of q, and no multiplets where translations make its representations projective."""
    q = matrix.wavevector
    ops = [op for op in little if not op.reverses]
    rotations = np.array([op.operation.cartesian for op in ops])
    group = point_group(rotations)
    translations = np.array([op.operation.translation for op in ops])
    turns = np.rint([q @ op.matrix - q for op in ops]) @ translations.T
    if np.abs(turns - np.rint(turns)).max() > 1e-5:
        return group.name, []

    frequencies, vectors = matrix.modes()
    rows = vectors.reshape(len(vectors), -1)
    traces = np.array([np.vecdot(rows, rows @ op.on_displacements(matrix._atoms.crystal, q).T) for op in ops])
    traces = traces * np.exp(2j * np.pi * translations @ q)[:, None]
    vector = np.trace(rotations, axis1=1, axis2=2)
    tensor = (vector**2 + np.trace(rotations @ rotations, axis1=1, axis2=2)) / 2

    def within(characters: Array, members: Sequence[int]) -> bool:
        return is_uniform(q) and bool(np.abs(group.characters[list(members)] @ characters).max(initial=0) > 0.5)

    multiplets = []
    for degenerate in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(frequencies) > _DEGENERATE) + 1):
        members = sorted(set(group.decompose(traces[:, degenerate].sum(axis=1))))
        label = " + ".join(group.labels[member] for member in members) or "?"
        multiplets.append(
            Multiplet(range(degenerate[0], degenerate[-1] + 1), label, within(vector, members), within(tensor, members))
        )
    return group.name, multiplets
