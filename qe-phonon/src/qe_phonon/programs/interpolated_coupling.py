"""la2F in qe-matdyn: linewidths and the Eliashberg function, from sums that are interpolated like force constants."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from qe_core.app.shell import Shell
from qe_core.support.units import KELVIN, RYDBERG, TERAHERTZ, WAVENUMBER
from qe_fftx.arrays import Array
from qe_phonon.coupling.eliashberg import Eliashberg, Moments
from qe_phonon.coupling.linewidths import linewidths_of, strengths_of
from qe_phonon.formats import coupling as files
from qe_phonon.formats.modes import bands_text
from qe_phonon.formats.text import rows
from qe_phonon.input import Input
from qe_phonon.interpolation import ForceConstants, along
from qe_phonon.programs.q2r import count_widths
from qe_phonon.programs.supercell import has_supercell
from qe_phonon.sampling import Sampling

Couplings: TypeAlias = Sequence[tuple[files.Broadening, ForceConstants]]


def read_couplings(source: Input, constants: ForceConstants) -> Couplings:
    """Those of each width, with the sum rule of the force constants. Without la2F there are none."""
    settings = source.settings
    if settings["la2f"] and has_supercell(source):
        raise settings.error("la2f", "la2F is not supported in a supercell", "leave out at, l1 to l3 and readtau")
    found = []
    for width in range(1, count_widths(source, files.constants_file) + 1):
        broadening, sums = files.read_constants(files.constants_file(width), constants._atoms)
        if sums.mesh != constants.mesh:
            cause = f"{files.constants_file(width)} is of another mesh than flfrc"
            raise settings.error("la2f", cause, "run qe-q2r again, with la2F")
        found.append((broadening, sums.with_sum_rule(settings["asr"], huang=settings["huang"])))
    if found and settings["el_ph_plotted"] > len(found):
        raise settings.error("el_ph_plotted", f"there are only {len(found)} broadenings", "choose one of them")
    return found


def write_linewidths(
    shell: Shell, source: Input, constants: ForceConstants, couplings: Couplings, points: Array
) -> Array:
    """Along a path. Returns those that a figure is to show."""
    linewidths = _linewidths(constants, couplings, points)
    cartesian = constants._atoms.to_cartesian(points)
    lines = ["", "  Gamma lines for all modes [THz] ", ""]
    for number, ((broadening, _), of_width) in enumerate(zip(couplings, linewidths, strict=True), 1):
        shell.write(f"elph.gamma.{number}", bands_text(cartesian, of_width, unit=files.GIGAHERTZ))
        lines.append(f" Broadening {broadening.width / RYDBERG:8.4f}")
        for point, row in enumerate(rows(of_width / TERAHERTZ, "%8.4f"), 1):
            lines += [f"{point:8d}", row]
    shell.write("gam.lines", "\n".join([*lines, ""]))
    shell.say(f"Linewidths for {len(couplings)} broadenings written to the files elph.gamma.N and gam.lines")
    shell.record(linewidths=linewidths)
    _note_negative(source, linewidths)
    return linewidths[source.settings["el_ph_plotted"] - 1]


def write_eliashberg(
    shell: Shell, source: Input, sampling: Sampling, constants: ForceConstants, couplings: Couplings
) -> None:
    """From the modes of a mesh. As in matdyn.x, α²F is given in the middle of each step of the density of states."""
    settings = source.settings
    frequencies = sampling.frequencies
    highest = frequencies.max()
    step = highest / (settings["ndos"] - 1) if settings["ndos"] > 1 else settings["deltae"] * WAVENUMBER
    energies = step * (np.arange(settings["ndos"] if settings["ndos"] > 1 else int(highest / step + 2)) + 0.5)
    linewidths = _linewidths(constants, couplings, sampling.points.points)
    densities = np.array([broadening.density for broadening, _ in couplings])
    strengths = strengths_of(linewidths, frequencies, densities[:, None, None])
    weights = np.moveaxis(strengths * frequencies / 2, 0, 2)
    by_mode = sampling.weighted_densities(energies, weights, settings["degauss"] * WAVENUMBER)
    curves = []
    lines = ["", "  Electron-phonon coupling constant, lambda ", ""]
    totals = []
    for number, (broadening, _) in enumerate(couplings):
        curve = Eliashberg(energies, by_mode[..., number].sum(axis=0), broadening.width)
        curves.append(curve)
        shell.write(f"a2F.dos{number + 1}", _curve_text(curve, by_mode[..., number], step))
        totals.append(moments := Moments.of_modes(strengths[number] * sampling.points.weights[:, None], frequencies))
        lines.append(
            f" Broadening {broadening.width / RYDBERG:8.4f} lambda {moments.strength:12.4f}"
            f" dos(Ef){broadening.density * RYDBERG:8.4f} omega_ln [K]{moments.log_frequency / KELVIN:12.4f}"
        )
    shell.write("lambda", "\n".join([*lines, ""]))
    shell.say(*lines, "", "The Eliashberg functions are written to the files a2F.dosN")
    shell.record(eliashberg=curves, coupling=totals)
    _note_negative(source, linewidths)
    if shell.picture:
        from qe_phonon.pictures import draw_eliashberg

        draw_eliashberg(shell.picture, curves, settings["el_ph_plotted"] - 1)


def _linewidths(constants: ForceConstants, couplings: Couplings, points: Array) -> Array:
    """(widths, points, modes)."""
    atoms = constants._atoms
    parts = []
    for matrices, *of_widths in zip(
        along(constants, points), *(along(sums, points) for _, sums in couplings), strict=True
    ):
        parts.append(linewidths_of(atoms, atoms.modes(matrices)[1], np.array(of_widths)))
    return np.hstack(parts)


def _curve_text(curve: Eliashberg, by_mode: Array, step: float) -> str:
    table = rows(np.column_stack([curve.frequencies / RYDBERG, curve.values, by_mode.T]), "%16.6E")
    heading = [
        "",
        " # The Eliashberg function a2F of both spins",
        " # frequency in Ry, total, and each mode's part",
        "",
    ]
    ending = f"  lambda = {curve.moments.strength:.12f}    Delta = {step / RYDBERG:.12E}"
    return "\n".join([*heading, *(f"   {row}" for row in table), ending, ""])


def _note_negative(source: Input, linewidths: Array) -> None:
    if linewidths.min() < -0.05 * linewidths.max():
        source.notes.append("some interpolated linewidths are negative: the mesh of q-points is too coarse for them")
