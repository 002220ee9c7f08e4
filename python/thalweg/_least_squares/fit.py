"""`least_squares`, for one problem or for a batch."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from thalweg._common import arguments
from thalweg._common.extension import core
from thalweg._common.results import STATUSES
from thalweg._least_squares.residuals import Residuals
from thalweg._least_squares.results import LeastSquaresBatchResult, LeastSquaresResult
from thalweg._minimize.batch import STATUS_NAMES, read_batch
from thalweg._minimize.compiled import Compiled
from thalweg._minimize.covariance import Covariance
from thalweg._minimize.results import MinimizeHistory, MinimizeState
from thalweg._minimize.settings import read_settings
from thalweg._minimize.workers import Map


def least_squares(
    fun: Callable[..., Any] | Compiled,
    x0: ArrayLike,
    args: Any = (),
    jac: Any = None,
    *,
    bounds: Any = None,
    loss: str = "linear",
    f_scale: float = 1.0,
    jac_sparsity: Any = None,
    x_scale: ArrayLike | None = None,
    residuals: int | None = None,
    absolute_sigma: bool = False,
    callback: Callable[[MinimizeState], object] | None = None,
    history: bool = False,
    max_move: float | None = None,
    workers: int | Map | None = None,
    **settings: Any,
) -> LeastSquaresResult:
    """Minimise half the sum of squares of ``fun(x, *args)``, by Levenberg and Marquardt's method.

    Parameters
    ----------
    fun
        Returns the residuals, in any shape, with NaN or infinity where they are undefined. Or a
        `Compiled` function, which writes them where it would write a gradient, and returns 0, or
        NaN where they are undefined.
    x0
        Of any shape, which `x` keeps.
    jac
        ``jac(x, *args)`` returns an array, a sparse matrix or a ``LinearOperator``, with a row for
        each residual. Or ``"forward"`` or ``"central"``; by default differences are forward
        unless the residuals are noisy. True if a `Compiled` function writes the Jacobian, by rows,
        after the residuals.
    bounds, x_scale
        As in `minimize`. `x_scale` serves differences alone, since a Jacobian shows the scales.
    loss, f_scale
        ``"linear"``, or for outliers ``"soft_l1"``, ``"huber"``, ``"cauchy"`` or ``"arctan"``,
        which discount residuals beyond `f_scale`.
    jac_sparsity
        A matrix with entries where the Jacobian has them. Differences then move many parameters
        at once.
    residuals
        The number that a `Compiled` function writes.
    absolute_sigma
        Whether each residual has been divided by its known error. The covariance then takes those
        errors as they are, and does not scale them to the residuals' scatter.
    callback, history
        As in `minimize`, where `fun` is the cost and `jac` its gradient.
    max_move
        Neither `fun` nor `jac` is called further than this, in any parameter, from a point where
        `fun` was already called.
    workers
        As in `minimize`, for the columns of a Jacobian by differences, or their groups under
        `jac_sparsity`. Not for a `Compiled` function.
    **settings
        The tolerances, limits and `threads` of `minimize`, for the cost.
    """
    start = arguments.real_array("x0", x0)
    model = Residuals.read(fun, args, jac, residuals, loss, f_scale)
    model.constrain(start.shape, bounds, x_scale, jac_sparsity)
    model.absolute_sigma = arguments.flag("absolute_sigma", absolute_sigma)
    checked = read_settings(settings | {"max_move": max_move}, model.differences, history)
    notify = arguments.wrap_callback(callback, MinimizeState)
    if workers is not None:
        model.use_workers(workers, fun, args)
    try:
        found = core.least_squares(model, start, checked, notify)
    finally:
        if model.workers is not None:
            model.workers.close()
    status, *fields, matrix, failure, records, remaining, scatter = found
    noise = "known errors" if absolute_sigma else "variance"
    fields.append(Covariance(matrix, failure or f"from the Jacobian and the residuals' {noise}"))
    result = LeastSquaresResult(STATUSES[status], *fields)
    result.remaining_decrease = remaining
    result._scatter = scatter
    result.jac = model.jacobian_from(result.jac, start.size)
    result.history = records and MinimizeHistory(*records)
    return result


def least_squares_batch(
    fun: Compiled,
    x0: ArrayLike,
    data: ArrayLike | None = None,
    jac: bool | str | None = None,
    *,
    residuals: int,
    bounds: Any = None,
    loss: str = "linear",
    f_scale: float = 1.0,
    x_scale: ArrayLike | None = None,
    absolute_sigma: bool = False,
    **settings: Any,
) -> LeastSquaresBatchResult:
    """Fit a `Compiled` function from each row of `x0`, across threads.

    `x0` and `data` are as in `minimize_batch`, and the other arguments as in `least_squares`.
    """
    fun, starts, stride = read_batch(fun, x0, data)
    model = Residuals.read(fun, (), jac, residuals, loss, f_scale)
    model.constrain(starts.shape[1:], bounds, x_scale, None)
    model.absolute_sigma = arguments.flag("absolute_sigma", absolute_sigma)
    checked = read_settings(settings, model.differences)
    codes, *fields = core.least_squares_batch(model, starts, stride, checked)
    return LeastSquaresBatchResult(STATUS_NAMES[codes], *fields)
