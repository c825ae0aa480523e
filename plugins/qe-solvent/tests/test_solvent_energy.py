"""The solvent's energy for given densities, against radial integrals and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import gammainc

from qe_core.basis.fields import FieldSpace
from qe_core.plugins import CHARGE, Crystal, Parts, System
from qe_fftx.sizes import grid_for
from qe_fftx.sphere import Sphere
from qe_solvent.cavity import Switch
from qe_solvent.energy import Memory, SolventEnergy
from qe_solvent.parameters import Parameters

WATER = Switch(78.3, 0.005, 0.0001)
MOLECULE, SLAB = (0, 1, 2), (2,)


def system_of(cell, positions, charges, radius):
    kinds = np.arange(len(charges))
    crystal = Crystal(cell, np.array(positions) @ np.linalg.inv(cell), kinds, tuple("AB"[: len(kinds)]), 1.0)
    sphere = Sphere.within(crystal.reciprocal, radius, half=True)
    space = FieldSpace(crystal, sphere, grid_for(sphere.extent[None]))
    return System(crystal=crystal, space=space, charges=np.array(charges, float), components=1)


def gaussians(system, electrons, width):
    forms = np.outer(electrons, np.exp(-system.space.squares * width**2 / 4))
    return Parts({CHARGE: system.on_atoms(forms)[None]})


def term_of(system, **parameters):
    defaults = {"switch": WATER, "spreads": np.full(system.crystal.size, 0.9), "tolerance": 1e-18}
    return SolventEnergy(system, Parameters(**defaults | parameters), Memory())


def radial_density(r, electrons, width):
    return electrons * np.exp(-((r / width) ** 2)) / (np.pi * width**2) ** 1.5


def permittivity(n):
    """Equations 41 and 42 of Andreussi, Dabo and Marzari."""
    x = 2 * np.pi * np.log(0.005 / np.clip(n, 0.0001, 0.005)) / np.log(0.005 / 0.0001)
    return 78.3 ** ((x - np.sin(x)) / (2 * np.pi))


@pytest.mark.parametrize("cell", [14 * np.eye(3), np.array([[14.0, 0, 0], [3, 14, 0], [0, 1, 15]])])
def test_born_ion(cell):
    """For a sphere, Gauss's law gives ½ ∫ Q(r)² (1/ε - 1) / r² dr, of which Born's formula is the sharp limit."""
    system = system_of(cell, [[1.0, 2, 3]], [3], 11)
    width, spread = 1.5, 0.9

    def integrand(r):
        charge = 3 * gammainc(1.5, (r / spread) ** 2) - 2 * gammainc(1.5, (r / width) ** 2)
        return charge**2 / r**2 * (1 / permittivity(radial_density(r, 2, width)) - 1) / 2

    expected = quad(integrand, 1, 10)[0] + (1 / 78.3 - 1) / 20
    term = term_of(system, open_axes=MOLECULE, host_is_open=True, tolerance=1e-10)
    energy = term.evaluate(gaussians(system, [2], width)).energy
    assert energy == pytest.approx(expected, rel=2e-3)
    inner, outer = width * np.sqrt(np.log(radial_density(0, 2, width) / np.array([0.005, 0.0001])))
    assert inner < -(1 - 1 / 78.3) / (2 * energy) < outer


def test_volume_and_area_of_a_sphere():
    system = system_of(12 * np.eye(3), [[1.0, 2, 3]], [2], 13)
    r = np.linspace(0, 6, 6001)
    share = 1 - np.log(permittivity(radial_density(r, 2, 1.5))) / np.log(78.3)
    switch, density = replace(WATER, bulk=1.0, kind=1), gaussians(system, [2], 1.5)
    volume = term_of(system, switch=switch, pressure=1.0).evaluate(density).energy
    area = term_of(system, switch=switch, tension=1.0).evaluate(density).energy
    assert volume == pytest.approx(np.trapezoid(4 * np.pi * r**2 * share, r), rel=1e-4)
    assert area == pytest.approx(np.trapezoid(8 * np.pi * r * share, r), rel=1e-4)


def test_a_polar_slab_does_not_feel_its_images():
    def energy(height, **parameters):
        system = system_of(np.diag([4.0, 4, height]), [[0, 0, 0], [2, 2, 1.5]], [1, 1], 12)
        return term_of(system, **parameters).evaluate(gaussians(system, [0.6, 1.4], 1.5)).energy

    assert abs(energy(15) - energy(20)) > 1e-3
    short, long = (energy(height, open_axes=SLAB, host_is_open=True) for height in (15, 20))
    assert short == pytest.approx(long, abs=1e-5)


SKEWED = np.array([[9.0, 0.3, 0], [0.5, 9.5, 0.2], [0, -0.4, 10]])
ALL_TERMS = {"tension": 1e-3, "pressure": -2e-4, "confinement": 0.05}
CASES = {
    "periodic": ALL_TERMS,
    "cores": ALL_TERMS | {"core_spreads": np.array([1.1, 0.0]), "switch": replace(WATER, kind=1)},
    "fattebert-gygi": ALL_TERMS | {"switch": Switch(78.3, 0.002, 0.0001, 0, 2.6)},
    "molecule": {"open_axes": MOLECULE},
    "molecule, open host": {"open_axes": MOLECULE, "host_is_open": True},
    "slab": {"open_axes": SLAB},
    "vacuum": {"open_axes": MOLECULE, "switch": replace(WATER, bulk=1.0)},
}


@pytest.mark.parametrize("case", CASES)
def test_derivatives(case):
    parameters, step = CASES[case], 2e-5
    system = system_of(SKEWED, [[0.1, 0.2, 0.3], [1.0, 0.6, 1.2]], [2, 1], 7)
    crystal, density = system.crystal, gaussians(system, [1.5, 1.0], 1.2)
    term = term_of(system, **parameters)
    potential, is_periodic = term.evaluate(density).potential, "open_axes" not in parameters
    gradient = term.gradient(density, is_periodic)

    def slope(crystal_at, density_at=lambda x: density):
        def energy(x):
            moved = replace(system, crystal=crystal_at(x), space=system.space.moved(crystal_at(x)))
            return term_of(moved, **parameters).evaluate(density_at(x)).energy

        return (energy(step) - energy(-step)) / (2 * step)

    change = gaussians(system, [0.3, -0.2], 1.0)
    predicted = system.space.dot(potential[CHARGE], change[CHARGE])
    assert slope(lambda x: crystal, lambda x: density + change * x) == pytest.approx(predicted, rel=1e-5)

    shift = np.array([[0.3, -0.5, 0.2], [0.4, 0.1, -0.7]])
    moved = slope(lambda x: replace(crystal, coordinates=crystal.coordinates + x * shift @ np.linalg.inv(SKEWED)))
    assert moved == pytest.approx(np.vdot(gradient.positions, shift), rel=1e-5 if is_periodic else 2e-3)

    if is_periodic:  # a field's coefficients go with the root of the volume, if it is to keep its electrons
        strain = np.array([[0.5, 0.2, -0.1], [0.2, -0.3, 0.4], [-0.1, 0.4, 0.6]])
        strained = slope(
            lambda x: replace(crystal, lattice=SKEWED @ (np.eye(3) + x * strain)),
            lambda x: density * np.linalg.det(np.eye(3) + x * strain) ** -0.5,
        )
        assert strained == pytest.approx(np.vdot(gradient.strain, strain), rel=1e-5)
