"""The coupling between the states of the Fermi surface."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from qe_core.plugins import Array
from qe_epw.algebra import gaussian
from qe_epw.fine.levels import Fine
from qe_epw.fine.poles import Histogram
from qe_epw.fine.scatterings import Scatterings, Sweep
from qe_epw.pairing.spectrum import new_histogram
from qe_epw.parts import Arrays
from qe_epw.work import Shares

_WIDTHS = 4.5  # so far from the Fermi level, a state has lost all but 2e-9 of its weight
_KERNEL_ERROR = 2e-5


@dataclass(frozen=True, eq=False)
class Nodes:
    """A few frequencies ω_p that stand for all phonons: ω² / (ω² + ν²) = Σ_p L_p(ω) ω_p² / (ω_p² + ν²) at any ν.

    The left side is smooth in ln ω, so L_p are the Lagrange polynomials of Chebyshev's points in that variable. So the
    coupling between two states is a dozen numbers, and not a function of the frequency.
    """

    middle: float  # of ln ω
    half_range: float
    count: int

    @classmethod
    def between(cls, lowest: float, highest: float) -> Self:
        half_range = max(np.log(highest / lowest) / 2, 0.1)
        rate = np.arcsinh(np.pi / 2 / half_range)  # from the poles at ln ω = ln ν ± iπ / 2
        return cls(float(np.log(highest) - half_range), float(half_range), int(np.ceil(-np.log(_KERNEL_ERROR) / rate)))

    @property
    def frequencies(self) -> Array:
        return np.exp(self.middle + self.half_range * np.cos(self._angles))

    def chebyshev(self, frequencies: Array) -> Array:
        """The polynomials T_0, T_1 and so on at some frequencies, along a new last axis."""
        x = np.clip((np.log(np.maximum(frequencies, 1e-30)) - self.middle) / self.half_range, -1, 1)
        return np.cos(np.arccos(x).astype(np.float32)[..., None] * np.arange(self.count, dtype=np.float32))

    def lagrange(self) -> Array:
        """The matrix that takes `chebyshev` to the L_p."""
        orders = np.arange(self.count)[:, None]
        return np.cos(orders * self._angles) * np.where(orders, 2, 1) / self.count

    @property
    def _angles(self) -> Array:
        return np.pi * (np.arange(self.count) + 0.5) / self.count


class FermiSurface:
    """The irreducible states near the Fermi level, each with the weight δ(ε - μ) of its star. Making one is collective.

    A state i has the coupling λ_i = Σ_j λ_ij, where λ_ij = Σ_modes 2 |g|² δ(ε_j - μ) / ω is summed over the star of j
    with the weights of q. If it `is_anisotropic`, each process keeps its rows of λ_ij for each of the `nodes`.
    """

    def __init__(self, fine: Fine, *, is_anisotropic: bool) -> None:
        fine.require_width("superconductivity")
        coarse = fine.model._coarse
        if coarse.has_gap and not fine.settings["efermi_read"]:
            raise fine.settings.error("eliashberg", "an insulator has no Fermi surface", "dope it by fermi_energy")
        self.fine = fine
        sweep = Sweep(fine, fine.bands, self._is_on_surface)
        self.sweep = sweep
        if not len(sweep.rows) or fine.density_of_states <= 0:
            raise fine.settings.error(
                "degaussw", "no state lies on the Fermi surface", "raise degaussw, or nkf1 to nkf3"
            )
        if is_anisotropic and not sweep.is_on_mesh:
            cause = "the anisotropic equations need a mesh of k that is a multiple of the mesh of q"
            raise fine.settings.error("laniso", cause, "make nkf1 to nkf3 equal to nqf1 to nqf3")
        is_state = self._is_on_surface(sweep.levels)
        self.rows, self.bands = np.nonzero(is_state)
        # The number of the state in each row and band; one beyond the last if there is none.
        self.numbers = np.where(is_state, np.cumsum(is_state).reshape(is_state.shape) - 1, len(self.rows))
        self.levels = sweep.levels[is_state] - fine.fermi_level
        self._deltas = gaussian(self.levels, fine.width)
        # They sum to about one: N_F has the smearing ngaussw, as in epw.x.
        shares = sweep.weights[self.rows] / fine.wedge.weight * coarse.capacity / 2
        self.weights = shares * self._deltas / fine.density_of_states
        self.highest = sweep.frequency_range[1]
        lowest = max(fine.model._softest, self.highest / 300)
        self.nodes = Nodes.between(lowest, self.highest) if is_anisotropic else None

        facts = [*fine.facts, self.nodes, fine.settings["ngaussw"], sweep.rows, sweep.slabs]
        self.shares: Shares = fine.work.sums("surface", facts, len(sweep.tasks), len(sweep.slabs), self._sums)
        sweep.forget()
        self.histogram = self._new_histogram()  # of ½ λ ω, for each mode
        self.couplings = np.zeros(len(self.levels))
        for task, arrays in self.shares:
            self.histogram.weights += arrays["histogram"]
            self.couplings[self.states_of(task)] = arrays["couplings"]
        self.histogram.weights = fine.work.group.sum(self.histogram.weights)
        self.couplings = fine.work.group.sum(self.couplings)

    def states_of(self, task: int) -> slice:
        rows = self.sweep.tasks[task]
        return slice(*np.searchsorted(self.rows, [rows.start, rows.stop]).tolist())

    def _is_on_surface(self, levels: Array) -> Array:
        return np.abs(levels - self.fine.fermi_level) < min(self.fine.thickness, _WIDTHS * self.fine.width)

    def _new_histogram(self) -> Histogram:
        return new_histogram(self.highest, 3 * self.fine.model._coarse.crystal.size)

    def _sums(self, task: int, slab: int) -> Arrays:
        """For one task and one slab. The last of the `pairs` is Σ δ(ε_j - μ), which the Coulomb term needs."""
        fine = self.fine
        own = self.states_of(task)
        histogram = self._new_histogram()
        couplings = np.zeros(own.stop - own.start)
        layers = self.nodes.count + 1 if self.nodes else 0
        pairs = np.zeros((len(couplings), len(self.levels) + 1, layers))
        for row, bands, batch in self.sweep.batches(task, slab):
            states = self.numbers[row, bands]
            deltas = gaussian(batch.levels - fine.fermi_level, fine.width) * self._is_on_surface(batch.levels)
            deltas = (deltas * batch.weights[:, None]).astype(np.float32)
            inverses = np.divide(
                2, batch.frequencies, out=np.zeros(batch.frequencies.shape), where=batch.frequencies > 0
            )
            summed = np.einsum("pm,pmnv->npv", deltas, batch.squares)
            couplings[states - own.start] += np.tensordot(summed, inverses, 2)
            histogram.add(batch.frequencies, np.tensordot(self.weights[states], summed, 1), np.arange(summed.shape[2]))
            if self.nodes:
                self._add_pairs(pairs[states[0] - own.start : states[-1] + 1 - own.start], batch, deltas, inverses)
        if self.nodes:
            for of_state in pairs:
                of_state[:, :-1] = of_state[:, :-1] @ self.nodes.lagrange()
        arrays = {"histogram": histogram.weights, "couplings": couplings}
        return arrays | {"pairs": pairs[:, :-1].swapaxes(1, 2).astype(np.float32, order="C")}

    def _add_pairs(self, pairs: Array, batch: Scatterings, deltas: Array, inverses: Array) -> None:
        """To the Chebyshev moments of λ_ij, (initial states, all states and one for none, moments and one more)."""
        from scipy.sparse import csc_array

        assert self.nodes
        points, bands, states, modes = batch.squares.shape
        polynomials = self.nodes.chebyshev(batch.frequencies) * inverses[..., None].astype(np.float32)
        moments = batch.squares.reshape(points, -1, modes) @ polynomials
        finals = self.numbers[self.sweep.finals.origins[batch.finals]].ravel()
        folding = csc_array((deltas.ravel(), finals, np.arange(len(finals) + 1)), shape=(pairs.shape[1], len(finals)))
        pairs[..., :-1] += (
            (folding @ moments.reshape(points * bands, -1)).reshape(-1, states, self.nodes.count).swapaxes(0, 1)
        )
        pairs[..., -1] += folding.sum(axis=1)
