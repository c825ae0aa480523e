"""The virtual-crystal approximation: Bellaiche and Vanderbilt, Phys. Rev. B 61, 7877."""

from dataclasses import replace

import numpy as np
import scipy.linalg

from qe_atomic.atom.ion import resampled
from qe_core import InputError
from qe_core.pseudo import Pseudopotential
from qe_core.xc import functional_named


def mixed(first: Pseudopotential, second: Pseudopotential, fraction: float) -> Pseudopotential:
    """`fraction` of the first and the rest of the second, with the projectors of both and the orbitals of the first."""
    _check(first, second, fraction)
    mesh = max(first.mesh, second.mesh, key=len)
    first, second = (p if np.array_equal(p.mesh.r, mesh.r) else resampled(p, mesh) for p in (first, second))
    assert first.local is not None and second.local is not None
    rest = 1 - fraction
    valence = fraction * first.valence + rest * second.valence
    projectors = (*first.projectors, *second.projectors)
    augmentation = {}
    if first.is_ultrasoft or second.is_ultrasoft:
        for i, one in enumerate(projectors):
            for j, other in enumerate(projectors[i:], start=i):
                for ell in range(abs(one.ell - other.ell), one.ell + other.ell + 1, 2):
                    augmentation[i, j, ell] = np.zeros(len(mesh))
        offset = len(first.projectors)
        augmentation |= {key: fraction * charge for key, charge in first.augmentation.items()}
        augmentation |= {(i + offset, j + offset, ell): rest * q for (i, j, ell), q in second.augmentation.items()}
    cores = [share * part.core for share, part in ((fraction, first), (rest, second)) if part.core is not None]
    growth = valence / first.valence
    orbital_cutoff, density_cutoff = np.maximum(first.suggested_cutoffs, second.suggested_cutoffs).tolist()
    return Pseudopotential(
        element="Xx",
        valence=valence,
        functional=first.functional,
        relativity=first.relativity,
        mesh=mesh,
        local=fraction * first.local + rest * second.local,
        density=fraction * first.density + rest * second.density,
        projectors=projectors,
        coupling=scipy.linalg.block_diag(fraction * first.coupling, rest * second.coupling),
        reach=max(first.reach, second.reach),
        augmentation=augmentation,
        core=np.sum(cores, axis=0) if cores else None,
        orbitals=tuple(replace(o, occupation=growth * o.occupation) if o.occupation > 0 else o for o in first.orbitals),
        suggested_cutoffs=(orbital_cutoff, density_cutoff),
    )


def _check(first: Pseudopotential, second: Pseudopotential, fraction: float) -> None:
    if not 0 <= fraction <= 1:
        raise InputError(f"the fraction is {fraction:g}", fix="give the share of the first file, from 0 to 1")
    for pseudo in (first, second):
        if pseudo.paw or pseudo.local is None:
            kind = "a PAW dataset" if pseudo.paw else "a bare Coulomb potential"
            fix = "use norm-conserving or ultrasoft files"
            raise InputError(f"{pseudo.file_name or pseudo.element} is {kind}, which cannot be mixed", fix=fix)
    names = [functional_named(pseudo.functional).name for pseudo in (first, second)]
    if names[0] != names[1]:
        raise InputError(f"the two files are for different functionals, {' and '.join(names)}", fix="use two of one")
    if first.has_spin_orbit != second.has_spin_orbit:
        raise InputError("only one of the two files is fully relativistic", fix="use two that are, or two that are not")
