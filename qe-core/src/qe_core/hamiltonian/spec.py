"""The description of a model, apart from any geometry."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from qe_core.basis.discretisation import Cutoffs
from qe_core.basis.spin import Spin
from qe_core.crystal.symmetry import Symmetry
from qe_core.hamiltonian.ingredient import Ingredient, Missing
from qe_core.pseudo.data import Pseudopotential
from qe_core.pseudo.species import Species
from qe_core.xc.functional import Functional
from qe_fftx.arrays import Array

Kind = TypeVar("Kind", bound=Ingredient)

SMOOTHING_SWITCHES = ("tbeta_smoothing", "tq_smoothing")  # the variables that `with_smoothing` reads


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelSpec:
    """All that decides the energy as a function of the geometry and the orbitals. A run saves it with its results."""

    species: Sequence[Species]
    functional: Functional
    spin: Spin
    cutoffs: Cutoffs
    symmetry: Symmetry
    ingredients: tuple[Ingredient, ...] = ()
    # cp.x keeps the local pseudopotential up to 4 ecutwfc only, in the cell of these reciprocal vectors.
    local_reference: Array | None = None

    def find(self, kind: type[Kind]) -> Kind | None:
        """The ingredient of this class, if there is one."""
        return next((ingredient for ingredient in self.ingredients if isinstance(ingredient, kind)), None)

    @property
    def missing(self) -> list[Missing]:
        """What the run that was loaded had, and this description lacks."""
        return [ingredient for ingredient in self.ingredients if isinstance(ingredient, Missing)]

    @property
    def drifting_axes(self) -> Array:
        """For each Cartesian axis, whether the forces along it sum to zero."""
        of_each = [found.drifting_axes or [found.translation_invariant] * 3 for found in self.ingredients]
        return np.all([[True] * 3, *of_each], axis=0)

    @property
    def strained_axes(self) -> Array:
        """For each, whether the cell has a stress along it."""
        return np.all([[True] * 3, *(found.strained_axes for found in self.ingredients)], axis=0)


def with_smoothing(
    pseudos: Sequence[Pseudopotential], cutoffs: Cutoffs, switches: Mapping[str, object]
) -> Sequence[Pseudopotential]:
    """As the `switches` tbeta_smoothing and tq_smoothing of an input or a saved run leave them."""
    projectors = bool(switches.get("tbeta_smoothing"))
    charges = bool(switches.get("tq_smoothing"))
    if not (projectors or charges):
        return pseudos
    from qe_core.pseudo.smoothing import smoothed

    return [
        smoothed(pseudo, cutoffs.orbitals, cutoffs.density, projectors=projectors, charges=charges)
        for pseudo in pseudos
    ]


def species_of(pseudos: Sequence[Pseudopotential], cutoffs: Cutoffs) -> list[Species]:
    """The pseudopotentials with their radial transforms, as far out as the cutoffs need them."""
    orbital_radius = np.sqrt(2 * cutoffs.orbitals)
    density_radius = np.sqrt(2 * cutoffs.density)
    return [Species(pseudo, orbital_radius, density_radius) for pseudo in pseudos]
