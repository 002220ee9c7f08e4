"""Progress curves, and the lines that the theory of CG and steepest descent puts above them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from thalweg._analysis import error_bound, errors_of
from thalweg._common.results import Floats
from thalweg._linear.results import SolveHistory, SolveResult
from thalweg._minimize.results import MinimizeResult

_A_NORM = "A-norm of the error"

# Steepest descent can meet its bound exactly, and a result's `condition` has about ten digits.
_ROUNDING = 1e-6


class Curve(NamedTuple):
    run: Any
    measure: str
    values: Floats


def curves_of(runs: list[Any], solution: Any, prefers_a_norm: bool) -> list[Curve]:
    """The bounds are about the A-norm of the error, so that is best if every run can tell it."""
    curves = [Curve(run, *errors_of(run, solution)) for run in runs]
    if prefers_a_norm:
        errors = [_a_norm_errors(run) for run in runs]
        known = [Curve(run, _A_NORM, e) for run, e in zip(runs, errors, strict=True) if len(e)]
        if len(known) == len(runs):
            return known
    return curves


def bounds_over(curves: list[Curve], condition: float) -> Iterator[tuple[str, Floats, bool]]:
    """Each method that concerns the curves, its line, and whether they all stay below that.

    They need not, if `condition` is too small for a run or the theory does not cover it.
    """
    steps = np.arange(max(len(curve.values) for curve in curves))
    conjugate = [curve for curve in curves if not _is_steepest_descent(curve.run)]
    for method, covered in ("cg", conjugate), ("steepest-descent", curves):
        _, factor, rate = error_bound(condition, 1, method)
        starts = [c.values[0] * _norm_factor(c, condition) for c in covered if len(c.values)]
        if starts:
            line = max(starts) * factor * rate**steps
            is_crossed = any(
                np.any(c.values > (1 + _ROUNDING) * line[: len(c.values)]) for c in covered
            )
            yield method, line, not is_crossed


def _norm_factor(curve: Curve, condition: float) -> float:
    """By how much the curve's measure may fall more slowly than the A-norm of the error."""
    history = getattr(curve.run, "history", curve.run)
    if curve.measure == _A_NORM or isinstance(history, (list, tuple, np.ndarray)):
        return 1.0
    is_max_norm = isinstance(curve.run, MinimizeResult) and curve.measure != "error"
    return float(np.sqrt(condition * (curve.run.x.size if is_max_norm else 1)))


def _is_steepest_descent(run: Any) -> bool:
    history = getattr(run, "history", run)
    if isinstance(history, SolveHistory):
        return len(history) > 2 and not history.beta.any()
    return getattr(run, "method", None) == "steepest-descent"


def _a_norm_errors(run: Any) -> Floats:
    """The distance of each earlier iterate from the last, or nothing if the run does not tell it.

    A step takes α rᵀM⁻¹r off the squared A-norm of the error (Hestenes and Stiefel, 1952).
    """
    if not isinstance(run, SolveResult) or run._records is None:
        return np.empty(0)
    history, norms = run.history, run._records["weighted_norm"]
    alpha, beta, before, after = history.alpha[1:], history.beta[1:], norms[:-1].copy(), norms[1:]
    # The start has no weighted norm on record, but without a preconditioner it is the plain one.
    if np.allclose(after, history.residual_norm[1:], rtol=1e-4, atol=0):
        before[:1] = history.residual_norm[0]
    # β is the ratio of rᵀM⁻¹r after a step to that before it, even at a start or with a new M.
    known = (beta > 0) & (after > 0)
    before[known] = after[known] / np.sqrt(beta[known])
    if not (np.all(alpha > 0) and np.all(before > 0)):
        return np.empty(0)
    errors: Floats = np.hypot.accumulate((np.sqrt(alpha) * before)[::-1])[::-1]
    return errors
