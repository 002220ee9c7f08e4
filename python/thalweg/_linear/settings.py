"""Converts the method, tolerances and limits of a linear solve. The core checks them."""

from __future__ import annotations

from typing import Any

from thalweg._common import arguments
from thalweg._common.extension import core

_METHODS = tuple(core.linear_method_names())


def read_settings(
    method: Any = "cg",
    rtol: Any = None,
    atol: Any = None,
    error_rtol: Any = None,
    maxiter: Any = None,
    max_time: Any = None,
    threads: Any = None,
    history: Any = False,
) -> core.SolveSettings:
    """None leaves the choice to the core. The time limit runs from now."""
    # Each call that is saved here shows in the time of a small solve.
    return core.SolveSettings(
        method
        if type(method) is str and method in _METHODS
        else arguments.choice("method", method, _METHODS),
        None if rtol is None else arguments.real("rtol", rtol),
        None if atol is None else arguments.real("atol", atol),
        None if error_rtol is None else arguments.real("error_rtol", error_rtol),
        None if maxiter is None else arguments.count("maxiter", maxiter),
        None if max_time is None else arguments.real("max_time", max_time),
        0 if threads is None else arguments.thread_count(threads),
        bool(history),
    )
