"""The coupling at any k and q."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qe_core.plugins import Array, Settings, units
from qe_core.response import MultipoleSum
from qe_epw.algebra import adjoint
from qe_epw.cells import Cells, fourier_sum, mesh_points, to_cells
from qe_epw.interpolation.coarse import Coarse
from qe_epw.interpolation.phonons import Phonons, with_best_reach, with_sum_rule
from qe_epw.wannier.bands import WannierBands, as_points
from qe_epw.work import digest
from qe_phonon import read_force_constants

_LIGHTEST = 0.999e-3 * units.AMU
_SOFTEST = 0.01 * units.WAVENUMBER  # below it, a frequency is the rounding error of zero


class Modes(NamedTuple):
    """What the coupling needs to know of some q-points."""

    frequencies: Array  # (points, modes); zero for those that do not couple
    motions: Array  # (points, 3 atoms, modes)
    potentials: Array  # the long-ranged potential less its interpolation, (points, functions or 1, terms, 3 atoms)


@dataclass(frozen=True, eq=False)
class FromOneK:
    """The coupling of some states at one k, with the sum over the cells of the electrons done."""

    cells: Array  # of the phonons
    values: Array  # (cells, final function, initial state, 3 atoms)
    moments: Array  # (terms, final function, initial state): 1 and r, on which the long-ranged potential acts

    def at(self, qpoints: Array, modes: Modes, finals: Array) -> Array:
        """g as (points, final state, initial state, mode), for the eigenvectors `finals` at k + q."""
        _, functions, initial, coordinates = self.values.shape
        elements = fourier_sum(self.values, self.cells, qpoints)
        for term in range(modes.potentials.shape[2]):
            elements += self.moments[term, :, :, None] * modes.potentials[:, :, term, None]
        between = adjoint(finals) @ elements.reshape(len(qpoints), functions, -1)
        coupling = between.reshape(len(qpoints), -1, coordinates) @ modes.motions
        return coupling.reshape(len(qpoints), -1, initial, coordinates)


@dataclass(frozen=True, eq=False)
class AtOneQ:
    """The coupling to the modes of one q, with the sum over the cells of the phonons done."""

    cells: Array  # of the electrons
    values: Array  # (cells, final function, initial function, mode)

    def at(self, kpoints: Array, initials: Array, finals: Array) -> Array:
        """g as (points, final state, initial state, mode), for the eigenvectors at k and at k + q."""
        _, functions, _, modes = self.values.shape
        elements = fourier_sum(self.values, self.cells, kpoints).reshape(len(kpoints), functions, -1)
        between = (adjoint(finals).astype(np.complex64) @ elements).reshape(len(kpoints), -1, functions, modes)
        return initials.swapaxes(1, 2)[:, None].astype(np.complex64) @ between


class ElectronPhonon:
    """Electrons, phonons and their coupling at any wavevectors, in Hartree atomic units and crystal coordinates.

        g(k, q) = Σ exp(i k·R_e + i q·R_p) U†(k + q) ⟨m, 0|∂H/∂u(R_p)|n, R_e⟩ U(k) · e(q) / √(2Mω).

    The long-ranged potential V is taken off on the coarse mesh and added at q. It acts between two Wannier functions as
    V(r_m) δ_mn + ∇V·⟨m|r - r_m|n⟩, which does not depend on the origin. Without quadrupoles only its leading order
    counts, and it is V(0) δ_mn, as in epw.x.
    """

    def __init__(self, coarse: Coarse, settings: Settings, quadrupoles: Array | None = None) -> None:
        crystal = coarse.crystal
        by_sites = settings["use_ws"]
        self._coarse = coarse
        self.warnings = list[str]()
        self.bands = WannierBands.of(
            crystal.lattice, coarse.kmesh, coarse.centres, coarse.hamiltonians, coarse.overlaps, by_centres=by_sites
        )
        self._is_layer = coarse.is_layer if settings["system_2d"] is None else settings["system_2d"] != "no"
        self._softest = max(settings["eps_acoustic"] * units.WAVENUMBER, _SOFTEST)
        chosen = settings.array("amass", len(crystal.labels))[crystal.kinds] * units.AMU
        masses = np.where(chosen > 0, chosen, coarse.masses)
        if masses.min() < _LIGHTEST:
            raise settings.error("amass", "a mass is at least 0.001 amu", "leave it out, or give it in amu")
        constants, self._long_range = self._constants(settings, quadrupoles)
        self._phonons = Phonons(crystal, masses, coarse.qmesh, constants, self._long_range, by_atoms=by_sites)
        self._cells = Cells.nearest(
            crystal.lattice, coarse.qmesh, coarse.centres * by_sites, crystal.positions * by_sites
        )
        self._shares = self._cells.shares.repeat(3, axis=2).astype(np.float32)  # (cells, functions, 3 atoms)
        if self._long_range:
            self._sites = np.zeros((1, 3)) if quadrupoles is None else coarse.centres
            on_mesh = self._long_range.potentials(mesh_points(coarse.qmesh), self._sites)
            self._coarse_potentials = to_cells(on_mesh, coarse.qmesh)[self._cells.places] * self._shares[:, :, None]
        choices = [settings[name] for name in ("use_ws", "lpolar", "system_2d", "eps_acoustic")]
        self._name = digest(coarse.name, masses, constants, quadrupoles, choices)

    def frequencies(self, qpoints: ArrayLike) -> Array:
        """(q-points, modes), negative where they are imaginary."""
        return self._phonons.frequencies(as_points(qpoints))

    def coupling(self, kpoint: ArrayLike, qpoints: ArrayLike) -> Array:
        """g from the states at one k to those at each k + q, as (q-points, modes, final, initial).

        Unlike the sums over g, it does not leave out the modes below eps_acoustic.
        """
        k = as_points(kpoint)[:1]
        points = as_points(qpoints)
        [source] = self._from_kpoints(k, self.bands.states(k)[1])
        modes = self._modes(points, _SOFTEST)
        return source.at(points, modes, self.bands.states(k + points)[1]).transpose(0, 3, 1, 2)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write what was computed on the coarse meshes, for `load_electron_phonon`."""
        self._coarse.save(path)

    def _coupling_decay(self) -> tuple[Array, Array]:
        """The largest short-ranged element in each cell of the electrons, and in each of the phonons."""
        electrons = self.bands._cells
        by_electrons = np.zeros(len(electrons.vectors))
        by_phonons = np.zeros(len(self._cells.vectors))
        for m, n in np.ndindex(self._coarse.coupling.shape[:2]):
            block = self._coarse.coupling[m, n][:, self._cells.places] * self._shares[:, m]
            if self._long_range and m == n:
                block[0] -= self._coarse_potentials[:, m, 0]
            sizes = np.abs(block).max(axis=2)
            by_electrons = np.maximum(by_electrons, sizes.max(axis=1)[electrons.places] * electrons.shares[:, m, n])
            by_phonons = np.maximum(by_phonons, sizes.max(axis=0))
        return by_electrons, by_phonons

    def _modes(self, points: Array, softest: float | None = None) -> Modes:
        softest = softest or self._softest
        frequencies, motions = self._phonons.modes(points, softest)
        potentials = np.zeros((len(points), 1, 0, motions.shape[1]))
        if self._long_range:
            interpolated = fourier_sum(self._coarse_potentials, self._cells.vectors, points)
            potentials = self._long_range.potentials(points, self._sites) - interpolated
        coupled = np.where(frequencies > softest, frequencies, 0)
        return Modes(coupled, motions.astype(np.complex64), potentials.astype(np.complex64))

    def _from_kpoints(self, kpoints: Array, initials: Array | list[Array]) -> list[FromOneK]:
        """For some eigenvectors (functions, states) at each point."""
        coupling = self._coarse.coupling
        functions, _, cells, _, coordinates = coupling.shape
        phases = np.ascontiguousarray(self.bands._cells.folded_phases(kpoints).transpose(2, 3, 0, 1))
        summed = phases @ coupling.reshape(functions, functions, cells, -1)
        connections = self.bands.connection(kpoints)
        sources = []
        for number, vectors in enumerate(initials):
            of_states = vectors.T.astype(np.complex64) @ summed[:, :, number]
            by_cell = of_states.reshape(*of_states.shape[:2], -1, coordinates).transpose(2, 0, 1, 3)
            values = np.ascontiguousarray(by_cell[self._cells.places] * self._shares[:, :, None])
            moments = np.concatenate([vectors[None], connections[number] @ vectors]).astype(np.complex64)
            sources.append(FromOneK(self._cells.vectors, values, moments))
        return sources

    def _at_qpoints(self, qpoints: Array, modes: Modes) -> list[AtOneQ]:
        coupling = self._coarse.coupling
        functions, _, cells, _, coordinates = coupling.shape
        phases = self._cells.folded_phases(qpoints)
        summed = np.empty((len(qpoints), cells, functions, functions, coordinates), np.complex64)
        for m, atom in np.ndindex(functions, coordinates // 3):
            of_atom = slice(3 * atom, 3 * atom + 3)
            part = np.tensordot(phases[:, :, m, atom], coupling[m, ..., of_atom], (1, 2))
            summed[:, :, m, :, of_atom] = part.swapaxes(1, 2)
        electrons = self.bands._cells
        unit = np.multiply.outer(~electrons.vectors.any(axis=1), np.eye(functions)[None])
        moments = np.concatenate([unit, self.bands.positions], axis=1)
        found = []
        for of_point, motions, potentials in zip(summed, modes.motions, modes.potentials, strict=True):
            values = of_point[electrons.places] * electrons.shares[..., None].astype(np.float32)
            for term in range(potentials.shape[1]):
                values += moments[:, term, :, :, None] * potentials[:, term, None]
            values = (values.reshape(-1, coordinates) @ motions).reshape(values.shape)
            found.append(AtOneQ(electrons.vectors, values))
        return found

    def _constants(self, settings: Settings, quadrupoles: Array | None) -> tuple[Array, MultipoleSum | None]:
        """The force constants on the mesh with their sum rule, and the long-ranged part that goes with them."""
        coarse = self._coarse
        crystal = coarse.crystal
        constants = with_sum_rule(coarse.constants)
        damping = (2 * np.pi / crystal.alat) ** 2
        if settings["lifc"]:
            constants, damping = self._constants_from_file(settings)
        if self._is_layer and (coarse.qmesh[2] > 1 or np.abs(crystal.lattice[:2, 2]).max() > 1e-5):
            raise settings.error("system_2d", "a layer must lie in the xy plane, and have nq3 = 1", "leave it out")
        if not settings["lpolar"] and quadrupoles is None:
            if coarse.charges is not None and np.abs(coarse.charges - coarse.charges.mean(axis=0)).max() > 0.1:
                self.warnings.append("the crystal is polar, so its coupling at small q is wrong without lpolar")
            return constants, None
        if coarse.dielectric is None or coarse.charges is None:
            cause = "the long-ranged terms need the dielectric tensor and the Born charges, which the phonon run lacks"
            raise settings.error("lpolar", cause, "they are for insulators: run with occupations = 'fixed' and epsil")
        charges = (coarse.charges - coarse.charges.mean(axis=0)) * bool(settings["lpolar"])
        found = MultipoleSum(
            crystal,
            coarse.qmesh,
            coarse.dielectric,
            charges,
            damping,
            quadrupoles,
            is_layer=self._is_layer,
            is_flat=self._is_layer,
        )
        has_reach = self._is_layer and settings["system_2d"] != "gaussian"
        return constants, with_best_reach(found, constants) if has_reach else found

    def _constants_from_file(self, settings: Settings) -> tuple[Array, float]:
        """Those of q2r.x on the mesh, and the damping of their dipoles."""
        path = Path(settings["dvscf_dir"], "ifc.q2r")
        path = path.with_name("ifc.q2r.xml") if path.with_name("ifc.q2r.xml").is_file() else path
        read = read_force_constants(path, loto_2d=self._is_layer)
        if read.mesh == self._coarse.qmesh and read.values.shape[3:] == self._coarse.constants.shape[1:]:
            points = mesh_points(read.mesh)
            change = np.array([read.at(q).values for q in points]) - self._coarse.constants
            if np.abs(change).max() < 0.02 * np.abs(self._coarse.constants).max():
                ruled = read.with_sum_rule(settings["asr_typ"])
                return np.array([ruled.at(q).values for q in points]), read.damping
        raise settings.error("lifc", f"{path} is not of this phonon run and mesh", "run qe-q2r again")
