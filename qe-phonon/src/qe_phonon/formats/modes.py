"""Frequencies and modes, for people, plotting programs, Molden and XCrySDen."""

import numpy as np

from qe_core.crystal.structure import Crystal
from qe_core.support.units import ANGSTROM, TERAHERTZ, WAVENUMBER
from qe_fftx.arrays import Array
from qe_phonon.formats.text import paired, rows

_RULE = " " + "*" * 74


def mode_lines(frequencies: Array, vectors: Array | None = None, *, wide: bool = True) -> list[str]:
    lines = [_RULE]
    for index, value in enumerate(frequencies):
        lines.append(f"     freq ({index + 1:5d}) ={value / TERAHERTZ:15.6f} [THz] ={value / WAVENUMBER:15.6f} [cm-1]")
        if vectors is not None:
            table = rows(paired(vectors[index]), "%10.6f %10.6f   " if wide else "%10.6f")
            lines += [f" ({row})" if wide else f" ({row} ) " for row in table]
    return [*lines, _RULE]


def modes_text(wavevector: Array, frequencies: Array, vectors: Array) -> str:
    opening = ["     diagonalizing the dynamical matrix ...", "", f" q = {rows(wavevector, '%12.4f')[0]}"]
    return "\n".join([*opening, *mode_lines(frequencies, vectors), ""])


def bands_text(wavevectors: Array, frequencies: Array, weights: Array | None = None, unit: float = WAVENUMBER) -> str:
    """With `weights`, each follows its wavevector, as from matdyn.x."""
    if weights is not None:
        wavevectors = np.column_stack([wavevectors, weights])
    lines = [f" &plot nbnd={frequencies.shape[1]:4d}, nks={len(frequencies):4d} /"]
    for point, values in zip(rows(wavevectors, "%10.6f"), frequencies / unit, strict=True):
        lines += [" " * 10 + point, *(rows(values[i : i + 6], " %9.4f")[0] for i in range(0, len(values), 6))]
    return "\n".join([*lines, ""])


def distances(wavevectors: Array) -> Array:
    return np.append(0, np.cumsum(np.linalg.norm(np.diff(wavevectors, axis=0), axis=1)))


def columns_text(wavevectors: Array, frequencies: Array) -> str:
    lines = zip(distances(wavevectors), rows(frequencies / WAVENUMBER, " %9.4f"), strict=True)
    return "".join(f"{distance:10.6f}   {line}\n" for distance, line in lines)


def molden_text(crystal: Crystal, frequencies: Array, displacements: Array) -> str:
    lines = ["[Molden Format]", "[FREQ]", *rows(np.maximum(frequencies[:, None], 0) / WAVENUMBER, "%8.2f")]
    lines += ["[FR-COORD]", *_labelled(crystal, rows(crystal.positions, "%15.5f")), "[FR-NORM-COORD]"]
    for number, moves in enumerate(displacements.real, 1):
        lines += [f" vibration{number:6d}", *rows(moves, "%10.5f")]
    return "\n".join([*lines, ""])


def xcrysden_text(crystal: Crystal, displacements: Array) -> str:
    lines = [f"ANIMSTEPS{len(displacements):4d}", "CRYSTAL", "PRIMVEC", *rows(crystal.lattice / ANGSTROM, "%15.9f")]
    for number, moves in enumerate(displacements.real, 1):
        table = rows(np.hstack([crystal.positions / ANGSTROM, 0.1 * moves]), " %9.5f")
        lines += [f"PRIMCOORD {number:2d}", f"{crystal.size:7d}   1", *_labelled(crystal, table)]
    return "\n".join([*lines, ""])


def _labelled(crystal: Crystal, lines: list[str]) -> list[str]:
    return [f"   {crystal.labels[kind]:<4}{line}" for kind, line in zip(crystal.kinds, lines, strict=True)]
