"""A semilocal functional, with pw.x's treatment of small and negative densities.

Fourier series dip below zero in vacuum. There everything is evaluated at |n|, and the energy, but not the
potential, takes the sign of n.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Flag, auto
from functools import cache

import numpy as np

from qe_core.xc.expression import Expression, Value, evaluated_at, gradient
from qe_core.xc.local import Gas, nothing, slater
from qe_core.xc.program import Program
from qe_fftx.arrays import Array

_EMPTY = 1e-10  # the density below which there is no energy at all
_THIN = 1e-6  # and no gradient correction
_FLAT = 1e-20  # keeps √σ differentiable


class Signs(Flag):
    """The parts of the energy that take the sign of n. pw.x has a choice for each place where it is used."""

    LOCAL = auto()
    GRADIENT = auto()
    BOTH = LOCAL | GRADIENT


@dataclass(frozen=True)
class Functional:
    """A function of n and σ = |∇n|², or of n↑, n↓ and σ↑↑, σ↑↓, σ↓↓. An LDA takes no σ."""

    name: str  # as QE's files spell it
    local_exchange: Callable[[Gas], Value] = slater
    local_correlation: Callable[[Gas], Value] = nothing
    gradient_exchange: Callable[[Value], Value] | None = None
    gradient_correlation: Callable[[Gas], Value] | None = None

    @property
    def has_gradients(self) -> bool:
        return bool(self.gradient_exchange or self.gradient_correlation)

    def evaluate(self, densities: Array, sigmas: Array, signs: Signs = Signs.BOTH) -> tuple[Array, Array, Array]:
        """From (spins, points) and (0, 1 or 3, points): the energy per volume and its derivatives by each."""
        results = _first_order(self, len(densities), signs)(np.concatenate([densities, sigmas]))
        return results[0], results[1 : 1 + len(densities)], results[1 + len(densities) :]

    def second_derivatives(self, densities: Array, sigmas: Array) -> Array:
        """The Hessian in the densities followed by the sigmas, as (variables, variables, points)."""
        size = len(densities) + len(sigmas)
        return _second_order(self, len(densities))(np.concatenate([densities, sigmas])).reshape(size, size, -1)

    def formula(self, spins: int) -> tuple[list[Expression], Value, Value]:
        """The variables, and the energy per volume as its local part and its gradient correction."""
        variables = [Expression() for _ in range(spins + self.has_gradients * (2 * spins - 1))]
        return variables, *(self._unpolarised(*variables) if spins == 1 else self._polarised(*variables))

    def _unpolarised(self, density: Value, sigma: Value = None) -> tuple[Value, Value]:
        n = _at_least(density, np.abs(density), _EMPTY)
        energy = (n > _EMPTY) * self._local(Gas(n))
        if sigma is None:
            return energy, 0.0
        sigma = _at_least(sigma, sigma, _FLAT)
        gas = Gas(n, 0.0, sigma, sigma / 4, sigma / 4)
        return energy, ((n > _THIN) & (sigma > 1e-10)) * (self._exchange(gas) + self._correlation(gas))

    def _polarised(self, up: Value, down: Value, *sigmas: Value) -> tuple[Value, Value]:
        n, m = _at_least(up + down, np.abs(up + down), _EMPTY), up - down

        def zeta(limit: float) -> Value:
            return evaluated_at(m, np.minimum(np.maximum(m, -limit * n), limit * n)) / n

        energy = (n > _EMPTY) * self._local(Gas(n, zeta(1 - 1e-15)))
        if not sigmas:
            return energy, 0.0
        total = sigmas[0] + 2 * sigmas[1] + sigmas[2]
        gas = Gas(n, zeta(1 - 1e-6), _at_least(total, total, _FLAT), sigmas[0], sigmas[2], polarised=True)
        rest = ((up + down > _THIN) & (total > 1e-12) & (np.abs(m) <= n)) * self._correlation(gas)
        for density, sigma in ((up, sigmas[0]), (down, sigmas[2])):  # E_x[n↑, n↓] = (E_x[2n↑] + E_x[2n↓]) / 2
            doubled = Gas(2 * _at_least(density, density, _EMPTY), sigma=4 * _at_least(sigma, sigma, _FLAT))
            counts = (density > _EMPTY) & (sigma > _FLAT) & (up + down > _EMPTY)
            rest = rest + counts * (self._exchange(doubled) / 2)
        return energy, rest

    def _local(self, gas: Gas) -> Value:
        return gas.n * (self.local_exchange(gas) + self.local_correlation(gas))

    def _exchange(self, gas: Gas) -> Value:
        if self.gradient_exchange is None:
            return 0.0
        return gas.n * slater(gas) * self.gradient_exchange(gas.sigma / (2 * gas.fermi_wavevector * gas.n) ** 2)

    def _correlation(self, gas: Gas) -> Value:
        return 0.0 if self.gradient_correlation is None else gas.n * self.gradient_correlation(gas)


def _at_least(variable: Value, value: Value, floor: float) -> Value:
    return evaluated_at(variable, np.maximum(value, floor))


@cache
def _first_order(functional: Functional, spins: int, signs: Signs) -> Program:
    variables, local, correction = functional.formula(spins)
    sign = np.sign(sum(variables[:spins]))
    energy = local * (sign if Signs.LOCAL in signs else 1) + correction * (sign if Signs.GRADIENT in signs else 1)
    return Program(variables, [energy, *gradient(local + correction, variables)])


@cache
def _second_order(functional: Functional, spins: int) -> Program:
    variables, local, correction = functional.formula(spins)
    slopes = gradient(local + correction, variables)
    return Program(variables, [second for slope in slopes for second in gradient(slope, variables)])
