"""Hubbard projectors from a file: the Wannier functions that QE's pmw.x or wannier2pw.x write."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from qe_core.basis.blocks import Block
from qe_core.basis.quantities import Gradient
from qe_core.hamiltonian.system import ModelSystem
from qe_core.input.settings import Settings
from qe_core.save.contents import damaged, finite
from qe_core.save.order import WaveOrder
from qe_core.support.errors import InputError, Place
from qe_fftx.arrays import Array

_LARGEST_COEFFICIENT = 100.0  # one of a normalised function exceeds 1 only by what S takes away


@dataclass(frozen=True, eq=False)
class FixedProjectors:
    """Projectors that do not follow the atoms."""

    rows: Array

    def projectors(self) -> Array:
        return self.rows

    def gradient(self, orbitals: Array, pulls: Array, strain: bool) -> Gradient:
        raise InputError("the Hubbard projectors 'wf' give no forces or stress", fix="use 'ortho-atomic'")


class WannierFile:
    """outdir/PREFIX.hub or .hub1, of a run on one process. It has no header.

    For each spin and then each k-point it holds `count` functions w, whose projectors are S w, as complex
    coefficients in the order of rising |k + G|, padded to the longest basis.
    """

    def __init__(self, settings: Settings, system: ModelSystem, count: int) -> None:
        basis = system.basis
        self._basis = basis
        self._overlap = system.projectors
        blocks = basis.blocks
        stem = Path(settings["outdir"], settings["prefix"])
        paths = [path for suffix in (".hub", ".hub1") if (path := stem.with_name(stem.name + suffix)).is_file()]
        for name in ("tprnfor", "tstress", "noncolin"):
            if settings[name]:
                raise settings.error(name, f"{name} does not go with the Hubbard projectors 'wf'", "use 'ortho-atomic'")
        if len(paths) != 1:
            cause = f"the Hubbard projectors 'wf' need one file {stem}.hub or .hub1, and there are {len(paths)}"
            raise InputError(cause, fix="run pmw.x or wannier2pw.x first, and remove any older file")
        self._path = paths[0]
        longest = int(blocks.table([[block.space.sphere.total] for block in blocks], 1).max())
        self._shape = (basis.spin.channels, len(blocks.kpoints), count, longest)
        if self._path.stat().st_size != 16 * np.prod(self._shape):
            raise InputError(
                f"the file does not hold {count} functions for each k-point and spin of this run",
                fix="write it on one process, with the cutoff, k-points and Hubbard shells of this run",
                place=Place(str(self._path)),
            )

    def __call__(self, block: Block) -> FixedProjectors:
        space = block.space
        miller = space.sphere.whole().miller
        stored = np.memmap(self._path, complex, "r", shape=self._shape)[block.index]
        rows = np.empty((len(stored), len(miller)), complex)
        rows[:, self._order.by_kinetic_energy(miller, space.wavevector, space.crystal)] = stored[:, : len(miller)]
        if np.abs(finite(self._path, rows)).max() > _LARGEST_COEFFICIENT:
            raise damaged(self._path, "its functions are far from normalised")
        functions = space.block(np.ascontiguousarray(rows[:, space.sphere.own] * space.sphere.scale))
        return FixedProjectors(self._overlap.apply_overlap(space, functions))

    @cached_property
    def _order(self) -> WaveOrder:
        basis = self._basis
        return WaveOrder.of(basis.crystal, basis.cutoffs.density, basis.blocks.kpoints.gamma_only)
