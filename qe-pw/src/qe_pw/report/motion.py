"""The steps of relaxation and dynamics."""

from collections.abc import Iterator

import numpy as np

from qe_core.crystal.structure import Crystal
from qe_core.ions.dynamics import Tick
from qe_core.ions.mover import IonicMove
from qe_core.ions.relaxation import Descent
from qe_core.support.units import AMU, ANGSTROM, GRAMS_PER_CUBIC_CENTIMETRE, KBAR, KELVIN, PICOSECOND, RYDBERG
from qe_pw.calculations.outcome import Course
from qe_pw.input.reading import Input
from qe_pw.report.prose import columns

_TITLES = {"bfgs": "BFGS Geometry Optimization", "damp": "Damped Dynamics Calculation", "fire": "FIRE Minimization"}
_WORDS = {"bfgs": "bfgs", "damp": "damped dynamics", "fire": "FIRE"}
_NAMES = {"damp": "Damped Dynamics", "fire": "FIRE"}
_ENDS = {"bfgs": _TITLES["bfgs"], "damp": "damped dynamics calculation", "fire": "FIRE minimization"}


def step(source: Input, course: Course, move: IonicMove) -> Iterator[str]:
    if isinstance(move, Descent):
        yield from _descent(source, course, move)
    elif isinstance(move, Tick):
        yield from _tick(source, course, move)
    if move.converged or len(course.steps) < course.goal:
        return
    assert source.motion
    title = _ENDS.get(source.motion.method, "molecular dynamics calculation")
    yield from ("", "     The maximum number of steps has been reached.", "", f"     End of {title}")


def relaxed(source: Input, course: Course) -> Iterator[str]:
    assert source.motion and course.minimum is not None
    settings = source.settings
    method = source.motion.method
    count = len(course.steps)
    limits = f"energy < {settings.as_typed('etot_conv_thr'):8.1E} Ry"
    limits += f", force < {settings.as_typed('forc_conv_thr'):8.1E} Ry/Bohr"
    if moves_cell := source.motion.freedom.moves_cell:
        limits += f", cell < {settings.as_typed('press_conv_thr'):8.1E} kbar"
    if method == "bfgs":
        yield from ("", f"     bfgs converged in {count:3d} scf cycles and {count - 1:3d} bfgs steps")
    else:
        yield from ("", f"     {_NAMES[method]}: convergence achieved in {count:3d} steps")
    yield from (f"     (criteria: {limits})", "", f"     End of {_ENDS[method]}", "")
    title = "enthalpy" if moves_cell else "grand-energy" if settings["lfcp"] or settings["lfcpopt"] else "energy"
    yield f"     Final {title:8} = {course.minimum / RYDBERG:18.10f} Ry"
    yield "Begin final coordinates"
    yield from geometry(source, course.steps[-1].crystal, cell=moves_cell or method != "bfgs")
    yield "End final coordinates"


def geometry(source: Input, crystal: Crystal, *, cell: bool) -> Iterator[str]:
    """As cards, in the units of the input. ASE looks for the cell five lines above the positions."""
    scales = {"alat": crystal.alat, "bohr": 1.0, "angstrom": ANGSTROM}
    if cell:
        unit = source.motion.cell_unit if source.motion else "alat"
        volume = crystal.volume
        yield f"     new unit-cell volume = {volume:12.5f} a.u.^3 ({volume / ANGSTROM**3:12.5f} Ang^3 )"
        mass = sum(source.species[kind].mass for kind in crystal.kinds)
        yield f"     density = {mass * AMU / volume / GRAMS_PER_CUBIC_CENTIMETRE:12.5f} g/cm^3"
        yield from ("", f"CELL_PARAMETERS ({f'alat={crystal.alat:12.8f}' if unit == 'alat' else unit})")
        yield from (columns(row / scales[unit], 14, 9) for row in crystal.lattice)
    unit = source.position_unit
    coordinates = crystal.coordinates
    if source.settings["refold_pos"]:
        coordinates = coordinates - np.rint(coordinates)
    rows = coordinates if unit == "crystal" else coordinates @ crystal.lattice / scales[unit]
    yield from ("", f"ATOMIC_POSITIONS ({unit})")
    for kind, row, movable in zip(crystal.kinds, rows, source.movable, strict=True):
        flags = "" if movable.all() else " " + "".join(f"{int(flag):4d}" for flag in movable)
        yield f"{crystal.labels[kind]:6}{columns(row, 20, 10)}{flags}"


def _descent(source: Input, course: Course, move: Descent) -> Iterator[str]:
    assert source.motion
    method = source.motion.method
    moves_cell = source.motion.freedom.moves_cell
    count = len(course.steps)
    yield from ("", f"     {_TITLES[method]}") if count == 1 else ()
    yield from _multipliers(source, move)
    yield from ("", f"     Energy error            = {move.errors.energy / RYDBERG:12.1E} Ry")
    yield f"     Gradient error          = {move.errors.force / RYDBERG:12.1E} Ry/Bohr"
    if moves_cell:
        yield f"     Cell gradient error     = {move.errors.stress / KBAR:12.1E} kbar"
    if move.converged:
        return
    yield from ("", f"     number of scf cycles    = {count:3d}")
    yield f"     {f'number of {_WORDS[method]} steps':23} = {count - 1:3d}"
    name = "enthalpy" if moves_cell else "energy"
    yield from ("", f"     {name:8} new            = {move.enthalpy / RYDBERG:18.10f} Ry")
    yield f"     longest displacement    = {move.length:18.10f} bohr"
    yield from geometry(source, move.crystal, cell=moves_cell)


def _tick(source: Input, course: Course, move: Tick) -> Iterator[str]:
    assert source.motion
    count = len(course.steps)
    time_step = source.settings["dt"]
    if count == 1:
        yield from ("", "     Molecular Dynamics Calculation")
        typed = time_step * RYDBERG
        femtoseconds = 1e3 * time_step / PICOSECOND
        yield f"     Time step             = {typed:8.2f} a.u., {femtoseconds:7.4f} femto-seconds"
        yield f"     Seed of random numbers = {source.settings['random_seed']}"
    yield from ("", f"     Entering Dynamics:    iteration = {count:5d}")
    yield f"{'':27}time      = {(move.time + time_step) / PICOSECOND:8.4f} pico-seconds"
    yield from _multipliers(source, move)
    yield from geometry(source, move.crystal, cell=source.motion.freedom.moves_cell)
    if move.velocities is None:
        return
    yield from ("", f"     kinetic energy (Ekin) = {move.kinetic / RYDBERG:20.8f} Ry")
    yield f"     temperature           = {move.temperature / KELVIN:20.8f} K"
    yield f"     Ekin + Etot (const)   = {move.total / RYDBERG:20.8f} Ry"
    if source.settings["calculation"] == "vc-md":
        kinetic = f"Ekin = {move.kinetic / RYDBERG:14.8f} Ry    T = {move.temperature / KELVIN:6.1f} K"
        yield f"     {kinetic}  Etot = {move.total / RYDBERG:17.8f}"
    if move.heat:
        yield f"     less the bath's heat  = {(move.total - move.heat) / RYDBERG:20.8f} Ry"


def _multipliers(source: Input, move: IonicMove) -> Iterator[str]:
    assert source.motion
    if members := source.motion.freedom.constraints.members:
        yield from ("", "     Constraints: target, and Lagrange multiplier in Ry per unit of the target")
    for number, (held, multiplier) in enumerate(zip(members, move.multipliers, strict=True), 1):
        values = columns([held.target, multiplier / RYDBERG], 18, 10)
        yield f"     constraint {number:3d}  {held.name:16}{values}"
