"""SciPy's ``least_squares``."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.optimize._numdiff import approx_derivative, group_columns
from scipy.sparse import diags, issparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import thalweg as tw
from thalweg._common import arguments
from thalweg._common.results import Floats
from thalweg._least_squares.residuals import LOSSES

_TOLERANCE = 1e-8
_CODES = {"gtol": 1, "default": 2, "ftol_rel": 2, "xtol_rel": 3}


def least_squares(
    fun: Callable[..., Any],
    x0: Any,
    jac: Any = "2-point",
    bounds: Any = (-np.inf, np.inf),
    method: str = "trf",
    ftol: float | None = _TOLERANCE,
    xtol: float | None = _TOLERANCE,
    gtol: float | None = _TOLERANCE,
    x_scale: Any = None,
    loss: Any = "linear",
    f_scale: float = 1.0,
    diff_step: Any = None,
    tr_solver: str | None = None,
    tr_options: dict[str, Any] | None = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: dict[str, Any] | None = None,
    callback: Callable[..., Any] | None = None,
    workers: Any = None,
) -> Any:
    """As ``scipy.optimize.least_squares``. Every `method` is thalweg's Levenberg–Marquardt."""
    _check_choices(method, jac, loss, tr_solver, verbose, max_nfev, x_scale)
    start = np.atleast_1d(x0)
    if start.ndim > 1 or start.dtype.kind == "c":
        raise ValueError("`x0` must be real, with at most 1 dimension.")
    box = _read_box(bounds, start)
    is_bounded = bool(np.isfinite(box).any())
    if method == "lm" and (is_bounded or loss != "linear" or jac_sparsity is not None):
        raise ValueError("Method 'lm' takes neither bounds, nor a robust loss, nor `jac_sparsity`.")
    model = _Model(fun, jac, tuple(args), kwargs or {})
    if not callable(jac) and (jac == "cs" or diff_step is not None):
        model.use_scipys_differences(diff_step, box, jac_sparsity)
    if callable(loss):
        model.loss = loss, f_scale
    own_differences = not callable(model.derivative)
    own = tw.least_squares(
        model.residuals,
        start,
        jac=jac if own_differences else model.jacobian,
        bounds=tuple(box) if is_bounded else None,
        loss="linear" if callable(loss) else loss,
        f_scale=f_scale,
        jac_sparsity=jac_sparsity if own_differences else None,
        callback=callback and _adapt(callback, model),
        # SciPy leaves the calls for differences out of its count.
        maxiter=max_nfev - 1 if max_nfev and own_differences else None,
        max_evals=None if own_differences else max_nfev,
        **_tolerances(ftol, xtol, gtol),
    )
    if own.nit == 0 and not np.isfinite(own.cost):
        raise ValueError(f"Residuals are not finite in the initial point: {own.message}")
    if verbose:
        print(own.message)
    return _result(own, model, box, xtol)


def _check_choices(
    method: str, jac: Any, loss: Any, tr_solver: Any, verbose: int, max_nfev: Any, x_scale: Any
) -> None:
    for name, value, choices in (
        ("method", method, ("trf", "dogbox", "lm")),
        ("jac", jac, ("2-point", "3-point", "cs")),
        ("loss", loss, LOSSES),
        ("tr_solver", tr_solver, (None, "exact", "lsmr")),
        ("verbose", verbose, (0, 1, 2)),
    ):
        if not (callable(value) and name in ("jac", "loss")) and value not in choices:
            raise ValueError(f"`{name}` must be one of {choices}, not {value!r}.")
    arguments.count("max_nfev", max_nfev, 1)
    if x_scale is not None and not (isinstance(x_scale, str) and x_scale == "jac"):
        scale = np.asarray(x_scale)
        if scale.dtype.kind not in "fiu" or not np.all(np.isfinite(scale) & (scale > 0)):
            raise ValueError("`x_scale` must be 'jac' or array_like with positive numbers.")


def _read_box(bounds: Any, start: Any) -> Floats:
    sides = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else tuple(bounds)
    if len(sides) != 2:
        raise ValueError("`bounds` must contain 2 elements.")
    box = np.array([np.broadcast_to(side, start.shape) for side in sides], float)
    if np.any(box[0] >= box[1]):
        raise ValueError("Each lower bound must be strictly less than each upper bound.")
    if np.any((start < box[0]) | (start > box[1])):
        raise ValueError("Initial guess is outside of provided bounds")
    return box


