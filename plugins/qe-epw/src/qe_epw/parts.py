"""The file of one finished part of a long sum.

It is a line of JSON that lists some arrays, then their bytes, and last the CRC-32 of all that. Unlike an archive of
NumPy, it can be mapped, so the iterations that read it again and again copy nothing.
"""

import json
import math
import zlib
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import TypeAlias

import numpy as np

from qe_core.plugins import Array, require_format, write_file

Arrays: TypeAlias = dict[str, Array]

FORMAT_VERSION = 1
_ALIGNMENT = 16  # bytes: each array starts at a multiple of it
_CHECKSUM = 4  # bytes


def write_part(path: Path, arrays: Arrays, terms: int) -> None:
    """The arrays are the sum of so many `terms`. The file is whole or not there."""
    shapes = [[name, array.dtype.str, array.shape] for name, array in arrays.items()]
    heading = json.dumps({"format_version": FORMAT_VERSION, "terms": terms, "arrays": shapes}) + "\n"

    def pieces() -> Iterator[bytes]:
        checksum = 0
        for content in chain([heading.encode()], (array.tobytes() for array in arrays.values())):
            piece = content.ljust(_aligned(len(content)))
            checksum = zlib.crc32(piece, checksum)
            yield piece
        yield checksum.to_bytes(_CHECKSUM)

    write_file(path, pieces())


def read_part(path: Path, *, is_trusted: bool = False) -> tuple[Arrays, int]:
    """The arrays, mapped from the file, and their number of terms. That is zero if the file is missing or damaged.

    The checksum of a file that `is_trusted` is not computed again. A file of a later format is refused.
    """
    try:
        content = np.asarray(np.memmap(path, np.uint8, "r"))
        if not is_trusted and zlib.crc32(content[:-_CHECKSUM].data) != int.from_bytes(content[-_CHECKSUM:].tobytes()):
            return {}, 0
        with path.open("rb") as file:
            line = file.readline()
        heading = json.loads(line)
        require_format(heading["format_version"], FORMAT_VERSION, path)
        arrays = {}
        start = _aligned(len(line))
        for name, kind, shape in heading["arrays"]:
            arrays[name] = np.frombuffer(content, kind, math.prod(shape), start).reshape(shape)
            start += _aligned(arrays[name].nbytes)
        return arrays, heading["terms"]
    except (OSError, ValueError):
        return {}, 0


def _aligned(size: int) -> int:
    return size + -size % _ALIGNMENT
