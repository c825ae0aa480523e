"""First guesses of the density and the orbitals, from free atoms."""

from collections.abc import Callable

import numpy as np

from qe_core.basis.blocks import Block
from qe_core.basis.centred import AtomCentred
from qe_core.basis.quantities import CHARGE, PROJECTORS, Parts
from qe_core.basis.superposition import Superposition
from qe_core.hamiltonian.model import Model
from qe_fftx.arrays import Array
from qe_lax.blocks import scale_rows, squared_norms
from qe_lax.tiles import panels

_NOISE = 0.05
_ATOMS = 64  # whose orbitals are made at a time


def free_atoms(model: Model, polarisations: Array | None = None) -> Superposition:
    """The atoms' valence densities. `polarisations`, (components - 1, species), are m / n."""
    weights = np.ones((1, len(model.species)))
    if polarisations is not None:
        weights = np.vstack([weights, polarisations])
    return Superposition(model.basis.dense, [kind.atomic_density for kind in model.species], weights)


def starting_density(model: Model, electrons: float, polarisations: Array, known: Parts | None = None) -> Parts:
    """What is `known`, completed from superposed atoms, and scaled to the number of electrons."""
    density = Parts(known or {CHARGE: free_atoms(model, polarisations).field()})
    density[CHARGE] = _with_electrons(model, density[CHARGE], electrons)
    if PROJECTORS not in density:
        matrices = model.onsite.fill([kind.atomic_matrix for kind in model.species])
        density[PROJECTORS] = matrices
        for kind in model.onsite.kinds:
            of_kind = model.onsite.of(matrices, kind)
            of_kind[1:] = np.multiply.outer(polarisations[:, kind], of_kind[0])
    density.update({c.name: c.guess(density[CHARGE]) for c in model.mixed if c.name not in density})
    return model.symmetrise(density)


def _with_electrons(model: Model, charge: Array, electrons: float) -> Array:
    space = model.basis.dense
    present = space.total(charge)[0]
    if present > 0.01 * electrons:
        return charge * (electrons / present)
    uniform = space.zeros(len(charge))  # the files hold no atomic densities
    uniform[0, space.squares == 0] = electrons / np.sqrt(space.crystal.volume)
    return uniform


def atomic_orbital_count(model: Model) -> int:
    per_species = [sum(2 * orbital.ell + 1 for orbital in kind.bound_orbitals) for kind in model.species]
    return model.basis.spin.spinors * sum(per_species[kind] for kind in model.basis.crystal.kinds)


def orbital_guess(
    model: Model, known: Callable[[Block], Array] | None, *, atomic: bool
) -> Callable[[Block, int], Array]:
    """What gives at least so many first vectors for a block: `known` ones, else atomic ones, then random ones."""

    def guess(block: Block, needed: int) -> Array:
        if known is None:
            return starting_orbitals(model, block, needed, atomic=atomic)
        orbitals = known(block)
        return np.vstack([orbitals, block.space.random(needed - len(orbitals))]) if len(orbitals) < needed else orbitals

    return guess


def starting_orbitals(model: Model, block: Block, bands: int, *, atomic: bool = True) -> Array:
    """At least `bands` vectors in single precision: all atomic orbitals, then random ones.

    The atomic ones get a little noise. Otherwise they would share the crystal's symmetry, and a state of
    another symmetry could never be found from them.
    """
    space = block.space
    known = atomic_orbital_count(model) if atomic else 0
    orbitals = space.random(max(bands, known))
    sizes = np.sqrt(space.group.sum(squared_norms(orbitals)))
    orbitals = scale_rows(orbitals, np.where(np.arange(len(orbitals)) < known, _NOISE, 1.0) / sizes)
    rows = space.coefficients(orbitals).reshape(len(orbitals), space.spinors, len(space))
    start = 0
    for kind, species in enumerate(model.species if atomic else ()):
        for atoms in panels(len(space.crystal.atoms_of(kind)), _ATOMS):
            matrix = AtomCentred(space, space.crystal.atoms_of(kind)[atoms], species.orbitals).matrix(single=True)
            for component in range(space.spinors):
                rows[start : start + len(matrix), component] += matrix
                start += len(matrix)
    return orbitals
