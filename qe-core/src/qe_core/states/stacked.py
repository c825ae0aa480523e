"""H and S⁻¹ on a few functions at each of many k-points, in one go.

A Lanczos chain has too few functions at one k-point to fill the lanes of the transform, or to pay for a call. So the
kets of several blocks are stacked, (members, rows, entries), and padded with zeros to one length.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import cast

import numpy as np

from qe_core.basis.blocks import Block
from qe_core.basis.orbitals import OrbitalSpace
from qe_core.basis.quantities import CHARGE, PROJECTORS, Parts
from qe_core.hamiltonian.channels.channel import Action, Operator, Stack
from qe_core.hamiltonian.channels.projections import Projectors
from qe_core.hamiltonian.model import Model
from qe_core.hamiltonian.operator import Hamiltonian, StackHamiltonian
from qe_fftx.arrays import Array
from qe_fftx.hull import enclosures
from qe_lax.blocks import combine, is_single, overlaps, with_precision

_ENTRIES = 1 << 16  # of a stack: enough to hide the cost of a call, and few enough for the processor's cache
_LANES = 8


class SharedWaves:
    """One `space` whose plane waves include those of several others, so that all their rows can share a transform."""

    def __init__(self, spaces: Sequence[OrbitalSpace]) -> None:
        first = spaces[0]
        self.space = first
        self._spaces = spaces
        self._length = max(space.row_length for space in spaces)
        self._maps: dict[int, tuple[Array, Array]] = {}
        if len(spaces) > 1:
            [(hull, _)] = enclosures([space.sphere for space in spaces], first.grid.shape)
            self.space = OrbitalSpace(first.crystal, hull, np.zeros(3), first.grid, first.spinors)

    def rows(self, kets: Array) -> Array:
        """A stack as one block of the shared space."""
        members, count, _ = kets.shape
        if members == 1:
            return kets[0]
        places, _ = self._map(count)
        rows = np.zeros(members * count * self.space.row_length + 1, kets.dtype)
        rows[places] = kets.ravel()
        return rows[:-1].reshape(members * count, -1)

    def kets(self, rows: Array) -> Array:
        """The adjoint of `rows`."""
        members = len(self._spaces)
        if members == 1:
            return rows[None]
        places, padding = self._map(len(rows) // members)
        kets = rows.ravel().take(places, mode="clip")
        kets[padding] = 0
        return kets.reshape(members, -1, self._length)

    def _map(self, count: int) -> tuple[Array, Array]:
        """Where each entry of a stack is among those of the block, and which are padding. These go beyond its end."""
        if count not in self._maps:
            shared = self.space
            end = len(self._spaces) * count * shared.row_length
            starts = np.arange(0, end, shared.row_length).reshape(-1, count, 1)
            places = np.full((len(self._spaces), count, self._length), end)
            for member, space in enumerate(self._spaces):
                in_row = shared.sphere.find(space.sphere.miller) + len(shared) * np.arange(shared.spinors)[:, None]
                places[member, :, : space.row_length] = starts[member] + in_row.ravel()
            self._maps[count] = places.ravel(), np.flatnonzero(places == end)
        return self._maps[count]


def stack_size(model: Model, rows: int) -> int:
    """How many blocks to stack, with so many rows each. Blocks whose waves are split among processes stay alone."""
    basis = model.basis
    if basis.layout.waves.size > 1:
        return 1
    waves = 1 + basis.smooth.sphere.total // 4
    projectors = sum(len(atoms) * kind.size for atoms, kind in zip(model.onsite.atoms, model.species, strict=True))
    full = _LANES // math.gcd(_LANES, rows * basis.spin.spinors) if rows < 2 * _LANES else 1  # so many fill the lanes
    wanted = full * max(1, _ENTRIES // (full * rows * waves * basis.spin.spinors))
    return max(1, min(wanted, basis.memory // (32 * waves * max(projectors, 1))))


def share_waves(*sets: Sequence[OrbitalSpace]) -> bool:
    """Whether each set of spaces is alike enough for `SharedWaves`."""
    return all(len(enclosures([space.sphere for space in spaces], spaces[0].grid.shape)) == 1 for spaces in sets)


class InverseOverlap:
    """S⁻¹ = 1 - β (1 + q β†β)⁻¹ q β† on a stack, by Woodbury's identity."""

    def __init__(self, model: Model, blocks: Sequence[Block]) -> None:
        self._projectors = Projectors(model.onsite, model.basis.spin)
        self._blocks = blocks
        self._factors = cache(self._factorise)

    def __call__(self, kets: Array) -> Array:
        if not self._projectors.augmented:
            return kets
        functions, couplings = self._factors(is_single(kets))
        projections = self._blocks[0].space.group.sum(overlaps(functions, kets))
        return kets - combine(couplings @ projections, functions)

    def _factorise(self, single: bool) -> tuple[Array, Array]:
        """β of the augmented atoms, with each spin if there are spinors, and the matrix between them."""
        projectors = self._projectors
        first = self._blocks[0].space
        size = first.spinors * len(projectors.atoms)
        units = np.eye(size).reshape(size, first.spinors, -1)
        charges = projectors.apply_charges(units).reshape(size, size).real
        used = charges.any(axis=0)
        charges = charges[np.ix_(used, used)]
        of_blocks = []
        for block in self._blocks:
            matrix = projectors.matrix(block.space, single=single)
            rows = projectors.expand(matrix, units[used]) if first.spinors == 2 else matrix[used]
            of_blocks.append(block.space.entries(rows))
        functions = Stack(self._blocks).padded(of_blocks)
        grams = first.group.sum(overlaps(functions, functions))
        return functions, np.linalg.solve(np.eye(len(charges)) + charges @ grams, charges[None])


