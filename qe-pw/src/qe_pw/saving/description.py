"""An outcome in the terms of the save directory. The report shares some of them."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from qe_core.basis.quantities import CHARGE
from qe_core.hamiltonian.spec import SMOOTHING_SWITCHES
from qe_core.save.additions import additions
from qe_core.save.run import Additions, Convergence, Grid, IonicStep, Levels, Moments, Run, SavedSpecies
from qe_core.save.staging import is_reserved
from qe_core.save.xml_reader import corrections_in
from qe_core.save.xml_tree import Lines, branch, leaves
from qe_core.states.occupations.filling import band_edges
from qe_core.states.occupations.reservoirs import Potentiostat
from qe_core.states.occupations.smearing import SMEARINGS
from qe_core.support.stopwatch import Clock
from qe_core.xc.names import saved_name
from qe_fftx.arrays import Array
from qe_fftx.sizes import grid_for
from qe_pw import __version__
from qe_pw.calculations.outcome import Outcome
from qe_pw.setup.builder import Job
from qe_pw.setup.magnetism import starting_magnetisations

# The input's variables that the XML repeats, by its tags.
_RENAMED = {"stress": "tstress", "forces": "tprnfor", "max_nstep": "electron_maxstep", "exx_nstep": "exx_maxstep"}
_REPEATED = (
    *("title", "restart_mode", "prefix", "outdir", "verbosity", "tot_charge", "tot_magnetization"),
    *("mixing_beta", "mixing_ndim", "conv_thr", "diago_full_acc", "diago_thr_init", "etot_conv_thr", "forc_conv_thr"),
    *("upscale", "remove_rigid_rot", "refold_pos", "wmass"),
    *("nosym", "noinv", "no_t_rev", "force_symmorphic", "use_all_frac"),
    *SMOOTHING_SWITCHES,
)


def describe(outcome: Outcome, has_orbitals: bool, time: Clock) -> Run:
    """Collective."""
    job = outcome.job
    moment = outcome.magnetisation
    model = job.model
    basis = job.basis
    layout = job.basis.layout
    settings = job.source.settings
    dense, smooth = grids(job)
    motion = job.source.motion
    added = _additions(outcome)
    return Run(
        program=f"qe-pw {__version__}",
        calculation=job.calculation,
        crystal=basis.crystal,
        ibrav=0 if motion and motion.freedom.moves_cell else settings["ibrav"],
        species=saved_species(job),
        pseudo_dir=settings["pseudo_dir"],
        ultrasoft=any(kind.pseudo.is_ultrasoft for kind in model.species),
        paw=any(kind.pseudo.paw for kind in model.species),
        atomic_orbitals=_atomic_orbitals(job),
        functional=saved_name(model.functional),
        corrections=corrections_in(added),
        additions=added,
        spin=basis.spin,
        spin_orbit=settings["lspinorb"],
        symmetry=model.symmetry,
        orbital_cutoff=basis.cutoffs.orbitals,
        density_cutoff=basis.cutoffs.density,
        dense=dense,
        smooth=smooth,
        levels=levels(outcome),
        has_orbitals=has_orbitals,
        convergence=outcome.convergence,
        energies=_energies(outcome),
        magnetisation=(moment.total[0] if len(moment.total) == 1 else 0.0, moment.absolute) if moment else (0.0, 0.0),
        moments=Moments(moment.total, sites.charges, sites.moments) if moment and (sites := outcome.sites) else None,
        forces=outcome.forces,
        stress=outcome.stress,
        steps=_thinned(outcome.course.steps) if outcome.course else (),
        relaxation=_relaxation(outcome),
        controls=_controls(job),
        processes=(layout.world.size, layout.threads.count, layout.bands.size, layout.kpoints.size),
        time=time,
    )


def grids(job: Job) -> tuple[Grid, Grid]:
    """The dense and the smooth grid as pw.x has them. Our own smooth grid may be smaller."""
    basis = job.basis
    multiples = (1, 1, 1) if job.source.settings["use_all_frac"] else job.model.symmetry.grid_multiples()
    dense, smooth = (
        space.sphere.total if basis.blocks.kpoints.gamma_only else 2 * space.sphere.total - 1
        for space in (basis.dense, basis.smooth)
    )
    return Grid(basis.dense.shape, dense), Grid(grid_for(basis.smooth.sphere.extent[None], multiples), smooth)


def levels(outcome: Outcome) -> Levels:
    """Collective."""
    job = outcome.job
    energies = outcome.spectrum.energies
    occupations = _occupations(outcome)
    settings = job.source.settings
    blocks = job.basis.blocks
    scheme = settings["occupations"]
    highest, lowest = band_edges(energies, occupations) if scheme in ("fixed", "from_input") else (None, None)
    return Levels(
        kpoints=blocks.kpoints,
        sampling=job.source.sampling,
        waves=blocks.table([[block.space.sphere.total] for block in blocks], 1)[0, :, 0].astype(int),
        energies=energies,
        occupations=occupations,
        electrons=job.electrons.total,
        scheme=scheme,
        smearing=(settings["smearing"], settings["degauss"]) if scheme == "smearing" else None,
        fermi_levels=outcome.filling.fermi_levels or _highest_levels(job, energies, occupations, highest),
        highest_occupied=highest,
        lowest_unoccupied=lowest,
    )


def _highest_levels(job: Job, energies: Array, occupations: Array, highest: float | None) -> tuple[float, ...]:
    """In place of Fermi levels: one for each spin where the magnetisation is held. An empty spin has its lowest."""
    if highest is None or not job.electrons.per_channel:
        return () if highest is None else (highest,)
    return tuple(
        max(band_edges(of_spin, filled)[0], of_spin.min())
        for of_spin, filled in zip(energies, occupations, strict=True)
    )


def saved_species(job: Job) -> tuple[SavedSpecies, ...]:
    """Files lose their folders, and get a number where their names would then clash."""
    pseudos = [kind.pseudo for kind in job.model.species]
    moments = starting_magnetisations(job.source, pseudos)
    angles = np.column_stack([job.source.settings.array(name, len(pseudos)) for name in ("angle1", "angle2")])
    species: list[SavedSpecies] = []
    contents: dict[str, bytes] = {}
    for line, pseudo, moment, (polar, azimuth) in zip(job.source.species, pseudos, moments, angles, strict=True):
        name = Path(pseudo.file_name).name
        content = pseudo.file_content
        while is_reserved(name) or contents.setdefault(name, content) != content:
            name = f"{len(species) + 1}_{name}"
        species.append(SavedSpecies(name, line.mass, float(moment), (polar, azimuth)))
    return tuple(species)


def _energies(outcome: Outcome) -> dict[str, float]:
    """Collective."""
    if not (energies := outcome.energies):
        return {}
    model = outcome.job.model
    xc = model.term("xc").evaluate(outcome.density)
    potential_energy = model.basis.dense.dot(xc.potential[CHARGE], outcome.density[CHARGE])
    return energies.as_printed | {"total": energies.total, "band": energies.band, "xc potential": potential_energy}


def _additions(outcome: Outcome) -> Additions:
    job = outcome.job
    shared = additions(job.source.settings, job.model, outcome.evaluation.details)
    berry_phase = outcome.polarisation.element(job.model) if outcome.polarisation else []
    return replace(shared, ion_control=_mover(job), field=[*berry_phase, *shared.field])


def _mover(job: Job) -> Lines:
    """The settings of the method that moves the atoms, in the units of the input."""
    typed = job.source.settings.as_typed
    if not (motion := job.source.motion):
        return []
    if motion.method == "bfgs":
        radii = {
            "trust_radius_min": typed("trust_radius_min"),
            "trust_radius_max": typed("trust_radius_max"),
            "trust_radius_init": typed("trust_radius_ini"),
        }
        return branch("bfgs", leaves(ndim=max(typed("bfgs_ndim"), 1), **radii, w1=typed("w_1"), w2=typed("w_2")))
    methods = {name: typed(name) for name in ("pot_extrapolation", "wfc_extrapolation", "ion_temperature")}
    thermostat = {"tempw": typed("tempw"), "tolp": typed("tolp"), "deltaT": typed("delta_t"), "nraise": typed("nraise")}
    return branch("md", leaves(**methods, timestep=typed("dt"), **thermostat))


def _thinned(steps: list[IonicStep]) -> tuple[IonicStep, ...]:
    """Evenly, to no more than the environment variable MAX_XML_STEPS asks for."""
    most = os.environ.get("MAX_XML_STEPS", "").strip()
    if not most.isdecimal() or not 0 < int(most) < len(steps):
        return tuple(steps)
    return tuple(steps[round(place)] for place in np.linspace(len(steps) - 1, 0, int(most))[::-1])


def _relaxation(outcome: Outcome) -> Convergence | None:
    course = outcome.course
    source = outcome.job.source
    if not (course and course.steps and source.motion and source.motion.relaxes):
        return None
    size = float(np.linalg.norm(course.steps[-1].forces * source.movable))
    return Convergence(course.minimum is not None, len(course.steps) - 1, size)


def _occupations(outcome: Outcome) -> Array:
    """Bands along a path have no Fermi level of their own, and are filled up to the saved one."""
    job = outcome.job
    energies = outcome.spectrum.energies
    fermi_levels = outcome.filling.fermi_levels
    settings = job.source.settings
    if job.calculation == "bands" and settings["occupations"] in ("fixed", "from_input"):
        return job.occupy(energies).occupations
    if job.calculation != "bands" or len(fermi_levels) not in (1, len(energies)):
        return outcome.filling.occupations
    depths = np.reshape(fermi_levels, (-1, 1, 1)) - energies
    if settings["occupations"] == "smearing":
        return SMEARINGS[settings["smearing"]].occupation(depths / settings["degauss"])
    return np.asarray(depths >= 0, float)


def _atomic_orbitals(job: Job) -> int:
    """As many as projwfc.x projects on: 2j + 1 for each orbital of a file with spin-orbit coupling."""
    per_species = [
        sum(
            job.basis.spin.spinors * (2 * orbital.ell + 1) if orbital.j is None else round(2 * orbital.j + 1)
            for orbital in kind.pseudo.orbitals
            if orbital.occupation >= 0
        )
        for kind in job.model.species
    ]
    return sum(per_species[kind] for kind in job.basis.crystal.kinds)


def _controls(job: Job) -> dict[str, str | float]:
    settings = job.source.settings
    values = {tag: settings[name] for tag, name in (dict(zip(_REPEATED, _REPEATED, strict=True)) | _RENAMED).items()}
    # The schema wants positive integers here.
    values["max_seconds"] = settings["max_seconds"]
    values |= {tag: int(np.clip(values[tag], 1, 2**31 - 1)) for tag in ("max_nstep", "exx_nstep", "max_seconds")}
    values |= {"press_conv_thr": settings.as_typed("press_conv_thr"), "pressure": settings.as_typed("press")}  # kbar
    if isinstance(job.occupy, Potentiostat):
        values["tot_charge"] = job.occupy.neutral - job.electrons.total
    values["disk_io"] = settings["disk_io"]
    values["nosym"] |= (
        settings["tefield"] and not settings["gate"]
    )  # as pw.x has it, for the programs that find the symmetry anew
    if motion := job.source.motion:
        values |= {"nstep": settings["nstep"], "ion_dynamics": motion.method, "cell_dynamics": motion.cell_method}
    return {tag: value for tag, value in values.items() if value is not None}
