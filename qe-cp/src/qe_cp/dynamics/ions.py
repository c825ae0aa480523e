"""The motion of the ions and the cell, by qe-core's Verlet with cp.x's friction and thermostats."""

from dataclasses import dataclass, replace

import numpy as np

from qe_core.crystal.structure import Crystal
from qe_core.ions.dynamics import Verlet
from qe_core.ions.mover import Response, State, nested, part
from qe_core.ions.particles import Particles
from qe_core.ions.piston import Piston
from qe_core.ions.thermostats import Contact, Thermostat
from qe_cp.dynamics.bath import Bath
from qe_cp.input.plan import Plan
from qe_fftx.arrays import Array


@dataclass(frozen=True, eq=False)
class Motion:
    """At the geometry that was just evaluated. A velocity is the mean of those half a step before and after."""

    velocities: Array
    kinetic: float
    cell_kinetic: float
    heat: float  # that thermostats have added so far
    multipliers: Array  # of the constraints


class Ions(Verlet):
    """`velocities` are half a step behind, even at the start: from rest, the first step is a whole dt² F / M."""

    def __init__(self, crystal: Crystal, particles: Particles, piston: Piston | None) -> None:
        super().__init__(crystal, particles, 0.0, np.zeros((crystal.size, 3)), Thermostat())
        self.bath = Bath()
        self.cell_bath = Bath()
        self._free = particles
        self._piston = piston
        self._held = replace(particles, freedom=replace(particles.freedom, movable=particles.freedom.movable & False))

    def rescale_cell(self, factor: float) -> None:
        self._cell_momentum = self._cell_momentum * factor

    def step(self, response: Response, plan: Plan) -> Motion:
        self.time_step = plan.time_step
        start = self.crystal
        self.particles = self._free if plan.ions.moves else self._held
        self.piston = self._piston if plan.cell.moves else None
        self.velocities = self.velocities * plan.ions.moves
        self._cell_momentum = self._cell_momentum * plan.cell.moves
        if not plan.moves_geometry:
            return Motion(self.velocities, 0.0, 0.0, 0.0, np.zeros(0))
        behind = self.velocities
        cell_behind = self._cell_momentum
        self._kick(response, plan.time_step / 2)
        velocities, heat = self._cool_ions(behind, plan)
        cell_kinetic, cell_heat = self._cool_cell(cell_behind, plan)
        self._kick(response, plan.time_step / 2)
        multipliers = self._drift()
        if self.piston:
            lattice = self._free.freedom.cell.rescaled(start.lattice, self.crystal.lattice)
            self.crystal = replace(self.crystal, lattice=lattice)
        return Motion(velocities, self._free.kinetic(velocities), cell_kinetic, heat + cell_heat, multipliers)

    def _cool_ions(self, behind: Array, plan: Plan) -> tuple[Array, float]:
        drive = plan.ions
        particles = self.particles
        dt = plan.time_step
        before = particles.allowed(self.crystal, self.velocities)[0]
        members = drive.nose.members if drive.nose else None
        chains = np.zeros(len(before), int) if members is None else members
        kinetics = np.bincount(chains + 1, particles.masses * np.vecdot(before, before) / 2)[1:]
        factors = np.append(self.bath.thermostats(drive, kinetics, dt), 1.0)[chains] * self.bath.friction(drive)
        after = before - behind if drive.method == "sd" else before * factors[:, None]
        velocities = (before + after) / 2
        kinetic = particles.kinetic(before)
        if drive.window:
            contact = Contact(after, particles.mobility, kinetic, plan.degrees, 0, dt, np.random.default_rng(0))
            after = drive.window.act(contact)
        self.velocities = particles.allowed(self.crystal, after)[0]
        gains = (particles.kinetic(v) - kinetic for v in (velocities, self.velocities))
        return velocities, self.bath.take(drive, *gains)

    def _cool_cell(self, behind: Array, plan: Plan) -> tuple[float, float]:
        """Each free component of the cell has a thermostat of its own."""
        drive = plan.cell
        piston = self.piston
        freedom = self._free.freedom.cell
        if piston is None:
            return 0.0, 0.0
        cell = self.crystal.lattice
        before = self._cell_momentum
        parts = np.zeros((9, 9))
        parts[: len(freedom.changes)] = (freedom.changes @ before.ravel())[:, None] * freedom.changes
        kinetics = np.array([piston.kinetic(cell, part) for part in parts])
        factors = self.cell_bath.thermostats(drive, kinetics, plan.time_step) * self.cell_bath.friction(drive)
        after = before - behind if drive.method == "sd" else (factors @ parts).reshape(3, 3)
        self._cell_momentum = after
        kinetic = piston.kinetic(cell, (before + after) / 2)
        gains = (energy - kinetics.sum() for energy in (kinetic, piston.kinetic(cell, after)))
        return kinetic, self.cell_bath.take(drive, *gains)

    def cell_force(self, stress: Array) -> Array:
        """The part that can move the cell."""
        assert self.piston
        return self._free_part(self.piston.force(self.crystal, stress))

    def _kick(self, response: Response, interval: float) -> None:
        super()._kick(response, interval)
        self._cell_momentum = self._free_part(self._cell_momentum)

    def _free_part(self, momentum: Array) -> Array:
        """Within the allowed changes, and along the surface of any constant volume or area."""
        freedom = self._free.freedom.cell
        amounts = freedom.changes @ momentum.ravel()
        if freedom.conserved:
            normal = freedom.changes @ freedom.normal(np.eye(3), self.crystal.lattice).ravel()
            amounts -= normal * (normal @ amounts) / (normal @ normal)
        return (amounts @ freedom.changes).reshape(3, 3)

    def state(self) -> State:
        return {
            "velocities": self.velocities,
            "cell_momentum": self._cell_momentum,
            **nested("bath", self.bath.state()),
            **nested("cell_bath", self.cell_bath.state()),
        }

    def restore(self, state: State) -> None:
        self.velocities = state["velocities"]
        self._cell_momentum = state["cell_momentum"]
        self.bath.restore(part("bath", state))
        self.cell_bath.restore(part("cell_bath", state))
