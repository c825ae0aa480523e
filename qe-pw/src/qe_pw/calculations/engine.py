"""Ground states of one system, geometry after geometry."""

from dataclasses import replace

import numpy as np

from qe_core.crystal.structure import Crystal
from qe_core.states.bands import Bands
from qe_core.states.occupations.reservoirs import Potentiostat
from qe_core.states.start import orbital_guess, starting_density
from qe_core.support.stopwatch import Stopwatch
from qe_fftx.arrays import Array
from qe_pw.calculations.extrapolation import History
from qe_pw.calculations.observables import (
    ensemble_of,
    forces_and_stress,
    kohn_sham_energies,
    magnetisation,
    site_moments,
)
from qe_pw.calculations.observer import SILENT, Observer, Snapshot, Take
from qe_pw.calculations.outcome import Convergence, Outcome, Start
from qe_pw.calculations.transfer import carried
from qe_pw.scf.loop import Step, scf
from qe_pw.scf.mixing import Mixer
from qe_pw.scf.remedies import advice
from qe_pw.setup.builder import Job

_EXTRA_ITERATIONS = 10  # for a threshold below conv_thr, which the steps of a GGA can put out of reach


class Engine:
    """Each solve starts from what the earlier ones found. Miller indices, grids and symmetry stay the job's.

    `job` is that of the latest geometry, and `dipole` the latest, whose branch the next one keeps.
    """

    def __init__(self, job: Job, start: Start, stopwatch: Stopwatch) -> None:
        self.job = job
        self.dipole: Array | None = None
        self._start = start
        self._stopwatch = stopwatch
        self._history = History()
        self._mixer = Mixer(job.mixing)
        self._bands: Bands | None = None
        self._step: Step | None = None  # the latest of this geometry
        self._occupations = start.occupations  # the latest of any geometry
        self._applications = 0
        self._first_error = None if start.density is None else start.error or 1e-4

    def move(self, crystal: Crystal) -> None:
        """To another geometry, whose coordinates must not be wrapped."""
        self._remember()
        self.job = self.job.moved(crystal)

    def rebase(self, job: Job) -> None:
        """To a job with another basis or symmetry, with the density and, if they fit, the orbitals."""
        self.move(job.basis.crystal)
        self._start = carried(self._prediction(), self.job, job)
        self.job = job
        self._history = History()
        self._mixer = Mixer(job.mixing)

    def solve(
        self,
        *,
        threshold: float | None = None,
        forces: bool = False,
        stress: bool = False,
        observer: Observer = SILENT,
        take: Take | None = None,
    ) -> Outcome:
        """To the input's conv_thr and, if it is within reach, a lower `threshold`.

        The observer gets `take` in place of `snapshot`.
        """
        stopwatch = self._stopwatch
        settings = self.job.source.settings
        with stopwatch("set-up"):
            start = self._prediction()
            job = self.job
            model = self.job.model
            density = starting_density(model, job.electrons.total, job.polarisations, start.density)
            for term in model.terms if start.density is None else ():
                if satisfy := getattr(term, "satisfy", None):
                    density = satisfy(density)
            guess = orbital_guess(model, start.orbitals, atomic=settings["startingwfc"] != "random")
            bands = Bands(job.basis.blocks, job.electrons.bands, guess, mixed=job.accuracy.mixed_precision)
            accuracy = replace(job.accuracy, threshold=threshold or job.accuracy.threshold)

        stopped = False
        spent = 0
        steps = scf(model, density, bands, job.occupy, self._mixer, accuracy, stopwatch, self._first_error)
        if model.exchange:
            from qe_pw.calculations.hybrid import hybrid_scf

            known = None
            if start.orbitals and self._occupations is not None and self._occupations.shape == bands.shape:
                known = [start.orbitals(block) for block in job.basis.blocks], self._occupations
            steps = hybrid_scf(job, density, bands, self._mixer, accuracy, stopwatch, self._first_error, known)
        for count, step in enumerate(steps, 1):
            self._applications += step.applications
            is_last = step.iteration >= settings["electron_maxstep"]
            has_more_to_settle = model.exchange or settings["lelfield"] or not step.filling.is_settled
            if step.error < job.accuracy.threshold and not (step.converged or has_more_to_settle):
                spent += 1
                step = replace(step, converged=is_last or spent > _EXTRA_ITERATIONS)
            if count == 1:
                self._first_error = min(step.error, 1e-3)
            self._bands = bands
            self._step = step
            self._occupations = step.filling.occupations
            observer.iteration(step)
            stopped = not step.converged and observer.pause(take or self.snapshot)
            if step.converged or stopped or is_last:
                hint = advice(step.error)
                break
        else:
            hint = "raise exx_maxstep, or go on with restart_mode = 'restart'"

        electrons = replace(job.electrons, bands=step.spectrum.energies.shape[2])
        if isinstance(job.occupy, Potentiostat):
            electrons = replace(electrons, total=float(job.basis.blocks.weights(step.filling.occupations).sum()))
        job = replace(job, electrons=electrons)
        self.job = job
        with stopwatch("potential"):
            model = model.completed(step.states, step.output)
            evaluation = model.evaluate(step.output)
            energies = kohn_sham_energies(model, step, evaluation)
        achieved = step.converged or not (stopped or settings["scf_must_converge"])
        outcome = Outcome(
            job,
            step.output,
            evaluation,
            bands.orbitals,
            step.spectrum,
            step.filling,
            self._applications,
            Convergence(achieved, count, step.error),
            hint,
            energies,
            magnetisation(model, step.output),
            site_moments(model, step.output),
        )
        if achieved and (forces or stress):
            with stopwatch("forces and stress"):
                slopes = forces_and_stress(model, step, evaluation.potential, stress)
            if forces:
                outcome = replace(outcome, forces=slopes.forces, net_force=slopes.net_force)
                outcome = replace(outcome, force_correction=slopes.correction, force_parts=slopes.parts)
            if stress:
                outcome = replace(outcome, stress=slopes.stress)
        if achieved and settings["dipoles"]:
            from qe_pw.calculations.dipole import dipole_of

            with stopwatch("dipole"):
                self.dipole = dipole_of(outcome, self.dipole)
            outcome = replace(outcome, dipole=self.dipole)
        if achieved and settings["ensemble_energies"]:
            outcome = replace(outcome, ensemble=ensemble_of(model, step.output))
        if not (achieved or stopped):
            observer.unfinished(take or self.snapshot)
        pull = job.source.external_forces
        return outcome if pull is None else _with_external_forces(outcome, pull)

    def snapshot(self) -> Snapshot:
        """Of the solve under way, or of the start of the next."""
        blocks = self.job.basis.blocks
        if self._bands and self._step:
            orbitals = {block.index: self._bands[block] for block in blocks}
            return Snapshot(self.job, self._step.next_input, orbitals, self._step.error, occupations=self._occupations)
        start = self._prediction()
        orbitals = {block.index: start.orbitals(block) for block in blocks if start.orbitals}
        return Snapshot(self.job, start.density, orbitals, self._first_error)

    def _remember(self) -> None:
        if self._bands and self._step:
            self._history.add(self.job.model, self._step.next_input, self._bands.orbitals)
            self._start = Start()
        self._bands = None
        self._step = None

    def _prediction(self) -> Start:
        self._remember()
        return self._history.predict(self.job.model) if self._history else self._start


def _with_external_forces(outcome: Outcome, forces: Array) -> Outcome:
    """Constant forces on the atoms have the energy -Σ F·R."""
    assert outcome.energies
    energy = -float(np.vdot(forces, outcome.job.basis.crystal.positions))
    old = outcome.energies
    term = {"ext. forces": energy}
    energies = replace(old, total=old.total + energy, terms=old.terms | term, as_printed=old.as_printed | term)
    return replace(outcome, energies=energies, forces=None if outcome.forces is None else outcome.forces + forces)
