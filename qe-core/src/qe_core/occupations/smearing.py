"""Occupations smeared about the Fermi level."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qe_core.occupations.filling import Filling, bisect_level
from qe_core.special import erfc
from qe_fftx.arrays import Array


@dataclass(frozen=True)
class SmearingFunction:
    """Of x = (μ - ε) / width: the occupation f, and s with s' = -x f', whose sum is -TS / width."""

    title: str
    occupation: Callable[[Array], Array]
    entropy: Callable[[Array], Array]


def _bell(x: Array) -> Array:
    return np.asarray(np.exp(-np.minimum(x**2, 200)) / np.sqrt(np.pi))


def _fermi_entropy(x: Array) -> Array:
    size = np.minimum(np.abs(x), 200)
    return np.asarray(-np.log1p(np.exp(-size)) - size / (1 + np.exp(size)))


_COLD = np.sqrt(0.5)

SMEARINGS = {
    "gaussian": SmearingFunction("Gaussian", lambda x: erfc(-x) / 2, lambda x: -_bell(x) / 2),
    # Methfessel and Paxton, Phys. Rev. B 40, 3616 (1989), to first order
    "mp": SmearingFunction(
        "Methfessel-Paxton", lambda x: (erfc(-x) + x * _bell(x)) / 2, lambda x: (2 * x**2 - 1) * _bell(x) / 4
    ),
    # Marzari, Vanderbilt, De Vita and Payne, Phys. Rev. Lett. 82, 3296 (1999)
    "mv": SmearingFunction(
        "Marzari-Vanderbilt",
        lambda x: erfc(_COLD - x) / 2 + _COLD * _bell(x - _COLD),
        lambda x: _COLD * (x - _COLD) * _bell(x - _COLD),
    ),
    "fd": SmearingFunction("Fermi-Dirac", lambda x: (1 + np.tanh(x / 2)) / 2, _fermi_entropy),
}


@dataclass(frozen=True, eq=False)
class Smeared:
    function: SmearingFunction
    width: float
    electrons: float
    weights: Array  # per k-point, the electrons in a full band

    def __call__(self, energies: Array) -> Filling:
        def total(of: Callable[[Array], Array], level: float) -> float:
            return float(of((level - energies) / self.width).sum(axis=(0, 2)) @ self.weights)

        def count(level: float) -> float:
            return total(self.function.occupation, level)

        low, high = energies.min() - 2 * self.width, energies.max() + 2 * self.width
        if not count(low) - 1e-10 <= self.electrons <= count(high) + 1e-10:  # no electrons, or no empty band
            low, high = low - 40 * self.width, high + 40 * self.width
        level = bisect_level(count, self.electrons, low, high)
        occupations = self.function.occupation((level - energies) / self.width)
        return Filling(occupations, (level,), self.width * total(self.function.entropy, level))
