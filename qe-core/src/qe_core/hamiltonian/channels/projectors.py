"""The overlaps of the orbitals with the pseudopotentials' projectors."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from qe_core.basis.blocks import Block, Filled
from qe_core.basis.cache import Cache
from qe_core.basis.centred import AtomCentred
from qe_core.basis.discretisation import Basis
from qe_core.basis.orbitals import OrbitalSpace
from qe_core.basis.qpoint import QPoint
from qe_core.basis.quantities import PROJECTORS, Gradient
from qe_core.hamiltonian.channels.channel import Action, LowRank, Operator, Stack, StackOperator
from qe_core.hamiltonian.channels.first_order import FirstOrderProjectors
from qe_core.hamiltonian.channels.on_sites import ProjectorsOnSites
from qe_core.hamiltonian.channels.onsite import OnsiteLayout
from qe_core.hamiltonian.channels.projections import keep_own_j, project
from qe_core.parallel.layout import MANY_BANDS
from qe_fftx.arrays import Array
from qe_lax.blocks import combine, is_single, overlaps

_LEAST_IN_A_CHUNK = 72  # projectors
_MOST_IN_A_STACK = 200  # projectors: beyond that, a call costs nothing beside its products


@dataclass(frozen=True)
class _Chunk:
    """The projectors β of some atoms of one species, with the overlaps ⟨β|ψ⟩ of a block."""

    kind: int
    atoms: slice
    functions: AtomCentred
    matrix: Array  # (atoms · projectors, entries)
    overlaps: Array  # the projections, as (atoms, projectors · spinors, bands)

    def by_component(self, weights: Array, spinors: int) -> Array:
        """From the layout of `overlaps` to (atoms · projectors, bands · spinors)."""
        rows = len(self.matrix)
        return weights.reshape(rows, spinors, -1).swapaxes(1, 2).reshape(rows, -1)


class ProjectorChannel:
    """The matrices ρ_c,ij = Σ weight Re ⟨ψ|β_i⟩ M_c ⟨β_j|ψ⟩ of each atom.

    Its potential is D, and it owns S = 1 + β q β†.
    """

    name = PROJECTORS

    def __init__(self, basis: Basis, layout: OnsiteLayout) -> None:
        self._basis = basis
        self._layout = layout
        self._several = len(basis.blocks.kpoints) > 1
        self._kept = basis.memory  # for the projectors of one k-point
        self.forget()
        charges = layout.fill([kind.overlap for kind in layout.species])
        soft = [kind for kind in layout.kinds if layout.species[kind].pseudo.is_ultrasoft]
        self._charges = {kind: self._between_spinors(charges, kind, 0) for kind in soft}

    def accumulate(self, states: Sequence[Filled]) -> Array:
        return self._basis.blocks.total(self._basis.blocks.sum_over(states, self._matrices))

    def _matrices(self, states: Sequence[Filled]) -> Array:
        layout = self._layout
        result = layout.zeros()
        for spin in range(self._basis.spin.channels):
            if known := [state for state in states if state.block.spin == spin and PROJECTORS in state.projections]:
                projections = np.vstack([state.projections[PROJECTORS] for state in known]).T
                weights = np.concatenate([state.weights for state in known])
                ends = np.cumsum([len(layout.atoms[kind]) * layout.species[kind].size for kind in layout.kinds])
                for kind, of_kind in zip(layout.kinds, np.split(projections, ends[:-1]), strict=True):
                    by_atom = of_kind.reshape(len(layout.atoms[kind]), -1, len(weights))
                    layout.of(result, kind)[:] += self._of_projections(by_atom, weights, spin)
        for state in (state for state in states if PROJECTORS not in state.projections):
            for chunk in self._chunks(state.block.space, state.orbitals, Cache(0)):
                matrices = self._of_projections(chunk.overlaps, state.weights, state.block.spin)
                layout.of(result, chunk.kind)[:, chunk.atoms] += matrices
        return result

    def _of_projections(self, projections: Array, weights: Array, spin: int) -> Array:
        """From (atoms, projectors · spinors, bands) to (components, atoms, projectors, projectors)."""
        spinors = self._basis.spin.spinors
        size = projections.shape[1] // spinors
        products = (projections.conj() * weights) @ projections.swapaxes(1, 2)
        products = products.reshape(-1, size, spinors, size, spinors)
        return np.einsum("cst,aisjt->caij", self._basis.spin.matrices[spin], products).real

    def low_rank(self) -> LowRank:
        layout = self._layout
        on_atoms = [
            (atom, ell)
            for kind in layout.kinds
            for atom in layout.atoms[kind]
            for ell in layout.species[kind].projectors.ells
        ]
        atoms, ells = np.array([pair for pair in on_atoms for _ in range(2 * pair[1] + 1)], int).reshape(-1, 2).T

        def functions(block: Block, single: bool) -> Array:
            space = block.space
            of_kinds = [
                AtomCentred(space, layout.atoms[kind], layout.species[kind].projectors) for kind in layout.kinds
            ]
            return space.entries(np.vstack([of_kind.matrix(single=single) for of_kind in of_kinds]))

        def couplings(potential: Array) -> Callable[[Block], Array]:
            charges = self._as_one_matrix(self._charges, len(atoms))
            by_spin = [np.array([self._as_one_matrix(d, len(atoms)), charges]) for d in self._couplings(potential)]
            return lambda block: by_spin[block.spin]

        return LowRank(atoms, ells, functions, couplings)

    def operators(self, potential: Array) -> Callable[[Block], Operator]:
        couplings = self._couplings(potential)

        def for_block(block: Block) -> Operator:
            space = block.space
            cache = Cache(self._kept if self._several else 0)

            def expand(chunk: _Chunk, matrices: Array) -> Array:
                weights = chunk.by_component(matrices[chunk.atoms] @ chunk.overlaps, space.spinors)
                return combine(weights, chunk.matrix).reshape(
                    chunk.overlaps.shape[2], space.spinors * chunk.matrix.shape[1]
                )

            def apply(action: Action) -> None:
                for chunk in self._chunks(space, action.kets, cache):
                    action.add(expand(chunk, couplings[block.spin][chunk.kind]))
                    if chunk.kind in self._charges:
                        change = expand(chunk, self._charges[chunk.kind])
                        action.s = np.add(change, action.s, out=change)

            return apply

        return for_block

    def with_local_potential(self, potential: Array, block: Block, factor: dict[np.dtype, Array]) -> Operator | None:
        """A faster and rougher operator that applies the local potential too, if there is one. Collective."""
        if not self._on_sites.are_useful:
            return None
        self._kept = 0  # they are now seldom needed in plane waves
        self._resident = Cache(0)
        couplings = self._couplings(potential)[block.spin]
        return self._on_sites.operator(block, factor, [couplings, self._charges] if self._charges else [couplings])

    def stack_operators(self, potential: Array) -> Callable[[Stack], StackOperator | None]:
        """With few projectors and no spinors, all atoms of all members are done by three products."""
        layout = self._layout
        count = sum(len(layout.atoms[kind]) * layout.species[kind].size for kind in layout.kinds)
        if self._basis.spin.spinors == 2 or not 0 < count <= _MOST_IN_A_STACK:
            return lambda stack: None
        couplings = np.array([self._as_one_matrix(by_kind, count) for by_kind in self._couplings(potential)])
        charges = self._as_one_matrix(self._charges, count)

        def for_stack(stack: Stack) -> StackOperator:
            spins = np.array([block.spin for block in stack.blocks])

            @cache
            def projectors(single: bool) -> Array:
                return stack.padded([self._whole_matrix(block.space, single) for block in stack.blocks])

            def apply(action: Action, members: Array) -> None:
                matrices = projectors(is_single(action.kets))[members]
                projections = self._basis.layout.waves.sum(overlaps(matrices, action.kets))
                action.add(combine(couplings[spins[members]] @ projections, matrices))
                if self._charges:
                    action.s = action.s + combine(charges @ projections, matrices)

            return apply

        return for_stack

    def atom_matrices(self, potential: Array, spin: int) -> dict[int, tuple[Array, Array]]:
        """D and q of each species that has projectors, both (atoms, projectors · spinors, projectors · spinors)."""
        couplings = self._couplings(potential)[spin]
        return {kind: (d, self._charges.get(kind, np.zeros_like(d))) for kind, d in couplings.items()}

    def first_order(self, qpoint: QPoint) -> FirstOrderProjectors:
        return FirstOrderProjectors(qpoint, self._layout)

    def forget(self) -> None:
        # Rebuilding the projectors at each visit costs little, so with several k-points few are kept.
        self._resident = Cache(self._basis.memory // 128 if self._several else self._kept)
        self._on_sites: ProjectorsOnSites = ProjectorsOnSites(self._basis, self._layout)
        self._shapes = Cache(self._basis.memory // 256)
        self._functions: dict[OrbitalSpace, list[AtomCentred]] = {}

    def gradient(self, states: Sequence[Filled], potential: Array, strain: bool) -> Gradient:
        blocks = self._basis.blocks
        return Gradient(
            blocks.total(blocks.sum_over(states, partial(self._gradient, self._couplings(potential), strain)))
        )

    def apply_overlap(self, space: OrbitalSpace, kets: Array) -> Array:
        """S on a block."""
        for chunk in self._chunks(space, kets, Cache(0)) if self._charges else ():
            if chunk.kind in self._charges:
                weights = chunk.by_component(self._charges[chunk.kind][chunk.atoms] @ chunk.overlaps, space.spinors)
                kets = kets + combine(weights, chunk.matrix).reshape(kets.shape)
        return kets

    def overlap_gradient(self, block: Block, bras: Array, kets: Array, strain: bool) -> Gradient:
        """The derivatives of Re Σ ⟨bra|S|ket⟩ through S alone, for one block and not summed over others."""
        if not self._charges:
            return Gradient.zero(self._basis.crystal.size)
        ones = np.ones(len(bras))  # by the polarisation identity, as states of the energies -1 and 1
        states = [Filled(block, bras + sign * kets, ones / 4, -sign * ones) for sign in (1, -1)]
        return Gradient(self._gradient(self._couplings(self._layout.zeros()), strain, states))

    def _gradient(self, couplings: list[dict[int, Array]], strain: bool, states: Sequence[Filled]) -> Array:
        total = Gradient.zero(self._basis.crystal.size)
        for state in states:
            space = state.block.space
            for chunk in self._chunks(space, state.orbitals, Cache(0)):
                pulls = couplings[state.block.spin][chunk.kind][chunk.atoms] @ chunk.overlaps
                if chunk.kind in self._charges:
                    pulls -= self._charges[chunk.kind][chunk.atoms] @ chunk.overlaps * state.energies
                pulls *= state.weights
                weights = 2 * chunk.by_component(pulls, space.spinors).conj()
                partners = combine(weights.T, space.components(state.orbitals)).view(complex)
                part = chunk.functions.matrix_gradient(chunk.atoms, partners, strain)
                total += part.with_dilation(-np.vdot(chunk.overlaps, pulls).real)
        return total.rows

    def _couplings(self, potential: Array) -> list[dict[int, Array]]:
        return [
            {kind: self._between_spinors(potential, kind, channel) for kind in self._layout.kinds}
            for channel in range(self._basis.spin.channels)
        ]

    def _between_spinors(self, matrices: Array, kind: int, channel: int) -> Array:
        """Σ_c matrix_c ⊗ M_c, as (atoms, projectors · spinors, projectors · spinors)."""
        blocks = np.einsum("caij,cst->aisjt", self._layout.of(matrices, kind), self._basis.spin.matrices[channel])
        blocks = blocks.reshape(len(blocks), blocks.shape[1] * blocks.shape[2], -1)
        j_filter = self._layout.species[kind].j_filter
        return blocks if j_filter is None else j_filter @ blocks @ j_filter

    def _as_one_matrix(self, by_kind: dict[int, Array], count: int) -> Array:
        """The matrices of single atoms along the diagonal of one. Species that have none get zeros."""
        matrix = np.zeros((count, count))
        start = 0
        for kind in self._layout.kinds:
            size = self._layout.species[kind].size
            for atom in range(len(self._layout.atoms[kind])):
                if kind in by_kind:
                    matrix[start : start + size, start : start + size] = by_kind[kind][atom].real
                start += size
        return matrix

    def _whole_matrix(self, space: OrbitalSpace, single: bool) -> Array:
        """β of all atoms, as (projectors, entries)."""

        def build() -> Array:
            return np.vstack([functions.matrix(single=single) for functions in self._functions_in(space)])

        return space.entries(self._resident.get((space, single), build))

    def _functions_in(self, space: OrbitalSpace) -> list[AtomCentred]:
        layout = self._layout
        if space not in self._functions:
            self._functions[space] = [
                AtomCentred(space, layout.atoms[kind], layout.species[kind].projectors, self._shapes)
                for kind in layout.kinds
            ]
        return self._functions[space]

    def _chunks(self, space: OrbitalSpace, orbitals: Array, visit: Cache) -> Iterator[_Chunk]:
        """`visit` keeps what the resident cache has no room for, as long as the caller keeps it."""
        layout = self._layout
        single = is_single(orbitals)
        kets = space.coefficients(np.ascontiguousarray(orbitals)).reshape(len(orbitals), space.spinors, len(space))
        for kind, functions in zip(layout.kinds, self._functions_in(space), strict=True):
            per_atom = 16 * functions.size * space.sphere.total // space.group.size  # the same on all ranks
            step = self._basis.memory // 32 // max(per_atom, 1)
            if self._basis.bands >= MANY_BANDS:  # few beside the bands, but enough for an efficient product
                step = max(_LEAST_IN_A_CHUNK, self._basis.bands // 8) // functions.size
            step = max(step, 1)
            for start in range(0, len(functions.atoms), step):
                atoms = slice(start, start + step)
                key = (space, kind, start, single)
                build = partial(functions.matrix, atoms, single=single)
                is_rare = not single and (space, kind, start, True) in self._resident  # as in mixed precision
                matrix = build() if is_rare else visit.get(key, partial(self._resident.get, key, build))
                projections = keep_own_j(layout.species[kind], project(space, matrix, kets))
                shape = (len(matrix) // functions.size, functions.size * space.spinors, len(orbitals))
                yield _Chunk(kind, atoms, functions, space.entries(matrix), projections.T.reshape(shape))
