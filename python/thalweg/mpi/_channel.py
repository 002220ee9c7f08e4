"""The core's way to MPI, and the way that ranks share an exception."""

from __future__ import annotations

import contextlib
import functools
import os
import pickle
import traceback
import weakref
from collections.abc import Iterator
from typing import Any

from mpi4py import MPI

from thalweg._common import arguments
from thalweg._common.extension import core
from thalweg.mpi._interrupts import Watch, deferring_interrupts

# Before MPI 4, the length of a message is a 32-bit integer.
_LONGEST_MESSAGE = 2**30

# Where a rank's exception came from. The ranks share one of the earliest kind that any has.
_FROM_SIGNAL, _FROM_USER, _FROM_LIBRARY, _FROM_OTHER_RANK, _NO_EXCEPTION = range(5)


class Channel:
    """Works on a duplicate of the communicator, so that its messages never meet the user's.

    The duplicate lives until both the user's communicator and the last solver on it are gone.
    """

    def __init__(self, comm: Any) -> None:
        self.comm: Any = comm.Dup()
        self.rank, self.size = comm.rank, comm.size
        # What Ctrl-C has raised on this rank. The core reports it in its next reduction.
        self.interrupts: list[BaseException] = []
        self._requests: list[Any] = []
        weakref.finalize(self, _free, self.comm).atexit = False

    @staticmethod
    def of(comm: Any) -> Channel:
        """The channel of a communicator, which is made on its first use. A channel is its own."""
        if isinstance(comm, Channel):
            return comm
        if not isinstance(comm, MPI.Intracomm):
            raise TypeError(f"comm must be an mpi4py communicator, not {type(comm).__name__}")
        _require_running_mpi()
        if comm == MPI.COMM_NULL:
            raise ValueError("comm has been freed, or this rank is not part of it")
        channel: Any = comm.Get_attr(_channel_key())
        if channel is None:
            channel = Channel(comm)
            comm.Set_attr(_channel_key(), channel)
        assert isinstance(channel, Channel)
        return channel

    def sum(self, values: memoryview) -> None:
        self.comm.Allreduce(MPI.IN_PLACE, [values, MPI.DOUBLE], MPI.SUM)

    def max(self, values: memoryview) -> None:
        self.comm.Allreduce(MPI.IN_PLACE, [values, MPI.DOUBLE], MPI.MAX)

    def trade(self, sent: memoryview, received: memoryview) -> None:
        self.comm.Alltoall([sent, MPI.BYTE], [received, MPI.BYTE])

    def start_send(self, data: memoryview, peer: int) -> None:
        self._requests += [self.comm.Isend([piece, MPI.BYTE], peer) for piece in _pieces(data)]

    def start_receive(self, data: memoryview, peer: int) -> None:
        self._requests += [self.comm.Irecv([piece, MPI.BYTE], peer) for piece in _pieces(data)]

    def finish(self) -> None:
        MPI.Request.Waitall(self._requests)
        self._requests.clear()

    def watch(self) -> Watch:
        return Watch(self.comm, self.interrupts)

    @contextlib.contextmanager
    def sharing_exceptions(self) -> Iterator[None]:
        """Raises on every rank if the block raises on any, or if any has been interrupted.

        Where an exception began, it passes through unchanged. The other ranks raise a copy.
        """
        _require_running_mpi()
        error: BaseException | None = None
        try:
            yield
        except BaseException as raised:
            error = raised
        origin = _origin(error)
        if self.interrupts:
            origin, error = _FROM_SIGNAL, self.interrupts[0]
            self.interrupts.clear()
        earliest, first = self.comm.allreduce((origin, self.rank), min)
        if earliest == _NO_EXCEPTION:
            return
        data = self.comm.bcast(_pickled(error) if first == self.rank else None, first)
        if error is not None and origin == earliest:
            raise error
        raise _unpickled(*data) from RuntimeError(f"rank {first} failed")

    def require_same(self, what: str, value: object) -> None:
        if self.comm.allreduce(self.comm.bcast(value) != value, MPI.LOR):
            raise ValueError(f"{what} must be the same on every rank")


@contextlib.contextmanager
def collective_call(comm: Any) -> Iterator[Channel]:
    """Surrounds a whole call, so that Ctrl-C raises only where the ranks share exceptions.

    Within a call on another communicator it does not raise at all, since only some of that call's
    ranks would hear of it.
    """
    with deferring_interrupts() as interrupts:
        channel = Channel.of(comm)
        enclosing = channel.interrupts
        if interrupts is not None:
            channel.interrupts = interrupts
        try:
            yield channel
        finally:
            channel.interrupts = enclosing


@functools.cache
def _channel_key() -> int:
    """Made on first use, since MPI may not have started when this module is imported."""
    return int(MPI.Comm.Create_keyval())


def _require_running_mpi() -> None:
    """MPI would abort the process instead."""
    if not MPI.Is_initialized() or MPI.Is_finalized():
        raise RuntimeError("thalweg.mpi works only between MPI.Init() and MPI.Finalize()")


def _free(comm: Any) -> None:
    if not MPI.Is_finalized():
        comm.Free()


def _pieces(data: memoryview) -> list[memoryview]:
    """Both ends cut a message alike, and MPI delivers the pieces in order."""
    return [data[k : k + _LONGEST_MESSAGE] for k in range(0, len(data), _LONGEST_MESSAGE)]


def _origin(error: BaseException | None) -> int:
    if error is None:
        return _NO_EXCEPTION
    *_, (innermost, _) = traceback.walk_tb(error.__traceback__)
    if not innermost.f_globals.get("__name__", "").startswith("thalweg."):
        return _FROM_USER
    is_relayed = isinstance(error, (core.OtherRankValueError, core.OtherRankRuntimeError))
    return _FROM_OTHER_RANK if is_relayed else _FROM_LIBRARY


def _pickled(error: Any) -> tuple[bytes, str]:
    """The exception, and its text for ranks that cannot have a copy."""
    data = b""
    with contextlib.suppress(Exception):
        data = pickle.dumps(error)
    text = "".join(traceback.format_exception_only(error)).strip()
    return data if len(data) < _LONGEST_MESSAGE // 2 else b"", text[: _LONGEST_MESSAGE // 8]


def _unpickled(data: bytes, text: str) -> Any:
    try:
        return pickle.loads(data)
    except Exception:
        return RuntimeError(text)


def threads_per_rank(threads: Any) -> int:
    """Ranks usually fill the cores between them, so each takes one thread unless told otherwise."""
    return arguments.thread_count(threads) or int("OMP_NUM_THREADS" not in os.environ)
