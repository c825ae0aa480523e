"""The eigenstates of all blocks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from qe_core.basis.blocks import Block, Blocks
from qe_core.errors import QEError
from qe_core.hamiltonian import Hamiltonian
from qe_fftx.arrays import Array
from qe_lax.blocks import with_precision
from qe_lax.davidson import davidson
from qe_lax.problem import Eigenpairs

_ROUGH = 1e-2  # a residual norm at which a state is recognisable


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Tables over (channels, k-points, bands)."""

    energies: Array
    residuals: Array  # the norms of (H - ε S) ψ
    applications: int  # of H to one orbital, over all blocks


class Bands:
    """The orbitals of this process's blocks. Each solve starts from the last one's, and replaces them.

    `guess` gives at least so many first vectors for a block.
    """

    def __init__(self, blocks: Blocks, count: int, guess: Callable[[Block, int], Array], *, mixed: bool = True) -> None:
        self.blocks, self.count, self._guess, self._mixed = blocks, count, guess, mixed
        self._orbitals: dict[Block, Array] = {}

    @property
    def orbitals(self) -> list[Array]:
        return [self._orbitals[block] for block in self.blocks]

    def __getitem__(self, block: Block) -> Array:
        return self._orbitals[block]

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.blocks.spin.channels, len(self.blocks.kpoints), self.count

    def grow(self, more: int) -> bool:
        """Ask for more bands, if there are the plane waves. The solver makes up their first guesses."""
        fits = self.count + more <= self.blocks.smallest_dimension()
        self.count += more * fits
        return fits

    def solve(
        self, hamiltonian: Hamiltonian, tolerances: Array, *, single: bool, max_steps: int, slack: float = 1.0
    ) -> Spectrum:
        """Try to meet the tolerances, as `davidson` does. With `single`, orbitals are kept in that precision."""
        solver = partial(davidson, mixed=self._mixed, max_steps=max_steps, slack=slack)

        def solve_block(block: Block) -> Array:
            guess = self._orbitals.pop(block) if block in self._orbitals else self._guess(block, self.count)
            guess = with_precision(guess, single=single)
            pairs = solver(hamiltonian[block], guess, tolerances[block.index])
            return self._keep(block, pairs.vectors, pairs.values, pairs.residuals, pairs.applications)

        return self._collect(solve_block, list(self.blocks))

    def converge(
        self,
        hamiltonian: Hamiltonian,
        tolerance: float,
        some: Sequence[Block],
        finish: Callable[[Block, Array, Array], Eigenpairs] | None = None,
    ) -> Spectrum:
        """Solve `some` of this process's blocks from scratch and to the end. The rows of the others are zero.

        A few more states than asked for are followed roughly. They keep the last wanted one from
        stalling against a close neighbour, and from being the wrong one. `finish` takes over from
        the rough vectors, given the tolerances.
        """

        def solve_block(block: Block) -> Array:
            problem, count = hamiltonian[block], self.count
            spare = min(2 + count // 16, block.space.dimension - count)
            guess = with_precision(self._guess(block, count + spare), single=self._mixed)
            rough = davidson(problem, guess, np.full(count + spare, _ROUGH), mixed=self._mixed)
            tolerances = np.append(np.full(count, tolerance), np.full(spare, _ROUGH))
            guess = with_precision(rough.vectors, single=False)
            if finish:
                pairs = finish(block, guess, tolerances)
            else:
                pairs = davidson(problem, guess, tolerances, mixed=self._mixed, max_steps=400)
            applications = rough.applications + pairs.applications
            return self._keep(block, pairs.vectors[:count], pairs.values[:count], pairs.residuals[:count], applications)

        spectrum = self._collect(solve_block, some)
        if (worst := spectrum.residuals.max()) > max(10 * tolerance, 1e-4):
            raise QEError(
                f"too many bands are not converged: a residual of {worst:.1e} Ha remains",
                fix="check the pseudopotentials and that ecutrho is high enough for them",
            )
        return spectrum

    def _keep(self, block: Block, vectors: Array, values: Array, residuals: Array, applications: int) -> Array:
        self._orbitals[block] = vectors
        return np.concatenate([values, residuals, [applications]])

    def _collect(self, solve_block: Callable[[Block], Array], some: Sequence[Block]) -> Spectrum:
        rows = dict(zip(some, self.blocks.threads.map(solve_block, some), strict=True))
        table = self.blocks.table([rows.get(block, 0.0) for block in self.blocks], 2 * self.count + 1)
        return Spectrum(table[..., : self.count], table[..., self.count : -1], int(table[..., -1].sum()))
