"""The dispersion of the phonons, their density of states, and the thermodynamics of the harmonic crystal."""

from itertools import cycle, pairwise
from typing import Annotated

import numpy as np

from qe_core.crystal import irreducible_points, vacuum
from qe_core.plugins import Array, InputError, units
from qe_phonon import ForceConstants, Thermodynamics, thermodynamics
from qe_pp import BandPath, band_path
from qe_workflows.properties.bands import SEEK_PATH, PathOption
from qe_workflows.properties.lattice_dynamics import (
    MeshOption,
    check_born_charges,
    constants_step,
    dense_mesh,
    phonon_mesh,
)
from qe_workflows.properties.style import ANGSTROM, COLOURS, EV, JOULE_PER_MOLE, WAVENUMBER, check_window
from qe_workflows.study import Study

TemperatureOption = Annotated[float, "the highest temperature, in K (default: 1000)"]
ROOM_TEMPERATURE = 300.0

_IMAGINARY = -5 * WAVENUMBER  # above it, a frequency is zero within the noise
_SPLIT = 1 * WAVENUMBER


def phonons(
    study: Study,
    *,
    qmesh: MeshOption = None,
    path: PathOption = None,
    window: Annotated[tuple[float, float] | None, "the lowest and the highest frequency of the figure, in 1/cm"] = None,
    temperature: TemperatureOption = 1000.0,
) -> None:
    """The phonon dispersion with the LO-TO splitting, its density of states, and the thermodynamics."""
    is_open = vacuum(study.input.crystal) > 0
    if is_open.all():
        raise InputError("a molecule has no dispersion", fix="`qe run dielectric` gives its modes")
    check_window(window, "1/cm")
    temperatures = temperatures_up_to(temperature)
    mesh = phonon_mesh(study, qmesh)
    ground = study.ground_state("cell", response=True)
    route = band_path(ground, path, 0.01)
    constants = constants_step(study, "phonons", study.input, ground, mesh)
    check_born_charges(study, constants.at((0, 0, 0)).born_charges)
    constants = constants.with_sum_rule()
    lines = [(start, end) for start, end in pairwise(route.corners) if route.distances[end] > route.distances[start]]
    # Line by line, since the frequencies at Γ depend on the direction from which it is reached.
    branches = [constants.frequencies(route.kpoints[start : end + 1]) for start, end in lines]
    places = [route.distances[start : end + 1] for start, end in lines]
    frequencies = np.vstack(branches)

    study.report("highest_frequency", frequencies.max() / WAVENUMBER, "1/cm", "Highest frequency", 1)
    study.report("is_stable", bool(frequencies.min() > _IMAGINARY), "", "Dynamically stable")
    if frequencies.min() < _IMAGINARY:
        study.warn(
            f"imaginary modes reach {-frequencies.min() / WAVENUMBER:.0f}i /cm; they are drawn below zero and left out "
            "of the thermodynamics. Unless the crystal is unstable, try a denser --qmesh or --protocol precise"
        )
    split = _report_gamma(study, constants)
    if split and is_open.any() and study.input.settings["assume_isolated"] != "2d":
        study.warn("the LO-TO splitting is that of a stack of these cells; for one layer, --set assume_isolated=2D")
    grid, densities = _density_of_states(study, constants, frequencies)
    _draw_dispersion(study, route, places, branches, grid, densities, window)
    _report_heat(study, thermodynamics(constants, temperatures, dense_mesh(study)))
    study.report("distances", np.concatenate(places) * ANGSTROM, "1/Å")
    study.report("frequencies", frequencies / WAVENUMBER, "1/cm")
    study.report("corner_distances", route.distances[list(route.corners)] * ANGSTROM, "1/Å")
    study.report("corner_names", list(route.corners.values()))
    study.report("dos_frequencies", grid / WAVENUMBER, "1/cm")
    study.report("dos", sum(densities.values()) * WAVENUMBER, "cm")
    study.cite(SEEK_PATH, "the names of the points and the path")
    namelist = study.namelist(
        "input", None, asr="crystal", flfrc="phonons.qe.fc", flfrq="phonons.freq", q_in_cryst_coord=True
    )
    points = "".join("{:.10f} {:.10f} {:.10f}\n".format(*point) for point in route.kpoints)
    study.leave_input("phonons.matdyn", "matdyn.x", f"{namelist}{len(route.kpoints)}\n{points}")


def temperatures_up_to(highest: float) -> Array:
    """In steps of 10 K from zero, and at least to room temperature."""
    if not 0 < highest <= 1e4:
        raise InputError(f"the temperature {highest} is out of range", fix="give it in K, up to 10000")
    return np.arange(0.0, max(highest, ROOM_TEMPERATURE + 10) + 1, 10)


