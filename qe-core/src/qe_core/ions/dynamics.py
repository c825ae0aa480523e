"""Molecular dynamics: Newton's equations by velocity Verlet, and Brownian motion."""

from dataclasses import dataclass, field, replace

import numpy as np

from qe_core.crystal.structure import Crystal
from qe_core.ions.mover import IonicMove, Response, State, nested, part
from qe_core.ions.particles import Particles
from qe_core.ions.piston import Piston
from qe_core.ions.shake import displaced
from qe_core.ions.thermostats import Contact, Thermostat, maxwell
from qe_core.support.errors import QEError
from qe_fftx.arrays import Array

_WILD_STEP = 3.0  # bohr


@dataclass(frozen=True, eq=False, kw_only=True)
class Tick(IonicMove):
    """Apart from `crystal`, all is of the geometry that was just evaluated."""

    time: float
    velocities: Array | None = None  # Brownian motion has none, nor any of the following
    kinetic: float = 0.0  # the cell's included
    temperature: float = 0.0
    total: float = 0.0  # the potential and kinetic energies, and PΩ
    heat: float = 0.0  # what the thermostat has added so far: total - heat is conserved


def _random(seed: int, step: int) -> np.random.Generator:
    """A stream of its own for each step, so that a restart needs no state of a generator."""
    return np.random.default_rng([seed, step])


def thermal_velocities(crystal: Crystal, particles: Particles, temperature: float, seed: int) -> Array:
    """Drawn from Maxwell's distribution, and scaled to exactly the temperature."""
    velocities, _ = particles.allowed(crystal, maxwell(1.0, particles.mobility, _random(seed, 0)))
    kinetic = particles.kinetic(velocities)
    return velocities * np.sqrt(temperature * particles.degrees(crystal) / (2 * kinetic or np.inf))


def _checked(displacements: Array) -> Array:
    if not (longest := np.linalg.norm(displacements, axis=1).max()) < _WILD_STEP:
        raise QEError(
            f"the dynamics has become unstable: an atom would move by {longest:.3g} bohr in one step",
            fix="lower dt, and check the masses and the starting velocities",
        )
    return displacements


