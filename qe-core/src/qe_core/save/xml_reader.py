"""From data-file-schema.xml, ours or that of QE 6.7 or 7, to a `Run`."""

from pathlib import Path, PureWindowsPath

import numpy as np

from qe_core.basis.spin import COLLINEAR, NONCOLLINEAR, UNMAGNETISED_SPINORS, UNPOLARISED, Spin
from qe_core.crystal.kpoints import KPoints, Mesh
from qe_core.crystal.structure import Crystal
from qe_core.crystal.symmetry import Operation, Symmetry, no_symmetry
from qe_core.input.cell import fault_of
from qe_core.save import schema
from qe_core.save.contents import damaged
from qe_core.save.plausible import fault_of_run
from qe_core.save.run import Additions, Convergence, Grid, Levels, Run, SavedSpecies
from qe_core.save.xml_tree import Node, branch, leaf, parse, parse_text
from qe_core.support.errors import InputError, Place
from qe_core.support.stopwatch import Clock
from qe_fftx.arrays import Array, Shape

_WHERE_COLLECTED = "band_structure/", "convergence_info/", ""  # in QE 6 and in QE 7, and as its schema allows


def read_run(path: Path) -> Run:
    run = _run(parse(path))
    if fault := fault_of_run(run):
        raise damaged(path, fault)
    if run.spin.channels == 2 and any(operation.time_reversal for operation in run.symmetry.operations):
        cause = "the run used symmetry operations that exchange the two spins, which is not supported"
        raise InputError(cause, fix="repeat it without use_spinflip", place=Place(str(path)))
    return run


def corrections_in(added: Additions) -> tuple[str, ...]:
    """Those that a file with these additions would show, for a run that is not read from one."""
    lines = branch(
        "run",
        branch("general_info", leaf("job", " ".join(added.plugins))),
        branch("input", added.boundary, added.input),
        branch("output", branch("dft", added.dft)),
    )
    return _corrections(parse_text("".join(lines), Path(schema.XML_FILE)))


def _corrections(root: Node) -> tuple[str, ...]:
    marks = schema.CORRECTIONS.items()
    return tuple(name for name, (path, idle) in marks if (node := root.get(path)) and node.text not in idle)


def _run(root: Node) -> Run:
    creator = root["general_info/creator"]
    version = _format_version(creator)
    output = root["output"]
    controls = _controls(root)
    basis = output["basis_set"]
    bands = output["band_structure"]
    structure = output["atomic_structure"]
    crystal = _crystal(output)
    spin = _spin(output)
    calculation = str(controls.pop("calculation", "scf"))
    forces = output.get("forces")
    stress = output.get("stress")
    orbitals = bands.get("num_of_atomic_wfc")
    energies = {name: _real(output, f"total_energy/{tag}") for name, tag in schema.ENERGY_TAGS.items()}
    self_consistent = calculation not in ("nscf", "bands")
    processes, threads, band_groups, pools = (
        round(_real(root, f"parallel_info/{tag}") or 1) for tag in ("nprocs", "nthreads", "nbgrp", "npool")
    )
    cpu, wall = (_real(root, f"timing_info/total/{tag}") or 0.0 for tag in ("cpu", "wall"))
    return Run(
        program=_program(creator),
        format_version=version,
        calculation=calculation,
        crystal=crystal,
        ibrav=_ibrav(structure),
        species=tuple(map(_species, output.all("atomic_species/species"))),
        pseudo_dir=str(controls.pop("pseudo_dir", "")),
        ultrasoft=_flag(output, "algorithmic_info/uspp"),
        paw=_flag(output, "algorithmic_info/paw"),
        atomic_orbitals=(orbitals or structure.attribute("num_of_atomic_wfc", "0")).integer,
        functional=output["dft/functional"].text,
        corrections=_corrections(root),
        spin=spin,
        spin_orbit=_flag(bands, "spinorbit"),
        symmetry=_symmetry(output, crystal, spin.components < 4 and not controls.get("noinv")),
        orbital_cutoff=basis["ecutwfc"].real,
        density_cutoff=basis["ecutrho"].real,
        dense=Grid(_triple(basis["fft_grid"], "nr"), basis["ngm"].integer),
        smooth=Grid(_triple(basis["fft_smooth"], "nr"), basis["ngms"].integer),
        levels=_levels(bands, crystal, spin, _flag(basis, "gamma_only"), version is not None),
        has_orbitals=any(_flag(output, f"{place}wf_collected") for place in _WHERE_COLLECTED),
        convergence=_convergence(output.get("convergence_info/scf_conv")) if self_consistent else None,
        energies={name: e for name, e in energies.items() if e is not None and self_consistent},
        magnetisation=(_real(output, "magnetization/total") or 0.0, _real(output, "magnetization/absolute") or 0.0),
        forces=forces.numbers(crystal.size, 3) if forces else None,
        stress=stress.numbers(3, 3) if stress else None,
        controls=controls,
        processes=(processes, threads, band_groups, pools),
        time=Clock(cpu, wall, 1),
    )


