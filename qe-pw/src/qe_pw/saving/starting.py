"""The density and orbitals of an earlier run, brought into this run's basis."""

from functools import partial

import numpy as np

from qe_core.basis.quantities import CHARGE, PROJECTORS, Parts
from qe_core.basis.spin import direction_of
from qe_core.save import SaveDirectory
from qe_core.save.additions import foreign_ingredients
from qe_core.save.density import read_part, read_projector_matrices
from qe_core.save.states import read_orbitals
from qe_core.states.start import free_atoms
from qe_core.support.errors import InputError
from qe_core.xc.names import functional_named, saved_name
from qe_pw.calculations.outcome import Start
from qe_pw.saving.description import saved_species
from qe_pw.saving.structure import missing_density, same_atoms, save_path
from qe_pw.setup.builder import Job
from qe_pw.setup.reservoirs import potential_switch


def read_start(job: Job) -> Start:
    """What is missing is left to free atoms, with a note, unless the run cannot do without it."""
    settings = job.source.settings
    world = job.basis.layout.world
    scf = job.source.is_self_consistent
    restart = settings["restart_mode"] == "restart"
    wants_density = not scf or restart or settings["startingpot"] == "file"
    wants_orbitals = (scf and restart) or settings["startingwfc"] == "file"
    if not (wants_density or wants_orbitals):
        return Start()

    directory = world.decide(lambda: _opened(job))
    notes: list[str] = []
    density = None
    orbitals = None
    if wants_density and world.decide(lambda: directory.has_run and directory.has_density):
        density = _density(job, directory, notes)
    elif not scf:
        raise missing_density(job.source)
    elif wants_density:
        notes.append(f"there is no density in {directory.path}, so the run starts from free atoms")
    if wants_orbitals:
        if obstacle := world.decide(lambda: _obstacle_to_orbitals(job, directory)):
            notes.append(f"{obstacle} in {directory.path}, so the run starts from atomic orbitals")
        else:
            orbitals = partial(read_orbitals, directory, job.electrons.bands)
    if scf:
        return Start(density, orbitals, origin=str(directory.path), notes=tuple(notes))
    notes += _differences(job, directory)
    notes += take_exchange_sources(job, directory)
    return Start(density, orbitals, directory.run.levels.fermi_levels, str(directory.path), tuple(notes))


def take_exchange_sources(job: Job, directory: SaveDirectory) -> list[str]:
    """Give exact exchange, if there is any, the occupied orbitals of the scf run. Returns notes."""
    if not (exchange := job.model.exchange):
        return []
    from qe_core.hamiltonian.exchange.sources import Sources
    from qe_core.save.exchange import read_sources

    if directory.run.spin.matrices.shape[::2] != job.basis.spin.matrices.shape[::2]:
        raise InputError(f"the orbitals in {directory.path} have another treatment of spin", fix="keep nspin")
    layout = job.basis.layout
    sources = Sources.dealt(lambda: read_sources(directory), layout.world, layout.pool.everyone)
    return exchange.use_earlier(sources, keep_mesh=job.source.settings.given("nqx1"))


def _opened(job: Job) -> SaveDirectory:
    directory = SaveDirectory(save_path(job.source))
    if directory.has_run:
        _ = directory.run  # parsed once, and shared with the other processes
    return directory


