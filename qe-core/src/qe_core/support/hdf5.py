"""Writing an HDF5 file in such a way that a full disk is an error like any other."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def new_hdf5(path: str | os.PathLike[str], *, sync: bool = False, **options: Any) -> Iterator[Any]:
    """A new `h5py.File` with these options. Any failure to write it is raised as an OSError at the end of the block.

    It takes no lock, which many file systems do not grant. With `sync`, it is on the disk when the block has ended.
    """
    import h5py

    with _Forgiving(path, "w+") as raw:
        try:
            with h5py.File(raw, "w", **options) as file:
                yield file
        finally:
            if raw.failure:  # also in place of any error from reading back what was never written
                raise raw.failure
        if sync:
            os.fsync(raw.fileno())


class _Forgiving(io.FileIO):
    """Keeps a failure to write for later: HDF5 can neither close a file nor exit cleanly after one."""

    failure: OSError | None = None

    def write(self, data: Any, /) -> int:
        whole = memoryview(data).cast("B")
        rest = whole
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = error
            return size or 0
