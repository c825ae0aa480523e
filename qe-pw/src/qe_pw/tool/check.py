"""What `qe check` says about an input of pw.x."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from qe_core.app.qe import shape
from qe_core.app.qe.findings import Findings, counted, times
from qe_core.app.qe.survey import NON_METALS, Survey, add_grids, survey, time_step_mistakes
from qe_core.crystal.kpoints import Mesh
from qe_core.crystal.symmetry import find_symmetry
from qe_core.input.ingredients import cutoff_advice
from qe_core.parallel.layout import ProcessRequest
from qe_core.plugins.active import start_plugins
from qe_core.support.units import ANGSTROM, EV
from qe_fftx.group import SERIAL
from qe_pw.input.reading import Input, parse_input
from qe_pw.motion.movers import choose_mover
from qe_pw.setup.builder import build
from qe_pw.setup.electrons import choose_occupier
from qe_pw.setup.outline import outline
from qe_pw.tool.chemistry import MAGNETIC


def examine(content: bytes, name: str, findings: Findings) -> None:
    """The sizes are found without a basis, so an input may be too large for the machine that checks it."""
    source = parse_input(content, name)
    settings = source.settings
    crystal = source.crystal
    findings.notes += source.notes
    known = survey(settings, crystal, source.species, findings)
    plugins = start_plugins(
        source._document, settings, crystal, known.pseudos, known.functional, SERIAL, findings.notes
    )
    sizes = outline(source, known.pseudos, known.functional, plugins)
    spin = sizes.spin
    electrons = sizes.electrons
    symmetry = sizes.symmetry
    kpoints = sizes.kpoints
    add_grids(settings, crystal, sizes.multiples, findings)

    operations = len(symmetry.operations)
    findings.add("Symmetry in use", counted(operations, "operation"), operations=operations)
    text = "only Gamma, with real orbitals" if kpoints.gamma_only else str(len(kpoints))
    if isinstance(mesh := source.sampling, Mesh):
        spacing = np.linalg.norm(crystal.reciprocal, axis=1) * ANGSTROM / mesh.sizes * (shape.vacuum(crystal) == 0)
        text += f", from a {'shifted ' * any(mesh.shifts)}{times(mesh.sizes)} mesh"
        text += f" with steps of up to {spacing.max():.2f} / angstrom" * bool(spacing.any())
    findings.add("k-points", text, kpoints=len(kpoints))
    text = f"{electrons.total:g} in {counted(electrons.bands, 'band')}"
    text += f"{' of each spin' * (spin.channels - 1)}; occupations = '{settings['occupations']}'"
    findings.add("Electrons", text, electrons=electrons.total, bands=electrons.bands)
    if plugins:
        findings.add("Plugins", ", ".join(plugins.names))
    is_small = findings.add_memory(sizes.memory.total)
    if findings.ranks:
        division = ProcessRequest().division(findings.ranks, len(kpoints), electrons.bands)
        findings.add_division(division, sizes.memory.peak(division))
    for mistakes in (_electron_mistakes, _sampling_mistakes, _other_mistakes):
        findings.warnings += mistakes(source, known)
    if not source.is_self_consistent:
        findings.has(
            Path(settings["outdir"], f"{settings['prefix']}.save"), "prefix and outdir must be those of the scf run"
        )

    choose_occupier(source, electrons, spin, kpoints, symmetry)
    if is_small:
        job = build(source, plugins=plugins)
        said = cutoff_advice(known.pseudos, sizes.cutoffs)
        findings.notes += [note for note in job.notes if note not in said]
        if source.motion:
            choose_mover(job, source.motion)


def _electron_mistakes(source: Input, known: Survey) -> Iterator[str]:
    settings = source.settings
    elements = {known.pseudos[kind].element for kind in source.crystal.kinds}
    is_molecule = shape.vacuum(source.crystal).all()
    if source.is_self_consistent and settings["occupations"] == "fixed" and not (elements & NON_METALS or is_molecule):
        yield "this is probably a metal, which needs occupations = 'smearing' and degauss"
    if settings["occupations"] == "smearing" and (width := settings.as_typed("degauss")) >= 0.075:
        yield f"degauss = {width:g} is in Ry, and so {settings['degauss'] / EV:.1f} eV; 0.01 to 0.03 is usual"
    has_spin = settings["nspin"] == 2 or settings["noncolin"]
    is_started = settings["starting_magnetization"].any() or settings["tot_magnetization"] is not None
    if source.is_self_consistent and settings["occupations"] != "from_input" and not (has_spin and is_started):
        if magnetic := sorted(elements & MAGNETIC.keys()):
            yield f"{magnetic[0]} is often magnetic, which needs nspin = 2 and a starting_magnetization"
        elif settings["nspin"] == 2:
            yield "every starting_magnetization is zero, so both spins will stay equal"
    if settings["lspinorb"] and not any(pseudo.has_spin_orbit for pseudo in known.pseudos):
        yield "lspinorb has no effect: no pseudopotential is fully relativistic"
    has_correction = settings["assume_isolated"] != "none" or settings["plugins"] or source._document.guests
    if settings["tot_charge"] and is_molecule and not has_correction:
        yield "the energy of a charged molecule depends on the size of its box, without assume_isolated = 'mt'"


def _sampling_mistakes(source: Input, known: Survey) -> Iterator[str]:
    crystal = source.crystal
    sampling = source.sampling
    if not source.is_self_consistent or (not isinstance(sampling, Mesh) and len(sampling) > 1):
        return
    sizes = np.array(sampling.sizes if isinstance(sampling, Mesh) else (1, 1, 1))
    vacuum = shape.vacuum(crystal) > 0
    is_metal = not {pseudo.element for pseudo in known.pseudos} & NON_METALS
    enough = np.ceil((15 if is_metal else 9) * ANGSTROM / shape.heights(crystal) - 1e-6).astype(int)
    if (~vacuum & (sizes < enough)).any():
        least = times(tuple(np.where(vacuum, 1, np.maximum(enough, sizes))))
        yield f"the k-points are too few for a cell of this size: take at least {least}, and see `qe converge`"
    if len(wasted := np.flatnonzero(vacuum & (sizes > 1))):
        yield f"there is vacuum along a{wasted[0] + 1}, where one k-point is enough"


def _other_mistakes(source: Input, known: Survey) -> Iterator[str]:
    settings = source.settings
    group = known.group
    if group and group.cells == 1 and not settings["nosym"]:
        found = len(find_symmetry(source.crystal).operations)
        if found < group.rotations and isinstance(source.sampling, Mesh):
            yield (
                f"only {found} of the {group.rotations} operations of {group.symbol} are found, which costs time: "
                "type more digits, or use the usual axes and origin, as `qe input --primitive` does"
            )
    if (source.motion or settings["tprnfor"]) and settings.as_typed("conv_thr") > 1e-6 * max(source.crystal.size, 5):
        yield f"conv_thr = {settings.as_typed('conv_thr'):g} is too loose for forces; 1e-8 is usual"
    lines = zip(source.species, known.pseudos, strict=True)
    has_hydrogen = any(pseudo.element == "H" and line.mass < 1.5 for line, pseudo in lines)
    is_verlet = source.motion and not source.motion.relaxes and source.motion.method != "langevin"
    if is_verlet:
        yield from time_step_mistakes(settings["dt"], has_hydrogen=has_hydrogen, femtosecond=20)