@dataclass(eq=False)
class Verlet:
    """With a piston, the Hamiltonian is split into three parts that are integrated in turn.

    They are the potential energy, the cell's kinetic energy and the atoms'. So the step stays symplectic.
    """

    crystal: Crystal
    particles: Particles
    time_step: float
    velocities: Array  # after the first step, half a step behind the positions
    thermostat: Thermostat
    seed: int = 0
    piston: Piston | None = None
    degrees: int | None = None  # of freedom, where they are not to be counted
    head_start: float = 0.0  # for how much longer the first forces act
    cell_thermostat: Thermostat = field(default_factory=Thermostat)

    def __post_init__(self) -> None:
        self._cell_momentum = np.zeros((3, 3))
        self._steps = 0
        self._time = 0.0
        self._heat = 0.0
        self._lag = 0.0  # of the velocities; a restart may go on with another time step

    def advance(self, response: Response) -> Tick:
        crystal = self.crystal
        particles = self.particles
        piston = self.piston
        degrees = self.degrees or particles.degrees(crystal)
        time = self._time
        self._kick(response, self._lag)
        before, _ = particles.allowed(crystal, self.velocities)
        self._steps += 1
        kinetic = particles.kinetic(before)
        random = _random(self.seed, self._steps)
        contact = Contact(before, particles.mobility, kinetic, degrees, self._steps, self.time_step, random)
        velocities = particles.allowed(crystal, self.thermostat.act(contact))[0]
        self.velocities = velocities
        self._heat += particles.kinetic(velocities) - kinetic
        kinetic = particles.kinetic(velocities)
        of_cell = self._thermostat_cell(random) if piston else 0.0
        enthalpy = response.energy + (piston.pressure * crystal.volume if piston else 0.0)

        self._time = time + self.time_step
        self._lag = self.time_step / 2
        self._kick(response, self._lag + self.head_start * (self._steps == 1))
        multipliers = self._drift()
        return Tick(
            crystal=self.crystal,
            multipliers=multipliers,
            time=time,
            velocities=velocities,
            kinetic=kinetic + of_cell,
            temperature=2 * kinetic / degrees,
            total=enthalpy + kinetic + of_cell,
            heat=self._heat,
        )

    def state(self) -> State:
        return {
            **nested("thermostat", self.thermostat.state()),
            **nested("cell_thermostat", self.cell_thermostat.state()),
            "lattice": self.crystal.lattice,
            "coordinates": self.crystal.coordinates,
            "velocities": self.velocities,
            "cell_momentum": self._cell_momentum,
            "clock": np.array([self._steps, self._time, self._heat, self._lag]),
        }

    def restore(self, state: State) -> None:
        crystal = replace(self.crystal, lattice=state["lattice"], coordinates=state["coordinates"])
        self.crystal = self.particles.freedom.on_targets(crystal)
        self.velocities = state["velocities"]
        self._cell_momentum = state["cell_momentum"]
        steps, self._time, self._heat, self._lag = state["clock"].tolist()
        self._steps = int(steps)
        for name, thermostat in {"thermostat": self.thermostat, "cell_thermostat": self.cell_thermostat}.items():
            if (kept := part(name, state)).keys() == thermostat.state().keys():  # else it is a new one
                thermostat.restore(kept)

    def _thermostat_cell(self, random: np.random.Generator) -> float:
        """Let the cell's thermostat scale its momentum, and return the kinetic energy that is left."""
        assert self.piston
        cell = self.crystal.lattice
        before = self.piston.kinetic(cell, self._cell_momentum)
        degrees = len(self.piston.changes)
        contact = Contact(self._cell_momentum, np.ones((3, 3)), before, degrees, self._steps, self.time_step, random)
        self._cell_momentum = self.cell_thermostat.act(contact)
        after = self.piston.kinetic(cell, self._cell_momentum)
        self._heat += after - before
        return after

    def _kick(self, response: Response, interval: float) -> None:
        accelerations = self.particles.without_drift(self.crystal, self.particles.mobility * response.forces)
        self.velocities = self.velocities + interval * accelerations
        if self.piston:
            assert response.stress is not None
            force = self.piston.force(self.crystal, response.stress)
            self._cell_momentum = self._cell_momentum + interval * force

    def _drift(self) -> Array:
        """Returns the multipliers of the constraints."""
        dt = self.time_step
        mobility = self.particles.mobility
        constraints = self.particles.freedom.constraints
        self._stretch(dt / 2)
        origin = self.crystal
        free = displaced(origin, _checked(dt * self.velocities))
        self.crystal = constraints.shake(free, mobility, origin)
        correction = (self.crystal.coordinates - free.coordinates) @ origin.lattice / dt
        self.velocities = self.velocities + correction
        if self.piston:
            flux = (self.particles.masses * self.velocities.T) @ self.velocities
            self._cell_momentum = self._cell_momentum + dt * np.linalg.solve(origin.lattice.T, flux)
        self._stretch(dt / 2)
        return constraints.rattle(origin, mobility, -2 * correction / dt)[1]

    def _stretch(self, interval: float) -> None:
        """The cell moves, while the crystal coordinates and their momenta, m v hᵀ, stay."""
        if self.piston:
            old = self.crystal.lattice
            shift, push = self.piston.coast(old, self._cell_momentum, interval)
            new = old + _checked(shift)
            self._cell_momentum = self._cell_momentum + push
            self.crystal = replace(self.crystal, lattice=new)
            self.velocities = self.velocities @ np.linalg.solve(new, old).T


@dataclass(eq=False)
class Brownian:
    """Langevin's equation without inertia: x moves by μ F + √(2 μ kT) ξ. The particles have unit masses."""

    crystal: Crystal
    particles: Particles
    time_step: float  # μ
    temperature: float
    seed: int = 0

    def __post_init__(self) -> None:
        self._steps = 0

    def advance(self, response: Response) -> Tick:
        origin = self.crystal
        particles = self.particles
        time = self._steps * self.time_step
        constraints = particles.freedom.constraints
        mobility = particles.mobility
        self._steps += 1
        noise = maxwell(2 * self.time_step * self.temperature, mobility, _random(self.seed, self._steps))
        step, _ = particles.allowed(origin, self.time_step * mobility * response.forces + noise)
        self.crystal = constraints.shake(displaced(origin, _checked(step)), mobility, origin)
        _, multipliers = particles.allowed(origin, mobility * response.forces)
        return Tick(crystal=self.crystal, multipliers=multipliers, time=time)

    def state(self) -> State:
        return {"coordinates": self.crystal.coordinates, "steps": np.array(self._steps)}

    def restore(self, state: State) -> None:
        self.crystal = self.particles.freedom.on_targets(replace(self.crystal, coordinates=state["coordinates"]))
        self._steps = int(state["steps"])
