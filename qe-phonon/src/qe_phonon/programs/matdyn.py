"""qe-matdyn."""

import os
from dataclasses import replace

import numpy as np

from qe_core.app.shell import Shell
from qe_core.input.settings import Settings
from qe_core.support.units import KELVIN, RYDBERG, WAVENUMBER
from qe_fftx.arrays import Array
from qe_phonon.dynamical import DynamicalMatrix, is_uniform
from qe_phonon.folding import FoldedConstants
from qe_phonon.formats.constants import constants_text, read_force_constants
from qe_phonon.formats.matrices import matrix_lines
from qe_phonon.formats.modes import bands_text, columns_text, modes_text
from qe_phonon.formats.text import rows
from qe_phonon.input import Input, parse_input
from qe_phonon.interpolation import ForceConstants, along
from qe_phonon.programs.interpolated_coupling import read_couplings, write_eliashberg, write_linewidths
from qe_phonon.programs.q2r import make_constants, missing_charges
from qe_phonon.programs.supercell import has_supercell, in_supercell, positions_text
from qe_phonon.sampling import Sampling

_MOST_ROWS = 10**6


def run(shell: Shell) -> None:
    source = parse_input("matdyn", *shell.read())
    settings = source.settings
    check_outputs(source)
    if settings["fildyn"]:
        make_constants(shell, replace(source, rows=[]), settings["asr"], long_ranged=False)
    source, constants = read_constants(source)
    couplings = read_couplings(source, constants)
    if not settings["fildyn"]:  # else `make_constants` has said so
        source.notes.extend(missing_charges(constants))
    if settings["fltau"]:
        shell.write(settings["fltau"], positions_text(constants))
    if settings["write_frc"]:
        corrected = constants.crystal_constants if isinstance(constants, FoldedConstants) else constants
        shell.write(f"{settings['flfrc']}.matdyn", constants_text(corrected, long_ranged=settings["read_lr"]))
    linewidths = None
    if settings["dos"]:
        sampling = Sampling(constants, source.mesh("nk", "dos"), symmetric=not settings["nosym"])
        _write_sums(shell, source, sampling, constants)
        if couplings:
            write_eliashberg(shell, source, sampling, constants, couplings)
        points = sampling.points.points
        weights = sampling.points.weights
    else:
        points = source.wavevectors(constants._atoms, in_crystal=settings["q_in_cryst_coord"])
        weights = _path_lengths(source, constants._atoms.to_cartesian(points))
        if couplings:
            linewidths = write_linewidths(shell, source, constants, couplings, points)
    frequencies = _write_modes(shell, source, constants, points, weights)
    shell.record(wavevectors=points, frequencies=frequencies)
    shell.note(*source.notes)
    if (lowest := frequencies.min()) < -5 * WAVENUMBER:
        where = rows(constants._atoms.to_cartesian(points[frequencies.min(axis=1).argmin()]), " %.4f")[0]
        remedy = "set asr, " if settings["asr"] == "no" else ""
        shell.note(
            f"there are imaginary modes, down to {lowest / WAVENUMBER:.1f} cm-1 at q ={where}",
            f"if they are spurious, {remedy}use more q-points, and see what qe-ph reported of forces and thresholds",
        )
    if shell.picture and not settings["dos"]:
        from qe_phonon.pictures import draw_dispersion

        draw_dispersion(shell.picture, constants._atoms, points, frequencies, linewidths)


def check_outputs(source: Input) -> None:
    source.check_outputs("flfrq", "flvec", "fleig", "fldyn", "fltau")
    if source.settings["dos"]:
        source.check_outputs("fldos", "fltherm")
        _temperatures(source.settings)


def constants_file(source: Input) -> str:
    file = source.file("flfrc", "name the file that qe-q2r wrote")
    return next(filter(os.path.exists, [file, f"{file}.xml"]), file)


def read_constants(source: Input) -> tuple[Input, ForceConstants]:
    """With their sum rule and masses, and in any supercell. The input that is returned has only q-points left."""
    constants = read_force_constants(constants_file(source), loto_2d=source.settings["loto_2d"])
    if source.settings["asr"] == "zero-dim" and max(constants.mesh) > 1:
        source.notes.append("asr = 'zero-dim' is for a molecule: it spoils the modes of a crystal, unlike 'crystal'")
    constants = constants.with_sum_rule(source.settings["asr"], huang=source.settings["huang"])
    if has_supercell(source):
        return in_supercell(source, constants)
    return source, replace(constants, _atoms=source.with_masses(constants._atoms))


def _temperatures(settings: Settings) -> Array:
    steps = (settings["tmax"] - settings["tmin"]) / settings["deltat"] + 1.001
    if not 1 <= steps <= _MOST_ROWS:
        raise settings.error("dos", "there would be no temperatures, or too many", "check tmin, tmax and deltaT")
    return settings["tmin"] + settings["deltat"] * np.arange(int(steps))


