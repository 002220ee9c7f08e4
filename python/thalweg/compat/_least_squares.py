"""SciPy's ``least_squares``."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.optimize._numdiff import approx_derivative, group_columns
from scipy.sparse import diags, issparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import thalweg as tw
from thalweg._common import arguments
from thalweg._common.frames import unlabelled
from thalweg._common.results import Floats
from thalweg._least_squares.residuals import LOSSES
from thalweg.compat._checks import require_choice, two_sides
from thalweg.compat._common import takes_result
from thalweg.compat._functions import WithArguments
from thalweg.compat._leastsq import Tolerances
from thalweg.compat._loss import CustomLoss

_TOLERANCE = 1e-8
_CODES = {"gtol": 1, "default": 2, "ftol_rel": 2, "xtol_rel": 3}
STATUS_OF_IER = {1: 2, 2: 3, 3: 4, 4: 1}  # MINPACK numbers the same tests otherwise.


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
    x0, x_scale, diff_step, jac_sparsity = map(unlabelled, (x0, x_scale, diff_step, jac_sparsity))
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
        model.use_scipys_differences(diff_step, box, jac_sparsity, workers)
    if callable(loss):
        model.loss = CustomLoss(loss, f_scale)
    own_differences = not callable(model.derivative)
    notify = callback and _adapt(callback, model)
    run = partial(
        tw.least_squares,
        model.residuals,
        jac=jac if own_differences else model.jacobian,
        bounds=tuple(box) if is_bounded else None,
        loss="linear" if callable(loss) else loss,
        f_scale=f_scale,
        jac_sparsity=jac_sparsity if own_differences else None,
        callback=_with_progress(notify, model) if verbose == 2 else notify,
        workers=workers,
    )
    # SciPy leaves the calls for differences out of its count.
    maxiter = max_nfev - 1 if max_nfev and own_differences else None
    max_evals = None if own_differences else max_nfev
    given = _tolerances(ftol, xtol, gtol)
    if given and method == "lm":
        minpacks = Tolerances(ftol or 0, xtol or 0, gtol or 0)
        own = minpacks.converge(run, start, maxiter, max_evals)
        ier = minpacks.met_by(own) if own.success else 0
    else:
        own, ier = run(start, maxiter=maxiter, max_evals=max_evals, **given), 0
    if own.nit == 0 and not np.isfinite(own.cost):
        raise ValueError(f"Residuals are not finite in the initial point: {own.message}")
    if verbose:
        print(f"{own.message}\n{own.nfev} evaluations, final cost {model.cost(own.cost):.4e}.")
    return _result(own, STATUS_OF_IER[ier] if ier else _status(own, xtol), model, box)


def _check_choices(
    method: str, jac: Any, loss: Any, tr_solver: Any, verbose: int, max_nfev: Any, x_scale: Any
) -> None:
    require_choice("method", method, ("trf", "dogbox", "lm"))
    if not callable(jac):
        require_choice("jac", jac, ("2-point", "3-point", "cs"))
    if not callable(loss):
        require_choice("loss", loss, LOSSES)
    require_choice("tr_solver", tr_solver, (None, "exact", "lsmr"))
    require_choice("verbose", verbose, (0, 1, 2))
    arguments.count("max_nfev", max_nfev, 1)
    if x_scale is not None and not (isinstance(x_scale, str) and x_scale == "jac"):
        scale = np.asarray(x_scale)
        if scale.dtype.kind not in "fiu" or not np.all(np.isfinite(scale) & (scale > 0)):
            raise ValueError("`x_scale` must be 'jac' or array_like with positive numbers.")


def _read_box(bounds: Any, start: Any) -> Floats:
    box = np.array([np.broadcast_to(side, start.shape) for side in two_sides(bounds)], float)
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
    if gtol == _TOLERANCE and max(ftol or 0, xtol or 0) >= np.finfo(float).eps:
        del given["gtol"]  # Small residuals would meet it at the start.
    return given


def _adapt(callback: Callable[..., Any], model: _Model) -> Callable[[tw.MinimizeState], None]:
    wants_result = takes_result(callback)

    def adapted(state: tw.MinimizeState) -> None:
        if wants_result:
            fields = {"fun": model.raw(state.x), "nit": state.nit, "nfev": state.nfev}
            cost = model.cost(state.fun)
            callback(intermediate_result=OptimizeResult(x=state.x, cost=cost, **fields))
        else:
            callback(state.x)

    return adapted


def _with_progress(notify: Any, model: _Model) -> Callable[[tw.MinimizeState], None]:
    def report(state: tw.MinimizeState) -> None:
        print(f"Iteration {state.nit}: {state.nfev} evaluations, cost {model.cost(state.fun):.4e}")
        if notify:
            notify(state)

    return report


def _status(own: tw.LeastSquaresResult, xtol: float | None) -> int:
    if own.status == "stalled" and xtol:
        return 3  # No step changes x at all.
    if own.status == "stopped":
        return -2
    if own.status in ("max_iterations", "max_evaluations"):
        return 0
    return _CODES.get(own.criterion or "", -1)


def _result(own: tw.LeastSquaresResult, status: int, model: _Model, box: Floats) -> Any:
    gradient = np.full_like(own.x, np.nan) if own.grad is None else own.grad
    active = (own.x == box[1]).astype(int) - (own.x == box[0])
    result = OptimizeResult(
        message=own.message,
        success=status > 0,
        status=status,
        fun=own.fun if model.loss is None else model.raw(own.x),
        x=own.x,
        cost=model.cost(own.cost),
        jac=own.jac,
        grad=gradient,
        optimality=abs(np.where(active * gradient < 0, 0, gradient)).max(),
        active_mask=active,
        nfev=own.nfev if callable(model.derivative) else own.nit + 1,
        njev=own.njev,
    )
    # For curve_fit. They are not among the keys.
    vars(result).update(_covariance=own.covariance, _sum_of_squares=2 * own.cost)
    return result


class _Model:
    """The caller's functions, as thalweg calls them."""

    def __init__(self, fun: Any, jac: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        self.fun = WithArguments(fun, args, kwargs)
        self.derivative: Any = WithArguments(jac, args, kwargs) if callable(jac) else jac
        self.loss: CustomLoss | None = None

    def use_scipys_differences(self, step: Any, box: Floats, pattern: Any, workers: Any) -> None:
        options = {"method": self.derivative, "rel_step": step, "bounds": tuple(box)}
        if pattern is not None:
            options["sparsity"] = pattern, group_columns(pattern)
        if workers is not None:
            options["workers"] = workers
        self.derivative = lambda x: approx_derivative(self.fun, x, **options)

    def raw(self, x: Floats) -> Any:
        values = np.atleast_1d(self.fun(x))
        if values.ndim != 1:
            raise ValueError(f"`fun` must return at most 1-d array_like, not {values.shape}.")
        return values

    def residuals(self, x: Floats) -> Any:
        return self.raw(x) if self.loss is None else self.loss.stand_ins(self.raw(x))[0]

    def jacobian(self, x: Floats) -> Any:
        matrix = self.derivative(x)
        if self.loss is None:
            return matrix
        slopes = diags(self.loss.stand_ins(self.raw(x))[1])
        if isinstance(matrix, LinearOperator):
            return aslinearoperator(slopes) @ matrix
        return slopes @ (matrix if issparse(matrix) else np.atleast_2d(matrix))

    def cost(self, own_cost: float) -> float:
        return own_cost if self.loss is None else own_cost + self.loss.offset
