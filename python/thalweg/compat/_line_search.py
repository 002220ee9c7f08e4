"""SciPy's ``line_search``."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize._linesearch import LineSearchWarning

import thalweg as tw
from thalweg._common.frames import unlabelled

_Answer = tuple[Any, int, int, Any, Any, Any]


def check_wolfe_constants(c1: float, c2: float) -> None:
    if not 0 < c1 < c2 < 1:
        raise ValueError(f"'c1' and 'c2' must satisfy 0 < c1 < c2 < 1, but are {c1} and {c2}")


def line_search(
    f: Callable[..., Any],
    myfprime: Callable[..., Any],
    xk: Any,
    pk: Any,
    gfk: Any = None,
    old_fval: float | None = None,
    old_old_fval: float | None = None,
    args: tuple[Any, ...] = (),
    c1: float = 1e-4,
    c2: float = 0.9,
    amax: float | None = None,
    extra_condition: Callable[..., bool] | None = None,
    maxiter: int = 10,
) -> _Answer:
    """As ``scipy.optimize.line_search``.

    Returns ``(alpha, fc, gc, new_fval, old_fval, gradient)``. The last is the gradient vector at
    the new point, or None if the search did not converge.
    """
    check_wolfe_constants(c1, c2)
    xk, pk = np.asarray(unlabelled(xk)), np.asarray(unlabelled(pk))
    extra_values = int(old_fval is None)
    value = f(xk, *args) if old_fval is None else old_fval
    seen = {0.0: (value, unlabelled(myfprime(xk, *args) if gfk is None else gfk))}

    def phi(alpha: float) -> tuple[float, float]:
        if alpha not in seen:
            new_value = f(xk + alpha * pk, *args)
            seen[alpha] = new_value, np.array(unlabelled(myfprime(xk + alpha * pk, *args)))
        return seen[alpha][0], np.dot(seen[alpha][1], pk)

    def answer(alpha: float | None, new_value: Any, gradient: Any) -> _Answer:
        if gradient is None:
            warnings.warn("The line search algorithm did not converge", LineSearchWarning, 3)
        return alpha, len(seen) - 1 + extra_values, len(seen) - 1, new_value, value, gradient

    step, slope = 1.0, phi(0.0)[1]
    if (
        old_old_fval is not None
        and slope != 0
        and (guess := 2.02 * (value - old_old_fval) / slope) > 0
    ):
        step = min(step, guess)
    amax = np.inf if amax is None else amax
    if maxiter < 1 or amax <= 0:
        return answer(None, None, None)
    # SciPy's maxiter counts doublings of the step, and so limits its length.
    reach = step * 2.0 ** min(maxiter - 1, 1000)
    cap = min(reach, amax)
    for _ in range(maxiter):
        found = tw.line_search(phi, step, c1=c1, c2=c2, max_step=cap)
        step = found.step
        if not found.success:
            break
        if extra_condition is None or extra_condition(step, xk + step * pk, *seen[step]):
            return answer(step, *seen[step])
        # A more exact search is the likeliest to meet the extra condition.
        c2 = abs(found.slope / slope) / 2
        c1 = min(c1, c2)
        if c2 == 0:
            return answer(None, None, None)
    if step == reach:
        step, extra_values = min(2 * reach, amax), extra_values + 1
        return answer(step, f(xk + step * pk, *args), None)
    return answer(None, None, None)
