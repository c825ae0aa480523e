"""qe-pwcond: from the input to the results at each k-point and energy, and from these to the files."""

import hashlib
from pathlib import Path

import numpy as np

from qe_core.app import Images, Shell, Stopped, StopRequest, TaskList
from qe_core.plugins import Settings, units, write_file
from qe_core.states import GroundState
from qe_pwcond import output
from qe_pwcond.reading import Request, read_input
from qe_pwcond.results import Arrays, Transmission
from qe_pwcond.sampling import Sampling
from qe_pwcond.setting_up import Problem, description, problem_of, warnings
from qe_pwcond.waves.problem import WaveProblem


def run(shell: Shell) -> int:
    """Returns 255 if the run was stopped."""
    request = read_input(*shell.read())
    settings = request.settings
    shell.note(*request.notes)
    for name in ("band_file", "tran_file"):
        if settings[name] and not (folder := Path(settings[name]).parent).is_dir():
            raise settings.error(name, f"there is no directory {folder}", "make it, or name another file")
    problem = problem_of(request, lambda path: _load(shell, path))
    sampling = request.sampling.reduced(problem.symmetry)
    shell.say("", *description(problem), "", *(f"Warning: {text}" for text in warnings(problem)))
    shell.say(f"number of k_|| points={len(sampling.kpoints):5d}", f"{'cryst. coord.':>31s}")
    for number, (kpoint, weight) in enumerate(zip(sampling.kpoints, sampling.weights, strict=True), 1):
        shell.say(f"   k({number:5d}) = ({kpoint[0]:12.7f}{kpoint[1]:12.7f}), wk = {weight:11.7f}")

    calculation = _Calculation(shell, request, problem, sampling)
    try:
        points = calculation.points()
    except Stopped as reason:
        shell.say("", "The finished points are kept, and the same input goes on from them", str(reason))
        return reason.status
    _print_points(shell, request, problem, sampling, points)
    if settings["band_file"]:
        for suffix, text in output.band_texts(points, request.energies, settings["cutplot"]).items():
            shell.write(f"{settings['band_file']}.{suffix}", text)
    if request.has_transmission:
        _write_transmission(shell, request, problem, sampling, points)
    else:
        shell.record(energies=request.energies, kpoints=sampling.kpoints)
        shell.record(real_k=[point["left"][0] for point in points.values()])
        if shell.picture and shell.group.rank == 0:
            output.draw_bands(shell.picture, points, request.energies, settings["cutplot"])
    calculation.tidy_up()
    return 0


class _Calculation:
    """The points of a run as tasks. Each process takes consecutive ones, and so sets up few k-points."""

    def __init__(self, shell: Shell, request: Request, problem: Problem, sampling: Sampling) -> None:
        self._shell = shell
        self._request = request
        self._problem = problem
        self._kpoints = sampling.kpoints
        settings = request.settings
        self._settings = settings
        self._labels = {
            f"k{kpoint + 1}.e{energy + 1}": (kpoint, energy)
            for kpoint in _chosen(settings, "k", len(sampling.kpoints))
            for energy in _chosen(settings, "e", len(request.energies))
        }
        self._is_whole = len(self._labels) == len(sampling.kpoints) * len(request.energies)
        self._prefix = Path(settings["prefixt"] or settings["prefixs"] or settings["prefixl"] or "wannier").name
        self._cubes = (settings["tran_file"] or settings["band_file"] or self._prefix) if settings["lorb"] else ""
        system = {"problem": problem.fingerprint, "cubes": self._cubes}
        system["points"] = hashlib.sha256(sampling.kpoints.tobytes() + request.energies.tobytes()).hexdigest()
        # Runs side by side, such as those of the two spins, must not share files.
        stem = hashlib.sha256(repr(system).encode()).hexdigest()[:8]
        self._folder = shell.make_folder(settings, f"{settings['tran_prefix'] or f'{self._prefix}.{stem}'}.cond_save")
        self._images = Images(shell.group, shell.group.size)
        self._tasks = TaskList(self._images, self._folder / stem, system, dict.fromkeys(self._labels, 1.0))

    def points(self) -> output.Points:
        settings = self._settings
        if self._tasks.done:
            self._shell.say(f"{len(self._tasks.done)} of the {len(self._labels)} points are read from {self._folder}")
        with StopRequest(self._prefix, settings["outdir"], settings["max_seconds"], self._shell.stopwatch) as stop:
            self._tasks.work_through(lambda name: self._solve(name, stop))
        return {label: self._tasks.done[name] for name, label in self._labels.items()}

    def tidy_up(self) -> None:
        """Remove the finished points, unless a later run is to gather them."""
        if self._is_whole and not self._settings["tran_prefix"]:
            self._tasks.discard()
            if self._shell.group.rank == 0 and not any(self._folder.iterdir()):
                self._folder.rmdir()

    def _solve(self, name: str, stop: StopRequest) -> Arrays:
        stop.check(self._images.group)
        kpoint_number, energy_number = self._labels[name]
        kpoint = self._kpoints[kpoint_number]
        energy = self._request.energies[energy_number]
        self._shell.progress(f"k-point {kpoint_number + 1} of {len(self._kpoints)}, {energy / units.EV:.3f} eV")
        results = self._problem.solve(kpoint, energy)
        if self._cubes and isinstance(self._problem, WaveProblem):
            for number, density in enumerate(self._problem.densities(kpoint, energy), 1):
                title = f"Channel {number} at E - Ef = {energy / units.EV:.4f} eV, k = {kpoint[0]:.4f} {kpoint[1]:.4f}"
                write_file(f"{self._cubes}.{name}.{number}.cube", density.cube(title))
        return results


