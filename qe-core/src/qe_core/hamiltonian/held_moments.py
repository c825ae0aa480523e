"""A penalty that holds magnetic moments near chosen values."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from qe_core.basis.atomic_spheres import AtomicSpheres
from qe_core.basis.fields import FieldSpace
from qe_core.basis.quantities import CHARGE, Contribution, Gradient, Parts
from qe_core.basis.spin import direction_of
from qe_core.hamiltonian.ingredient import Ingredient, Pieces
from qe_core.hamiltonian.system import ModelSystem
from qe_fftx.arrays import Array

Condition: TypeAlias = Callable[[Array], tuple[Array, Array]]
"""From moments (regions, axes) to the g (regions, conditions) that should vanish, and ∂g/∂m."""

_SUSCEPTIBILITY = 40.0  # of a typical magnetic atom, in Bohr magnetons squared per Hartree


@dataclass(frozen=True)
class MomentConstraint(Ingredient):
    """pw.x's constrained_magnetization, of the `kind` 'total', 'total direction', 'atomic' or 'atomic direction'.

    `targets` has one row for the cell, or one for each species: a moment, or its angle from z.
    """

    kind: str
    strength: float
    targets: tuple[tuple[float, ...], ...]

    name = "constraint"
    is_local = True

    def pieces(self, system: ModelSystem) -> Pieces:
        space = system.space
        targets = np.array(self.targets)
        if self.kind.startswith("total"):
            condition = equal_to(targets) if self.kind == "total" else at_polar_angles(targets[:, 0])
            return Pieces(terms=[MomentPenalty(space, WholeCell(space), condition, self.strength)])
        by_atom = targets[system.crystal.kinds]
        condition = equal_to(by_atom) if self.kind == "atomic" else tilted_by(by_atom[:, 0])
        return Pieces(terms=[MomentPenalty(space, AtomicSpheres(space), condition, self.strength)])


def equal_to(targets: Array) -> Condition:
    slopes = np.tile(np.eye(targets.shape[1]), (len(targets), 1, 1))
    return lambda moments: (moments - targets, slopes)


def tilted_by(angles: Array) -> Condition:
    """Each moment makes the given angle with the z axis."""

    def condition(moments: Array) -> tuple[Array, Array]:
        sizes = np.linalg.norm(moments, axis=1, keepdims=True)
        inverse = np.where(sizes > 1e-6, 1 / np.maximum(sizes, 1e-6), 0.0)  # no moment, no direction
        cosines = moments[:, 2:] * inverse
        slopes = (np.eye(3)[2] - cosines * moments * inverse) * inverse
        return (cosines - np.cos(angles)[:, None]) * (inverse > 0), slopes[:, None]

    return condition


def at_polar_angles(angles: Array) -> Condition:
    """The same, with the difference of the angles in place of that of their cosines."""

    def condition(moments: Array) -> tuple[Array, Array]:
        azimuths = np.arctan2(moments[:, 1], moments[:, 0])
        polar = np.arctan2(np.hypot(moments[:, 0], moments[:, 1]), moments[:, 2])
        sizes = np.linalg.norm(moments, axis=1)
        slopes = direction_of(polar + np.pi / 2, azimuths) / np.where(sizes > 1e-6, sizes, np.inf)
        return ((polar - angles) * (sizes > 1e-6))[:, None], slopes.T[:, None]

    return condition


class Regions(Protocol):
    """Weight functions w_a(r) on the grid."""

    def integrate(self, values: Array) -> Array: ...

    def expand(self, amounts: Array) -> Array: ...


class WholeCell:
    """One region, in which the weight is one everywhere."""

    def __init__(self, space: FieldSpace) -> None:
        self._space = space

    def integrate(self, values: Array) -> Array:
        return np.array([[self._space.integrate(component) for component in values]])

    def expand(self, amounts: Array) -> Array:
        return amounts[0, :, None, None, None] * np.ones(self._space.transform.local_shape)


class MomentPenalty:
    """P = λ Σ_a |g(m_a)|², with m_a = ∫ w_a m. It shapes the state but is not counted in the energy."""

    name = "constraint"
    title = "constrained_magnetization"

    def __init__(self, space: FieldSpace, regions: Regions, condition: Condition, strength: float) -> None:
        self._space = space
        self._regions = regions
        self._condition = condition
        self._strength = strength

    def evaluate(self, density: Parts) -> Contribution:
        energy, fields = self._energy_and_fields(density)
        return Contribution(energy, self._field(fields))

    def gradient(self, density: Parts, strain: bool) -> Gradient:
        """Spheres move with their atoms and deform with the cell."""
        space = self._space
        if isinstance(self._regions, WholeCell):
            return Gradient.zero(space.crystal.size)
        fields = self._energy_and_fields(density)[1]
        drifts = [self._regions.integrate(space.to_grid(space.gradient(m))) for m in density[CHARGE][1:]]
        return Gradient.of(np.einsum("ac,cax->ax", fields, drifts), np.zeros((3, 3)))

    def satisfy(self, density: Parts) -> Parts:
        """A nearby density that meets the conditions, so that the first field is not absurdly strong."""
        for _ in range(5):
            misfit, slopes = self._condition(self._moments(density))
            density = density - self._shift((np.linalg.pinv(slopes, 1e-3) @ misfit[..., None])[..., 0])
        return density

    def soften(self, density: Parts, residual: Parts) -> Parts:
        """Precondition a residual. A change of the input moment comes back χ P'' times larger, reversed."""
        slopes = self._condition(self._moments(density))[1]
        stiffness = 2 * self._strength * _SUSCEPTIBILITY * slopes.swapaxes(1, 2) @ slopes
        change = self._moments(residual)
        allowed = np.linalg.solve(np.eye(change.shape[1]) + stiffness, change[..., None])[..., 0]
        return residual + self._shift(allowed - change)

    def _energy_and_fields(self, density: Parts) -> tuple[float, Array]:
        """P, and ∂P/∂m_a."""
        misfit, slopes = self._condition(self._moments(density))
        penalty = self._strength * float(np.vdot(misfit, misfit))
        return penalty, 2 * self._strength * np.einsum("ag,agx->ax", misfit, slopes)

    def _moments(self, density: Parts) -> Array:
        return self._regions.integrate(self._space.to_grid(density[CHARGE][1:]))

    def _field(self, amounts: Array) -> Parts:
        return Parts({CHARGE: np.vstack([self._space.zeros(1), self._space.from_grid(self._regions.expand(amounts))])})

    def _shift(self, changes: Array) -> Parts:
        """A magnetisation that changes the moments by the given amounts, built from the regions' weights."""
        gains = self._moments(self._field(np.ones_like(changes)))
        amounts = np.zeros_like(changes)
        for _ in range(3):  # smoothed to the cutoff, neighbouring regions overlap slightly
            amounts += (changes - self._moments(self._field(amounts))) / gains
        return self._field(amounts)
