"""Holds Ctrl-C back until all ranks can leave a call together.

Python would raise KeyboardInterrupt between any two bytecodes, and the rank would then skip a
message that the others wait for.
"""

from __future__ import annotations

import contextlib
import signal
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

import numpy as np
from mpi4py import MPI


class _DeferringHandler:
    """Runs the program's handler at once, but keeps what it raises until the call has ended."""

    def __init__(self, handler: Callable[[int, FrameType | None], object]) -> None:
        self.handler = handler
        self.raised: list[BaseException] = []
        self.has_ended = False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        try:
            self.handler(number, frame)
        except BaseException as error:
            if self.has_ended:
                raise
            self.raised.append(error)


@contextlib.contextmanager
def deferring_interrupts() -> Iterator[list[BaseException] | None]:
    """Gives the list that collects what SIGINT raises. What is left there is raised at the end.

    Gives None if the signal cannot raise here, or if an enclosing call already defers it.
    """
    original = signal.getsignal(signal.SIGINT)
    if not callable(original) or (
        isinstance(original, _DeferringHandler) and not original.has_ended
    ):
        yield None
        return
    deferring = _DeferringHandler(original)
    try:
        signal.signal(signal.SIGINT, deferring)
    except ValueError:  # Handlers run only in the main thread of the main interpreter.
        is_installed = False
    else:
        is_installed = True
    try:
        yield deferring.raised if is_installed else None
    finally:
        deferring.has_ended = True
        if is_installed and signal.getsignal(signal.SIGINT) is deferring:
            signal.signal(signal.SIGINT, original)
        if deferring.raised:
            raise deferring.raised[0]


class Watch:
    """Spreads the news of an interrupt while the ranks work without messages.

    Non-blocking reductions follow one another, so no rank that has work waits. All ranks see the
    same results, and so end after the same round.
    """

    _IS_WORKING, _IS_INTERRUPTED = range(2)

    def __init__(self, comm: Any, interrupts: list[BaseException]) -> None:
        self._comm, self._interrupts = comm, interrupts
        self._start_round(is_working=True)

    def has_seen_interrupt(self) -> bool:
        """Called now and then during the work."""
        if not self._round.Test():
            return False
        if self._on_any_rank[self._IS_INTERRUPTED]:
            return True
        self._start_round(is_working=True)
        return False

    def finish(self) -> None:
        """Takes part until every rank has finished, or one is interrupted."""
        self._round.Wait()
        while self._on_any_rank[self._IS_WORKING] and not self._on_any_rank[self._IS_INTERRUPTED]:
            self._start_round(is_working=False)
            self._round.Wait()

    def _start_round(self, is_working: bool) -> None:
        self._on_any_rank = np.array([is_working, bool(self._interrupts)], np.intc)
        self._round = self._comm.Iallreduce(MPI.IN_PLACE, self._on_any_rank, MPI.MAX)
