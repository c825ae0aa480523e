"""The eigenstates of all blocks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qe_core.basis.blocks import Block, Blocks
from qe_core.hamiltonian import Hamiltonian
from qe_fftx.arrays import Array
from qe_lax.blocks import with_precision
from qe_lax.davidson import davidson


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Tables over (channels, k-points, bands)."""

    energies: Array
    residuals: Array  # the norms of (H - ε S) ψ
    applications: int  # of H to one orbital, over all blocks


class Bands:
    """The orbitals of this process's blocks. Each solve starts from the last one's, and replaces them."""

    def __init__(
        self, blocks: Blocks, count: int, start: Callable[[Block], Array], *, mixed: bool = True
    ) -> None:
        self.blocks, self.count, self.mixed, self._start = blocks, count, mixed, start
        self._orbitals: dict[Block, Array] = {}

    @property
    def orbitals(self) -> list[Array]:
        return [self._orbitals[block] for block in self.blocks]

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.blocks.spin.channels, len(self.blocks.kpoints), self.count

    def solve(self, hamiltonian: Hamiltonian, tolerances: Array, *, single: bool, max_steps: int) -> Spectrum:
        """Bring each residual norm below its tolerance. With `single`, the orbitals are kept in that precision."""

        def solve_block(block: Block) -> Array:
            guess = self._orbitals.pop(block) if block in self._orbitals else self._start(block)
            guess = with_precision(guess, single=single and self.mixed)
            pairs = davidson(
                hamiltonian[block], guess, tolerances[block.index], mixed=self.mixed, max_steps=max_steps
            )
            self._orbitals[block] = pairs.vectors
            return np.concatenate([pairs.values, pairs.residuals, [pairs.applications]])

        table = self.blocks.table([solve_block(block) for block in self.blocks], 2 * self.count + 1)
        return Spectrum(table[..., : self.count], table[..., self.count : -1], int(table[..., -1].sum()))
