"""A calculator for the Atomic Simulation Environment that runs in the same process."""

# mypy: disable-error-code="no-untyped-call"

import os
import sys
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from qe_core.crystal.kpoints import Mesh, representatives
from qe_core.parallel.layout import request_for
from qe_core.support.errors import InputError
from qe_core.support.stopwatch import Stopwatch
from qe_core.support.units import ANGSTROM, EV
from qe_fftx.arrays import Array
from qe_pw.api import calculate, require_convergence
from qe_pw.calculations.dipole import dipole_of
from qe_pw.calculations.observer import SILENT
from qe_pw.calculations.outcome import Outcome, Start
from qe_pw.drivers.follower import Follower
from qe_pw.input.reading import Input
from qe_pw.report.log import LogTarget, open_log
from qe_pw.result import Result, result_of
from qe_pw.setup.builder import build

try:
    from ase import Atoms
    from ase.calculators.calculator import Calculator, all_changes, compare_atoms

    from qe_pw.ase_input import input_of, is_for_bands
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("qe_pw.ase needs ASE: pip install ase", name=error.name) from None

__all__ = ["PWCalculator"]

_EMPTY_BANDS = 4  # for the levels of a run that has none and was given no nbnd


class PWCalculator(Calculator):
    """Each ground state starts from the density and the orbitals of the ones before.

    It takes the keywords of ASE's `Espresso`: `input_data`, `pseudopotentials`, `kpts`, `kspacing`, `koffset`,
    `additional_cards`, a `profile` for its `pseudo_dir`, and pw.x's variables in the units of an input.
    `pseudopotentials` may also name a table or a folder, and `hubbard` is a U by element, like {"Ni": 6}.
    The atoms' initial magnetic moments give the starting magnetisation, unless `variables` do.
    A variable that is an array over species is given per element, as a mapping or in the order of their appearance.
    `log` is a file in `directory` that gets pw.x's output, a stream, or "-".
    With an mpi4py `communicator`, all its ranks must make the same calls.
    """

    implemented_properties = ["energy", "free_energy", "forces", "stress", "magmom", "magmoms", "dipole"]  # noqa: RUF012

    def __init__(
        self,
        *,
        pseudopotentials: Mapping[str, str | os.PathLike[str]] | str | os.PathLike[str],
        kpts: Any = None,
        communicator: Any = None,
        profile: Any = None,
        directory: str | os.PathLike[str] = ".",
        log: LogTarget | None = None,
        **variables: object,
    ) -> None:
        self._communicator = communicator
        self._request = request_for(communicator)
        self._stopwatch = Stopwatch()
        self._log = log
        self._follower: Follower | None = None
        self._outcome: Outcome | None = None  # the last ground state, until it is needed as a result
        self._ground: Result | None = None
        self._ground_atoms: Atoms | None = None
        self._levels: Result | None = None
        self._dipole: Array | None = None
        super().__init__(directory=os.fspath(directory))
        if profile is not None:
            variables.setdefault("pseudo_dir", profile.pseudo_dir)
        self.set(pseudopotentials=pseudopotentials, kpts=kpts, **variables)

    def set(self, **parameters: Any) -> dict[str, Any]:
        """A change of any parameter discards the results and the orbitals. The density stays for a band structure."""
        changed: dict[str, Any] = super().set(**{name: _storable(value) for name, value in parameters.items()})
        if changed:
            ground = self._ground_state() if is_for_bands(self.parameters) else None
            self.reset()
            self._ground = ground
        return changed

    def reset(self) -> None:
        super().reset()
        if self._follower:
            self._follower.engine.job.basis.layout.close()
        self._follower = None
        self._outcome = None
        self._ground = None
        self._levels = None

    def calculate(
        self,
        atoms: Atoms | None = None,
        properties: Sequence[str] = ("energy",),
        system_changes: Sequence[str] = tuple(all_changes),
    ) -> None:
        atoms = self.atoms if atoms is None else atoms
        if atoms is None:
            raise InputError("the calculator has no atoms", fix="set atoms.calc to it, and ask the atoms")
        if is_for_bands(self.parameters):
            self._solve_bands(atoms)
            return
        if {"numbers", "initial_magmoms"} & set(system_changes):
            self.reset()
            self._dipole = None
        try:
            if system_changes or not self._outcome or not self.results or set(properties) != {"dipole"}:
                self.atoms = atoms.copy()
                self.results = {}
                self._solve(atoms, "stress" in properties)
            if "dipole" in properties and self._outcome:
                self._dipole = dipole_of(self._outcome, self._dipole)
                self.results["dipole"] = self._dipole / ANGSTROM
        except BaseException:
            self.reset()
            raise

    @property
    def result(self) -> Result:
        """The last calculation, for `qe_pp`, `qe_phonon` and the others."""
        found = self._levels if is_for_bands(self.parameters) else self._ground_state()
        if found is None:
            raise InputError("nothing has been calculated", fix="ask the atoms for their energy first")
        return found

    def get_number_of_spins(self) -> int:
        return len(self.result.eigenvalues)

    def get_spin_polarized(self) -> bool:
        return self.get_number_of_spins() == 2

    def get_number_of_bands(self) -> int:
        return self._with_empty_bands().eigenvalues.shape[2]

    def get_ibz_k_points(self) -> Array:
        return self.result.kpoints

    def get_k_point_weights(self) -> Array:
        return self.result.weights

    def get_bz_k_points(self) -> Array:
        points = self._mesh().points()
        return points - np.array(self._mesh().sizes) // 2 / self._mesh().sizes

    def get_bz_to_ibz_map(self) -> Array:
        run = self.result.ground_state.run
        owners = representatives(run.levels.kpoints, self._mesh(), run.symmetry)
        return owners[self._mesh().index(self.get_bz_k_points())]

    def get_eigenvalues(self, kpt: int = 0, spin: int = 0) -> Array:
        return self._with_empty_bands().eigenvalues[spin, kpt] / EV

    def get_occupation_numbers(self, kpt: int = 0, spin: int = 0) -> Array:
        levels = self._with_empty_bands()
        return levels.occupations[spin, kpt] * levels.ground_state.run.spin.capacity

    def get_fermi_level(self) -> float:
        """The middle of the gap if there is one, since ASE counts the levels that lie below."""
        levels = self._with_empty_bands()
        return float(np.mean(levels.band_edges or max(levels.fermi_levels))) / EV

    def _solve(self, atoms: Atoms, stress: bool) -> None:
        if self._follower is None:
            job = build(input_of(atoms, self.parameters), self._request)
            self._follower = Follower(job, Start(), self._request, self._stopwatch, slack=0.0)
            self._stress = job.source.settings["tstress"]
        self._stress |= stress  # whoever asks once will ask again, and it is cheapest with the forces
        self._outcome = None
        self._ground = None
        self._levels = None
        self._follower.go_to(atoms.cell.array * ANGSTROM, atoms.positions * ANGSTROM)
        with ExitStack() as stack:
            job = self._follower.engine.job
            target = self._log_target()
            log = None if target is None else stack.enter_context(open_log(target, job, self._stopwatch, "a"))
            if log:
                log.report.header(job, Start())
            outcome = self._follower.solve(forces=True, stress=self._stress, observer=log or SILENT)
            if log:
                log.report.results(outcome)
                log.report.finish(outcome)
        require_convergence(outcome)
        self._outcome = outcome
        self._ground_atoms = atoms.copy()
        self.results = _results(outcome)

    def _solve_bands(self, atoms: Atoms) -> None:
        if self._ground is None or compare_atoms(self._ground_atoms, atoms):
            fix = "ask these atoms for their energy with a mesh of k-points, and then set the path"
            raise InputError("a band structure needs the ground state", fix=fix)
        if self._levels is None:
            self._levels = self._in_the_potential(input_of(atoms, self.parameters), self._ground)
        self.atoms = atoms.copy()
        self.results = {}

    def _ground_state(self) -> Result | None:
        if self._ground is None and self._outcome:
            self._ground = result_of(self._outcome)
        return self._ground

    def _with_empty_bands(self) -> Result:
        """The result, or its levels once more with some empty ones, which ASE's `bandgap` and `DOS` need."""
        result = self.result
        if self._levels is None and result.gap is None and self._ground_atoms is not None:
            source = input_of(self._ground_atoms, self.parameters)
            if not source.settings.given("nbnd"):
                points = np.column_stack([result.kpoints, result.weights])
                source = source.replace(calculation="bands", kpoints=points)
                found = self._in_the_potential(source, result)
                occupations = np.zeros_like(found.eigenvalues)
                occupations[..., : result.occupations.shape[2]] = result.occupations
                self._levels = replace(found, occupations=occupations)
        return self._levels or result

    def _in_the_potential(self, source: Input, ground: Result) -> Result:
        if not source.settings.given("nbnd") and ground.gap is None:
            source = source.replace(
                nbnd=ground.eigenvalues.shape[2] + _EMPTY_BANDS * ground.ground_state.run.spin.spinors
            )
        source = source.replace(structure=ground, restart_mode=None)
        with ExitStack() as stack:
            target = self._log_target()
            if isinstance(target, Path):
                target = stack.enter_context(target.open("a", encoding="utf-8"))
            return calculate(source, start=ground, communicator=self._communicator, log=target)

    def _mesh(self) -> Mesh:
        kpoints = self.result.ground_state.run.levels.kpoints
        if kpoints.mesh is None and len(kpoints) > 1:
            raise InputError("the k-points of this calculation are no mesh", fix="give kpts as three sizes")
        return kpoints.mesh or Mesh((1, 1, 1))

    def _log_target(self) -> LogTarget | None:
        if not isinstance(self._log, str | os.PathLike):
            return self._log
        if self._log == "-":
            return sys.stdout
        Path(self.directory).mkdir(parents=True, exist_ok=True)
        return Path(self.directory, self._log)


def _results(outcome: Outcome) -> dict[str, Any]:
    """In ASE's units and signs."""
    assert outcome.energies and outcome.forces is not None
    energy = outcome.energies.total / EV
    moment = outcome.magnetisation
    sites = np.zeros((len(outcome.forces), 1)) if outcome.sites is None else outcome.sites.moments
    results = {
        "energy": energy,
        "free_energy": energy,
        "forces": outcome.forces * ANGSTROM / EV,
        "magmom": 0.0 if moment is None else moment.total[0] if len(moment.total) == 1 else moment.total,
        "magmoms": sites[:, 0] if sites.shape[1] == 1 else sites,
    }
    if outcome.stress is not None:
        results["stress"] = -outcome.stress.flat[[0, 4, 8, 5, 2, 1]] * ANGSTROM**3 / EV
    return results


def _storable(value: Any) -> Any:
    """With texts in place of paths, since ASE writes the parameters into its trajectories."""
    if isinstance(value, Mapping):
        return {key: _storable(member) for key, member in value.items()}
    return os.fspath(value) if isinstance(value, os.PathLike) else value
