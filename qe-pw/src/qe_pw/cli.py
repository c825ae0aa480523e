"""The command qe-pw: read the input, calculate, report."""

import sys
from pathlib import Path

from qe_core.errors import QEError
from qe_core.parallel.layout import ONE_PROCESS
from qe_core.stopwatch import Stopwatch
from qe_pw import saving
from qe_pw.builder import build
from qe_pw.calculation import run
from qe_pw.input import parse_input, read_input
from qe_pw.report import Report


def main() -> int:
    stopwatch, layout = Stopwatch(), ONE_PROCESS
    report = Report(sys.stdout, stopwatch)
    report.banner()
    try:
        source = read_input(Path(sys.argv[2])) if sys.argv[2:] else parse_input(sys.stdin.buffer.read(), "standard input")
        with stopwatch("set-up"):
            source = saving.with_saved_structure(source, layout.world)
            job = build(source, layout)
            saving.check_writable(job)
            start = saving.read_start(job)
        report.header(job, start)
        outcome = run(job, start, stopwatch, lambda step: bool(report.iteration(step)))
        report.results(outcome)
        with stopwatch("saving"):
            report.saved(saving.write(outcome, stopwatch))
    except QEError as error:
        report.error(error)
        print(error, file=sys.stderr)
        return 1
    report.finish(outcome)
    return 2 if outcome.convergence and not outcome.convergence.achieved else 0
