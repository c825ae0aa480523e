"""The Liouvillian of a molecule, in real orbitals at Γ (Rocca, Gebauer, Saad and Baroni, J. Chem. Phys. 128, 154105,
2008).

A vector holds one function x_v beyond the filled states for each filled orbital ψ_v, spin after spin. With c electrons
in an orbital, its density is δn = √(2c) Σ ψ_v x_v, and

    (A - B) x = (H - ε_v S) x_v,    (A + B) x = (H - ε_v S) x_v + √(2c) (K δn) ψ_v.

A hybrid adds the terms of `exchange`. The response of ⟨a⟩ to a potential b is χ(ω) = -a† [A + B - ω² (A - B)⁻¹]⁻¹ b,
where a and b are the vectors √(2c) V ψ_v.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from qe_core.basis.blocks import Block
from qe_core.basis.discretisation import Basis, discretise
from qe_core.basis.orbitals import OrbitalSpace
from qe_core.basis.quantities import CHARGE, FOCK, Parts
from qe_core.basis.spin import COLLINEAR
from qe_core.basis.waves import PlaneWaves
from qe_core.crystal.kpoints import gamma_point
from qe_core.crystal.layers import widest_gaps
from qe_core.hamiltonian.channels.projections import Projectors
from qe_core.hamiltonian.model import Model
from qe_core.hamiltonian.operator import Hamiltonian
from qe_core.response.liouville.common import Distributed, Interaction, kernels_of
from qe_core.response.liouville.real_channels import RealChannels
from qe_core.response.liouville.real_states import RealStates
from qe_core.response.whole_bands import filled_counts
from qe_core.states.ground import GroundState
from qe_core.states.velocity import Velocity
from qe_fftx.arrays import Array
from qe_fftx.sphere import Sphere
from qe_lax.blocks import is_single

_LEAST_GAP = 1e-3
_SAME_LEVELS = 5e-3  # loosely, as those of a run are only as good as its self-consistency


class MoleculeLiouvillian(Distributed):
    """Casida's matrices for a run at Γ, as a `ChainOperator` and a `CasidaProblem`. All methods are collective.

    `tamm_dancoff` drops B. With `triplet`, the two spins of an unpolarised run move against each other. `scissor`
    raises all empty levels. So many `empty` states of each spin are solved for, for `transitions` and `amplitudes`.
    """

    alternates = True

    def __init__(
        self,
        ground: GroundState,
        *,
        interaction: Interaction = "full",
        tamm_dancoff: bool = False,
        triplet: bool = False,
        scissor: float = 0.0,
        empty: int = 0,
    ) -> None:
        super().__init__(ground.layout)
        self.filled = self.check(ground, triplet=triplet)
        self._ground = ground
        model = real_model(ground)
        self._model = model
        self._tamm_dancoff = tamm_dancoff
        self._triplet = triplet
        self._scissor = scissor
        self._exchange_responds = interaction == "full"
        self._root = np.sqrt(2.0 * model.basis.spin.capacity).item()
        density = Parts({CHARGE: ground.charge}) + ground.origin.further_parts(model)
        if triplet:
            self._kernels = kernels_of(real_model(ground, polarised=True), _with_magnetisation(density), interaction)
        else:
            self._kernels = kernels_of(model, density, interaction)
        self._potential = model.hamiltonian(model.evaluate(density).potential).potential
        channels = [channel for channel in model.channels if channel.name != FOCK]
        hamiltonian = Hamiltonian(channels, self._potential, ground.layout.pool)

        space = real_orbital_space(model.basis)
        own_spins = [spin for spin in ground.layout.kpoints.deal(len(self.filled)) if self.filled[spin]]
        blocks = [Block(space, 0, spin) for spin in own_spins]
        self._spins = [RealStates(ground, model, b, hamiltonian[b], self.filled[b.spin], empty) for b in blocks]
        self._channels = RealChannels(model, self._spins)
        self._bounds = np.cumsum([0, *(states.filled * states.space.row_length for states in self._spins)])
        self.empty = min(empty, space.dimension - max(self.filled))
        self.levels = self._checked_levels()

    @staticmethod
    def check(ground: GroundState, *, triplet: bool = False) -> tuple[int, ...]:
        """Refuse a run that is no molecule's, before any work is done. Returns the filled orbitals of each spin."""
        run = ground.run
        if len(ground.kpoints) > 1 or ground.kpoints.any():
            fix = "for a molecule use K_POINTS gamma; for a crystal, compute the energy loss at a small q"
            raise ground.error("optical spectra are supported at the Γ point only", fix)
        if run.spin.spinors == 2:
            raise ground.error("optical spectra are not supported with spinors", "use nspin = 1 or 2")
        if triplet and run.spin.channels == 2:
            raise ground.error("triplets need a ground state without spin", "leave out triplet, or use nspin = 1")
        if run.calculation == "bands":
            raise ground.error("the last run was calculation = 'bands'", "repeat the scf run")
        ground.check_converged()
        model = ground.model
        if further := [part.name for part in model.mixed]:
            raise ground.error(f"optical spectra are not supported with {', '.join(further)}", "repeat the run without")
        if model.exchange and (model.augmentation or not run.levels.kpoints.gamma_only):
            cause = "optical spectra with a hybrid are supported only for norm-conserving files and real orbitals"
            raise ground.error(cause, "use such files, and K_POINTS gamma")
        return tuple(filled_counts(ground, "an optical spectrum"))

    def dipoles(self, *, real_space: bool = False, uniform_wave: bool = True) -> Array:
        """The vectors of the potentials x, y and z, as three rows.

        They come from the commutator [H, r], which holds in any cell. In `real_space` the position is a sawtooth whose
        middle is that of the molecule, which is right only if nothing reaches the faces of the cell. Without the
        `uniform_wave`, the commutator lacks the slope of the projectors at G = 0, as QE's does. That is an error of
        the order 1 / volume.
        """
        if real_space:
            images = self._channels.apply(Parts({CHARGE: self._sawtooth()}), single=False)
            parts = [states.confine_images(rows) for states, rows in zip(self._spins, images, strict=True)]
        elif self._model.exchange:
            raise self._ground.error("the commutator [H, r] is not supported with a hybrid", "set d0psi_rs = .true.")
        else:
            velocity = Velocity(self._model, self._potential)
            if not uniform_wave:
                velocity.projectors = _WithoutUniformMoment(self._model.onsite, self._model.basis.spin)
            parts = [states.positions(velocity) for states in self._spins]
        return self._root * self._joined(parts, np.zeros((3, 0)))

    def apply(self, rows: Array) -> tuple[Array, Array]:
        """A + B and A - B."""
        plus, minus = (
            self._each(RealStates.confine_images, images) for images in self._matrices(rows, with_kernel=True)
        )
        return plus, plus if self._tamm_dancoff else minus

    def metric(self, rows: Array, step: int) -> Array:
        """A - B in the even steps of a chain, and A + B in the odd ones."""
        plus, minus = self._matrices(rows, with_kernel=self._tamm_dancoff or step % 2 == 1)
        return plus if step % 2 else minus

    def advance(self, images: Array) -> Array:
        """S⁻¹, beyond the filled states."""
        return self._each(RealStates.raised, images)

    def confine(self, rows: Array) -> Array:
        """The part beyond the filled states."""
        return self._each(RealStates.confine, rows)

    def overlap(self, rows: Array) -> Array:
        """S."""
        return self._each(RealStates.overlap, rows) if self._model.augmentation else rows

    def precondition(self, residuals: Array, shifts: Array) -> Array:
        """About (H - (ε_v + shift) S)⁻¹."""
        parts = [
            states.precondition(changes, (shifts[:, None] + states.levels - self._scissor).ravel())
            for states, changes in self._split(residuals)
        ]
        return self._joined(parts, residuals)

    def transitions(self, labels: Sequence[tuple[int, int, int]]) -> Array:
        """A vector for each spin, filled orbital and empty orbital. The empty ones are counted from the lowest."""
        rows = np.zeros((len(labels), self._bounds[-1]))
        for states, start in zip(self._spins, self._bounds, strict=False):
            length = states.space.row_length
            for row, (spin, source, target) in zip(rows, labels, strict=True):
                if spin == states.block.spin:
                    row[start + source * length :][:length] = states.vectors[states.filled + target]
        return rows

    def amplitudes(self, rows: Array) -> Array:
        """The share of each such transition in some vectors, as (vectors, spins, most filled, empty)."""
        amplitudes = np.zeros((len(rows), len(self.filled), max(self.filled), self.empty))
        for states, changes in self._split(rows):
            along = changes @ states.duals[states.filled :][: self.empty].T
            amplitudes[:, states.block.spin, : states.filled] = along.reshape(len(rows), states.filled, self.empty)
        return self.total(amplitudes)

    def density(self, rows: Array) -> Array:
        """δn of some vectors on the grid, (vectors, components, nr1, nr2, nr3). Of a triplet it is δm."""
        dense = self._model.basis.dense
        change = self._channels.density([changes for _, changes in self._split(rows)], len(rows))
        planes = dense.group.gather(dense.to_grid(self._root * change[CHARGE]))
        return np.concatenate(planes, axis=2).transpose(0, 1, 4, 3, 2)

    def _matrices(self, rows: Array, *, with_kernel: bool) -> tuple[Array, Array]:
        """A + B and A - B, not yet confined. Without the kernel, only the second is complete."""
        of_a = []
        of_b = []
        for states, changes in self._split(rows):
            images = states.gaps(changes, self._scissor)
            if states.exchange and self._exchange_responds:
                each = np.split(changes, len(rows))
                terms = [states.exchange.terms(change, crossed=not self._tamm_dancoff) for change in each]
                images += np.vstack([of_one[0] for of_one in terms])
                of_b.append(np.vstack([of_one[1] for of_one in terms]))
            elif states.exchange:
                images += states.exchange.fock(changes)
            of_a.append(images)
        minus = self._joined(of_a, rows)
        plus = minus
        if of_b:
            crossed = self._joined(of_b, rows)
            plus = plus + crossed
            minus = minus - crossed
        if with_kernel and self._kernels:
            plus = plus + self._coupling(rows)
        return plus, plus if self._tamm_dancoff else minus

    def _coupling(self, rows: Array) -> Array:
        """What the kernels add to A + B, of which half belongs to A."""
        change = self._channels.density([changes for _, changes in self._split(rows)], len(rows))
        if self._triplet:
            change = Parts({name: np.hstack([0 * part, part]) for name, part in change.items()})
        dense = self._model.basis.dense
        potential = sum((kernel(dense, change) for kernel in self._kernels), Parts())
        if self._triplet:
            potential = Parts({name: part[:, 1:] for name, part in potential.items()})
        factor = self._root**2 / (2 if self._tamm_dancoff else 1)
        return self._joined(self._channels.apply(potential * factor, single=is_single(rows)), rows)

    def _sawtooth(self) -> Array:
        """x, y and z as fields. Each crystal coordinate is sampled on the smooth grid, as turbo_lanczos.x does."""
        crystal = self._ground.crystal
        dense = self._model.basis.dense
        miller = dense.sphere.miller
        fields = dense.zeros(3)
        drops = widest_gaps(crystal)[0]  # of the sawtooth, in the middle of the vacuum
        for axis, size in enumerate(self._ground.run.smooth.shape):
            steps = np.arange(size) / size - drops[axis]
            components = np.fft.fft(steps - np.floor(steps + 1e-12), norm="forward")
            along = ~np.delete(miller, axis, axis=1).any(axis=1) & (2 * np.abs(miller[:, axis]) < size)
            fields[axis, along] = components[miller[along, axis]]
        potentials = np.zeros((3, self._model.basis.spin.components, len(dense)), complex)
        potentials[:, 0] = crystal.lattice.T @ fields * dense.sphere.scale * np.sqrt(crystal.volume)
        return potentials

    def _checked_levels(self) -> list[Array]:
        """The filled and the `empty` levels of each spin, if they are the run's and have a gap."""
        found = self._layout.world.gather({states.block.spin: states.energies for states in self._spins})
        by_spin = {spin: energies for of_process in found for spin, energies in of_process.items()}
        for spin, energies in by_spin.items():
            filled = self.filled[spin]
            if np.abs(energies[:filled] - self._ground.eigenvalues[spin, 0, :filled]).max() > _SAME_LEVELS:
                cause = "the levels of the saved density are not the saved ones"
                raise self._ground.error(cause, "repeat the scf run, with a conv_thr of 1e-10 or less")
            if np.diff(energies[filled - 1 : filled + 1]).min(initial=1) < _LEAST_GAP:
                cause = "a full and an empty orbital have the same energy"
                raise self._ground.error(cause, "an open shell needs nspin = 2 and tot_magnetization")
        return [by_spin.get(spin, np.zeros(0))[: filled + self.empty] for spin, filled in enumerate(self.filled)]

    def _split(self, rows: Array) -> Iterator[tuple[RealStates, Array]]:
        for states, start, stop in zip(self._spins, self._bounds, self._bounds[1:], strict=False):
            changes = np.ascontiguousarray(rows[:, start:stop])
            yield states, changes.reshape(len(rows) * states.filled, states.space.row_length)

    def _joined(self, parts: Sequence[Array], like: Array) -> Array:
        """The inverse of `_split`, for as many vectors as are in `like`."""
        columns = [part.reshape(len(like), part.size // len(like)) for part in parts]
        return columns[0] if len(columns) == 1 else np.hstack([like[:, :0], *columns])

    def _each(self, method: Callable[[RealStates, Array], Array], rows: Array) -> Array:
        """One of the maps of `RealStates`, on each spin."""
        return self._joined([method(states, changes) for states, changes in self._split(rows)], rows)


class _WithoutUniformMoment(Projectors):
    """Projectors whose (r - τ) β has no wave with G = 0."""

    def moments(self, space: PlaneWaves) -> Array:
        return super().moments(space) * (space.squares > 0)


def real_model(ground: GroundState, *, polarised: bool = False) -> Model:
    """The run's model, with real orbitals at Γ."""
    spec = replace(ground.spec, spin=COLLINEAR) if polarised else ground.spec
    layout = ground.layout
    shape = ground.run.dense.shape
    rows = layout.world.size  # enough for every process to transform whole ones
    basis = discretise(ground.crystal, gamma_point(), spec.spin, spec.cutoffs, rows, dense_shape=shape, layout=layout)
    model = Model.of(basis, spec)
    if model.exchange:
        model.exchange.use_earlier(layout.world.decide(ground.origin.exchange_sources), keep_mesh=True)
    return model


def real_orbital_space(basis: Basis) -> OrbitalSpace:
    """That of the orbitals. The basis has it in the first pool only, but a second pool takes the second spin."""
    cutoffs = basis.cutoffs
    sphere = Sphere.within(basis.crystal.reciprocal, np.sqrt(2 * cutoffs.orbitals), half=True, group=basis.layout.waves)
    return OrbitalSpace(basis.crystal, sphere, np.zeros(3), basis.grid, barrier=cutoffs.barrier)


def _with_magnetisation(density: Parts) -> Parts:
    return Parts({name: np.vstack([part, 0 * part]) for name, part in density.items()})
