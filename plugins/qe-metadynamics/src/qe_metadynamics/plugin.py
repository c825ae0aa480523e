"""The plugin `plumed`: `-plumed`, `--plugin plumed=FILE`, or the variable `plugins`."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from qe_core.ions import Configuration
from qe_core.plugins import Array, Crystal, ForcePlugin, Given, InputError, IonicForces, IonicStep, Place, did_you_mean
from qe_metadynamics.collective import DEFINITIONS
from qe_metadynamics.moving import MovingRestraint
from qe_metadynamics.recorders import Metadynamics, Printer
from qe_metadynamics.restraints import RESTRAINTS, Bias
from qe_metadynamics.script import Action, read_actions
from qe_metadynamics.units import read_units
from qe_metadynamics.values import Frame, Scope, Value, Variable, configuration_of

_FILE = "plumed.dat"
_ACTIONS = (*DEFINITIONS, *RESTRAINTS, "MOVINGRESTRAINT", "METAD", "PRINT", "UNITS", "RESTART", "FLUSH")
_STRAIN = 1e-5
_STATE_VERSION = 1  # raise it if an older release would misread the arrays


class Plumed(ForcePlugin):
    """The biases and the output that a PLUMED input describes."""

    def __init__(self, given: Given) -> None:
        super().__init__(given)
        file = given.argument or _FILE
        actions = list(read_actions(given.read_lines(file)))
        if not actions:
            raise InputError("the file holds no action", fix="add a RESTRAINT, METAD or PRINT", place=Place(file))
        self._scope = Scope(given, read_units(Action(["UNITS"], Place(file), "")))
        self._biases: list[Variable] = []
        self._biased: list[Variable] = []
        self._recorders: list[Metadynamics | Printer] = []
        self._moving: list[MovingRestraint] = []
        self._restarts = False
        self._has_begun = False
        self._evaluated: tuple[Crystal, Frame] | None = None  # valid until a hill is laid
        self._observed: Crystal | None = None
        self._latest: Frame | None = None
        for index, action in enumerate(actions):
            if action.label in (earlier.label for earlier in actions[:index]):
                raise action.error(f"the label {action.label} is used twice", "rename one")
            self._interpret(action, is_early=all(a.name in ("UNITS", "RESTART") for a in actions[:index]))
        self.translation_invariant = self._is_translation_invariant()

    def forces(self, crystal: Crystal) -> IonicForces:
        host = self.given.host
        frame = self._frame(crystal)
        energy, gradient = self._energy(frame)
        stress = self._stress(frame.atoms) if host["tstress"] or host["calculation"].startswith("vc-") else None
        self._latest = frame
        return IonicForces(energy, -gradient, stress)

    def observe(self, step: IonicStep) -> None:
        """What is printed is the bias that the atoms have felt, without the hill of the same step."""
        if not self._has_begun and self.given.writes:
            for recorder in self._recorders:
                recorder.begin()
        frame = self._frame(step.crystal)
        has_moved = self._observed is None or not _is_same_geometry(self._observed, step.crystal)
        for recorder in sorted(self._recorders, key=lambda recorder: isinstance(recorder, Metadynamics)):
            if has_moved or isinstance(recorder, Printer):
                recorder.record(step, frame)
        for restraint in self._moving if has_moved else ():
            restraint.advance(step, frame)
        self._has_begun = True
        self._observed = step.crystal
        self._evaluated = None

    def report(self, energy: float) -> Iterator[str]:
        if frame := self._latest:
            yield from ("", "Collective variables and biases:")
            for variable in self._scope.variables.values():
                if not variable.name.endswith(".force2"):
                    yield f"{variable.name:26}={frame[variable][0]:17.8f} {variable.unit}"

    def state(self) -> dict[str, Array]:
        arrays = {key: array for part in self._stateful for key, array in part.state().items()}
        return arrays | {"version": np.array(_STATE_VERSION)}

    def restore(self, state: Mapping[str, Array]) -> None:
        if state.get("version", 1) > _STATE_VERSION:
            raise InputError("the checkpoint was written by a later qe-metadynamics", fix="update that package")
        for part in self._stateful:
            part.restore(state)
        self._evaluated = None

    @property
    def _stateful(self) -> list[Metadynamics | Printer | MovingRestraint]:
        return [*self._recorders, *self._moving]

    def _interpret(self, action: Action, is_early: bool) -> None:
        name = action.name
        scope = self._scope
        if name in ("UNITS", "RESTART") and not is_early:
            raise action.error(f"{name} comes after other actions", "move it to the top of the file")
        if name == "UNITS":
            scope.units = read_units(action)
        elif name == "RESTART":
            self._restarts = not action.flag("NO")
        elif name in DEFINITIONS:
            DEFINITIONS[name](action, scope)
        elif name in RESTRAINTS:
            arguments = scope.arguments(action)
            self._add_bias(action, arguments, RESTRAINTS[name](action, [argument.domain for argument in arguments]))
        elif name == "MOVINGRESTRAINT":
            self._add_moving(action, MovingRestraint(action, scope))
        elif name in ("METAD", "PRINT"):
            recorder = (Metadynamics if name == "METAD" else Printer)(action, scope, self._restarts)
            if any(other.log.path.resolve() == recorder.log.path.resolve() for other in self._recorders):
                raise action.error(f"two actions write to {recorder.log.path}", "give each its own FILE")
            self._recorders.append(recorder)
            if isinstance(recorder, Metadynamics):
                self._add_bias(action, recorder.arguments, recorder)
        elif name == "FLUSH":  # each line is written at once
            action.ignore("STRIDE")
        else:
            fix = did_you_mean(name, _ACTIONS) or f"the actions are {', '.join(_ACTIONS)}"
            raise action.error(f"the action {name[:80]} is not supported", fix)
        action.finish()

    def _add_moving(self, action: Action, restraint: MovingRestraint) -> None:
        def define(name: str, read: Callable[[], float], unit: str) -> None:
            """A value that does not depend on the present positions."""

            def compute(frame: Frame) -> Value:
                return read(), np.zeros_like(frame.atoms.positions)

            self._scope.define(Variable(f"{action.label}.{name}", compute, unit))

        self._moving.append(restraint)
        self._add_bias(action, restraint.arguments, restraint)
        define("work", lambda: restraint.work, self._scope.units.energy.name)
        for index, argument in enumerate(restraint.arguments):
            define(f"{argument.name}_cntr", partial(lambda at: float(restraint.centre[at]), index), argument.unit)

    def _add_bias(self, action: Action, arguments: list[Variable], bias: Bias) -> None:
        if any(argument.name.endswith(".force2") for argument in arguments):
            raise action.error("force2 can be printed, but not biased")

        def energy(frame: Frame) -> Value:
            value, slopes = bias(point := frame.point(arguments))
            if not np.isfinite([value, *point, *slopes]).all():
                raise action.error(f"{action.name} has no finite value at {point}", "check its arguments and numbers")
            return value, frame.chain(arguments, slopes)

        def square(frame: Frame) -> Value:
            return float((bias(frame.point(arguments))[1] ** 2).sum()), np.full_like(frame.atoms.positions, np.nan)

        self._biases.append(self._scope.define(Variable(f"{action.label}.bias", energy, self._scope.units.energy.name)))
        if action.name != "METAD":
            self._scope.define(Variable(f"{action.label}.force2", square))
        self._biased += arguments

    def _frame(self, crystal: Crystal) -> Frame:
        if not (self._evaluated and self._evaluated[0] is crystal):
            self._evaluated = crystal, Frame(configuration_of(crystal))
        return self._evaluated[1]

    def _energy(self, frame: Frame) -> Value:
        unit = np.full(len(self._biases), self._scope.units.energy.size)
        return float(unit @ frame.point(self._biases)), frame.chain(self._biases, unit)

    def _stress(self, atoms: Configuration) -> Array:
        """By finite differences, which serve for every type of constraint."""
        stress = np.zeros((3, 3))
        for i, j in zip(*np.triu_indices(3), strict=True):
            for sign in (1, -1):
                stretch = np.eye(3)
                stretch[i, j] += sign * _STRAIN / 2
                stretch[j, i] += sign * _STRAIN / 2
                strained = replace(atoms, positions=atoms.positions @ stretch, cell=atoms.cell @ stretch)
                stress[i, j] = stress[j, i] = stress[i, j] - sign * self._energy(Frame(strained))[0] / (2 * _STRAIN)
        return stress / abs(np.linalg.det(atoms.cell))

    def _is_translation_invariant(self) -> bool:
        """Tried away from the start, where a gradient may vanish by symmetry."""
        atoms = configuration_of(self.given.crystal)
        nudges = 0.01 * np.sin(np.arange(atoms.positions.size) ** 2).reshape(-1, 3)
        frame = Frame(replace(atoms, positions=atoms.positions + nudges))
        gradients = [frame[variable][1] for variable in self._biased]
        return all(np.abs(gradient.sum(axis=0)).max() <= 1e-9 * np.abs(gradient).max() for gradient in gradients)


def _is_same_geometry(one: Crystal, other: Crystal) -> bool:
    return np.array_equal(one.positions, other.positions) and np.array_equal(one.lattice, other.lattice)
