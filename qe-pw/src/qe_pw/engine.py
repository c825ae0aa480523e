"""Ground states of one system, geometry after geometry."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

from qe_core.crystal.structure import Crystal
from qe_core.stopwatch import Stopwatch
from qe_pw.bands import Bands
from qe_pw.builder import Job
from qe_pw.extrapolation import History
from qe_pw.mixing import Mixer
from qe_pw.observables import forces_and_stress, kohn_sham_energies, magnetisation, site_moments
from qe_pw.outcome import Convergence, Outcome, Start
from qe_pw.scf import Step, scf
from qe_pw.start import orbital_guess, starting_density

Watch: TypeAlias = Callable[[Step], bool]
"""Sees every step of the self-consistent field, and ends it by returning True."""


class Engine:
    """Each solve starts from what the earlier ones found. Miller indices, grids and symmetry stay the job's.

    `job` is that of the latest geometry.
    """

    def __init__(self, job: Job, start: Start, stopwatch: Stopwatch) -> None:
        self.job, self._start, self._stopwatch = job, start, stopwatch
        self._history, self._mixer = History(), Mixer(job.mixing)
        self._latest: Outcome | None = None
        self._first_error = None if start.density is None else 1e-4

    def solve(
        self,
        crystal: Crystal | None = None,
        *,
        threshold: float | None = None,
        forces: bool = False,
        stress: bool = False,
        watch: Watch = lambda step: False,
    ) -> Outcome:
        """By default for the latest geometry and the input's conv_thr. Coordinates must not be wrapped."""
        stopwatch, settings = self._stopwatch, self.job.source.settings
        with stopwatch("set-up"):
            start = self._move_to(crystal)
            job, model = self.job, self.job.model
            density = starting_density(model, job.electrons.total, job.polarisations, start.density)
            if model.penalty and start.density is None:
                density = model.penalty.satisfy(density)
            guess = orbital_guess(model, start.orbitals, atomic=settings["startingwfc"] != "random")
            bands = Bands(job.basis.blocks, job.electrons.bands, guess, mixed=job.accuracy.mixed_precision)
            accuracy = replace(job.accuracy, threshold=threshold or job.accuracy.threshold)

        applications, stopped = 0, False
        for step in scf(
            model, density, bands, job.occupy, self._mixer, accuracy, stopwatch, self._first_error
        ):
            applications += step.applications
            if step.iteration == 1:
                self._first_error = min(step.error, 1e-3)
            stopped = watch(step)
            if step.converged or stopped or step.iteration >= settings["electron_maxstep"]:
                break

        with stopwatch("potential"):
            energies, potential = kohn_sham_energies(model, step)
        achieved = step.converged or not (stopped or settings["scf_must_converge"])
        outcome = Outcome(
            job,
            step.output,
            bands.orbitals,
            step.spectrum,
            step.filling,
            applications,
            Convergence(achieved, step.iteration, step.error),
            energies,
            magnetisation(model, step.output),
            site_moments(model, step.output),
        )
        if achieved and (forces or stress):
            with stopwatch("forces and stress"):
                on_atoms, correction, on_cell = forces_and_stress(model, step, potential, stress)
            if forces:
                outcome = replace(outcome, forces=on_atoms, force_correction=correction)
            if stress:
                outcome = replace(outcome, stress=on_cell)
        self._latest, self._last_step = outcome, step
        return outcome

    def _move_to(self, crystal: Crystal | None) -> Start:
        if self._latest is not None:
            step = self._last_step
            best = self._mixer(step.input, step.output - step.input, step)
            self._history.add(self.job.model, best, self._latest.orbitals)
            self._latest = None
            del self._last_step
        if crystal is not None and crystal is not self.job.basis.crystal:
            self.job = self.job.moved(crystal)
        return self._history.predict(self.job.model) if self._history else self._start