def _load(shell: Shell, path: Path) -> GroundState:
    ground = GroundState.load(path, shell.group)
    shell.say(f"Reading {path}, written by {ground.run.program}")
    return ground


def _chosen(settings: Settings, letter: str, count: int) -> range:
    """The k-points or the energies that this run computes."""
    chosen = range(settings[f"start_{letter}"] - 1, min(settings[f"last_{letter}"] or count, count))
    if not chosen:
        cause = f"it is beyond last_{letter}, or beyond the {count} that there are"
        raise settings.error(f"start_{letter}", cause, "lower it")
    return chosen


def _print_points(shell: Shell, request: Request, problem: Problem, sampling: Sampling, points: output.Points) -> None:
    latest = -1
    for label, point in points.items():
        kpoint, energy = label
        if kpoint != latest and "basis" in point:
            waves, kept, shift = point["basis"]
            shell.print(["", f" ngper, n2d = {waves:12.0f}{kept:12.0f}"])
            shell.print([f" The reduced basis shifts the bands by an estimated {1000 * shift / units.EV:.2f} meV"])
        latest = kpoint
        shell.print(
            output.point_lines(point, sampling.kpoints[kpoint], request.energies[energy], label, problem.degeneracy)
        )


def _write_transmission(
    shell: Shell, request: Request, problem: Problem, sampling: Sampling, points: output.Points
) -> None:
    settings = request.settings
    kpoints, energies = (np.unique(numbers).tolist() for numbers in zip(*points, strict=True))
    if len(kpoints) < len(sampling.kpoints):
        shell.say("", "There is no total for a part of the k-points: run without start_k and last_k to gather them")
        return
    table = [[points[kpoint, energy] for energy in energies] for kpoint in kpoints]
    result = Transmission.of(table, request.energies[energies], sampling, problem.degeneracy, problem.steps)
    rows = output.transmission_rows(result)
    shell.print(f"   T_tot{row}" for row in rows)
    shell.record(energies=result.energies, transmission=result.total, kpoints=result.kpoints, weights=result.weights)
    shell.record(channels=result.channels, eigenchannels=result.eigenchannels)
    if settings["tran_file"]:
        shell.write(settings["tran_file"], "\n".join(["# E-Ef, T", *rows, ""]))
    if settings["tk_plot"]:
        shell.write(f"{settings['tran_file']}.k", output.resolved_text(result, sampling, settings["tk_plot"]))
    if shell.picture and shell.group.rank == 0:
        output.draw_transmission(shell.picture, result)
