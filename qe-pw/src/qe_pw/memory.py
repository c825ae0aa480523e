"""An estimate of a run's memory, made before anything large is allocated."""

import math
from dataclasses import dataclass

from qe_core.basis.discretisation import Cutoffs
from qe_core.crystal.kpoints import KPoints
from qe_core.crystal.structure import Crystal
from qe_core.memory import machine_memory as machine_memory
from qe_core.spin import Spin


@dataclass(frozen=True)
class Memory:
    """Bytes over all processes."""

    fields: float  # grids, and the history of the mixer
    orbitals: float
    solver: float  # the search space of one block

    @property
    def total(self) -> float:
        return self.fields + self.orbitals + self.solver


def estimate_memory(crystal: Crystal, cutoffs: Cutoffs, kpoints: KPoints, spin: Spin, bands: int) -> Memory:
    def waves(cutoff: float) -> float:
        return crystal.volume * math.pow(2 * min(cutoff, 1e60), 1.5) / (6 * math.pi**2)

    block = bands * spin.spinors * waves(cutoffs.orbitals) * (8 if kpoints.gamma_only else 16)
    return Memory(450 * spin.components * waves(cutoffs.density), block * len(kpoints) * spin.channels, 8 * block)
