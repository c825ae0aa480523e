"""A sum of Gaussian hills, and PLUMED's file of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qe_core.plugins import Array, InputError, Place
from qe_metadynamics.script import number
from qe_metadynamics.values import Domain, wrapped

_REACH = 6.25  # the exponent at which a hill ends
STEP = float(np.exp(-_REACH))  # there; a "stretched" hill is lowered by it, and scaled back to its height
_KERNELS = {"gaussian": 0.0, "stretched-gaussian": STEP}


@dataclass(frozen=True, eq=False)
class Hills:
    """The Gaussians that a run has deposited."""

    names: tuple[str, ...]  # of the variables
    domains: tuple[Domain, ...]
    units: tuple[str, ...]  # of the variables and then of the energy; empty where unknown
    rows: Array  # per hill: the time, the centre, the widths, the height, the bias factor or -1, and its step

    @classmethod
    def none(cls, names: Sequence[str], domains: Sequence[Domain], units: Sequence[str]) -> "Hills":
        return cls(tuple(names), tuple(domains), tuple(units), np.zeros((0, 2 * len(names) + 4)))

    @property
    def centres(self) -> Array:
        return self.rows[:, 1 : 1 + len(self.names)]

    @property
    def widths(self) -> Array:
        return self.rows[:, 1 + len(self.names) : -3]

    @property
    def heights(self) -> Array:
        """As in the file, where they sum to minus the free energy."""
        return self.rows[:, -3]

    @property
    def bias_heights(self) -> Array:
        """Of a well-tempered bias they are lower, by (γ - 1) / γ."""
        return self.heights * (1 - (self.rows[:, -2] > 1) / np.maximum(self.rows[:, -2], 1))

    def with_rows(self, rows: Array) -> "Hills":
        return replace(self, rows=rows)

    def total(self, heights: Array, points: Array) -> tuple[Array, Array]:
        """The sum and its slopes at points (..., variables)."""
        offsets = wrapped(points[..., None, :] - self.centres, self.domains) / self.widths
        exponents = np.vecdot(offsets, offsets) / 2
        steps = self.rows[:, -1]
        sizes = (exponents < _REACH) * (heights / (1 - steps))
        values = sizes * np.exp(-np.minimum(exponents, _REACH))
        return values.sum(axis=-1) - sizes @ steps, -np.einsum("...h,...hv->...v", values, offsets / self.widths)

    def header(self, step: float = STEP) -> str:
        lines = [
            f"#! FIELDS time {' '.join(self.names)} {' '.join(f'sigma_{name}' for name in self.names)} height biasf",
            "#! SET multivariate false",
            f"#! SET kerneltype {'stretched-' if step else ''}gaussian",
            *periodic_lines(self.names, self.domains),
            f"# units: {' '.join(unit or '-' for unit in self.units)}",
        ]
        return "\n".join(lines) + "\n"

    def lines(self, start: int = 0) -> Iterator[str]:
        """From hill number `start` on, with a header wherever the kernel differs from that of `header`."""
        step = STEP
        for *numbers, step_of_hill in self.rows[start:]:
            if step_of_hill != step:
                step = step_of_hill
                yield self.header(step)
            yield "".join(f" {value:22.16g}" for value in numbers) + "\n"
        if step != STEP:
            yield self.header()


def end_text(end: float) -> str:
    return {np.pi: "pi", -np.pi: "-pi"}.get(end, f"{end:.12g}")


def periodic_lines(names: Sequence[str], domains: Sequence[Domain]) -> Iterator[str]:
    for name, domain in zip(names, domains, strict=True):
        if domain:
            yield from (f"#! SET min_{name} {end_text(domain[0])}", f"#! SET max_{name} {end_text(domain[1])}")


def read_hills(lines: Sequence[Place], file: str) -> Hills:
    """Each restart of a run may have added a header."""
    fields = list[str]()
    constants = dict[str, str]()
    units = list[str]()
    rows = list[list[float]]()
    for line in lines:
        match words := line.text.split():
            case ["#!", "FIELDS", *named]:
                if fields and named != fields:
                    raise InputError("the hills from here on are along other variables", place=line)
                fields = named
                constants.pop("kerneltype", None)
            case ["#!", "SET", key, value]:
                constants[key] = value
                if value not in {"multivariate": ["false"], "kerneltype": list(_KERNELS)}.get(key, [value]):
                    raise InputError(f"hills with {key} {value[:80]} are not supported", place=line)
            case ["#", "units:", *units]:
                pass
            case [first, *_] if not first.startswith("#"):
                rows.append([*_numbers(words, fields, line), _KERNELS[constants.get("kerneltype", "gaussian")]])
    names = [name for name in fields if f"sigma_{name}" in fields]
    wanted = ["time", *names, *(f"sigma_{name}" for name in names), "height", "biasf"]
    if not names or not set(wanted) <= set(fields):
        fix = "it begins like '#! FIELDS time d sigma_d height biasf'"
        raise InputError("this is no file of hills", fix=fix, place=Place(file))
    units = [unit.strip("-") for unit in units] if len(units) == len(names) + 1 else [""] * (len(names) + 1)
    hills = Hills.none(names, [domain_of(name, constants, file) for name in names], units)
    hills = hills.with_rows(np.reshape(rows, (-1, len(fields) + 1))[:, [*map(fields.index, wanted), -1]])
    if (hills.widths < 1e-100).any():
        raise InputError("a hill has a width that is not positive", place=Place(file))
    return hills


def _numbers(words: list[str], fields: list[str], line: Place) -> list[float]:
    if not fields:
        raise InputError("this is no file of hills", fix="it begins with '#! FIELDS'", place=line)
    try:
        if len(words) == len(fields):
            return [number(word) for word in words]
    except ValueError:
        pass
    raise InputError(f"this line is not {len(fields)} numbers", fix="remove it if it was cut short", place=line)


def domain_of(name: str, constants: dict[str, str], file: str) -> Domain:
    """The interval of a periodic variable, from the lines "#! SET" of a file."""
    if f"min_{name}" not in constants:
        return None
    try:
        if (low := number(constants[f"min_{name}"])) < (high := number(constants.get(f"max_{name}", ""))):
            return low, high
    except ValueError:
        pass
    raise InputError(f"min_{name} and max_{name} are no interval", place=Place(file))
