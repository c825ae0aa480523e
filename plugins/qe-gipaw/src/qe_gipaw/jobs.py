"""The five jobs of an input, each made ready for a ground state."""

from collections.abc import Iterator

from qe_core.plugins import Settings
from qe_core.states import GroundState
from qe_gipaw.isotopes import Nuclei
from qe_gipaw.magnetic.g_shift import GShiftTerms, GTensor
from qe_gipaw.magnetic.nmr import Shielding, ShieldingTerms
from qe_gipaw.magnetic.susceptibility import SumRule
from qe_gipaw.magnetic.sweep import Sweep
from qe_gipaw.spheres import doubts_about, spheres_of
from qe_gipaw.static.contact import Hyperfine
from qe_gipaw.static.densities import NuclearDensities
from qe_gipaw.static.efg import FieldGradients

Outcome = Shielding | GTensor | SumRule | FieldGradients | Hyperfine


class MagneticJob:
    """'nmr', 'g_tensor' or 'f-sum'."""

    def __init__(self, ground: GroundState, settings: Settings) -> None:
        self.sweep = Sweep(ground, settings)
        self.doubts = doubts_about(self.sweep.spheres)
        self._observable: ShieldingTerms | GShiftTerms | None = None
        if settings["job"] == "nmr":
            self._observable = ShieldingTerms(self.sweep, settings)
            if len(set(self.sweep.bands.counts)) > 1:
                self.doubts.append("this is the orbital shielding; the shift by the unpaired spins is not in it")
        elif settings["job"] == "g_tensor":
            self._observable = GShiftTerms(self.sweep, settings)
        self.sweep.bands.check_gap()

    def rounds(self) -> Iterator[None]:
        """Those of the sweep that are left."""
        return self.sweep.rounds(self._observable)

    def outcome(self) -> Outcome:
        for _ in self.rounds():
            pass
        return self._observable.result() if self._observable else SumRule.of(self.sweep)


class StaticJob:
    """'efg' or 'hyperfine'. They need no response, so metals, DFT+U and any functional will do."""

    def __init__(self, ground: GroundState, settings: Settings) -> None:
        self._settings = settings
        self._densities = NuclearDensities(ground, spheres_of(ground, settings))
        self._nuclei = Nuclei.of(ground, settings)
        self.doubts = doubts_about(self._densities.spheres)
        if settings["job"] == "hyperfine" and len(ground.occupations) == 1:
            cause = "hyperfine couplings need a spin density, and this run has none"
            raise ground.error(cause, "repeat the scf run with nspin = 2 and tot_magnetization")

    def outcome(self) -> Outcome:
        if self._settings["job"] == "efg":
            return FieldGradients.of(self._densities, self._nuclei)
        return Hyperfine.of(self._densities, self._nuclei, self._settings["core_relax_method"])


def prepare(ground: GroundState, settings: Settings) -> MagneticJob | StaticJob:
    """Raises InputError for whatever the run or its files lack, before any work. Collective."""
    if ground.run.calculation == "bands":
        raise ground.error("the last run was calculation = 'bands', whose k-points are no mesh", "repeat the scf run")
    ground.check_converged()
    return (StaticJob if settings["job"] in ("efg", "hyperfine") else MagneticJob)(ground, settings)
