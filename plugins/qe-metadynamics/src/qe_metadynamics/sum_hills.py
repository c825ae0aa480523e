"""The command `qe sum_hills`."""

import json
import math
import re
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import TypeVar

import numpy as np

from qe_core.plugins import InputError, Place, read_lines, write_file
from qe_metadynamics.hills import Hills, read_hills
from qe_metadynamics.picture import draw
from qe_metadynamics.script import count, number, positive
from qe_metadynamics.surface import Axis, Surface, surfaces

T = TypeVar("T")

_PACKAGE = "qe-metadynamics"
_MOST_POINTS = 10**7
_MARGIN = 3.6  # around the hills, in widths


def main(arguments: list[str]) -> None:
    """The free-energy surface from the hills of metadynamics."""
    flags = _parser().parse_args(joined(arguments))
    hills = merged_hills(flags.hills)
    axes = _axes(hills, flags)
    kept = flags.idw or hills.names
    if unknown := set(kept) - set(hills.names):
        raise InputError(f"there is no variable {unknown.pop()}", fix=f"choose among {', '.join(hills.names)}")
    if (projects := len(set(kept)) < len(axes)) and not flags.kt:
        raise InputError("--idw needs --kt", fix="give kT in the unit of the hills: 2.494 kJ/mol at 300 K")
    if flags.plot and len(set(kept)) > 2:
        raise InputError("a figure shows one variable or two", fix="choose them with --idw")

    history = list[Surface]()
    path = Path(flags.outfile)
    for index, surface in enumerate(surfaces(hills, axes, flags.stride or len(hills.rows))):
        surface = surface.along(kept, flags.kt) if projects else surface
        surface = surface.from_zero() if flags.mintozero else surface
        file = path.with_name(f"{path.stem.removesuffix('_')}_{index}.dat") if flags.stride else path
        write_file(file, surface.lines())
        history = [*history, surface] if len(surface.axes) == 1 else [surface]
        print(f"{file}: the free energy from {surface.hills} hills")
    last = history[-1]
    lowest = np.unravel_index(last.energies.argmin(), last.energies.shape)
    places = [f"{a.name} = {a.points[i]:.4g} {a.unit}".rstrip() for a, i in zip(last.axes, lowest, strict=True)]
    print(f"It is lowest at {', '.join(places)}.")
    if flags.plot:
        draw(flags.plot, history, hills.units[-1])
    if flags.json:
        grid = [{"name": axis.name, "unit": axis.unit, "points": axis.points.tolist()} for axis in last.axes]
        results = {"axes": grid, "free_energy": last.energies.tolist(), "unit": hills.units[-1], "hills": last.hills}
        frame = {"format": 1, "program": "qe sum_hills", "version": version(_PACKAGE), "status": 0}
        write_file(flags.json, json.dumps(frame | {"results": results}), "\n")


def _parser() -> ArgumentParser:
    parser = ArgumentParser(prog="qe sum_hills", description=main.__doc__, allow_abbrev=False)
    add = parser.add_argument
    add("--hills", type=list_of(str), default=["HILLS"], metavar="FILES", help="with commas (default: HILLS)")
    add("--outfile", default="fes.dat", metavar="FILE", help="the table (default: fes.dat)")
    add("--min", type=list_of(number), metavar="X,Y", help="where the grid begins (default: around the hills)")
    add("--max", type=list_of(number), metavar="X,Y", help="where it ends")
    add("--bin", type=list_of(count), metavar="N,M", help="its numbers of intervals (default: four to a width)")
    add("--mintozero", action="store_true", help="count the energy from its minimum")
    add("--stride", type=count, metavar="N", help="write fes_0.dat, fes_1.dat, ... after every N hills")
    add("--idw", type=list_of(str), metavar="NAMES", help="the variables to keep; the others are integrated out")
    add("--kt", type=positive, metavar="ENERGY", help="kT for that, in the unit of the hills")
    add("--plot", metavar="FILE", help="draw a figure; the suffix chooses the format")
    add("--json", metavar="FILE", help="write the last surface there too, in the units of the hills")
    add("--version", action="version", version=f"{_PACKAGE} {version(_PACKAGE)}")
    return parser


def list_of(parse: Callable[[str], T]) -> Callable[[str], list[T]]:
    """The type of a flag whose values have commas between them."""

    def listing(text: str) -> list[T]:
        return [parse(part) for part in text.split(",")]

    return listing


def joined(arguments: list[str]) -> list[str]:
    """argparse would take the value in `--min -pi,-1` for a flag."""
    return re.sub(r"(--min|--max)\0", r"\1=", "\0".join(arguments)).split("\0") if arguments else []


def merged_hills(files: Sequence[str]) -> Hills:
    """Those of several files, one after another; the walkers' files FILE.ID in the order of their times."""
    parts = [read_hills(read_lines(file), file) for file in files]
    first, *others = parts
    for file, other in zip(files[1:], others, strict=True):
        if (other.names, other.domains, other.units) != (first.names, first.domains, first.units):
            raise InputError(f"these hills have other variables or units than {files[0]}", place=Place(file))
    if not len(rows := np.vstack([part.rows for part in parts])):
        raise InputError("there are no hills yet", fix="run for more than PACE steps", place=Place(files[0]))
    is_of_walkers = len(parts) > 1 and all(re.search(r"\.\d+$", file) for file in files)
    return first.with_rows(rows[rows[:, 0].argsort(kind="stable")] if is_of_walkers else rows)


def _axes(hills: Hills, flags: Namespace) -> list[Axis]:
    for flag in ("min", "max", "bin"):
        if (values := getattr(flags, flag)) and len(values) != len(hills.names):
            raise InputError(f"--{flag} needs one value for each of {', '.join(hills.names)}", fix="use commas")
    axes = []
    for index, (name, domain) in enumerate(zip(hills.names, hills.domains, strict=True)):
        centres = hills.centres[:, index]
        widths = hills.widths[:, index]
        low, high = domain or ((centres - _MARGIN * widths).min(), (centres + _MARGIN * widths).max())
        low = flags.min[index] if flags.min else low
        high = flags.max[index] if flags.max else high
        if low >= high:
            raise InputError(f"the grid of {name} would run from {low:g} down to {high:g}", fix="check --min and --max")
        bins = flags.bin[index] if flags.bin else math.ceil(min(4 * (high - low) / widths.min(), _MOST_POINTS))
        periodic = domain is not None and math.isclose(high - low, domain[1] - domain[0], rel_tol=1e-5)
        axes.append(Axis(name, hills.units[index], float(low), float(high), max(bins, 2), periodic))
    if math.prod(axis.bins + 1 for axis in axes) > _MOST_POINTS:
        raise InputError(f"the grid would have over {_MOST_POINTS:,} points", fix="give fewer with --bin")
    return axes
