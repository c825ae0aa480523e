"""The calculations: a ground state, or bands in a fixed potential."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qe_core.basis.blocks import Block
from qe_core.errors import InputError
from qe_core.occupations.filling import Filling
from qe_core.stopwatch import Stopwatch
from qe_fftx.arrays import Array
from qe_pw.bands import Bands
from qe_pw.builder import Job
from qe_pw.mixing import Mixer
from qe_pw.observables import forces_and_stress, kohn_sham_energies, magnetisation, site_moments
from qe_pw.outcome import Convergence, Outcome, Start
from qe_pw.scf import Step, scf
from qe_pw.start import starting_density, starting_orbitals


def run(
    job: Job, start: Start, stopwatch: Stopwatch, watch: Callable[[Step], bool] = lambda step: False
) -> Outcome:
    """`watch` sees every step of the self-consistent field, and ends it by returning True."""
    if job.calculation == "scf":
        return _ground_state(job, start, stopwatch, watch)
    return _fixed_potential(job, start, stopwatch)


def _ground_state(job: Job, start: Start, stopwatch: Stopwatch, watch: Callable[[Step], bool]) -> Outcome:
    model, settings = job.model, job.source.settings
    with stopwatch("set-up"):
        density = starting_density(model, job.electrons.total, job.polarisations, start.density)
        if model.penalty and start.density is None:
            density = model.penalty.satisfy(density)
        bands, mixer = _bands(job, start, job.electrons.bands), Mixer(model, job.mixing)

    applications, stopped = 0, False
    for step in scf(
        model, density, bands, job.occupy, mixer, job.accuracy, stopwatch, warm=start.density is not None
    ):
        applications += step.applications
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
    if achieved and (settings["tprnfor"] or settings["tstress"]):
        with stopwatch("forces and stress"):
            forces, correction, stress = forces_and_stress(model, step, potential, settings["tstress"])
        if settings["tprnfor"]:
            outcome = replace(outcome, forces=forces, force_correction=correction)
        if settings["tstress"]:
            outcome = replace(outcome, stress=stress)
    return outcome


def _fixed_potential(job: Job, start: Start, stopwatch: Stopwatch) -> Outcome:
    if start.density is None:
        raise InputError(f"calculation = '{job.calculation}' needs the density of an scf run")
    with stopwatch("potential"):
        hamiltonian = job.model.hamiltonian(job.model.evaluate(start.density)[1])
    with stopwatch("orbitals"):
        bands = _bands(job, start, job.electrons.bands)
        level_error = job.accuracy.first_level_error or 0.1 * min(
            5e-3, job.accuracy.threshold / job.electrons.total
        )
        spectrum = bands.converge(hamiltonian, max(np.sqrt(level_error), 1e-9))
    if job.calculation == "bands":
        filling = Filling(np.zeros(bands.shape), start.fermi_levels)
    else:
        filling = job.occupy(spectrum.energies)
    return Outcome(job, start.density, bands.orbitals, spectrum, filling, spectrum.applications)


def _bands(job: Job, start: Start, count: int) -> Bands:
    atomic = job.source.settings["startingwfc"] != "random"

    def guess(block: Block, needed: int) -> Array:
        if start.orbitals is None:
            return starting_orbitals(job.model, block, needed, atomic=atomic)
        known = start.orbitals(block)
        return np.vstack([known, block.space.random(max(needed - len(known), 0))])

    return Bands(job.basis.blocks, count, guess, mixed=job.accuracy.mixed_precision)