def _report_gamma(study: Study, constants: ForceConstants) -> bool:
    """The modes at Γ without a field and as reached along each axis. Returns whether those differ."""
    gamma = constants.at((0, 0, 0))
    transverse = gamma.modes()[0]
    longitudinal = np.array([gamma.modes(direction)[0] for direction in np.eye(3)])
    study.report("gamma_frequencies", transverse / WAVENUMBER, "1/cm")
    is_split = bool((longitudinal - transverse).max() > _SPLIT)
    columns = [transverse, *longitudinal] if is_split else [transverse]
    titles = ["Mode", "No field (TO)", *(f"q along {axis}" for axis in "xyz")] if is_split else ["Mode", "Frequency"]
    rows = [[number, *row] for number, row in enumerate(np.transpose(columns) / WAVENUMBER, 1)]
    study.table("The modes at Γ (1/cm)", titles, rows, 1)
    if is_split:
        axis, mode = np.unravel_index((longitudinal - transverse).argmax(), longitudinal.shape)
        study.report(
            "lo_to", np.array([transverse[mode], longitudinal[axis, mode]]) / WAVENUMBER, "1/cm", "TO and LO at Γ", 1
        )
        study.report("gamma_frequencies_along_axes", longitudinal / WAVENUMBER, "1/cm")
    if gamma.dielectric is not None:
        study.report("mean_electronic_permittivity", gamma.dielectric.trace() / 3, "", "ε∞, mean of the axes", 2)
        study.report("electronic_permittivity", gamma.dielectric)
        study.report("born_charges", gamma.born_charges, "e")
    return is_split


def _density_of_states(study: Study, constants: ForceConstants, span: Array) -> tuple[Array, dict[str, Array]]:
    """A grid of frequencies, and on it the modes per cell of each element, as Gaussians on a dense mesh."""
    width = np.ptp(span) / 150
    grid = np.linspace(min(span.min(), 0) - 4 * width, span.max() + 6 * width, 500)
    symbols = np.array(study.input.symbols)
    elements = list(dict.fromkeys(study.input.symbols))
    belongs = symbols[:, None] == elements
    densities = np.zeros((len(grid), len(elements)))
    for point, weight in zip(*irreducible_points(study.input.crystal, dense_mesh(study)), strict=True):
        frequencies, vectors = constants.at(point).modes()
        bells = np.exp(-np.minimum(((grid[:, None] - frequencies) / width) ** 2 / 2, 100)) / (
            np.sqrt(2 * np.pi) * width
        )
        densities += weight * bells @ (np.abs(vectors) ** 2).sum(axis=-1) @ belongs
    return grid, dict(zip(elements, densities.T, strict=True))


def _draw_dispersion(
    study: Study,
    route: BandPath,
    places: list[Array],
    branches: list[Array],
    grid: Array,
    densities: dict[str, Array],
    window: tuple[float, float] | None,
) -> None:
    lowest = min(branch.min() for branch in branches)
    limits = window or ((1.1 * lowest if lowest < _IMAGINARY else 0) / WAVENUMBER, grid[-1] / WAVENUMBER)
    with study.figure("phonons", "The dispersion, and the density of states per cell.", 6.4, 3.4) as drawing:
        left, right = drawing.subplots(1, 2, sharey=True, width_ratios=(3.5, 1))
        for x, branch in zip(places, branches, strict=True):
            left.plot(x, branch / WAVENUMBER, color=COLOURS[0])
        route.label(left)
        left.axhline(0, color="0.55", lw=0.5)
        left.set(ylim=limits, ylabel="Frequency (cm$^{-1}$)")
        right.fill_betweenx(grid / WAVENUMBER, sum(densities.values()) * WAVENUMBER, color="0.85", lw=0, label="total")
        for colour, (element, density) in zip(cycle(COLOURS[1:]), densities.items()):
            right.plot(density * WAVENUMBER, grid / WAVENUMBER, color=colour, label=element)
        right.set(xlim=(0, None), xlabel="DOS (modes/cm$^{-1}$)")
        drawing.legend(*right.get_legend_handles_labels(), loc="outside right upper")


def _report_heat(study: Study, heat: Thermodynamics) -> None:
    """Per cell, or per mole of cells."""
    temperatures = heat.temperatures
    room = int(np.searchsorted(temperatures, ROOM_TEMPERATURE))
    entropy = heat.entropy / JOULE_PER_MOLE
    capacity = heat.heat_capacity / JOULE_PER_MOLE
    study.report("zero_point_energy", heat.energy[0] / EV, "eV", "Zero-point energy per cell", 4)
    study.report("heat_capacity_300", capacity[room], "J/(K mol)", "Cv at 300 K, per mole of cells", 2)
    study.report("entropy_300", entropy[room], "J/(K mol)", "Entropy at 300 K", 2)
    study.report("temperatures", temperatures, "K")
    study.report("free_energy", heat.free_energy / EV, "eV")
    study.report("entropy", entropy, "J/(K mol)")
    study.report("heat_capacity", capacity, "J/(K mol)")
    classical = 3 * study.input.crystal.size * units.KELVIN / JOULE_PER_MOLE
    with study.figure("thermodynamics", "The harmonic crystal at constant volume.", 6.4, 2.6) as drawing:
        left, right = drawing.subplots(1, 2)
        left.plot(temperatures, heat.free_energy / EV, color=COLOURS[0], label="$F$")
        left.plot(temperatures, heat.energy / EV, color=COLOURS[1], label="$U$")
        right.plot(temperatures, entropy, color=COLOURS[0], label="$S$")
        right.plot(temperatures, capacity, color=COLOURS[1], label="$C_V$")
        right.axhline(classical, color="0.55", lw=0.7, ls="--", label="Dulong-Petit")
        for axes, unit in ((left, "eV per cell"), (right, "J/(K mol)")):
            axes.set(xlabel="Temperature (K)", ylabel=unit, xmargin=0)
            axes.legend()
