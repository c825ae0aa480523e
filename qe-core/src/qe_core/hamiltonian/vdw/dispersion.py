"""Pairwise dispersion corrections: Grimme's D2 here, and D3 and D4 through the packages of those names."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from qe_core.basis.quantities import Parts
from qe_core.crystal.structure import Crystal
from qe_core.hamiltonian.ingredient import Ingredient, Pieces
from qe_core.hamiltonian.system import ModelSystem
from qe_core.hamiltonian.terms.ionic import IonicForces, IonicTerm
from qe_core.hamiltonian.terms.supercell import ByDifferences
from qe_core.hamiltonian.terms.term import ForceConstants
from qe_core.support.elements import SYMBOLS
from qe_core.support.errors import InputError
from qe_core.support.units import ANGSTROM, RYDBERG
from qe_fftx.arrays import Array
from qe_fftx.group import Group

# Grimme, J. Comput. Chem. 27, 1787 (2006), and for Cs to Rn the figures that pw.x prints.
# Each entry is the last element that it holds for, C6 in Ry bohr⁶, and the radius in bohr.
_D2 = """
    H 4.857 1.892  He 2.775 1.912  Li 55.853 1.559  Be 55.853 2.661  B 108.584 2.806  C 60.710 2.744
    N 42.670 2.640  O 24.284 2.536  F 26.018 2.432  Ne 21.855 2.349  Na 198.087 2.162  Mg 198.087 2.578
    Al 374.319 3.097  Si 320.200 3.243  P 271.980 3.222  S 193.230 3.180  Cl 175.885 3.097  Ar 159.927 3.014
    K 374.666 2.806  Ca 374.666 2.785  Zn 374.666 2.952  Ga 589.405 3.118  Ge 593.221 3.264  As 567.896 3.326
    Se 438.498 3.347  Br 432.600 3.305  Kr 416.642 3.264  Rb 855.833 3.076  Sr 855.833 3.035  Cd 855.833 3.097
    In 1294.678 3.160  Sn 1342.899 3.409  Sb 1333.532 3.555  Te 1101.101 3.575  I 1092.775 3.575  Xe 1040.391 3.555
    Cs 10937.246 3.405  Ba 7874.678 3.330  La 6114.381 3.251  Lu 4880.348 3.313  Hf 3646.454 3.378  Au 2818.308 3.349
    Hg 1990.022 3.322  Tl 1986.206 3.752  Pb 2191.161 3.673  Bi 2204.274 3.586  Po 1917.830 3.789  At 1983.327 3.762
    Rn 1964.906 3.636
