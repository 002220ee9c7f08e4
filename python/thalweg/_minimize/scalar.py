"""Minimisation in one variable."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from thalweg._common import arguments
from thalweg._common.extension import core
from thalweg._common.results import STATUSES
from thalweg._minimize.results import ScalarHistory, ScalarResult

METHODS = tuple(core.scalar_method_names())


def minimize_scalar(
    fun: Callable[[float], Any],
    bounds: Any = None,
    *,
    bracket: Any = None,
    x0: float | None = None,
    method: str = "brent",
    jac: Callable[[float], Any] | None = None,
    hess: Callable[[float], Any] | None = None,
    xtol: float | None = None,
    xtol_rel: float | None = None,
    max_evals: int | None = None,
    delta: float | None = None,
    history: bool = False,
) -> ScalarResult:
    """Find a local minimiser of a function of one variable.

    Parameters
    ----------
    bounds
        ``(lower, upper)``, outside which `fun` is never called. Either may be infinite or None.
    bracket, x0
        Where to start: two points to search downhill from, three whose middle one is lowest, or a
        single point. An interval that is not closed is bracketed first.
    method
        ``"brent"``, ``"parabolic"``; ``"grid"``, ``"dichotomy"``, ``"golden"`` and ``"fibonacci"``,
        which return the midpoint of their last interval; or ``"bisection"``, ``"secant"`` and
        ``"newton"``, which seek a zero of the derivative.
    jac, hess
        The first and second derivatives, for those last three. Differences replace missing ones.
    xtol, xtol_rel
        The search ends when its interval is no longer than ``xtol + xtol_rel |x|``. With neither
        given, that is about ``1e-8 + 3e-8 |x|``. Tiny bounds, brackets or starts shrink the 1e-8.
    max_evals
        A limit on calls. Given without a tolerance, it is a budget that grid, dichotomy, golden and
        Fibonacci spend in full, which counts as converging.
    delta
        The gap between the two close points whose values grid, dichotomy and Fibonacci compare.
        If rounding makes those values equal, dichotomy spends two more calls to choose a side.
    """
    lower, upper = (None, None) if bounds is None else _points("bounds", bounds, (2,))
    if bracket is not None:
        bracket = tuple(arguments.real("bracket", x) for x in _points("bracket", bracket, (2, 3)))
    status, *fields, records = core.minimize_scalar(
        arguments.function("fun", fun),
        None if jac is None else arguments.function("jac", jac),
        None if hess is None else arguments.function("hess", hess),
        arguments.choice("method", method, METHODS),
        None if lower is None else arguments.real("bounds", lower),
        None if upper is None else arguments.real("bounds", upper),
        bracket,
        None if x0 is None else arguments.real("x0", x0),
        None if xtol is None else arguments.real("xtol", xtol),
        None if xtol_rel is None else arguments.real("xtol_rel", xtol_rel),
        arguments.count("max_evals", max_evals),
        None if delta is None else arguments.real("delta", delta),
        bool(history),
    )
    result = ScalarResult(STATUSES[status], *fields)
    result.history = records and ScalarHistory(*records)
    return result


def _points(name: str, value: Any, counts: tuple[int, ...]) -> tuple[Any, ...]:
    try:
        points = tuple(value)
    except TypeError:
        points = ()
    if len(points) not in counts:
        raise ValueError(f"{name} must hold {' or '.join(map(str, counts))} numbers, not {value!r}")
    return points
