"""The Kohn-Sham Hamiltonian of an insulator as a plain operator, for methods that need its whole Green's function.

There are two forms. A small basis, as of a crystal's primitive cell, is diagonalised completely. A large one at Γ, as
of a molecule, is applied to real functions. Nothing is shared out among processes: each holds all that it asks for.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qe_core.basis.blocks import Block
from qe_core.basis.orbitals import OrbitalSpace
from qe_core.basis.quantities import CHARGE, FOCK, Parts
from qe_core.basis.superposition import Superposition
from qe_core.crystal.kpoints import KPoints
from qe_core.hamiltonian.model import Model
from qe_core.hamiltonian.operator import BlockHamiltonian, Hamiltonian
from qe_core.hamiltonian.terms.exchange_correlation import ExchangeCorrelation
from qe_core.parallel.layout import ONE_PROCESS
from qe_core.parallel.pool import Pool
from qe_core.response.liouville.molecule import real_model, real_orbital_space
from qe_core.response.liouville.real_states import RealStates
from qe_core.response.real_functions import RealFunctions
from qe_core.response.whole_bands import filled_counts
from qe_core.states.ground import GroundState
from qe_core.states.velocity import Velocity
from qe_core.support.errors import QEError
from qe_fftx.arrays import Array
from qe_fftx.fields import FieldTransform
from qe_lax.davidson import davidson
from qe_lax.problem import Preconditioner

_ROWS_AT_A_TIME = 256
_SPARE = 3  # rough states that help the others to converge


class OneParticle:
    """A norm-conserving insulator without spinors. Any other ground state is refused, in the name of the `method`.

    `filled` counts the filled bands of each spin. `mesh` has the sizes of the run's mesh of k-points, or is None.
    `boundary` is the run's assume_isolated, and `charge` that of the cell. The exchange-correlation potential is that
    of the valence density alone, unless it is wanted `with_core`.
    """

    def __init__(self, ground: GroundState, method: str, *, with_core: bool = False) -> None:
        ground = ground if ground.layout.world.size == 1 else ground.distributed(ONE_PROCESS)
        self.ground = ground
        self._with_core = with_core
        _check_hamiltonian(ground, method)
        self.filled = filled_counts(ground, method)
        kpoints = ground.run.levels.kpoints
        is_gamma = len(kpoints.points) == 1 and not kpoints.points.any()
        self.mesh = (1, 1, 1) if is_gamma else (kpoints.mesh.sizes if kpoints.mesh else None)
        self.cutoff = ground.spec.cutoffs.orbitals
        self.is_hybrid = bool(ground.spec.functional.exact)
        boundaries = [getattr(part, "method", "") for part in ground.spec.ingredients if part.name == "isolated"]
        self.boundary = boundaries[0] if boundaries else "periodic"
        valences = np.array([kind.pseudo.valence for kind in ground.species])
        self.charge = float(valences[ground.crystal.kinds].sum() - 2 * np.mean(self.filled))

    def diagonalised(self, kpoint: Array, spin: int, bands: int) -> "AllStates":
        """All eigenstates at a k-point, with the exchange-correlation energies of the lowest `bands`."""
        ground = self.ground
        model = ground.model_at(KPoints(kpoint[None], np.ones(1)))
        space = model.basis.space_at(kpoint)
        block = Block(space, 0, spin)
        semilocal = self._semilocal(model)[block]
        units = np.eye(len(space), dtype=complex)
        pieces = np.array_split(units, -(-len(units) // _ROWS_AT_A_TIME))
        matrix = np.vstack([semilocal.apply(rows)[0] for rows in pieces]).T
        fock = np.zeros((1, 1))
        if model.exchange:
            fock = model.exchange.compress({block: units}, single=True)[block].images.T
            fock = (fock + fock.conj().T) / 2
        levels, columns = np.linalg.eigh(matrix + fock)
        vectors = np.ascontiguousarray(columns.T)
        energies = self.local_exchange_correlation(space, vectors[:bands], spin)
        if model.exchange:
            energies += np.vecdot(vectors[:bands], vectors[:bands] @ fock.T).real
        return AllStates(space.sphere.miller, levels, vectors, energies)

    def positions(self, kpoint: Array, spin: int, states: "AllStates") -> Array:
        """⟨c|i r|v⟩ = ⟨c|i [H, r]|v⟩ / (ε_c - ε_v) from the filled states to the empty ones: (filled, empty, 3).

        The commutator of exact exchange is not known. So for a hybrid this is the same operator between the states of
        its semilocal stand-in, which are nearly the same functions.
        """
        filled = self.filled[spin]
        model = self.ground.model_at(KPoints(kpoint[None], np.ones(1)))
        space = model.basis.space_at(kpoint)
        block = Block(space, 0, spin)
        levels = states.levels
        vectors = states.vectors
        if self.is_hybrid:
            model = model.without_exchange()
            matrix = model.hamiltonian(self._stand_in_potential)[block].apply(np.eye(len(space), dtype=complex))[0].T
            levels, columns = np.linalg.eigh(matrix)
            vectors = np.ascontiguousarray(columns.T)
        images = _commutator(Velocity(model, self._potential), block, vectors[:filled], levels[:filled])
        elements = 1j * (images @ vectors[filled:].conj().T) / (levels[filled:] - levels[:filled, None])
        if self.is_hybrid:
            overlaps = states.vectors @ vectors.conj().T
            elements = overlaps[:filled, :filled] @ elements @ overlaps[filled:, filled:].conj().T
        return elements.transpose(1, 2, 0)

    def real(self, spin: int) -> "RealHamiltonian":
        """H at Γ, on real functions."""
        if self.is_hybrid and not self.ground.run.levels.kpoints.gamma_only:
            raise self.ground.error("a molecule with a hybrid needs real orbitals", "repeat it with K_POINTS gamma")
        model = self._real_model
        block = Block(real_orbital_space(model.basis), 0, spin)
        return RealHamiltonian(self, model, block, self._semilocal(model)[block], self._potential)

    def real_functions(self, cutoff: float) -> RealFunctions:
        """The real functions with waves up to a kinetic energy, which is at most four times the orbitals' cutoff."""
        return RealFunctions.within(real_orbital_space(self._real_model.basis), cutoff)

    def local_exchange_correlation(self, space: OrbitalSpace, coefficients: Array, spin: int) -> Array:
        """⟨ψ|v_xc|ψ⟩ for each row of coefficients, without any exact exchange."""
        components = self._exchange_correlation
        potential = components[0] if len(components) == 1 else components[0] + (1 - 2 * spin) * components[1]
        transform = FieldTransform(space.sphere, self.ground.run.dense.shape)
        return np.array([np.mean(np.abs(transform.to_grid(row)) ** 2 * potential) for row in coefficients])

    @cached_property
    def _exchange_correlation(self) -> Array:
        ground = self.ground
        spec = ground.spec
        charge = ground.charge.copy()
        if not self._with_core:  # the term adds the cores to what it is given
            charge[0] -= Superposition(ground.space, [kind.core for kind in spec.species]).field()[0]
        term = ExchangeCorrelation(ground.space, spec.functional, spec.species, spec.spin.axis)
        return ground.space.to_grid(term.evaluate(Parts({CHARGE: charge})).potential[CHARGE])

    @cached_property
    def _real_model(self) -> Model:
        return real_model(self.ground)

    @cached_property
    def _potential(self) -> Parts:
        return self.ground.hamiltonian.potential

    @cached_property
    def _stand_in_potential(self) -> Parts:
        return self.ground.model.without_exchange().evaluate(self.ground.parts).potential

    def _semilocal(self, model: Model) -> Hamiltonian:
        channels = [channel for channel in model.channels if channel.name != FOCK]
        return Hamiltonian(channels, self._potential, self.ground.layout.pool)


