"""`lstsq`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from thalweg._common import arguments
from thalweg._common.extension import core
from thalweg._common.matrices import read_real_matrix
from thalweg._common.options import Options
from thalweg._common.rectangles import read_rectangle
from thalweg._common.results import STATUSES, Floats
from thalweg._least_squares.results import LstsqResult
from thalweg._linear.preconditioners import read_preconditioner
from thalweg._linear.results import SolveState
from thalweg._minimize.bounds import read_bounds, warn_if_ambiguous

_ZERO = 0.0
_AUTO = "auto"


def lstsq(
    A: Any,
    b: ArrayLike,
    x0: ArrayLike | None = None,
    *,
    bounds: Any = None,
    damp: float = _ZERO,
    weights: ArrayLike | None = None,
    preconditioner: Any = _AUTO,
    rtol: float | None = None,
    atol: float = _ZERO,
    maxiter: int | None = None,
    max_time: float | None = None,
    threads: int | None = None,
    callback: Callable[[SolveState], object] | None = None,
) -> LstsqResult:
    """Minimise ``Σ wᵢ(b − Ax)ᵢ² + damp²‖x‖²``, by CG or, within bounds, by active sets.

    Parameters
    ----------
    A
        A real array, sparse matrix or ``LinearOperator``, of any shape and rank. The work is in
        double precision.
    b
        A vector, or a column for each problem.
    x0
        The start, in the shape of `x`. Zero by default.
    bounds
        On x, or on each of its columns, as in `minimize`: ``(0, np.inf)`` asks for a nonnegative x.
        `x0` is moved inside, s leaves out the variables that a bound blocks, and `preconditioner`
        must be ``"auto"``.
    damp
        Pulls x towards 0.
    weights
        The wᵢ, such as inverse variances. Ones by default.
    preconditioner
        As in `solve`, for ``AᵀWA + damp²I``. ``"auto"`` scales the columns, and forms that product
        for a stronger one when this pays. An operator gets none.
    rtol, atol
        With ``s = AᵀW(b − Ax) − damp²x`` recomputed, converge only if
        ``‖s‖ ≤ max(atol, rtol·‖AᵀWb‖)``. With neither, it goes on until s is all rounding, in every
        column's own units.
    maxiter, max_time, threads
        As in `solve`.
    callback
        Gets a `SolveState` after each iteration, whose `residual_norm` is ``‖s‖``, and stops the
        run by returning True or raising ``StopIteration``.
    """
    if (
        _is_one_interval(bounds)
        and x0 is weights is None
        and rtol is maxiter is max_time is threads is None
        and callback is None
        and damp is atol is _ZERO
        and preconditioner is _AUTO
        and (found := core.lstsq_between(A, b, *bounds))
    ):
        return _column_result(*found)
    matrix = read_rectangle("A", A)
    right = arguments.real_array("b", b, may_share=callback is None)
    if right.ndim > 2 or len(right) != matrix.rows or right.shape[1:] == (0,):
        raise ValueError(f"b has shape {right.shape}, but A has {matrix.rows} rows")
    start = None if x0 is None else _shaped("x0", x0, (matrix.cols, *right.shape[1:]))
    choice = read_preconditioner(preconditioner)
    if not isinstance(choice, Options):
        choice = read_real_matrix("preconditioner", choice, matrix.cols)
    numbers = {"damp": damp, "rtol": rtol, "atol": atol, "max_time": max_time}
    settings = SimpleNamespace(
        **{name: None if v is None else arguments.real(name, v) for name, v in numbers.items()},
        maxiter=arguments.count("maxiter", maxiter),
        threads=arguments.thread_count(threads),
    )
    box = None if bounds is None else _read_box(bounds, matrix.cols)
    solutions, reports = core.lstsq(
        matrix,
        _as_rows(right) if box is None else np.atleast_2d(right.T),
        None if start is None else _as_rows(start),
        None if weights is None else _shaped("weights", weights, (matrix.rows,)),
        box,
        choice,
        settings,
        arguments.wrap_callback(callback, SolveState),
    )
    if right.ndim == 1:
        return _column_result(solutions[0], reports.fields(0))
    columns = _Columns(solutions, reports)
    telling, iterations, residual_norms, normal_norms = reports.summary()
    return replace(
        _column_result(solutions[telling], reports.fields(telling)),
        nit=int(iterations.max()),
        x=solutions.T,
        residual_norm=residual_norms,
        normal_residual_norm=normal_norms,
        columns=list(columns) if bounds is None else columns,
    )


class _Columns(Sequence[LstsqResult]):
    """Makes a column's result when it is read, since that takes longer than a small solve."""

    def __init__(self, solutions: Floats, reports: core.LstsqReports) -> None:
        self._solutions, self._reports = solutions, reports

    def __len__(self) -> int:
        return len(self._solutions)

    def __getitem__(self, index: Any) -> Any:
        chosen = range(len(self))[index]
        if isinstance(chosen, range):
            return [self[k] for k in chosen]
        return _column_result(self._solutions[chosen], self._reports.fields(chosen))

    def __repr__(self) -> str:
        return f"<{len(self)} items>"

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (self[:],)


def _column_result(x: Floats, fields: tuple[Any, ...]) -> LstsqResult:
    status, message, nit, *rest = fields
    return LstsqResult(STATUSES[status], message, nit, x, *rest)


def _is_one_interval(bounds: Any) -> bool:
    """Whether it is two plain numbers, of which one at least is finite."""
    return (
        type(bounds) is tuple
        and len(bounds) == 2
        and type(bounds[0]) in (float, int)
        and type(bounds[1]) in (float, int)
        and bounds != (-np.inf, np.inf)
    )


def _read_box(bounds: Any, size: int) -> Floats | None:
    """None if every side is open."""
    box = read_bounds(bounds, (size,))
    warn_if_ambiguous(bounds, box)
    return None if (box == [[-np.inf], [np.inf]]).all() else box


def _shaped(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Floats:
    array = arguments.real_array(name, value)
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, but has {array.shape}")
    return array


def _as_rows(columns: Floats) -> Floats:
    return np.ascontiguousarray(np.atleast_2d(columns.T))
