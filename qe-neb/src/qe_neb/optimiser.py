"""A quasi-Newton method for the whole band.

The band's force is no gradient: as an image moves, it turns its neighbour's tangent. Methods that do not know
this overshoot and oscillate. Here only the energy surface is approximated, by a quadratic around each image, and
the band's own equations are solved on those quadratics within a trust radius.
"""

from collections.abc import Callable

import numpy as np

from qe_core.ions.mover import State
from qe_fftx.arrays import Array
from qe_neb.band import Band
from qe_neb.curvature import Curvature, Secants
from qe_neb.curve import arcs
from qe_neb.quadratic import Quadratic
from qe_neb.rules import Rules
from qe_neb.surrogate import Surrogate

_MEMORY = 8  # points of each image
_FIRST_RADIUS, _LEAST_RADIUS, _MOST_RADIUS = 0.4, 0.01, 0.8  # bohr
_SHORT_PATH = 4.0  # bohr; the radii of a shorter one shrink with it
_GOOD_ENOUGH = 0.6  # of the threshold


class BandOptimiser:
    """`model` gives a positive guess of the Hessian at an image's coordinates."""

    def __init__(self, model: Callable[[Array], Array], movable: Array, rules: Rules, images: int) -> None:
        self._model, self._movable, self._rules = model, movable, rules
        self._owners = np.zeros(0, int)
        self._seen = np.zeros((0, 2 * len(movable) + 1))  # rows of a point, its gradient and its noise
        self._radii = np.full(images, _FIRST_RADIUS)
        # Of each image's last step: its length, and the slopes along it before and as they were foreseen after.
        self._steps, self._slopes = np.zeros((images, len(movable))), np.zeros((images, 2))

    def learn(self, image: int, point: Array, gradient: Array, noise: float) -> None:
        """The gradient includes that of fixed coordinates."""
        forgotten = np.flatnonzero(self._owners == image)[: 1 - _MEMORY]
        self._owners = np.append(np.delete(self._owners, forgotten), image)
        self._seen = np.vstack([np.delete(self._seen, forgotten, axis=0), np.hstack([point, gradient, noise])])

    def step(self, band: Band, moving: Array, climbing: Array) -> Array:
        unit = min(arcs(band.positions)[-1] / _SHORT_PATH, 1.0)
        self._judge(band, unit)
        surrogate = Surrogate(band, self._quadratics(band, moving))
        steps = surrogate.solve(self._rules.springs, climbing, unit * self._radii)
        self._steps = steps = self._needed(surrogate, steps, climbing)
        self._slopes = np.vecdot([band.gradients, surrogate.after(steps).gradients], steps).T
        return steps

    def state(self) -> State:
        return {name: getattr(self, f"_{name}") for name in ("owners", "seen", "radii", "steps", "slopes")}

    def restore(self, state: State) -> None:
        for name in self.state():
            setattr(self, f"_{name}", state[name])

    def _judge(self, band: Band, unit: float) -> None:
        """Adapt the radii by how well the slope at the end of each step was foreseen."""
        (before, foreseen), lengths = self._slopes.T, np.linalg.norm(self._steps, axis=1) / unit
        miss, size = abs(np.vecdot(band.gradients, self._steps) - foreseen), abs(before) + abs(foreseen - before)
        radii = np.where(miss > 0.75 * size, np.maximum(lengths, self._radii / 2) / 2, self._radii)
        radii = np.where(miss < 0.3 * size, np.maximum(radii, 1.5 * lengths), radii)
        self._radii = np.clip(radii, _LEAST_RADIUS, _MOST_RADIUS)

    def _quadratics(self, band: Band, moving: Array) -> dict[int, Quadratic]:
        images = np.flatnonzero(moving).tolist()
        curvatures = [Curvature(self._model(band.positions[i]), self._secants(i)) for i in images]
        # Only a surface that is far stiffer or softer than any chemistry rescales the model.
        ratio = float(np.median(np.concatenate([[1.0], *(curvature.ratios for curvature in curvatures)])))
        scale = ratio / np.clip(ratio, 1 / 2, 2)
        tangents = np.pad(band.tangents[1:-1], ((1, 1), (0, 0)))
        return {
            i: Quadratic(curvature.hessian(scale), tangents[i], self._movable, scale)
            for i, curvature in zip(images, curvatures, strict=True)
        }

    def _secants(self, image: int) -> Secants:
        own, near = self._seen[self._owners == image][-1], self._seen[abs(self._owners - image) <= 1]
        steps, changes = np.split((near - own)[:, :-1], 2, axis=1)
        apart = np.linalg.norm(steps, axis=1) > 1e-7
        return Secants(steps[apart], changes[apart], near[apart, -1] + own[-1])

    def _needed(self, surrogate: Surrogate, steps: Array, climbing: Array) -> Array:
        """Without the steps that the band is foreseen to converge without. Each saves a ground state."""
        rules = self._rules
        allowed = np.maximum(1.1 * rules.errors(surrogate.after(steps), climbing), _GOOD_ENOUGH * rules.threshold)
        lengths, errors = np.linalg.norm(steps, axis=1), rules.errors(surrogate.band, climbing)
        for image in np.argsort(lengths):
            if errors[image] < rules.threshold and lengths[image] < 0.05:
                fewer = steps * (np.arange(len(steps)) != image)[:, None]
                if (rules.errors(surrogate.after(fewer), climbing) <= allowed).all():
                    steps = fewer
        return steps
