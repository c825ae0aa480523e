"""The linear response of one ground state: what all its wavevectors and frequencies share."""

import copy
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from qe_core.basis.blocks import Block
from qe_core.basis.qpoint import QPoint
from qe_core.basis.quantities import Parts
from qe_core.crystal.kpoints import KPoints, gamma_point
from qe_core.crystal.little_group import SymmetryOp, all_ops, open_to
from qe_core.crystal.symmetry import Symmetry
from qe_core.hamiltonian.model import Model
from qe_core.hamiltonian.terms.term import Kernel, lacking, offers
from qe_core.response.at_q import QPointResponse
from qe_core.response.occupations import Insulator
from qe_core.response.rules import rule_of
from qe_core.response.unperturbed import Unperturbed
from qe_core.states.ground import GroundState
from qe_core.support.errors import InputError
from qe_fftx.arrays import Array

_SAME_ENERGY = 3e-5  # Hartree per atom


def check_response(ground: GroundState, frozen: Collection[str] = (), *, has_gap: bool = False, fix: str = "") -> None:
    """Refuse a ground state that cannot respond, before any work is done.

    Each channel must have `first_order`, and each term that is not `frozen` a `kernel`. `fix` is the advice for a run
    in which one lacks it. If the caller knows that the run `has_gap`, its scheme of occupations does not matter.
    """
    run = ground.run
    check_model(ground, frozen, fix)
    if not has_gap:
        rule_of(ground)
    if run.calculation == "bands":
        raise ground.error("the last run was calculation = 'bands'", "repeat the scf run")
    ground.check_converged()
    if ground.layout.world.decide(lambda: len(ground.origin.charge().components)) != run.spin.components:
        raise ground.error("the density has another treatment of spin than the last run", "repeat the scf run")
    _ = ground.parts


def check_model(ground: GroundState, frozen: Collection[str], fix: str) -> None:
    """The part of `check_response` that concerns the energy functional, and not the run."""
    obstacles = [ingredient.name for ingredient in ground.spec.missing]
    if not obstacles:
        model = ground.model
        obstacles = lacking([term for term in model.terms if term.name not in frozen], "kernel")
        obstacles = obstacles or lacking(model.channels, "first_order")
        obstacles += [f"the Lagrange multipliers of '{part.name}'" for part in model.multipliers]
    if obstacles:
        raise ground.error(f"linear response is not supported with {', '.join(dict.fromkeys(obstacles))}", fix)


def symmetries_of(ground: GroundState) -> list[SymmetryOp]:
    """The operations that keep a ground state, with time reversal where it is one. The identity is first."""
    return all_ops(ground.spec.symmetry, is_magnetic=ground.spec.spin.is_noncollinear_magnet)


