"""The eigenstates of the Hamiltonian of a given density."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qe_core.basis.blocks import Block
from qe_core.basis.quantities import Parts
from qe_core.hamiltonian.model import Model
from qe_core.states.bands import Bands, Spectrum
from qe_core.support.errors import QEError
from qe_fftx.arrays import Array
from qe_lax.davidson import davidson
from qe_lax.problem import Eigenpairs


class FixedPotential:
    """H for one density. Any exact exchange must have its sources already.

    With a hybrid, a semilocal stand-in finds rough states, and the exchange operator is then renewed for each block
    until its levels stand still.
    """

    def __init__(self, model: Model, density: Parts, *, mixed_precision: bool = True) -> None:
        self._exchange = model.exchange
        self._mixed = mixed_precision
        self.evaluation = model.evaluate(density)
        self.hamiltonian = model.hamiltonian(self.evaluation.potential)
        self._semilocal = self.hamiltonian
        if model.exchange:
            stand_in = model.without_exchange()
            self._semilocal = stand_in.hamiltonian(stand_in.evaluate(density).potential)

    def solve(self, bands: Bands, tolerance: float, blocks: Sequence[Block]) -> Spectrum:
        """As `Bands.converge`. Collective."""
        return bands.converge(self._semilocal, tolerance, blocks, self._with_exchange if self._exchange else None)

    def _with_exchange(self, block: Block, vectors: Array, tolerances: Array) -> Eigenpairs:
        exchange = self._exchange
        assert exchange
        wanted = tolerances == tolerances.min()
        levels = np.inf * tolerances
        applications = 0
        for _ in range(100):
            exchange.compressed |= exchange.compress({block: vectors}, single=self._mixed)
            loose = np.maximum(tolerances, 1e-5)
            pairs = davidson(self.hamiltonian[block], vectors, loose, mixed=self._mixed, max_steps=400)
            applications += pairs.applications
            if np.abs(pairs.values - levels)[wanted].max() < max(tolerances.min() ** 2, 5e-7):
                del exchange.compressed[block]
                return replace(pairs, applications=applications)
            vectors = pairs.vectors
            levels = pairs.values
        raise QEError(f"the bands of k-point {block.kpoint + 1} do not converge with exact exchange", fix="raise nbnd")
