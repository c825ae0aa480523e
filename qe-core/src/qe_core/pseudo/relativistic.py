"""Fully relativistic pseudopotentials, whose projectors come in pairs with j = l ± ½."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qe_core.pseudo.data import AtomicOrbital, Projector, Pseudopotential
from qe_core.support.errors import InputError
from qe_core.support.harmonics import angular_momenta
from qe_fftx.arrays import Array
from qe_fftx.twin import PAULI


def j_projector(ell: int, j: float) -> Array:
    """The projector on total angular momentum j, between products of a real harmonic and a spin.

    L·σ has the eigenvalues l for j = l + ½ and -(l + 1) for j = l - ½.
    """
    momentum = angular_momenta(ell)[:, ell**2 :, ell**2 :]
    coupling = sum(np.kron(component, pauli) for component, pauli in zip(momentum, PAULI[1:], strict=True))
    unit = np.eye(4 * ell + 2)
    return ((ell + 1) * unit + coupling if j > ell else ell * unit - coupling) / (2 * ell + 1)


def average_over_j(pseudo: Pseudopotential) -> Pseudopotential:
    """The scalar-relativistic pseudopotential: each pair merged with the weights 2j + 1."""
    if not pseudo.has_spin_orbit:
        return pseudo
    if (scalar := pseudo.scalar_part) and pseudo.projectors:
        return replace(
            pseudo, projectors=scalar.projectors, coupling=scalar.coupling, orbitals=scalar.orbitals, scalar_part=None
        )
    if pseudo.is_ultrasoft:
        raise InputError(
            f"{pseudo.file_name} is fully relativistic and not norm-conserving, so it needs spin-orbit coupling",
            fix="set noncolin and lspinorb to .true., or use the scalar-relativistic file",
        )
    strengths = []
    projectors = []
    for members, weights in _pairs(pseudo.projectors, pseudo.file_name):
        diagonal = pseudo.coupling.diagonal()[members]
        strength = weights @ diagonal
        if (diagonal * strength < 0).any():
            raise InputError(
                f"the projectors of {pseudo.file_name} cannot be averaged over j, as their signs differ",
                fix="set noncolin and lspinorb to .true., or use the scalar-relativistic file",
            )
        values = (weights * np.sqrt(diagonal / (strength or 1))) @ [pseudo.projectors[i].values for i in members]
        strengths.append(strength)
        projectors.append(Projector(pseudo.projectors[members[0]].ell, values))
    orbitals = [
        replace(
            pseudo.orbitals[members[0]],
            values=weights @ [pseudo.orbitals[i].values for i in members],
            occupation=sum(pseudo.orbitals[i].occupation for i in members),
            j=None,
        )
        for members, weights in _pairs(pseudo.orbitals, pseudo.file_name)
    ]
    return replace(pseudo, projectors=tuple(projectors), coupling=np.diag(strengths), orbitals=tuple(orbitals))


def _pairs(functions: Sequence[Projector | AtomicOrbital], file: str) -> list[tuple[list[int], Array]]:
    """The indices of each pair, or single s function, and their weights."""
    waiting = list(range(len(functions)))
    pairs = []
    while waiting:
        members = [waiting.pop(0)]
        first = functions[members[0]]
        if first.ell > 0:
            partner = next((i for i in waiting if functions[i].ell == first.ell and functions[i].j != first.j), None)
            if partner is None:
                raise InputError(f"{file} has a function with l = {first.ell} for only one value of j")
            waiting.remove(partner)
            members.append(partner)
        weights = np.array([2 * (functions[i].j or 0.5) + 1 for i in members])
        pairs.append((members, weights / weights.sum()))
    return pairs
