"""The work function of a slab: the electrostatic potential in the vacuum, less the Fermi level."""

import numpy as np

from qe_core.crystal import vacuum, widest_gaps
from qe_core.plugins import Array, Crystal, InputError
from qe_pw import Result, input_for
from qe_workflows.properties.style import ANGSTROM, COLOURS, EV
from qe_workflows.study import Study
from qe_workflows.symmetry import rotations

_BESIDE_THE_MIDDLE = 1.2 * ANGSTROM  # of the vacuum, where the dipole correction has its jump
_PLATEAU = 0.8 * ANGSTROM  # the width over which the vacuum level is averaged
_FLAT = 0.03 * EV


def work_function(study: Study) -> None:
    """The work function of both faces of a slab, or the ionisation energy and electron affinity of one with a gap."""
    crystal = study.input.crystal
    if np.count_nonzero(vacuum(crystal)) != 1:
        fix = "give a slab, with more than 10 Å of vacuum along one cell vector; ASE's `surface` builds one"
        raise InputError("a work function is that of a surface, and this cell holds no slab", fix=fix)
    if study.input.settings["tot_charge"] or study.input.settings["eamp"]:
        raise InputError("a charged slab, or one in a field, has no vacuum level", fix="remove tot_charge and eamp")
    axis = int(vacuum(crystal).argmax())
    normal = crystal.reciprocal[axis]
    has_like_faces = np.isclose(rotations(crystal) @ normal, -normal, atol=1e-4).all(axis=1).any()
    boundary = study.input.settings["assume_isolated"]
    if not (has_like_faces or study.input.settings["dipfield"] or boundary in ("2d", "esm")):
        study.input = input_for(study.input, dipole=True)
        study.note("the two faces differ, so the dipole correction is on")
    ground = study.ground_state()
    heights, potential = _planar_potential(study.input.crystal, ground, axis)
    thickness = heights[-1] + heights[1]
    # A Coulomb interaction that is cut off leaves a false image of the slab in the middle of the vacuum.
    inset = thickness / 4 if boundary == "2d" else _BESIDE_THE_MIDDLE + _PLATEAU / 2
    plateaus = [potential[np.abs(distance - inset) <= _PLATEAU / 2] for distance in (heights, thickness - heights)]
    levels = np.array([plateau.mean() for plateau in plateaus])  # below the slab, and above it
    if (slope := max(np.ptp(plateau) for plateau in plateaus)) > _FLAT:
        study.warn(
            f"the potential in the vacuum still changes by {slope / EV:.2f} eV: widen the vacuum, or raise ecutrho"
        )

    edges = ground.band_edges if study.is_insulator else None
    reference = float(np.mean(edges)) if edges else max(ground.fermi_levels)
    faces = {"": levels.mean()} if has_like_faces else {"upper": levels[1], "lower": levels[0]}
    for face, level in faces.items():
        key = "_lower" * (face == "lower")
        where = f", {face} face" if face else ""
        study.report(f"work_function{key}", (level - reference) / EV, "eV", f"Work function{where}")
        if edges:
            study.report(f"ionisation_energy{key}", (level - edges[0]) / EV, "eV", f"Ionisation energy{where}")
            study.report(f"electron_affinity{key}", (level - edges[1]) / EV, "eV", f"Electron affinity{where}")
    if study.is_insulator:
        study.note(f"the work function is from the {'middle of the gap' if edges else 'highest level'} on the k-points")
    study.report("heights", heights / ANGSTROM, "Å")
    study.report("potential", (potential - reference) / EV, "eV")
    _draw(study, heights, potential - reference, levels - reference, inset)
    study.leave_input("potential.pp", "pp.x", study.namelist("inputpp", ground, filplot="potential", plot_num=11))


def _planar_potential(crystal: Crystal, ground: Result, axis: int) -> tuple[Array, Array]:
    """Heights from the middle of the vacuum to that of the next, and the mean potential on each plane."""
    means = ground.electrostatic_potential().mean(axis=tuple({0, 1, 2} - {axis}))
    thickness = 2 * np.pi / np.linalg.norm(crystal.reciprocal[axis])
    middle = round(widest_gaps(crystal)[0][axis] * len(means))
    return np.arange(len(means)) / len(means) * thickness, np.roll(means, -middle)


def _draw(study: Study, heights: Array, potential: Array, levels: Array, inset: float) -> None:
    """The vacuum `levels` were read off at the distance `inset` from either end."""
    caption = "The electrostatic energy of an electron, averaged over planes, from the Fermi level."
    with study.figure("work-function", caption, 5.4, 3.0) as drawing:
        axes = drawing.subplots()
        axes.plot(heights / ANGSTROM, potential / EV, color=COLOURS[0])
        axes.axhline(0, color="0.55", lw=0.7, ls="--")
        for height, level, side in zip((inset, heights[-1] - inset), levels / EV, ("left", "right"), strict=True):
            x = height / ANGSTROM
            axes.annotate("", (x, level), (x, 0), arrowprops={"arrowstyle": "<->", "color": COLOURS[1], "lw": 0.9})
            axes.text(x, level / 2, f" {level:.2f} eV ", ha=side, va="center", color=COLOURS[1])
        axes.set(xlabel="Height (Å)", ylabel=r"$V - E_\mathrm{F}$ (eV)", xmargin=0)
