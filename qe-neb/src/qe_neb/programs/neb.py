"""One run of qe-neb: read the input, search, report, save."""

from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

from qe_core.app.shell import Shell
from qe_core.app.stopping import BY_USER, StopRequest
from qe_core.ions.engine import System, Workplace
from qe_core.save.staging import probe
from qe_core.support.errors import InputError, QEError
from qe_core.support.stopwatch import Stopwatch
from qe_core.support.units import ANGSTROM, EV
from qe_fftx.group import SERIAL
from qe_neb import restart
from qe_neb.driver import Watcher, drive
from qe_neb.engines.crew import Crew
from qe_neb.input.reading import Input, parse_input, read_separate_inputs
from qe_neb.optimisers.search import Search, Verdict
from qe_neb.output import files as outputs
from qe_neb.output import report
from qe_neb.path.wandering import wandering
from qe_neb.result import result_of


def run(shell: Shell) -> int:
    """Returns 0, 3 if the path has not converged in nstep_path iterations, or 255 if it was stopped."""
    world = shell.group
    flags = shell.flags
    stopwatch = shell.stopwatch
    if flags.input_images and not flags.input:
        source = read_separate_inputs(flags.input_images, flags.engine)
    else:
        source = parse_input(*shell.read(), engine=flags.engine)
    if flags.plugins:  # they change the energy, which a restart must notice
        source = replace(
            source, system=replace(source.system, fingerprint=f"{source.system.fingerprint} {flags.plugins}")
        )
    system = source.system
    notes = list(source.notes)
    world.decide(lambda: _check_writable(system))
    search, goal, resume = world.decide(lambda: restart.set_out(source, notes))
    shell.note(*notes)
    shell.say("", *report.summary(source, search))
    keeper = _Keeper(shell, goal, stopwatch)
    if not source.settings["nstep_path"]:
        world.decide(lambda: outputs.write_images(search))
        world.decide(lambda: restart.keep(search, goal))
        shell.say("", f"With nstep_path = 0, the path is only written to {system.prefix}.xyz and the other files.")
        return 0

    pattern = Workplace(
        positions=system.positions,
        directory=Path(system.outdir),
        resume=resume,
        pools=flags.pools,
        band_groups=flags.band_groups,
        diagonalisers=flags.diagonalisers,
        plugins=tuple(flags.plugins),
    )
    stop = StopRequest(system.prefix, system.outdir, system.max_seconds, stopwatch)
    crew = Crew(
        source.engine, len(search.positions), world, flags.images or 1, pattern, lambda: bool(stop.reason(SERIAL))
    )
    with stop, closing(crew):
        verdict = drive(search, goal, crew, world, keeper)
        if verdict:
            world.decide(lambda: _conclude(shell, source, search, verdict, notes))
        else:
            shell.say("", stop.reason(world) or BY_USER)
        crew.save()
    if not (verdict and verdict.converged):
        shell.note("restart_mode = 'restart' in &path goes on from here")
    return 255 if verdict is None else 0 if verdict.converged else 3


def _check_writable(system: System) -> None:
    for directory in (Path(), Path(system.outdir)):
        try:
            directory.mkdir(parents=True, exist_ok=True)
            probe(directory)
        except OSError as error:
            fix = "run in a directory, and with an outdir, that you can write to"
            raise InputError(f"cannot write to {directory}: {error.strerror}", fix=fix) from None


def _conclude(shell: Shell, source: Input, search: Search, verdict: Verdict, notes: list[str]) -> None:
    shell.say(*report.conclusion(source, search, verdict))
    result = result_of(search, verdict, notes)
    shell.record(**{name: value for name, value in vars(result).items() if name[0] != "_"}, barriers=result.barriers)
    if shell.picture:
        from qe_neb.picture import draw_profile

        draw_profile(shell.picture, result)


class _Keeper(Watcher):
    """Reports, and keeps the files up to date."""

    def __init__(self, shell: Shell, goal: int, stopwatch: Stopwatch) -> None:
        self._shell = shell
        self._goal = goal
        self._stopwatch = stopwatch
        self._stage = ""
        self._error = ""
        self._wanders = False

    def iteration(self, search: Search) -> None:
        self._shell.say("", f"{'-' * 30} iteration {search.iterations + 1:3d} {'-' * 30}", "")
        self._stage = f"iteration {search.iterations + 1} of at most {self._goal}"
        self.interrupted(search)

    def image(self, image: int) -> None:
        self._shell.say(f"tcpu = {self._stopwatch.total.wall:8.1f}    self-consistency for image {image + 1:3d}")
        self._shell.progress(f"{self._stage}, image {image + 1}{self._error}")

    def judged(self, search: Search, verdict: Verdict) -> None:
        self._shell.say(*report.iteration(search, verdict))
        remarks = list(wandering(search.positions))
        if not self._wanders:  # said when it begins, so that a long run can be stopped
            self._shell.note(*remarks)
        self._wanders = bool(remarks)
        self._error = f", largest error {verdict.worst * ANGSTROM / EV:.3f} eV/A"
        self.interrupted(search)
        # A search whose last files are missing has failed, although a restart can write them.
        with nullcontext() if verdict.converged or search.iterations >= self._goal else self._forgiving():
            outputs.write_profile(search.system.prefix, verdict)
            outputs.write_images(search)

    def interrupted(self, search: Search) -> None:
        with self._forgiving():
            restart.keep(search, self._goal)

    @contextmanager
    def _forgiving(self) -> Iterator[None]:
        """A full disk must not end the search: there may be room again by the next iteration."""
        try:
            yield
        except (OSError, QEError) as error:
            cause = error.cause if isinstance(error, QEError) else f"the checkpoint cannot be written: {error.strerror}"
            self._shell.note(f"{cause}; earlier files are intact")
