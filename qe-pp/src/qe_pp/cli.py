"""The commands. NumPy is imported late, once its threads are settled."""

import os
import sys
from argparse import ArgumentParser
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

from qe_core.command_line import guarded, parse_flags
from qe_core.errors import QEError
from qe_core.stopwatch import Stopwatch
from qe_pp import __version__

if TYPE_CHECKING:
    from qe_fftx.group import Group


@dataclass(frozen=True)
class Command:
    """Calling it runs `qe_pp.programs.NAME.run` and returns the exit status."""

    name: str
    summary: str
    plots: bool = False
    parallel: bool = False  # otherwise the first process works alone
    framed: bool = True  # whether the output has a banner and a closing line

    def __call__(self, arguments: Sequence[str] | None = None) -> int:
        program, stopwatch = f"qe-{self.name}", Stopwatch()

        def work(world: "Group") -> int:
            flags = parse_flags(program, self.summary, __version__, arguments, own_flags=self._own_flags)
            if flags.images not in (None, 1):
                raise QEError(f"{program} has no images", fix="leave out -ni")
            from qe_fftx.group import SERIAL
            from qe_pp.programs.shell import Shell

            shell = Shell(self.name, flags, world if self.parallel else SERIAL)

            def run() -> None:
                if self.framed:
                    shell.begin()
                import_module(f"qe_pp.programs.{self.name}").run(shell)
                if self.framed:
                    shell.finish(stopwatch)

            if self.parallel:
                run()
            else:
                world.decide(run)
            return 0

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
        if self.name == "sumpdos":
            parser.add_argument("files", nargs="*", help="files that qe-projwfc wrote")
            parser.add_argument("-f", dest="listing", metavar="FILE", help="a file that lists them")
        if self.name == "figure":
            parser.add_argument("source", nargs="?", help="an scf input, or a save directory")


average = Command("average", "Planar and macroscopic averages of fields, from an average.x input.", plots=True)
bands = Command("bands", "Band structures, from a bands.x input.", plots=True)
dos = Command("dos", "Densities of states, from a dos.x input.", plots=True)
epsilon = Command("epsilon", "Independent-particle optics, from an epsilon.x input.")
ev = Command("ev", "Equations of state, from the answers that ev.x asks for.", plots=True)
figure = Command("figure", "Bands and density of states in one figure, from a ground state.", plots=True)
fs = Command("fs", "Fermi surfaces, from an fs.x input.")
pp = Command("pp", "Densities, potentials and other fields, from a pp.x input.", plots=True)
projwfc = Command("projwfc", "Projections on atomic orbitals, from a projwfc.x input.", plots=True, parallel=True)
pw2wannier90 = Command("pw2wannier90", "Input for wannier90, from a pw2wannier90.x input.", parallel=True)
sumpdos = Command("sumpdos", "The sum of projected densities of states.", framed=False)
