"""A run's checkpoint: what goes into it, and how a restart goes on from it. All of it is collective."""

import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from qe_core.basis import bloch
from qe_core.basis.quantities import CHARGE, Parts
from qe_core.crystal.kpoints import Mesh
from qe_core.crystal.structure import Crystal
from qe_core.ions.mover import nested, part
from qe_core.parallel.layout import ProcessRequest
from qe_core.save.density import packed_density, unpacked_density
from qe_core.support.checkpoint import Checkpoint, Rows, remove_checkpoint, write_checkpoint
from qe_core.support.files import named_failure
from qe_fftx.arrays import Array
from qe_fftx.group import Group
from qe_pw import saving
from qe_pw.calculations import transfer
from qe_pw.calculations.observer import Snapshot
from qe_pw.calculations.outcome import Start
from qe_pw.input.reading import Input
from qe_pw.saving.energy_mark import energy_mark
from qe_pw.setup.builder import Job, build

# What makes it another system, and what makes a relaxation another search.
_PHYSICS = ("ecutwfc", "ecutrho", "input_dft", "nspin", "noncolin", "lspinorb", "tot_charge", "tot_magnetization")
_SEARCH = ("press", "cell_dofree", "treinit_gvecs", "remove_rigid_rot")


def checkpoint_path(source: Input, calculation: str = "") -> Path:
    """Each kind of calculation has its own, so that none loses what another has left unfinished."""
    settings = source.settings
    return Path(settings["outdir"], f"{settings['prefix']}.{calculation or settings['calculation']}.checkpoint.h5")


def set_out(source: Input, request: ProcessRequest) -> tuple[Job, Job, Start]:
    """The job that the run began with, the one to go on with, and its start."""
    world = request.world
    settings = source.settings
    checkpoint = None
    if settings["restart_mode"] == "restart":
        checkpoint, source = world.decide(lambda: _find(source))
    if checkpoint and source.is_self_consistent:
        source, same_course = world.decide(lambda: _as_it_began(source, checkpoint))
    else:
        source = saving.with_saved_structure(source, world)
        same_course = True
    job = build(source, request)
    origin = job
    saving.check_writable(job)
    if checkpoint is None:
        start = saving.read_start(job)
        world.decide(lambda: _begin_afresh(source))
        return job, job, start

    world.decide(lambda: Checkpoint(checkpoint.path, _system_of(job)))
    progress = world.decide(lambda: part("progress", checkpoint)) if same_course else {}
    if plugins := job.plugins:
        plugins.restore(world.decide(lambda: nested("plugins", part("plugins", checkpoint))))
        job = job.moved(job.basis.crystal)  # its model was made before they knew their state
    if (motion := source.motion) and same_course:
        crystal = world.decide(lambda: motion.freedom.on_targets(_crystal(checkpoint, "present", source)))
        rebuilt = motion.freedom.moves_cell and (settings["treinit_gvecs"] or "course/minimum" in progress)
        job = transfer.rebased(job, crystal) if rebuilt else job.moved(crystal)
    return origin, job, replace(_electrons(job, checkpoint, world), progress=progress)


def save(snapshot: Snapshot, origin: Job) -> OSError | None:
    """Returns what kept it from being written, in which case the one before is still there."""
    job = snapshot.job
    failure = None
    world = job.basis.layout.world
    arrays = _arrays(snapshot, origin)
    if world.rank == 0:
        try:
            checkpoint_path(job.source).parent.mkdir(parents=True, exist_ok=True)
            write_checkpoint(checkpoint_path(job.source), _system_of(origin), arrays)
        except OSError as error:
            failure = error
    for _ in arrays:  # the processes gather them together, whatever becomes of the file
        pass
    return world.decide(lambda: failure)


def close(source: Input, *, finished: bool) -> None:
    """Once the results are saved. For the first process only."""
    if finished:
        remove_checkpoint(checkpoint_path(source))
    with suppress(OSError):
        _marker(source).unlink()


def _marker(source: Input) -> Path:
    """Is there from the start of a run to its end: meanwhile, the save directory is not that run's result."""
    return checkpoint_path(source).with_name(f".{checkpoint_path(source).stem}.started")


