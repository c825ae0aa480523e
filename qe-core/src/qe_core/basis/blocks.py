"""The blocks of orbitals of a calculation: one for each k-point and spin channel."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qe_core.basis.orbitals import OrbitalSpace
from qe_core.crystal.kpoints import KPoints
from qe_core.spin import Spin
from qe_fftx.arrays import Array
from qe_fftx.group import Group


@dataclass(frozen=True, eq=False)
class Block:
    space: OrbitalSpace
    kpoint: int
    channel: int

    @property
    def index(self) -> tuple[int, int]:
        """Its place in tables over bands, which are (channels, k-points, bands)."""
        return self.channel, self.kpoint


@dataclass(frozen=True, eq=False)
class Filled:
    """The orbitals of a block that hold electrons."""

    block: Block
    orbitals: Array
    weights: Array  # electrons per band, the weight of the k-point included
    energies: Array


class Blocks:
    """This process's blocks, and the sum over everyone's. `spaces` are those of `group.share` of the k-points."""

    def __init__(self, kpoints: KPoints, spin: Spin, spaces: Sequence[OrbitalSpace], group: Group) -> None:
        self.kpoints, self.spin, self.group = kpoints, spin, group
        self._own = [
            Block(space, kpoint, channel)
            for kpoint, space in enumerate(spaces, group.share(len(kpoints)).start)
            for channel in range(spin.channels)
        ]

    def __iter__(self) -> Iterator[Block]:
        return iter(self._own)

    def table(self, rows: Sequence[ArrayLike], width: int) -> Array:
        """Collect one row per own block into the table of all, (channels, k-points, width)."""
        table = np.zeros((self.spin.channels, len(self.kpoints), width))
        for block, row in zip(self, rows, strict=True):
            table[block.index] = row
        return self.group.sum(table)

    def weights(self, occupations: Array) -> Array:
        """Electrons per band from occupations between 0 and 1."""
        return np.asarray(occupations * self.kpoints.weights[:, None] * self.spin.capacity)

    def filled(self, orbitals: Sequence[Array], occupations: Array, energies: Array) -> list[Filled]:
        """Pair blocks with their orbitals, leaving out the empty bands at the top."""
        weights, result = self.weights(occupations), []
        for block, own in zip(self, orbitals, strict=True):
            if len(used := np.flatnonzero(np.abs(occupations[block.index]) > 1e-12)):
                bands = slice(used[-1] + 1)
                result.append(
                    Filled(block, own[bands], weights[block.index][bands], energies[block.index][bands])
                )
        return result