class StackedOperators:
    """H, S and S⁻¹ for one stack of blocks, which have the same spin."""

    def __init__(self, waves: SharedWaves, local: Operator, rest: StackHamiltonian, inverse: InverseOverlap) -> None:
        self.waves = waves
        self.inverse_overlap = inverse
        self._local = local
        self._rest = rest

    def apply(self, kets: Array) -> tuple[Array, Array]:
        """H and S on the kets."""
        members = np.arange(len(kets)) if self._rest.apart else cast(Array, slice(None))  # a slice copies nothing
        images, overlapped = self._rest(kets, members)
        rows = self.waves.rows(kets)
        self._local(action := Action(rows, None, rows))
        assert action.h is not None
        images += self.waves.kets(action.h)
        return images, overlapped


class Stacker:
    """Makes the `StackedOperators` of the whole `potential` of a Hamiltonian. Making it is collective."""

    def __init__(self, model: Model, potential: Parts) -> None:
        self._model = model
        self._local = model.charge.operators(potential[CHARGE])
        apart = (CHARGE,) if model.onsite.kinds else (CHARGE, PROJECTORS)  # a local pseudopotential has no projectors
        others = [channel for channel in model.channels if channel.name not in apart]
        self._rest = Hamiltonian(others, potential, model.basis.layout.pool)

    def __call__(self, blocks: Sequence[Block]) -> StackedOperators:
        waves = SharedWaves([block.space for block in blocks])
        local = self._local(Block(waves.space, 0, blocks[0].spin))
        return StackedOperators(waves, local, self._rest.stack(blocks), InverseOverlap(self._model, blocks))


def padded(arrays: Sequence[Array], *, single: bool = True) -> Array:
    """Matrices of different shapes as one stack, filled up with zeros."""
    shape = np.max([array.shape for array in arrays], axis=0)
    stack = np.zeros((len(arrays), *shape), np.result_type(*arrays))
    for place, array in zip(stack, arrays, strict=True):
        place[: len(array), : array.shape[1]] = array
    return with_precision(stack, single=single)
