"""The method, tolerances and limits of a linear solve, checked."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from thalweg._common import arguments

METHODS = ("cg", "steepest-descent", "conjugate-directions", "chronopoulos-gear")


@dataclass(slots=True)
class Settings:
    """The core reads these fields by name. None leaves the choice to it."""

    method: str
    rtol: float | None
    atol: float | None
    error_rtol: float | None
    maxiter: int | None
    max_time: float | None
    threads: int
    history: bool
    directions: NDArray[Any] | None = None
    follows_scipy: bool = False

    @staticmethod
    def read(
        method: Any,
        rtol: Any,
        atol: Any,
        error_rtol: Any,
        maxiter: Any,
        max_time: Any,
        threads: Any,
        history: Any,
    ) -> Settings:
        if error_rtol is not None and (rtol is not None or atol):
            raise ValueError("error_rtol replaces rtol and atol, so give one or the others")
        # Each call that is saved here shows in the time of a small solve.
        return Settings(
            method if method is METHODS[0] else arguments.choice("method", method, METHODS),
            None if rtol is None else arguments.tolerance("rtol", rtol),
            arguments.tolerance("atol", atol),
            None if error_rtol is None else arguments.tolerance("error_rtol", error_rtol),
            None if maxiter is None else arguments.count("maxiter", maxiter),
            None if max_time is None else arguments.non_negative("max_time", max_time),
            0 if threads is None else arguments.thread_count(threads),
            bool(history),
        )
