"""Hands the right-hand sides to the core, and returns its answer as a result."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from thalweg._common import arguments
from thalweg._common.extension import core
from thalweg._common.progress import ProgressBar
from thalweg._linear.results import SolveResult, SolveState, combine_columns, make_result
from thalweg._linear.right_hand_sides import RightHandSides
from thalweg._linear.settings import Settings

# The core's defaults, which the progress bar needs in order to know where it ends.
_DEFAULT_RTOL_DOUBLE, _DEFAULT_RTOL_SINGLE = 1e-8, 1e-5


def run(
    system: core.System, rhs: RightHandSides, settings: Settings, notify: Callable[..., bool] | None
) -> SolveResult:
    """`notify` gets the fields of a `SolveState` after each iteration, and returns True to stop."""
    x = np.empty(rhs.size if rhs.is_single else rhs.b.shape, rhs.dtype)
    settings.directions = rhs.directions
    reports = system.solve(len(rhs.b), rhs.b, rhs.x0, x, settings, notify)
    if rhs.is_single:
        return make_result(x, settings.history, *reports[0])
    columns = [
        make_result(row, settings.history, *report) for row, report in zip(x, reports, strict=True)
    ]
    return combine_columns(x.T, columns)


def run_with_progress(
    system: core.System, rhs: RightHandSides, settings: Settings, callback: Any
) -> SolveResult:
    """The same under a progress bar, which also calls the user's `callback`."""
    norms = np.linalg.norm(rhs.b, axis=1)
    rtol = settings.rtol
    if rtol is None:
        default = _DEFAULT_RTOL_SINGLE if rhs.dtype.char in "fF" else _DEFAULT_RTOL_DOUBLE
        rtol = settings.error_rtol or default

    def measure(state: SolveState) -> tuple[int, float, float, float]:
        norm = norms[state.column]
        return state.column, norm, state.residual_norm, max(settings.atol or 0, rtol * norm)

    bar = ProgressBar("residual", measure, callback, len(norms))
    notify = arguments.wrap_callback(bar, SolveState)
    return bar.track(lambda: run(system, rhs, settings, notify))
