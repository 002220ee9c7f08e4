"""Symmetric positive definite systems."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thalweg import _arguments
from thalweg._extension import core
from thalweg._matrix import describe, describe_real
from thalweg._options import Options
from thalweg._preconditioners import read_preconditioner
from thalweg._results import SolveResult, SolveState
from thalweg._systems import Problem, Settings, Vectors, make_result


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
) -> SolveResult:
    """Solve ``A x = b`` for a symmetric (or Hermitian) positive definite `A`.

    Parameters
    ----------
    A
        An array, a SciPy sparse matrix or array with both triangles, a ``LinearOperator``, or a
        callable ``v -> A v``. Arrays are read in place and never changed.
    b, x0
        The right-hand side, and a start that defaults to zero. Shape (n, k) means k systems.
    method
        ``"cg"``; ``"chronopoulos-gear"``, its form for many MPI ranks; ``"steepest-descent"``; or
        ``"conjugate-directions"``, which takes no preconditioner.
    preconditioner
        ``"auto"``, which moves from Jacobi to multigrid or Cholesky when that pays; ``"jacobi"``,
        ``"block-jacobi"``, ``"ssor"``, ``"ic"``, ``"chebyshev"``, ``"amg"``, ``"cholesky"``; an
        options object such as `AMG`; None; or anything that `A` may be, applying the inverse of M.
    rtol, atol
        The solve converges when the recomputed ``‖b − Ax‖ ≤ max(atol, rtol ‖b‖)``. `rtol`
        defaults to 1e-8, or to 1e-5 if `A` and `b` are both in single precision.
    error_rtol
        Instead of those two, converge when the estimated A-norm of the error is within this share
        of the A-norm of x.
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
    """
    settings = Settings.read(method, rtol, atol, error_rtol, maxiter, max_time, threads, history)
    if settings.method == "conjugate-directions":
        if not isinstance(preconditioner, str | None) or preconditioner not in ("auto", None):
            raise ValueError("method 'conjugate-directions' takes no preconditioner")
        preconditioner = None
    matrix, inverse, check = describe("A", A), read_preconditioner(preconditioner), bool(check)
    is_plain = x0 is None and callback is None and directions is None and max_time is None
    if (
        is_plain
        and not progress
        and type(b) is np.ndarray
        and isinstance(inverse, Options)
        and (solved := core.solve_in_place(matrix, inverse, b, check, settings))
    ):
        return make_result(solved[0], settings.history, *solved[1])
    notify = _arguments.stop_request(callback, SolveState)
    problem = Problem(matrix, inverse, check)
    vectors = Vectors(problem, b, x0, directions, check)
    started = time.monotonic()
    system = problem.build(vectors.size, vectors.dtype, settings.threads, len(vectors.b))
    if settings.max_time is not None:
        settings.max_time = max(0.0, settings.max_time - (time.monotonic() - started))
    if progress:
        return vectors.solve_with_progress(system, settings, callback)
    return vectors.solve(system, settings, notify)


class LinearSolver:
    """Solves many systems with one matrix, and keeps the set-up between them.

    The arguments are those of `solve`. The solver has its own copy of `A`, so later changes to the
    caller's arrays take effect only through `update`. Threads may share a solver; each solve that
    overlaps another gets a set-up of its own.
    """

    def __init__(
        self,
        A: Any,
        *,
        preconditioner: Any = "auto",
        threads: int | None = None,
        check: bool = True,
    ) -> None:
        self._threads = _arguments.thread_count(threads)
        inverse = read_preconditioner(preconditioner)
        if not isinstance(inverse, Options):
            inverse = inverse.copy()
        self._problem = Problem(describe("A", A).copy(), inverse, bool(check))
        if (size := self._problem.size) is not None:
            key = size, self._problem.working_type()
            self._problem.give_back(key, self._problem.build(*key, self._threads))

    def solve(
        self,
        b: ArrayLike,
        x0: ArrayLike | None = None,
        *,
        method: str = "cg",
        rtol: float | None = None,
        atol: float = 0.0,
        error_rtol: float | None = None,
        maxiter: int | None = None,
        max_time: float | None = None,
        threads: int | None = None,
        check: bool | None = None,
        callback: Callable[[SolveState], object] | None = None,
        history: bool = False,
        progress: bool = False,
        directions: ArrayLike | None = None,
    ) -> SolveResult:
        """Solve for one right-hand side, or for each column of `b`. See `thalweg.solve`."""
        settings = Settings.read(
            method, rtol, atol, error_rtol, maxiter, max_time, threads, history
        )
        settings.threads = settings.threads or self._threads
        notify = _arguments.stop_request(callback, SolveState)
        problem = self._problem
        vectors = Vectors(problem, b, x0, directions, problem.check if check is None else check)
        key = vectors.size, vectors.dtype
        system = problem.take(key) or problem.build(*key, settings.threads)
        try:
            if progress:
                return vectors.solve_with_progress(system, settings, callback)
            return vectors.solve(system, settings, notify)
        finally:
            problem.give_back(key, system)

    def update(self, A: Any) -> None:
        """Take a new matrix of the same shape. The analysis is kept if its pattern is the same.

        If `A` is rejected, the solver keeps the matrix that it had.
        """
        old = self._problem
        new = Problem(describe("A", A).copy(), old.preconditioner, old.check)
        if old.size is not None and new.size not in (None, old.size):
            raise ValueError(
                f"A has shape {(new.size,) * 2}, but the solver's is {(old.size,) * 2}"
            )
        new.size = old.size if new.size is None else new.size
        if new.size is not None:
            key = new.size, new.working_type()
            if system := old.take(key):
                matrix = new.matrix.astype(key[1])
                system.update(matrix, new.check, self._threads)
                system.matrix = matrix
            else:
                system = new.build(*key, self._threads)
            new.give_back(key, system)
        self._problem = new


class Preconditioner:
    """A built-in preconditioner on its own: calling it applies the inverse of M to a vector.

    It serves as the `M` of SciPy's solvers, and as the `preconditioner` of `minimize`.
    """

    def __init__(
        self, A: Any, kind: str | Options, *, threads: int | None = None, check: bool = True
    ) -> None:
        if not isinstance(kind, (str, Options)):
            raise TypeError("kind must be the name or the options of a built-in preconditioner")
        self._solver = LinearSolver(A, preconditioner=kind, threads=threads, check=check)
        size = self._solver._problem.size
        if size is None:
            raise ValueError("A must have a shape; wrap a callable in a LinearOperator")
        self.shape = (size, size)
        self.dtype = self._solver._problem.working_type()

    def update(self, A: Any) -> None:
        """Take a new matrix of the same shape."""
        self._solver.update(A)

    def matvec(self, r: ArrayLike) -> NDArray[Any]:
        """Apply the inverse of M to `r`, or to each of its columns."""
        problem, threads = self._solver._problem, self._solver._threads
        vectors = Vectors(problem, r, None, None, False)
        vectors.make_contiguous(vectors.dtype)
        z = np.empty_like(vectors.b)
        key = vectors.size, vectors.dtype
        system = problem.take(key) or problem.build(*key, threads)
        for row, out in zip(vectors.b, z, strict=True):
            system.precondition(row, out, threads)
        problem.give_back(key, system)
        return z[0] if vectors.is_single else z.T

    __call__ = __matmul__ = rmatvec = matmat = matvec


def conjugate_basis(A: Any, vectors: ArrayLike | None = None) -> NDArray[np.float64]:
    """Make the columns of `vectors`, by default the axes, A-orthogonal by Gram–Schmidt.

    Over a full basis of such p, the inverse of `A` is the sum of ``p pᵀ / pᵀAp``.
    """
    matrix = describe_real("A", A)
    size = matrix.size if vectors is None or matrix.size is not None else len(np.asarray(vectors))
    if size is None:
        raise ValueError("A is a callable, so vectors must be given to tell its size")
    if vectors is not None:
        vectors = _arguments.basis_rows("vectors", vectors, size, np.dtype(float))
    return core.conjugate_basis(size, matrix, vectors).T
