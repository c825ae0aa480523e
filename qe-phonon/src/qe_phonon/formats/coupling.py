"""The files of electron-phonon coupling, as ph.x, q2r.x and matdyn.x have them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from qe_core.support.stored import numbers_in, opened
from qe_core.support.units import EV, RYDBERG, TERAHERTZ
from qe_fftx.arrays import Array
from qe_phonon.atoms import Atoms
from qe_phonon.coupling.linewidths import ModeCouplings
from qe_phonon.dynamical import DynamicalMatrix
from qe_phonon.formats.constants import read_table, table_lines
from qe_phonon.formats.matrices import matrices_in, matrix_lines
from qe_phonon.formats.text import rows
from qe_phonon.interpolation import ForceConstants

FOLDER = Path("elph_dir")
GIGAHERTZ = TERAHERTZ / 1000
_HOLDING = "set of electron-phonon couplings"


@dataclass(frozen=True)
class Broadening:
    """A width of the Gaussians on the Fermi surface, with its Fermi level and its density of states per spin."""

    width: float
    fermi_level: float
    density: float


def modes_file(fildyn: str, number: int, *, interpolated: bool) -> Path:
    """That of a q-point's λ and γ, given the name of its dynamical matrix. Both count from one."""
    stem = re.sub(r"(?i)\.xml$", "", fildyn)
    return FOLDER / f"elph.inp_lambda.{number}" if interpolated else Path(f"{stem}.elph.{number}")


def star_file(width: int, number: int) -> Path:
    """That of the matrices of a star of q-points, for one width. Both count from one."""
    return FOLDER / f"a2Fq2r.{50 + width}.{number}"


def constants_file(width: int) -> Path:
    return FOLDER / f"a2Fmatdyn.{60 + width}"


def coupling_lines(couplings: ModeCouplings, double_deltas: Array | None = None) -> list[str]:
    """For each width, its Fermi level and its modes. lambda.x reads them by fixed columns."""
    lines = []
    for number, (level, density) in enumerate(zip(couplings.fermi_levels, couplings.densities, strict=True)):
        if len(couplings.widths):
            lines.append(f"     Gaussian Broadening: {couplings.widths[number] / RYDBERG:7.3f} Ry, ngauss=   0")
        else:
            lines.append("     Tetrahedron method")
        lines.append(f"     DOS ={density * RYDBERG:10.6f} states/spin/Ry/Unit Cell at Ef={level / EV:10.6f} eV")
        if double_deltas is not None:
            lines.append(f"     double delta at Ef ={double_deltas[number] * RYDBERG**2:10.6f}")
        modes = zip(couplings.strengths[number] + 0.0, couplings.linewidths[number] / GIGAHERTZ, strict=True)
        lines += [f"     lambda({n:5d})={a:8.4f}   gamma={b:8.2f} GHz" for n, (a, b) in enumerate(modes, 1)]
    return lines


def couplings_text(couplings: ModeCouplings) -> str:
    counts = f"{len(couplings.widths):8d}" * bool(len(couplings.widths)) + f"{len(couplings.frequencies):8d}"
    squares = np.sign(couplings.frequencies) * (couplings.frequencies / RYDBERG) ** 2
    lines = [rows(couplings.wavevector, "%15.8f")[0] + counts]
    lines += [rows(squares[start : start + 6], "%14.6E")[0] for start in range(0, len(squares), 6)]
    return "\n".join([*lines, *coupling_lines(couplings), ""])


def read_couplings(path: Path) -> ModeCouplings:
    with opened(path, _HOLDING) as text:
        first, _, rest = text.partition("\n")
        head = numbers_in(first)
        modes = int(head[-1])
        count = int(head[3]) if len(head) > 4 else 0
        if len(head) < 4 or modes < 1 or count < 0:
            raise ValueError
        squares = numbers_in(re.split("Gaussian|Tetrahedron", rest)[0], modes)

        def column(pattern: str, *shape: int) -> Array:
            return numbers_in(" ".join(re.findall(pattern, rest)), max(count, 1), *shape)

        return ModeCouplings(
            wavevector=head[:3],
            frequencies=np.sign(squares) * np.sqrt(np.abs(squares)) * RYDBERG,
            widths=column(r"Broadening:\s*(\S+)") * RYDBERG if count else np.zeros(0),
            fermi_levels=column(r"Ef=\s*(\S+)") * EV,
            densities=column(r"DOS =\s*(\S+)") / RYDBERG,
            linewidths=column(r"gamma=\s*(\S+)", modes) * GIGAHERTZ,
            strengths=column(r"lambda\(\s*\d+\)=\s*(\S+)", modes),
        )


def star_text(broadening: Broadening, members: Sequence[DynamicalMatrix]) -> str:
    """The matrices M are laid out like force constants, but are the same numbers in any unit of energy."""
    in_rydbergs = (replace(member, values=member.values * RYDBERG) for member in members)
    lines = [line for member in in_rydbergs for line in matrix_lines(member)]
    return "\n".join([_heading(broadening), f"{len(members):12d}", *lines, ""])


def read_star(path: Path, atoms: Atoms) -> tuple[Broadening, list[DynamicalMatrix]]:
    with opened(path, _HOLDING) as text:
        members = [replace(member, values=member.values / RYDBERG) for member in matrices_in(text, atoms)]
        return _broadening(text), members


def constants_text(broadening: Broadening, constants: ForceConstants) -> str:
    return "\n".join([_heading(broadening), *table_lines(constants.values[None]), ""])


def read_constants(path: Path, atoms: Atoms) -> tuple[Broadening, ForceConstants]:
    with opened(path, _HOLDING) as text:
        return _broadening(text), ForceConstants(atoms, read_table(iter(text.splitlines()[1:]), atoms.crystal.size))


def _heading(broadening: Broadening) -> str:
    values = np.array([broadening.width / RYDBERG, broadening.fermi_level / RYDBERG, broadening.density * RYDBERG])
    return rows(values, "%24.15E")[0]


def _broadening(text: str) -> Broadening:
    width, level, density = numbers_in(text.partition("\n")[0], 3).tolist()
    if density <= 0:
        raise ValueError
    return Broadening(width * RYDBERG, level * RYDBERG, density / RYDBERG)
