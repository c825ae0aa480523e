"""From the variables of an input to a plan of the motion."""

import numpy as np

from qe_core.input.settings import Settings
from qe_core.ions.thermostats import Window
from qe_core.support.units import KELVIN, TERAHERTZ
from qe_cp.input.plan import Drive, Nose, Plan, Thresholds
from qe_fftx.arrays import Array


def choose_plan(settings: Settings, kinds: Array, masses: Array, movable: Array) -> Plan:
    """`kinds`, `masses` (in amu) and `movable` are per atom."""
    degrees = _degrees(settings, movable)
    electrons = _electrons(settings)
    ions = _ions(settings, kinds, masses, degrees)
    cell = _cell(settings)
    thresholds = Thresholds(*(settings[f"{name}_conv_thr"] for name in ("ekin", "etot", "forc")))
    return Plan(
        time_step=settings["dt"],
        electrons=electrons,
        ions=ions,
        cell=cell,
        mass=settings["emass"],
        mass_cutoff=settings["emass_cutoff"],
        gram_schmidt=settings["orthogonalization"] == "gram-schmidt",
        orthonormality=max(settings["ortho_eps"], 1e-12),
        search=(settings["conv_thr"], settings["maxiter"]),
        degrees=degrees,
        thresholds=None if "verlet" in (ions.method, cell.method) else thresholds,
        print_interval=settings["iprint"],
        save_interval=settings["isave"],
    )


def _usual(settings: Settings) -> str:
    return "verlet" if "cp" in settings["calculation"] else "damp"


def _drive(
    settings: Settings, method: str, damping: str, grease: str, nose: Nose | None, window: Window | None = None
) -> Drive:
    if method == "damp":
        return Drive(method, settings[damping], settings[grease], nose, window)
    return Drive(method, nose=nose, window=window) if method == "verlet" else Drive(method)


def _positive(settings: Settings, *names: str) -> list[float]:
    for name in names:
        if not settings[name] > 0:
            raise settings.error(name, f"a Nosé-Hoover thermostat needs {name} above zero", f"set {name}")
    return [settings[name] for name in names]


def _electrons(settings: Settings) -> Drive:
    """cp.x's thermostat has the mass 4 ekincw / ω²: that of one degree of freedom with ω / √2."""
    by_switch = settings["tcg"] and "electron_dynamics" not in settings.implied
    method = "cg" if by_switch else settings["electron_dynamics"] or _usual(settings)
    if settings["occupations"] == "ensemble":
        if method != "cg":
            cause = f"ensemble DFT finds the ground state in each step, which electron_dynamics = '{method}' does not"
            raise settings.error("occupations", cause, "set electron_dynamics = 'cg'")
        if name := next((name for name in ("tefield", "tefield2") if settings[name] and not settings["edir"]), None):
            raise settings.error(name, "a metal has no polarisation for a field to act on", "use fixed occupations")
        if settings["calculation"].endswith("-wf"):
            raise settings.error("calculation", "Wannier functions need full bands", "use fixed occupations")
    nose = None
    if settings["electron_temperature"] == "nose":
        target, frequency = _positive(settings, "ekincw", "fnosee")
        nose = Nose(2 * target, np.array([[frequency * TERAHERTZ / 2**0.5]]), np.ones(1))
    return _drive(settings, method, "electron_damping", "grease", nose)


def _ions(settings: Settings, kinds: Array, masses: Array, degrees: int) -> Drive:
    method = settings["ion_dynamics"] or ("none" if settings["calculation"] == "scf" else _usual(settings))
    kind = settings["ion_temperature"]
    nose = _chains(settings, kinds, masses, degrees) if kind == "nose" else None
    window = Window(settings["tempw"] * KELVIN, settings["tolp"] * KELVIN) if kind == "rescaling" else None
    return _drive(settings, method, "ion_damping", "greasp", nose, window)


def _chains(settings: Settings, kinds: Array, masses: Array, degrees: int) -> Nose:
    """cp.x's links have the mass 2 kT / ω², and for one species or atom that times its mass in amu."""
    [temperature] = _positive(settings, "tempw")
    typed = np.resize(settings["fnosep"], 4)
    if typed[0] == 0:
        raise settings.error("fnosep", "a Nosé-Hoover thermostat needs fnosep above zero", "set fnosep")
    first = typed[0] if typed[0] > 0 else 1.0
    frequencies = np.where(typed > 0, typed, first)[: max(settings["nhpcl"], 1)] * TERAHERTZ / 2**0.5
    if not (grouping := abs(settings["nhptyp"])):
        return Nose(temperature * KELVIN, frequencies[None], np.array([degrees]))

    atoms = len(kinds)
    species = settings["ntyp"]
    groups = {1: np.arange(species) + 1, 2: np.zeros(species), 3: settings.array("nhgrp", species)}[grouping][kinds]
    if not (held := groups >= 0).any():
        raise settings.error("nhgrp", "nhgrp leaves no atom with a thermostat", "make one of its numbers 0 or more")
    members = np.full(atoms, -1)
    members[held] = np.unique(np.where(groups > 0, groups, np.arange(-atoms, 0))[held], return_inverse=True)[1]
    scales = settings.array("fnhscl", species)[kinds]
    counts, totals = (np.bincount(members[held], per_atom[held]) for per_atom in (np.ones(atoms), masses))
    shares = np.full(len(counts), degrees / (3 * atoms) if scales.max() < 0 else 1.0)
    for atom in np.flatnonzero(held & (scales > 0))[::-1]:  # the first one of a chain decides
        shares[members[atom]] = scales[atom]
    has_common = settings["nhptyp"] > 0
    freedoms = 3 * counts * shares if len(counts) > 1 or has_common or not held.all() else np.array([degrees])
    weights = totals / counts if grouping < 3 else np.ones(len(counts))
    common = frequencies / np.sqrt(masses.mean() if grouping < 3 else 1) if has_common else None
    return Nose(temperature * KELVIN, np.outer(weights**-0.5, frequencies), freedoms, members, common)


def _cell(settings: Settings) -> Drive:
    """Each component's thermostat has the mass 18 kT / ω²."""
    if not settings["calculation"].startswith("vc-"):
        return Drive("none")
    typed = settings["cell_dynamics"]
    nose = None
    method = {"pr": "verlet", "damp-pr": "damp"}.get(typed, typed) or _usual(settings)
    if settings["cell_temperature"] == "nose":
        temperature, frequency = _positive(settings, "temph", "fnoseh")
        nose = Nose(temperature * KELVIN, np.full((9, 1), frequency * TERAHERTZ / 18**0.5), np.ones(9))
    return _drive(settings, method, "cell_damping", "greash", nose)


def _degrees(settings: Settings, movable: Array) -> int:
    """As in cp.x, neither constraints nor the centre of mass are taken off unless ndega says so."""
    typed = int(settings["ndega"])
    if typed < 0 and movable.size + typed < 1:
        raise settings.error("ndega", "ndega leaves no degree of freedom", "raise it, or leave it out")
    return typed if typed > 0 else movable.size + typed if typed else max(int(movable.sum()), 1)
