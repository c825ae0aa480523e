"""Densities and orbitals in Fortran's sequential format: records, each between two copies of its length."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import DTypeLike

from qe_core.errors import QEError
from qe_core.memory import require_memory
from qe_core.save.contents import Density, OrbitalHeader, Orbitals, damaged, finite
from qe_fftx.arrays import Array

_FRAME = 8  # bytes around a record
_KPOINT = np.dtype([("index", "i4"), ("vector", "f8", 3), ("channel", "i4"), ("half", "i4"), ("scale", "f8")])


def write_density(path: Path, density: Density) -> None:
    with path.open("wb") as file:
        _write(file, np.array([density.half, len(density.miller), len(density.components)]), "i4")
        _write(file, density.reciprocal, "f8")
        _write(file, density.miller, "i4")
        for component in density.components:
            _write(file, component, "c16")


def read_density(path: Path) -> Density:
    with path.open("rb") as file:
        half, waves, count = map(int, _read(file, "i4", 3))
        reciprocal, miller = _read_waves(file, waves, count, waves)
        require_memory(2 * 16 * count * waves, f"reading {path}", "use a machine with more")
        components = np.array([_read(file, "c16", waves) for _ in range(count)])
    return Density(reciprocal, miller, finite(path, components), bool(half))


def write_orbitals(path: Path, header: OrbitalHeader, chunks: Iterable[Array]) -> None:
    kpoint = (header.kpoint + 1, header.wavevector, header.channel + 1, header.half, 1.0)
    with path.open("wb") as file:
        _write(file, np.array([kpoint], _KPOINT), _KPOINT)
        _write(file, np.array([header.reach, len(header.miller), header.spinors, header.bands]), "i4")
        _write(file, header.reciprocal, "f8")
        _write(file, header.miller, "i4")
        for chunk in chunks:
            for band in chunk:
                _write(file, band, "c16")


@contextmanager
def open_orbitals(path: Path) -> Iterator[Orbitals]:
    with path.open("rb") as file:
        index, wavevector, channel, half, scale = _read(file, _KPOINT, 1)[0]
        finite(path, np.append(wavevector, scale))
        reach, waves, spinors, bands = map(int, _read(file, "i4", 4))
        reciprocal, miller = _read_waves(file, waves, bands, spinors * waves)
        first = file.tell()

        def read(wanted: range) -> Array:
            file.seek(first + wanted.start * (16 * spinors * waves + _FRAME))
            rows = np.array([_read(file, "c16", spinors * waves) for _ in wanted])
            return finite(path, rows.reshape(len(wanted), spinors, waves)) * float(scale)

        place = int(index) - 1, int(channel) - 1
        header = OrbitalHeader(*place, wavevector, reciprocal, miller, bool(half), spinors, bands, reach)
        yield Orbitals(header, read)


def _read_waves(file: BinaryIO, waves: int, records: int, length: int) -> tuple[Array, Array]:
    """The reciprocal cell and Miller indices, if `records` of `length` complex numbers follow them."""
    path = Path(file.name)
    if min(waves, records, length) < 1:
        raise damaged(path, "its header holds impossible sizes")
    expected = file.tell() + 72 + 12 * waves + 2 * _FRAME + records * (16 * length + _FRAME)
    if (size := path.stat().st_size) != expected:
        fault = "truncated" if size < expected else "too long"
        raise damaged(path, f"it is {fault}, with {size} bytes where its header announces {expected}")
    return finite(path, _read(file, "f8", 9).reshape(3, 3)), _read(file, "i4", 3 * waves).reshape(waves, 3)


def _read(file: BinaryIO, dtype: DTypeLike, count: int) -> Array:
    size = np.dtype(dtype).itemsize * count
    record = file.read(size + _FRAME)
    if len(record) < size + _FRAME:
        raise damaged(Path(file.name), "it is truncated")
    if not record[:4] == record[-4:] == np.int64(size).astype("i4").tobytes():
        raise damaged(Path(file.name), "its records are not those of QE 6.7 or 7 in this machine's byte order")
    return np.frombuffer(record[4:-4], dtype)


def _write(file: BinaryIO, values: Array, dtype: DTypeLike) -> None:
    values = np.ascontiguousarray(values, dtype)
    if values.nbytes >= 2**31 - _FRAME:
        raise QEError("a record of the .dat format cannot exceed 2 GB", fix="set save_format = 'hdf5'")
    marker = np.int32(values.nbytes).tobytes()
    file.write(marker)
    file.write(values.data)
    file.write(marker)
