"""The calculations: a ground state, or bands in a fixed potential."""

import numpy as np

from qe_core.errors import InputError
from qe_core.occupations.filling import Filling
from qe_core.stopwatch import Stopwatch
from qe_pw.bands import Bands
from qe_pw.builder import Job
from qe_pw.engine import Engine, Watch
from qe_pw.outcome import Outcome, Start
from qe_pw.start import orbital_guess


def run(job: Job, start: Start, stopwatch: Stopwatch, watch: Watch = lambda step: False) -> Outcome:
    settings = job.source.settings
    if job.calculation == "scf":
        return Engine(job, start, stopwatch).solve(
            forces=settings["tprnfor"], stress=settings["tstress"], watch=watch
        )
    return _fixed_potential(job, start, stopwatch)


def _fixed_potential(job: Job, start: Start, stopwatch: Stopwatch) -> Outcome:
    if start.density is None:
        raise InputError(f"calculation = '{job.calculation}' needs the density of an scf run")
    with stopwatch("potential"):
        hamiltonian = job.model.hamiltonian(job.model.evaluate(start.density)[1])
    with stopwatch("orbitals"):
        guess = orbital_guess(
            job.model, start.orbitals, atomic=job.source.settings["startingwfc"] != "random"
        )
        bands = Bands(job.basis.blocks, job.electrons.bands, guess, mixed=job.accuracy.mixed_precision)
        level_error = job.accuracy.first_level_error or 0.1 * min(
            5e-3, job.accuracy.threshold / job.electrons.total
        )
        spectrum = bands.converge(hamiltonian, max(np.sqrt(level_error), 1e-9))
    if job.calculation == "bands":
        filling = Filling(np.zeros(bands.shape), start.fermi_levels)
    else:
        filling = job.basis.layout.world.decide(lambda: job.occupy(spectrum.energies))
    return Outcome(job, start.density, bands.orbitals, spectrum, filling, spectrum.applications)
