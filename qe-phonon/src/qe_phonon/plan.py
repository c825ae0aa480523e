"""What a ph.x input asks for, and who does it."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from qe_core.crystal.kpoints import Mesh
from qe_core.input import literals
from qe_core.save import Run
from qe_fftx.arrays import Array, Shape
from qe_fftx.group import Group
from qe_phonon.atoms import Atoms
from qe_phonon.calculation import Point, irreducible_points
from qe_phonon.dynamical import is_uniform
from qe_phonon.input import Input, wavevector

FIELD = -1  # stands in the place of a representation
Task: TypeAlias = tuple[int, int]  # the numbers of a q-point and of a representation, from zero
Results: TypeAlias = dict[Task, dict[str, Array]]


@dataclass(frozen=True, eq=False)
class Plan:
    wavevectors: Array  # all of the input's, in crystal coordinates
    mesh: Shape | None
    is_series: bool  # whether the files are numbered
    displaced: list[int]  # the atoms of nat_todo
    points: dict[int, Point]  # those from start_q to last_q
    needed: list[Task]  # for those to be complete
    wanted: list[Task]  # of this run

    def cost(self, task: Task) -> int:
        point, irrep = self.points[task[0]], task[1]
        return point.kpoints * (4 if irrep == FIELD else int(point.irreps[irrep].shape[1]))

    def share(self, done: Collection[Task], image: int, images: int) -> list[Task]:
        """Consecutive tasks, so that few q-points are set up twice."""
        tasks = [task for task in self.wanted if task not in done]
        costs = np.array([self.cost(task) for task in tasks])
        owners = (np.cumsum(costs) - costs / 2) * images // max(costs.sum(), 1)
        return [task for task, owner in zip(tasks, owners, strict=True) if owner == image]


def make_plan(source: Input, run: Run, world: Group) -> Plan:
    settings, atoms = source.settings, Atoms(run.crystal, np.ones(0), run.ibrav)
    mesh, is_series = None, settings["ldisp"] or settings["qplot"]
    if settings["qplot"]:
        wavevectors = source.wavevectors(atoms)
    elif settings["ldisp"]:
        mesh = source.mesh("nq", "ldisp")
        wavevectors = irreducible_points(run, Mesh(mesh))
    else:
        wavevectors = atoms.to_crystal(wavevector(source.row(0, "the q-point, in units of 2 pi/alat")))[None]

    asks, insulator = settings["epsil"] or settings["zeu"] or settings["zue"], run.levels.scheme == "fixed"
    switch = next((name for name in ("epsil", "zeu", "zue") if settings[name]), "epsil")
    if asks and not insulator:
        cause = f"{switch} needs an insulator, but the scf run has smearing"
        raise settings.error(switch, cause, "leave it out; or, if there is a gap, repeat that run without smearing")
    if asks and not is_series and not is_uniform(wavevectors[0]):
        raise settings.error(switch, f"{switch} needs q = 0", "leave it out, or give the q-point 0 0 0")
    if not settings["trans"] and not asks:
        raise settings.error("trans", "there is nothing to compute", "set trans or epsil to .true.")

    first, last = settings["start_q"], min(settings["last_q"] or len(wavevectors), len(wavevectors))
    if first > last:
        raise settings.error("start_q", f"start_q = {first}, but the last q-point is number {last}")
    displaced = _displaced(source, run.crystal.size)
    points = {number: Point(run, wavevectors[number], world, displaced) for number in range(first - 1, last)}
    needed = []
    for number, point in points.items():
        needed += [(number, FIELD)] * (is_uniform(point.wavevector) and insulator and bool(asks or is_series))
        needed += [(number, irrep) for irrep in range(len(point.irreps) * settings["trans"])]

    low, high = settings["start_irr"], 0 if settings["only_init"] else settings["last_irr"]
    if high and low > high:
        raise settings.error("start_irr", f"start_irr = {low} lies beyond last_irr = {high}")
    wanted = [task for task in needed if low <= max(task[1], 0) + 1 <= (np.inf if high is None else high)]
    return Plan(wavevectors, mesh, is_series, displaced, points, needed, wanted)


def _displaced(source: Input, size: int) -> list[int]:
    """The list of atoms follows the q-points."""
    settings, count = source.settings, source.settings["nat_todo"]
    if not count:
        if settings["ldiag"]:
            cause = "ldiag is supported with nat_todo alone: our representations are not those of ph.x"
            raise settings.error("ldiag", cause, "list the atoms to displace, with nat_todo")
        return []
    if settings["asr"]:
        raise settings.error("asr", "the sum rule needs all atoms to be displaced", "leave out asr or nat_todo")
    skipped = 1 + int(source.rows[0].fields[0]) if settings["qplot"] else 0 if settings["ldisp"] else 1
    atoms: list[int] = []
    while len(atoms) < count:
        row, skipped = source.row(skipped, f"the {count} atoms of nat_todo"), skipped + 1
        atoms += row.read(literals.integer, 0, min(len(row.fields), count - len(atoms)), "the atoms to displace")
        if min(atoms) < 1 or max(atoms) > size:
            raise row.error(f"the atoms have the numbers 1 to {size}", "list those of ATOMIC_POSITIONS to displace")
    return sorted({atom - 1 for atom in atoms})
