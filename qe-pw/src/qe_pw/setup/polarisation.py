"""The polarisation as a Berry phase (King-Smith and Vanderbilt, Phys. Rev. B 47, 1651, 1993)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qe_core.basis.bloch import Orbitals, sphere_of
from qe_core.basis.orbitals import OrbitalSpace
from qe_core.crystal.kpoints import KPoints, Mesh, reduce_mesh
from qe_core.crystal.structure import Crystal
from qe_core.crystal.symmetry import Symmetry
from qe_core.hamiltonian.berry import link_phase, mean_phase
from qe_core.hamiltonian.exchange.sources import Sources
from qe_core.hamiltonian.matrix_elements import MatrixElements
from qe_core.hamiltonian.model import Model
from qe_core.input.settings import Settings
from qe_core.save.xml_tree import Lines, branch, leaf, leaves
from qe_fftx.arrays import Array

_COULOMB_PER_SQUARE_METRE = 57.214766  # per e/bohr²


@dataclass(frozen=True)
class Polarisation:
    """Phases in units of 2π: their sum times the cell vector is a dipole of the cell, up to a `quantum`."""

    axis: int
    ionic: float
    electronic: float
    quantum: int
    strings: Array  # (spin channels, strings): the phase along each, with one electron to a band

    @property
    def total(self) -> float:
        return self.ionic + self.electronic

    def lines(self, crystal: Crystal) -> Iterator[str]:
        length = float(np.linalg.norm(crystal.lattice[self.axis]))
        yield from ("", f"{'POLARIZATION CALCULATION':>52}", "")
        yield f"{'Ionic Phase:':>37}{self.ionic:10.5f}"
        yield f"{'Electronic Phase:':>37}{self.electronic:10.5f}"
        yield f"{'TOTAL PHASE:':>37}{self.total:10.5f} MOD_TOT: {self.quantum}"
        per_area = length / crystal.volume
        units = {"(e/Omega).bohr": length, "e/bohr^2": per_area, "C/m^2": per_area * _COULOMB_PER_SQUARE_METRE}
        for unit, factor in units.items():
            yield from ("", f"           P = {self.total * factor:11.7f}  (mod {self.quantum * factor:11.7f})  {unit}")
        direction = " , ".join(f"{x:8.5f}" for x in crystal.lattice[self.axis] / length)
        yield from ("", f"       The polarization direction is:  ({direction} )")

    def element(self, model: Model) -> Lines:
        """For the XML file."""
        crystal = model.basis.crystal
        kpoints = model.basis.blocks.kpoints
        length = float(np.linalg.norm(crystal.lattice[self.axis]))
        per_area = length / crystal.volume
        modulus = f"(mod {self.quantum})"
        total = branch(
            "totalPolarization",
            leaf("polarization", self.total * per_area, Units="e/bohr^2"),
            leaves(modulus=self.quantum * per_area, direction=crystal.lattice[self.axis] / length),
        )
        total += leaf("totalPhase", self.total, ionic=self.ionic, electronic=self.electronic, modulus=modulus)
        for atom, charge in enumerate(model.valences):
            period = 2 - round(charge) % 2
            phase = charge * crystal.coordinates[atom, self.axis]
            total += branch(
                "ionicPolarization",
                leaf("ion", crystal.positions[atom] / crystal.alat, name=crystal.labels[crystal.kinds[atom]]),
                leaf("charge", charge),
                leaf("phase", phase - period * round(phase / period), modulus=f"(mod {period})"),
            )
        count = len(kpoints) // self.strings.shape[1]
        for (channel, string), phase in np.ndenumerate(self.strings):
            first = kpoints.points[string * count] @ crystal.reciprocal * crystal.alat / (2 * np.pi)
            total += branch(
                "electronicPolarization",
                leaf("firstKeyPoint", first, weight=count * kpoints.weights[string * count]),
                leaf("spin", channel + 1 if len(self.strings) == 2 else None),
                leaf("phase", model.basis.spin.capacity * phase, modulus=modulus),
            )
        return branch("BerryPhase", total)


def strings(settings: Settings, sampling: Mesh | KPoints, symmetry: Symmetry) -> KPoints:
    """The k-points, string by string. The last of its nppstr points is the first again, and is left out."""
    for name, fits, what in (
        ("calculation", settings["calculation"] == "nscf", "calculation = 'nscf'"),
        ("occupations", settings["occupations"] == "fixed", "an insulator, with occupations = 'fixed'"),
        ("lberry", isinstance(sampling, Mesh), "K_POINTS automatic"),
        ("gdir", settings["gdir"], "gdir = 1, 2 or 3"),
        ("nppstr", settings["nppstr"] > 2, "nppstr of 3 or more"),
    ):
        if not fits:
            raise settings.error(name if settings.given(name) else "lberry", f"lberry needs {what}", "set that")
    assert isinstance(sampling, Mesh)
    unit = np.eye(3, dtype=int)[settings["gdir"] - 1]
    count = settings["nppstr"] - 1
    n1, n2, n3 = np.where(unit, 1, sampling.sizes).tolist()
    # Only what keeps the direction of a string keeps its phase. Time reversal does.
    keeping = [op for op in symmetry.operations if (unit @ op.rotation == unit).all() and not op.translation.any()]
    starts = reduce_mesh(
        Mesh((n1, n2, n3), sampling.shifts), replace(symmetry, operations=tuple(keeping)).k_rotations()
    )
    points = starts.points[:, None] + np.outer(np.arange(count) / count, unit)
    return KPoints(points.reshape(-1, 3), np.repeat(starts.weights / count, count))


def polarisation(model: Model, settings: Settings, orbitals: Sequence[Array], occupations: Array) -> Polarisation:
    """Collective."""
    basis = model.basis
    axis = settings["gdir"] - 1
    count = settings["nppstr"] - 1
    crystal = basis.crystal
    kpoints = basis.blocks.kpoints
    unit = np.eye(3, dtype=int)[axis]
    sources = Sources.of(basis.blocks, model.symmetry, orbitals, occupations)
    elements = MatrixElements(crystal, model.species)

    def filled(spin: int, kpoint: int) -> Orbitals:
        source = sources.blocks[spin, kpoint]
        sphere, order = sphere_of(source.miller, half=False)
        space = OrbitalSpace(crystal, sphere, kpoints.points[kpoint], basis.grid, basis.spin.spinors)
        return Orbitals(space, source.coefficients[..., order], spin)

    def link(spin: int, kpoint: int) -> complex:
        """The phase of det ⟨u_k|u_k'⟩ with the next point of the string."""
        following = kpoint + 1 - count * ((kpoint + 1) % count == 0)
        if not len(sources.blocks[spin, kpoint].occupations):
            return 1.0
        matrix = elements.plane_wave(filled(spin, kpoint), filled(spin, following), -unit / count)
        return link_phase(matrix)

    world = basis.layout.world
    links = np.zeros(occupations.shape[:2], complex)
    for index in list(np.ndindex(links.shape))[world.rank :: world.size]:
        links[index] = link(*index)
    loops = world.sum(links).reshape(len(links), -1, count).prod(axis=2)
    weights = count * kpoints.weights[::count]
    electronic = basis.spin.capacity * sum(mean_phase(of_spin, weights) for of_spin in loops)

    # As pw.x wraps them.
    period = 1 if (np.rint(model.valences) % 2).any() else 2
    ionic = float(model.valences @ crystal.coordinates[:, axis])
    quantum = period if basis.spin.capacity == 2 and round(electronic) % 2 == 0 else 1
    ionic -= period * round(ionic / period)
    return Polarisation(axis, ionic, electronic - round(electronic), quantum, np.angle(loops) / (2 * np.pi))
