"""An estimate of a run's memory, made before anything large is allocated."""

import math
from dataclasses import dataclass

from qe_core.basis.discretisation import Cutoffs
from qe_core.crystal.kpoints import KPoints, Mesh, gamma_point
from qe_core.crystal.structure import Crystal
from qe_core.input.ingredients import read_cutoffs
from qe_core.memory import machine_memory
from qe_core.spin import UNPOLARISED, Spin
from qe_fftx.group import Group
from qe_pw.input import Input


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


def refuse_the_impossible(source: Input, world: Group) -> None:
    """A lower bound that needs no symmetry, whose search takes long in a huge cell or on a huge mesh."""
    settings, crystal, sampling = source.settings, source.crystal, source.sampling
    kpoints = max(math.prod(sampling.sizes) // 48, 1) if isinstance(sampling, Mesh) else len(sampling)
    kpoints *= max(settings["nppstr"], 1) if settings["lberry"] else 1
    bands = settings["nbnd"] or max(int(crystal.size - settings["tot_charge"]) // 2, 1)
    one = estimate_memory(crystal, read_cutoffs(settings), gamma_point(), UNPOLARISED, bands)
    grid = 60 * math.prod(settings[f"nr{axis}"] for axis in (1, 2, 3))
    needed = (max(one.fields, grid) + one.solver + one.orbitals * kpoints) / world.size
    if needed > 1 << 26 and needed > (available := world.decide(machine_memory)):
        raise settings.error(
            "nr1" if grid > one.total else "ecutwfc",
            f"this run needs over {needed / 1e9:.3g} GB of memory per process; "
            f"the machine has {available / 1e9:.3g} GB",
            "check ecutwfc and ecutrho (in Ry), the size of the cell and of its grid, nbnd and the k-points",
        )
