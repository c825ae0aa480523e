"""Which atoms are perturbed, and at which wavevectors."""

import math
from dataclasses import dataclass

import numpy as np

from qe_core.plugins import Array, Settings, require_memory
from qe_core.response import SymmetryOp, check_response, irreducible_mesh, symmetries_of
from qe_core.states import GroundState, Hubbard
from qe_hp.sites import Sites, hubbard_of, sites_of
from qe_hp.supercell import Supercell

_MOST_TOGETHER = 8  # sites in one solve, whose memory grows with their number
_BYTES_PER_PAIR = 80.0  # of Hubbard atoms in the supercell, for the response matrices and their inverses
_WHOLE = 1e-5  # an occupation this close to 0 or 1 is that of an insulator


@dataclass(frozen=True, eq=False)
class Task:
    """Sites that have the same symmetry, perturbed at one wavevector. They are solved for together."""

    sites: tuple[int, ...]
    number: int  # among their irreducible wavevectors, from zero
    wavevector: Array
    star: list[SymmetryOp]  # one operation for each wavevector of the mesh that this one stands for

    @property
    def name(self) -> str:
        return f"sites_{'_'.join(map(str, self.sites))}.q_{self.number + 1}"

    @property
    def cost(self) -> int:
        """The fewer operations keep a wavevector, the larger its star, and the more k-points it needs."""
        return len(self.sites) * len(self.star)


class Plan:
    """What an input asks of a ground state. Making one refuses what cannot be done."""

    def __init__(self, ground: GroundState, settings: Settings) -> None:
        hubbard_of(ground)
        self.bands = _full_bands(ground)  # of each spin; None for a metal
        check_response(ground, [Hubbard.name], has_gap=self.bands is not None)
        self.settings = settings
        self.sites: Sites = sites_of(ground, settings)
        self.mesh = (settings["nq1"], settings["nq2"], settings["nq3"])
        members = len(self.sites) * math.prod(self.mesh)
        require_memory(_BYTES_PER_PAIR * members**2, f"a supercell with {members} Hubbard atoms", "lower nq1, nq2, nq3")
        self.supercell = Supercell(self.sites, self.mesh, settings["dist_thr"])
        self._ops = symmetries_of(ground)
        self.is_for_one_atom = bool(only := self.sites.chosen(settings, "perturb_only_atom"))
        self.perturbed = only or self._enough_sites()
        self._check_split_run()

    def tasks(self) -> list[Task]:
        """All that the perturbed sites need, whatever start_q and last_q say."""
        by_symmetry: dict[tuple[SymmetryOp, ...], list[int]] = {}
        for site in self.perturbed:
            atom = self.sites.atoms[site]
            site_group = tuple(op for op in self._ops if op.operation.atom_map[atom] == atom)
            by_symmetry.setdefault(site_group, []).append(site)
        tasks = []
        for ops, sites in by_symmetry.items():
            stars = irreducible_mesh(self.mesh, ops[:1] if self.settings["skip_equivalence_q"] else ops)
            for start in range(0, len(sites), _MOST_TOGETHER):
                some = tuple(sites[start : start + _MOST_TOGETHER])
                tasks += [Task(some, number, wavevector, star) for number, (wavevector, star) in enumerate(stars)]
        return tasks

    def wanted(self) -> list[Task]:
        """Those of this run."""
        tasks = self.tasks()
        for name in ("start_q", "last_q"):
            if (self.settings[name] or 0) > len(tasks):
                cause = f"{name} = {self.settings[name]}, but this atom has {len(tasks)} q-points"
                raise self.settings.error(name, cause, "determine_q_mesh_only lists them")
        return tasks[self.settings["start_q"] - 1 : self.settings["last_q"]]

    def _enough_sites(self) -> list[int]:
        """The first site of each type, and any whose surroundings those do not cover."""
        skipped = self.sites.chosen(self.settings, "skip_atom")
        skipped_species = np.flatnonzero(self.settings["skip_type"])
        skipped += [site for site in range(len(self.sites)) if self.sites.species(site) in skipped_species]
        perturbed: list[int] = []
        for site in range(len(self.sites)):
            if site not in skipped and not self.supercell.sources(site, perturbed):
                perturbed.append(site)
        for site in skipped:
            if not self.supercell.sources(site, perturbed):
                cause = (
                    f"Reconstruction problem: some chi were not found. No perturbed atom has the surroundings of atom "
                    f"{self.sites.atoms[site] + 1}"
                )
                name = "skip_atom" if self.settings.given("skip_atom") else "skip_type"
                raise self.settings.error(name, cause, "do not skip it, or raise dist_thr")
        return perturbed

    def _check_split_run(self) -> None:
        settings = self.settings
        if self.is_for_one_atom and len(self.perturbed) > 1:
            raise settings.error("perturb_only_atom", "more than one atom is to be the only one", "run each by itself")
        if self.is_for_one_atom and settings["compute_hp"]:
            raise settings.error("compute_hp", "compute_hp needs all atoms", "leave out perturb_only_atom")
        for name in ("determine_q_mesh_only", "sum_pertq", "last_q", "start_q"):
            is_set = settings[name] > 1 if name == "start_q" else settings[name]
            if is_set and not self.is_for_one_atom:
                raise settings.error(name, f"{name} is for one atom's q-points", "set perturb_only_atom(i) = .true.")
        if settings["start_q"] > (settings["last_q"] or np.inf):
            raise settings.error("last_q", "last_q is less than start_q", "exchange them")


def _full_bands(ground: GroundState) -> list[int] | None:
    """Their number for each spin, if every band is full or empty throughout the zone: with or without smearing."""
    occupations = ground.occupations
    whole = np.rint(occupations[:, :1])
    if np.abs(occupations - whole).max() > _WHOLE or (np.diff(whole) > 0).any():
        return None
    return [int(count) for count in whole.sum(axis=(1, 2))]
