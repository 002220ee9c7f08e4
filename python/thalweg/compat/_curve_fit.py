"""SciPy's ``curve_fit``."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular
from scipy.optimize import OptimizeWarning
from scipy.sparse import issparse

from thalweg._common.callables import signature
from thalweg._common.frames import unlabelled
from thalweg._common.results import Floats
from thalweg._least_squares.residuals import LOSSES
from thalweg.compat._checks import two_sides
from thalweg.compat._least_squares import STATUS_OF_IER, least_squares
from thalweg.compat._leastsq import invert_normal_matrix, qr_factors
from thalweg.compat._points import read_points

# Options of ``leastsq``, which SciPy calls for a fit without bounds.
_WITHOUT_EFFECT = ("epsfcn", "factor", "diag")


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: Any,
    p0: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-np.inf, np.inf),
    method: str | None = None,
    jac: Any = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    **kwargs: Any,
) -> tuple[Any, ...]:
    """As ``scipy.optimize.curve_fit``."""
    if "args" in kwargs:
        raise ValueError("'args' is not a supported keyword argument.")
    sides = two_sides(bounds)
    start = _start(f, sides) if p0 is None else np.ravel(unlabelled(p0))
    check = nan_policy is None if check_finite is None else check_finite
    xdata, ydata, sigma = read_points(xdata, ydata, sigma, check, nan_policy)
    method = method or ("trf" if any(np.isfinite(side).any() for side in sides) else "lm")
    if method == "lm" and 1 < ydata.size < start.size:
        raise TypeError(
            f"The number of func parameters={start.size} must not exceed the number of data "
            f"points={ydata.size}"
        )
    whiten = _whitener(sigma, ydata.size)
    options = {name: value for name, value in kwargs.items() if name not in _WITHOUT_EFFECT}
    options.setdefault("max_nfev", options.pop("maxfev", None) or None)
    if method != "lm":
        _drop_absolute_gtol(options)
    by_columns, jac = options.pop("col_deriv", False), options.pop("Dfun", jac)

    def jacobian(p: Floats) -> Any:
        matrix = unlabelled(jac(xdata, *p))
        return whiten(np.transpose(matrix) if by_columns else matrix)

    fit = least_squares(
        lambda p: whiten(unlabelled(f(xdata, *p)) - ydata),
        start,
        jacobian if callable(jac) else jac or "2-point",
        bounds,
        method,
        **options,
    )
    if fit.status == -1 and "kink" in fit.message:
        # SciPy's tests on small steps hold at a corner, so it returns such a fit.
        warnings.warn(f"The fit has ended on a corner: {fit.message}", OptimizeWarning, 2)
        fit.status = 3
    elif not fit.success:
        raise RuntimeError(f"Optimal parameters not found: {fit.message}")
    # A point with an infinite error has a weight of 0, and is no observation.
    rows = len(fit.fun) - (int(np.isinf(sigma).sum()) if np.ndim(sigma) == 1 else 0)
    is_robust = options.get("loss", "linear") in LOSSES[1:]
    variance = 1.0 if absolute_sigma else _variance(fit, rows, is_robust)
    covariance = _covariance(_dense(fit.jac), variance, allows_singular=method != "lm")
    if not full_output:
        return fit.x, covariance
    details = {"nfev": fit.nfev, "fvec": fit.fun}
    if method != "lm":
        return fit.x, covariance, details, fit.message, fit.status
    ier = next(ier for ier, status in STATUS_OF_IER.items() if status == fit.status)
    return fit.x, covariance, details | qr_factors(_dense(fit.jac), fit.fun), fit.message, ier


def _drop_absolute_gtol(options: dict[str, Any]) -> None:
    """The `gtol` of trf and dogbox has the units of y², so small data would meet it at the start.

    The other tolerances end the fit or, if they are off, the default rule does.
    """
    if options.get("gtol", np.inf):
        options.pop("gtol", None)
        if all((options.get(name, np.inf) or 0) < np.finfo(float).eps for name in ("ftol", "xtol")):
            del options["ftol"], options["xtol"]


def _dense(matrix: Any) -> Any:
    return matrix.toarray() if issparse(matrix) else matrix


def _start(f: Callable[..., Any], sides: Any) -> Floats:
    """Ones, or where there are bounds, a point inside them."""
    positional = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    count = sum(p.kind in positional for p in signature(f).parameters.values()) - 1
    if count < 1:
        raise ValueError("Unable to determine number of fit parameters.")
    start = np.ones(count)
    for k, (lower, upper) in enumerate(
        zip(*(np.broadcast_to(s, count) for s in sides), strict=True)
    ):
        if np.isfinite(lower):
            start[k] = (lower + upper) / 2 if np.isfinite(upper) else lower + 1
        elif np.isfinite(upper):
            start[k] = upper - 1
    return start


def _whitener(sigma: Any, size: int) -> Callable[[Any], Any]:
    """Makes the errors of the residuals, and of the Jacobian's rows, independent and of size 1."""
    if sigma is None:
        return lambda rows: rows
    sigma = np.asarray(sigma, float)
    if sigma.size == 1 or sigma.shape == (size,):
        return lambda rows: (np.transpose(rows) / sigma.ravel()).T
    if sigma.shape != (size, size):
        raise ValueError("`sigma` has incorrect shape.")
    try:
        factor = cholesky(sigma, lower=True)
    except LinAlgError:
        raise ValueError("`sigma` must be positive definite.") from None
    return lambda rows: solve_triangular(factor, rows, lower=True, check_finite=False)


def _variance(fit: Any, rows: int, is_robust: bool) -> float:
    """The factor of the inverse of JᵀJ. It is infinite if the residuals do not show it."""
    if not is_robust:
        return float(fit._sum_of_squares / (rows - fit.x.size)) if rows > fit.x.size else np.inf
    # A robust cost is no sum of squares. thalweg's covariance has the factor that is right.
    if not fit._covariance.success:
        return np.inf
    is_free = fit.active_mask == 0
    triangle: Any = np.linalg.qr(_dense(fit.jac)[:, is_free], mode="r")
    return float(np.diag(fit._covariance.matrix)[is_free][-1] * triangle[-1, -1] ** 2)


def _covariance(matrix: Any, variance: float, allows_singular: bool) -> Floats:
    """SciPy's, which counts parameters on bounds as free. What is undetermined is infinite."""
    inverse, is_unknown = invert_normal_matrix(matrix)
    is_unknown |= variance == np.inf or (is_unknown.any() and not allows_singular)
    if is_unknown.any():
        warnings.warn("Covariance of the parameters could not be estimated", OptimizeWarning, 3)
    covariance = np.full_like(inverse, np.inf)
    is_known = ~is_unknown & ~is_unknown[:, None]
    return np.asarray(np.multiply(inverse, variance, out=covariance, where=is_known))
