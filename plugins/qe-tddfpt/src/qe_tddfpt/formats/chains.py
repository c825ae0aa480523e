"""The files PREFIX.beta_gamma_z.*, in QE's layout and units, so that either's turbo_spectrum reads either's chains.

There is one number on a line: the steps, β_1, the electrons in a band, alat, the volume, the electrons and q. Then,
if every α is zero, each step j has β_j+1, γ_j+1 and its overlaps. Otherwise it has α_j, then β_j and γ_j unless it is
the first, and its overlaps. The coefficients are in Rydberg, and so is χ = factor · β_1 Σ overlap_j* [(ω - T)⁻¹]_j1,
where the factor is -1 for magnons, and otherwise twice the electrons in a band. A chain that was fitted to some
frequencies ends in a line that says so, which QE does not read.
"""

import re
from dataclasses import astuple
from pathlib import Path

import numpy as np

from qe_core import InputError
from qe_core.plugins import Array, Place, Settings, numbers_in, opened, require_format, units
from qe_lax import Chain
from qe_tddfpt.spectrum import Kind, System, Validity

FOLDERS = {"optical": "", "loss": "tmp_eels", "magnon": "tmp_magnons"}
_HEADER = 9
_TINY = 1e-6
_VERSION = 1  # of our last line
_VALIDITY = f"# version {_VERSION}: the frequencies and broadening in Hartree that the chain holds for, and its error:"
_WRITERS = {"optical": "qe-turbo-lanczos", "loss": "qe-turbo-eels", "magnon": "qe-turbo-magnon"}


def chain_path(settings: Settings, kind: Kind, axis: int, suffix: str = "") -> Path:
    """The file of one direction. The `suffix` is added to the prefix."""
    ending = "dat" if kind == "loss" else axis + 1
    return Path(settings["outdir"], FOLDERS[kind], f"{settings['prefix']}{suffix}.beta_gamma_z.{ending}")


def chain_text(system: System, chain: Chain, validity: Validity | None) -> str:
    """The contents of a file."""
    of_start, of_overlaps = _scales(system)
    header = [chain.norm[0] * of_start, system.capacity, system.alat, system.volume, system.electrons]
    lines = [f"{len(chain):12d}", *map(_real, [*header, *system.wavevector])]
    alternates = system.kind != "magnon" and not chain.diagonal.any()
    for step, overlaps in enumerate(chain.overlaps.conj() * of_overlaps):
        if alternates:
            following = step + 1 if step + 1 < len(chain) else max(step - 1, 1)  # the last is a guess, and is not used
            lines += [_real(values[following] / units.RYDBERG) for values in (chain.norm, chain.backward)]
        else:
            lines.append(_complex(chain.diagonal[step] / units.RYDBERG))
            if step:
                lines += [_real(chain.norm[step] / units.RYDBERG), _complex(chain.backward[step] / units.RYDBERG)]
        lines += map(_complex, overlaps)
    if validity:
        lines.append(" ".join([_VALIDITY, *map(_real, astuple(validity))]))
    return "\n".join(lines) + "\n"


def read_chain(path: Path, kind: Kind) -> tuple[System, Chain, Validity | None]:
    """The inverse of `chain_text`."""
    if not path.is_file():
        fix = f"run {_WRITERS[kind]} first, and give its prefix, outdir and ipol; or set eels or magnons"
        raise InputError("there is no such file of Lanczos coefficients", fix=fix, place=Place(str(path)))
    with opened(path, "set of Lanczos coefficients", f"run {_WRITERS[kind]} again") as content:
        text, _, comment = content.partition("#")
        validity = _validity_of(comment, path) if comment else None
        words = re.sub(r"\s*,\s*", ",", re.sub(r"\(\s+", "(", text)).split()
        pairs = [word.strip("()") if word.startswith("(") else f"{word},0" for word in words]
        numbers = numbers_in(" ".join(pairs), len(words), 2) @ np.array([1, 1j])
        steps, norm, capacity, alat, volume, electrons, *wavevector = numbers[:_HEADER].real.tolist()
        system = System(kind, alat, volume, electrons, round(capacity), tuple(wavevector))
        if not (steps >= 2 and system.capacity in (1, 2) and min(alat, volume, electrons) > _TINY):
            raise ValueError
        columns = _columns(numbers[_HEADER:], int(steps), alternates=not words[_HEADER].startswith("("))
    of_start, of_overlaps = _scales(system)
    diagonal, norms, backward = columns[:, :3].T * units.RYDBERG
    norms[0] = norm / of_start
    backward[0] = norms[0]
    return system, Chain(diagonal, norms, backward, columns[:, 3:].conj() / of_overlaps), validity


def _validity_of(comment: str, path: Path) -> Validity:
    """From the last line of a chain that was fitted."""
    version, _, rest = comment.strip().removeprefix("version").partition(":")
    require_format(int(version), _VERSION, path)
    return Validity(*numbers_in(rest.rpartition(":")[2]).tolist())


def _columns(numbers: Array, steps: int, *, alternates: bool) -> Array:
    """α, β, γ and the overlaps of each step."""
    if alternates:
        rows = numbers.reshape(steps, -1)
        columns = np.column_stack([np.zeros(steps), np.roll(rows[:, :2], 1, axis=0), rows[:, 2:]])
    else:
        columns = np.insert(numbers, [1, 1], 0).reshape(steps, -1)
    if columns.shape[1] not in (4, 6):
        raise ValueError
    return columns


def _scales(system: System) -> tuple[float, float]:
    """From our β_1 and overlaps to those of the file."""
    factor = -1 if system.kind == "magnon" else 2 * system.capacity
    of_start = abs(2 / factor) ** 0.5
    return of_start, 1 / (factor * of_start)


def _real(value: complex) -> str:
    return f"{value.real:24.15E}"


def _complex(value: complex) -> str:
    return f"  ({value.real:.15E},{value.imag:.15E})"
