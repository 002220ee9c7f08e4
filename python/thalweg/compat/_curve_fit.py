"""SciPy's ``curve_fit``."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import LinAlgError, cholesky, qr, solve_triangular
from scipy.optimize import OptimizeWarning
from scipy.sparse import issparse

from thalweg._common.results import Floats
from thalweg.compat._least_squares import least_squares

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
    sides = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
    start = _start(f, sides) if p0 is None else np.atleast_1d(p0)
    check = nan_policy is None if check_finite is None else check_finite
    xdata, ydata, sigma = _read_data(xdata, ydata, sigma, check, nan_policy)
    method = method or ("trf" if any(np.isfinite(side).any() for side in sides) else "lm")
    if method == "lm" and 1 < ydata.size < start.size:
        raise TypeError(
            f"The number of func parameters={start.size} must not exceed the number of data "
            f"points={ydata.size}"
        )
    whiten = _whitener(sigma, ydata.size)
    options = {name: value for name, value in kwargs.items() if name not in _WITHOUT_EFFECT}
    options.setdefault("max_nfev", options.pop("maxfev", None) or None)
    by_columns, jac = options.pop("col_deriv", False), options.pop("Dfun", jac)

    def jacobian(p: Floats) -> Any:
        matrix = jac(xdata, *p)
        return whiten(np.transpose(matrix) if by_columns else matrix)

    fit = least_squares(
        lambda p: whiten(f(xdata, *p) - ydata),
        start,
        jacobian if callable(jac) else jac or "2-point",
        bounds,
        method,
        **options,
    )
    if not fit.success:
        raise RuntimeError(f"Optimal parameters not found: {fit.message}")
    covariance = _covariance(fit, absolute_sigma, allows_singular=method != "lm")
    if not full_output:
        return fit.x, covariance
    details = {"nfev": fit.nfev, "fvec": fit.fun} | (_factors(fit) if method == "lm" else {})
    return fit.x, covariance, details, fit.message, fit.status


def _factors(fit: Any) -> dict[str, Any]:
    """The pivoted QR factors of the Jacobian, laid out as MINPACK leaves them."""
    q, r, pivots = qr(_dense(fit.jac), mode="economic", pivoting=True)
    transposed = np.zeros((r.shape[1], len(q)))
    transposed[:, : len(r)] = r.T
    return {"fjac": transposed, "ipvt": pivots, "qtf": q.T @ fit.fun}


def _dense(matrix: Any) -> Any:
    return matrix.toarray() if issparse(matrix) else matrix


def _start(f: Callable[..., Any], sides: Any) -> Floats:
    """Ones, or where there are bounds, a point inside them."""
    positional = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    count = sum(p.kind in positional for p in inspect.signature(f).parameters.values()) - 1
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


def _read_data(xdata: Any, ydata: Any, sigma: Any, check: bool, nan_policy: Any) -> tuple[Any, ...]:
    as_array = np.asarray_chkfinite if check else np.asarray
    ydata = as_array(ydata, float)
    if isinstance(xdata, (list, tuple, np.ndarray)):
        xdata = as_array(xdata, float)
    if ydata.size == 0:
        raise ValueError("`ydata` must not be empty!")
    if check or nan_policy is None:
        return xdata, ydata, sigma
    if nan_policy == "propagate":
        raise ValueError("`nan_policy='propagate'` is not supported by this function.")
    if nan_policy not in ("raise", "omit"):
        raise ValueError(f"nan_policy must be one of {{None, 'raise', 'omit'}}, not {nan_policy!r}")
    is_missing = np.isnan(xdata).reshape(-1, np.shape(xdata)[-1]).any(axis=0) | np.isnan(ydata)
    if nan_policy == "raise" and is_missing.any():
        raise ValueError("The input contains nan values")
    kept = ~is_missing
    if np.size(sigma) > 1:
        sigma = np.asarray(sigma)[np.ix_(*[kept] * np.ndim(sigma))]
    return xdata[..., kept], ydata[..., kept], sigma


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


def _covariance(fit: Any, is_absolute: bool, allows_singular: bool) -> Floats:
    """SciPy's, which counts parameters on bounds as free, and may be a pseudo-inverse."""
    matrix = _dense(fit.jac)
    rows, columns = matrix.shape
    norms = np.linalg.norm(matrix, axis=0)
    norms[norms == 0] = 1
    _, values, vectors = np.linalg.svd(matrix / norms, full_matrices=False)
    is_seen = values > np.finfo(float).eps * max(rows, columns) * values[0]
    if (is_seen.sum() < columns and not allows_singular) or not (is_absolute or rows > columns):
        warnings.warn("Covariance of the parameters could not be estimated", OptimizeWarning, 3)
        return np.full((columns, columns), np.inf)
    roots = vectors[is_seen] / values[is_seen, None] / norms
    return np.asarray(roots.T @ roots * (1 if is_absolute else 2 * fit.cost / (rows - columns)))
