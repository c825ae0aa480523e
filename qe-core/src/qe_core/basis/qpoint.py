"""The spaces and the symmetry of perturbations of one wavevector q, which go as exp(iq·L) from cell to cell."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qe_core.basis.blocks import Block
from qe_core.basis.discretisation import Basis
from qe_core.basis.fields import Embedding
from qe_core.basis.q_stars import FieldStars
from qe_core.basis.shifted import Halving, shifted_space
from qe_core.crystal.little_group import SymmetryOp, little_group
from qe_fftx.arrays import Array
from qe_fftx.pairs import PairTransform


@dataclass(frozen=True, eq=False)
class KPair:
    """The filled orbitals at k, and the block at k + q in which their first-order changes live."""

    source: Block
    target: Block
    orbitals: Array  # (bands, entries)
    weight: float  # the electrons in a full band

    @property
    def spin(self) -> int:
        return self.source.spin

    @cached_property
    def transform(self) -> PairTransform:
        return PairTransform(self.source.space.transform, self.target.space.transform)


class QPoint:
    """A wavevector, in crystal coordinates, with its `little_group` among some `ops`, and the spaces of its fields.

    Fields are (perturbations, components, waves). They keep the G of the ground state, as in ph.x. If `centred`, they
    have the waves with |q + G| below the cutoff instead. Those are the waves of a supercell, and the results converge
    faster with the cutoff.
    """

    def __init__(self, basis: Basis, ops: Sequence[SymmetryOp], wavevector: Array, *, centred: bool = False) -> None:
        reduced = wavevector - np.rint(wavevector)
        self.basis = basis
        self.is_uniform = bool(np.abs(reduced).max() < 1e-5)
        q = wavevector if np.abs(wavevector).max() < 1 + 1e-5 else reduced
        q = np.zeros(3) if self.is_uniform else q
        self.wavevector = q
        self.little_group = little_group(ops, q)

        cutoffs = basis.cutoffs
        has_one_grid = cutoffs.density < 4.000001 * cutoffs.orbitals  # on which ph.x cuts no product
        self.dense = shifted_space(basis.dense, np.sqrt(2 * cutoffs.density), q, centred=centred)
        self.smooth = shifted_space(basis.smooth, np.sqrt(8 * cutoffs.orbitals), q, centred=centred or has_one_grid)
        self.embedding = Embedding(self.smooth, self.dense)
        self._smooth_stars = FieldStars(self.smooth, self.little_group)
        self._dense_stars = FieldStars(self.dense, self.little_group)
        self._umklapp_ops = [op for op in self.little_group if np.rint(q @ op.matrix - q).any()]  # q → q + G
        self._is_centred = centred
        self._is_smooth_cut = not (centred or has_one_grid)

    def symmetrised(self, smooth: Array, representation: Array) -> Array:
        """The dense fields of the whole zone, from smooth sums over the irreducible k-points."""
        if self._umklapp_ops and self._is_smooth_cut:  # some images of the smooth sphere lie in the dense one only
            return self._dense_stars.symmetrise(_embedded(self.embedding, smooth), representation)
        return _embedded(self.embedding, self._smooth_stars.symmetrise(smooth, representation))

    def invariant(self, fields: Array, representation: Array) -> Array:
        """Dense fields, without what rounding has added against their symmetry."""
        return self._dense_stars.symmetrise(fields, representation, keep_cut=True)

    def inner(self, bras: Array, kets: Array) -> Array:
        """The matrix ∫ bra* ket between two sets of dense fields."""
        return self.dense.group.sum(np.tensordot(bras.conj(), kets, ([1, 2], [1, 2])))

    def halving(self, representation: Array) -> Halving | None:
        """The map to real fields, if the perturbations are real. Time reversal alone tells that, at q = 0."""
        real = self.basis.dense
        if not self.is_uniform or self.dense.sphere.total != 2 * real.sphere.total - 1:
            return None
        for op, matrix in zip(self.little_group, representation, strict=True):
            if op.reverses and op.operation is self.little_group[0].operation:
                return Halving(real, self.dense) if np.abs(matrix - np.eye(len(matrix))).max() < 1e-10 else None
        return None

    @cached_property
    def shares(self) -> Array:
        """Of each dense wave's images under the little group, the part that lies within the sphere.

        On the boundary of the zone that is less than all. ph.x averages over the images, and takes those that are
        missing as zero. It matters only while the cutoff is too low, but we follow it for the same numbers.
        """
        sphere = self.dense.sphere
        q = self.wavevector
        missing = (sphere.find(op.origins(sphere.miller, q, q)[0]) < 0 for op in self._umklapp_ops)
        return 1 - sum(missing, np.zeros(len(self.dense))) / len(self.little_group)

    def overflow(self, charges: Array, representation: Array) -> Array | None:
        """What the average of `shares` puts outside the sphere, as values on the grid; None if there is nothing.

        ph.x averages in real space, so these waves stay, and its exchange-correlation kernel acts on them.
        """
        if self._all_images is None:
            return None
        embedding, stars = self._all_images
        averaged = flat(stars.symmetrise(_embedded(embedding, charges), representation))
        outside = averaged - embedding.to_dense(embedding.to_smooth(averaged))
        values = embedding.dense.to_grid(outside)
        return values.reshape(*charges.shape[:2], *values.shape[1:])

    @cached_property
    def _all_images(self) -> tuple[Embedding, FieldStars] | None:
        """The dense sphere within one that holds all its images, and the stars of that one."""
        if self._is_centred or not self._umklapp_ops:
            return None
        basis = self.basis
        radius = np.sqrt(2 * basis.cutoffs.density) + np.linalg.norm(self.wavevector @ basis.crystal.reciprocal)
        space = shifted_space(basis.dense, radius, self.wavevector)
        return Embedding(self.dense, space), FieldStars(space, self.little_group)


def flat(array: Array) -> Array:
    """The array with its first two axes as one."""
    return array.reshape(array.shape[0] * array.shape[1], *array.shape[2:])


def _embedded(embedding: Embedding, fields: Array) -> Array:
    """Fields (perturbations, components, waves) in the larger sphere."""
    return embedding.to_dense(flat(fields)).reshape(*fields.shape[:2], -1)
