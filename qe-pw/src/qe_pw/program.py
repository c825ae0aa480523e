"""One run of qe-pw: read the input, calculate, report, save."""

import os
import sys
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import TextIO

from qe_core.errors import InputError
from qe_core.parallel.layout import Request
from qe_core.stopwatch import Stopwatch
from qe_fftx.group import Group
from qe_pw import saving
from qe_pw.builder import build
from qe_pw.calculation import run
from qe_pw.input import Input, parse_input, read_input
from qe_pw.report import Report
from qe_pw.scf import Step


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
        if images > 1:
            source = source.replace(outdir=str(Path(source.settings["outdir"], f"image_{image}")))
        status = _calculate(
            source, Request(group, flags.pools, flags.band_groups, flags.diagonalisers), report, stopwatch
        )
    return max(world.gather(status))


def _from_standard_input() -> Input:
    return parse_input(sys.stdin.buffer.read(), "standard input")


def _calculate(source: Input, request: Request, report: Report, stopwatch: Stopwatch) -> int:
    with stopwatch("set-up"):
        job = build(saving.with_saved_structure(source, request.world), request)
        saving.check_writable(job)
        start = saving.read_start(job)
    report.header(job, start)
    reason = ""

    def watch(step: Step) -> bool:
        nonlocal reason
        report.iteration(step)
        reason = "" if step.converged else request.world.decide(lambda: _reason_to_stop(source, stopwatch))
        if reason:
            report.stopped(reason)
        return bool(reason)

    outcome = run(job, start, stopwatch, watch)
    report.results(outcome)
    with stopwatch("saving"):
        report.saved(saving.write(outcome, stopwatch))
    report.finish(outcome)
    return 255 if reason else 2 if outcome.convergence and not outcome.convergence.achieved else 0


def _reason_to_stop(source: Input, stopwatch: Stopwatch) -> str:
    """In the words that workflow tools look for."""
    settings = source.settings
    for folder in (".", settings["outdir"]):
        if (flag := Path(folder, f"{settings['prefix']}.EXIT")).exists():
            flag.unlink()
            return "Program stopped by user request"
    return "Maximum CPU time exceeded" if stopwatch.total.wall > settings["max_seconds"] else ""
