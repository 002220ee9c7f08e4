"""Evaluates the samples of differences side by side, in processes or through the caller's map."""

from __future__ import annotations

import numbers
import os
import pickle
import weakref
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from concurrent.futures import Executor

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]

# Each process gets about this many parts of a batch. More would cost messages, and fewer would
# leave processes idle where calls take unequal times.
_PARTS_PER_PROCESS = 4


@dataclass(frozen=True)
class _Sample:
    """Converts the value at once, since `fun` may write its next one into the same array."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]
    convert: Callable[[Any], Any]

    def __call__(self, x: Any) -> Any:
        return self.convert(self.fun(x, *self.args))


class Workers:
    """The core calls this with a list of points. Processes start at the first call."""

    def __init__(self, sample: _Sample, workers: int | Map) -> None:
        self._sample, self._workers = sample, workers
        self._pool: Executor | None = None

    @staticmethod
    def read(workers: Any, fun: Any, args: Any, convert: Callable[[Any], Any]) -> Workers | None:
        """None if the run is serial. `convert` checks what `fun` returns."""
        if (workers := check_workers(workers)) is None:
            return None
        sample = _Sample(fun, args if isinstance(args, tuple) else (args,), convert)
        if not callable(workers):
            _require_picklable(sample)
        return Workers(sample, workers)

    def __call__(self, points: list[Any]) -> list[Any]:
        if not points:
            return []
        if callable(self._workers):
            values = list(self._workers(self._sample, points))
        else:
            values = self._in_processes(points, self._workers)
        if len(values) != len(points):
            raise ValueError(f"workers returned {len(values)} values for {len(points)} points")
        return values

    def close(self) -> None:
        """Ends the processes. A map that the caller gave is the caller's to close."""
        if self._pool is not None:
            self._pool = None
            self._shut_down()

    def _in_processes(self, points: list[Any], count: int) -> list[Any]:
        from concurrent.futures import BrokenExecutor
        from multiprocessing import get_start_method

        part = max(1, len(points) // (_PARTS_PER_PROCESS * count))
        try:
            return list(self._open(count).map(_call_installed, points, chunksize=part))
        except BrokenExecutor as error:
            if (method := get_start_method()) == "fork":
                raise
            raise type(error)(
                f"a process of workers has died. Python starts them by {method!r}, so each must "
                "be able to import fun: define it in a file, not at a prompt or in a notebook, and "
                "keep a script's own work under `if __name__ == '__main__':`"
            ) from error

    def _open(self, count: int) -> Executor:
        if self._pool is None:
            # Unlike multiprocessing's Pool, this raises if a worker dies, and does not hang.
            from concurrent.futures import ProcessPoolExecutor

            self._pool = pool = ProcessPoolExecutor(
                count, initializer=_install, initargs=(self._sample,)
            )
            self._shut_down = weakref.finalize(self, partial(pool.shutdown, cancel_futures=True))
        return self._pool


def check_workers(workers: int | Map | None) -> int | Map | None:
    """A map, a number of processes above 1, or None."""
    if workers is None or callable(workers):
        return workers
    if isinstance(workers, bool) or not isinstance(workers, numbers.Integral):
        raise TypeError(f"workers must be an integer or a function like map, not {workers!r}")
    count = int(workers)
    if count == -1:
        affinity = getattr(os, "sched_getaffinity", None)
        count = len(affinity(0)) if affinity else os.cpu_count() or 1
    if count < 1:
        raise ValueError(f"workers must be at least 1, or -1 for all cores, but is {count}")
    return count if count > 1 else None


def _require_picklable(sample: _Sample) -> None:
    """Forked processes would not need this, but the program must also run where they spawn."""
    try:
        pickle.dumps(sample)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise TypeError(
            f"workers sends fun and args to other processes, but they cannot be pickled ({error}); "
            "define fun at the top level of a module, or pass a thread pool's map as workers"
        ) from error


# In a worker process, which is sent the function and its data once.
_installed: list[_Sample] = []


def _install(sample: _Sample) -> None:
    _installed[:] = [sample]


def _call_installed(x: Any) -> Any:
    return _installed[0](x)
