"""From an input to the objects that calculate."""

from bisect import bisect_right
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from qe_core.basis.discretisation import Cutoffs, discretise
from qe_core.channels.resident import ResidentProjectors
from qe_core.crystal.kpoints import gamma_point
from qe_core.crystal.structure import Crystal
from qe_core.crystal.symmetry import no_symmetry
from qe_core.errors import InputError
from qe_core.input.ingredients import choose_functional, cutoff_advice, read_cutoffs, read_pseudopotentials, with_masses
from qe_core.input.settings import Settings
from qe_core.ions.particles import Particles
from qe_core.ions.piston import Piston
from qe_core.memory import require_memory
from qe_core.model import Model
from qe_core.parallel.layout import Layout, Request
from qe_core.plugins.active import start_plugins
from qe_core.pseudo.species import Species
from qe_core.spin import COLLINEAR, UNPOLARISED
from qe_core.units import AMU
from qe_core.xc.functional import Functional
from qe_cp.choices import choose_plan
from qe_cp.input import Input
from qe_cp.plan import Plan
from qe_cp.surface import Field, Surface
from qe_fftx.arrays import Array

if TYPE_CHECKING:
    from qe_core.beyond.exchange.options import Options


@dataclass(frozen=True, eq=False)
class System:
    """Everything that is settled before the first orbital is computed."""

    source: Input
    surface: Surface  # in the reference cell
    particles: Particles
    piston: Piston | None
    plans: tuple[Plan, ...]  # that of the namelists, then one after each rule
    notes: tuple[str, ...]

    @property
    def settings(self) -> Settings:
        return self.source.settings

    @property
    def layout(self) -> Layout:
        return self.surface.model.basis.layout

    @property
    def elements(self) -> list[str]:
        return [kind.pseudo.element for kind in self.surface.model.species]

    @property
    def radii(self) -> Array:
        return self.settings.array("ion_radius", len(self.source.species))

    def plan(self, step: int) -> Plan:
        return self.plans[bisect_right(self.source.rules, step, key=lambda rule: rule.step)]


def build(source: Input, request: Request) -> System:
    settings, notes = source.settings, list(source.notes)
    pseudos = request.world.decide(lambda: read_pseudopotentials(source.species, settings))
    source = replace(source, species=with_masses(source.species, pseudos))
    functional = choose_functional(source.species, settings, pseudos)
    functional, exchange = _exact_exchange(functional, settings, notes)
    plugins = start_plugins(source.document, settings, source.crystal, pseudos, functional, request.world, notes)
    occupations = _occupations(source, sum(pseudos[kind].valence for kind in source.crystal.kinds), notes)

    crystal, cutoffs = replace(source.crystal, lattice=source.reference), read_cutoffs(settings)
    needed = _memory(crystal, cutoffs, sum(map(len, occupations))) / request.world.size
    fix = "check ecutwfc and ecutrho (in Ry) and the size of the cell, or use more machines"
    request.world.decide(lambda: require_memory(needed, "each process of this run", fix))
    spin, bands = COLLINEAR if settings["nspin"] == 2 else UNPOLARISED, max(map(len, occupations))
    shape, layout = (settings["nr1"], settings["nr2"], settings["nr3"]), request.arrange(1, bands)
    basis = discretise(crystal, gamma_point(), spin, cutoffs, bands, dense_shape=shape, layout=layout)
    if (waves := basis.blocks.smallest_dimension()) < bands:
        raise settings.error("ecutwfc", f"there are {bands} bands but only {waves} plane waves", "raise ecutwfc")
    species = [Species(pseudo, *np.sqrt([2 * cutoffs.orbitals, 2 * cutoffs.density])) for pseudo in pseudos]
    model = Model(basis, species, no_symmetry(crystal), functional, None, plugins, ResidentProjectors, exchange)

    masses = np.array([line.mass for line in source.species])[crystal.kinds]
    pushed = source.freedom.shifts or not plugins.translation_invariant
    particles, piston = Particles(masses * AMU, replace(source.freedom, shifts=pushed)), None
    if source.freedom.moves_cell:
        mass = settings["wmass"] or 0.75 * particles.masses.sum() / np.pi**2
        piston = Piston.of(crystal, source.freedom.cell, mass, settings["press"], invariant=False)
    plans = _plans(source, masses)
    notes += [*cutoff_advice(pseudos, cutoffs), *_advice(settings, plans)]
    surface = Surface(model, occupations, _fields(source, occupations))
    return System(source, surface, particles, piston, plans, tuple(notes))


