"""A small program as a console script. NumPy is imported late, once its threads are settled."""

import os
import sys
from argparse import ArgumentParser
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

from qe_core.command_line import guarded, parse_flags
from qe_core.errors import QEError
from qe_core.stopwatch import Stopwatch

if TYPE_CHECKING:
    from qe_fftx.group import Group


@dataclass(frozen=True)
class Command:
    """Calling it runs `run(shell)` of the module PACKAGE.NAME, which may return an exit status."""

    package: str
    version: str
    name: str  # without "qe-"
    summary: str
    title: str = ""  # in the banner; by default the name in capitals
    plots: bool = False
    parallel: bool = False  # otherwise the first process works alone
    framed: bool = True  # whether the output has a banner and a closing line
    flags: Callable[[ArgumentParser], None] | None = None  # adds flags of its own
    images: bool = False  # whether -ni means something
    plugins: bool = False  # whether it has the flag for them

    def __call__(self, arguments: Sequence[str] | None = None) -> int:
        program, stopwatch = f"qe-{self.name}", Stopwatch()

        def work(world: "Group") -> int:
            flags = parse_flags(
                program, self.summary, self.version, arguments, plugins=self.plugins, own_flags=self._own_flags
            )
            if flags.images not in (None, 1) and not self.images:
                raise QEError(f"{program} has no images", fix="leave out -ni")
            from qe_core.shell import Shell
            from qe_fftx.group import SERIAL

            shell = Shell(
                self.name, self.title or self.name.upper(), self.version, flags, world if self.parallel else SERIAL
            )

            def run() -> int:
                if self.framed:
                    shell.begin()
                status = import_module(f"{self.package}.{self.name.replace('-', '_')}").run(shell)
                if self.framed:
                    shell.finish(stopwatch)
                return int(status or 0)

            return run() if self.parallel else world.decide(run)

        def report_error(error: QEError) -> None:
            if self.framed:
                rule = " " + "%" * 78
                lines = [f"Error in routine {program} (1):", *str(error).splitlines()]
                print("", rule, *(f"     {line}" for line in lines), rule, "", "     stopping ...", sep=os.linesep)
            sys.stdout.flush()

        return guarded(program, work, report_error)

    def _own_flags(self, parser: ArgumentParser) -> None:
        if self.plots:
            parser.add_argument("--plot", metavar="FILE", help="draw a figure; the suffix chooses the format")
        if self.flags:
            self.flags(parser)
