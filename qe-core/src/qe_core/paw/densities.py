"""The densities inside a PAW sphere, as sums of radial functions times harmonics."""

from dataclasses import dataclass

import numpy as np

from qe_core.basis.harmonics import harmonic_indices
from qe_core.pseudo.augmentation import allowed_multipoles
from qe_core.pseudo.species import Species
from qe_fftx.arrays import Array


@dataclass(frozen=True, eq=False)
class Expansion:
    """r² n(r) = r² core(r) + Σ_f moment_f functions_f(r) Y_f."""

    functions: Array  # (f, mesh)
    core: Array
    small: Array | None = None  # the share of `functions` that comes from small components


class OneCentre:
    """Both expansions of a species. The index f runs over pairs of partial waves, L and M."""

    def __init__(self, species: Species) -> None:
        pseudo, paw = species.pseudo, species.pseudo.paw
        assert paw is not None
        self.mesh, self.reach, self.highest_ell = pseudo.mesh, pseudo.reach, paw.highest_ell
        ells = [projector.ell for projector in pseudo.projectors]
        keys = [
            (i, j, ell)
            for i in range(len(ells))
            for j in range(i, len(ells))
            for ell in allowed_multipoles(ells[i], ells[j])
            if ell <= paw.highest_ell
        ]
        self.weights = species.product_weights(keys)  # from ρ_ij to the moments
        owner, self.harmonic = harmonic_indices([ell for _, _, ell in keys])
        first, second, self.ells = np.array(keys)[owner].T

        def products(waves: Array) -> Array:
            return np.asarray(waves[first] * waves[second] * (np.arange(len(self.mesh)) < paw.reach))

        nothing = np.zeros(len(self.mesh))
        compensation = np.array([pseudo.augmentation.get(key, nothing) for key in keys])[owner]
        small = None if paw.small_components is None else products(paw.small_components)
        self.all_electron = Expansion(
            products(paw.all_electron_waves) + (0 if small is None else small), paw.all_electron_core, small
        )
        self.pseudo = Expansion(
            products(paw.pseudo_waves) + compensation, nothing if pseudo.core is None else pseudo.core
        )

    def coulomb_matrix(self, expansion: Expansion) -> Array:
        """K such that the Hartree energy of the valence is ½ moments · K · moments."""
        r, functions, ells = np.maximum(self.mesh.r, 1e-12), expansion.functions, self.ells[:, None]
        enclosed = _running_integral(functions * r**ells * self.mesh.dr)
        outward = (functions * self.mesh.weights()) @ (
            4 * np.pi / (2 * ells + 1) * enclosed / r ** (ells + 1)
        ).T
        return np.asarray((outward + outward.T) * (self.harmonic[:, None] == self.harmonic))


def _running_integral(values: Array) -> Array:
    """From the first point to each one, at unit spacing, to fourth order."""
    slopes = np.gradient(values, axis=-1)
    return np.asarray(
        values.cumsum(axis=-1) - (values + values[..., :1]) / 2 - (slopes - slopes[..., :1]) / 12
    )
