"""The core's way to MPI, and the way that ranks share an exception."""

from __future__ import annotations

import contextlib
import os
import pickle
from collections.abc import Iterator
from typing import Any

from mpi4py import MPI

from thalweg._common import arguments

_DUPLICATE = MPI.Comm.Create_keyval(delete_fn=lambda comm, key, duplicate: duplicate.Free())


class Channel:
    """Works on a duplicate of the communicator, so that its messages never meet the user's."""

    def __init__(self, comm: Any) -> None:
        if not isinstance(comm, MPI.Intracomm):
            raise TypeError(f"comm must be an mpi4py communicator, not {type(comm).__name__}")
        if comm.Get_attr(_DUPLICATE) is None:
            comm.Set_attr(_DUPLICATE, comm.Dup())
        self.comm: Any = comm.Get_attr(_DUPLICATE)
        self.rank, self.size = comm.rank, comm.size
        self._requests: list[Any] = []

    def sum(self, values: memoryview) -> None:
        self.comm.Allreduce(MPI.IN_PLACE, [values, MPI.DOUBLE], MPI.SUM)

    def max(self, values: memoryview) -> None:
        self.comm.Allreduce(MPI.IN_PLACE, [values, MPI.DOUBLE], MPI.MAX)

    def trade(self, sent: memoryview, received: memoryview) -> None:
        self.comm.Alltoall([sent, MPI.BYTE], [received, MPI.BYTE])

    def start_send(self, data: memoryview, peer: int) -> None:
        self._requests.append(self.comm.Isend([data, MPI.BYTE], peer))

    def start_receive(self, data: memoryview, peer: int) -> None:
        self._requests.append(self.comm.Irecv([data, MPI.BYTE], peer))

    def finish(self) -> None:
        MPI.Request.Waitall(self._requests)
        self._requests.clear()

    @contextlib.contextmanager
    def sharing_exceptions(self) -> Iterator[None]:
        """Raises on every rank if the block raises on any.

        Where an exception began, it passes through unchanged. The other ranks raise a copy.
        """
        error: BaseException | None = None
        try:
            yield
        except BaseException as raised:
            error = raised
        # The core has already told the other ranks, with a plain message of this form.
        is_own = error is not None and not str(error).startswith("on rank ")
        first = self.comm.allreduce(self.rank if is_own else self.size, MPI.MIN)
        if first < self.size:
            copy = pickle.loads(
                self.comm.bcast(_pickled(error) if first == self.rank else None, first)
            )
            if not is_own:
                raise copy from RuntimeError(f"rank {first} failed")
        if error is not None:
            raise error

    def require_same(self, what: str, value: object) -> None:
        if self.comm.allreduce(self.comm.bcast(value) != value, MPI.LOR):
            raise ValueError(f"{what} must be the same on every rank")


def _pickled(error: BaseException | None) -> bytes:
    try:
        data = pickle.dumps(error)
        pickle.loads(data)
    except Exception:
        return pickle.dumps(RuntimeError(repr(error)))
    return data


def threads_per_rank(threads: Any) -> int:
    """Ranks usually fill the cores between them, so each takes one thread unless told otherwise."""
    return arguments.thread_count(threads) or int("OMP_NUM_THREADS" not in os.environ)