"""
_DAMPINGS = {3: "Zero", 4: "Rational", 5: "ModifiedZero", 6: "ModifiedRational"}  # by dftd3_version
_D2_SCALES = {"PBE": 0.75, "BLYP": 1.2, "BP": 1.05, "TPSS": 1.0, "B3LYP": 1.05, "REVPBE": 1.25, "PBE0": 0.6}
_JOULES = 34.690553  # Ry bohr⁶ in one J nm⁶/mol
_D3_REACH = 9000**0.5
_METHODS = {"PW91": "pw91", "BP": "bp", "HSE": "hse06", "PW86PBE": "rpw86pbe", "PZ": "slaterdirac"}
_PAIRS_OF_CONSTANTS = 50.0  # bohr: the force constants of pairs fall as 1/r⁸
_TRIPLES_OF_CONSTANTS = 25.0  # and those of triples as 1/r¹¹


@dataclass(frozen=True, kw_only=True)
class Dispersion(Ingredient):
    """A pairwise correction, of the `method` 'grimme-d2', 'grimme-d3' or 'grimme-d4'."""

    method: str
    elements: tuple[str, ...]  # of each species
    functional: str
    charge: float = 0.0  # of the cell, for D4
    version: int = 3  # of D3's damping
    three_body: bool = True  # of D3
    # The rest is of D2. Where a species has no C6 or radius here, or a negative one, it has Grimme's.
    s6: float = 0.75
    reach: float = 200.0
    c6: tuple[float, ...] = ()  # in Ry bohr⁶
    radii: tuple[float, ...] = ()

    name = "dispersion"

    def check(self) -> None:
        """Raise if the parameters of the method are not to be had."""
        if unknown := [element for element in self.elements if element not in SYMBOLS]:
            raise InputError(f"dispersion needs elements, and '{unknown[0]}' is none", fix="check the file")
        if self._is_d2:
            self._d2_parameters()
        else:
            self._damping()

    def pieces(self, system: ModelSystem) -> Pieces:
        return Pieces(terms=[_DispersionEnergy(self, system)])

    def forces(self, crystal: Crystal) -> IonicForces:
        energy, slopes, virial = self._d2(crystal) if self._is_d2 else self._from_package(crystal)
        return IonicForces(float(energy), -slopes, -virial / crystal.volume)

    def force_constants(self, crystal: Crystal, group: Group) -> ByDifferences:
        """At any wavevector. Pairs and triples that are too far apart to matter here are left out."""
        if self._is_d2:
            near = replace(self, reach=min(self.reach, _PAIRS_OF_CONSTANTS))
            return ByDifferences(lambda moved: near.forces(moved).forces, crystal, group)
        reaches = _PAIRS_OF_CONSTANTS, _TRIPLES_OF_CONSTANTS
        return ByDifferences(lambda moved: -self._from_package(moved, reaches)[1], crystal, group)

    @property
    def _is_d2(self) -> bool:
        """Version 2 of D3 is D2, with a scale for each functional."""
        return self.method == "grimme-d2" or (self.method == "grimme-d3" and self.version == 2)

    @property
    def _numbers(self) -> Array:
        return np.array([SYMBOLS.index(element) + 1 for element in self.elements])

    def _d2_parameters(self) -> tuple[Array, Array]:
        """s6 C6 and the radius of each species."""
        words = _D2.split()
        rows = np.searchsorted([SYMBOLS.index(symbol) + 1 for symbol in words[::3]], self._numbers)

        def completed(given: Sequence[float], column: int) -> Array:
            published = np.array([*words[column::3], "nan"], float)[rows]
            return np.where(np.array(given) >= 0, given, published) if given else published

        c6 = self.s6 * completed(self.c6, 1)
        radii = completed(self.radii, 2)
        if self.method == "grimme-d3":  # with the published digits: J nm⁶/mol, and Å before their factor 1.1
            if self.functional not in _D2_SCALES:
                cause = f"dftd3_version = 2 has no scale for the functional {self.functional}"
                raise InputError(cause, fix="use vdw_corr = 'grimme-d2' with london_s6")
            c6 = _D2_SCALES[self.functional] * (completed((), 1) / _JOULES).round(2) * _JOULES
            radii = 1.1 * (completed((), 2) / (1.1 * ANGSTROM)).round(2) * ANGSTROM
        if (unknown := np.isnan(c6 + radii)).any():
            cause = f"D2 has no parameters for {self.elements[unknown.argmax()]}"
            raise InputError(cause, fix="set london_c6 and london_rvdw")
        return c6, radii

    def _d2(self, crystal: Crystal) -> tuple[float, Array, Array]:
        """E = -½ s6 Σ C6 / r⁶ / (1 + exp(-20 (r / R - 1))), with its derivatives by positions and strain."""
        c6, radii = self._d2_parameters()
        strengths = RYDBERG * np.sqrt(np.outer(c6, c6))
        contacts = np.add.outer(radii, radii)
        energy = 0.0
        slopes = np.zeros((crystal.size, 3))
        virial = np.zeros((3, 3))
        reach = self.reach if self.method == "grimme-d2" else min(self.reach, _D3_REACH)
        for atom, others, vectors in crystal.neighbours(reach):
            kinds = crystal.kinds[atom], crystal.kinds[others]
            r = np.sqrt(np.vecdot(vectors, vectors))
            damping = 1 / (1 + np.exp(-20 * (r / contacts[kinds] - 1)))
            pair_energies = -strengths[kinds] * damping / (r * r * r) ** 2
            slopes_over_r = pair_energies * (20 / contacts[kinds] * (1 - damping) - 6 / r) / r
            energy += 0.5 * pair_energies.sum()
            slopes[atom] = -slopes_over_r @ vectors
            virial += 0.5 * (vectors.T * slopes_over_r) @ vectors
        return energy, slopes, virial

    def _from_package(self, crystal: Crystal, reaches: tuple[float, float] | None = None) -> tuple[float, Array, Array]:
        """Grimme et al., J. Chem. Phys. 132, 154104 (2010); Caldeweyher et al., ibid. 150, 154122 (2019).

        `reaches` are those of pairs and of triples. By default D3 has pw.x's, and D4 the package's.
        """
        is_d3 = self.method == "grimme-d3"
        positions = crystal.coordinates % 1 @ crystal.lattice
        charge = {} if is_d3 else {"charge": self.charge}
        model = self._package().DispersionModel(
            self._numbers[crystal.kinds], positions, lattice=crystal.lattice, periodic=np.ones(3, bool), **charge
        )
        if is_d3:
            model.set_realspace_cutoff(*(reaches or (_D3_REACH, 40.0)), 40.0)  # the last is of coordination numbers
        elif reaches and hasattr(model, "set_realspace_cutoff"):  # old releases lack it
            model.set_realspace_cutoff(*reaches, 30.0)
        result = model.get_dispersion(self._damping(), grad=True)
        return result["energy"], result["gradient"], result["virial"]

    def _damping(self) -> Any:
        """The package's parameters for the functional."""
        is_d3 = self.method == "grimme-d3"
        form = _DAMPINGS.get(self.version, "") if is_d3 else ""
        functional = _METHODS.get(self.functional, self.functional.lower())
        try:
            return getattr(self._package(), f"{form}DampingParam")(method=functional, atm=self.three_body or not is_d3)
        except RuntimeError:
            cause = f"{self.method} has no parameters for the functional {self.functional}"
            raise InputError(
                cause + " with this damping" * is_d3, fix="choose another functional or correction"
            ) from None

    def _package(self) -> ModuleType:
        name = self.method.replace("grimme-", "dft")
        try:
            return import_module(f"{name}.interface")
        except ImportError:
            raise InputError(f"{self.method} needs the package {name}", fix=f"pip install {name}") from None


class _DispersionEnergy(IonicTerm):
    """The term of a `Dispersion`. One process computes it, once."""

    def __init__(self, dispersion: Dispersion, system: ModelSystem) -> None:
        self._dispersion = dispersion
        self._world = system.basis.layout.world
        result = cache(partial(self._world.decide, partial(dispersion.forces, system.crystal)))
        super().__init__(dispersion.name, system.crystal, result)

    def force_constants(self, density: Parts) -> ForceConstants:
        return self._dispersion.force_constants(self._crystal, self._world)
