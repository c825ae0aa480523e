"""The variables of the dispersion corrections."""

import re
from collections.abc import Mapping

from qe_core.crystal.structure import Crystal
from qe_core.hamiltonian.ingredient import Ingredient
from qe_core.hamiltonian.terms.ionic import IonicForces
from qe_core.hamiltonian.vdw.dispersion import Dispersion
from qe_core.plugins.given import Given
from qe_core.plugins.kinds import ForcePlugin
from qe_core.support.errors import InputError
from qe_fftx.arrays import Array


class DispersionPlugin(ForcePlugin):
    """Reads a `Dispersion`, or one of the corrections that depend on the density."""

    ingredient: Ingredient

    def __init__(self, given: Given) -> None:
        super().__init__(given)
        host = given.host
        has_name = host["vdw_corr"] != "none"
        method = host["vdw_corr"] if has_name else "grimme-d2"
        if host["london"] and method != "grimme-d2":
            cause = f"london and vdw_corr = '{method}' ask for two dispersion corrections"
            raise host.error("london", cause, "remove one of them")
        if method == "grimme-d4" or re.search(r"(?i)vdw_corr\W+d[23]", host.place("vdw_corr").text):
            given.notes.append(f"{method} is applied; pw.x 7.5 does not know this vdw_corr, and applies nothing")
        if given.functional.non_local:
            given.notes.append(f"{given.functional.name} has dispersion already, so {method} counts it twice")
        if method in ("ts", "mbd", "xdm"):
            from qe_core.plugins.built_in.hirshfeld_dispersion import read_exchange_hole, read_scaled_atoms

            self.ingredient = read_exchange_hole(given) if method == "xdm" else read_scaled_atoms(given)
            return
        species = len(given.elements)
        dispersion = Dispersion(
            method=method,
            elements=tuple(given.elements),
            functional=given.functional.name,
            charge=host["tot_charge"],
            version=host["dftd3_version"],
            three_body=host["dftd3_threebody"],
            s6=host["london_s6"],
            reach=host["london_rcut"],
            c6=tuple(host.array("london_c6", species).tolist()),
            radii=tuple(host.array("london_rvdw", species).tolist()),
        )
        self.ingredient = dispersion
        try:
            dispersion.check()
        except InputError as error:
            raise host.error("vdw_corr" if has_name else "london", error.cause, error.fix) from None

    def forces(self, crystal: Crystal) -> IonicForces:
        assert isinstance(self.ingredient, Dispersion)
        return self.ingredient.forces(crystal)

    def state(self) -> Mapping[str, Array]:
        """The coefficients that XDM keeps."""
        return dict(getattr(self.ingredient, "memory", {}))

    def restore(self, state: Mapping[str, Array]) -> None:
        getattr(self.ingredient, "memory", {}).update(state)
