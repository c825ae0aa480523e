"""The Hessian of one image: a model of its bonds, corrected by the gradients that were seen around it.

The correction is the smallest symmetric one that meets all secants at once, each as well as it deserves: a
long one is spoilt by anharmonicity and a short one by noise. Unlike BFGS, it can be negative along the path.
Compare Scieur, Liu, Pumir and Boumal, Proc. AISTATS 130, 550 (2021).
"""

from dataclasses import dataclass

import numpy as np

from qe_fftx.arrays import Array

_HARMONIC_RANGE = 2.0  # bohr over which a curvature changes completely
_BEST_ACCURACY = 0.02  # of a secant, relative to the model
_NOISE = 0.1


@dataclass(frozen=True, eq=False)
class Secants:
    """From an image to other points, one to a row."""

    steps: Array
    changes: Array  # of the gradient
    noises: Array  # of the two energies together


class Curvature:
    def __init__(self, model: Array, secants: Secants) -> None:
        self._root, self._secants = np.linalg.cholesky(model), secants
        # In these coordinates the model is the unit matrix.
        self._steps, self._changes = secants.steps @ self._root, np.linalg.solve(self._root, secants.changes.T).T
        self._sizes = np.linalg.norm(self._steps, axis=1)

    @property
    def ratios(self) -> Array:
        """How many times stiffer than the model each secant is."""
        return np.asarray(np.linalg.norm(self._changes, axis=1) / self._sizes)

    def hessian(self, scale: float) -> Array:
        """Starting from `scale` times the model."""
        secants, sizes = self._secants, self._sizes
        anharmonic = np.linalg.norm(secants.steps, axis=1) / _HARMONIC_RANGE * np.maximum(self.ratios / scale, 1)
        doubts = np.sqrt(_BEST_ACCURACY**2 + anharmonic**2 + _NOISE * secants.noises / (scale * sizes**2))
        steps, changes = (rows / (sizes * doubts)[:, None] for rows in (self._steps, self._changes / scale))
        # The least |Δ|² + Σ |Δ s - miss|² solves a Lyapunov equation, which is diagonal on the axes of Σ s sᵀ.
        weights, axes = np.linalg.eigh(steps.T @ steps)
        drive = ((changes - steps) @ axes).T @ (steps @ axes)
        correction, back = (drive + drive.T) / (2 + weights + weights[:, None]), self._root @ axes
        return np.asarray(scale * back @ (np.eye(len(axes)) + correction) @ back.T)
