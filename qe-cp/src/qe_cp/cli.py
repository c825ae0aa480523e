"""The commands. Each runs the module of its name in `qe_cp.programs`."""

from argparse import ArgumentParser

from qe_core.command import Command
from qe_cp import __version__


def _plugins(parser: ArgumentParser) -> None:
    text = "use a plugin, with a file or other argument"
    parser.add_argument("--plugin", dest="plugins", action="append", default=[], metavar="NAME[=FILE]", help=text)


_SUMMARY = "Car-Parrinello molecular dynamics, from a cp.x input."
cp = Command("qe_cp.programs", __version__, "cp", _SUMMARY, plots=True, parallel=True, flags=_plugins)
cppp = Command("qe_cp.programs", __version__, "cppp", "Trajectories for viewers, from a cppp.x input.")
