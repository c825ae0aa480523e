"""The rates at which phonons scatter the carriers out of each state, and into it from the others."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from qe_core.plugins import Array
from qe_epw.algebra import MEV, bose_einstein, fermi_dirac, gaussian, multiplet_mean
from qe_epw.conduction.carriers import Carriers
from qe_epw.fine.levels import Fine
from qe_epw.fine.scatterings import Scatterings, Sweep
from qe_epw.parts import Arrays
from qe_epw.work import blocks

_WIDTHS = 4.5  # beyond so many, a Gaussian has fallen to 2e-9
_NARROWEST = np.sqrt(2) * MEV
_ADAPTIVE = np.sqrt(2 / 12) / 2  # from the change of an energy across a cell of the mesh to a width


class Collisions:
    """By the golden rule, with δ∓ = δ(ε - ε′ ∓ ω) for emission and absorption. Making one is collective.

        out of a state:  1 / τ = 2π Σ |g|² [(n + 1 - f′) δ₋ + (n + f′) δ₊],
        into it:  P = 2π |g|² [(n + f) δ₋ + (n + 1 - f) δ₊].

    Arrays over states are (irreducible points, bands). Only pairs that can conserve energy are computed. If P is
    `kept`, each process has its rows, as a sparse matrix for each task and slab of the sweep. Their columns are the
    irreducible states after each rotation. With degaussw = 0, the width of each δ follows the change of its argument
    across a cell of the mesh (Li, Phys. Rev. B 92, 075405, 2015).
    """

    def __init__(self, fine: Fine, carriers: Carriers, *, kept: bool) -> None:
        self.fine = fine
        self.carriers = carriers
        self._kept = kept
        sweep = Sweep(fine, carriers.bands, lambda levels: np.abs(levels - carriers.centre) < fine.thickness)
        self.sweep = sweep
        if (kept or not fine.width) and not sweep.is_on_mesh:
            cause = "the full Boltzmann equation and adaptive widths need a mesh of k that is a multiple of that of q"
            raise fine.settings.error("nkf1", cause, "make nkf1 to nkf3 equal to nqf1 to nqf3")
        self.is_state = sweep.wanted(sweep.levels)
        self.velocities, self.coherences = self._velocities()
        self._highest = sweep.frequency_range[1]
        self.name = f"collisions-of-{carriers.kind}"
        facts = [*fine.facts, fine.temperatures, carriers.potentials.round(9), round(carriers.centre, 10), kept]
        if not fine.width:
            self._phonon_changes = sweep.memo(self._changes_of_phonons)
        count = len(sweep.slabs) * len(sweep.tasks)
        self._shares = fine.work.tasks(self.name, [*facts, sweep.rows, sweep.slabs], count, self._sums)
        sweep.forget()
        rates = np.zeros((len(fine.temperatures), *sweep.levels.shape))
        for number, arrays in self._shares:
            rates[:, sweep.tasks[number % len(sweep.tasks)]] += arrays["rates"]
        self.rates = fine.work.group.sum(rates)

    @cached_property
    def turns(self) -> Array:
        """For each rotation of the k-points, the matrix M with which a Cartesian velocity becomes v @ M."""
        reciprocal = self.fine.model._coarse.crystal.reciprocal
        return np.linalg.inv(reciprocal) @ self.fine.rotations @ reciprocal

    def into(self, temperature: int, vectors: Array) -> Array:
        """Σ P F for vectors F of the irreducible states, at the temperature with this number. Collective."""
        tasks = self.sweep.tasks
        whole = np.empty((len(self.turns), *vectors.shape), np.float32)
        for turned, turn in zip(whole, self.turns, strict=True):
            turned[...] = vectors @ turn
        whole = whole.reshape(-1, 3)
        result = np.zeros(vectors.shape)
        for number, arrays in self._shares:
            parts = (arrays[f"values {temperature}"], arrays["columns"], arrays["starts"])
            matrix = csr_array(parts, shape=(len(arrays["starts"]) - 1, len(whole)))
            result[tasks[number % len(tasks)]] += (matrix @ whole).reshape(-1, *vectors.shape[1:])
        return self.fine.work.group.sum(result)

    def _velocities(self) -> tuple[Array, Array]:
        """The mean velocity of each state's multiplet, and what the mean of v_a v_b there has beyond its square.

        Degenerate states have no velocities of their own, but these two traces do not depend on how they are mixed.
        """
        sweep = self.sweep
        velocities = np.zeros((*sweep.levels.shape, 3))
        products = np.zeros((*sweep.levels.shape, 3, 3))
        for part in blocks(len(sweep.kpoints), 512):
            vectors = self.fine.states(sweep.kpoints[part])[1][..., sweep.bands]
            mean = multiplet_mean(sweep.levels[part])
            slopes = self.fine.model.bands.slopes(sweep.kpoints[part], vectors) * (mean > 0)[:, None]
            velocities[part] = np.einsum("knm,kamm->kna", mean, slopes).real
            products[part] = np.einsum("kln,knab->klab", mean, np.einsum("kanm,kbmn->knab", slopes, slopes).real)
        return velocities, products - velocities[..., :, None] * velocities[..., None, :]

    def _sums(self, number: int) -> Arrays:
        """For one task and one slab. The task runs fastest."""
        sweep = self.sweep
        slab, task = divmod(number, len(sweep.tasks))
        rows = sweep.tasks[task]
        count = sweep.levels.shape[1]
        temperatures = self.fine.temperatures
        rates = np.zeros((len(temperatures), (rows.stop - rows.start) * count))
        entries = [(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros((len(temperatures), 0), np.float32))]
        for row, bands, batch in sweep.batches(task, slab, reaches=self._reaches):
            point, final, initial, outward, inward = self._transitions(row, bands, batch)
            states = (row - rows.start) * count + bands[initial]
            rates += [np.bincount(states, of_temperature, rates.shape[1]) for of_temperature in outward]
            if self._kept:
                images = sweep.finals.turns[batch.finals].astype(int) * len(sweep.rows)
                images += sweep.finals.origins[batch.finals]
                entries.append((states.astype(np.int32), (images[point] * count + final).astype(np.int32), inward))
        states, columns, values = (np.concatenate(parts, axis=-1) for parts in zip(*entries, strict=True))
        entries.clear()
        order = np.argsort(states, kind="stable")
        starts = np.searchsorted(states[order], np.arange(rates.shape[1] + 1))
        arrays = {"columns": columns[order], "starts": starts.astype(np.int32)}
        arrays |= {f"values {index}": of_temperature[order] for index, of_temperature in enumerate(values)}
        return arrays | {"rates": rates.reshape(len(temperatures), -1, count)}

    def _transitions(self, row: int, bands: Array, batch: Scatterings) -> tuple[Array, ...]:
        """Those of a batch that conserve energy: their three indices, and both rates as (temperatures, transitions)."""
        fine = self.fine
        before = self.sweep.levels[row, bands]
        losses = before - batch.levels[:, :, None]
        reach = self._reach[self.sweep.finals.origins[batch.finals], :, None] if not fine.width else self._reach[0, 0]
        point, final, initial = np.nonzero((np.abs(losses) < reach) & self.sweep.wanted(batch.levels)[:, :, None])
        widths = fine.width or self._adaptive_widths(batch)[point, final]
        strengths = batch.squares[point, final, initial] * (2 * np.pi * batch.weights[point, None]).astype(np.float32)
        losses = losses[point, final, initial, None].astype(np.float32)
        frequencies = batch.frequencies.astype(np.float32)[point]
        emission = strengths * gaussian(losses - frequencies, widths)
        absorption = strengths * gaussian(losses + frequencies, widths)
        either = emission + absorption
        emitted = emission.sum(axis=1)
        absorbed = absorption.sum(axis=1)
        outward = []
        inward = []
        for temperature, potential in zip(fine.temperatures, self.carriers.potentials, strict=True):
            stimulated = np.einsum("tv,tv->t", either, bose_einstein(batch.frequencies, temperature)[point])
            full = fermi_dirac(batch.levels - potential, temperature)[point, final]
            outward.append(stimulated + (1 - full) * emitted + full * absorbed)
            full = fermi_dirac(before - potential, temperature)[initial]
            inward.append(stimulated + full * emitted + (1 - full) * absorbed)
        return point, final, initial, np.array(outward), np.array(inward, np.float32)

    def _reaches(self, row: int, others: Array) -> Array:
        """Which of some other irreducible points have a state that one of this point can scatter to."""
        if len(others) > len(self.is_state):  # each is there many times
            return self._reaches(row, np.arange(len(self.is_state)))[others]
        distances = np.abs(self.sweep.levels[others, :, None] - self.sweep.levels[row, self.is_state[row]]).min(axis=2)
        return ((distances < self._reach[others]) & self.is_state[others]).any(axis=1)

    @cached_property
    def _reach(self) -> Array:
        """For each final state, the largest change of energy that is not negligible."""
        if self.fine.width:
            return np.full(self.sweep.levels.shape, self._highest + _WIDTHS * self.fine.width)
        lattice = self.fine.model._coarse.crystal.lattice
        fastest_phonon = self._highest * np.linalg.norm(lattice, axis=1).min() / 2
        speeds = np.linalg.norm(self.velocities, axis=2) + fastest_phonon
        return self._highest + _WIDTHS * np.maximum(_ADAPTIVE * np.linalg.norm(self._steps, 2) * speeds, _NARROWEST)

    @cached_property
    def _steps(self) -> Array:
        """The Cartesian edges of a cell of the mesh of q, as rows; zero where that has one point."""
        sizes = np.array(self.fine.qpoints.mesh)[:, None]
        return self.fine.model._coarse.crystal.reciprocal / sizes * (sizes > 1)

    def _changes_of_phonons(self, points: Array) -> list[Array]:
        """∂ω/∂q along each of the `_steps`, (points, modes, 3)."""
        frequencies = self.fine.model.frequencies
        here = frequencies(points)
        shifts = 1e-3 * self._steps @ np.linalg.inv(self.fine.model._coarse.crystal.reciprocal)
        changes = np.stack([frequencies(points + shift) - here for shift in shifts], axis=-1)
        changes[~points.any(axis=1)] = 0  # the tip of a cone has no slope
        return [(1e3 * multiplet_mean(here) @ changes).astype(np.float32)]

    def _adaptive_widths(self, batch: Scatterings) -> Array:
        """(points, final bands, modes)."""
        finals = self.sweep.finals
        velocities = self.velocities[finals.origins[batch.finals]] @ self.turns[finals.turns[batch.finals]]
        [of_phonons] = self._phonon_changes(batch.qpoints)
        changes = (velocities @ self._steps.T).astype(np.float32)[:, :, None] - of_phonons[:, None]
        widths = _ADAPTIVE * np.sqrt(np.einsum("pmva,pmva->pmv", changes, changes))
        return np.maximum(widths, _NARROWEST).astype(np.float32)
