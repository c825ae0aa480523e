"""The text output, in the words and columns that parsers of cp.x's look for."""

from collections.abc import Iterable, Iterator

import numpy as np

from qe_core.support.units import DEBYE, EV, GIGAPASCAL, GRAMS_PER_CUBIC_CENTIMETRE, KELVIN, RYDBERG
from qe_cp.dynamics.simulation import Simulation, Step
from qe_cp.dynamics.start import Start
from qe_cp.energy.gaussians import energy_terms, potential_offset
from qe_cp.input.plan import Drive
from qe_cp.output.records import cell_temperature, eigenvalues, matrix, vectors
from qe_fftx.arrays import Array

COLUMNS = (
    "\n  nfi     ekinc              temph  tempp     etot                 enthal               econs"
    "                econt              vnhh    xnhh0   vnhp    xnhp0"
)


def header(start: Start) -> Iterator[str]:
    simulation = start.simulation
    system = simulation.system
    surface = simulation.surface
    settings = simulation.system.settings
    basis = surface.model.basis
    plan = system.plan(simulation.number + 1)
    facts = {
        "Job Title": settings["title"],
        "Parallel layout": system.layout.description,
        "Transforms": basis.grid.description,
        "Starts from": start.origin,
        "Number of MD Steps": max(simulation.last - simulation.number, 0),
        "Print out every": f"{plan.print_interval} MD Steps",
        "MD Simulation time step": f"{plan.time_step:.2f}",
        "Electronic fictitious mass (emass)": f"{plan.mass:.2f}",
        "emass cut-off": f"{plan.mass_cutoff / RYDBERG:.2f}",
        "Electron dynamics": _described(plan.electrons),
        "Ion dynamics": f"{_described(plan.ions)}; {plan.degrees} degrees of freedom",
        "Cell dynamics": _described(plan.cell),
        "Exchange-correlation": surface.model.functional.name,
        "Ecutwfc, Ecutrho": f"{settings.as_typed('ecutwfc'):g} Ry, {settings.as_typed('ecutrho'):g} Ry",
        "Plane waves, dense grid": f"{surface.space.sphere.total}, {' x '.join(map(str, basis.dense.shape))}",
        "Number of Electrons": " + ".join(f"{f.sum():g}" for f in surface.occupations),
        "Number of States": " + ".join(str(len(f)) for f in surface.occupations),
        "Ensemble DFT": f"{ensemble.smearing}, {ensemble.width:g} Ha" if (ensemble := surface.ensemble) else "",
        "Plugins": ", ".join(simulation.system.plugins.names),
    }
    yield from (f"   {name:35}= {value}" for name, value in facts.items() if value != "")
    for kind, line in enumerate(system.source.species):
        atoms = len(surface.crystal.atoms_of(kind))
        yield f"   Species {kind + 1:3d} atoms = {atoms:4d} mass = {line.mass:10.4f} (amu)  {line.label}  {line.file}"
    yield from ("", "   ekinc is the fictitious kinetic energy, temph and tempp the temperatures of cell and ions (K),")
    yield from ("   econs the enthalpy and their kinetic energy, and econt the constant of motion (Hartree).", "")


def _described(drive: Drive) -> str:
    parts = [drive.method, f"damping {drive.damping:g}" if drive.damping else "", "rescaled" if drive.window else ""]
    if drive.nose:
        parts.append(f"Nose-Hoover chain of {drive.nose.frequencies.shape[1]}")
    return ", ".join(filter(None, parts))


def row(step: Step, simulation: Simulation) -> str:
    temperatures = f"{cell_temperature(step, simulation) / KELVIN:6.1f} {step.temperature / KELVIN:7.2f}"
    energies = " ".join(f"{e:20.12f}" for e in (step.energy, step.enthalpy, step.physical, step.conserved))
    baths = " ".join(
        f"{bath.rate:8.4f} {bath.position:8.4f}" for bath in (simulation.ions.cell_bath, simulation.ions.bath)
    )
    return f"{step.number:7d} {step.fictitious:20.15f} {temperatures} {energies} {baths}"


