"""An outcome in the terms of the save directory. The report shares some of them."""

import os
from pathlib import Path

import numpy as np

from qe_core.occupations.filling import band_edges
from qe_core.occupations.smearing import SMEARINGS
from qe_core.save.additions import additions
from qe_core.save.run import Convergence, Grid, IonicStep, Levels, Run, SavedSpecies
from qe_core.save.staging import is_reserved
from qe_core.stopwatch import Clock
from qe_fftx.arrays import Array
from qe_fftx.sizes import grid_for
from qe_pw import __version__
from qe_pw.builder import Job
from qe_pw.outcome import Outcome

# The input's variables that the XML repeats, by its tags.
_RENAMED = {"stress": "tstress", "forces": "tprnfor", "max_nstep": "electron_maxstep"}
_REPEATED = (
    *("title", "restart_mode", "prefix", "outdir", "verbosity", "tot_charge", "tot_magnetization"),
    *("mixing_beta", "mixing_ndim", "conv_thr", "diago_full_acc"),
    *("nosym", "noinv", "no_t_rev", "force_symmorphic", "use_all_frac"),
)


def describe(outcome: Outcome, has_orbitals: bool, time: Clock) -> Run:
    """Collective."""
    job, moment, energies, scf = outcome.job, outcome.magnetisation, outcome.energies, outcome.convergence
    model, basis, layout, settings = job.model, job.basis, job.basis.layout, job.source.settings
    (dense, smooth), motion = grids(job), job.source.motion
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
        functional=model.functional.name,
        additions=additions(job.source.settings, job.model),
        spin=basis.spin,
        spin_orbit=settings["lspinorb"],
        symmetry=model.symmetry,
        orbital_cutoff=basis.cutoffs.orbitals,
        density_cutoff=basis.cutoffs.density,
        dense=dense,
        smooth=smooth,
        levels=levels(outcome),
        has_orbitals=has_orbitals,
        convergence=scf,
        energies=energies.terms | {"total": energies.total, "band": energies.band} if energies else {},
        magnetisation=(moment.total[0] if len(moment.total) == 1 else 0.0, moment.absolute) if moment else (0.0, 0.0),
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
    job, energies, occupations = outcome.job, outcome.spectrum.energies, _occupations(outcome)
    settings, blocks = job.source.settings, job.basis.blocks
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
        fermi_levels=outcome.filling.fermi_levels or (() if highest is None else (highest,)),
        highest_occupied=highest,
        lowest_unoccupied=lowest,
    )


def saved_species(job: Job) -> tuple[SavedSpecies, ...]:
    """Files lose their folders, and get a number where their names would then clash."""
    moments = job.source.settings.array("starting_magnetization", len(job.model.species))
    species: list[SavedSpecies] = []
    contents: dict[str, bytes] = {}
    for line, kind, moment in zip(job.source.species, job.model.species, moments, strict=True):
        name, content = Path(kind.pseudo.file_name).name, kind.pseudo.file_content
        while is_reserved(name) or contents.setdefault(name, content) != content:
            name = f"{len(species) + 1}_{name}"
        species.append(SavedSpecies(name, line.mass, float(moment)))
    return tuple(species)


def _thinned(steps: list[IonicStep]) -> tuple[IonicStep, ...]:
    """Evenly, to no more than the environment variable MAX_XML_STEPS asks for."""
    most = os.environ.get("MAX_XML_STEPS", "").strip()
    if not most.isdecimal() or not 0 < int(most) < len(steps):
        return tuple(steps)
    return tuple(steps[round(place)] for place in np.linspace(len(steps) - 1, 0, int(most))[::-1])


def _relaxation(outcome: Outcome) -> Convergence | None:
    course, source = outcome.course, outcome.job.source
    if not (course and course.steps and source.motion and source.motion.relaxes):
        return None
    size = float(np.linalg.norm(course.steps[-1].forces * source.movable))
    return Convergence(course.minimum is not None, len(course.steps) - 1, size)


def _occupations(outcome: Outcome) -> Array:
    """Bands along a path have no Fermi level of their own, and are filled up to the saved one."""
    job, energies, fermi_levels = outcome.job, outcome.spectrum.energies, outcome.filling.fermi_levels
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
    values["max_nstep"] = int(np.clip(values["max_nstep"], 1, 2**31 - 1))
    values["max_seconds"] = int(np.clip(settings["max_seconds"], 1, 2**31 - 1))
    if motion := job.source.motion:
        values |= {name: settings[name] for name in ("nstep", "etot_conv_thr", "forc_conv_thr", "press_conv_thr")}
        values |= {"ion_dynamics": motion.method, "cell_dynamics": motion.cell_method, "pressure": settings["press"]}
    return {tag: value for tag, value in values.items() if value is not None}
