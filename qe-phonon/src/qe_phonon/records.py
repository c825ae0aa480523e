"""The finished parts of a phonon run, one file each, from which `recover` goes on."""

import json
import zlib
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from qe_core.hamiltonian.electrostatics.isolated import Isolated
from qe_core.hamiltonian.hubbard.ingredient import Hubbard
from qe_core.hamiltonian.spec import SMOOTHING_SWITCHES
from qe_core.hamiltonian.vdw.dispersion import Dispersion
from qe_core.save.xml_tree import Lines, branch, leaf, leaves, parse, table
from qe_core.states import GroundState
from qe_core.support.checkpoint import Checkpoint, remove_checkpoint, write_checkpoint
from qe_core.support.errors import InputError, Place
from qe_core.support.files import named_failure, write_file
from qe_core.support.units import RYDBERG
from qe_fftx.arrays import Array
from qe_fftx.group import Group
from qe_phonon.formats.markup import block, document
from qe_phonon.plan import Plan
from qe_phonon.tasks import Arrays, Kind, Results, Task

# Raise it when an older release would misread a record, and keep reading every lower one.
FORMAT_VERSION = 1


def record_name(task: Task, *, finished: bool = True) -> str:
    """Finished ones have the names of ph.x, by which scripts collect them."""
    point = task.point + 1
    if task.kind is Kind.FIELD:
        return ("tensors.xml" if point == 1 else f"tensors.{point}.xml") if finished else f"unfinished.{point}.0.h5"
    if finished:
        return f"{task.kind.value}.{point}.{task.number + 1}.xml"
    kind = "" if task.kind is Kind.MODES else f"{task.kind.value}."
    return f"unfinished.{kind}{point}.{task.number + 1}.h5"


class Records:
    """The first process of the `group` reads and writes for all. Runs that share the folder may work side by side.

    The ending of a name chooses between XML and, for large arrays, a checkpoint.
    """

    def __init__(self, folder: Path, system: Mapping[str, str], group: Group) -> None:
        self.folder = folder
        self._system = system
        self._group = group

    def read(self, name: str, wavevector: Array) -> dict[str, Array] | None:
        def load() -> dict[str, Array] | None:
            if not (path := self.folder / name).is_file():
                return None
            try:
                arrays = dict((_read_xml if path.suffix == ".xml" else Checkpoint)(path, self._about(wavevector)))
            except InputError as error:
                raise InputError(error.cause, fix="delete it, or leave out recover", place=Place(str(path))) from None
            if (version := int(arrays.pop("format", np.zeros(())).real)) not in range(1, FORMAT_VERSION + 1):
                raise InputError(
                    f"the record {path} has format {version}; this release reads 1 to {FORMAT_VERSION}",
                    fix="use the release that wrote it, or a later one",
                )
            return arrays

        return self._group.decide(load)

    def finished(self, plan: Plan, threshold: float) -> Results:
        """Those that were solved to this tr2_ph or better, with the same settings and from parts that are finished.

        The oldest records do not tell their tr2_ph, and count.
        """

        def fits(task: Task, arrays: Arrays) -> bool:
            signature = plan.signature(task)
            kept = arrays.get("signature", signature[:0])
            is_the_same = kept.shape == signature.shape and np.allclose(kept, signature, rtol=1e-10, atol=0)
            return is_the_same and bool(arrays.get("tr2_ph", 0.0) <= threshold)

        found = {task: self.read(record_name(task), plan.points[task.point].wavevector) for task in plan.needed}
        done = {task: arrays for task, arrays in found.items() if arrays and fits(task, arrays)}
        return {task: arrays for task, arrays in done.items() if all(map(done.__contains__, plan.prerequisites(task)))}

    def write(self, name: str, wavevector: Array, arrays: Mapping[str, Array]) -> None:
        write = _write_xml if name.endswith(".xml") else write_checkpoint
        contents = {"format": np.array(FORMAT_VERSION), **arrays}.items()
        with named_failure(self.folder / name):
            self._group.decide(lambda: write(self.folder / name, self._about(wavevector), contents))

    def remove(self, name: str) -> None:
        self._group.decide(lambda: remove_checkpoint(self.folder / name))

    def _about(self, wavevector: Array) -> dict[str, str]:
        return {**self._system, "q": _digest(wavevector)}