def _begin_afresh(source: Input) -> None:
    """Unfinished bands belong to a density that a self-consistent run is about to replace."""
    for calculation in ("", "nscf", "bands") if source.is_self_consistent else ("",):
        remove_checkpoint(checkpoint_path(source, calculation))
    settings = source.settings
    if source.is_self_consistent and settings["disk_io"] != "none" and settings["restart_mode"] != "restart":
        with named_failure(_marker(source)):
            _marker(source).touch()


def _find(source: Input) -> tuple[Checkpoint | None, Input]:
    path = checkpoint_path(source)
    settings = source.settings
    if path.exists() and not (settings["ion_positions"] == "from_input" and source.is_self_consistent):
        return Checkpoint(path, _system(source)), source
    if path.exists():
        note = f"with ion_positions = 'from_input', {path} is not used"
    elif _marker(source).exists():
        note = "the run to be restarted left no checkpoint, so this one starts from the beginning"
        settings = settings.implying(restart_mode="from_scratch")
    elif source.motion and not source.motion.relaxes:
        note = f"there is no {path}, so the velocities are those of a new run"
    else:
        return None, source
    return None, replace(source, settings=settings, notes=(*source.notes, note))


def _as_it_began(source: Input, checkpoint: Checkpoint) -> tuple[Input, bool]:
    """With the first geometry of the course, or with its last if the input asks for another course."""
    same_course = _text(checkpoint["method"]) == _method(source)
    notes = source.notes
    crystal = _crystal(checkpoint, "origin" if same_course else "present", source)
    motion = source.motion
    if not np.allclose(crystal.positions, source.crystal.positions, atol=1e-5):
        notes = (*notes, f"the positions in {checkpoint.path} are used in place of the input's")
    if motion and same_course:
        motion = replace(motion, rotations=checkpoint["rotations"])
    elif motion:
        notes = (*notes, "the atoms are to move in another way, so their history and velocities are dropped")
        crystal = motion.freedom.on_targets(crystal)
    return replace(source, crystal=crystal, motion=motion, notes=notes), same_course


def _system(source: Input) -> dict[str, str]:
    crystal = source.crystal
    settings = source.settings
    system = {name: str(settings.as_typed(name)) for name in _PHYSICS}
    system["its atoms"] = f"{crystal.labels} {_digest(crystal.kinds)}"
    if source.is_self_consistent and not settings["calculation"].startswith("vc-"):
        system["its cell"] = _digest(crystal.lattice)
    return system


def _system_of(job: Job) -> dict[str, str]:
    pairs = zip(job.source.species, job.model.species, strict=True)
    files = [f"{Path(line.file).name} {kind.pseudo.valence:g} {kind.size}" for line, kind in pairs]
    system = _system(job.source) | {"its pseudopotentials": ", ".join(files)}
    if isinstance(sampling := job.source.sampling, Mesh):
        system["its k-points"] = _digest(sampling.sizes, sampling.shifts)
    else:
        system["its k-points"] = _digest(np.column_stack([sampling.points, sampling.weights]), sampling.gamma_only)
    if not job.source.is_self_consistent:
        system["its bands"] = _digest(job.basis.blocks.kpoints.points, job.electrons.bands)
        system["its geometry"] = _digest(job.basis.crystal.lattice, job.basis.crystal.coordinates)
    return system


def _method(source: Input) -> str:
    if (motion := source.motion) is None:
        return ""
    method = f"{motion.method} {motion.cell_method} {_digest(source.movable)}"
    if not motion.relaxes:
        return method
    targets = [held.target for held in motion.freedom.constraints.members]
    pull = np.zeros(0) if source.external_forces is None else source.external_forces
    return f"{method} {_digest(targets, pull)} {[source.settings[name] for name in _SEARCH]} {energy_mark(source)}"


def _digest(*values: object) -> str:
    return " ".join(f"{zlib.crc32((np.asarray(v, float).round(6) + 0.0).tobytes()):08x}" for v in values)