def _exact_exchange(
    functional: Functional, settings: Settings, notes: list[str]
) -> "tuple[Functional, Options | None]":
    if not (functional.exact or settings.given("exx_fraction")):
        return functional, None
    from qe_core.beyond.exchange.options import adjusted, read_options

    if not (functional := adjusted(functional, settings)).exact:
        return functional, None
    notes.append("exact exchange is summed over all pairs as in pw.x; cp.x's differs, by its truncation in real space")
    return functional, read_options(settings, functional, gamma_point(), (1, 1, 1))


def _memory(crystal: Crystal, cutoffs: Cutoffs, bands: int) -> float:
    """Bytes for the grids, and for the blocks of orbitals of a step."""
    dense, waves = (crystal.volume * (2 * e) ** 1.5 / (6 * np.pi**2) for e in (cutoffs.density, cutoffs.orbitals))
    return float(400 * dense + 8 * 8 * bands * waves)


def _fields(source: Input, occupations: list[Array]) -> list[Field]:
    """cp.x's uniform fields. With edir, tefield means pw.x's sawtooth, which is a plugin."""
    settings, fields = source.settings, []
    for number in ("", "2"):
        if not settings[switch := f"tefield{number}"] or (settings["edir"] and not number):
            continue
        if source.freedom.moves_cell:
            raise settings.error(switch, "an electric field is not supported with a moving cell", "keep the cell fixed")
        if np.ptp(np.concatenate(occupations)) > 0:
            cause = "an electric field needs equal occupations in all bands"
            raise settings.error(switch, cause, "fill each band, with nspin = 2 for an odd number of electrons")
        fields.append(
            Field(f"electric field {number}".strip(), settings[f"epol{number}"] - 1, settings[f"efield{number}"])
        )
    return fields


def _plans(source: Input, masses: Array) -> tuple[Plan, ...]:
    settings, atoms = source.settings, (source.crystal.kinds, masses, source.freedom.movable)
    plans = [choose_plan(settings, *atoms)]
    for rule in source.rules:
        settings = settings.implying(**{rule.name: rule.value})
        try:
            plans.append(choose_plan(settings, *atoms))
        except InputError as error:
            raise InputError(error.cause, fix=error.fix, place=rule.place) from None
    return tuple(plans)


def _occupations(source: Input, valence: float, notes: list[str]) -> list[Array]:
    """Of the bands that hold electrons, for each spin that has any."""
    settings, table = source.settings, source.occupations
    total, moment = valence - settings["tot_charge"], settings["tot_magnetization"]
    if total < 1e-8:
        raise settings.error("tot_charge", f"tot_charge leaves no electrons: the atoms have {valence:g}")
    if table is None:
        table = _filled_in_order(settings, total, moment)
    elif abs(table.sum() - total) > 1e-3:
        cause = f"the OCCUPATIONS add up to {table.sum():g}, but there are {total:g} electrons"
        raise settings.error("occupations", cause, "correct the card, or set tot_charge")
    occupations = [row[row > 0] for row in table]
    if not len(occupations[0]):
        raise settings.error("nspin", "all the electrons have the second spin", "exchange the two spins")
    if (needed := max(map(len, occupations))) > (settings["nbnd"] or needed):
        raise settings.error("nbnd", f"nbnd bands cannot hold {total:g} electrons", f"set nbnd to {needed}")
    if needed < (settings["nbnd"] or 0):
        notes.append(f"only the {needed} bands that hold electrons take part; qe-pw computes empty ones")
    return [own for own in occupations if len(own)]


def _filled_in_order(settings: Settings, total: float, moment: float | None) -> Array:
    amounts, capacity = np.array([total]), 2.0
    if settings["nspin"] == 2:
        moment = round(total) % 2 if moment is None else moment
        if abs(moment) > total:
            raise settings.error("tot_magnetization", f"tot_magnetization exceeds the {total:g} electrons")
        amounts, capacity = np.array([total + moment, total - moment]) / 2, 1.0
    elif moment:
        raise settings.error("tot_magnetization", "tot_magnetization needs two spins", "set nspin = 2")
    below = capacity * np.arange(np.ceil(amounts.max() / capacity))
    return np.asarray(np.clip(amounts[:, None] - below, 0, capacity).round(10))


def _advice(settings: Settings, plans: tuple[Plan, ...]) -> list[str]:
    notes = []
    if any(plan.gram_schmidt and plan.electrons.method == "verlet" for plan in plans):
        notes.append("Gram-Schmidt does not conserve the energy; for dynamics use orthogonalization = 'ortho'")
    if any(plan.cell.method == "verlet" for plan in plans) and not settings["qcutz"]:
        notes.append("the cutoff changes with the cell; ecfixed, qcutz and q2sigma would keep it nearly constant")
    return notes