def _write_xml(path: Path, system: Mapping[str, str], arrays: Collection[tuple[str, Array]]) -> None:
    lines = [line for name, text in system.items() for line in leaf("fact", text, name=name)]
    for name, array in arrays:
        parts = np.array([array.real, array.imag] if np.iscomplexobj(array) else [array])
        lines += table("array", parts, name=name, shape=np.array(parts.shape))
    write_file(path, document(_for_parsers(dict(arrays)), branch("QE_PH_RECORD", lines)))


def _for_parsers(arrays: Mapping[str, Array]) -> Lines:
    """What AiiDA takes from the file tensors.xml of ph.x."""
    if not {"dielectric", "charges"} <= arrays.keys():
        return []
    flags = leaves(DONE_ELECTRIC_FIELD=True, DONE_EFFECTIVE_CHARGE_EU=True)
    charges = np.hstack(list(arrays["charges"]))
    return branch(
        "EF_TENSORS", flags, block("DIELECTRIC_CONSTANT", arrays["dielectric"]), block("EFFECTIVE_CHARGES_EU", charges)
    )


def _read_xml(path: Path, system: Mapping[str, str]) -> dict[str, Array]:
    if b"<QE_PH_RECORD>" not in path.read_bytes():
        raise InputError("this is no record of qe-ph, which cannot go on from a run of ph.x")
    record = parse(path)["QE_PH_RECORD"]
    arrays = {}
    facts = {node.attribute("name").text: node.text for node in record.all("fact")}
    if others := [name for name in system if facts.get(name, system[name]) != system[name]]:
        raise InputError(f"the record is of another system: it differs in {', '.join(others)}")
    for node in record.all("array"):
        parts = node.numbers(*node.attribute("shape").numbers(-1).astype(int))
        arrays[node.attribute("name").text] = parts[0] + 1j * parts[1] if len(parts) == 2 else parts[0]
    return arrays


def describe(ground: GroundState, plan: Plan, *, centred: bool) -> dict[str, str]:
    """What must agree for the parts of two runs to fit together."""
    run = ground.run
    crystal = run.crystal
    levels = run.levels
    return {
        "the atoms": _digest(np.vstack([crystal.lattice, crystal.positions])) + _digest(crystal.kinds),
        "the pseudopotentials": " ".join(kind.file for kind in run.species),
        "the functional": run.functional,
        "the corrections": json.dumps(_corrections(ground), sort_keys=True),
        "nat_todo": json.dumps(plan.order.displaced),
        "the cutoffs": _digest(np.array([run.orbital_cutoff, run.density_cutoff, *run.dense.shape, centred])),
        "the k-points": _digest(np.column_stack([plan.kpoints.points, plan.kpoints.weights])),
        "the electrons": json.dumps([round(levels.electrons, 6), levels.smearing, run.spin.channels, run.spin_orbit]),
        "the occupations": levels.scheme,
        "lrpa or lnoloc": plan.order.screening or "neither",
    }


def _corrections(ground: GroundState) -> dict[str, object]:
    """Those that change the force constants, as the variables of pw.x that the first format of the records has."""
    variables: dict[str, object] = {}
    if (isolated := ground.spec.find(Isolated)) and isolated.method != "makov-payne":
        variables |= {"assume_isolated": isolated.method, "ecutrho": ground.run.density_cutoff / RYDBERG}
    if dispersion := ground.spec.find(Dispersion):
        variables["vdw_corr"] = dispersion.method
        if dispersion.method == "grimme-d2":
            variables |= {"london_s6": dispersion.s6, "london_rcut": dispersion.reach}
        if dispersion.method == "grimme-d3":
            variables |= {"dftd3_version": dispersion.version, "dftd3_threebody": dispersion.three_body}
    variables |= {name: True for name in SMOOTHING_SWITCHES if ground.run.controls.get(name)}
    if hubbard := ground.spec.find(Hubbard):
        variables["HUBBARD"] = f"{zlib.crc32(json.dumps(hubbard.parameters(), default=float).encode()):08x}"
    return variables


def _digest(values: Array) -> str:
    return f"{zlib.crc32(np.floor(values * 720720 + 0.3).astype('<i8').tobytes()):08x}"