class LinearResponse:
    """A ground state that is ready to respond. Making one solves for its exact states, and is collective.

    The potentials of the terms named in `frozen` stay as they are. With other `kpoints` than the run's, the states
    are those of its density's potential there. With `bands`, the numbers of full bands of each spin, a run with
    smearing responds as an insulator.
    """

    def __init__(
        self,
        ground: GroundState,
        *,
        frozen: Collection[str] = (),
        kpoints: KPoints | None = None,
        bands: Collection[int] | None = None,
    ) -> None:
        check_response(ground, frozen, has_gap=bands is not None)
        levels = ground.run.levels
        count = levels.energies.shape[2]
        rule = rule_of(ground) if bands is None else Insulator(tuple(bands))
        states = Unperturbed(ground.model, ground.parts, rule, levels.electrons, count, partial(_saved_guess, ground))
        _check_energy(ground, states.energy)
        if kpoints is not None:
            model = ground.model_at(kpoints)
            states = Unperturbed(model, ground.parts, states.rule, levels.electrons, count, is_consistent=False)
        self.ground = ground
        self.unperturbed = states
        self._frozen = frozen
        self._kernels = self.kernels_at(states.density)

    @classmethod
    def of_potential(cls, ground: GroundState) -> Self:
        """One that only applies potentials which were found before, so it needs none of the run's states.

        The last run may be any that has kept the density, such as one of bands.
        """
        check_model(ground, (), "")
        rule = Insulator((1,) * ground.run.spin.channels)
        response = cls.__new__(cls)
        response.ground = ground
        response.unperturbed = Unperturbed(
            ground.model_at(gamma_point()), ground.parts, rule, 1, 1, is_consistent=False
        )
        response._frozen = ()
        response._kernels = []
        return response

    def kernels_at(self, density: Parts) -> list[Kernel]:
        """Those of the terms that respond. If "xc" is frozen, so are exchange and correlation in any other term."""
        terms: list[Any] = [term for term in self.unperturbed.model.terms if term.name not in self._frozen]
        lacks_xc = ("xc" in self._frozen and offers(term, "kernel_without_xc") for term in terms)
        return [
            term.kernel_without_xc(density) if lacks else term.kernel(density)
            for term, lacks in zip(terms, lacks_xc, strict=True)
        ]

    def displaced(self, moves: Array, density: Parts, symmetry: Symmetry) -> Self:
        """The response in the potential of another `density`, with the atoms moved a little. Collective.

        `moves` are Cartesian, (atoms, 3), and `symmetry` is what is left of the ground state's.
        """
        old = self.unperturbed
        crystal = old.basis.crystal
        spin = old.basis.spin
        ops = all_ops(symmetry, is_magnetic=spin.is_noncollinear_magnet)
        moved = replace(crystal, coordinates=crystal.coordinates + moves @ np.linalg.inv(crystal.lattice))
        basis = old.basis.at(open_to(old.basis.blocks.kpoints, self.ops, ops), spin).moved(moved)
        model = Model.of(basis, replace(old.model.spec, symmetry=symmetry))

        def guess(block: Block) -> Array:
            return old.library.at(block.spin, block.space.wavevector).vectors

        response = copy.copy(self)
        response.unperturbed = Unperturbed(model, density, old.rule, old.electrons, old.bands, guess)
        response._kernels = response.kernels_at(density)
        return response

    @property
    def ops(self) -> list[SymmetryOp]:
        """The symmetries of the ground state."""
        return self.unperturbed.library.ops

    def at(
        self,
        wavevector: ArrayLike,
        frequency: complex = 0.0,
        *,
        keeps: Callable[[SymmetryOp], bool] = lambda op: True,
        centred: bool = False,
        same_waves: bool = False,
    ) -> QPointResponse:
        """The response to perturbations that go as exp(i (q·r - ωt)), with q in crystal coordinates.

        Only the symmetries that the perturbations have, by `keeps`, are used. `centred` is that of `QPoint`, and
        `same_waves` that of `QPointResponse`.
        """
        q = np.asarray(wavevector, float)
        if q.shape != (3,) or not np.isfinite(q).all():
            raise InputError(f"a wavevector is three numbers, not {wavevector!r}")
        for ingredient in self.ground.spec.ingredients:
            ingredient.check_wavevector(q)
        basis = self.unperturbed.basis
        has_one_branch = not (frequency or basis.spin.is_noncollinear_magnet)
        identity, *others = self.ops
        ops = [identity, *(op for op in others if (has_one_branch or not op.reverses) and keeps(op))]
        qpoint = QPoint(basis, ops, q, centred=centred)
        return QPointResponse(self.unperturbed, self._kernels, qpoint, frequency, same_waves=same_waves)


def _saved_guess(ground: GroundState, block: Block) -> Array | None:
    """The orbitals are only a first guess, so a run that kept none will do."""
    if not ground.origin.has_orbitals(*block.index):
        return None
    most = int(2 * ground.run.levels.electrons) + 8
    return ground.orbitals_in(block.space, block.kpoint, block.spin, most).block


def _check_energy(ground: GroundState, energy: float) -> None:
    """The last guard against a model that is not the run's."""
    run = ground.run
    if not run.convergence or "total" not in run.energies:
        return
    mismatch = abs(energy - run.energies["total"])
    if mismatch > _SAME_ENERGY * run.crystal.size + 20 * run.convergence.error:
        raise ground.error(
            f"the saved energy differs by {2 * mismatch:.1e} Ry from that of the saved density: the run had "
            "a term that its files do not describe, or its atoms have moved since",
            "repeat the scf run with qe-pw at the final positions, without external forces",
        )
