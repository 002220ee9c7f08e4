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


def run(
    system: core.System,
    rhs: RightHandSides,
    settings: core.SolveSettings,
    notify: Callable[..., bool] | None,
) -> SolveResult:
    """`notify` gets the fields of a `SolveState` after each iteration, and returns True to stop."""
    x = np.empty(rhs.size if rhs.is_single else rhs.b.shape, rhs.dtype)
    status, message, criterion, reports = system.solve(
        len(rhs.b), rhs.b, rhs.x0, x, rhs.directions, settings, notify
    )
    if rhs.is_single:
        return make_result(x, settings.history, *reports[0])
    columns = [
        make_result(row, settings.history, *report) for row, report in zip(x, reports, strict=True)
    ]
    return combine_columns(x.T, columns, status, message, criterion)


def run_with_progress(
    system: core.System, rhs: RightHandSides, settings: core.SolveSettings, callback: Any
) -> SolveResult:
    """The same under a progress bar, which also calls the user's `callback`."""
    norms = np.linalg.norm(rhs.b, axis=1)

    def measure(state: SolveState) -> tuple[int, float, float, float]:
        norm = norms[state.column]
        return (
            state.column,
            norm,
            state.residual_norm,
            settings.target(norm, rhs.dtype.char in "fF"),
        )

    bar = ProgressBar("residual", measure, callback, len(norms))
    notify = arguments.wrap_callback(bar, SolveState)
    return bar.track(lambda: run(system, rhs, settings, notify))
