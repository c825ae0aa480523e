"""The real orbitals of one spin of a molecule, and the operators on their changes."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from qe_core.basis.blocks import Block
from qe_core.hamiltonian.model import Model
from qe_core.hamiltonian.operator import BlockHamiltonian
from qe_core.parallel.pool import Pool
from qe_core.response.liouville.common import fixed_gauge
from qe_core.response.liouville.exchange import RealExchange
from qe_core.states.ground import GroundState
from qe_core.states.stacked import InverseOverlap
from qe_core.states.start import starting_orbitals
from qe_core.states.velocity import Velocity
from qe_core.support.errors import QEError
from qe_fftx.arrays import Array
from qe_lax.blocks import combine, is_single, real_type, scale_rows, with_precision
from qe_lax.conjugate_gradients import solve_rows
from qe_lax.davidson import davidson
from qe_lax.problem import Preconditioner

_EXACT = 1e-6  # the residual norm of a filled state
_FAIR = 1e-3  # of an empty one that excitations are analysed by
_ROUGH = 2e-2  # of a spare one
_SPARE = 2
_POSITION_ERROR = 1e-11  # r† M r of the equation for r ψ
_LEAST_DENOMINATOR = 0.01
_SCATTERING = 0.05 + 0.1j  # how far the potential shifts and spreads the levels of free electrons, roughly
_CONTINUUM = 0.15  # what the potential adds to the kinetic energy of the states beyond the known ones, roughly


class RealStates:
    """The lowest eigenstates of a `block` at Γ: `filled` exact ones, and at least `empty` more.

    Changes are rows (count · filled, entries), with the filled orbitals running fastest.
    """

    def __init__(
        self, ground: GroundState, model: Model, block: Block, semilocal: BlockHamiltonian, filled: int, empty: int
    ) -> None:
        self.block = block
        space = block.space
        self.space = space
        self.filled = filled
        self.semilocal = semilocal  # H without any exact exchange
        self._model = model
        self._inverse_overlap = InverseOverlap(model, [block])
        count = min(filled + empty + _SPARE, space.dimension)
        guess = _first_guess(ground, model, block, count)
        problem = _WithExchange(semilocal, RealExchange(model, space, guess[:filled])) if model.exchange else semilocal
        numbers = np.arange(count)
        tolerances = np.select([numbers < filled, numbers < filled + empty], [_EXACT, _FAIR], _ROUGH)
        pairs = davidson(problem, guess, tolerances, max_steps=400)
        if (worst := pairs.residuals[:filled].max()) > 100 * _EXACT:
            raise QEError(f"the filled states are not converged: a residual of {worst:.1e} Ha remains")
        self.energies = pairs.values
        self.vectors = fixed_gauge(space, pairs.values, pairs.vectors) @ pairs.vectors
        self.duals = self.overlap(self.vectors)
        self.levels = self.energies[:filled]
        self.orbitals = cache(lambda single: with_precision(self.vectors[:filled], single=single))
        self._filled_duals = cache(lambda single: with_precision(self.duals[:filled], single=single))
        self.exchange = RealExchange(model, space, self.vectors[:filled]) if model.exchange else None

    def overlap(self, rows: Array) -> Array:
        """S."""
        return self._model.projectors.apply_overlap(self.space, rows)

    def gaps(self, changes: Array, shift: float = 0.0) -> Array:
        """(H - (ε - shift) S) x, without any exact exchange."""
        images, overlapped = self.semilocal.apply(changes)
        images -= scale_rows(overlapped, np.resize(self.levels - shift, len(changes)))
        return images

    def confine(self, rows: Array) -> Array:
        """The part of some functions beyond the filled states."""
        single = is_single(rows)
        return self._real(rows - combine(self.space.inner(self._filled_duals(single), rows), self.orbitals(single)))

    def confine_images(self, images: Array) -> Array:
        """The adjoint of `confine`."""
        single = is_single(images)
        return self._real(images - combine(self.space.inner(self.orbitals(single), images), self._filled_duals(single)))

    def raised(self, images: Array) -> Array:
        """S⁻¹, and then `confine`."""
        return self.confine(self._inverse_overlap(images[None])[0])

    def precondition(self, residuals: Array, energies: Array) -> Array:
        """About (H - energy S)⁻¹, with an energy for each row: exact among the known empty states.

        Beyond those, H is taken to be the kinetic energy. A complex energy may lie among its levels.
        """
        space = self.space
        vectors = self.vectors.astype(residuals.dtype)
        duals = self.duals.astype(residuals.dtype)
        gaps = self.energies[:, None] - energies
        if np.iscomplexobj(energies):
            floors = _SCATTERING.real - energies - 1j * np.copysign(_SCATTERING.imag, energies.imag)
        else:
            floors = np.maximum(gaps[-1], 0) + _CONTINUUM
            gaps = np.copysign(np.maximum(np.abs(gaps), _LEAST_DENOMINATOR), gaps)
        along = space.inner(vectors, residuals)
        denominators = space.kinetic.astype(real_type(residuals)) + floors[:, None].astype(residuals.dtype)
        rows = (residuals - combine(along, duals)) / denominators
        along[: self.filled] = 0
        along[self.filled :] /= gaps[self.filled :]
        return self._real(rows + combine(along - space.inner(duals, rows), vectors))

    def positions(self, velocity: Velocity) -> Array:
        """(S r + Δ) ψ beyond the filled states, from the commutator [H - ε S, r]: (3 · filled, entries)."""
        space = self.space
        projectors = velocity.projectors
        matrix = projectors.matrix(space)
        waves = space.coefficients(self.vectors[: self.filled])
        projections = projectors.project(space, matrix, waves)
        arms = velocity.arms(space, waves)
        commutator = velocity.commutator(self.block, waves, self.levels, projections, arms)
        rows = self.confine_images(space.block(commutator.reshape(3 * self.filled, len(space))))
        tolerances = np.full(len(rows), _POSITION_ERROR)
        beyond, *_ = solve_rows(_Sternheimer(self), with_precision(rows, single=True), tolerances, max_steps=1000)
        images = self.overlap(with_precision(beyond, single=False))
        if projectors.augmented:
            shifts = projectors.expand(matrix, velocity.shift(projections, arms))
            images += space.block(shifts.reshape(3 * self.filled, len(space)))
        return self.confine_images(images)

    def _real(self, rows: Array) -> Array:
        """The imaginary part of G = 0 has a place in a row, but is no function."""
        rows[:, 2 * np.flatnonzero(self.space.squares == 0) + 1] = 0
        return rows


@dataclass(frozen=True)
class _Sternheimer:
    """H - ε S beyond the filled states, for `solve_rows`."""

    states: RealStates

    def total(self, values: Array) -> Array:
        return self.states.semilocal.team.sum(values)

    def apply(self, rows: Array, which: Array) -> Array:
        images, overlapped = self.states.semilocal.apply(rows)
        return images - scale_rows(overlapped, self.states.levels[which % self.states.filled])

    def precondition(self, rows: Array, which: Array) -> Array:
        return self.states.precondition(rows, self.states.levels[which % self.states.filled])


@dataclass(frozen=True)
class _WithExchange:
    """The eigenproblem of a hybrid, with the whole of Fock's operator."""

    semilocal: BlockHamiltonian
    exchange: RealExchange

    @property
    def team(self) -> Pool:
        return self.semilocal.team

    def apply(self, block: Array) -> tuple[Array, Array]:
        images, overlapped = self.semilocal.apply(block)
        return images + self.exchange.fock(block), overlapped

    def preconditioner(self, vectors: Array) -> Preconditioner:
        return self.semilocal.preconditioner(vectors)

    def random(self, count: int, seed: int) -> Array:
        return self.semilocal.random(count, seed)


def _first_guess(ground: GroundState, model: Model, block: Block, count: int) -> Array:
    """The stored orbitals, made real, and then others. There are at least `count` rows."""
    space = block.space
    if not ground.origin.has_orbitals(block.spin, 0):
        return with_precision(starting_orbitals(model, block, count), single=False)
    stored = ground.orbitals_in(model.basis.space_at(np.zeros(3)), 0, block.spin, count)
    direct = stored.at(space.sphere.miller)[:, 0]
    mirrored = stored.at(-space.sphere.miller)[:, 0].conj()
    parts = (
        [direct + mirrored] if ground.run.levels.kpoints.gamma_only else [direct + mirrored, 1j * (direct - mirrored)]
    )
    rows = space.block(np.vstack(parts) * space.sphere.scale / 2)
    return np.vstack([rows, space.random(count - len(stored), len(stored))]) if len(stored) < count else rows
