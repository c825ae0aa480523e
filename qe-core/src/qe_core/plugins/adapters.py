"""Plugins as terms of a model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qe_core.crystal.structure import Crystal
from qe_core.errors import InputError
from qe_core.plugins.kinds import ForcePlugin, IonicForces
from qe_core.plugins.registry import blamed_on
from qe_core.quantities import Contribution, Gradient, Parts
from qe_core.terms.term import Term


@dataclass(frozen=True)
class GuardedTerm:
    """A plugin's term, whose failures name the plugin."""

    plugin: str
    term: Term

    @property
    def name(self) -> str:
        return self.term.name

    def evaluate(self, density: Parts) -> Contribution:
        with blamed_on(self.plugin):
            result = self.term.evaluate(density)
            _require_finite(result.energy)
            if any(part.shape != density[name].shape for name, part in result.potential.items()):
                raise ValueError("its potential has another shape than the density")
        return result

    def gradient(self, density: Parts, strain: bool) -> Gradient:
        with blamed_on(self.plugin):
            return self.term.gradient(density, strain)


class IonicTerm:
    def __init__(self, plugin: ForcePlugin, crystal: Crystal) -> None:
        self.name, self._plugin, self._crystal = plugin.given.name, plugin, crystal

    def evaluate(self, density: Parts) -> Contribution:
        return Contribution(self._result.energy)

    def gradient(self, density: Parts, strain: bool) -> Gradient:
        forces, stress = self._result.forces, self._result.stress
        if stress is None and strain:
            raise InputError(f"the plugin '{self.name}' gives no stress", fix="keep the cell fixed, without tstress")
        return Gradient.of(-forces, np.zeros((3, 3)) if stress is None else -stress * self._crystal.volume)

    @cached_property
    def _result(self) -> IonicForces:
        with blamed_on(self.name):
            result = self._plugin.forces(self._crystal)
            if result.forces.shape != (self._crystal.size, 3):
                raise ValueError(f"its forces have the shape {result.forces.shape}")
            _require_finite(result.energy + result.forces.sum())
        return result


def _require_finite(value: float) -> None:
    if not np.isfinite(value):
        raise ValueError("it gave a number that is not finite")
