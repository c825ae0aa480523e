"""Inputs for runs at other k-points in the potential of a saved ground state.

They are that of the ground state with a few variables changed, so every term of its Hamiltonian is in them.
"""

import shutil
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from qe_core.hamiltonian.spec import SMOOTHING_SWITCHES
from qe_core.input.table import Scalar, spell
from qe_core.save import staging
from qe_core.support.columns import template
from qe_core.support.units import RYDBERG
from qe_fftx.arrays import Array
from qe_pp.paths import vacuum_axes
from qe_pp.saved import Saved

PWInput: TypeAlias = Any  # a `qe_pw.Input`; this wheel does not depend on that one

_SPACING = 0.09  # of the mesh for the density of states, in 1/bohr
_OF_THE_FIRST_RUN = (  # they say how the ground state was found, or what else was wanted of it
    *("restart_mode", "startingpot", "startingwfc", "ion_positions", "max_seconds"),
    *("lfcp", "lfcpopt", "lgcscf", "one_atom_occupations", "la2f", "ensemble_energies"),
)


def check_reproducible(saved: Saved, *, has_input: bool) -> None:
    """The potential must follow from the saved density and the functional, or else the run's input is needed."""
    fix = "compute its bands with the program that made it, and draw them with qe-bands --plot"
    spec = saved.ground.spec
    corrections = saved.run.corrections
    saved.ground.potentials.check(local=True)
    if "hybrid" in corrections:
        raise saved.error("runs with a hybrid functional are not supported", fix)
    if len(saved.levels.fermi_levels) == 2 or "twochem" in corrections:
        raise saved.error("runs with a fixed magnetisation or twochem have no one Fermi level", fix)
    if any(ingredient.name == "constraint" for ingredient in spec.ingredients):
        raise saved.error("the bands of a run with constrained_magnetization are not supported", fix)
    # Grimme's corrections have no potential, and a non-local functional is known by its name.
    has_potential = any(ingredient.name in ("scaled atoms", "exchange hole") for ingredient in spec.ingredients)
    needs = [name for name in corrections if name != "vdW" or has_potential]
    if spec.cutoffs.barrier or any(found.name == "qcutz" for found in spec.missing):
        needs.append("qcutz")
    if needs and not has_input:
        raise saved.error(f"a run with {' and '.join(needs)} is not supported as a directory", "give its scf input")
    saved.directory.density()


def copy_ground_state(saved: Saved, outdir: Path) -> None:
    """All but the orbitals, so that the user's directory stays as it is."""
    source = saved.directory.path
    target = outdir / "pwscf.save"
    target.mkdir(parents=True)
    for name in staging.saved_files(source, []):
        if not name.startswith("wfc"):
            shutil.copy2(source / name, target)


def path_input(saved: Saved, first: PWInput, kpoints: Array, outdir: Path) -> str:
    """The text for bands along a path, from the input of the `first` run."""
    is_insulator = saved.levels.scheme == "fixed"
    occupations = {"occupations": "fixed"} if is_insulator else {"occupations": "smearing", "degauss": 0.01}
    return _followed(saved, first, outdir, calculation="bands", kpoints=kpoints, **occupations)


def mesh_input(saved: Saved, first: PWInput, outdir: Path) -> str:
    """The same on a mesh that is no coarser than the run's own, except across a vacuum."""
    sizes = np.ceil(np.linalg.norm(saved.crystal.reciprocal, axis=1) / _SPACING).astype(int)
    if mesh := saved.levels.kpoints.mesh:
        sizes = np.maximum(sizes, mesh.sizes)
    sizes[vacuum_axes(saved.crystal)] = 1
    return _followed(saved, first, outdir, calculation="nscf", kpoints=sizes, occupations="tetrahedra_lin")


def _followed(saved: Saved, first: PWInput, outdir: Path, **changes: object) -> str:
    spinors = saved.spin.spinors
    filled = saved.levels.electrons * spinors / 2
    variables: dict[str, object] = dict.fromkeys(_OF_THE_FIRST_RUN)
    variables |= {"outdir": str(outdir), "prefix": "pwscf", "disk_io": "nowf"}
    variables["nbnd"] = max(saved.levels.energies.shape[-1], int(1.2 * filled) + 6 * spinors)
    variables["tot_charge"] = float(saved.run.controls.get("tot_charge", 0.0))  # a constant potential has changed it
    return str(first.replace(**variables, **changes).text())


def input_of_directory(saved: Saved, pseudo_dir: Path) -> str:
    """The text of an scf input for a run that `check_reproducible` lets pass. Writes its files to `pseudo_dir`."""
    run = saved.run
    crystal = saved.crystal
    for kind, species in zip(run.species, saved.species, strict=True):
        (pseudo_dir / kind.file).write_bytes(species.pseudo.file_content)
    species_lines = (
        f"{label} {kind.mass or 1.0} {kind.file}" for label, kind in zip(crystal.labels, run.species, strict=True)
    )
    atoms = (
        f"{crystal.labels[k]} {template('%.14f ', x)}" for k, x in zip(crystal.kinds, crystal.coordinates, strict=True)
    )
    return "\n".join(
        [
            f"&control pseudo_dir = {spell(str(pseudo_dir))} /\n&system",
            *(f"  {name} = {spell(value)}" for name, value in _system(saved).items()),
            "/\n&electrons",
            *(f"  {name} = .true." for name in SMOOTHING_SWITCHES if run.controls.get(name)),
            "/\nATOMIC_SPECIES",
            *species_lines,
            "CELL_PARAMETERS alat",
            *(template("%.14f ", row) for row in crystal.lattice / crystal.alat),
            "ATOMIC_POSITIONS crystal",
            *atoms,
            "K_POINTS automatic\n1 1 1 0 0 0",
        ]
    )


def _system(saved: Saved) -> dict[str, Scalar]:
    run = saved.run
    crystal = saved.crystal
    spin = saved.spin
    system: dict[str, Scalar] = {
        "ibrav": 0,
        "celldm(1)": crystal.alat,
        "nat": crystal.size,
        "ntyp": len(crystal.labels),
        "ecutwfc": run.orbital_cutoff / RYDBERG,
        "ecutrho": run.density_cutoff / RYDBERG,
        "input_dft": run.functional,
        "occupations": "smearing",
        "degauss": 0.01,
        "nspin": 4 if spin.spinors == 2 else spin.channels,
        "lspinorb": run.spin_orbit,
        "nosym": len(run.symmetry.operations) == 1,
        **{f"nr{axis}": size for axis, size in enumerate(run.dense.shape, 1)},
    }
    if spin.components > 1:  # the starting moments decide the symmetry
        for kind, own in enumerate(run.species, 1):
            system[f"starting_magnetization({kind})"] = own.starting_magnetisation
            system |= {f"angle{axis}({kind})": float(np.degrees(angle)) for axis, angle in enumerate(own.angles, 1)}
    return system
