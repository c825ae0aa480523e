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
from qe_core.basis.shifted import shifted_space
from qe_core.terms.hartree import coulomb_kernel
from qe_fftx.arrays import Array
from qe_fftx.sizes import grid_for
from qe_fftx.sphere import Sphere
from qe_lax.conjugate_gradients import conjugate_gradients

_CROSSOVER = 0.4  # the wavevector beyond which no metal screens better than free electrons
_REACH = 3.0  # the wavevector, in 1/bohr, at which the model has faded out


class Screening:
    """Every process has the whole of the small grid on which the model lives."""

    def __init__(
        self, basis: Basis, charge: Array, fermi_states: Array | None, shifted: FieldSpace | None = None
    ) -> None:
        """From the density and the local density of states, both dense fields.

        Residuals are dense fields too, or those of a `shifted` space.
        """
        crystal, radius = basis.crystal, min(_REACH, np.sqrt(2 * basis.cutoffs.density))
        sphere = Sphere.within(crystal.reciprocal, radius, half=True)
        real = Embedding(FieldSpace(crystal, sphere, grid_for(sphere.extent[None])), basis.dense)
        self._electrons = _on_grid(real, charge)
        self._states = np.zeros(1) if fermi_states is None else _on_grid(real, fermi_states)
        self._embedding = (
            real if shifted is None else Embedding(shifted_space(real.smooth, radius, shifted.wavevector), shifted)
        )
        self._space = space = self._embedding.smooth
        self._root_kernel, fade = np.sqrt(coulomb_kernel(space)), np.sqrt(_window(space))

        # Each term gets a range, the square root of its strength at G. Both tend to that of free electrons.
        density, squares = _typical(self._electrons), space.squares
        free = (3 * np.pi**2 * density) ** (1 / 3) / np.pi**2
        # Penn's ε - 1 = 4π n / gap², with the gaps of silicon and diamond as a function of their densities.
        polarisability = 0.1 * density ** (-5 / 3)
        self._bound_range = fade / np.sqrt(1 / polarisability + density * squares / free)
        # Flat bands have many states, but can only move charge between atoms and not within one.
        excess = max(_typical(self._states) / (0.7 * free), 1)
        self._free_range = fade * np.sqrt((1 + (excess - 1) / (1 + squares / _CROSSOVER**2)) / excess)

    def precondition(self, residual: Array) -> Array:
        """For the charge component of a residual."""
        space, target = self._space, self._weighted(residual)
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
        return np.asarray(residual + self._embedding.to_dense(correction[None])[0])

    def _weighted(self, field: Array) -> Array:
        """√K times a density: in these terms -√K χ √K is symmetric and positive."""
        return np.asarray(self._root_kernel * self._embedding.to_smooth(field[None])[0])

    def _metallic(self, weighted: Array) -> Array:
        if (total := self._states.sum()) == 0:
            return np.zeros_like(weighted)
        factor = self._root_kernel * self._free_range
        charge = self._states * self._space.to_grid(factor * weighted)
        if not self._space.wavevector.any():  # the Fermi level moves to keep the electrons
            charge -= self._states * (charge.sum() / total)
        return np.asarray(factor * self._space.from_grid(charge))

    def _dielectric(self, weighted: Array) -> Array:
        space, factor = self._space, self._root_kernel * self._bound_range
        polarisation = space.from_grid(self._electrons * space.to_grid(space.gradient(factor * weighted)))
        return np.asarray(-factor * space.divergence(polarisation))


def _window(space: FieldSpace) -> Array:
    return np.asarray(np.maximum(1 - space.squares / _REACH**2, 0))


def _on_grid(embedding: Embedding, field: Array) -> Array:
    space = embedding.smooth
    return np.asarray(np.maximum(space.to_grid(_window(space) * embedding.to_smooth(field[None])[0]), 0))


def _typical(values: Array) -> float:
    """The mean of a positive function over the places where it is, which vacuum does not dilute."""
    return float((values**2).sum() / max(values.sum(), 1e-30))
