"""SciPy's ``nnls`` and ``lsq_linear``."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

import thalweg as tw
from thalweg._common import arguments
from thalweg._common.extension import core
from thalweg._common.frames import unlabelled
from thalweg._common.results import Floats
from thalweg.compat._checks import require_choice, two_sides
from thalweg.compat._lsmr import lsmr

_INFINITY = np.inf


def nnls(
    A: ArrayLike, b: ArrayLike, maxiter: int | None = None, *, atol: float | None = None
) -> tuple[Floats, float]:
    """As ``scipy.optimize.nnls``: the x ≥ 0 that minimises ``‖Ax − b‖``, and that norm.

    It raises ``RuntimeError`` unless x is optimal to rounding. For sparse matrices and for many
    right-hand sides at once, use `thalweg.lstsq`.
    """
    if atol is not None:
        warnings.warn("Arguments {'atol'} are deprecated, and do nothing", DeprecationWarning, 2)
    # A result object would take a good share of the time of a small solve.
    if maxiter is None and (found := core.lstsq_between(A, b, 0.0, _INFINITY)):
        x, fields = found
        if fields[0] == "converged":
            return x, fields[3]
    matrix, right = np.asarray(unlabelled(A), float, order="C"), np.asarray(unlabelled(b), float)
    if right.shape[1:] == (1,):
        right = right.ravel()
    if right.ndim != 1:
        raise ValueError(f"Expected a 1D array or one column for b, but its shape is {right.shape}")
    result = tw.lstsq(matrix, right, bounds=(0.0, _INFINITY), maxiter=maxiter or None)
    if result.status == "max_iterations":
        raise RuntimeError("Maximum number of iterations reached.")
    if not result.success:
        raise RuntimeError(result.message)
    return result.x, result.residual_norm


def lsq_linear(
    A: Any,
    b: ArrayLike,
    bounds: Any = (-np.inf, np.inf),
    method: str = "trf",
    tol: float = 1e-10,
    lsq_solver: str | None = None,
    lsmr_tol: float | str | None = None,
    max_iter: int | None = None,
    verbose: int = 0,
    *,
    lsmr_maxiter: int | None = None,
) -> Any:
    """As ``scipy.optimize.lsq_linear``. Both methods are `thalweg.lstsq`, run down to rounding.

    The result's `unbounded_sol` is computed when an item of it is first read, from `A` as it is
    then. `tol`, `lsq_solver`, `lsmr_tol` and `lsmr_maxiter` apply to that alone.
    """
    _check_choices(method, lsq_solver, lsmr_tol, verbose)
    for name, limit in ("max_iter", max_iter), ("lsmr_maxiter", lsmr_maxiter):
        if limit is not None and limit < 1:
            raise ValueError(f"`{name}` must be None or positive integer.")
    is_dense = not (issparse(A) or isinstance(A, LinearOperator))
    matrix = np.atleast_2d(np.asarray(unlabelled(A))) if is_dense else A
    if len(matrix.shape) != 2:
        raise ValueError(f"`A` must have 2 dimensions, but its shape is {matrix.shape}.")
    right = arguments.real_array("b", b)
    if right.ndim != 1:
        raise ValueError(f"`b` must have 1 dimension, but its shape is {right.shape}.")
    lower, upper = _read_sides(bounds, matrix.shape[1])
    own = tw.lstsq(matrix, right, bounds=(lower, upper), maxiter=max_iter)

    residuals = matrix @ own.x - right
    gradient = matrix.T @ residuals
    active = (own.x == upper).astype(int) - (own.x == lower)
    is_blocked = (active * gradient < 0) | (lower == upper)
    if own.success:
        status = 1 if active.any() else 3
    else:
        status = 0 if own.status == "max_iterations" else -1
    solve_unbounded: Callable[[], Any]
    if is_dense and lsq_solver != "lsmr":
        solve_unbounded = partial(np.linalg.lstsq, matrix, right, rcond=-1)
    else:
        goal = lsmr_tol if isinstance(lsmr_tol, float) else tol / 100
        solve_unbounded = partial(lsmr, matrix, right, atol=goal, btol=goal, maxiter=lsmr_maxiter)
    result = OptimizeResult(
        message=own.message,
        success=own.success,
        status=status,
        fun=residuals,
        x=own.x,
        cost=residuals @ residuals / 2,
        optimality=abs(np.where(is_blocked, 0, gradient)).max(initial=0),
        active_mask=active,
        nit=own.nit,
        unbounded_sol=_Deferred(solve_unbounded),
    )
    if verbose:
        print(f"{own.message}\n{own.nit} iterations, final cost {result.cost:.4e}.")
    return result


def _check_choices(method: str, lsq_solver: str | None, lsmr_tol: Any, verbose: int) -> None:
    require_choice("method", method, ("trf", "bvls"))
    require_choice("lsq_solver", lsq_solver, (None, "exact", "lsmr"))
    require_choice("verbose", verbose, (0, 1, 2))
    if not (lsmr_tol > 0 if isinstance(lsmr_tol, float) else lsmr_tol in (None, "auto")):
        raise ValueError("`lsmr_tol` must be None, 'auto', or positive float.")


def _read_sides(bounds: Any, size: int) -> tuple[Floats, Floats]:
    lower, upper = (np.asarray(side, float) for side in two_sides(bounds))
    if {lower.shape, upper.shape} - {(), (1,), (size,)}:
        raise ValueError(
            f"`bounds` has shapes {lower.shape} and {upper.shape}, but `A` has {size} columns."
        )
    return np.full(size, lower), np.full(size, upper)


class _Deferred(Sequence[Any]):
    """A tuple that is computed when it is first read or pickled."""

    def __init__(self, compute: Callable[[], Any]) -> None:
        self._compute = compute

    @cached_property
    def _items(self) -> tuple[Any, ...]:
        return tuple(self._compute())

    def __len__(self) -> int:
        return len(self._items)

    def __getitem__(self, index: Any) -> Any:
        return self._items[index]

    def __repr__(self) -> str:
        return "<computed when read>"

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (self._items,)
