"""The spheres around the nuclei, within which the true states are rebuilt from the smooth ones.

With the partial waves φ of a pseudopotential, their smooth versions φ̃, and projectors p that are dual to those, a local
operator O has the expectation value (Blöchl, Phys. Rev. B 50, 17953, 1994)

    ⟨ψ̃|O|ψ̃⟩ + Σ_ij ⟨ψ̃|p_i⟩ (⟨φ_i|O|φ_j⟩ - ⟨φ̃_i|O|φ̃_j⟩) ⟨p_j|ψ̃⟩.

The bracket is a radial integral times an angular one.
"""

from collections.abc import Sequence

import numpy as np

from qe_core import InputError
from qe_core.plugins import Array, Settings
from qe_core.pseudo import SYMBOLS, CoreOrbital, GipawData, PartialWave, Pseudopotential
from qe_core.response import AtomicFunctions
from qe_core.states import GroundState

_USUAL_RADIUS = 1.6  # bohr, if the file gives none
_DEPENDENT = 1e-10  # the least eigenvalue of the overlaps of partial waves, each of norm one


class Sphere:
    """That of each atom of one species. Waves are r φ on the mesh `r`, as (waves, mesh).

    `projectors` are the p. An ultrasoft species also has its own `betas`, which weigh its augmentation charges.
    """

    def __init__(self, ground: GroundState, kind: int, own_projectors: bool) -> None:
        pseudo = ground.species[kind].pseudo
        self.pseudo = pseudo
        self.data = _data_of(pseudo, own_projectors)
        waves = self.data.waves
        self.r = np.maximum(pseudo.mesh.r, 1e-12)
        self.ells = np.array([wave.ell for wave in waves])
        self.true = np.array([wave.all_electron for wave in waves])
        self.smooth = np.array([wave.pseudo for wave in waves])
        self.radii = np.array([_radius(pseudo, [wave for wave in waves if wave.ell == ell]) for ell in self.ells])
        self.betas = _own_projectors(ground, kind) if pseudo.is_ultrasoft else None
        if own_projectors:
            self.projectors = _own_projectors(ground, kind)
        else:
            self.projectors = AtomicFunctions(
                ground, kind, self.ells.tolist(), self.r, self._dual_projectors() * self.r
            )
        self.atoms = self.projectors.atoms
        points = np.searchsorted(self.r, np.maximum.outer(self.radii, self.radii), side="right")
        self._weights = np.array([[pseudo.mesh.weights(int(count)) for count in row] for row in points])

    @property
    def nuclear_charge(self) -> int:
        return SYMBOLS.index(self.pseudo.element.strip().capitalize()) + 1

    @property
    def core(self) -> list[tuple[CoreOrbital, float]]:
        """Each orbital of the core with its electrons.

        Files give no occupations, and some list a valence shell too. So shells are filled from the inside, until the
        core has its charge.
        """
        weights = self.pseudo.mesh.weights()
        left = self.nuclear_charge - self.pseudo.valence
        shells = []
        for orbital in sorted(self.data.core, key=lambda orbital: weights @ (self.r * orbital.values**2)):
            if (electrons := min(4 * orbital.ell + 2, left)) > 1e-6:
                shells.append((orbital, electrons))
                left -= electrons
        return shells

    @property
    def augmentation_charges(self) -> Array:
        """The radial factor of the q in S = 1 + β q β†, between all `betas` of an atom."""
        assert self.betas
        pseudo = self.pseudo
        charges = np.zeros_like(pseudo.coupling)
        for (i, j, ell), values in pseudo.augmentation.items():
            if ell == 0:
                charges[i, j] = charges[j, i] = pseudo.mesh.weights(pseudo.reach) @ values
        return charges[np.ix_(self.betas.radial, self.betas.radial)]

    def differences(self, true: Array, smooth: Array | None = None) -> Array:
        """⟨φ_i|f|φ_j⟩ - ⟨φ̃_i|f̃|φ̃_j⟩ for a radial function, which is the same in both unless `smooth` is given."""
        smooth = true if smooth is None else smooth
        return self.integrals(self.true[:, None] * self.true * true - self.smooth[:, None] * self.smooth * smooth)

    def integrals(self, products: Array) -> Array:
        """From functions of two waves, (waves, waves, mesh), to a matrix between all projectors of an atom."""
        radial = self.projectors.radial
        return np.vecdot(products, self._weights)[np.ix_(radial, radial)]

    @property
    def same_harmonic(self) -> Array:
        """The angular factor of a spherical operator."""
        return self.projectors.angular_elements(lambda directions: np.ones(directions.shape[1]))

    def derivative(self, values: Array) -> Array:
        """d/dr along the last axis."""
        return np.gradient(values, axis=-1, edge_order=2) / self.pseudo.mesh.dr

    def _dual_projectors(self) -> Array:
        """r p, times the weights of the mesh.

        They are mixtures of the smooth waves times a window, which falls from 1 to 0 over the last third of the radius.
        """
        integrands = np.zeros_like(self.smooth)
        for ell in np.unique(self.ells):
            rows = self.ells == ell
            radius = self.radii[rows][0]
            flat, within = np.searchsorted(self.r, [2 * radius / 3, radius], side="right")
            falling = np.clip((self.r - self.r[flat - 1]) / (self.r[within - 1] - self.r[flat - 1]), 0, 1)
            windowed = self.smooth[rows] * (1 - 3 * falling**2 + 2 * falling**3) * self.pseudo.mesh.weights(int(within))
            overlaps = windowed @ self.smooth[rows].T
            norms = np.sqrt(overlaps.diagonal())
            if not norms.all() or np.linalg.eigvalsh(overlaps / np.outer(norms, norms))[0] < _DEPENDENT:
                cause = f"the GIPAW waves of {self.pseudo.file_name} with l = {ell} are linearly dependent"
                raise InputError(cause, fix=_how_to_make(self.pseudo))
            integrands[rows] = np.linalg.solve(overlaps, windowed)
        return integrands


