"""The self-consistent field."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qe_core.basis.blocks import Filled
from qe_core.hamiltonian import Hamiltonian
from qe_core.model import Model
from qe_core.occupations.filling import Filling, Occupier
from qe_core.quantities import Parts
from qe_fftx.arrays import Array
from qe_pw.bands import Bands, Spectrum
from qe_pw.mixing import Mixer
import os

P = lambda n, d: float(os.environ.get(n, d))


@dataclass(frozen=True, eq=False)
class Step:
    """One pass from an input density through the orbitals to an output density."""

    iteration: int
    energy: float  # of Harris and Foulkes, -TS included
    error: float  # the metric of output - input
    converged: bool
    tolerance: float  # of the residuals of occupied orbitals
    applications: int
    band_energy: float
    potential: Parts  # of the input density
    hamiltonian: Hamiltonian
    spectrum: Spectrum
    filling: Filling
    states: list[Filled]
    output: Parts


def scf(
    model: Model, density: Parts, bands: Bands, occupy: Occupier, mixer: Mixer, threshold: float
) -> Iterator[Step]:
    blocks = model.basis.blocks
    electrons = model.basis.dense.total(density["charge"])[0]
    tolerance, occupations = P("T0", 0.05), np.ones(bands.shape)
    error = 1.0
    for iteration in itertools.count(1):
        energies, potential = model.evaluate(density)
        hamiltonian = model.hamiltonian(potential)
        applications = 0
        while True:
            single = tolerance > 1e-4 and error > 100 * threshold
            loose = tolerance / np.sqrt(np.clip(np.abs(occupations), P("FL", 0.01), 1))
            spectrum = bands.solve(
                hamiltonian, np.minimum(loose, max(tolerance, 0.05)), single=single, max_steps=30
            )
            applications += spectrum.applications
            filling = occupy(spectrum.energies)
            occupations = filling.occupations
            states = blocks.filled(bands.orbitals, occupations, spectrum.energies)
            output = model.density(states)
            residual = output - density
            error = mixer.metric(residual, residual)
            slack = float(np.vdot(np.abs(blocks.weights(occupations)), spectrum.residuals**2))
            used, tolerance = (
                tolerance,
                min(tolerance, np.sqrt(P("C", 0.01) * max(error, threshold) / electrons)),
            )
            if slack * P("R", 1) <= max(error, threshold) or used == tolerance:
                break
        band_energy = float(np.vdot(blocks.weights(occupations), spectrum.energies))
        energy = (
            band_energy - model.dot(potential, density) + sum(energies.values()) + filling.smearing_energy
        )
        converged = error < threshold and not single
        yield Step(
            iteration,
            energy,
            error,
            converged,
            used,
            applications,
            band_energy,
            potential,
            hamiltonian,
            spectrum,
            filling,
            states,
            output,
        )
        density = mixer(density, residual)
