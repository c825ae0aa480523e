"""A pseudopotential for an element, with a valence and radii that follow from its atom."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from qe_atomic.atom.all_electron import Atom, AtomModel, solve_all_electron
from qe_atomic.atom.shells import LETTERS, Shell, resolved
from qe_atomic.generation.dataset import Dataset
from qe_atomic.generation.model_core import CoreModel
from qe_atomic.generation.oncv import OptimisedRecipe, generate_optimised, linear_mesh, local_potential
from qe_atomic.generation.oncv_channels import ChannelMaker, OptimisedChannel
from qe_atomic.generation.smoothing import RadiusError
from qe_core import InputError, QEError
from qe_core.plugins import Array

_DEEPEST_VALENCE = -1.2  # Ha
_RESIDUAL = 3e-5  # Ha: the kinetic energy that a wave may have beyond its cutoff
_PHASES = np.arange(9.5, 22.1, 0.5)  # the products of cutoff and radius that are tried
_GROWTH = (1.0, 1.05, 1.1, 1.15, 1.2, 1.3, 1.4, 1.5)  # of the radius of a channel, until it is sound


def automatic_dataset(model: AtomModel, shells: Sequence[Shell], hole: str, gipaw: bool) -> Dataset:
    """An optimised norm-conserving pseudopotential. Valence and radius are the neutral atom's, even with a `hole`."""
    by_j = model.relativity == "full"
    neutral = solve_all_electron(model, resolved(shells, by_j=by_j, average=True))
    atom = neutral
    labels = _valence_labels(neutral)
    if hole:
        core = [shell.label for shell in shells if shell.label not in labels]
        if hole.upper() not in core:
            known = f"choose one of {', '.join(core).lower()}" if core else "it has no core at all"
            raise InputError(f"'{hole[:20]}' is no shell in the core of {model.element}", fix=known)
        emptied = [replace(s, occupation=s.occupation - (s.label == hole.upper())) for s in shells]
        atom = solve_all_electron(model, resolved(emptied, by_j=by_j, average=True), near=neutral)
    valence = tuple(shell for shell in atom.shells if shell.label in labels)
    radius = _radius(neutral, labels)
    recipe = OptimisedRecipe(
        valence=valence,
        channels=(),
        local_radius=radius,
        core=CoreModel("scaled", 3.0, 1.4),
        gipaw=gipaw,
        file_mesh=None if gipaw else linear_mesh(0.01, 15),
    )
    maker = ChannelMaker(atom, valence)
    local, local_index = local_potential(maker, recipe)
    highest = max(1 if model.nuclear_charge <= 6 else 2, *(shell.ell for shell in valence))
    channels = tuple(_sound_channel(maker, ell, radius, local, local_index) for ell in range(highest + 1))
    return generate_optimised(atom, replace(recipe, channels=channels))


def _valence_labels(atom: Atom) -> set[str]:
    """The outermost and the shallow shells. Below an s shell or an open d or f shell, s and p are valence as well."""
    outermost = max(shell.n for shell in atom.shells)
    labels = {s.label for s, level in atom.levels.items() if s.n == outermost or level > _DEEPEST_VALENCE}
    has_p = any((shell.n, shell.ell) == (outermost, 1) for shell in atom.shells)
    semicore = outermost if atom.model.element == "Pd" else outermost - 1  # it has no outer s electron
    if has_p and semicore < outermost:
        return labels - {shell.label for shell in atom.shells if shell.ell == 3}
    return labels | {shell.label for shell in atom.shells if shell.n == semicore and shell.ell < 2}


def _radius(atom: Atom, valence: set[str]) -> float:
    """It follows the maximum of the innermost valence s shell, by a rule of thumb."""
    s_shells = [shell for shell in atom.shells if shell.ell == 0 and shell.label in valence]
    innermost = min(s_shells, key=lambda shell: shell.n)
    peak = atom.r[np.abs(atom.waves[innermost].large).argmax()]
    charge = atom.model.nuclear_charge
    if len(s_shells) > 1 or atom.model.element == "Pd":
        radius = max(peak + (0.8 if charge < 18 else 1.15), 1.2)
    else:
        radius = max(0.65 * peak + (0.4 if charge <= 2 else 0.7 if charge <= 18 else 0.85), 1.1)
    return round(min(float(radius), 2.3), 2)


def _sound_channel(maker: ChannelMaker, ell: int, radius: float, local: Array, local_index: int) -> OptimisedChannel:
    """The channel with the least radius, from this one on, at which it has neither nodes nor a ghost."""
    for growth in _GROWTH:
        with suppress(RadiusError):
            channel = _softest_channel(maker, ell, round(growth * radius, 2))
            for trial in (channel, replace(channel, takes_second_best=True)):
                if maker.is_sound(trial, local, local_index):
                    return trial
    cause = f"no default radius suits the {LETTERS[ell].lower()} channel of {maker.atom.model.element}"
    raise QEError(cause, fix="write an input for qe-oncvpsp")


def _softest_channel(maker: ChannelMaker, ell: int, radius: float) -> OptimisedChannel:
    """That with the lowest cutoff that leaves little kinetic energy beyond it. Higher cutoffs need more functions."""
    for phase in _PHASES:
        size = 8 + int(phase > 14) + int(phase > 18)
        channel = OptimisedChannel(
            ell=ell, radius=radius, cutoff=round(phase / radius, 2), energy=0.05, spacing=3.0 / radius, size=size
        )
        if maker.residual(channel) < _RESIDUAL:
            break
    return channel
