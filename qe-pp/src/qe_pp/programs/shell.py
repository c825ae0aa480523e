"""What all commands share: their input, their text output and their files."""

import sys
import time
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from qe_core.errors import InputError, Place, QEError
from qe_core.input.cards import Row
from qe_core.input.settings import Settings
from qe_core.input.text import read_file, split_lines
from qe_core.save.staging import write_whole
from qe_core.stopwatch import Stopwatch
from qe_fftx.group import Group
from qe_pp import __version__
from qe_pp.namelists import parse_settings
from qe_pp.saved import Saved

_TITLES = {"pp": "POST-PROC", "fs": "FERMI", "pw2wannier90": "PW2WANNIER", "epsilon": "epsilon"}
_PICTURES = (".pdf", ".png", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")


@dataclass(frozen=True)
class Shell:
    """Of a `group` of processes, only the first reads the input, prints and writes."""

    program: str
    flags: Namespace
    group: Group

    @property
    def title(self) -> str:
        """As QE's program calls itself, which is what parsers look for."""
        return _TITLES.get(self.program, self.program.upper())

    @property
    def picture(self) -> str | None:
        return getattr(self.flags, "plot", None) if self.group.rank == 0 else None

    def begin(self) -> None:
        self.say("", f"Program {self.title} v.6.7 starts on {time.strftime('%d%b%Y at %H:%M:%S')}", "")
        self.say(f"This is qe-{self.program} {__version__}, which uses the formats of Quantum ESPRESSO and is")
        self.say("independent of its Foundation. Please cite P. Giannozzi et al., J. Phys.: Condens.")
        self.say("Matter 21, 395502 (2009) and 29, 465901 (2017).", "")
        if picture := getattr(self.flags, "plot", None):
            check_picture(picture)

    def finish(self, stopwatch: Stopwatch) -> None:
        total, rule = stopwatch.total, f"={'-' * 78}="
        self.say("", f"{self.title:<13}: {total.cpu:9.2f}s CPU {total.wall:9.2f}s WALL", "")
        self.print([rule, "   JOB DONE.", rule])

    def say(self, *lines: str) -> None:
        self.print(f"     {line}".rstrip() for line in lines)

    def print(self, lines: Iterable[str]) -> None:
        if self.group.rank == 0:
            print("\n".join(lines), flush=True)

    def note(self, *notes: str) -> None:
        for note in notes:
            self.say(f"Note: {note}")

    def settings(self) -> Settings:
        settings, notes = parse_settings(self.program, *self._input())
        self.note(*notes)
        return settings

    def answers(self) -> "Answers":
        return Answers(*self._input())

    def saved(self, settings: Settings) -> Saved:
        saved = Saved(Path(settings["outdir"], f"{settings['prefix']}.save"))
        self.say(f"Reading {saved.directory.path}, written by {saved.run.program}")
        if saved.run.convergence and not saved.run.convergence.achieved:
            self.note("that run did not converge")
        return saved

    def write(self, path: str | Path, *parts: str | bytes) -> None:
        if self.group.rank == 0:
            write_file(path, *parts)

    def _input(self) -> tuple[bytes, str]:
        file = self.flags.input
        content = self.group.decide(lambda: read_file(file) if file else sys.stdin.buffer.read())
        return content, file or "standard input"


class Answers:
    """An input without namelists: one answer per line."""

    def __init__(self, content: bytes, name: str) -> None:
        self._name = name
        self._rows = (row for line in split_lines(content, name) if (row := Row.of(line)).fields)

    def optional(self) -> Row | None:
        return next(self._rows, None)

    def row(self, question: str) -> Row:
        if (row := self.optional()) is None:
            raise InputError(f"the input ends before {question}", fix="add a line with it", place=Place(self._name))
        return row


def write_file(path: str | Path, *parts: str | bytes) -> None:
    """An earlier file stays until the new one is complete."""
    content, target = b"".join(p.encode() if isinstance(p, str) else p for p in parts), Path(path)
    try:
        if target.exists() and not target.is_file():  # such as /dev/stdout
            target.write_bytes(content)
        else:
            write_whole(target.resolve(), content)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise QEError(
            f"{path} cannot be written: {reason}", fix="name a file in a directory that you can write to"
        ) from None


def check_picture(file: str) -> None:
    """Fail before the work, not after it."""
    if not find_spec("matplotlib"):
        raise QEError("figures need the package matplotlib", fix="install qe-pp with its extra 'plot'")
    if Path(file).suffix.lower() not in _PICTURES:
        raise InputError(f"--plot {file} names no known format", fix=f"end it in {', '.join(_PICTURES)}")
    if not Path(file).parent.is_dir():
        raise InputError(f"--plot {file} is in a directory that does not exist", fix="make it first")
