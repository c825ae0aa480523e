"""Dispersion from the dipole of the exchange hole, XDM.

Becke and Johnson, J. Chem. Phys. 127, 154108 (2007); in solids, Otero-de-la-Roza and Johnson, ibid. 136, 174109 (2012).
An electron at the distance r from a nucleus has its hole b nearer to it. That gives each atom the moments

    M_l = Σ_spins ∫ w n (r^l - (r - b)^l)²,

with Hirshfeld's weight w. Together with the polarisabilities, they give C6, C8 and C10, and

    E = -½ Σ_pairs Σ_n C_n / (R^n + r^n).
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qe_core.basis.blocks import Filled
from qe_core.basis.fields import FieldSpace
from qe_core.basis.quantities import CHARGE, PROJECTORS, Contribution, Gradient, Parts
from qe_core.basis.surroundings import points_near
from qe_core.crystal.structure import Crystal
from qe_core.hamiltonian.channels.tau import TauChannel
from qe_core.hamiltonian.hirshfeld import FreeAtom, Hirshfeld
from qe_core.hamiltonian.ingredient import Evaluation, Ingredient, Pieces
from qe_core.hamiltonian.paw.on_grid import one_centre_density
from qe_core.hamiltonian.system import ModelSystem
from qe_core.hamiltonian.terms.term import Term
from qe_core.hamiltonian.vdw.free_atoms import polarisabilities
from qe_core.hamiltonian.vdw.scaled_atoms import Concluded
from qe_core.xc.semilocal import to_spins
from qe_fftx.arrays import Array

# By functional, pw.x's a1 and a2 in Å: for PAW datasets, and for other files.
DAMPINGS = {
    "B86BPBE": ((0.6512, 1.4633), (0.7767, 1.0937)),
    "PW86PBE": ((0.6836, 1.5045), (0.7825, 1.2077)),
    "PBE": ((0.3275, 2.7673), (0.4283, 2.4690)),
    "BLYP": ((0.4502, 1.6210), (0.6349, 1.0486)),
    "HSE": ((0.3799, 2.5862), (0.4206, 2.4989)),
    "PBE0": ((0.4616, 2.2913), (0.4590, 2.3581)),
    "B3LYP": ((0.6092, 1.3452), (0.6070, 1.3862)),
    "B86BPBEX": ((0.5826, 1.7718), (0.6434, 1.6405)),
    "BHAHLYP": ((0.2998, 2.6953), (0.2292, 2.9698)),
}
_EMPTY = 1e-14
_LEAST_ENERGY = 1e-11  # of a pair that counts
_BISECTIONS = 45


@dataclass(frozen=True, eq=False)
class ExchangeHole(Ingredient):
    """pw.x's vdw_corr = 'xdm', with R = a1 R_critical + a2. It is added once the density is self-consistent.

    Its forces hold the C_n fixed. If it `keeps_first`, so does the energy of all later geometries, which then agrees
    with them. `memory` holds the polarisabilities and the three moments, (4, atoms), once they are known.
    """

    a1: float
    a2: float
    keeps_first: bool = False
    memory: dict[str, Array] = field(default_factory=dict)

    name = "exchange hole"

    def pieces(self, system: ModelSystem) -> Pieces:
        return Pieces(terms=[_Pending(system.crystal.size)])

    def afterwards(self, system: ModelSystem, states: Sequence[Filled], density: Parts) -> Sequence[Term]:
        if not (self.keeps_first and self.memory):
            self.memory["atoms"] = _atoms_in_the_crystal(system, states, density)
        energy, gradient = system.basis.layout.world.decide(lambda: self._pairs(system.crystal, self.memory["atoms"]))
        return [Concluded(Contribution(energy, details=self.memory["atoms"]), gradient)]

    def lines(self, evaluation: Evaluation, energy: float) -> Iterator[str]:
        yield from ("", "XDM: the polarisability and the moments M1, M2 and M3, in atomic units")
        for atom, values in enumerate(evaluation.details["dispersion"].T, 1):
            yield f"atom {atom:4d}" + "".join(f"{value:15.6E}" for value in values)

    def parameters(self) -> Mapping[str, Any]:
        return {"a1": self.a1, "a2": self.a2}

    def _pairs(self, crystal: Crystal, atoms: Array) -> tuple[float, Gradient]:
        alpha, m1, m2, m3 = atoms
        common = np.outer(alpha, alpha) / (np.outer(m1, alpha) + np.outer(alpha, m1))
        c6 = common * np.outer(m1, m1)
        c8 = 1.5 * common * (np.outer(m1, m2) + np.outer(m2, m1))
        c10 = common * (2 * (np.outer(m1, m3) + np.outer(m3, m1)) + 4.2 * np.outer(m2, m2))
        contacts = self.a1 * (np.sqrt(c8 / c6) + (c10 / c6) ** 0.25 + np.sqrt(c10 / c8)) / 3 + self.a2
        energy = 0.0
        rows = np.zeros((crystal.size + 3, 3))
        for atom, others, vectors in crystal.neighbours((c6.max() / _LEAST_ENERGY) ** (1 / 6)):
            squares = np.vecdot(vectors, vectors)
            for half, coefficients in enumerate((c6, c8, c10), 3):
                inverse = 1 / (squares**half + contacts[atom, others] ** (2 * half))
                pair_energies = -coefficients[atom, others] * inverse
                pulls = vectors.T * (-2 * half * squares ** (half - 1) * inverse * pair_energies)
                energy += 0.5 * float(pair_energies.sum())
                rows[atom] -= pulls.sum(axis=1)
                rows[-3:] += 0.5 * pulls @ vectors
        return energy, Gradient(rows)


@dataclass(frozen=True)
class _Pending:
    """What stands for the term until there are self-consistent states. It tells linear response that one is missing."""

    atoms: int

    name = "dispersion"
    title = "vdw_corr = 'xdm'"

    def evaluate(self, density: Parts) -> Contribution:
        return Contribution(0.0)

    def gradient(self, density: Parts, strain: bool) -> Gradient:
        return Gradient.zero(self.atoms)


def _atoms_in_the_crystal(system: ModelSystem, states: Sequence[Filled], density: Parts) -> Array:
    """α and the M_l. If all files are PAW, the weights and volumes are those of all electrons. Collective."""
    space = system.space
    pseudos = system.pseudopotentials
    has_cores = all(pseudo.paw for pseudo in pseudos)
    free = [FreeAtom.of(pseudo, with_core=has_cores) for pseudo in pseudos]
    weights = Hirshfeld(space, free)
    electrons = _all_electrons(system, density) if has_cores else space.to_grid(density[CHARGE][0])
    free_volumes = np.array([atom.volume for atom in free])[system.crystal.kinds]
    ratios = np.minimum(weights.integrate(electrons.ravel(), 3) / free_volumes, 1.0)

    tau = TauChannel(system.basis, system.charge, system.stars)
    spins = len(density[CHARGE])
    moments = np.zeros((3, system.crystal.size))
    for charge, kinetic in zip(
        to_spins(density[CHARGE]), to_spins(tau.symmetrise(tau.accumulate(states))), strict=True
    ):
        values = space.to_grid(charge).ravel()
        hole = _hole_distances(space, charge * spins / 2, kinetic * spins / 2)
        for atom, (points, r, shares) in enumerate(weights.shares()):
            nearer = np.maximum(r - hole[points], 0)
            moments[:, atom] += [(shares * values[points]) @ (r**ell - nearer**ell) ** 2 for ell in (1, 2, 3)]
    alpha = polarisabilities([pseudo.element for pseudo in pseudos])[system.crystal.kinds]
    return np.vstack([ratios * alpha, space.group.sum(moments * space.point_volume)])


def _all_electrons(system: ModelSystem, density: Parts) -> Array:
    """The valence density with what the PAW spheres add, and the cores."""
    space = system.space
    crystal = system.crystal
    onsite = system.onsite
    matrices = [
        onsite.of(density[PROJECTORS], kind)[0, np.searchsorted(onsite.atoms[kind], atom)]
        for atom, kind in enumerate(crystal.kinds)
    ]
    total = space.to_grid(density[CHARGE][0]) + one_centre_density(space, system.species, matrices, core=0.0)
    for centre, kind in zip(crystal.coordinates, crystal.kinds, strict=True):
        pseudo = system.pseudopotentials[kind]
        assert pseudo.paw
        core = pseudo.paw.all_electron_core
        if (present := core > 1e-8).any():
            points, vectors = points_near(space, centre, pseudo.mesh.r[present].max())
            logarithms = np.interp(np.linalg.norm(vectors, axis=1), pseudo.mesh.r[present], np.log(core[present]))
            np.add.at(total.reshape(-1), points, np.exp(logarithms))
    return total


def _hole_distances(space: FieldSpace, charge: Array, kinetic: Array) -> Array:
    """b at each point, from the density and τ of one spin: Becke and Roussel, Phys. Rev. A 39, 3761 (1989).

    Their hole is that of a hydrogenic atom with the right curvature Q. With x = a b for its exponent a,

        (x - 2) exp(2x/3) / x = 3 Q / (2 π^⅔ n^(5/3)),    b³ = x³ exp(-x) / (8π n).
    """
    values = space.to_grid(charge).ravel()
    n = np.maximum(values, _EMPTY)
    sigma = np.square(space.to_grid(space.gradient(charge))).sum(axis=0).ravel()
    pauli = 2 * space.to_grid(kinetic).ravel() - sigma / (4 * n)
    curvature = (space.to_grid(-space.squares * charge).ravel() - 2 * pauli) / 6
    target = 1.5 * curvature / (np.pi ** (2 / 3) * n ** (5 / 3))
    x = np.full(len(n), 64.0)
    for step in 32.0 / 2 ** np.arange(_BISECTIONS):  # the left side rises with x
        x -= step * np.sign((x - 2) * np.exp(2 * x / 3) - target * x)
    return np.asarray((values > _EMPTY) * x * np.cbrt(np.exp(-x) / (8 * np.pi * n)))
