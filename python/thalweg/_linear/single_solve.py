"""`solve`, which reads the matrix in place and keeps nothing afterwards."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from thalweg._common import arguments
from thalweg._common.extension import core
from thalweg._common.matrices import read_matrix
from thalweg._common.options import Options
from thalweg._linear.preconditioners import read_preconditioner
from thalweg._linear.problem import Problem
from thalweg._linear.results import SolveResult, SolveState, make_result
from thalweg._linear.right_hand_sides import RightHandSides
from thalweg._linear.run import run, run_with_progress
from thalweg._linear.settings import read_settings
from thalweg._linear.triangles import from_triangle, read_triangle


def solve(
    A: Any,
    b: ArrayLike,
    x0: ArrayLike | None = None,
    *,
    method: str = "cg",
    preconditioner: Any = "auto",
    rtol: float | None = None,
    atol: float = 0.0,
    error_rtol: float | None = None,
    maxiter: int | None = None,
    max_time: float | None = None,
    threads: int | None = None,
    check: bool = True,
    callback: Callable[[SolveState], object] | None = None,
    history: bool = False,
    progress: bool = False,
    directions: ArrayLike | None = None,
    null_space: ArrayLike | None = None,
    triangle: str | None = None,
) -> SolveResult:
    """Solve ``A x = b`` for a symmetric (or Hermitian) positive definite `A`.

    Parameters
    ----------
    A
        An array, a sparse matrix of SciPy, JAX or PyTorch, a ``LinearOperator``, or a callable
        ``v -> A v``. Arrays are read in place and never changed.
    b
        The right-hand side. Shape (n, k) means k systems.
    x0
        The starting point, in the shape of `b`. By default it is zero.
    method
        ``"cg"``; ``"chronopoulos-gear"``, its form for many MPI ranks; ``"steepest-descent"``; or
        ``"conjugate-directions"``, which uses no preconditioner.
    preconditioner
        ``"auto"``, which moves from Jacobi to a stronger one when that pays; ``"jacobi"``,
        ``"block-jacobi"``, ``"ssor"``, ``"ic"``, ``"chebyshev"``, ``"amg"``, ``"cholesky"``,
        ``"nystrom"``; an options object such as `AMG`; None; or anything that `A` may be, applying
        the inverse of M.
    rtol
        The solve converges only if the recomputed ``‖b − Ax‖ ≤ max(atol, rtol ‖b‖)``, and goes on
        while that norm hides a wrong part of x. Without `rtol` and `atol` it aims at 1e-8, or at
        1e-5 if `A` and `b` are both in single precision, and also accepts an accurate x whose
        residual rounding keeps above that.
    atol
        The absolute tolerance in that test.
    error_rtol
        Converge when the estimated A-norm of the error is within this fraction of the A-norm of x.
        The residual is then tested only if `rtol` or `atol` is given too.
    maxiter, max_time
        Limits, in iterations (by default 20 n, and at least 10,000) and in seconds.
    threads
        By default as many as ``OMP_NUM_THREADS`` and the CPU affinity allow. The result is the
        same to the bit for any number.
    check
        False skips the tests for symmetry and finite values, but not those of the indices.
    callback
        Gets a `SolveState` after each iteration, and stops the run by returning True or raising
        ``StopIteration``.
    history
        Whether to record the residual norms.
    progress
        Whether to show a tqdm bar of the way to the tolerance.
    directions
        For ``"conjugate-directions"``, in columns; by default the axes. They are made A-orthogonal
        first, which leaves conjugate ones as they are.
    null_space
        For a singular `A`, null vectors in columns, such as rigid-body modes. The constant vector
        of each connected part is found without this. `x` has the null-space part of `x0`.
    triangle
        ``"lower"`` or ``"upper"`` reads only that half of `A` and its diagonal, into a copy of the
        whole matrix. By default both halves must be there.
    """
    settings = read_settings(method, rtol, atol, error_rtol, maxiter, max_time, threads, history)
    if (triangle := read_triangle(triangle)) is not None:
        A = from_triangle(A, triangle, bool(check), settings.threads)
    matrix, inverse, check = read_matrix("A", A), read_preconditioner(preconditioner), bool(check)
    # The fast path. It returns None unless A and b are doubles that the core can read as they are.
    has_defaults = x0 is None and callback is None and directions is None
    if (
        has_defaults
        and not progress
        and null_space is None
        and type(b) is np.ndarray
        and isinstance(inverse, Options)
        and (solved := core.solve_in_place(matrix, inverse, b, check, settings))
    ):
        return make_result(solved[0], settings.history, *solved[1])
    notify = arguments.wrap_callback(callback, SolveState)
    problem = Problem(matrix, inverse, check, null_space)
    rhs = RightHandSides(problem, b, x0, directions, check)
    system = problem.build(rhs.size, rhs.dtype, settings.threads, len(rhs.b))
    if progress:
        return run_with_progress(system, rhs, settings, callback)
    return run(system, rhs, settings, notify)
