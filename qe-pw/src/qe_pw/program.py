"""One run of qe-pw: read the input, calculate, report, save."""

import os
import sys
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import TextIO

from qe_core.command_line import Termination
from qe_core.errors import InputError
from qe_core.parallel.layout import Request
from qe_core.plugins.active import with_flags
from qe_core.stopwatch import Stopwatch
from qe_fftx.group import Group
from qe_pw.calculation import run
from qe_pw.input import Input, parse_input, read_input
from qe_pw.observer import Stopped
from qe_pw.report import Report
from qe_pw.restart import set_out
from qe_pw.supervisor import Supervisor


def run_program(flags: Namespace, world: Group, stopwatch: Stopwatch) -> int:
    """With images, number i reads FILE_i, writes FILE_i.out and keeps its data in OUTDIR/image_i."""
    images = flags.images or 1
    if world.size % images or (images > 1 and not flags.input):
        raise InputError(
            f"-ni {images} needs -in FILE, and a multiple of {images} processes where there are {world.size}",
            fix="image number i, from 0, reads FILE_i",
        )
    image = world.rank // (world.size // images)
    group, file = (world, flags.input) if images == 1 else (world.split(image), f"{flags.input}_{image}")

    with ExitStack() as files:
        stream: TextIO = sys.stdout
        if group.rank > 0 or images > 1:
            stream = files.enter_context(Path(os.devnull if group.rank else f"{file}.out").open("w"))
        report = Report(stream, stopwatch)
        report.banner()
        source = group.decide(lambda: read_input(file) if file else _from_standard_input())
        if flags.plugins:
            source = source.replace(plugins=with_flags(source.settings, flags.plugins))
        if images > 1:
            source = source.replace(outdir=str(Path(source.settings["outdir"], f"image_{image}")))
        request = Request(group, flags.pools, flags.band_groups, flags.diagonalisers)
        with Termination() as termination:
            if flags.server is None:
                status = _calculate(source, request, report, stopwatch, termination)
            else:
                from qe_pw.serving import serve

                status = serve(flags.server, source, request, report, stopwatch, termination)
    return max(world.gather(status))


def _from_standard_input() -> Input:
    return parse_input(sys.stdin.buffer.read(), "standard input")


def _calculate(source: Input, request: Request, report: Report, stopwatch: Stopwatch, termination: Termination) -> int:
    with stopwatch("set-up"):
        origin, job, start = set_out(source, request)
    report.header(job, start)
    supervisor = Supervisor(origin, report, stopwatch, termination)
    try:
        outcome = run(job, start, stopwatch, supervisor, origin)
    except Stopped:
        report.finish(None)
        return 255
    supervisor.save(outcome)
    report.finish(outcome)
    if supervisor.reason:
        return 255
    if outcome.convergence and not outcome.convergence.achieved:
        return 2
    return 3 if outcome.is_unrelaxed else 0
