"""BFGS with a trust radius.

The Hessian is made anew at every step: the model of the present geometry, scaled to the curvatures seen so
far, then updated with the earlier steps. So it follows bonds that turn, form or break.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from qe_core.ions.chart import Chart
from qe_core.ions.landscape import Landscape, Sample
from qe_core.ions.mover import State
from qe_fftx.arrays import Array

_MEMORY = 30  # points
_CONJUGATES = 6  # the most secants that are met together
_CUBIC = 0.7  # how far the energies are trusted to correct a curvature
_RESCALING = 0.5  # how far the stiffness found along the steps carries over to the other directions
_MOST_RETREATS = 2  # in a row; after that the energies are taken to disagree with the forces


@dataclass(frozen=True)
class Trust:
    """Limits of the longest displacement in one step, in bohr."""

    first: float = 0.5
    least: float = 1e-3
    most: float = 0.8


class QuasiNewton:
    """A minimiser that learns the Hessian from its steps, within a trust radius."""

    def __init__(self, landscape: Landscape, trust: Trust) -> None:
        self._landscape = landscape
        self._trust = trust
        self._points: list[Sample] = []  # the one to step from comes last
        self._radius = min(trust.first, trust.most)
        self._retreats = 0
        self._length = 0.0  # of the last step
        self._promise = 0.0  # the fall of the enthalpy that is expected of it

    def step(self, point: Sample) -> tuple[Array, float]:
        self._judge(point)
        chart = Chart(self._landscape, self._points[-1].place)
        located = [chart.locate(point) for point in self._points]
        secants = [(new[0] - old[0], new[1] - old[1]) for old, new in pairwise(located)]
        gradient = located[-1][1]
        if secants:
            secants[-1] = self._at_its_end(*secants[-1], gradient)
        curvatures, modes = np.linalg.eigh(_updated(chart.hessian, secants))
        curvatures = np.maximum(curvatures, 1e-5)
        slopes = gradient @ modes
        amounts = self._within_radius(chart, modes, slopes, curvatures)
        self._length = self._landscape.size(chart.directions @ modes @ amounts)
        self._promise = -float(amounts @ (slopes + curvatures * amounts / 2))
        remaining = float(slopes @ (slopes / curvatures)) / 2
        return chart.follow(modes @ amounts), np.inf if self._retreats else remaining

    def state(self) -> State:
        return {
            "places": np.array([point.place for point in self._points]),
            "gradients": np.array([point.gradient for point in self._points]),
            "enthalpies": np.array([(point.enthalpy, point.noise) for point in self._points]),
            "trust": np.array([self._radius, self._retreats, self._length, self._promise]),
        }

    def restore(self, state: State) -> None:
        rows = zip(state["places"], state["gradients"], state["enthalpies"].tolist(), strict=True)
        self._points = [Sample(place, enthalpy, gradient, noise) for place, gradient, (enthalpy, noise) in rows]
        self._radius, retreats, self._length, self._promise = state["trust"].tolist()
        self._retreats = int(retreats)

    def _judge(self, point: Sample) -> None:
        """Adapt the radius. A point that lies clearly higher informs the Hessian, but is not stepped from."""
        self._points = [*self._points[1 - _MEMORY :], point]
        if len(self._points) == 1:
            return
        last = self._points[-2]
        trust = self._trust
        gain = last.enthalpy - point.enthalpy
        noise = 5 * (last.noise + point.noise) + 1e-9
        if gain < -noise and self._retreats < _MOST_RETREATS and self._length > trust.least:
            self._points[-2:] = point, last
            self._retreats += 1
            self._radius = max(self._length / 2, trust.least)
            return
        self._retreats = 0
        if gain + noise < 0.1 * self._promise:
            self._radius = max(self._radius / 2, trust.least)
        elif gain + noise > 0.6 * self._promise:
            self._radius = min(max(self._radius, 2 * self._length), trust.most)

    def _at_its_end(self, step: Array, change: Array, gradient: Array) -> tuple[Array, Array]:
        """The last secant, with the curvature that the cubic through both points has at the newer one.

        Zhang, Deng and Chen, J. Optim. Theory Appl. 102, 147 (1999).
        """
        old, new = self._points[-2:]
        excess = 6 * (old.enthalpy - new.enthalpy) + 3 * (2 * gradient - change) @ step
        if step @ change <= 0 or abs(excess) < 100 * (old.noise + new.noise) + 1e-5:
            return step, change
        return step, change * (1 + _CUBIC * np.clip(excess / (step @ change), -0.6, 0.6))

    def _within_radius(self, chart: Chart, modes: Array, slopes: Array, curvatures: Array) -> Array:
        """Newton's step, with all curvatures raised by as much as it takes: the soft modes yield first."""
        shift = 0.0
        while chart.excess(modes @ (amounts := -slopes / (curvatures + shift)), self._radius) > 1:
            shift = 1.1 * shift + 0.05 * curvatures[0]
        return amounts


def _updated(model: Array, secants: list[tuple[Array, Array]]) -> Array:
    """The scaled model after BFGS updates with pairs of a step and the change of the gradient over it."""
    secants = [(step, change) for step, change in secants if step @ model @ step > 1e-24]
    ratios = [np.clip(step @ change / (step @ model @ step), 0.25, 4) for step, change in secants]
    hessian = model * np.exp(_RESCALING * np.log(ratios).sum() / (len(ratios) + 0.5))
    for step, change in [*secants[:-1], *reversed(_conjugated(model, secants))]:
        expected = hessian @ step
        old = step @ expected
        new = step @ change
        if new < 0.2 * old:  # Powell's damping keeps the matrix positive
            change = expected + (change - expected) * 0.8 * old / (old - new)
        hessian = hessian + np.outer(change, change) / (step @ change) - np.outer(expected, expected) / old
    return hessian


def _conjugated(model: Array, secants: list[tuple[Array, Array]]) -> list[tuple[Array, Array]]:
    """The newest secant, then what the ones before it add, conjugate to all newer ones.

    Plain updates undo each other. These do not, so a quadratic is solved in as many steps as it has modes.
    """
    kept = secants[-1:]
    for step, change in reversed(secants[-_CONJUGATES:-1]):
        size = step @ model @ step
        for newer_step, newer_change in kept:
            if (curvature := newer_step @ newer_change) <= 0:
                return kept
            share = step @ newer_change / curvature
            step = step - share * newer_step
            change = change - share * newer_change
        rest = step @ model @ step
        asymmetry = sum((change @ s) ** 2 / (s @ y) for s, y in kept)
        if rest < 0.05 * size or asymmetry > 0.1 * (step @ change):
            break
        kept.append((step, change))
    return kept
