"""How fast a run converged, and how fast theory says it must."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from thalweg._common import arguments
from thalweg._common.extension import core
from thalweg._common.frames import unlabelled
from thalweg._common.results import Floats, Result
from thalweg._linear.results import SolveHistory
from thalweg._minimize.results import MinimizeHistory, ScalarHistory

_KINDS = ("none", "sublinear", "linear", "superlinear")


@dataclass(frozen=True)
class Convergence:
    """`kind` is ``"sublinear"``, ``"linear"``, ``"superlinear"``, or ``"none"`` if nothing falls.

    `rate` is ``e(k+1) / e(k)`` at the end of the run, and `order` is p in ``e(k+1) ~ e(k)ᵖ``.
    """

    kind: str
    rate: float
    order: float


def errors_of(run: Any, solution: Any = None) -> tuple[str, Floats]:
    """What measures the progress of a run, and its name."""
    if isinstance(run, Result):
        run = getattr(run, "history", None)
        if run is None:
            raise ValueError("the result has no history; run with history=True")
        if isinstance(run, list):
            raise ValueError("the result holds several systems; pass one of its columns")
    if solution is not None:
        if getattr(run, "x", None) is None:
            raise ValueError("solution applies only to a history that holds the iterates x")
        errors = run.x - unlabelled(solution)
        return "error", np.linalg.norm(errors.reshape(len(run), -1), axis=1)
    if isinstance(run, SolveHistory):
        return "residual norm", run.residual_norm
    if isinstance(run, MinimizeHistory):
        return "max |gradient|", run.gradient_norm[np.isfinite(run.gradient_norm)]
    if isinstance(run, ScalarHistory):
        lengths = run.upper - run.lower
        return "interval length", lengths[np.isfinite(lengths)]
    return "error", arguments.real_array("errors", run).ravel()


def analyze_convergence(run: Any, solution: Any = None) -> Convergence:
    """Estimate the kind, rate and order of convergence.

    `run` is a sequence of errors, a history, or a result that has one. A history is measured by its
    residuals, gradients or intervals or, given the `solution`, by the distance of `x` from that.
    """
    kind, rate, order = core.analyze_convergence(errors_of(run, solution)[1])
    return Convergence(_KINDS[kind], rate, order)


def error_bound(condition: float, tolerance: float, method: str) -> tuple[int, float, float]:
    """The iterations that the bound ``factor · rateᵏ`` needs, and that factor and rate."""
    return core.error_bound(
        arguments.choice("method", method, ("cg", "steepest-descent")) == "cg",
        arguments.real("condition", condition),
        arguments.real("tolerance", tolerance),
    )


def predicted_iterations(condition: float, tolerance: float, method: str = "cg") -> int:
    """The iterations that are sure to shrink the A-norm of the error by the factor `tolerance`.

    `method` is ``"cg"`` or ``"steepest-descent"``, and `condition` is λmax / λmin.
    """
    return error_bound(condition, tolerance, method)[0]
