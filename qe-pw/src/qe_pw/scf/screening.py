"""A model of how the electrons screen a change of density, to precondition the self-consistent field.

The Newton step for a residual r is (1 - χ K)⁻¹ r, with the Coulomb kernel K. It differs from r only at long
wavelengths, where two terms describe the susceptibility χ:

- States at the Fermi level, with local density D(r): χ V = -D (V - ⟨V⟩_D). See Herbst and Levitt,
  J. Phys.: Condens. Matter 33, 085503 (2021).
- Bound electrons, as a dielectric: χ V = ∇·(a n ∇V). The polarisability a per electron follows from n.

Both vanish in vacuum, so metals, insulators, slabs and molecules need no settings.
"""

import numpy as np

from qe_core.basis.discretisation import Basis
from qe_core.basis.fields import Embedding, FieldSpace
from qe_core.basis.quantities import CHARGE
from qe_core.hamiltonian.electrostatics.hartree import coulomb_kernel
from qe_core.hamiltonian.model import Model
from qe_core.states.bands import Bands
from qe_core.states.occupations.filling import Filling
from qe_fftx.arrays import Array
from qe_fftx.sizes import grid_for
from qe_fftx.sphere import Sphere
from qe_lax.conjugate_gradients import conjugate_gradients

_BROADENING = 0.02  # of the local density of states, in Hartree
_CROSSOVER = 0.4  # the wavevector beyond which no metal screens better than free electrons
_REACH = 3.0  # the wavevector, in 1/bohr, at which the model has faded out


class Screening:
    """Every process has the whole of the small grid on which the model lives."""

    def __init__(self, basis: Basis, charge: Array, fermi_states: Array | None) -> None:
        """From the density and the local density of states, both dense fields."""
        crystal = basis.crystal
        sphere = Sphere.within(crystal.reciprocal, min(_REACH, np.sqrt(2 * basis.cutoffs.density)), half=True)
        space = FieldSpace(crystal, sphere, grid_for(sphere.extent[None]))
        self._space = space
        self._embedding = Embedding(space, basis.dense)
        self._root_kernel = np.sqrt(coulomb_kernel(space))
        self._fade = np.sqrt(np.maximum(1 - space.squares / _REACH**2, 0))
        self._electrons = self._on_grid(charge)
        self._states = np.zeros(1) if fermi_states is None else self._on_grid(fermi_states)

        # Each term gets a range, the square root of its strength at G. Both tend to that of free electrons.
        density = _typical(self._electrons)
        squares = space.squares
        free = (3 * np.pi**2 * density) ** (1 / 3) / np.pi**2
        # Penn's ε - 1 = 4π n / gap², with the gaps of silicon and diamond as a function of their densities.
        polarisability = 0.1 * density ** (-5 / 3)
        self._bound_range = self._fade / np.sqrt(1 / polarisability + density * squares / free)
        # Flat bands have many states, but can only move charge between atoms and not within one.
        excess = max(_typical(self._states) / (0.7 * free), 1)
        self._free_range = self._fade * np.sqrt((1 + (excess - 1) / (1 + squares / _CROSSOVER**2)) / excess)

    def precondition(self, residual: Array) -> Array:
        """For the charge component of a residual."""
        space = self._space
        target = self._weighted(residual)
        uniform = (
            self._states.mean() * self._free_range**2 + self._electrons.mean() * space.squares * self._bound_range**2
        )
        solution = conjugate_gradients(
            lambda y: y + self._metallic(y) + self._dielectric(y),
            target,
            1 / (1 + self._root_kernel**2 * uniform),
            0.01,
        )
        correction = (solution - target) * np.sqrt(space.squares / (4 * np.pi))
        return residual + self._embedding.to_dense(correction[None])[0]

    def _weighted(self, field: Array) -> Array:
        """√K times a density: in these terms -√K χ √K is symmetric and positive."""
        return self._root_kernel * self._embedding.to_smooth(field[None])[0]

    def _on_grid(self, field: Array) -> Array:
        return np.maximum(self._space.to_grid(self._fade**2 * self._embedding.to_smooth(field[None])[0]), 0)

    def _metallic(self, weighted: Array) -> Array:
        if (total := self._states.sum()) == 0:
            return np.zeros_like(weighted)
        factor = self._root_kernel * self._free_range
        charge = self._states * self._space.to_grid(factor * weighted)
        return factor * self._space.from_grid(charge - self._states * (charge.sum() / total))

    def _dielectric(self, weighted: Array) -> Array:
        space = self._space
        factor = self._root_kernel * self._bound_range
        polarisation = space.from_grid(self._electrons * space.to_grid(space.gradient(factor * weighted)))
        return -factor * space.divergence(polarisation)


def _typical(values: Array) -> float:
    """The mean of a positive function over the places where it is, which vacuum does not dilute."""
    return float((values**2).sum() / max(values.sum(), 1e-30))


def fermi_states(model: Model, bands: Bands, energies: Array, filling: Filling) -> Array | None:
    """The local density of states at the Fermi level, broadened enough for a coarse mesh; None without one."""
    if not filling.fermi_levels:
        return None
    x = (energies - np.reshape(filling.fermi_levels, (-1, 1, 1))) / _BROADENING
    slopes = np.exp(-np.minimum(x**2, 9)) * (np.abs(x) < 2.5) / (np.sqrt(np.pi) * _BROADENING)
    states = bands.filled(slopes, energies, rough=True)
    return model.density(states)[CHARGE][0]
