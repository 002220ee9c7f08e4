"""What SciPy's minimisers have in common: callbacks, options, bounds and results."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import LbfgsInvHessProduct, OptimizeResult, OptimizeWarning

from thalweg._common.callables import signature
from thalweg._common.frames import unlabelled
from thalweg._common.results import Status
from thalweg._minimize.bounds import has_named_sides
from thalweg._minimize.inverse_hessian import InverseHessian
from thalweg._minimize.results import MinimizeResult, MinimizeState

STOPPED = 99
_CODES = {
    Status.CONVERGED: 0,
    Status.MAX_ITERATIONS: 1,
    Status.MAX_EVALUATIONS: 1,
    Status.MAX_TIME: 1,
    Status.NON_FINITE: 3,
    Status.STOPPED: STOPPED,
}


def with_defaults(given: dict[str, Any] | None, defaults: dict[str, Any]) -> dict[str, Any]:
    """Unknown options draw a warning, as in SciPy."""
    if unknown := [name for name in given or () if name not in defaults]:
        warnings.warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, 3)
    return defaults | (given or {})


def refuse_constraints(constraints: Any) -> None:
    if constraints is not None and not (isinstance(constraints, (list, tuple)) and not constraints):
        raise ValueError("thalweg does not support general constraints, only bounds")


def as_pairs(bounds: Any, size: int) -> Any:
    """SciPy reads anything but its Bounds as pairs, and repeats a single one."""
    if bounds is None or has_named_sides(bounds):
        return bounds
    pairs = [tuple(pair) for pair in unlabelled(bounds)]
    return pairs * size if len(pairs) == 1 else pairs


def takes_result(callback: Callable[..., Any]) -> bool:
    """Whether it has SciPy's newer signature. A built-in function may not tell, and has not."""
    try:
        return set(signature(callback).parameters) == {"intermediate_result"}
    except ValueError:
        return False


def adapt_callback(callback: Any) -> Callable[[MinimizeState], None] | None:
    """Honours both of SciPy's signatures. Only StopIteration stops the run."""
    if callback is None:
        return None
    wants_result = takes_result(callback)

    def adapted(state: MinimizeState) -> None:
        if wants_result:
            callback(intermediate_result=OptimizeResult(x=state.x.copy(), fun=state.fun))
        else:
            callback(state.x.copy())

    return adapted


def scipy_result(result: MinimizeResult) -> Any:
    code = _CODES.get(result.status, 2)
    converted = OptimizeResult(
        message="`callback` raised `StopIteration`." if code == STOPPED else result.message,
        success=result.success,
        status=code,
        fun=np.float64(result.fun),
        x=result.x,
        nit=result.nit,
        jac=np.full_like(result.x, np.nan) if result.jac is None else result.jac,
        nfev=result.nfev,
        njev=result.njev,
    )
    if isinstance(estimate := result.hess_inv, InverseHessian):
        converted.hess_inv = LbfgsInvHessProduct(estimate._steps, estimate._changes)
    elif estimate is not None:
        converted.hess_inv = estimate
    return converted
