"""fildyn: the dynamical matrices of a star of wavevectors, and the list of the stars of a mesh."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from qe_core.save.xml_tree import branch
from qe_core.support.stored import numbers_in, opened
from qe_core.support.units import ANGSTROM, RYDBERG, TERAHERTZ, WAVENUMBER
from qe_fftx.arrays import Array, Shape
from qe_phonon.atoms import Atoms, Polar
from qe_phonon.dynamical import DynamicalMatrix, is_uniform
from qe_phonon.formats import markup
from qe_phonon.formats.modes import mode_lines
from qe_phonon.formats.text import header, paired, read_header, rows, take

MOST_POINTS = 10**6  # of a mesh
_LONGEST_WAVEVECTOR = 1e6  # in 2π/alat


def numbered(fildyn: str, number: int | str) -> str:
    """The number goes before the ending .xml."""
    stem = re.sub(r"(?i)\.xml$", "", fildyn)
    return f"{stem}{number}{fildyn[len(stem) :]}"


def mesh_text(sizes: Shape, wavevectors: Array) -> str:
    return "\n".join(["{:4d}{:4d}{:4d}".format(*sizes), f"{len(wavevectors):4d}", *rows(wavevectors, "%24.15E"), ""])


def read_mesh(path: Path) -> tuple[Shape, int]:
    """The sizes, and the number of stars."""
    with opened(path, "list of q-points") as text:
        n1, n2, n3, count = map(int, text.split()[:4])
        if min(n1, n2, n3, count) < 1 or not count <= n1 * n2 * n3 <= MOST_POINTS:
            raise ValueError
        return (n1, n2, n3), count


def wavevector_line(matrix: DynamicalMatrix) -> str:
    return f"     q = ( {rows(matrix._atoms.to_cartesian(matrix.wavevector).round(12), '%14.9f')[0]} ) "


def matrix_lines(matrix: DynamicalMatrix) -> list[str]:
    polar = matrix._polar
    lines = ["", "     Dynamical  Matrix in cartesian axes", "", wavevector_line(matrix), ""]
    blocks = _blocks(matrix)
    for a, b in np.ndindex(blocks.shape[:2]):
        lines += [f"{a + 1:5d}{b + 1:5d}", *rows(paired(blocks[a, b]), " %14.10f %14.10f  ")]
    if polar:
        lines += ["", "     Dielectric Tensor:", "", *rows(polar.dielectric, "%24.12f")]
    if polar and polar.charges is not None:
        lines += ["", "     Effective Charges E-U: Z_{alpha}{s,beta}", ""]
        for number, charges in enumerate(polar.charges, 1):
            lines += [f"     atom # {number:4d}", *rows(charges, "%24.12f")]
    return lines + raman_lines(polar.raman) if polar and polar.raman is not None else lines


def raman_lines(tensors: Array) -> list[str]:
    lines = ["", "     Raman tensor (A^2)", ""]
    for atom, axis in np.ndindex(tensors.shape[:2]):
        lines += [
            f"     atom # {atom + 1:4d}    pol.{axis + 1:3d}",
            *rows(tensors[atom, axis] / ANGSTROM**2, "%24.12E"),
        ]
    return lines


def star_text(members: Sequence[DynamicalMatrix], title: str) -> str:
    first = members[0]
    lines = ["Dynamical matrix file", title or "default", *header(first._atoms, titled=True)]
    lines += [line for member in members for line in matrix_lines(member)]
    frequencies, vectors = first.modes()
    lines += ["", "     Diagonalizing the dynamical matrix", "", wavevector_line(first), ""]
    return "\n".join([*lines, *mode_lines(frequencies, first._atoms.displacements(vectors), wide=False), ""])


def star_xml(members: Sequence[DynamicalMatrix]) -> str:
    first = members[0]
    atoms = members[0]._atoms
    parts = [markup.opening(atoms, first._polar, len(members))]
    for number, member in enumerate(members, 1):
        blocks = _blocks(member)
        pairs = (markup.block(f"PHI.{a + 1}.{b + 1}", blocks[a, b]) for a, b in np.ndindex(blocks.shape[:2]))
        point = markup.block("Q_POINT", atoms.to_cartesian(member.wavevector))
        parts.append(branch(f"DYNAMICAL_MAT_.{number}", point, *pairs))
    frequencies, vectors = first.modes()
    modes = (
        markup.block(f"OMEGA.{number}", frequency / np.array([TERAHERTZ, WAVENUMBER]))
        + markup.block(f"DISPLACEMENT.{number}", moves.ravel() + 0j)
        for number, (frequency, moves) in enumerate(zip(frequencies, atoms.displacements(vectors), strict=True), 1)
    )
    return markup.document(*parts, branch("FREQUENCIES_THZ_CMM1", *modes))


def read_dynamical_matrices(path: str | os.PathLike[str]) -> list[DynamicalMatrix]:
    """All those of a file that qe-ph or ph.x wrote, as text or XML."""
    with opened(Path(path), "dynamical matrix") as text:
        if not markup.is_xml(text):
            body = text.split("\n", 2)[2]  # the title may hold any words, also those of a heading
            atoms = read_header(iter(body.splitlines()))
            return matrices_in(body, atoms, _read_polar(body, atoms.crystal.size))
        atoms, polar = markup.read_opening(text)
        size = atoms.crystal.size
        points = [numbers_in(content, 3) for content in markup.contents(text, "Q_POINT")]
        values = numbers_in(" ".join(markup.contents(text, r"PHI\.\d+\.\d+")), len(points), size, size, 3, 6)
        return _from_blocks(atoms, points, list(values.view(complex).swapaxes(3, 4)), polar)


def matrices_in(text: str, atoms: Atoms, polar: Polar | None = None) -> list[DynamicalMatrix]:
    """Those that `matrix_lines` has written into a text."""
    size = atoms.crystal.size
    points = []
    blocks = []
    for part in re.split(r"Dynamical +Matrix in cartesian axes", text)[1:]:
        lines = (line for line in part.splitlines() if line.strip())
        points.append(numbers_in(re.split("[()]", next(lines))[1], 3))
        table = numbers_in(take(lines, 4 * size**2), size, size, 20)[..., 2:]
        blocks.append(np.ascontiguousarray(table).view(complex).reshape(size, size, 3, 3))
    return _from_blocks(atoms, points, blocks, polar)


def _from_blocks(atoms: Atoms, points: list[Array], blocks: list[Array], polar: Polar | None) -> list[DynamicalMatrix]:
    size = 3 * atoms.crystal.size
    if np.abs(points).max() > _LONGEST_WAVEVECTOR:
        raise ValueError
    return [
        DynamicalMatrix(atoms, q, of_point.swapaxes(1, 2).reshape(size, -1) * RYDBERG, polar if is_uniform(q) else None)
        for q, of_point in zip(atoms.to_crystal(np.stack(points)), blocks, strict=True)
    ]


def _read_polar(text: str, size: int) -> Polar | None:
    def tensors(heading: str, count: int) -> Array | None:
        if heading not in text:
            return None
        lines = (line for line in text.partition(heading)[2].splitlines()[1:] if line.strip() and "atom" not in line)
        return numbers_in(take(lines, 3 * count), count, 3, 3)

    if (dielectric := tensors("Dielectric Tensor", 1)) is None:
        return None
    charges = tensors("Effective Charges E-U", size)
    raman = tensors("Raman tensor", 3 * size)
    if charges is None and (reverse := tensors("Effective Charges U-E", size)) is not None:
        charges = reverse.swapaxes(1, 2)
    return Polar(dielectric[0], charges, None if raman is None else raman.reshape(size, 3, 3, 3) * ANGSTROM**2)


def _blocks(matrix: DynamicalMatrix) -> Array:
    size = matrix._atoms.crystal.size
    return np.asarray(matrix.values.reshape(size, 3, size, 3).swapaxes(1, 2) / RYDBERG, complex)
