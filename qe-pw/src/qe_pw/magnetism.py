"""The treatment of spin, the starting moments, and constraints on them."""

from dataclasses import replace

import numpy as np

from qe_core.basis.atomic_spheres import AtomicSpheres
from qe_core.basis.discretisation import Basis
from qe_core.spin import COLLINEAR, NONCOLLINEAR, UNMAGNETISED_SPINORS, UNPOLARISED, Spin
from qe_core.terms.penalty import MomentPenalty, WholeCell, equal_to, tilted_by
from qe_fftx.arrays import Array
from qe_pw.electrons import Electrons
from qe_pw.input import Input


def choose_spin(source: Input) -> Spin:
    if not source.settings["noncolin"]:
        return COLLINEAR if source.settings["nspin"] == 2 else UNPOLARISED
    moments = _typed_moments(source).T[np.unique(source.crystal.kinds)]
    moments = moments[np.linalg.norm(moments, axis=1) > 1e-6]
    if not len(moments):
        return UNMAGNETISED_SPINORS
    directions = moments / np.linalg.norm(moments, axis=1, keepdims=True)
    in_line = np.abs(np.cross(directions, directions[0])).max() < 1e-3
    return replace(NONCOLLINEAR, axis=directions[0] if in_line else None)


def starting_polarisations(source: Input, spin: Spin, electrons: Electrons) -> Array:
    """m / n of the starting atoms, as (components - 1, species)."""
    polarisations = _typed_moments(source)
    polarisations /= np.maximum(np.linalg.norm(polarisations, axis=0), 1)
    if spin.channels == 2 and not polarisations.any():
        typed = (0, 0) if source.occupations is None else source.occupations.sum(axis=1)
        up, down = electrons.per_channel or typed
        polarisations += (up - down) / electrons.total
    return polarisations[: spin.components - 1]


def total_moment_target(source: Input) -> Array | None:
    settings = source.settings
    return settings.array("fixed_magnetization", 3) if settings["constrained_magnetization"] == "total" else None


def moment_penalty(source: Input, basis: Basis) -> MomentPenalty | None:
    settings, space, kinds = source.settings, basis.dense, source.crystal.kinds
    kind, strength = settings["constrained_magnetization"], settings["lambda"]
    if kind == "none":
        return None
    if basis.spin.components == 1 or (kind != "atomic" and basis.spin.components == 2):
        raise settings.error(
            "constrained_magnetization",
            f"constrained_magnetization = '{kind}' has no suitable magnetisation to act on",
            "set starting_magnetization, and noncolin = .true." + " or nspin = 2" * (kind == "atomic"),
        )
    if (target := total_moment_target(source)) is not None:
        return MomentPenalty(space, WholeCell(space), equal_to(target[None]), strength)
    if kind == "atomic":  # here pw.x reads starting_magnetization in Bohr magnetons
        return MomentPenalty(space, AtomicSpheres(space), equal_to(_typed_moments(source).T[kinds]), strength)
    angles = settings.array("angle1", len(source.species))[kinds]
    return MomentPenalty(space, AtomicSpheres(space), tilted_by(angles), strength)


def _typed_moments(source: Input) -> Array:
    """starting_magnetization along (angle1, angle2), as (1 or 3, species)."""
    sizes, tilt, turn = (
        source.settings.array(name, len(source.species)) for name in ("starting_magnetization", "angle1", "angle2")
    )
    if not source.settings["noncolin"]:
        return np.array([sizes], float)
    return np.asarray(sizes * np.array([np.sin(tilt) * np.cos(turn), np.sin(tilt) * np.sin(turn), np.cos(tilt)]))
