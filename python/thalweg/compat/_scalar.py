"""SciPy's ``minimize_scalar``."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

import thalweg as tw
from thalweg._common.frames import unlabelled
from thalweg.compat._common import with_defaults

_DEFAULTS: dict[str, dict[str, Any]] = {
    "brent": {"xtol": 1.48e-8, "maxiter": 500, "disp": 0},
    "golden": {"xtol": np.finfo(float).eps ** 0.5, "maxiter": 5000, "disp": 0},
    "bounded": {"xatol": 1e-5, "maxiter": 500, "disp": 0},
}


def minimize_scalar(
    fun: Callable[..., Any],
    bracket: Any = None,
    bounds: Any = None,
    args: Any = (),
    method: Any = None,
    tol: float | None = None,
    options: dict[str, Any] | None = None,
) -> Any:
    """As ``scipy.optimize.minimize_scalar``, for brent, golden and bounded."""
    args = args if isinstance(args, tuple) else (args,)
    options = dict(options or {})
    if callable(method):
        extras = options if tol is None else {"tol": tol} | options
        return method(fun, args=args, bracket=bracket, bounds=bounds, **extras)
    name = (method or ("brent" if bounds is None else "bounded")).lower()
    if name not in _DEFAULTS:
        raise ValueError(f"Unknown solver {method}: the choices are brent, golden and bounded")
    if tol is not None:
        if name == "bounded" and "xatol" not in options:
            warnings.warn(
                "Method 'bounded' does not support relative tolerance in x; tol is taken as xatol.",
                RuntimeWarning,
                2,
            )
        options.setdefault("xatol" if name == "bounded" else "xtol", tol)
    options = with_defaults(options, _DEFAULTS[name])
    shapes: list[tuple[int, ...]] = []

    def value(x: float) -> Any:
        returned = fun(np.float64(x), *args)
        if not shapes:
            shapes.append(np.shape(returned))
        return returned

    if name == "bounded":
        found = _search_bounded(value, unlabelled(bounds), options)
    elif bounds is not None:
        raise ValueError(f"Use of `bounds` is incompatible with 'method={method}'.")
    else:
        found = _search_bracket(value, bracket, name, options)

    result = OptimizeResult(
        message=found.message,
        success=found.success,
        fun=np.full(shapes[0], np.nan if found.status == "non_finite" else found.fun, float)[()],
        x=np.full(shapes[0], found.x)[()],
        nit=found.nfev if name == "bounded" else found.nit,
        nfev=found.nfev,
    )
    if name == "bounded":
        result.status = 0 if found.success else 2 if found.status == "non_finite" else 1
    if options["disp"] and not found.success:
        is_limit = found.status == "max_evaluations"
        reason = "Maximum number of evaluations reached" if is_limit else found.message
        warnings.warn(reason, OptimizeWarning, 2)
    elif options["disp"] is True or options["disp"] > 1:
        print(found.message)
    return result


def _search_bounded(fun: Any, bounds: Any, options: dict[str, Any]) -> tw.ScalarResult:
    if bounds is None:
        raise ValueError("The `bounds` parameter is mandatory for method `bounded`.")
    if len(bounds) != 2 or not all(np.size(b) == 1 and np.isfinite(b) for b in bounds):
        raise ValueError("Optimization bounds must be finite scalars, two in all.")
    if bounds[0] > bounds[1]:
        raise ValueError("The lower bound exceeds the upper bound.")
    limit = max(1, options["maxiter"])
    return tw.minimize_scalar(fun, bounds, xtol=options["xatol"], xtol_rel=3e-8, max_evals=limit)


def _search_bracket(fun: Any, bracket: Any, name: str, options: dict[str, Any]) -> tw.ScalarResult:
    if options["xtol"] < 0:
        raise ValueError(f"tolerance should be >= 0, got {options['xtol']!r}")
    points = (0.0, 1.0) if bracket is None else tuple(bracket)
    if len(points) not in (2, 3):
        raise ValueError("Bracketing interval must be length 2 or 3 sequence.")
    known = {}
    if len(points) == 3:
        if not (points[0] < points[1] < points[2] or points[2] < points[1] < points[0]):
            raise ValueError("Bracketing values (xa, xb, xc) must be in order")
        known = {x: fun(x) for x in points}
        if not known[points[0]] > known[points[1]] < known[points[2]]:
            raise ValueError("Bracketing values (xa, xb, xc) must have their lowest value at xb")
    return tw.minimize_scalar(
        lambda x: known.pop(x) if x in known else fun(x),
        bracket=points,
        method=name,
        xtol=2e-11,
        xtol_rel=max(2 * options["xtol"], 4e-15),
        max_evals=options["maxiter"] + 3,
    )
