"""Inputs for runs at other k-points in the potential of a saved ground state."""

import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from qe_core.input.binding import element_name
from qe_core.input.document import parse_document
from qe_core.input.settings import Settings
from qe_core.input.table import Scalar, spell
from qe_core.save.schema import XML_FILE
from qe_core.support.columns import template
from qe_core.support.text import read_file
from qe_core.support.units import RYDBERG
from qe_fftx.arrays import Array
from qe_pp.paths import vacuum_axes
from qe_pp.saved import Saved

_SPACING = 0.09  # of the mesh for the density of states, in 1/bohr
_EXTRA_VARIABLES = (  # how their names begin
    *("lda_plus_u", "hubbard_", "u_projection_type", "assume_isolated", "ecfixed", "qcutz", "q2sigma"),
    *("tefield", "dipfield", "edir", "emaxpos", "eopreg", "eamp"),
)


@dataclass(frozen=True)
class Extras:
    """What the input of the ground state adds to its functional, as text for &control, &system and the cards."""

    control: str
    system: str
    cards: str

    @classmethod
    def of(cls, settings: Settings) -> Self:
        lines: dict[str, list[str]] = {"control": [], "system": []}
        for name, entries in settings.entries.items():
            if name.startswith(_EXTRA_VARIABLES):
                variable = settings.table.variables[name]
                assignments = (
                    f"{element_name(variable, index)} = {spell(entry.value)}" for index, entry in entries.items()
                )
                lines[variable.namelist] += assignments
        card = parse_document(read_file(settings.file), settings.file, settings.table).cards.get("HUBBARD")
        rows = [card.place.text, *(row.place.text for row in card.rows)] if card else []
        return cls("\n".join(lines["control"]), "\n".join(lines["system"]), "\n".join(rows))


def check_reproducible(saved: Saved, extras: Extras | None) -> None:
    """The potential must follow from the saved density, the functional and the `extras`."""
    fix = "compute its bands with the program that made it, and draw them with qe-bands --plot"
    saved.ground.potentials.check(local=True)
    if "hybrid" in saved.run.corrections:
        raise saved.error("runs with a hybrid functional are not supported", fix)
    if len(saved.levels.fermi_levels) == 2:
        raise saved.error("runs with a fixed magnetisation have no one Fermi level", fix)
    needs = [name for name in saved.run.corrections if name != "vdW"]
    spec = saved.ground.spec
    needs += ["qcutz"] * bool(spec.cutoffs.barrier or any(found.name == "qcutz" for found in spec.missing))
    if any(ingredient.name == "constraint" for ingredient in spec.ingredients):
        raise saved.error("the bands of a run with constrained_magnetization are not supported", fix)
    if needs and extras is None:
        raise saved.error(f"a run with {' and '.join(needs)} is not supported as a directory", "give its scf input")
    saved.directory.density()


def copy_ground_state(saved: Saved, target: Path) -> None:
    """So that the user's directory stays as it is."""
    target.mkdir()
    source = saved.directory.path
    for file in [source / XML_FILE, *source.glob("*-density.*"), *source.glob("*.txt")]:
        shutil.copy2(file, target)
    for kind, species in zip(saved.run.species, saved.species, strict=True):
        if species.pseudo.file_content:
            (target.parent / kind.file).write_bytes(species.pseudo.file_content)


def path_input(saved: Saved, extras: Extras | None, kpoints: Array) -> str:
    card = f"crystal\n{len(kpoints)}\n" + template("%.12f %.12f %.12f 1\n", *kpoints.T)
    return _input(saved, extras, "bands", "smearing" if saved.levels.scheme != "fixed" else "fixed", card)


def mesh_input(saved: Saved, extras: Extras | None) -> str:
    """No coarser than the run's own mesh, except across a vacuum."""
    sizes = np.ceil(np.linalg.norm(saved.crystal.reciprocal, axis=1) / _SPACING).astype(int)
    if mesh := saved.levels.kpoints.mesh:
        sizes = np.maximum(sizes, mesh.sizes)
    sizes[vacuum_axes(saved.crystal)] = 1
    return _input(saved, extras, "nscf", "tetrahedra_lin", f"automatic\n{template('%d ', sizes)}0 0 0\n")


def _input(saved: Saved, extras: Extras | None, calculation: str, occupations: str, kpoints: str) -> str:
    run = saved.run
    crystal = saved.crystal
    spin = saved.spin
    extras = extras or Extras("", "", "")
    filled = saved.levels.electrons / (2 / spin.spinors)
    system: dict[str, Scalar] = {
        "ibrav": 0,
        "celldm(1)": crystal.alat,
        "nat": crystal.size,
        "ntyp": len(crystal.labels),
        "ecutwfc": run.orbital_cutoff / RYDBERG,
        "ecutrho": run.density_cutoff / RYDBERG,
        "nbnd": max(saved.levels.energies.shape[-1], int(1.2 * filled) + 6 * spin.spinors),
        "input_dft": run.functional,
        "tot_charge": float(run.controls.get("tot_charge", 0.0)),
        "occupations": occupations,
        "degauss": 0.01 * (occupations == "smearing"),
        "nspin": 4 if spin.spinors == 2 else spin.channels,
        "noncolin": spin.spinors == 2,
        "lspinorb": run.spin_orbit,
        "nosym": len(run.symmetry.operations) == 1,
        **{f"nr{axis}": size for axis, size in enumerate(run.dense.shape, 1)},
    }
    if spin.components > 1:  # the starting moments decide the symmetry
        for kind, own in enumerate(run.species, 1):
            system[f"starting_magnetization({kind})"] = own.starting_magnetisation
            system |= {f"angle{axis}({kind})": float(np.degrees(angle)) for axis, angle in enumerate(own.angles, 1)}
    species = (
        f"{label} {kind.mass or 1.0} {kind.file}" for label, kind in zip(crystal.labels, run.species, strict=True)
    )
    atoms = (
        f"{crystal.labels[k]} {template('%.14f ', x)}" for k, x in zip(crystal.kinds, crystal.coordinates, strict=True)
    )
    return "\n".join(
        [
            f"&control calculation = '{calculation}', outdir = '.', pseudo_dir = '.', disk_io = 'nowf'",
            f"{extras.control}\n/\n&system\n{extras.system}",
            *(f"  {name} = {spell(value)}" for name, value in system.items()),
            "/\n&electrons",
            *(f"  {name} = .true." for name in ("tq_smoothing", "tbeta_smoothing") if run.controls.get(name)),
            "/\nATOMIC_SPECIES",
            *species,
            "CELL_PARAMETERS alat",
            *(template("%.14f ", row) for row in crystal.lattice / crystal.alat),
            "ATOMIC_POSITIONS crystal",
            *atoms,
            f"K_POINTS {kpoints}",
            extras.cards,
        ]
    )