def spheres_of(ground: GroundState, settings: Settings) -> list[Sphere]:
    """Those of the species that have atoms. Raises InputError if a file lacks what they need."""
    own_projectors = settings.array("pawproj", len(ground.species))
    return [Sphere(ground, int(kind), bool(own_projectors[kind])) for kind in np.unique(ground.crystal.kinds)]


def doubts_about(spheres: Sequence[Sphere]) -> list[str]:
    """What makes the files less accurate than they could be."""
    doubts = []
    for sphere in spheres:
        name = sphere.pseudo.file_name
        if np.count_nonzero(sphere.ells == min(1, sphere.ells.max())) < 2:
            doubts.append(f"{name} has only one partial wave for each l, which rebuilds the states roughly")
        listed = sum(4 * orbital.ell + 2 for orbital in sphere.data.core)
        if abs(listed - (charge := sphere.nuclear_charge - sphere.pseudo.valence)) > 1e-6:
            doubts.append(f"{name} lists core shells for {listed} electrons; the innermost {charge:g} are counted")
    return doubts


def _data_of(pseudo: Pseudopotential, own_projectors: bool) -> GipawData:
    if not (pseudo.gipaw and pseudo.gipaw.waves):
        cause = f"{pseudo.file_name} has no GIPAW data, with which the states near the nucleus are rebuilt"
        raise InputError(cause, fix=_how_to_make(pseudo))
    if pseudo.relativity == "full":
        raise InputError(f"{pseudo.file_name} is fully relativistic, which is not supported", fix=_how_to_make(pseudo))
    if not own_projectors:
        return pseudo.gipaw
    if not pseudo.paw:
        raise InputError(f"pawproj is set for {pseudo.file_name}, which is no PAW dataset", fix="leave it out")
    return GipawData.of_paw(pseudo.gipaw.core, pseudo.projectors, pseudo.paw)


def _own_projectors(ground: GroundState, kind: int) -> AtomicFunctions:
    pseudo = ground.species[kind].pseudo
    integrands = np.array([p.values for p in pseudo.projectors]) * pseudo.mesh.r * pseudo.mesh.weights(pseudo.reach)
    return AtomicFunctions(ground, kind, [p.ell for p in pseudo.projectors], pseudo.mesh.r, integrands)


def _how_to_make(pseudo: Pseudopotential) -> str:
    return (
        f"repeat the scf run with a file from qe-atomic: `qe-oncvpsp --element {pseudo.element.strip()} --gipaw`, "
        "or qe-ld1 with lgipaw_reconstruction; `qe run nmr` makes such files by itself"
    )


def _radius(pseudo: Pseudopotential, waves: Sequence[PartialWave]) -> float:
    """That of one l. Where the file gives none, it is that of the pseudopotential's own projectors."""
    radius = max(wave.radii[1] for wave in waves)
    if radius == 0:
        radius = max((projector.radii[1] for projector in pseudo.projectors), default=0)
    if radius == 0 and pseudo.paw:
        radius = pseudo.mesh.r[pseudo.paw.reach - 1]
    return radius if radius > 0 else _USUAL_RADIUS
