"""The Eliashberg equations on the imaginary axis, for one gap or for that of each state."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from qe_core.plugins import Array, InputError, units
from qe_epw.pairing.continuation import pade
from qe_epw.pairing.spectrum import Spectrum
from qe_epw.pairing.surface import FermiSurface
from qe_epw.work import blocks

_HISTORY = 8
_MOST_NUMBERS = 3e7  # of states × frequencies × nodes
_NUMBERS_AT_A_TIME = 1 << 16
_LOWEST_TEMPERATURE = 0.01 * units.KELVIN


@dataclass(frozen=True, eq=False)
class Gap:
    """A solution at one k T, in Hartree. Arrays are (states, frequencies), with one state if isotropic."""

    temperature: float
    frequencies: Array  # Matsubara's, (2n + 1) π k T
    renormalisation: Array  # Z
    values: Array  # Δ; zero above the critical temperature
    iterations: int
    is_converged: bool
    weights: Array = field(repr=False)  # of the states; they sum to one

    def continued(self, energies: ArrayLike, share: float = 0.9) -> tuple[Array, Array]:
        """Z and Δ at real energies, by Padé approximants through this `share` of the frequencies."""
        count = max(2, int(share * len(self.frequencies)))
        points = np.array(energies, complex, ndmin=1)
        nodes = 1j * self.frequencies[:count]
        return pade(nodes, self.renormalisation[:, :count], points), pade(nodes, self.values[:, :count], points)

    @cached_property
    def edges(self) -> Array:
        """The gap that is measured in each state: the energy at which Re Δ(ω) = ω."""
        largest = np.abs(self.values[:, 0]).max()
        energies = np.linspace(0, 2 * largest, 41)
        excess = np.abs(self.continued(energies, min(0.9, 64 / len(self.frequencies)))[1].real) - energies
        last = np.maximum(np.argmax(excess <= 0, axis=1), 1)
        before, after = (np.take_along_axis(excess, index[:, None], axis=1)[:, 0] for index in (last - 1, last))
        return energies[last - 1] + energies[1] * before / np.maximum(before - after, 1e-300)


class Equations:
    """With R_j = √(ω_m² + Δ_j²), and sums over the frequencies of both signs below the `cutoff`:

        Z_i(n) = 1 + (π k T / ω_n) Σ_jm λ_ij(n - m) ω_m / R_j,
        Z_i(n) Δ_i(n) = π k T Σ_jm [λ_ij(n - m) - μ* w_j] Δ_j / R_j.

    λ(n - m) is a sum of terms λ_ij ω² / (ω² + (ω_n - ω_m)²). The sums over m are convolutions, done by FFT. With a
    `surface` the equations are anisotropic, and all methods are collective.
    """

    def __init__(
        self, spectrum: Spectrum, mu_star: float, cutoff: float, count: int = 0, surface: FermiSurface | None = None
    ) -> None:
        self._spectrum = spectrum
        self._mu_star = mu_star
        self.cutoff = cutoff
        self._count = count  # of the positive frequencies, if it does not follow from the cutoff
        self._surface = surface
        self._eigenvalues: dict[float, float] = {}  # by the temperature
        self._weights = surface.weights / surface.weights.sum() if surface else np.ones(1)
        size = len(self._weights) * (surface.nodes.count if surface and surface.nodes else 20)
        if count * size > _MOST_NUMBERS:
            raise InputError(
                f"these states can have at most {_MOST_NUMBERS // size:,.0f} Matsubara frequencies", fix="lower nswi"
            )
        self.lowest_temperature = max(_LOWEST_TEMPERATURE, 0 if count else cutoff * size / (2 * np.pi * _MOST_NUMBERS))

    def frequencies(self, temperature: float) -> Array:
        count = self._count or int((self.cutoff / (np.pi * temperature) + 1) / 2)
        if count < 3 or temperature < 0.999 * self.lowest_temperature:
            cause = f"at {temperature / units.KELVIN:.3g} K there are {count} Matsubara frequencies below wscut"
            raise InputError(cause, fix=f"{'raise' if count < 3 else 'lower'} wscut, or change the temperature")
        return np.pi * temperature * (2 * np.arange(count) + 1)

    def eigenvalue(self, temperature: float) -> float:
        """The largest of the map from an infinitesimal Δ to ZΔ - (Z - 1) Δ. It is one at the critical temperature."""
        from scipy.sparse.linalg import LinearOperator, eigs

        if temperature in self._eigenvalues:
            return self._eigenvalues[temperature]
        frequencies = self.frequencies(temperature)
        sums = self._sums(temperature, len(frequencies))
        shape = (len(self._weights), len(frequencies))
        renormalisation = 1 + sums(np.ones(shape), -1) / frequencies

        def apply(gap: Array) -> Array:
            """That map plus one, so that the tolerance is an absolute one near zero too."""
            return sums(gap.reshape(shape) / frequencies, 1).ravel() - (renormalisation - 2).ravel() * gap

        operator = LinearOperator((np.prod(shape),) * 2, apply, dtype=float)
        start = self._first_guess(frequencies).ravel()
        [shifted], _ = eigs(operator, 1, which="LR", v0=start, ncv=min(16, start.size), tol=1e-5)
        self._eigenvalues[temperature] = float(shifted.real) - 1
        return self._eigenvalues[temperature]

    def critical_temperature(self) -> float:
        """k T_c, or zero if it is below the `lowest_temperature`."""
        from scipy.optimize import brentq

        highest = np.inf if self._count else self.cutoff / (5.01 * np.pi)
        high = float(np.clip(self._spectrum.allen_dynes(self._mu_star), 2 * self.lowest_temperature, highest))
        low = high
        while self.eigenvalue(low) < 1:
            if low <= self.lowest_temperature:
                return 0.0
            high = low
            low = max(low / 1.6, self.lowest_temperature)
        while high == low or self.eigenvalue(high) > 1:
            if high >= highest:
                raise InputError("the critical temperature is too high for this cutoff", fix="raise wscut")
            low = high
            high = min(high * 1.6, highest)
        return float(brentq(lambda temperature: self.eigenvalue(temperature) - 1, low, high, xtol=2e-4 * low))

    def solve(self, temperature: float, iterations: int, tolerance: float) -> Gap:
        """By Anderson's mixing. The residuals are relative, so that it cannot fall to the solution Δ = 0."""
        frequencies = self.frequencies(temperature)
        sums = self._sums(temperature, len(frequencies))
        is_well_below = any(value > 1 and known > 1.1 * temperature for known, value in self._eigenvalues.items())
        gap = self._first_guess(frequencies) * (is_well_below or self.eigenvalue(temperature) > 1)
        gap *= 3 * max(self._spectrum.allen_dynes(self._mu_star), temperature)
        outputs = list[Array]()
        residuals = list[Array]()
        for iteration in range(1, iterations + 1):  # noqa: B007
            roots = np.hypot(frequencies, gap)
            renormalisation = 1 + sums(frequencies / roots, -1) / frequencies
            output = sums(gap / roots, 1) / renormalisation
            size = np.abs(output).sum() or 1.0
            error = np.abs(output - gap).sum() / size
            if error < tolerance:
                break
            outputs = [*outputs[-_HISTORY:], output]
            residuals = [*residuals[-_HISTORY:], (output - gap).ravel() / size]
            gap = _anderson(outputs, residuals) if error < 0.1 else (gap + output) / 2
        return Gap(temperature, frequencies, renormalisation, output, iteration, bool(error < tolerance), self._weights)

    def _first_guess(self, frequencies: Array) -> Array:
        shape = 1 / (1 + (frequencies / self._spectrum.frequencies[-1]) ** 2)
        return np.tile(shape, (len(self._weights), 1))

    def _sums(self, temperature: float, count: int) -> Callable[[Array, int], Array]:
        """The function π k T Σ_jm λ_ij(n - m) X_j(m), of an X with the parity 1 or -1. An even one also feels -μ*."""
        surface = self._surface
        length = fft.next_fast_len(3 * count, real=True)
        distances = 2 * np.pi * temperature * np.abs((np.arange(length) + count) % length - count)
        if surface and surface.nodes:
            shapes = 1 / (1 + (distances / surface.nodes.frequencies[:, None]) ** 2)
        else:
            lines = zip(self._spectrum.parts, self._spectrum.frequencies, strict=True)
            shapes = np.atleast_2d(sum(part / (1 + (distances / frequency) ** 2) for part, frequency in lines))
        transforms = fft.rfft(shapes)[:, None]

        def convolved(both_signs: Array) -> Array:
            return fft.irfft(transforms * fft.rfft(both_signs, length), length)[..., count : 2 * count]

        def sums(values: Array, parity: int) -> Array:
            both_signs = np.hstack([parity * values[:, ::-1], values])
            repulsion = -self._mu_star * both_signs.sum(axis=1, keepdims=True) * (parity == 1)
            if surface is None:
                return np.pi * temperature * (convolved(both_signs)[0] + repulsion)
            layers = np.empty((len(transforms) + 1, *values.shape), np.float32)
            for states in blocks(len(values), max(1, _NUMBERS_AT_A_TIME // transforms.size)):
                layers[:-1, states] = convolved(both_signs[states])
            layers[-1] = repulsion / surface.fine.density_of_states * surface.fine.model._coarse.capacity / 2
            layers = layers.reshape(-1, count)
            result = np.zeros(values.shape)
            for task, arrays in surface.shares:
                result[surface.states_of(task)] = arrays["pairs"].reshape(-1, len(layers)) @ layers
            return np.pi * temperature * surface.fine.work.group.sum(result)

        return sums


def _anderson(outputs: list[Array], residuals: list[Array]) -> Array:
    """The combination of the outputs whose residual is least. If that would more than halve the gap, the last one."""
    if len(outputs) == 1:
        return outputs[0]
    changes = np.array(residuals[:-1]) - residuals[-1]
    parts = np.linalg.lstsq(changes @ changes.T, -changes @ residuals[-1], rcond=1e-12)[0]
    mixed = outputs[-1] + np.tensordot(parts, np.array(outputs[:-1]) - outputs[-1], 1)
    return mixed if np.vdot(mixed, outputs[-1]) > np.vdot(outputs[-1], outputs[-1]) / 2 else outputs[-1]