def _path_lengths(source: Input, points: Array) -> Array:
    """What matdyn.x writes in place of weights: the length of a path up to each point, without its jumps, or else 0."""
    if not source.settings["q_in_band_form"]:
        return np.zeros(len(points))
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    return np.append(0, np.cumsum(np.where(source.jumps(), 0, steps)))


def _write_modes(shell: Shell, source: Input, constants: ForceConstants, points: Array, weights: Array) -> Array:
    settings = source.settings
    atoms = constants._atoms
    cartesian = atoms.to_cartesian(points)
    frequencies = []
    previous = None
    texts: dict[str, list[str]] = {name: [] for name in ("flvec", "fleig", "fldyn") if settings[name]}
    matrices = (matrix for some in along(constants, points, splitting=not settings["loto_disable"]) for matrix in some)
    for point, shown, matrix in zip(points, cartesian, matrices, strict=True):
        values, vectors = atoms.modes(matrix)
        if settings["eigen_similarity"] and previous is not None:
            order = _most_alike(previous, vectors)
            values = values[order]
            vectors = vectors[order]
        previous = vectors
        frequencies.append(values)
        shell.progress(f"q-point {len(frequencies)} of {len(points)}")
        for name, parts in texts.items():
            if name == "fldyn":
                polar = constants._polar if is_uniform(point) else None
                parts.append("\n".join([*matrix_lines(DynamicalMatrix(atoms, point, matrix, polar)), ""]))
            else:
                parts.append(modes_text(shown, values, vectors if name == "fleig" else atoms.displacements(vectors)))
    for name, parts in texts.items():
        shell.write(settings[name], *parts)
    table = np.array(frequencies)
    if file := settings["flfrq"]:
        shell.write(file, bands_text(cartesian, table, weights))
        shell.write(f"{file}.gp", columns_text(cartesian, table))
        shell.say(f"Frequencies at {len(points)} q-points written to file {file}")
    return table


def _most_alike(previous: Array, vectors: Array) -> Array:
    """For each earlier mode its successor, the surest pairs first."""
    likeness = np.abs(np.tensordot(previous.conj(), vectors, ([1, 2], [1, 2])))
    order = np.zeros(len(vectors), int)
    for _ in order:
        old, new = np.unravel_index(likeness.argmax(), likeness.shape)
        order[old] = new
        likeness[old] = -1
        likeness[:, new] = -1
    return order


def _write_sums(shell: Shell, source: Input, sampling: Sampling, constants: ForceConstants) -> None:
    settings = source.settings
    low = min(sampling.frequencies.min(), 0) / WAVENUMBER
    high = sampling.frequencies.max() / WAVENUMBER
    count = settings["ndos"]
    step = settings["deltae"]
    if (count if count > 1 else (high - low) / step) > _MOST_ROWS:
        raise settings.error("dos", "the density of states would have too many points", "check deltaE and ndos")
    energies = np.linspace(low, high, count) if count > 1 else low + step * np.arange(int((high - low) / step + 2.01))
    shares = sampling.density(energies * WAVENUMBER, settings["degauss"] * WAVENUMBER) * WAVENUMBER
    totals = rows(np.column_stack([energies, shares.sum(axis=1)]), "%18.10E")
    lines = map(str.__add__, totals, rows(shares, "%12.4E"))
    shell.write(settings["fldos"], "\n".join([" # Frequency[cm^-1] DOS PDOS", *lines, ""]))
    shell.say(f"Density of states written to file {settings['fldos']}")

    heat = sampling.thermodynamics(_temperatures(settings))
    columns = [heat.free_energy / RYDBERG, heat.energy / RYDBERG, heat.entropy / KELVIN, heat.heat_capacity / KELVIN]
    if file := settings["fltherm"]:
        titles = "#" + "".join(
            f"{t:>17} " for t in ("T [K]", "F [Ry/cell]", "U [Ry/cell]", "S [kB/cell]", "Cv [kB/cell]")
        )
        shell.write(file, "\n".join([titles, *rows(np.column_stack([heat.temperatures, *columns]), "%18.10f"), ""]))
        shell.say(f"Harmonic thermodynamics written to file {file}")
    shell.record(dos={"energies": energies * WAVENUMBER, "per_atom": shares / WAVENUMBER}, thermodynamics=heat)
    if heat.unstable:
        shell.note(f"{100 * heat.unstable:.2g}% of the modes are imaginary, and are left out of the thermodynamics")
    if shell.picture and not settings["la2f"]:  # then it shows α²F
        from qe_phonon.pictures import draw_sums

        draw_sums(shell.picture, constants._atoms, energies, shares, heat)
