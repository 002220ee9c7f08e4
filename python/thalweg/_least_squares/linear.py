"""`lstsq`."""

from __future__ import annotations

from collections.abc import Callable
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


def lstsq(
    A: Any,
    b: ArrayLike,
    x0: ArrayLike | None = None,
    *,
    damp: float = 0.0,
    weights: ArrayLike | None = None,
    preconditioner: Any = "auto",
    rtol: float | None = None,
    atol: float = 0.0,
    maxiter: int | None = None,
    max_time: float | None = None,
    threads: int | None = None,
    callback: Callable[[SolveState], object] | None = None,
) -> LstsqResult:
    """Minimise ``Σ wᵢ(b − Ax)ᵢ² + damp²‖x‖²``, by CG on the normal equations.

    Parameters
    ----------
    A
        A real array, sparse matrix or ``LinearOperator``, of any shape and rank. The work is in
        double precision.
    b
        A vector, or a column for each problem.
    x0
        The start, in the shape of `x`. Zero by default.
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
    matrix = read_rectangle("A", A)
    right = arguments.real_array("b", b)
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
    solutions, reports = core.lstsq(
        matrix,
        _as_rows(right),
        None if start is None else _as_rows(start),
        None if weights is None else _shaped("weights", weights, (matrix.rows,)),
        choice,
        settings,
        arguments.wrap_callback(callback, SolveState),
    )
    columns = [
        LstsqResult(STATUSES[status], message, nit, x, *rest)
        for x, (status, message, nit, *rest) in zip(solutions, reports, strict=True)
    ]
    if right.ndim == 1:
        return columns[0]
    return replace(
        next((column for column in columns if not column.success), columns[-1]),
        nit=max(column.nit for column in columns),
        x=solutions.T,
        residual_norm=np.array([column.residual_norm for column in columns]),
        normal_residual_norm=np.array([column.normal_residual_norm for column in columns]),
        columns=columns,
    )


def _shaped(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Floats:
    array = arguments.real_array(name, value)
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, but has {array.shape}")
    return array


def _as_rows(columns: Floats) -> Floats:
    return np.ascontiguousarray(np.atleast_2d(columns.T))
