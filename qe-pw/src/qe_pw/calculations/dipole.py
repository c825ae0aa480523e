"""The electric dipole of the cell, in e bohr.

Across vacuum it is the first moment of the charge. Along a periodic direction it is a Berry phase (King-Smith and
Vanderbilt, Phys. Rev. B 47, 1651, 1993) over the strings of the run's own mesh; with one point to a string, that is
Resta's formula (Phys. Rev. Lett. 80, 1800, 1998).
"""

from functools import lru_cache

import numpy as np

from qe_core.basis.bloch import Orbitals
from qe_core.basis.orbitals import OrbitalSpace
from qe_core.basis.quantities import CHARGE
from qe_core.crystal.kpoints import Mesh
from qe_core.crystal.layers import vacuum, widest_gaps
from qe_core.hamiltonian.berry import link_phase, mean_phase
from qe_core.hamiltonian.exchange.sources import Sources, images_of, key_of
from qe_core.hamiltonian.matrix_elements import MatrixElements
from qe_core.support.errors import QEError
from qe_fftx.arrays import Array
from qe_pw.calculations.outcome import Outcome

_WHOLE = 1e-3  # how far from 0 or 1 the occupations of an insulator may be


def dipole_of(outcome: Outcome, previous: Array | None = None) -> Array:
    """Collective. A Berry phase takes the branch that is nearest to the `previous` dipole, or to zero.

    A metal has no dipole along its periodic directions: those components are zero, and in bulk it is an error.
    """
    basis = outcome.job.basis
    crystal = basis.crystal
    is_open = vacuum(crystal) > 0
    along_vectors = np.where(is_open, _first_moments(outcome), 0.0)
    occupations = outcome.filling.occupations
    whole = np.rint(occupations)
    is_insulator = np.abs(occupations - whole).max() < _WHOLE and not np.ptp(whole.sum(axis=2), axis=1).any()
    if not (is_insulator or is_open.any()):
        raise QEError("a bulk metal has no dipole", fix="if there is a gap, set occupations = 'fixed'")
    if is_insulator and not is_open.all():
        ionic = outcome.job.model.valences @ crystal.coordinates
        total = ionic + _electronic_phases(outcome, whole, ~is_open)
        nearby = np.zeros(3) if previous is None else previous @ np.linalg.inv(crystal.lattice)
        total -= basis.spin.capacity * np.rint((total - nearby) / basis.spin.capacity)
        along_vectors = np.where(is_open, along_vectors, total)
    return along_vectors @ crystal.lattice


def _first_moments(outcome: Outcome) -> Array:
    """Σ Z x - ∫ n x in crystal coordinates, in a cell that holds the first atom and ends in the widest gaps."""
    model = outcome.job.model
    space = model.basis.dense
    coordinates = model.basis.crystal.coordinates
    middles = widest_gaps(model.basis.crystal)[0]
    corner = coordinates[0] - (coordinates[0] - middles) % 1
    density = space.to_grid(outcome.density[CHARGE][0])
    pairs = zip(model.system.points(), corner, strict=True)
    electronic = [space.integrate(density * (start + (points - start) % 1)) for points, start in pairs]
    return model.valences @ (corner + (coordinates - corner) % 1) - np.array(electronic)


def _electronic_phases(outcome: Outcome, occupations: Array, wanted: Array) -> Array:
    """The electrons' part of the dipole along the `wanted` cell vectors, as a multiple of each."""
    model = outcome.job.model
    basis = model.basis
    kpoints = basis.blocks.kpoints
    if kpoints.mesh is None and (len(kpoints) > 1 or kpoints.points.any()):
        raise QEError("the dipole of a crystal needs a mesh of k-points", fix="use K_POINTS automatic or gamma")
    mesh = kpoints.mesh or Mesh((1, 1, 1))
    sources = Sources.of(basis.blocks, model.symmetry, outcome.orbitals, occupations)
    images = {key_of(image.point): image for image in images_of(kpoints, model.symmetry)}
    elements = MatrixElements(basis.crystal, model.species)
    points = mesh.points()
    world = basis.layout.world

    @lru_cache(maxsize=2)
    def filled(spin: int, place: int) -> Orbitals:
        image = images[key_of(points[place])]
        sphere, coefficients = sources.turned(sources.blocks[spin, image.kpoint], image, half=False)
        return Orbitals(
            OrbitalSpace(basis.crystal, sphere, image.point, basis.grid, basis.spin.spinors), coefficients, spin
        )

    phases = np.zeros(3)
    for axis in np.flatnonzero(wanted):
        count = mesh.sizes[axis]
        strings = np.moveaxis(np.arange(len(points)).reshape(mesh.sizes), axis, -1).reshape(-1, count)
        for spin in np.flatnonzero(occupations.any(axis=(1, 2))).tolist():
            loops = np.zeros(len(strings), complex)
            for index in range(world.rank, len(strings), world.size):
                links = zip(strings[index].tolist(), np.roll(strings[index], -1).tolist(), strict=True)
                step = -np.eye(3)[axis] / count
                overlaps = (elements.plane_wave(filled(spin, here), filled(spin, ahead), step) for here, ahead in links)
                loops[index] = np.prod([link_phase(matrix) for matrix in overlaps])
            phases[axis] += mean_phase(world.sum(loops), np.full(len(strings), 1 / len(strings)))
    return basis.spin.capacity * phases
