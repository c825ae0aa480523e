"""`qe analyse`: structure, diffusion and spectra from a trajectory."""

from argparse import Namespace
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from qe_core.app.command_line import print_text
from qe_core.app.qe.subcommand import Subcommand, hanging
from qe_core.support.errors import InputError
from qe_core.support.files import check_place, write_file
from qe_core.support.plotting import check_picture, figure
from qe_core.support.units import ANGSTROM, PICOSECOND, WAVENUMBER
from qe_fftx.arrays import Array
from qe_pp.trajectories.diffusion import Diffusion, mean_square_displacement
from qe_pp.trajectories.reading import Trajectory, read_trajectory
from qe_pp.trajectories.structure import RadialDistribution, radial_distribution
from qe_pp.trajectories.vibrations import InfraredSpectrum, VibrationalDensity, infrared_spectrum, vibrational_dos

_PARTS = ("rdf", "msd", "vdos", "ir")
_CENTIMETRE = 1e8 * ANGSTROM
_DIFFUSIVITY = _CENTIMETRE**2 / (1e12 * PICOSECOND)  # cm²/s
_MOST_PEAKS = 6


def main(arguments: list[str]) -> int:
    """The radial distribution, diffusion, vibrational DOS and infrared spectrum of a trajectory."""
    command = Subcommand("analyse", main)
    add = command.add_argument
    add("trajectory", help="PREFIX.extxyz, in the outdir of qe-pw or qe-cp")
    add("--only", nargs="+", choices=_PARTS, help="(default: all that the trajectory allows)")
    add("--skip", type=float, default=0.0, metavar="PS", help="leave out the beginning, in picoseconds")
    add("--radius", type=float, metavar="A", help="of the radial distribution, in angstrom (default: half the cell)")
    add("--resolution", type=float, default=20.0, metavar="CM", help="of the spectra, in 1/cm (default: 20)")
    add("-o", "--output", metavar="STEM", help="of the tables STEM.rdf.dat, ... (default: the prefix, in this folder)")
    add("--plot", metavar="FILE", help="draw a figure; the suffix chooses the format")
    flags = command.read(arguments)
    stem = flags.output or Path(flags.trajectory).stem
    check_place(f"{stem}.rdf.dat")
    if flags.plot:
        check_picture(flags.plot)

    trajectory = read_trajectory(flags.trajectory, flags.skip)
    print_text(_overview(trajectory))
    if trajectory.earlier_frames:
        print_text(
            f"Note: the file's last run begins with its frame {trajectory.earlier_frames + 1}, and is taken alone"
        )
    results = {}
    for part in flags.only or _PARTS:
        try:
            results[part] = _compute(part, trajectory, flags)
        except InputError as error:
            if flags.only or part == "rdf":
                raise
            print_text("\n" + hanging("Note: ", f"no {part}, as {error.cause}; {error.fix}"))
            continue
        columns = _columns(results[part])
        rows = (" ".join(f"{value:16.8g}" for value in row) + "\n" for row in np.transpose(list(columns.values())))
        write_file(f"{stem}.{part}.dat", "#" + " ".join(f"{title:>16}" for title in columns)[1:] + "\n", rows)
        print_text("\n".join(["", *_findings(results[part]), f"  Table: {stem}.{part}.dat"]))
    if trajectory.is_car_parrinello and results.keys() & {"vdos", "ir"}:
        print_text("\nNote: in Car-Parrinello dynamics the orbitals' mass lowers the frequencies, by a few percent")
    if flags.plot:
        _draw(flags.plot, list(results.values()))
    return command.finish(**results)


def _overview(trajectory: Trajectory) -> str:
    text = f"{len(trajectory.cells)} frames of {len(trajectory.symbols)} atoms"
    if trajectory.times is None or trajectory.velocities is None:
        return text
    return f"{text}, over {np.ptp(trajectory.times) / PICOSECOND:.4g} ps, at {trajectory.temperature:.0f} K"


def _compute(part: str, trajectory: Trajectory, flags: Namespace) -> Any:
    if part == "rdf":
        return radial_distribution(trajectory, None if flags.radius is None else flags.radius * ANGSTROM)
    if part == "msd":
        return mean_square_displacement(trajectory)
    return (vibrational_dos if part == "vdos" else infrared_spectrum)(trajectory, flags.resolution * WAVENUMBER)


def _columns(result: Any) -> dict[str, Array]:
    """By their headings, in angstrom, picoseconds and 1/cm."""

    def named(form: str, curves: Mapping[str, Array], factor: float = 1.0) -> dict[str, Array]:
        return {form.format(name): values * factor for name, values in curves.items()}

    if isinstance(result, RadialDistribution):
        return (
            {"r(A)": result.distances / ANGSTROM} | named("g({})", result.functions) | named("N({})", result.neighbours)
        )
    if isinstance(result, Diffusion):
        return {"time(ps)": result.lags / PICOSECOND} | named("{}(A^2)", result.squares, ANGSTROM**-2)
    frequencies = {"frequency(1/cm)": result.frequencies / WAVENUMBER}
    if isinstance(result, VibrationalDensity):
        return frequencies | named("{}(cm)", result.densities, WAVENUMBER)
    return frequencies | {"n*alpha(1/cm)": result.absorption * _CENTIMETRE}


def _findings(result: Any) -> Iterator[str]:
    if isinstance(result, RadialDistribution):
        yield "Radial distribution: the first peak, and the neighbours up to the minimum behind it"
        for pair in result.functions:
            shell = result.first_shell(pair)
            yield f"  {pair:7}" + (f"{shell[0] / ANGSTROM:6.2f} A {shell[1]:7.2f}" if shell else "  no peak")
    elif isinstance(result, Diffusion):
        yield "Diffusion, in cm^2/s"
        for element, coefficient in result.coefficients.items():
            exponent = result.exponents[element]
            doubt = "" if 0.75 < exponent < 1.25 else f"  not diffusive: the squares grow as t^{exponent:.1f}"
            error = result.errors[element]
            yield f"  {element:7}{coefficient / _DIFFUSIVITY:10.2e} +- {error / _DIFFUSIVITY:.1e}{doubt}"
    elif isinstance(result, InfraredSpectrum):
        yield f"Infrared spectrum: peaks at {_peaks(result.frequencies, result.absorption)} 1/cm"
    else:
        total = np.sum(list(result.densities.values()), axis=0)
        yield f"Vibrational density of states: peaks at {_peaks(result.frequencies, total)} 1/cm"


def _peaks(frequencies: Array, spectrum: Array) -> str:
    from scipy.signal import find_peaks

    places = find_peaks(spectrum, prominence=0.05 * spectrum.max())[0]
    highest = np.sort(places[np.argsort(-spectrum[places])[:_MOST_PEAKS]])
    return ", ".join(f"{frequency / WAVENUMBER:.0f}" for frequency in frequencies[highest]) or "0"


def _draw(file: str, results: list[Any]) -> None:
    columns = min(len(results), 2)
    rows = -(-len(results) // columns)
    with figure(file, 3.5 * columns, 2.7 * rows) as drawing:
        for place, result in enumerate(results, 1):
            result._draw(drawing.add_subplot(rows, columns, place))
