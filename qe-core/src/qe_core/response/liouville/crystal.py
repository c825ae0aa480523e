"""The Liouvillian of a crystal at a wavevector q (Timrov, Vast, Gebauer and Baroni, Phys. Rev. B 88, 064301, 2013).

With the energies D of the transitions from k to k + q and the coupling C through the kernels, a potential b drives

    (ω σ - D - C) x = b,    and χ(ω) = a† x,

where σ is 1 for the resonant branch and -1 for the other. Where time reversal makes the two alike, a vector holds only
their sum or their difference, and the chain alternates between them. In a non-collinear magnet it holds both (Gorni,
Timrov and Baroni, Eur. Phys. J. B 91, 249, 2018).
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from qe_core.basis.qpoint import KPair
from qe_core.basis.quantities import CHARGE, Parts
from qe_core.crystal.little_group import SymmetryOp
from qe_core.hamiltonian.model import Model
from qe_core.response.at_q import QPointResponse, Transitions
from qe_core.response.linear import LinearResponse, check_response
from qe_core.response.liouville.common import BEYOND_HARTREE, Distributed, Interaction, kernels_of
from qe_core.response.liouville.crystal_stack import TransitionStack
from qe_core.states.ground import GroundState
from qe_core.states.stacked import Stacker, padded, share_waves, stack_size
from qe_core.support.errors import InputError
from qe_fftx.arrays import Array

_ALL = slice(0, 1)  # of the perturbations: vectors are worked on one by one


class CrystalLiouvillian(Distributed):
    """A `ChainOperator` for potentials exp(iq·r), with q in crystal coordinates.

    They act on the charge or, if `magnetic`, on each component of the spin. `sources` has their vectors as rows. They
    are in single precision, except in a magnet with spinors, where a magnon may cost less than that can resolve.
    Making one solves for the states at k and k + q. All methods are collective.
    """

    def __init__(
        self, ground: GroundState, wavevector: ArrayLike, *, interaction: Interaction = "full", magnetic: bool = False
    ) -> None:
        super().__init__(ground.layout)
        q = np.asarray(wavevector, float)
        self.check(ground, interaction=interaction, magnetic=magnetic)

        def keeps(op: SymmetryOp) -> bool:
            return np.allclose(q @ op.matrix, q, atol=1e-7) and (
                not magnetic or np.allclose(op.spin_rotation, np.eye(3))
            )

        linear = LinearResponse(ground, frozen=[term.name for term in ground.model.terms])
        unperturbed = linear.unperturbed
        # A long q is folded back. Only fields that are centred on what is left of it then have its symmetry.
        qpoint = linear.at(q, keeps=keeps, centred=bool(np.abs(q).max() > 1 + 1e-5)).qpoint
        kernels = kernels_of(unperturbed.model, unperturbed.density, interaction)
        response = QPointResponse(unperturbed, kernels, qpoint, 0.0)
        self._response = response
        self._interacts = bool(kernels)
        self.alternates = response.branches == 1
        self.kpoints = len(response.kpoints)

        wave = np.rint(q - qpoint.wavevector).astype(int)
        phases = [op.origins(wave[None], qpoint.wavevector, qpoint.wavevector)[1] for op in qpoint.little_group]
        self._representation = np.reshape(phases, (-1, 1, 1))
        self._single = self.alternates
        self._stacks = _stacks(response, unperturbed.model, single=self._single)
        bounds = np.cumsum([0, *(stack.size for stack in self._stacks)]).tolist()
        self._parts = [slice(start, stop) for start, stop in pairwise(bounds)]
        self._size = bounds[-1]
        self.sources = np.array([self._source(wave, component) for component in ((1, 2, 3) if magnetic else (0,))])

    @staticmethod
    def check(ground: GroundState, *, interaction: Interaction = "full", magnetic: bool = False) -> None:
        """Refuse a ground state that cannot respond, before any work is done."""
        if magnetic and not ground.run.spin.is_noncollinear_magnet:
            fix = "repeat the scf run with noncolin = .true. and a starting_magnetization"
            raise ground.error("magnons need a magnet with spinors", fix)
        if ground.run.levels.scheme.startswith("tetrahedra"):
            raise ground.error("spectra are not supported with tetrahedra", "repeat the scf run with smearing")
        check_response(ground, () if interaction == "full" else BEYOND_HARTREE)

    def metric(self, rows: Array, step: int) -> Array:
        """D + C. The difference of the two branches, in the even steps of an alternating chain, has no density."""
        is_coupled = self._interacts and (step % 2 == 1 or not self.alternates)
        images = np.empty_like(rows)
        for vector, image in zip(rows, images, strict=True):
            drive = self._driver(self._induced(vector)) if is_coupled else None
            for stack, part in zip(self._stacks, self._parts, strict=True):
                stack.stiffness(vector[part], drive(stack) if drive else None, image[part])
        return images

    def advance(self, images: Array) -> Array:
        """σ S⁻¹, beyond the known states."""
        return self._each(TransitionStack.advance, images)

    def confine(self, rows: Array) -> Array:
        """Without what rounding has put along the known states."""
        return self._each(TransitionStack.confine, rows)

    def _each(self, method: Callable[[TransitionStack, Array, Array], None], rows: Array) -> Array:
        results = np.empty_like(rows)
        for vector, result in zip(rows, results, strict=True):
            for stack, part in zip(self._stacks, self._parts, strict=True):
                method(stack, vector[part], result[part])
        return results

    def _induced(self, vector: Array) -> Parts:
        """δV of a vector, as the orbitals feel it."""
        response = self._response
        sums = response.new_sums(1)
        for stack, part in zip(self._stacks, self._parts, strict=True):
            changes = stack.changes(vector[part])
            for name, channel in response.channels.items():
                total = sums[name][stack.branch]
                if name == CHARGE:
                    channel.accumulate(stack.merged, _ALL, stack.waves.rows(changes)[None], total)
                elif channel.is_active:
                    for pair, change in zip(stack.pairs, changes, strict=True):
                        channel.accumulate(
                            pair, _ALL, change[None, :, : pair.target.space.row_length] / pair.weight, total
                        )
        density = response.augmented(response.finished(sums, self._representation))
        potential = response.zeros(1)
        induced = response.induced(density, self._representation)
        return response.screened(potential + Parts({name: induced[name] for name in potential if name in induced}))

    def _driver(self, potential: Parts) -> Callable[[TransitionStack], Array]:
        """What gives δV ψ for a stack."""
        response = self._response
        by_branch: list[dict[str, Callable[[KPair, slice], Array]]] = [
            {
                name: channel.operator(
                    channel.time_reversed(potential[name]) if branch else potential[name], single=self._single
                )
                for name, channel in response.channels.items()
                if channel.is_active
            }
            for branch in range(response.branches)
        ]

        def drive(stack: TransitionStack) -> Array:
            operators = by_branch[stack.branch]
            images = stack.waves.kets(operators[CHARGE](stack.merged, _ALL)[0])
            for name, operator in operators.items():
                for pair, image in zip(stack.pairs, images, strict=True) if name != CHARGE else ():
                    image[:, : pair.target.space.row_length] += operator(pair, _ALL)[0]
            return images

        return drive

    def _source(self, wave: Array, component: int) -> Array:
        """The vector of the potential exp(i (q + wave)·r) in one component."""
        response = self._response
        dense = response.qpoint.dense
        if response.qpoint.basis.smooth.sphere.find(np.array([wave, -wave])).max() < 0:
            raise InputError("q lies beyond the cutoff of the density", fix="take a shorter q, or a higher ecutwfc")
        potential = response.zeros(1)
        potential[CHARGE][0, component, (dense.sphere.miller == wave).all(axis=1)] = np.sqrt(dense.crystal.volume)
        operator = response.operator(response.screened(potential), single=False)
        vector = np.empty(self._size, np.complex64 if self._single else complex)
        for stack, part in zip(self._stacks, self._parts, strict=True):
            stack.source(padded([operator(pair, _ALL)[0] for pair in stack.pairs], single=False), vector[part])
        return vector


def _stacks(response: QPointResponse, model: Model, *, single: bool) -> list[TransitionStack]:
    """This pool's pairs, sorted into stacks."""
    library = response.unperturbed.library
    stackers = [Stacker(model, library.hamiltonian(bool(branch)).potential) for branch in range(response.branches)]
    alike: dict[tuple[int, int, int], list[Transitions]] = {}
    for pair in response.pairs:
        alike.setdefault((pair.spin, pair.branch, len(pair.levels)), []).append(pair)
    stacks = []
    for (_, branch, filled), pairs in alike.items():
        size = stack_size(model, filled)
        for start in range(0, len(pairs), size):
            for members in _near_each_other(pairs[start : start + size]):
                operators = stackers[branch]([pair.target for pair in members])
                stacks.append(TransitionStack(members, operators, response.branches, single=single))
    return stacks


def _near_each_other(pairs: Sequence[Transitions]) -> Iterator[Sequence[Transitions]]:
    """Halve the list until the plane waves of each part are nearly the same."""
    if share_waves([pair.source.space for pair in pairs], [pair.target.space for pair in pairs]):
        yield pairs
    else:
        yield from _near_each_other(pairs[: len(pairs) // 2])
        yield from _near_each_other(pairs[len(pairs) // 2 :])
