"""qe-lambda: the Eliashberg function and T_c, from the couplings of a list of q-points."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qe_core.app.shell import Shell
from qe_core.input import literals
from qe_core.input.plain import Answers
from qe_core.response.occupations import Metal
from qe_core.states.occupations.smearing import SMEARINGS
from qe_core.support.errors import InputError, Place
from qe_core.support.units import KELVIN, RYDBERG, TERAHERTZ
from qe_fftx.arrays import Array
from qe_phonon.coupling.eliashberg import Eliashberg, Moments
from qe_phonon.coupling.linewidths import ModeCouplings
from qe_phonon.coupling.method import SMEARING_NUMBERS
from qe_phonon.formats.coupling import read_couplings
from qe_phonon.formats.text import rows

_POINTS = 2000
_LARGEST = 1e9  # of any number in the input


@dataclass(frozen=True, eq=False)
class Request:
    """The input of lambda.x."""

    highest: float  # the frequency up to which α²F is computed
    width: float  # of the smearing of each mode
    smearing: int
    wavevectors: Array  # in 2π/alat
    weights: Array  # which sum to one
    files: list[str]
    mu_star: float


def read_request(answers: Answers) -> Request:
    form = "the highest frequency and the smearing in THz, and the number of the smearing function"
    first = answers.row(form)
    highest, width = first.read(literals.arithmetic, 0, 2, form)
    [smearing] = first.read(literals.integer, 2, 1, form)
    if min(highest, width) < 1 / _LARGEST or max(highest, width) > _LARGEST or smearing not in SMEARING_NUMBERS:
        raise first.error("these numbers are out of range", f"write {form}: 0, 1, -1 or -99")
    header = answers.row("the number of q-points")
    [count] = header.read(literals.integer, 0, 1, "the number of q-points")
    if count < 1:
        raise header.error("there must be a q-point", "give their number")
    form = "a q-point in units of 2 pi/alat, and its weight"
    table = np.array([answers.row(f"the {count} q-points").read(literals.arithmetic, 0, 4, form) for _ in range(count)])
    if np.abs(table).max() > _LARGEST:
        raise header.error("a q-point or a weight is absurdly large", f"on each line, write {form}")
    if table[:, 3].min() < 0 or not table[:, 3].any():
        raise header.error("the weights must not be negative, nor all zero", "give the size of each q-point's star")
    files = [answers.row(f"the names of the {count} files").fields[0] for _ in range(count)]
    [mu_star] = answers.row("the Coulomb parameter mu*").read(literals.arithmetic, 0, 1, "mu*, such as 0.1")
    weights = table[:, 3] / table[:, 3].sum()
    return Request(highest * TERAHERTZ, width * TERAHERTZ, smearing, table[:, :3], weights, files, mu_star)


def read_files(request: Request, notes: list[str]) -> list[ModeCouplings]:
    """They must be of one run."""
    points = [read_couplings(Path(file)) for file in request.files]
    first = points[0]
    for file, point, listed in zip(request.files, points, request.wavevectors, strict=True):
        is_alike = point.strengths.shape == first.strengths.shape and np.allclose(point.widths, first.widths)
        if not (is_alike and np.allclose(point.densities, first.densities, rtol=1e-3)):
            cause = f"its modes, broadenings or densities of states are not those of {request.files[0]}"
            raise InputError(cause, fix="give the files of one run", place=Place(file))
        if abs(np.linalg.norm(point.wavevector) - np.linalg.norm(listed)) > 1e-3:
            notes.append(f"{file} is of another q-point than the one listed for it; check the order of the weights")
    if (top := max(point.frequencies.max() for point in points)) + 2 * request.width > request.highest:
        notes.append(
            f"the modes reach {top / TERAHERTZ:.1f} THz, so a2F and <log w> miss a part: raise the first number"
        )
    return points


def run(shell: Shell) -> None:
    request = read_request(shell.answers())
    notes: list[str] = []
    points = read_files(request, notes)
    shell.note(*notes)
    first = points[0]
    widths = first.widths if len(first.widths) else np.zeros(1)
    frequencies = np.concatenate([point.frequencies for point in points])
    strengths = np.hstack([weight * point.strengths for weight, point in zip(request.weights, points, strict=True)])
    strengths *= frequencies > 0
    grid = np.linspace(0, request.highest, _POINTS)
    smeared = Metal(SMEARINGS[SMEARING_NUMBERS[request.smearing]], request.width, 0.0)
    offsets = frequencies[:, None] - grid
    values = (strengths * frequencies / 2) @ -smeared.slopes(offsets, offsets)
    curves = [Eliashberg(grid, of_width, width) for of_width, width in zip(values, widths, strict=True)]
    totals = [
        Moments(float(of_width.sum()), curve.moments.log_frequency)
        for of_width, curve in zip(strengths, curves, strict=True)
    ]
    _report(shell, curves, totals, first.densities, request.mu_star)
    heading = "# E(THz)" + rows(widths / RYDBERG, "%10.3f")[0]
    table = map(str.__add__, rows(grid[:, None] / TERAHERTZ, "%8.4f"), rows(values.T, "%10.5f"))
    shell.write("alpha2F.dat", "\n".join([heading, *table, ""]))
    if shell.picture:
        from qe_phonon.pictures import draw_eliashberg

        draw_eliashberg(shell.picture, curves)


def _report(shell: Shell, curves: list[Eliashberg], totals: list[Moments], densities: Array, mu_star: float) -> None:
    lines = ["# degauss   lambda    int alpha2F  <log w>     N(Ef)"]
    for curve, total, density in zip(curves, totals, densities * RYDBERG, strict=True):
        width = curve.width / RYDBERG
        integral = curve.moments.strength
        kelvins = total.log_frequency / KELVIN
        shell.say(
            f"lambda ={total.strength:9.6f} ( {integral:10.6f} )  <log w>={kelvins:9.3f} K"
            f"  N(Ef)={density:10.6f} at degauss={width:6.3f}"
        )
        lines.append(f"{width:7.3f}{total.strength:12.6f}{integral:12.6f}{kelvins:10.3f}{density:12.6f}")
    shell.write("lambda.dat", "\n".join([*lines, ""]))
    temperatures = [total.critical_temperature(mu_star) / KELVIN for total in totals]
    shell.print(["lambda        omega_log          T_c"])
    shell.print(
        f"{total.strength:10.5f}{total.log_frequency / KELVIN:14.3f}{temperature:19.3f}"
        for total, temperature in zip(totals, temperatures, strict=True)
    )
    shell.record(eliashberg=curves, coupling=totals, critical_temperatures=temperatures)