def _density(job: Job, directory: SaveDirectory, notes: list[str]) -> Parts:
    dense = job.basis.dense
    scf = job.source.is_self_consistent
    saved = job.basis.layout.world.decide(directory.density)
    have = len(saved.components)
    want = job.basis.spin.components
    charge = dense.zeros(want)
    shared = want if have == want else 1
    charge[:shared] = dense.from_fourier_components(saved.miller, saved.components[:shared])

    if job.source.settings["lforcet"]:
        if have != 2:
            raise job.source.settings.error("lforcet", "lforcet needs a saved run with nspin = 2", "run that first")
        moment = dense.from_fourier_components(saved.miller, saved.components[1:])
        charge[1:] = direction_of(*(job.source.settings.array(name, 1) for name in ("angle1", "angle2"))) * moment
    elif have != want:
        if want == 1:
            notes.append("the saved magnetisation is dropped")
        elif scf:
            charge[1:] = free_atoms(job.model, job.polarisations).field()[1:]
            notes.append("the saved density has another treatment of spin: the moments start from free atoms")
        elif have == 1:
            notes.append("the saved density has no magnetisation, so these bands have none either")
        else:
            raise job.source.settings.error(
                "noncolin" if want == 4 else "nspin",
                f"the magnetisation in {directory.path} is {'collinear' if have == 2 else 'non-collinear'}, "
                "and this run's is not",
                "use the same nspin and noncolin as in the scf run",
            )
    electrons = float(dense.total(charge)[0])
    is_open = potential_switch(job.source.settings)
    if not (scf or is_open) and abs(electrons - job.electrons.total) > 1e-3 * job.electrons.total:
        raise job.source.settings.error(
            "tot_charge",
            f"the density in {directory.path} has {electrons:.4f} electrons, but this run has {job.electrons.total:g}",
            "use the same pseudopotentials and tot_charge as in the scf run",
        )

    density = Parts({CHARGE: charge})
    if any(kind.pseudo.paw for kind in job.model.species):
        if job.source.settings["lforcet"]:
            raise job.source.settings.error("lforcet", "lforcet is not supported with PAW", "use ultrasoft files")
        if not scf or (have == want and _has_own_matrices(job, directory)):
            density[PROJECTORS] = read_projector_matrices(directory, job.model, shared)
        else:
            notes.append("no saved PAW occupations fit this run, so they start from free atoms")
    return density + _further_parts(job, directory, notes)


def _further_parts(job: Job, directory: SaveDirectory, notes: list[str]) -> Parts:
    """Such as τ and the Hubbard occupations. An scf run can do without them."""
    parts = Parts()
    for part in job.model.mixed:
        try:
            parts[part.name] = read_part(directory, job.model, part)
        except InputError as error:
            if not job.source.is_self_consistent:
                raise
            notes.append(f"{error.place or directory.path}: {error.cause}; that part starts from a guess")
    return parts


def _has_own_matrices(job: Job, directory: SaveDirectory) -> bool:
    run = directory.run
    fits = (
        same_atoms(run.crystal, job.basis.crystal)
        and [kind.file for kind in run.species] == [kind.file for kind in saved_species(job)]
        and run.spin_orbit == job.source.settings["lspinorb"]
    )
    return fits and job.basis.layout.world.decide(lambda: directory.has_projector_matrices)


def _differences(job: Job, directory: SaveDirectory) -> list[str]:
    """What makes the potential of an nscf run another than the self-consistent one."""
    run = directory.run
    notes = []
    if run.convergence and not run.convergence.achieved:
        notes.append("the saved density is of a run that did not converge")
    for old, new in zip(run.species, saved_species(job), strict=True):
        if old.file != new.file:
            notes.append(f"the saved run used {old.file}, and this one uses {new.file}")
    try:
        same = saved_name(functional_named(run.functional)) == saved_name(job.model.functional)
    except InputError:
        same = False
    if not same:
        notes.append(f"the saved run used {run.functional}, and this one uses {job.model.functional.name}")
    here = {"dftU": "hubbard", "assume_isolated": "isolated", "electric_field": "sawtooth", "gate": "gate"}
    for name, plugin in here.items():
        if (name in run.corrections) != (plugin in job.plugins.names):
            notes.append(f"only one of the saved run and this one uses {name}")
    if ("plugins" in run.corrections) != bool(foreign_ingredients(job.model)):
        notes.append("only one of the saved run and this one uses a plugin that changes the energy, such as a solvent")
    if not np.isclose(run.density_cutoff, job.basis.cutoffs.density):
        notes.append(f"the saved run had another ecutrho, {2 * run.density_cutoff:g} Ry")
    return notes


def _obstacle_to_orbitals(job: Job, directory: SaveDirectory) -> str:
    """Why the saved orbitals cannot be used, if they cannot. A damaged file is an error."""
    if not directory.has_run:
        return "there are no orbitals"
    run = directory.run
    spin = job.basis.spin
    kpoints = job.basis.blocks.kpoints
    saved = run.levels.kpoints
    if (run.spin.channels, run.spin.spinors) != (spin.channels, spin.spinors):
        return "the orbitals have another treatment of spin"
    if len(saved) != len(kpoints) or not np.allclose(saved.points, kpoints.points, atol=1e-2):
        return "the orbitals are of other k-points"
    if kpoints.gamma_only and not saved.gamma_only:
        return "the orbitals are not real"
    for channel, kpoint in np.ndindex(spin.channels, len(kpoints)):
        if not directory.has_orbitals(channel, kpoint):
            return "orbitals are missing"
        with directory.orbitals(channel, kpoint):
            pass
    return ""
