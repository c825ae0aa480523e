"""The response of one ground state, wavevector by wavevector."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from qe_core.crystal.kpoints import KPoints
from qe_core.hamiltonian.electrostatics.isolated import Isolated
from qe_core.response.at_q import QPointResponse
from qe_core.response.dyson import HISTORY
from qe_core.response.linear import LinearResponse
from qe_core.response.perturbations.forces import ForceResponse
from qe_core.response.perturbations.frozen_orbitals import FrozenOrbitals, check_displacements
from qe_core.save import Run
from qe_core.states import GroundState
from qe_core.support.memory import memory_per_member, require_memory
from qe_fftx.arrays import Array
from qe_fftx.group import Group
from qe_phonon.directory import saved_atoms
from qe_phonon.points import PhononPoint

_MOST_PATTERNS = 48  # in one block; the cost of the Krylov method grows with its square
_SHARE_OF_MEMORY = 0.35
_BYTES = 56  # per coefficient of a state


def check_phonons(ground: GroundState, points: Sequence[PhononPoint]) -> None:
    """Refuse what cannot be done, before any work."""
    check_displacements(ground)
    for point in points:
        for ingredient in ground.spec.ingredients:
            ingredient.check_wavevector(point.wavevector)


def least_memory(run: Run, points: Sequence[PhononPoint]) -> float:
    """The bytes of the orbitals at k and k + q, and of the fields of one pattern, over all processes of an image."""
    levels = run.levels
    kpoints = max(point.kpoints for point in points)
    bands = (levels.occupations.sum(axis=2).mean(axis=1) + 4).sum()
    orbitals = _BYTES * kpoints * bands * levels.waves.mean() * run.spin.spinors
    return float(orbitals + _field_bytes(run, run.dense.waves, run.smooth.shape))


def _field_bytes(run: Run, waves: int, smooth: Sequence[int]) -> float:
    return float(run.spin.components * ((16 * HISTORY + 300) * waves + 64 * np.prod(smooth)))


class Calculation:
    """The response of a ground state at some `points`.

    Its processes share their machines with the rest of `everyone`. Any `kpoints` replace those of the scf run.
    `screening` is "lrpa" for a response without exchange and correlation, and "lnoloc" for one without any kernel.
    """

    def __init__(
        self,
        ground: GroundState,
        points: Sequence[PhononPoint],
        everyone: Group,
        *,
        centred: bool,
        kpoints: KPoints | None = None,
        screening: str = "",
    ) -> None:
        run = ground.run
        self.run = run
        self._centred = centred
        self._memory = memory_per_member(everyone)
        self.layout = ground.layout
        check_phonons(ground, points)
        what = f"the response at {max(point.kpoints for point in points)} k-points"
        fix = "spread the run over more machines, with MPI"
        require_memory(least_memory(run, points) / self.layout.world.size, what, fix, group=everyone)
        self.atoms = saved_atoms(ground)
        self.is_layer = ground.spec.find(Isolated) == Isolated("2d")
        frozen = {"": [], "lrpa": ["xc", "hubbard"], "lnoloc": [term.name for term in ground.model.terms]}[screening]
        self.response = LinearResponse(ground, kpoints=kpoints, frozen=frozen)

    @cached_property
    def frozen(self) -> FrozenOrbitals:
        return FrozenOrbitals(self.response.unperturbed)

    def at(self, point: PhononPoint) -> ForceResponse:
        return ForceResponse(self.response.at(point.wavevector, centred=self._centred), self.frozen)

    def scale(self, irreps: Sequence[Array]) -> float:
        """From ph.x's |ddv_scf|², which falls with the size of the grid and of the representation, to a mean square.

        Without `irreps` it is for the electric field, and stricter: Born charges have an error of first order.
        """
        factor = min((irrep.shape[1] ** 2 for irrep in irreps), default=0.1)
        return float(np.prod(self.run.dense.shape) * self.run.spin.channels * factor / self.run.spin.spinors)

    def blocks(self, response: QPointResponse, point: PhononPoint, numbers: Sequence[int]) -> list[list[int]]:
        """Some representations in sets that are solved for together, as few as the memory allows."""
        orbitals = sum(16 * len(pair.levels) * pair.final.vectors.shape[1] for pair in response.pairs)
        each = orbitals + _field_bytes(self.run, len(response.qpoint.dense), response.qpoint.smooth.shape)
        most = min(self.layout.world.gather(np.clip(_SHARE_OF_MEMORY * self._memory / each, 1, _MOST_PATTERNS)))
        ends = np.cumsum([point.irreps[number].shape[1] for number in numbers])
        places = (ends - 1) * np.ceil(ends[-1] / most) // ends[-1] if len(ends) else ends
        return [np.compress(places == place, numbers).tolist() for place in np.unique(places)]
