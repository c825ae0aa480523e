"""The response of one ground state, wavevector by wavevector."""

import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from qe_core.crystal.kpoints import Mesh, reduce_mesh
from qe_core.errors import InputError, Place, did_you_mean
from qe_core.ions.elements import standard_mass
from qe_core.memory import machine_memory, require_memory
from qe_core.parallel.layout import Request
from qe_core.response.dyson import HISTORY
from qe_core.response.moves import all_moves, little_group, open_to
from qe_core.response.saved import check_supported, load_ground_state
from qe_core.response.wave import Wave
from qe_core.save import Run, SaveDirectory
from qe_core.units import AMU
from qe_fftx.arrays import Array
from qe_fftx.group import Group
from qe_phonon.atoms import Atoms, Polar
from qe_phonon.corrections import COVERED, Corrections
from qe_phonon.dynamical import DynamicalMatrix, is_uniform
from qe_phonon.patterns import irreducible_patterns, symmetrised
from qe_phonon.perturbations.forces import Forces
from qe_phonon.perturbations.rigid import Rigid

_MOST_PATTERNS = 48  # in one block; the cost of the Krylov method grows with its square
_SHARE_OF_MEMORY = 0.35
_BYTES = 56  # per coefficient of a state


def open_directory(path: Path, world: Group) -> SaveDirectory:
    def opened() -> SaveDirectory:
        if not path.is_dir():
            guess = did_you_mean(path.name, [other.name for other in path.parent.glob("*.save")])
            fix = guess or "run the scf calculation first, and give its prefix and outdir"
            raise InputError("there is no such save directory", fix=fix, place=Place(str(path)))
        directory = SaveDirectory(path)
        check_supported(directory, COVERED)
        return directory

    return world.decide(opened)


def _check_memory(run: Run, kpoints: int, processes: int) -> None:
    """With the least that the orbitals at k and k + q take, on a machine with as many processes as it has cores."""
    levels, share = run.levels, min(1, (os.cpu_count() or 1) / processes)
    bands = (levels.occupations.sum(axis=2).mean(axis=1) + 4).sum()
    needed = _BYTES * kpoints * bands * levels.waves.mean() * run.spin.spinors * share
    require_memory(needed, f"the response at {kpoints} k-points", "spread the run over more machines, with MPI")


def irreducible_points(run: Run, mesh: Mesh) -> Array:
    return reduce_mesh(mesh, np.array([move.matrix for move in all_moves(run.symmetry)])).points


class Point:
    """A wavevector with its symmetry. It needs no orbitals.

    If some `atoms` are named, only they and their images under the little group are displaced.
    """

    def __init__(self, run: Run, wavevector: Array, world: Group, atoms: Sequence[int] = ()) -> None:
        self.wavevector, self._crystal = np.rint(wavevector) if is_uniform(wavevector) else wavevector, run.crystal
        self.moves = little_group(run.symmetry, self.wavevector)
        self.kpoints = len(open_to(run.levels.kpoints, run.symmetry, self.moves))
        images = [move.operation.atom_map[list(atoms) or slice(None)] for move in self.moves]
        self.free = np.repeat(np.isin(np.arange(run.crystal.size), images), 3)  # of the 3 N coordinates
        self.irreps = world.decide(lambda: irreducible_patterns(self.moves, run.crystal, self.wavevector, self.free))

    def assemble(self, atoms: Atoms, parts: Sequence[Array], polar: Polar | None) -> DynamicalMatrix:
        """From Φ @ patterns @ patterns† of each representation."""
        values = symmetrised(np.sum(parts, axis=0) * self.free[:, None], self.moves, self._crystal, self.wavevector)
        return DynamicalMatrix(atoms, self.wavevector, values, polar if is_uniform(self.wavevector) else None)


class Calculation:
    """On the processes of a `request`, which are divided to suit the `points`."""

    def __init__(self, directory: SaveDirectory, request: Request, points: Sequence[Point], *, centred: bool) -> None:
        self.run = run = directory.run
        blocks = run.spin.channels * min(point.kpoints for point in points)
        self._corrections = request.world.decide(lambda: Corrections.saved_in(directory))
        for point in points:
            self._corrections.check(point.wavevector)
        _check_memory(run, max(point.kpoints for point in points), request.world.size)
        self.layout = request.arrange(blocks, 3 * run.levels.energies.shape[2])
        self.ground, self._centred = load_ground_state(directory, self.layout, self._corrections.plugins), centred

    @property
    def is_layer(self) -> bool:
        return self._corrections.variables.get("assume_isolated") == "2d"

    @cached_property
    def atoms(self) -> Atoms:
        elements = (kind.pseudo.element for kind in self.ground.model.species)
        masses = [kind.mass * AMU or standard_mass(e) for kind, e in zip(self.run.species, elements, strict=True)]
        return Atoms(self.run.crystal, np.array(masses), self.run.ibrav)

    @cached_property
    def _rigid(self) -> Rigid:
        model = self.ground.model
        plugins = self._corrections.short_ranged().plugins([kind.pseudo for kind in model.species], model.functional)
        return Rigid(self.ground, plugins.get("dispersion"))

    def at(self, point: Point) -> Forces:
        return Forces(Wave(self.ground, point.wavevector, centred=self._centred), self._rigid)

    def scale(self, irreps: Sequence[Array]) -> float:
        """From ph.x's |ddv_scf|², which falls with the size of the grid and of the representation, to a mean square.

        Without `irreps` it is for the electric field, and stricter: Born charges have an error of first order.
        """
        factor = min((irrep.shape[1] ** 2 for irrep in irreps), default=0.1)
        return float(np.prod(self.run.dense.shape) * self.run.spin.channels * factor / self.run.spin.spinors)

    def blocks(self, wave: Wave, point: Point, numbers: Sequence[int]) -> list[list[int]]:
        """Some representations in sets that are solved for together, as few as the memory allows."""
        world, components = self.layout.world, self.run.spin.components
        orbitals = sum(16 * pair.source.filled * pair.target.vectors.shape[1] for pair in wave.pairs)
        fields = components * ((16 * HISTORY + 300) * len(wave.dense) + 64 * np.prod(wave.smooth.shape))
        available = _SHARE_OF_MEMORY * machine_memory() / min(world.size, os.cpu_count() or 1)
        most = min(world.gather(np.clip(available / (orbitals + fields), 1, _MOST_PATTERNS)))
        ends = np.cumsum([point.irreps[number].shape[1] for number in numbers])
        places = (ends - 1) * np.ceil(ends[-1] / most) // ends[-1] if len(ends) else ends
        return [np.compress(places == place, numbers).tolist() for place in np.unique(places)]