def _ensemble_lines(step: Step, simulation: Simulation) -> Iterator[str]:
    surface = step.point.surface
    if surface.filling is None:
        return
    fermi = surface.filling.fermi_levels[0] - potential_offset(surface, simulation.system.radii)
    yield f"{'smearing energy (-TS)':>28} = {surface.smearing_energy:20.11f} Hartree a.u."
    yield f"{'free energy':>28} = {step.free_energy:20.11f} Hartree a.u."
    yield from (f"{'Fermi energy':>28} = {fermi / EV:14.5f} eV", "", "Occupations  :")
    for f in surface.occupations:
        yield from ("".join(f"{x:10.6f}" for x in f[start : start + 10]) for start in range(0, len(f), 10))


def ensemble_row(step: Step) -> str:
    """cp.x's line of a step of ensemble DFT: the temperature, E, E - TS, that with the ions' motion, and iterations."""
    assert step.search
    energies = "".join(f"{energy:14.6f}" for energy in (step.energy, step.free_energy, step.physical))
    return f"Step {step.number:5d} {round(step.temperature / KELVIN):7d}{energies} {step.search.iterations:5d}"


def quantities(step: Step, simulation: Simulation) -> Iterator[str]:
    """Collective."""
    crystal = step.crystal
    masses = simulation.system.particles.masses
    velocities = step.motion.velocities

    def labelled(title: str, rows: Array) -> Iterable[str]:
        lines = zip(crystal.kinds, vectors(rows), strict=True)
        return ("", f"   {title}", *(f"   {crystal.labels[kind]:3}{line}" for kind, line in lines))

    yield from ("", f" * Physical Quantities at step: {step.number:5d}", "")
    yield f"{'total energy':>28} = {step.energy:20.11f} Hartree a.u."
    for name, energy in energy_terms(step.point, simulation.system.radii, step.energy).items():
        yield f"{name + ' energy':>28} = {energy:14.5f} Hartree a.u."
    yield from _ensemble_lines(step, simulation)
    for polarisation in step.point.polarised:
        yield f"{f'dipole along b{polarisation.field.axis + 1}':>28} = {polarisation.dipole:14.8f} e bohr"
    yield from (f"   {line}".rstrip() for line in step.plugin_lines)
    for line in eigenvalues(step, simulation):
        yield f"\n{line}\n" if "Eigenvalues" in line else line
    yield from ("", "   CELL_PARAMETERS", *matrix(crystal.lattice, 14), "")
    yield f"   System Density [g/cm^3] : {masses.sum() / crystal.volume / GRAMS_PER_CUBIC_CENTIMETRE:25.10f}"
    yield f"   System Volume [A.U.^3] : {crystal.volume:25.10f}"
    if step.stress is not None:
        yield from ("", "   Total stress (GPa)", *matrix(step.stress / GIGAPASCAL, 18))
    yield from labelled("ATOMIC_POSITIONS", crystal.positions)
    yield from labelled("ATOMIC_VELOCITIES", velocities)
    if step.forces is not None:
        yield from labelled("Forces acting on atoms (au):", step.forces)
    yield from ("", "   Partial temperatures (for each ionic specie)", "   Species  Temp (K)")
    thermal = masses * np.vecdot(velocities, velocities) / 3 / KELVIN
    yield from (f"{kind + 1:9d} {thermal[crystal.kinds == kind].mean():10.2E}" for kind in np.unique(crystal.kinds))
    if centres := step.centres:
        yield from ("", "  Wannier functions centers:", *matrix(np.vstack(centres.positions), 20))
        for number, spread in enumerate(np.concatenate(centres.spreads), 1):
            yield f" Spread of the {number:12d} -th wannier function is {spread:14.8f}"
        yield f" Dipole (Debye):{matrix(centres.dipole[None] / DEBYE, 16)[0]}"