def _arrays(snapshot: Snapshot, origin: Job) -> Iterator[tuple[str, Array | Rows]]:
    job = snapshot.job
    source = origin.source
    basis = job.basis
    blocks = job.basis.blocks
    yield "method", np.frombuffer(_method(source).encode(), np.uint8)
    yield "energy_mark", np.array(energy_mark(source))
    yield "rotations", np.array([operation.rotation for operation in job.model.symmetry.operations])
    yield "kpoints", blocks.kpoints.points
    for name, crystal in (("origin", origin.basis.crystal), ("present", basis.crystal)):
        yield f"{name}/lattice", crystal.lattice
        yield f"{name}/coordinates", crystal.coordinates
    yield "progress/nstep", np.array(source.settings["nstep"])
    yield from ((f"progress/{name}", array) for name, array in snapshot.progress.items())
    yield from job.plugins.state().items()
    if job.model.exchange and snapshot.occupations is not None:
        yield "occupations", snapshot.occupations
    if snapshot.density:
        yield "error", np.array(snapshot.error or 0.0)
        packed = packed_density(basis.dense, snapshot.density, job.model.fields)
        yield from ((f"density/{name}", array) for name, array in packed.items())
    if source.is_self_consistent and source.settings["disk_io"] in ("nowf", "minimal"):
        return
    spaces = {block.index: block.space for block in blocks if block.index in snapshot.orbitals}
    for channel, kpoint in np.ndindex(basis.spin.channels, len(blocks.kpoints)):
        space = spaces.get((channel, kpoint))
        parts = iter(() if space is None else transfer.packed_orbitals(space, snapshot.orbitals[channel, kpoint]))
        own = None if space is None else space.sphere.whole().miller
        name = f"orbitals/{channel}/{kpoint}"
        for miller in (each for each in blocks.group.gather(own) if each is not None):
            yield f"{name}/miller", miller
            while rows := next(filter(None, blocks.group.gather(next(parts, None))), None):
                yield f"{name}/coefficients", rows


def _electrons(job: Job, checkpoint: Checkpoint, world: Group) -> Start:
    basis = job.basis
    points = world.decide(lambda: checkpoint["kpoints"])
    if job.source.is_self_consistent:
        density = unpacked_density(basis.dense, world.decide(lambda: part("density", checkpoint)), job.model.fields)
        if world.decide(lambda: checkpoint.get("energy_mark")) not in (None, energy_mark(job.source)):
            density = Parts({CHARGE: density[CHARGE]})  # the other parts may belong to terms that have changed
        error = float(world.decide(lambda: checkpoint["error"]))
        occupations = world.decide(lambda: checkpoint.get("occupations"))
        start = Start(density, origin=str(checkpoint.path), error=error, occupations=occupations)
    else:
        start = saving.read_start(job)
    fitting = points.shape == basis.blocks.kpoints.points.shape and np.allclose(points, basis.blocks.kpoints.points)
    if not fitting or not any(name.startswith("orbitals/") for name in checkpoint):
        return start
    spaces = {block.index: block.space for block in basis.blocks}
    orbitals = {}
    for channel, kpoint in np.ndindex(basis.spin.channels, len(points)):
        name = f"orbitals/{channel}/{kpoint}"
        if f"{name}/miller" not in checkpoint:
            continue
        miller = world.decide(partial(checkpoint.__getitem__, f"{name}/miller"))
        space = spaces.get((channel, kpoint))
        parts = checkpoint.rows(f"{name}/coefficients", transfer.PART)  # which only the first process reads
        placed = []
        while (rows := world.decide(partial(next, parts, None))) is not None:
            placed += [] if space is None else [bloch.placed(miller, rows, space.sphere)]
        if space is not None:
            orbitals[channel, kpoint] = space.block(np.vstack(placed))
    return replace(start, orbitals=lambda block: orbitals[block.index])


def _crystal(checkpoint: Checkpoint, name: str, source: Input) -> Crystal:
    lattice = checkpoint[f"{name}/lattice"]
    coordinates = checkpoint[f"{name}/coordinates"]
    return replace(source.crystal, lattice=lattice, coordinates=coordinates)


def _text(letters: Array) -> str:
    return letters.tobytes().decode()
