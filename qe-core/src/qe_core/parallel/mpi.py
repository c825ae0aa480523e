"""Groups of MPI processes. This is the only module that imports mpi4py, and a serial run never imports it."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn, TypeVar

import numpy as np
from mpi4py import MPI

from qe_fftx.arrays import Array
from qe_fftx.group import SERIAL, Group, even_bounds

T = TypeVar("T")


class MPIGroup(Group):
    def __init__(self, communicator: Any) -> None:
        self.communicator = communicator
        self.rank, self.size = communicator.Get_rank(), communicator.Get_size()

    def sum(self, values: Array) -> Array:
        values = np.require(values, requirements=["C", "W"])
        self.communicator.Allreduce(MPI.IN_PLACE, values)
        return values

    def gather(self, item: T) -> list[T]:
        return list(self.communicator.allgather(item))

    def decide(self, compute: Callable[[], T]) -> T:
        """An exception is shared like a result, so that no member is left waiting."""
        message: tuple[Any, Exception | None] = None, None
        if self.rank == 0:
            try:
                message = compute(), None
            except Exception as error:
                message = None, error
        shared = self.communicator.bcast(message)
        result, failure = message if self.rank == 0 else shared
        if failure is not None:
            raise failure
        return result  # type: ignore[no-any-return]

    def exchange(self, sends: Sequence[Array], receives: Sequence[Array]) -> None:
        """Views are packed here, and our own part is only copied: MPI's strided types take twice as long."""
        others = [rank for rank in range(self.size) if rank != self.rank]
        outgoing = {rank: np.ascontiguousarray(sends[rank]) for rank in others}
        incoming = {rank: _contiguous_like(receives[rank]) for rank in others}
        with self._message(outgoing) as sent, self._message(incoming) as received:
            self.communicator.Alltoallw(sent, received)
        super().exchange(sends, receives)
        for rank, arrived in incoming.items():
            if arrived is not receives[rank]:
                receives[rank][...] = arrived

    def complete(self, array: Array) -> None:
        counts = np.diff(even_bounds(len(array), self.size)) * array[:1].size
        self.communicator.Allgatherv(MPI.IN_PLACE, [array, counts.tolist()])

    def split(self, colour: int) -> Group:
        part = self.communicator.Split(colour, self.rank)
        if part.Get_size() > 1:
            return MPIGroup(part)
        part.Free()
        return SERIAL

    def close(self) -> None:
        self.communicator.Free()

    @contextmanager
    def _message(self, arrays: dict[int, Array]) -> Iterator[list[Any]]:
        """A contiguous array for each of some ranks, named by its address so that they need no common buffer."""
        types = {
            rank: MPI.BYTE.Create_hindexed([array.nbytes], [MPI.Get_address(array)]).Commit()
            for rank, array in arrays.items()
            if array.size
        }
        ranks = range(self.size)
        yield [MPI.BOTTOM, [int(r in types) for r in ranks], [0] * self.size, [types.get(r, MPI.BYTE) for r in ranks]]
        for kind in types.values():
            kind.Free()


def _contiguous_like(array: Array) -> Array:
    return array if array.flags.c_contiguous else np.empty(array.shape, array.dtype)


def world() -> MPIGroup:
    return MPIGroup(MPI.COMM_WORLD)


def library_handle(group: MPIGroup) -> tuple[str, int]:
    """For libraries that take a communicator: a file that links to our MPI, and the Fortran handle."""
    return str(MPI.__file__), int(group.communicator.py2f())


class Alarm:
    """Ends all the processes of a group, with one message, whichever of them fail."""

    _PATIENCE = 3.0  # seconds to wait for the others to fail too

    def __init__(self, group: Group) -> None:
        assert isinstance(group, MPIGroup)
        self._communicator = group.communicator.Dup()

    def fail(self, announce: Callable[[], None], status: int) -> None:
        """The lowest failing rank announces. Returns only if all failed, which allows an orderly exit."""
        communicator = self._communicator
        rank, everyone = communicator.Get_rank(), communicator.Ibarrier()
        notes = [communicator.isend(None, other) for other in range(rank + 1, communicator.Get_size())]
        deadline = time.monotonic() + self._PATIENCE
        while time.monotonic() < deadline:
            if everyone.Test():
                for other in range(rank):
                    communicator.recv(source=other)
                MPI.Request.waitall(notes)
                if rank == 0:
                    announce()
                return
            time.sleep(0.01)
        if communicator.iprobe():
            time.sleep(2 * self._PATIENCE)  # a lower rank is about to end us
        else:
            announce()
        self._abort(status)

    def _abort(self, status: int) -> NoReturn:
        time.sleep(0.2)  # lets the launcher pass the message on
        MPI.COMM_WORLD.Abort(status)
