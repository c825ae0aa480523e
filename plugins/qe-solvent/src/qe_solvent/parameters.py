"""From an Environ input to the parameters of the model, in Hartree atomic units."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from qe_core.plugins import Array, Given, Settings, units
from qe_solvent.cavity import Switch
from qe_solvent.electrolyte import Electrolyte

GIGAPASCAL = units.GIGAPASCAL
DYNE_PER_CM = 0.01 * GIGAPASCAL * units.ANGSTROM
MOLAR = 6.02214076e-4 / units.ANGSTROM**3  # one mole in a litre, which is 10²⁷ Å³
_PRESET = ("env_static_permittivity", "env_surface_tension", "env_pressure", "rhomax", "rhomin")
_PRESETS = {  # those for ions: Dupont, Andreussi and Marzari, J. Chem. Phys. 139, 214110 (2013)
    "input": (),
    "vacuum": (1.0, 0.0, 0.0),
    "water": (78.3, 50.0, -0.35, 0.005, 0.0001),
    "water-cation": (78.3, 5.0, 0.125, 0.0035, 0.0002),
    "water-anion": (78.3, 0.0, 0.45, 0.0155, 0.0024),
}
_OPEN_IN_HOST = {"martyna-tuckerman": (0, 1, 2), "2d": (2,)}


@dataclass(frozen=True, eq=False, kw_only=True)
class Parameters:
    """The model of the solvent, in atomic units."""

    switch: Switch
    tension: float = 0.0
    pressure: float = 0.0
    confinement: float = 0.0
    spreads: Array  # per species, of the ions' charge exp(-r² / spread²)
    core_spreads: Array | None = None  # of the Gaussians that add to the density of the cavity; 0 for none
    open_axes: tuple[int, ...] = ()  # the cell vectors along which there are no periodic images
    host_is_open: bool = False  # whether the program has taken the images away in vacuum
    tolerance: float = 1e-11  # of the energy, in the Poisson solver
    max_steps: int = 200
    electrolyte: Electrolyte | None = None

    @property
    def screens(self) -> bool:
        """Whether the solvent answers to electric fields."""
        return self.switch.bulk > 1 or self.electrolyte is not None

    def saved(self) -> dict[str, Any]:
        """As numbers and lists, for a save directory."""
        return asdict(self)

    @classmethod
    def from_saved(cls, saved: Mapping[str, Any]) -> Self:
        salt = saved["electrolyte"]
        rebuilt = {
            "switch": Switch(**saved["switch"]),
            "spreads": np.array(saved["spreads"]),
            "core_spreads": None if saved["core_spreads"] is None else np.array(saved["core_spreads"]),
            "open_axes": tuple(saved["open_axes"]),
            "electrolyte": salt and Electrolyte(salt["stiffness"], salt["pressure"], Switch(**salt["switch"])),
        }
        return cls(**{**saved, **rebuilt})


def read_parameters(given: Given, settings: Settings) -> Parameters:
    values = {name: settings[name] for name in _PRESET}
    kind = settings["environ_type"]
    for name, value in zip(_PRESET, _PRESETS[kind], strict=False):
        if settings.given(name) and values[name] != value:
            given.notes.append(f"environ_type = '{kind}' sets {name} = {value:g}; for your own value use 'input'")
        values[name] = value
    permittivity, tension, pressure, high, low = values.values()
    if low >= high and settings["stype"]:
        raise settings.error("rhomin", f"rhomin = {low:g} is not below rhomax = {high:g}", "exchange or correct them")
    electrolyte = _electrolyte(settings, permittivity)
    if permittivity > 1 or electrolyte:
        _check_host(given, settings)

    # The sphere of the density must hold a Gaussian, or ripples of the ions' charge reach the solvent.
    narrowest = max(0.5, 7 / np.sqrt(2 * given.host["ecutrho"]))
    species = len(given.elements)
    spreads, cores = (np.nan_to_num(settings.array(n, species), nan=narrowest) for n in ("atomicspread", "corespread"))
    if spreads.min() < 0.8 * narrowest:
        given.notes.append(f"atomicspread is too narrow for ecutrho, which needs {narrowest:.2f} bohr")
    cores[[element == "H" for element in given.elements]] = 0
    modes = [settings["solvent_mode"], settings["electrolyte_mode"] if electrolyte else ""]
    return Parameters(
        switch=Switch(permittivity, high, low, settings["stype"], settings["tbeta"]),
        tension=tension * DYNE_PER_CM,
        pressure=pressure * GIGAPASCAL,
        confinement=settings["env_confine"],
        spreads=spreads,
        core_spreads=cores if "full" in modes else None,
        open_axes=_open_axes(given, settings),
        host_is_open=given.host["assume_isolated"] in _OPEN_IN_HOST,
        tolerance=float(np.clip(1e-3 * given.host["conv_thr"], 1e-16, 1e-9)),
        max_steps=settings["maxstep"],
        electrolyte=electrolyte,
    )


def _electrolyte(settings: Settings, permittivity: float) -> Electrolyte | None:
    kinds = settings["env_electrolyte_ntyp"]
    if not kinds:
        if settings["problem"] in ("linpb", "linmodpb"):
            raise settings.error("problem", "this problem needs an electrolyte", "set env_electrolyte_ntyp, cion, zion")
        return None
    if not (settings["electrolyte_linearized"] or settings["problem"] in ("linpb", "linmodpb")):
        cause = "the non-linear Poisson-Boltzmann equation is not supported"
        raise settings.error("env_electrolyte_ntyp", cause, "set electrolyte_linearized = .true.")
    concentrations = settings.array("cion", kinds) * MOLAR
    charges = settings.array("zion", kinds)
    ionic_strength = concentrations @ charges**2 / 2
    if not ionic_strength > 0:
        raise settings.error("env_electrolyte_ntyp", "the electrolyte has no ions", "give cion and zion for each kind")
    if abs(concentrations @ charges) > 1e-6 * ionic_strength:
        raise settings.error("cion", "the electrolyte is not neutral", "make the sum of cion times zion zero")
    high = settings["electrolyte_rhomax"]
    low = settings["electrolyte_rhomin"]
    if low >= high and settings["stype"]:
        name = "electrolyte_rhomin" if settings.given("electrolyte_rhomin") else "electrolyte_rhomax"
        raise settings.error(name, "electrolyte_rhomin is not below electrolyte_rhomax", "give both")
    thermal = settings["solvent_temperature" if settings.given("solvent_temperature") else "temperature"] * units.KELVIN
    pressure = thermal * concentrations.sum()
    if densest := settings["cionmax"] * MOLAR:  # the ions are a lattice gas, which screens weak fields as an ideal one
        if densest <= concentrations.sum():
            raise settings.error("cionmax", "cionmax is not above the sum of cion", "raise it, or leave it out")
        pressure = -thermal * densest * np.log1p(-concentrations.sum() / densest)
    switch = Switch(permittivity, high, low, settings["stype"], settings["electrolyte_tbeta"])
    return Electrolyte(float(2 * ionic_strength / thermal), float(pressure), switch)


def _check_host(given: Given, settings: Settings) -> None:
    host = given.host
    if host["tefield"]:
        fix = "for a dipole correction, set pbc_correction = 'parabolic' and pbc_dim = 2 in its place"
        raise host.error("tefield", "tefield is not supported in a dielectric solvent", fix)
    if host["assume_isolated"] == "makov-payne":
        fix = "set pbc_correction = 'parabolic' and pbc_dim = 0 in its place"
        raise host.error("assume_isolated", "makov-payne does not know of the solvent's screening", fix)
    if host["assume_isolated"] == "esm":
        fix = "set pbc_correction = 'parabolic' and pbc_dim = 2 in its place"
        raise host.error("assume_isolated", "the electrodes of ESM are not supported in a dielectric solvent", fix)
    if settings["problem"] == "poisson":
        raise settings.error("problem", "problem = 'poisson' does not go with a dielectric", "leave it out")


def _open_axes(given: Given, settings: Settings) -> tuple[int, ...]:
    host = given.host
    dimension = settings["pbc_dim"]
    inherited = _OPEN_IN_HOST.get(host["assume_isolated"], ())
    axes = inherited
    if settings["pbc_correction"] == "parabolic":
        if dimension is None:
            fix = "set it to 0 for a molecule, or to 2 for a slab"
            raise settings.error("pbc_correction", "pbc_correction = 'parabolic' needs pbc_dim", fix)
        axes = {0: (0, 1, 2), 2: (settings["pbc_axis"] - 1,), 3: ()}[dimension]
        if inherited and axes != inherited:
            cause = f"pbc_dim and pbc_axis contradict assume_isolated = '{host['assume_isolated']}'"
            raise settings.error("pbc_dim", cause, "keep one of the two corrections")
        if axes and host["tefield"]:
            raise host.error("tefield", "tefield does not go with pbc_correction", "keep one of the two")
    elif dimension in (0, 2) and not inherited:
        given.notes.append("pbc_dim has no effect without pbc_correction = 'parabolic'")
    if host["tot_charge"] and not axes and not settings["env_electrolyte_ntyp"]:
        given.notes.append(
            "the solute is charged and sees its periodic images, so its energy depends on the size of the cell: "
            "for a solvation energy, set pbc_correction = 'parabolic' and pbc_dim = 0"
        )
    if axes and (host["tstress"] or host["calculation"].startswith("vc-")):
        cause = "the solvent has a stress only in a periodic cell"
        raise host.error("tstress", cause, "keep the cell fixed, without tstress")
    return axes
