"""The text of one step in each trajectory file, in cp.x's formats."""

from collections.abc import Iterable

import numpy as np

from qe_core.ions.mover import Response
from qe_core.ions.xyz import frame
from qe_core.support.units import EV, GIGAPASCAL, KELVIN, PICOSECOND
from qe_cp.dynamics.simulation import Simulation, Step
from qe_cp.energy.gaussians import potential_offset
from qe_fftx.arrays import Array

SUFFIXES = ("evp", "pos", "vel", "for", "cel", "str", "eig", "nos", "con", "wfc", "spr", "dip", "extxyz")
HEADINGS = {
    "evp": "#   nfi    time(ps)        ekinc        T_cell(K)     Tion(K)          etot               enthal"
    "               econs               econt          Volume        Pressure(GPa)\n",
    "dip": "#   nfi    time(ps)     dipole x, y, z (e bohr)\n",
}


def records(step: Step, simulation: Simulation) -> dict[str, str]:
    """Collective. By the suffixes of the files."""
    crystal = step.crystal
    motion = step.motion
    time = step.time / PICOSECOND
    stamp = f"{step.number:8d}{time:14.8f}"
    row = f"{step.number:7d}{time:14.6E}"
    temperatures = (step.fictitious, cell_temperature(step, simulation) / KELVIN, step.temperature / KELVIN)
    energies = (step.energy, step.enthalpy, step.physical, step.conserved)
    baths = (simulation.ions.cell_bath, simulation.ions.bath, simulation.electrons.bath)
    texts: dict[str, Iterable[str]] = {
        "evp": [
            f"{row}{_all(temperatures, '14.6E')}{_all(energies, '20.8f')}{crystal.volume:14.6E}{pressure(step):15.5f}"
        ],
        "pos": [stamp, *vectors(crystal.positions)],
        "vel": [stamp, *vectors(motion.velocities)],
        "cel": [stamp, *matrix(crystal.lattice.T, 14)],
        "eig": [f"  STEP:{step.number:7d}{time:11.2f}", *eigenvalues(step, simulation)],
        "nos": [row + "".join(_all((bath.rate, bath.position), "16.8f") for bath in baths)],
    }
    if step.forces is not None:
        texts["for"] = [stamp, *vectors(step.forces)]
    if step.stress is not None:
        texts["str"] = [stamp, *matrix(step.stress / GIGAPASCAL, 18)]
    if len(motion.multipliers):
        texts["con"] = [row + _all(motion.multipliers, "20.10E")]
    if centres := step.centres:
        heads = [f"{step.number:7d}{time:12.8f} spin={spin + 1:5d}" for spin in range(len(centres.positions))]
        for name, blocks in (("wfc", centres.positions), ("spr", [spreads[:, None] for spreads in centres.spreads])):
            texts[name] = [
                line for head, of_spin in zip(heads, blocks, strict=True) for line in (head, *vectors(of_spin))
            ]
        texts["dip"] = [row + _all(centres.dipole, "20.10f")]
    result = {name: "".join(f"{line}\n" for line in lines) for name, lines in texts.items()}
    if step.forces is not None:
        system = simulation.system
        response = Response(step.free_energy, step.forces, step.stress, dipole=centres.dipole if centres else None)
        result["extxyz"] = frame(
            crystal,
            system.elements,
            response,
            step.time,
            motion.velocities,
            system.particles.masses,
            is_car_parrinello=step.plan.electrons.method != "cg",
        )
    return result


def cell_temperature(step: Step, simulation: Simulation) -> float:
    return 2 * step.motion.cell_kinetic / max(len(simulation.system.particles.freedom.cell.changes), 1)


def pressure(step: Step) -> float:
    """In GPa."""
    return 0.0 if step.stress is None else float(np.trace(step.stress)) / 3 / GIGAPASCAL


def eigenvalues(step: Step, simulation: Simulation) -> list[str]:
    lines = []
    offset = potential_offset(step.point.surface, simulation.system.radii)
    for spin, hamiltonian in enumerate(step.point.matrices, 1):
        levels = (np.linalg.eigvalsh(hamiltonian) - offset) / EV
        lines.append(f"   Eigenvalues (eV), kp =   1 , spin = {spin:2d}")
        lines += [_all(levels[start : start + 10], "8.2f") for start in range(0, len(levels), 10)]
    return lines


def vectors(rows: Array) -> list[str]:
    return ["".join(f"{_fortran(value):>25}" for value in row) for row in rows.tolist()]


def matrix(rows: Array, width: int) -> list[str]:
    return [_all(row, f"{width}.8f") for row in rows]


def _all(values: Iterable[float], form: str) -> str:
    return "".join(format(value, form) for value in values)


def _fortran(value: float) -> str:
    """With all the digits after the point: 0.12345678901234E+01."""
    if not abs(value) > 1e-99:
        return "0.00000000000000E+00"
    digits, exponent = f"{abs(value):.13e}".split("e")
    return f"{'-' * (value < 0)}0.{digits.replace('.', '')}E{int(exponent) + 1:+03d}"
