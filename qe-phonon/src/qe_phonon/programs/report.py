"""The text that qe-ph prints, in the words that parsers of ph.x's output look for."""

import numpy as np

from qe_core.app.shell import Shell
from qe_core.crystal.point_groups import INTERNATIONAL
from qe_core.response.dyson import DysonStep
from qe_core.save import Run
from qe_core.support.units import AMU, RYDBERG, WAVENUMBER
from qe_fftx.arrays import Array
from qe_phonon.atoms import Atoms
from qe_phonon.dynamical import DynamicalMatrix, is_uniform
from qe_phonon.formats.matrices import wavevector_line
from qe_phonon.formats.modes import mode_lines
from qe_phonon.formats.text import paired, rows
from qe_phonon.labels import classify
from qe_phonon.plan import Plan
from qe_phonon.points import PhononPoint
from qe_phonon.progress import Progress

_NOISE = 5 * WAVENUMBER  # an imaginary frequency below this is not worth a remark
_ACOUSTIC_NOISE = 50 * WAVENUMBER


class Report:
    """The text output of qe-ph."""

    def __init__(self, shell: Shell, run: Run, atoms: Atoms, threshold: float, forces: Array) -> None:
        self._shell = shell
        self._run = run
        self._atoms = atoms
        self._threshold = threshold
        self._forces = forces

    def header(self, title: str, plan: Plan) -> None:
        run = self._run
        crystal = self._run.crystal
        say = self._shell.say
        facts = {
            "bravais-lattice index": f"{run.ibrav:12d}",
            "lattice parameter (alat)": f"{crystal.alat:12.4f}  a.u.",
            "unit-cell volume": f"{crystal.volume:12.4f} (a.u.)^3",
            "number of atoms/cell": f"{crystal.size:12d}",
            "number of atomic types": f"{len(crystal.labels):12d}",
            "kinetic-energy cut-off": f"{run.orbital_cutoff / RYDBERG:12.4f}  Ry",
            "charge density cut-off": f"{run.density_cutoff / RYDBERG:12.4f}  Ry",
            "convergence threshold": f"{self._threshold:12.1E}",
            "Exchange-correlation": run.functional,
        }
        say("", title, "", *(f"{name:<26}= {value}" for name, value in facts.items()))
        if plan.mesh:
            say("", "Dynamical matrices for ({:2d},{:2d},{:2d})  uniform grid of q-points".format(*plan.mesh))
        if plan.order.is_series:
            say(f"({len(plan.wavevectors):4d} q-points):", "  N         xq(1)         xq(2)         xq(3) ")
            say(*(f"{n:3d}{line}" for n, line in enumerate(self._shown(plan.wavevectors, "%14.9f"), 1)))

    def point(self, point: PhononPoint, wanted: list[int]) -> None:
        say = self._shell.say
        say("", f"Calculation of q = {self._shown(point.wavevector, '%12.7f')[0]}", "")
        self._geometry()
        say("", f"number of k points={point.kpoints:6d}", f"{len(point.ops)} Sym.Ops. of q, with time reversal", "")
        say(f"There are {len(point.irreps):4d} irreducible representations")
        for number, irrep in enumerate(point.irreps):
            state = "To be done" if number in wanted else "Not done here"
            say(f"Representation {number + 1:5d} {irrep.shape[1]:6d} modes - {state}")

    def step(self, step: DysonStep, scale: float, seconds: float, progress: Progress) -> None:
        self._shell.say(
            f" iter # {step.iteration:3d} total cpu time : {seconds:7.1f} secs   av.it.: {step.inner_steps:5.1f}"
            f"   |ddv_scf|^2 = {step.error / scale:10.3E}   {progress}"
        )
        self._shell.progress(str(progress).strip())
        if step.solution:
            self._shell.say("", "Convergence has been achieved")

    def star(self, members: list[DynamicalMatrix]) -> None:
        points = self._shown(np.array([member.wavevector for member in members]), "%14.9f")
        self._shell.say("", f"Number of q in the star = {len(members):4d}", "List of q in the star:")
        self._shell.say(*(f"{number:6d}{line}" for number, line in enumerate(points, 1)))

    def row(self, number: int, values: Array) -> None:
        lines = enumerate(rows(paired(values[:, None]) / RYDBERG, " %9.6f"), 1)
        self._shell.say("", "Dynamical matrix:", *(f"{number:5d}{column:5d}{line}" for column, line in lines))

    def modes(self, matrix: DynamicalMatrix, point: PhononPoint, *, labelled: bool) -> None:
        frequencies = matrix.modes()[0]
        say = self._shell.say
        self._shell.print(["", "     Diagonalizing the dynamical matrix", "", wavevector_line(matrix), ""])
        self._shell.print(mode_lines(frequencies))
        name, multiplets = classify(matrix, point.ops) if labelled and point.free.all() else ("", [])
        if multiplets:
            say("", f"Mode symmetry, {name} ({INTERNATIONAL[name]})  point group:", "")
        for multiplet in multiplets:
            activity = "+".join("I" * multiplet.infrared + "R" * multiplet.raman)
            value = frequencies[multiplet.modes[0]] / WAVENUMBER
            numbers = f"{multiplet.modes[0] + 1:4d}-{multiplet.modes.stop:4d}"
            say(f"freq ({numbers}) = {value:12.1f}  [cm-1]   --> {multiplet.label:<16}{activity}")
        if not point.free.all():
            say("", "Note: as in ph.x, the atoms that nat_todo leaves out have no force constants among themselves, so")
            say("their modes mean nothing. qe-dynmat holds them fixed, with remove_interaction_blocks = .true.")
            return
        internal = matrix.with_sum_rule().modes()[0] if is_uniform(matrix.wavevector) else frequencies
        if internal[0] < -_NOISE or frequencies[0] < -_ACOUSTIC_NOISE:
            self._imaginary(frequencies[0], acoustic=bool(internal[0] > -_NOISE))

    def _geometry(self) -> None:
        """Parsers look for it after each q-point's heading."""
        crystal = self._run.crystal
        say = self._shell.say
        say(f"celldm(1)={crystal.alat:11.5f}", "crystal axes: (cart. coord. in units of alat)")
        say(*(f"  a({n}) = ({row} )" for n, row in enumerate(rows(crystal.lattice / crystal.alat, " %10.6f"), 1)))
        say("", "site n.  atom      mass           positions (alat units)")
        for atom, position in enumerate(rows(crystal.positions / crystal.alat, "%11.5f")):
            label = crystal.labels[crystal.kinds[atom]]
            mass = self._atoms.masses[crystal.kinds[atom]] / AMU
            say(f"{atom + 1:4d}     {label:<3}{mass:9.4f}   tau({atom + 1:5d}) = ({position}  )")

    def _imaginary(self, lowest: float, *, acoustic: bool) -> None:
        run = self._run
        largest = np.linalg.norm(self._forces, axis=1)
        error = f"{run.convergence.error / RYDBERG:.0e} Ry" if run.convergence else "unknown"
        verdict = "The acoustic sum rule removes them" if acoustic else "The structure is unstable, unless it is this"
        self._shell.say(
            "",
            f"Note: there are imaginary modes, down to {lowest / WAVENUMBER:.1f} cm-1. {verdict}:",
            f"  largest residual force {largest.max() / RYDBERG:.1e} Ry/bohr, on atom {largest.argmax() + 1}"
            " (relax to 1e-4 or less)",
            f"  error of the scf run {error} (conv_thr of 1e-10 or less)",
            f"  tr2_ph = {self._threshold:.0e} (1e-14 or less)",
            f"  ecutrho = {run.density_cutoff / RYDBERG:g} Ry, and {len(run.levels.kpoints)} k-points"
            " (raise each, and see if the modes change)",
        )

    def _shown(self, wavevectors: Array, form: str) -> list[str]:
        return rows(self._atoms.to_cartesian(wavevectors).round(12), form)
