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

from thalweg._common.arguments import with_masks
from thalweg._common.results import Floats
from thalweg._least_squares.residuals import LOSSES
from thalweg.compat._least_squares import STATUS_OF_IER, least_squares
from thalweg.compat._leastsq import invert_normal_matrix, qr_factors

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
    start = _start(f, sides) if p0 is None else np.ravel(p0)
    check = nan_policy is None if check_finite is None else check_finite
    xdata, ydata, sigma = _read_data(*_without_masked(xdata, ydata, sigma), check, nan_policy)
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


def _without_masked(xdata: Any, ydata: Any, sigma: Any) -> tuple[Any, Any, Any]:
    """Leaves out each point that is masked in any of the three."""
    xdata, ydata, sigma = map(with_masks, (xdata, ydata, sigma))
    masks = [np.ma.getmask(data) for data in (xdata, ydata, sigma) if np.ma.is_masked(data)]
    if not masks:
        return xdata, ydata, sigma
    shape = np.shape(ydata)
    if len(shape) != 1 or np.shape(xdata)[-1:] != shape or masks[-1].shape[-1:] != shape:
        raise ValueError("Masked data needs a 1-D `ydata`, and `xdata` with as many columns.")
    is_masked = np.any([mask.reshape(-1, *shape).any(axis=0) for mask in masks], axis=0)
    return _keep(~is_masked, np.asarray(xdata), np.asarray(ydata), sigma)


def _keep(kept: Any, xdata: Any, ydata: Any, sigma: Any) -> tuple[Any, Any, Any]:
    if np.size(sigma) > 1:
        sigma = np.asarray(sigma)[np.ix_(*[kept] * np.ndim(sigma))]
    return xdata[..., kept], ydata[..., kept], sigma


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
    return _keep(~is_missing, xdata, ydata, sigma)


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
        return float(2 * fit.cost / (rows - fit.x.size)) if rows > fit.x.size else np.inf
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