def _format_version(creator: Node) -> int | None:
    _, labelled, version = creator.text.partition(schema.FORMAT_LABEL)
    if labelled and version not in map(str, range(1, schema.FORMAT_VERSION + 1)):
        raise InputError(
            f"{_program(creator)} wrote this directory in save format {version}, "
            f"and this release reads formats up to {schema.FORMAT_VERSION}",
            fix="update to that release or a later one",
            place=Place(str(creator.file)),
        )
    return int(version) if labelled else None


def _program(creator: Node) -> str:
    ours, comma, _ = creator.text.partition(", which is independent")
    return ours if comma else " ".join(creator.attribute(name, "").text for name in ("NAME", "VERSION"))


def _controls(root: Node) -> dict[str, str | float]:
    found: dict[str, str | float] = {}
    charges: dict[str, str | float] = dict.fromkeys(schema.CHARGE_CONTROLS, 0.0)
    for section, defaults in (schema.CONTROLS | {"bands": charges}).items():
        for tag, default in defaults.items():
            if node := root.get(f"input/{section}/{tag}"):
                reading = {str: "text", bool: "flag", int: "integer", float: "real"}[type(default)]
                found[tag] = getattr(node, reading)
    return found


def _species(node: Node) -> SavedSpecies:
    file = PureWindowsPath(node["pseudo_file"].text).name  # drops directories written with either slash
    if file in ("", "..") or not file.isprintable() or len(file.encode()) > 255:
        raise damaged(node.file, "<pseudo_file> is not the name of a file")
    angles = _real(node, "spin_teta") or 0.0, _real(node, "spin_phi") or 0.0
    return SavedSpecies(file, _real(node, "mass") or 0.0, _real(node, "starting_magnetization") or 0.0, angles)


def _crystal(output: Node) -> Crystal:
    structure = output["atomic_structure"]
    labels = tuple(node.attribute("name").text for node in output.all("atomic_species/species"))
    atoms = structure.all("atomic_positions/atom")
    alat = structure.attribute("alat").real
    names = [atom.attribute("name").text for atom in atoms]
    if not names or len(names) != structure.attribute("nat").integer or not set(names) <= set(labels):
        raise damaged(output.file, "its atoms do not match their count or their species")
    lattice = np.array([structure[f"cell/a{axis}"].numbers(3) for axis in (1, 2, 3)])
    if fault := fault_of(lattice) or (not 1e-3 < alat < 1e6 and "alat is out of range"):
        raise damaged(output.file, fault)
    coordinates = np.array([atom.numbers(3) for atom in atoms]) @ np.linalg.inv(lattice)
    return Crystal(lattice, coordinates, np.array([labels.index(name) for name in names]), labels, alat)


def _ibrav(structure: Node) -> int:
    index = structure.attribute("bravais_index", "0")
    axes = structure.attribute("alternative_axes", "")
    by_axes = {stored: ibrav for ibrav, stored in schema.ALTERNATIVE_AXES.items()}
    return by_axes.get((index.integer, axes.text), index.integer)


def _spin(output: Node) -> Spin:
    if _flag(output, "band_structure/noncolin"):
        return NONCOLLINEAR if _flag(output, "magnetization/do_magnetization") else UNMAGNETISED_SPINORS
    return COLLINEAR if _flag(output, "band_structure/lsda") else UNPOLARISED


