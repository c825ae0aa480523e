"""The orbitals of one k-point in a uniform magnetic field, to first order.

The vector potential B × r / 2 grows without bound, so it is taken as the limit of waves,

    A = Σ_i (B × e_i / 2) sin(q r_i) / q,

(Mauri, Pfrommer and Louie, Phys. Rev. Lett. 77, 5300, 1996). Let y_b(q) be the periodic part of the change of an
orbital in the wave e_b exp(iq·r) / α. For q → 0, the field along e_B changes the orbital by

    α exp(ik·r) (Σ_i r_i g_Bi + w_B),    g_Bi = ½ Σ_b ε_bBi y_b(0),    w_B = -(i/2) Σ_bi ε_bBi ∂y_b/∂q_i.

The part that grows with r is a change of gauge, whose current cancels the diamagnetic one by the f-sum rule. Only its
gradient is left. Ultrasoft atoms add a coupling to B itself (Yates, Pickard and Mauri, Phys. Rev. B 76, 024401, 2007).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qe_core.plugins import Array
from qe_core.response import FilledBands, FilledStates
from qe_gipaw.spheres import Sphere
from qe_gipaw.tensors import LEVI_CIVITA

_SLOPE_ERROR = 1e-4  # the residual of y over q, which is about the relative error of its first derivative
_CURVATURE_ERROR = 1e-3  # the residual of the filled states over q², which is that of second derivatives
_ADJOINT_ERROR = 1e-2  # the residual of solutions that only correct the error of others
_KERNEL_SLACK = 5  # by which the residual of y may be larger if only K is wanted, which the adjoints correct
_AXES = np.arange(3)


@dataclass(frozen=True, eq=False)
class FirstOrder:
    """The response of the filled `states` of a k-point, for one electron in each and without the factor α.

    Projections are on the projectors of each sphere, as (3 fields, bands, atoms, projectors).
    """

    states: FilledStates
    velocity_density: Array  # as fields (3 fields, 3 components, waves), less a gradient
    projections: dict[str, list[Array]]  # of the change of the orbitals, by its parts
    f_sum: Array  # K at q = 0, for the bare and for the whole velocity: (2, 3, 3)
    curvature: Array  # ∂²K_ab / ∂q_i ∂q_j, as (2, i, j, a, b)


@dataclass(frozen=True, eq=False)
class _AtWavevector:
    """The response to the waves of one q. Polarisations that were not asked for are zero."""

    filled: Array  # the part of the states at k that lies among the filled ones at k + q
    changes: Array  # y, as (3, bands, waves)
    projections: Array  # of its parts outside and among the filled states: (2, 3, bands, projectors of all atoms)
    kernel: Array  # K_ab = 2 Re Σ ⟨velocity_a ψ|y_b⟩, for the bare and for the whole velocity


@dataclass(frozen=True)
class Waves:
    """Those that stand for the uniform field.

    The susceptibility takes second derivatives along the axes, for polarisations across them. Where the symmetry turns
    an axis into a mixture of two, it also takes the mixed derivative of that pair, and all their polarisations.
    """

    step: float  # the length of q
    mixed_axes: Sequence[tuple[int, int]]
    among_filled: int = 1  # how often the current counts the change among the filled states; gipaw.x has 2


class FieldResponse:
    """Solves for one k-point and spin."""

    def __init__(self, bands: FilledBands, spheres: Sequence[Sphere], waves: Waves, kpoint: int, spin: int) -> None:
        self._spheres = spheres
        step = waves.step
        self._step = step
        self._mixed_axes = waves.mixed_axes
        self._among_filled = waves.among_filled
        self._crystal = bands.ground.crystal
        self._is_augmented = bands.ground.run.ultrasoft
        self._state_tolerance = max(_CURVATURE_ERROR * step**2, 1e-12)
        self._tolerance = _SLOPE_ERROR * step
        self.states = bands.at(kpoint, spin, self._state_tolerance)
        # Where k and -k are the same point, time reversal gives the response at -q from that at q.
        doubled = 2 * self.states.orbitals.kpoint
        self._signs = (1,) if np.allclose(doubled, np.rint(doubled), rtol=0, atol=1e-10) else (1, -1)

    def f_sum(self) -> Array:
        """K at q = 0, which needs no other q."""
        return self._at_zero()[0].kernel

    def solve(self) -> FirstOrder:
        zero, of_charges = self._at_zero()
        along = {axis: self._along_axis(axis, zero) for axis in range(3)}
        slopes = np.array([self._slope([wave.changes for wave in along[axis]], zero.changes) for axis in range(3)])
        periodic = -0.5j * np.einsum("bBi,ibng->Bng", LEVI_CIVITA, slopes) + of_charges

        slopes = np.array([self._slope([wave.projections for wave in along[i]], zero.projections) for i in range(3)])
        outside, among = -0.5j * np.einsum("bBi,isbnp->sBnp", LEVI_CIVITA, slopes)
        parts = {
            "para": outside,
            "para_oo": self._among_filled * among,
            "para_lq": self._project(self.states, of_charges, np.zeros(3)),
        }

        curvature = np.zeros((2, 3, 3, 3, 3))
        for axis in range(3):
            curvature[:, axis, axis] = self._second_difference(along[axis], zero)
        for i, j in self._mixed_axes:
            diagonal = self._second_difference(self._along_diagonal(i, j, along, zero), zero)
            curvature[:, i, j] = curvature[:, j, i] = (diagonal - curvature[:, i, i] - curvature[:, j, j]) / 2
        return FirstOrder(
            states=self.states,
            velocity_density=self._velocity_density(periodic, zero.changes),
            projections={name: self._by_sphere(part) for name, part in parts.items()},
            f_sum=zero.kernel,
            curvature=curvature,
        )

    def _at_zero(self) -> tuple[_AtWavevector, Array]:
        """The response at q = 0, and that to the coupling B·L / 2 of the augmentation charges.

        The same block holds the adjoint solutions, with which K gets an error of second order in the residuals.
        """
        states = self.states
        sources, among = states.coupling(states)
        sets = [sources, states.momenta()[:, None] * states.rows]
        tolerances = [self._tolerance, _ADJOINT_ERROR]
        if self._is_augmented:
            sets.append(self._orbital_coupling_of_charges())
            tolerances.append(_SLOPE_ERROR)
        solutions, residuals = states.solve(np.concatenate(sets), states.levels, np.repeat(tolerances, 3))
        self._adjoints = solutions[3:6], solutions[:3]
        wave = self._wave(states, np.zeros(3), _AXES, sources, among, solutions[:3], residuals[:3])
        return wave, solutions[6:] if self._is_augmented else np.zeros_like(sources)

    def _orbital_coupling_of_charges(self) -> Array:
        """(L / 2) (S - 1) on the states: the augmentation charges have an orbital moment too."""
        orbitals = self.states.orbitals
        total = np.zeros((3, *self.states.rows.shape), complex)
        for sphere in self._spheres:
            if betas := sphere.betas:
                matrices = betas.angular_momenta() * sphere.augmentation_charges / 2
                weights = np.einsum("Bij,naj->Bnai", matrices, betas.project(orbitals))
                total += betas.expand(np.concatenate(weights), orbitals).coefficients.reshape(total.shape)
        return total

    def _along_axis(self, axis: int, zero: _AtWavevector) -> list[_AtWavevector]:
        """At q and -q. The first guesses come from k·p theory, and for -q from what q has shown."""
        step = self._step * np.eye(3)[axis]
        polarisations = _AXES if any(axis in pair for pair in self._mixed_axes) else _AXES[axis != _AXES]
        drift = self._step * zero.changes[axis]
        waves = [self._at(step, polarisations, zero.filled + drift, zero.changes)]
        if -1 in self._signs:
            (forward,) = waves
            waves.append(self._at(-step, polarisations, forward.filled - 2 * drift, 2 * zero.changes - forward.changes))
        return waves

    def _along_diagonal(
        self, i: int, j: int, along: dict[int, list[_AtWavevector]], zero: _AtWavevector
    ) -> list[_AtWavevector]:
        """At ±q (e_i + e_j), from the sum of the changes along the two axes and any cross term that is known."""
        step = self._step * np.eye(3)[[i, j]].sum(axis=0)
        cross_filled = np.zeros_like(zero.filled)
        cross_changes = np.zeros_like(zero.changes)
        waves = []
        for sign, first, second in zip(self._signs, along[i], along[j], strict=True):
            filled = first.filled + second.filled - zero.filled
            changes = first.changes + second.changes - zero.changes
            waves.append(self._at(sign * step, _AXES, filled + cross_filled, changes + cross_changes))
            cross_filled = waves[-1].filled - filled
            cross_changes = waves[-1].changes - changes
        return waves

    def _at(self, step: Array, polarisations: Array, filled: Array, changes: Array) -> _AtWavevector:
        """From guesses of the `filled` states at k + q, and of the `changes`."""
        states = self.states.nearby(step, filled, self._state_tolerance)
        sources, among = states.coupling(self.states)
        is_transverse = (np.count_nonzero(step) == 1) & (step[polarisations] == 0)  # only these enter the current
        tolerances = np.where(is_transverse, 1, _KERNEL_SLACK) * self._tolerance
        outside, residuals = states.solve(
            sources[polarisations], self.states.levels, tolerances, changes[polarisations]
        )
        return self._wave(states, step, polarisations, sources, among[polarisations], outside, residuals)

    def _wave(
        self,
        states: FilledStates,
        step: Array,
        polarisations: Array,
        sources: Array,
        among: Array,
        outside: Array,
        residuals: Array,
    ) -> _AtWavevector:
        rows = self.states.rows
        changes = np.zeros_like(sources)
        changes[polarisations] = outside + self._among_filled * among
        parts = [self._project(states, outside, step)]
        parts.append(self._project(states, among, step) if self._is_augmented else np.zeros_like(parts[0]))
        projections = np.zeros((2, 3, *parts[0].shape[1:]), complex)
        projections[:, polarisations] = parts

        momenta = (states.momenta() - step[:, None] / 2)[:, None] * rows
        bare = states.traces(momenta, outside + among) - states.traces(self._adjoints[0], residuals)
        whole = states.traces(sources, outside + 2 * among) - states.traces(self._adjoints[1], residuals)
        kernel = np.zeros((2, 3, 3))
        kernel[..., polarisations] = 2 * np.real([bare, whole])
        return _AtWavevector(states.inside(rows), changes, projections, kernel)

    def _project(self, states: FilledStates, functions: Array, step: Array) -> Array:
        """⟨p|exp(iq·(r - τ)) function⟩ for all atoms in a row. So each atom is its own origin of the gauge."""
        orbitals = states.as_orbitals(functions)
        phases = np.exp(-1j * self._crystal.positions @ step)[:, None]
        parts = [sphere.projectors.project(orbitals) * phases[sphere.atoms] for sphere in self._spheres]
        return np.concatenate([part.reshape(*functions.shape[:2], -1) for part in parts], axis=-1)

    def _by_sphere(self, projections: Array) -> list[Array]:
        counts = [len(sphere.atoms) * len(sphere.projectors.radial) for sphere in self._spheres]
        parts = np.split(projections, np.cumsum(counts)[:-1], axis=-1)
        return [p.reshape(*p.shape[:2], len(s.atoms), -1) for p, s in zip(parts, self._spheres, strict=True)]

    def _slope(self, values: Sequence[Array], at_zero: Array) -> Array:
        """Where only q is solved for, the error of first order in it carries no current."""
        return (values[0] - values[1]) / (2 * self._step) if len(values) == 2 else (values[0] - at_zero) / self._step

    def _second_difference(self, waves: Sequence[_AtWavevector], zero: _AtWavevector) -> Array:
        return 2 * (np.mean([wave.kernel for wave in waves], axis=0) - zero.kernel) / self._step**2

    def _velocity_density(self, periodic: Array, at_zero: Array) -> Array:
        """Σ_n 2 Re (p_c u)* w_B + Im u* g_Bc, with the periodic part u of each orbital."""
        states = self.states
        momenta = states.momenta()[:, None] * states.rows
        density = np.array([states.products(momenta, np.broadcast_to(2 * w, momenta.shape)) for w in periodic])
        of_gauge = states.products(np.broadcast_to(states.rows, at_zero.shape), -1j * at_zero)
        return density + 0.5 * np.einsum("bBc,bg->Bcg", LEVI_CIVITA, of_gauge)
