"""The response of independent electrons, χ₀: from a first-order potential to the first-order density.

For each filled state n at k, with P the projector on the exact states m at k + q and r_n = (δH - ε_n δS) ψ_n,

    δψ_n = f_n x_n + Σ_m ψ_m amount_nm,    where (H - (ε_n + ω) S) x_n = -(1 - P†) r_n.

The amounts are those of `occupations`. The problem is linear, so each `update` only follows the change of the
potential since the last, in single precision. `evaluate` starts again from the x that were found, in double precision.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from qe_core.basis.qpoint import flat
from qe_core.basis.quantities import Parts
from qe_core.response.at_q import PotentialOperator, Transitions
from qe_core.response.perturbation import OrbitalChange, Perturbation
from qe_core.response.sternheimer import shifted
from qe_fftx.arrays import Array
from qe_fftx.threads import ONE_THREAD
from qe_lax.blocks import scale_rows, with_precision

_ROWS = 96  # per solve: enough to fill the lanes of the transforms, and few enough for the processor's cache
_NUMBERS = "numbers"  # the part of a sweep's sums that is no channel's


@dataclass(frozen=True, eq=False)
class _Drive:
    """What acts on the orbitals in one sweep over the k-points."""

    operator: PotentialOperator
    single: bool  # whether in single precision
    is_whole: bool  # otherwise it is a change of the potential, and the perturbations' own right-hand side is left out


@dataclass(frozen=True, eq=False)
class _Driven:
    """The r_n of some perturbations, taken apart. All are (perturbations, filled states, ...)."""

    beyond: Array  # (1 - P†) r_n
    elements: Array  # ⟨m|r_n⟩
    amounts: Array


class Susceptibility:
    """χ₀ for one set of perturbations. It keeps their x between calls.

    Potentials must be `screened`. Densities come without augmentation, and without what the perturbations change
    themselves.
    """

    def __init__(self, perturbation: Perturbation) -> None:
        self._perturbation = perturbation
        response = perturbation.response
        self._response = response
        count = perturbation.count
        self._count = count
        shapes = {pair: (count, len(pair.levels), pair.final.vectors.shape[1]) for pair in response.pairs}
        self._solutions = {pair: np.zeros(shape, np.complex64) for pair, shape in shapes.items()}  # the x
        self._residuals = {pair: np.zeros(shape, np.complex64) for pair, shape in shapes.items()}  # of their equation
        self._applied: Parts | None = None
        self._density = response.zeros(count)

    def update(self, potential: Parts, tolerances: Array) -> tuple[Parts, float]:
        """The density, and the mean number of the solver's steps per band.

        `tolerances` bound the error of the orbitals, as an energy per electron, for each perturbation.
        """
        change = potential if self._applied is None else potential - self._applied
        drive = _Drive(self._response.operator(change, single=True), single=True, is_whole=self._applied is None)
        added, (applications, rows) = self._sweep(partial(self._update, drive, tolerances), 2)
        self._applied = potential
        self._density = self._density + added
        return self._density, float(applications.real / max(rows.real, 1))

    def evaluate(self, potential: Parts) -> tuple[Parts, Array, Array]:
        """The density; what the perturbations observe; and what the errors of x take from a second derivative."""
        elements = self._perturbation.elements
        drive = _Drive(self._response.operator(potential, single=False), single=False, is_whole=True)
        self._density, numbers = self._sweep(partial(self._evaluate, drive), (elements + self._count) * self._count)
        self._applied = potential
        observed, correction = np.split(numbers.reshape(-1, self._count), [elements])
        return self._density, observed, correction

    def refine(self) -> None:
        """Keep the x in double precision from now on."""
        self._solutions = {pair: with_precision(rows, single=False) for pair, rows in self._solutions.items()}

    def _update(self, drive: _Drive, tolerances: Array, pair: Transitions, sums: Parts) -> Array:
        """Returns how often H was applied, and to how many rows."""
        hamiltonian = self._response.hamiltonian(pair)
        occupations = np.maximum(np.abs(pair.weights.occupations), 1e-30)
        counts = np.zeros(2)
        for which in self._chunks(pair):
            driven = self._driven(drive, pair, which)
            residuals = self._residuals[pair][which]
            residuals -= driven.beyond
            limits = tolerances[which, None] / occupations
            steps, _, applications = pair.solve(hamiltonian, flat(residuals), limits.ravel())
            self._solutions[pair][which] += steps.reshape(residuals.shape)
            self._response.accumulate(pair, which, _orbital_changes(pair, steps, driven.amounts), sums)
            counts += applications, len(steps)
        return counts

    def _evaluate(self, drive: _Drive, pair: Transitions, sums: Parts) -> Array:
        """Returns what is observed, and then the correction, both flattened."""
        hamiltonian = self._response.hamiltonian(pair)
        team = hamiltonian.team
        exact = pair.final.vectors[: pair.final.resolved]
        duals = pair.sternheimer.overlapped[: pair.final.resolved]
        energies = pair.levels + complex(pair.frequency) if pair.frequency else pair.levels
        observed = []
        for which in self._chunks(pair):
            driven = self._driven(drive, pair, which)
            solutions = with_precision(flat(self._solutions[pair][which]), single=False)
            solutions = solutions - team.sum(solutions @ duals.conj().T) @ exact
            images, overlapped = hamiltonian.apply(solutions)
            images -= shifted(overlapped, np.tile(energies, len(driven.beyond)))
            self._residuals[pair][which] = -driven.beyond - images.reshape(driven.beyond.shape)
            changes = _orbital_changes(pair, solutions, driven.amounts)
            self._response.accumulate(pair, which, changes, sums)
            mixing = (pair.weights.fillings * driven.elements) @ exact
            observed.append(self._perturbation.observe(pair, which, OrbitalChange(changes, mixing)))
        factors = -2 / self._response.branches * pair.weight * pair.weights.occupations
        weighted = (self._residuals[pair] * factors[:, None].astype(np.float32)).reshape(self._count, -1)
        correction = team.sum(self._solutions[pair].reshape(self._count, -1).conj() @ weighted.T)
        return np.vstack([np.hstack(observed), correction]).ravel()

    def _driven(self, drive: _Drive, pair: Transitions, which: slice) -> _Driven:
        resolved = pair.final.resolved
        group = pair.target.space.group
        images = drive.operator(pair, which)
        further = self._perturbation.right_hand_side(pair, which, single=drive.single) if drive.is_whole else None
        if further:
            images += further.h
        bras = (pair.sternheimer.vectors if drive.single else pair.final.vectors)[:resolved].conj().T
        elements = group.sum(flat(images) @ bras).reshape(*images.shape[:2], -1)
        duals = with_precision(pair.sternheimer.overlapped[:resolved], single=drive.single)
        images -= (flat(elements) @ duals).reshape(images.shape)
        amounts = pair.weights.slopes * elements
        if further and further.s is not None:
            amounts -= 0.5 * pair.weights.fillings * group.sum(further.s @ bras)
        return _Driven(images, elements, amounts)

    def _chunks(self, pair: Transitions) -> Iterator[slice]:
        """The ranges of the perturbations that are solved for together."""
        basis = self._response.qpoint.basis
        rows = self._count * len(pair.levels) * basis.spin.spinors
        chunks = -(-rows // (_ROWS * basis.layout.waves.size))
        for numbers in np.array_split(np.arange(self._count), min(chunks, self._count)):
            yield slice(int(numbers[0]), int(numbers[-1]) + 1)

    def _sweep(self, work: Callable[[Transitions, Parts], Array], size: int) -> tuple[Parts, Array]:
        """The density that `work` adds up over all pairs, and the sum of the `size` numbers that it returns."""
        response = self._response
        layout = response.qpoint.basis.layout

        def work_through(pairs: list[Transitions]) -> Parts:
            sums = response.new_sums(self._count)
            numbers = sum((work(pair, sums) for pair in pairs), np.zeros(size, complex))
            return Parts({**sums, _NUMBERS: numbers})

        has_pairs_to_share = layout.pool.everyone.size == 1 and len(response.pairs) >= 2 * layout.threads.count
        threads = layout.threads if has_pairs_to_share else ONE_THREAD
        shares = [response.pairs[start :: threads.count] for start in range(threads.count)]
        sums = sum(threads.map(work_through, shares), Parts())
        numbers = sums.pop(_NUMBERS)
        return response.finished(sums, self._perturbation.representation), layout.kpoints.sum(numbers)


def _orbital_changes(pair: Transitions, solutions: Array, amounts: Array) -> Array:
    """δψ from x and the amounts, in the precision of x."""
    exact = pair.sternheimer.vectors if solutions.dtype == np.complex64 else pair.final.vectors
    changes = scale_rows(solutions, np.tile(pair.weights.occupations, len(amounts)))
    changes += flat(amounts).astype(changes.dtype) @ exact[: pair.final.resolved]
    return changes.reshape(*amounts.shape[:2], -1)