@dataclass(frozen=True, eq=False)
class AllStates:
    """As many eigenstates of one k-point and spin as there are plane waves."""

    miller: Array  # (waves, 3)
    levels: Array  # ascending
    vectors: Array  # (states, waves)
    exchange_correlation: Array  # ⟨ψ|V_xc|ψ⟩ of the lowest states, with any exact exchange


class RealHamiltonian:
    """H of one spin at Γ, with any exact exchange in full. It acts on rows of its `functions`, in either precision."""

    def __init__(
        self, system: OneParticle, model: Model, block: Block, semilocal: BlockHamiltonian, potential: Parts
    ) -> None:
        self.functions = RealFunctions(block.space)
        self._system = system
        self._model = model
        self._block = block
        self._semilocal = semilocal
        self._potential = potential
        filled = system.filled[block.spin]
        self._states = RealStates(system.ground, model, block, semilocal, filled, 0) if filled else None

    def apply(self, rows: Array) -> Array:
        """H on each row."""
        images = self._semilocal.apply(rows)[0]
        return images + self._states.exchange.fock(rows) if self._states and self._states.exchange else images

    def lowest(self, tolerances: Array, guess: Array | None = None) -> tuple[Array, Array]:
        """The lowest levels and their rows, one for each tolerance on the norm of a residual."""
        space = self._block.space
        count = min(len(tolerances) + _SPARE + len(tolerances) // 10, space.dimension)
        if 4 * count > space.dimension:
            units = np.delete(np.eye(space.row_length), 1, axis=0)  # the wave G = 0 has no imaginary part
            levels, columns = np.linalg.eigh(units @ self.apply(units).T)
            return levels[: len(tolerances)], columns.T[: len(tolerances)] @ units
        if guess is None:
            guess = self._states.vectors if self._states else np.zeros((0, space.row_length))
        guess = np.vstack([guess, self.functions.smoothest(count)])
        loose = np.append(tolerances, np.full(count - len(tolerances), 5e-2))
        pairs = davidson(_Eigenproblem(self, self._semilocal), guess, loose, max_steps=600)
        if (pairs.residuals > 100 * loose).any():
            raise QEError("the lowest states at Γ do not converge")
        return pairs.values[: len(tolerances)], pairs.vectors[: len(tolerances)]

    def exchange_correlation(self, rows: Array) -> Array:
        """⟨ψ|V_xc|ψ⟩ for each row, with any exact exchange."""
        space = self._block.space
        energies = self._system.local_exchange_correlation(space, space.coefficients(rows), self._block.spin)
        if self._states and self._states.exchange:
            energies += np.vecdot(rows, self._states.exchange.fock(rows))
        return energies

    def commutator(self, rows: Array, levels: Array) -> Array:
        """[H, r] on some eigenstates, as (3, states, entries). Hybrids are refused."""
        space = self._block.space
        images = _commutator(Velocity(self._model, self._potential), self._block, space.coefficients(rows), levels)
        return np.array([space.block(image) for image in images])


@dataclass(frozen=True)
class _Eigenproblem:
    """A `RealHamiltonian` as the eigensolver wants it."""

    hamiltonian: RealHamiltonian
    semilocal: BlockHamiltonian

    @property
    def team(self) -> Pool:
        return self.semilocal.team

    def apply(self, block: Array) -> tuple[Array, Array]:
        return self.hamiltonian.apply(block), block

    def preconditioner(self, vectors: Array) -> Preconditioner:
        return self.semilocal.preconditioner(vectors)

    def random(self, count: int, seed: int) -> Array:
        return self.semilocal.random(count, seed)


def _commutator(velocity: Velocity, block: Block, waves: Array, levels: Array) -> Array:
    space = block.space
    projectors = velocity.projectors
    projections = projectors.project(space, projectors.matrix(space), waves)
    return velocity.commutator(block, waves, levels, projections, velocity.arms(space, waves))


def _check_hamiltonian(ground: GroundState, method: str) -> None:
    run = ground.run
    if run.ultrasoft:
        kind = "PAW" if run.paw else "ultrasoft"
        fix = "repeat the scf run with norm-conserving files, or with the built-in gth-pbe or gth-lda"
        raise ground.error(f"{method} is not supported with {kind} pseudopotentials", fix)
    ground.check_converged()
    spec = ground.spec
    obstacles = [ingredient.name for ingredient in spec.missing]
    obstacles += ["spinors"] * (run.spin.spinors == 2)
    obstacles += ["a modified kinetic energy"] * bool(spec.cutoffs.barrier)
    obstacles += ["a meta-GGA"] * bool(spec.functional.has_tau)
    if not obstacles:
        obstacles = [str(getattr(part, "title", part.name)) for part in ground.model.mixed]
    if obstacles:
        cause = f"{method} is not supported with {' and '.join(obstacles)}"
        raise ground.error(cause, "repeat the scf run with an LDA, a GGA or a hybrid, and nspin = 1 or 2")
