"""qe-pw as the force engine `pw`, for the images of a path."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from qe_core.ions.engine import Engine, Surface, System, Workplace
from qe_core.ions.mover import Response
from qe_core.parallel.layout import request_for
from qe_core.plugins.active import with_flags
from qe_core.support.stopwatch import Stopwatch
from qe_core.support.units import EV
from qe_fftx.arrays import Array
from qe_pw import saving
from qe_pw.api import require_convergence
from qe_pw.calculations.observer import Observer, Take
from qe_pw.calculations.outcome import Outcome, Start
from qe_pw.drivers.follower import Follower
from qe_pw.input.reading import Input, parse_input
from qe_pw.motion.journey import scf_threshold
from qe_pw.report import Report
from qe_pw.saving.energy_mark import energy_mark
from qe_pw.scf.loop import Step
from qe_pw.setup.builder import build


class PWEngine(Engine):
    """qe-pw as the force engine of a path."""

    def __init__(self, text: str, name: str) -> None:
        typed = parse_input(text, name)
        if not typed.is_self_consistent:
            raise typed.settings.error("calculation", "a path needs self-consistent forces", "remove calculation")
        if card := typed._document.cards.get("CONSTRAINTS"):
            raise card.error("CONSTRAINTS are not supported on a path", "remove the card, and fix coordinates instead")
        source = typed.replace(calculation="scf", restart_mode=None)
        self._source = source
        settings = source.settings
        crystal = source.crystal
        notes = source.notes
        if typed.settings["calculation"].startswith("vc-"):
            notes += ("the cell stays fixed along a path",)
        files = [(line.label, line.file) for line in source.species]
        sampling = {key: np.asarray(value).tolist() for key, value in vars(source.sampling).items()}
        self.system = System(
            cell=crystal.lattice,
            positions=crystal.positions,
            movable=source.movable,
            labels=tuple(crystal.labels[kind] for kind in crystal.kinds),
            prefix=settings["prefix"],
            outdir=settings["outdir"],
            max_seconds=settings["max_seconds"],
            position_unit=source.position_unit,
            alat=crystal.alat,
            fingerprint=f"{energy_mark(source)} {files} {sampling} {np.asarray(source.external_forces).tolist()}",
            notes=notes,
        )

    def hold_potential(self, level: float, tolerance: float) -> None:
        self._source = self._source.replace(lfcp=True, fcp_mu=level / EV, fcp_conv_thr=tolerance / EV)
        self.system = replace(self.system, fingerprint=f"{self.system.fingerprint} {level}")

    def surface(self, workplace: Workplace) -> Surface:
        source = self._source
        variables = dict[str, object]()
        if workplace.directory:
            variables = {"outdir": workplace.directory, "restart_mode": "restart" if workplace.resume else None}
        if workplace.plugins:
            variables["plugins"] = with_flags(source.settings, workplace.plugins)
        crystal = source.crystal
        source = source.replace(**variables)
        coordinates = workplace.positions @ np.linalg.inv(crystal.lattice)
        return _Image(replace(source, crystal=replace(crystal, coordinates=coordinates)), workplace)


class _Image(Surface, Observer):
    """It has its own symmetry, orbitals and history, and writes what qe-pw would print to PW.out."""

    def __init__(self, source: Input, workplace: Workplace) -> None:
        request = request_for(workplace.communicator, workplace.pools, workplace.band_groups)
        request = replace(request, diagonalisers=workplace.diagonalisers)
        self._stopwatch = Stopwatch()
        self._workplace = workplace
        job = build(source, request)
        start = Start()
        if workplace.directory:
            saving.check_writable(job)
            start = saving.read_start(job)
        self._follower = Follower(job, start, request, self._stopwatch, slack=0.0)
        self._latest: Outcome | None = None
        self._stopped = False

        path = Path(os.devnull) if request.world.rank or not workplace.directory else workplace.directory / "PW.out"
        self._stream = path.open("a" if workplace.resume else "w")
        self._report = Report(self._stream, self._stopwatch)
        self._report.banner()
        self._report.header(job, start)

    def evaluate(self, positions: Array, resolution: float) -> Response | None:
        engine = self._follower.engine
        again = self._latest is not None
        self._latest = None
        if again:
            self._follower.go_to(engine.job.basis.crystal.lattice, positions)
            self._report.received(engine.job)
        threshold = scf_threshold(engine.job.source.settings, resolution)
        outcome = self._follower.solve(threshold=threshold, forces=True, stress=False, observer=self)
        self._report.results(outcome)
        # A new model holds no projectors, of which those of all images might not fit in memory.
        engine.move(outcome.job.basis.crystal)
        self._latest = replace(outcome, job=engine.job)
        self._report = Report(self._stream, self._stopwatch)  # or it would keep the old model
        if self._stopped:
            return None
        require_convergence(outcome)
        assert outcome.energies and outcome.convergence and outcome.forces is not None
        return Response(outcome.energies.total, outcome.forces, noise=outcome.convergence.error)

    def save(self) -> None:
        if self._latest and self._workplace.directory:
            self._report.saved(saving.write(self._latest, self._stopwatch))

    def close(self) -> None:
        self._stream.close()
        self._follower.engine.job.basis.layout.close()

    def iteration(self, step: Step) -> None:
        self._report.iteration(step)

    def pause(self, take: Take) -> bool:
        if self._workplace.should_stop():
            self._stopped = True
            self._report.stopped("The search for the path was stopped")
        return self._stopped
