"""The outer loop of a hybrid functional, which renews the exchange operator."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from qe_core.basis.blocks import Block
from qe_core.beyond.exchange.sources import Sources
from qe_core.errors import QEError
from qe_core.hamiltonian import Hamiltonian
from qe_core.model import Model
from qe_core.quantities import Parts
from qe_core.stopwatch import Stopwatch
from qe_core.units import RYDBERG
from qe_fftx.arrays import Array
from qe_lax.davidson import davidson
from qe_lax.problem import Eigenpairs
from qe_pw.bands import Bands
from qe_pw.builder import Job
from qe_pw.mixing import Mixer
from qe_pw.scf import Accuracy, Step, scf

_SINGLE_NOISE = 3e-7  # of the exchange energy, relative to its size
_INNER = 3e-3  # the error of an inner loop, relative to the last one of the outer


def hybrid_scf(
    job: Job,
    density: Parts,
    bands: Bands,
    mixer: Mixer,
    accuracy: Accuracy,
    stopwatch: Stopwatch,
    expected_error: float | None,
    known: tuple[list[Array], Array] | None,
) -> Iterator[Step]:
    """Like `scf`, whose iterations start anew with each operator. The first loop is semilocal, unless good
    orbitals and their occupations are `known`. The outer error is how far the last operator is from giving
    the exchange energy of the orbitals that it led to.
    """
    model, exchange = job.model, job.model.exchange
    assert exchange
    blocks, error = model.basis.blocks, (expected_error or 1e-4) if known else 1e-4 * job.electrons.total

    def renew(orbitals: list[Array], occupations: Array) -> tuple[Callable[[], None], float]:
        """The exchange energy of some orbitals, and what puts their operator in place."""
        size = abs(exchange.double_counting.exchange_energy) or 0.1 * job.electrons.total
        single = accuracy.mixed_precision and max(0.03 * error, accuracy.threshold) > _SINGLE_NOISE * size
        with stopwatch("exact exchange"):
            exchange.use(Sources.of(blocks, model.symmetry, orbitals, occupations))
            compressed = exchange.compress(dict(zip(blocks, orbitals, strict=True)), single=single)
        energy = exchange.energy(compressed, occupations)

        def adopt() -> None:
            exchange.compressed, exchange.double_counting.exchange_energy = compressed, energy

        return adopt, energy

    if known:
        renew(*known)[0]()
    current: Model = model if known else model.without_exchange()
    for outer in range(job.source.settings["exx_maxstep"] + 1):
        inner = replace(accuracy, threshold=max(0.3 * accuracy.threshold, _INNER * error))
        for step in scf(current, density, bands, job.occupy, mixer, inner, stopwatch, expected_error):
            if step.converged:
                break
            yield step
        adopt, energy = renew(bands.orbitals, step.filling.occupations)
        note = f"exchange operator {outer + 1}"
        if current is model:
            error = abs(energy + exchange.double_counting.exchange_energy - float(exchange.accumulate(step.states)[0]))
            error = model.basis.layout.world.decide(lambda: error)  # noqa: B023
            note += f", est. exchange err (dexx) = {error / RYDBERG:.1E} Ry"
        if current is model and max(error, step.error) < accuracy.threshold:
            yield replace(step, remedy=note)
            return
        yield replace(step, converged=False, remedy=note)
        adopt()
        current, density, expected_error = model, step.next_input, error
    raise QEError("exact exchange did not converge within exx_maxstep renewals", fix="raise exx_maxstep or conv_thr")


def with_exchange(model: Model, hamiltonian: Hamiltonian, mixed: bool) -> Callable[[Block, Array, Array], Eigenpairs]:
    """What turns semilocal orbitals of a block into the eigenstates of H with the exchange of fixed sources."""
    exchange = model.exchange
    assert exchange

    def solve(block: Block, vectors: Array, tolerances: Array) -> Eigenpairs:
        wanted, levels, applications = tolerances == tolerances.min(), np.inf * tolerances, 0
        for _ in range(100):
            exchange.compressed |= exchange.compress({block: vectors}, single=mixed)
            pairs = davidson(hamiltonian[block], vectors, np.maximum(tolerances, 1e-5), mixed=mixed, max_steps=400)
            applications += pairs.applications
            if np.abs(pairs.values - levels)[wanted].max() < max(tolerances.min() ** 2, 5e-7):
                del exchange.compressed[block]
                return replace(pairs, applications=applications)
            vectors, levels = pairs.vectors, pairs.values
        raise QEError(f"the bands of k-point {block.kpoint + 1} do not converge with exact exchange", fix="raise nbnd")

    return solve