def _symmetry(output: Node, crystal: Crystal, time_reversal: bool) -> Symmetry:
    nodes = output.all("symmetries/symmetry")
    rotations = np.rint([node["rotation"].numbers(3, 3) for node in nodes]).clip(-1e6, 1e6).astype(int)
    operations = []
    for node, rotation in zip(nodes, rotations, strict=True):
        if node["info"].text != "crystal_symmetry":
            continue
        translation = 0.0 - node["fractional_translation"].numbers(3)
        atom_map = node["equivalent_atoms"].numbers(crystal.size).clip(0, 1e9).astype(int) - 1
        if sorted(atom_map) != list(range(crystal.size)):
            raise damaged(node.file, "<equivalent_atoms> is no permutation of the atoms")
        cartesian = crystal.lattice.T @ rotation @ np.linalg.inv(crystal.lattice.T)
        reverses = node["info"].attribute("time_reversal", "false").flag
        operations.append(Operation(rotation, translation, cartesian, atom_map, reverses))
    if not operations:
        return no_symmetry(crystal, time_reversal=time_reversal)
    return Symmetry(tuple(operations), rotations, time_reversal)


def _levels(bands: Node, crystal: Crystal, spin: Spin, gamma_only: bool, is_ours: bool) -> Levels:
    rows = bands.all("ks_energies")
    count = (bands.get("nbnd_up") or bands["nbnd"]).integer
    if not rows or count < 1 or len(rows) != bands["nks"].integer:
        raise damaged(bands.file, "its eigenvalues do not match the number of k-points")

    def per_band(tag: str) -> Array:
        return np.stack([row[tag].numbers(spin.channels, count) for row in rows], axis=1)

    def kpoints(nodes: list[Node], mesh: Mesh | None = None) -> KPoints:
        points = np.reshape([node.numbers(3) for node in nodes], (-1, 3)) @ crystal.lattice.T / crystal.alat
        weights = np.array([node.attribute("weight", "1").real for node in nodes])
        return KPoints(points, weights / (weights.sum() or 1), mesh, gamma_only)

    grid = bands.get("starting_k_points/monkhorst_pack")
    smearing = bands.get("smearing")
    mesh = Mesh(_triple(grid, "nk"), _triple(grid, "k")) if grid else None
    highest = _real(bands, "highestOccupiedLevel")
    fermi = _real(bands, "fermi_energy")
    # Without a Fermi surface the pair holds each spin's highest level, and our own runs are known by the higher.
    if (pair := bands.get("two_fermi_energies")) and not (is_ours and highest is not None):
        fermi_levels = tuple(pair.numbers(2).tolist())
    else:
        fermi_levels = tuple(level for level in (fermi, highest) if level is not None)[:1]
    return Levels(
        kpoints=kpoints([row["k_point"] for row in rows], mesh),
        sampling=mesh or kpoints(bands.all("starting_k_points/k_point")),
        waves=np.array([row["npw"].integer for row in rows]),
        energies=per_band("eigenvalues"),
        occupations=per_band("occupations"),
        electrons=bands["nelec"].real,
        scheme=bands["occupations_kind"].text.replace("-", "_"),
        smearing=(smearing.text, smearing.attribute("degauss").real) if smearing else None,
        fermi_levels=fermi_levels,
        highest_occupied=highest,
        lowest_unoccupied=_real(bands, "lowestUnoccupiedLevel"),
    )


def _convergence(node: Node | None) -> Convergence | None:
    if node is None:
        return None
    return Convergence(node["convergence_achieved"].flag, node["n_scf_steps"].integer, node["scf_error"].real)


def _triple(node: Node, stem: str) -> Shape:
    n1, n2, n3 = (node.attribute(f"{stem}{axis}").integer for axis in (1, 2, 3))
    return n1, n2, n3


def _real(parent: Node, path: str) -> float | None:
    return node.real if (node := parent.get(path)) else None


def _flag(parent: Node, path: str) -> bool:
    return node.flag if (node := parent.get(path)) else False
