"""The self-consistent response: δn = χ₀ (δV_bare + K δn)."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from qe_core.basis.quantities import CHARGE, Parts
from qe_core.hamiltonian.electrostatics.hartree import coulomb_kernel
from qe_core.response.perturbation import Perturbation
from qe_core.response.susceptibility import Susceptibility
from qe_fftx.arrays import Array
from qe_lax.krylov import BlockKrylov

HISTORY = 12  # iterations; more of a small block
# There is no preconditioner. The few long waves that are strongly screened cost a Krylov method a step each, and a
# block finds them together; a model of screening spreads the rest of the spectrum, and takes more steps even in slabs.
_DAMPING = 0.7
_EXCHANGE = 2.0  # a typical |∂V_xc/∂n| among valence electrons, in Hartree bohr³
_FIRST_ERROR = 1e-5  # of the orbitals, as an energy per electron
_LEAD = 3e-4  # the error allowed to the orbitals, as a share of the last error of the density


@dataclass(frozen=True, eq=False)
class Solution:
    """A converged response. A second derivative that is built from it errs in second order, with the `correction`."""

    density: Parts  # the input
    output: Parts
    induced: Parts  # what the kernels make of the input, less any shift of the Fermi level
    potential: Parts  # the whole, as the orbitals feel it
    observed: Array
    correction: Array  # (perturbations, perturbations)


@dataclass(frozen=True, eq=False)
class DysonStep:
    """One pass from an input density through the orbitals to an output density."""

    iteration: int
    error: float  # the largest mean square, over the cell, of the potential of a residual
    inner_steps: float  # per band
    density: Parts  # the input, from which another run could go on
    output: Parts  # from an input of zero, it is the response of independent electrons
    solution: Solution | None  # once the error is below the threshold


Solver: TypeAlias = Callable[[Perturbation], Solution]
"""What iterates a perturbation to convergence, with whatever reports and checkpoints."""


def respond(
    perturbation: Perturbation, threshold: float, start: Parts | None = None, first_error: float = _FIRST_ERROR
) -> Iterator[DysonStep]:
    """Iterate until there is a solution, or for as long as the caller does. Collective.

    `first_error` is the error of the orbitals in the first step, as an energy per electron. Lower it if the first
    output, the response of independent electrons, is wanted for itself.
    """
    response = perturbation.response
    representation = perturbation.representation
    loop = _Loop(perturbation)
    density = start or response.invariant(perturbation.guess, representation)
    metric = _Metric(perturbation, density)
    krylov = BlockKrylov(
        metric.weights, response.qpoint.dense.group.sum, max(HISTORY, 4 * HISTORY // perturbation.count)
    )
    tolerances = np.full(perturbation.count, _FIRST_ERROR)
    for iteration in itertools.count(1):
        output, inner_steps = loop.update(density, np.minimum(tolerances, first_error if iteration == 1 else np.inf))
        error, energies = metric.errors(output - density)
        if error < threshold:
            output, solution = loop.evaluate(density)
            error, energies = metric.errors(output - density)
            if error < 2 * threshold:
                yield DysonStep(iteration, error, inner_steps, density, output, solution)
                return
            loop.susceptibility.refine()
            krylov.new_problem()
        yield DysonStep(iteration, error, inner_steps, density, output, None)
        tolerances = np.minimum(tolerances, _LEAD * np.maximum(energies, 1e-3 * energies.max()))
        best, left = krylov.best(metric.packed(density), metric.packed(output - density))
        # Only for symmetric inputs is the response the same linear map in every row, as the Krylov method assumes.
        density = response.invariant(metric.unpacked(best + _DAMPING * left), representation)


class _Metric:
    """The size of an error in a first-order density, and that density as one row for each perturbation."""

    def __init__(self, perturbation: Perturbation, density: Parts) -> None:
        response = perturbation.response
        dense = response.qpoint.dense
        self._dense = dense
        self._electrons = response.unperturbed.electrons
        self._shapes = {name: part.shape for name, part in density.items()}
        self._kernel_size = np.full(density[CHARGE].shape[1:], _EXCHANGE)
        self._kernel_size[0] = np.maximum(coulomb_kernel(dense), _EXCHANGE)
        self._of_charge = np.full_like(self._kernel_size, 0.1 * _EXCHANGE)
        self._of_charge[0] += coulomb_kernel(dense)
        # The other parts follow the charge, which every potential moves.
        weights = [self._of_charge if name == CHARGE else np.zeros(shape[1:]) for name, shape in self._shapes.items()]
        self.weights = np.concatenate([part.ravel() for part in weights])

    def errors(self, residual: Parts) -> tuple[float, Array]:
        """The `error` of a step, and for each perturbation its error as an energy per electron."""
        group = self._dense.group
        squares = np.abs(residual[CHARGE]).reshape(len(residual[CHARGE]), -1) ** 2
        sums = group.sum(squares @ np.array([self._kernel_size.ravel() ** 2, self._of_charge.ravel()]).T)
        sums = group.decide(lambda: sums)
        return float(sums[:, 0].max() / self._dense.crystal.volume), sums[:, 1] / self._electrons

    def packed(self, parts: Parts) -> Array:
        return np.hstack([parts[name].reshape(shape[0], -1) for name, shape in self._shapes.items()])

    def unpacked(self, rows: Array) -> Parts:
        ends = np.cumsum([np.prod(shape[1:], dtype=int) for shape in self._shapes.values()])
        columns = zip(self._shapes.items(), np.split(rows, ends[:-1], axis=1), strict=True)
        return Parts({name: part.reshape(shape) for (name, shape), part in columns})


class _Loop:
    """From an input density to the output. In a static uniform response, a metal's Fermi level keeps the charge."""

    def __init__(self, perturbation: Perturbation) -> None:
        self.susceptibility = Susceptibility(perturbation)
        self._perturbation = perturbation
        response = perturbation.response
        self._response = response
        self._fermi_shifts = np.zeros(perturbation.count, complex)
        self._fermi_states: Parts | None = None
        unperturbed = response.unperturbed
        is_static_and_uniform = response.qpoint.is_uniform and not response.frequency
        if is_static_and_uniform and perturbation.keeps_charge and (states := unperturbed.fermi_states):
            real = unperturbed.basis.dense
            self._density_of_states = real.total(states[CHARGE])[0]
            fields = unperturbed.model.fields
            as_complex = {name: response.qpoint.dense.from_grid(real.to_grid(states[name])) for name in fields}
            self._fermi_states = Parts(states | as_complex)

    def update(self, density: Parts, tolerances: Array) -> tuple[Parts, float]:
        potential = self._response.screened(self._with_bare(self._induced(density)))
        found, inner_steps = self.susceptibility.update(potential, tolerances)
        return self._neutral(self._completed(found)), inner_steps

    def evaluate(self, density: Parts) -> tuple[Parts, Solution]:
        induced = self._induced(density)
        potential = self._with_bare(induced)
        screened = self._response.screened(potential)
        found, observed, correction = self.susceptibility.evaluate(screened)
        output = self._completed(found)
        residual = output - density
        correction = correction + self._response.qpoint.inner(potential[CHARGE], residual[CHARGE])
        for name in sorted(induced.keys() & residual.keys() - self._response.unperturbed.model.fields):
            correction += np.tensordot(induced[name].conj(), residual[name], ([1, 2], [1, 2]))
        return self._neutral(output), Solution(density, output, induced, screened, observed, correction)

    def _induced(self, density: Parts) -> Parts:
        dense = self._response.qpoint.dense
        induced = self._response.induced(density + self._perturbation.carried, self._perturbation.representation)
        charge = induced[CHARGE].copy() if CHARGE in induced else np.zeros_like(density[CHARGE])
        charge[:, 0, dense.squares == 0] -= self._fermi_shifts[:, None] * np.sqrt(dense.crystal.volume)
        return Parts({**induced, CHARGE: charge})

    def _with_bare(self, induced: Parts) -> Parts:
        bare = self._perturbation.potential
        return bare + Parts({name: part for name, part in induced.items() if name in bare})

    def _completed(self, found: Parts) -> Parts:
        return self._response.augmented(found + self._perturbation.density)

    def _neutral(self, output: Parts) -> Parts:
        """With the states that a shift of the Fermi level fills. The shift is kept for the next potential."""
        if self._fermi_states is None:
            return output
        dense = self._response.qpoint.dense
        at_zero = dense.group.sum(output[CHARGE][:, 0, dense.squares == 0].sum(axis=1))
        shifts = -at_zero * np.sqrt(dense.crystal.volume) / self._density_of_states
        self._fermi_shifts = self._fermi_shifts + shifts
        return output + Parts({name: np.multiply.outer(shifts, part) for name, part in self._fermi_states.items()})