def _tolerances(ftol: float | None, xtol: float | None, gtol: float | None) -> dict[str, Any]:
    """thalweg's own rule stands in for SciPy's defaults, which depend on the units."""
    if ftol == xtol == gtol == _TOLERANCE:
        return {}
    given = {"ftol_rel": ftol, "xtol_rel": xtol, "gtol": gtol}
    if all((value or 0) < np.finfo(float).eps for value in given.values()):
        raise ValueError("At least one of the tolerances must be higher than machine epsilon.")
    return given


def _adapt(callback: Callable[..., Any], model: _Model) -> Callable[[tw.MinimizeState], None]:
    wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}

    def adapted(state: tw.MinimizeState) -> None:
        if wants_result:
            fields = {"fun": model.raw(state.x), "nit": state.nit, "nfev": state.nfev}
            callback(intermediate_result=OptimizeResult(x=state.x, cost=state.fun, **fields))
        else:
            callback(state.x)

    return adapted


def _result(own: tw.LeastSquaresResult, model: _Model, box: Floats, xtol: float | None) -> Any:
    status = _CODES.get(own.criterion or "", -1)
    if own.status == "stalled" and xtol:
        status = 3  # No step changes x at all.
    elif own.status == "stopped":
        status = -2
    elif own.status in ("max_iterations", "max_evaluations"):
        status = 0
    gradient = np.full_like(own.x, np.nan) if own.grad is None else own.grad
    active = (own.x == box[1]).astype(int) - (own.x == box[0])
    result = OptimizeResult(
        message=own.message,
        success=status > 0,
        status=status,
        fun=own.fun if model.loss is None else model.raw(own.x),
        x=own.x,
        cost=own.cost,
        jac=own.jac,
        grad=gradient,
        optimality=abs(np.where(active * gradient < 0, 0, gradient)).max(),
        active_mask=active,
        nfev=own.nfev if callable(model.derivative) else own.nit + 1,
        njev=own.njev,
    )
    vars(result)["_covariance"] = own.covariance  # For curve_fit. It is not among the keys.
    return result


class _Model:
    """A loss of the caller's own becomes residuals whose squares add up to the same cost."""

    def __init__(self, fun: Any, jac: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        self.fun: Callable[[Any], Any] = lambda x: fun(x, *args, **kwargs)
        self.derivative = (lambda x: jac(x, *args, **kwargs)) if callable(jac) else jac
        self.loss: tuple[Any, float] | None = None

    def use_scipys_differences(self, step: Any, box: Floats, pattern: Any) -> None:
        options = {"method": self.derivative, "rel_step": step, "bounds": tuple(box)}
        if pattern is not None:
            options["sparsity"] = pattern, group_columns(pattern)
        self.derivative = lambda x: approx_derivative(self.fun, x, **options)

    def raw(self, x: Floats) -> Any:
        values = np.atleast_1d(self.fun(x))
        if values.ndim != 1:
            raise ValueError(f"`fun` must return at most 1-d array_like, not {values.shape}.")
        return values

    def residuals(self, x: Floats) -> Any:
        return self.raw(x) if self.loss is None else self._with_loss(x)[0]

    def jacobian(self, x: Floats) -> Any:
        matrix = self.derivative(x)
        if self.loss is None:
            return matrix
        slopes = diags(self._with_loss(x)[1])
        if isinstance(matrix, LinearOperator):
            return aslinearoperator(slopes) @ matrix
        return slopes @ (matrix if issparse(matrix) else np.atleast_2d(matrix))

    def _with_loss(self, x: Floats) -> tuple[Any, Any]:
        """The stand-ins for the residuals, and their derivatives by those."""
        assert self.loss is not None
        (loss, scale), raw = self.loss, self.raw(x)
        values, slopes, _ = loss((raw / scale) ** 2)
        roots = np.copysign(scale * np.sqrt(values), raw)
        return roots, np.divide(slopes * raw, roots, out=np.sqrt(abs(slopes)), where=roots != 0)
