"""`LinearSolver` and `Preconditioner`, which keep a matrix's set-up between calls."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thalweg._common import arguments
from thalweg._common.matrices import Matrix, read_matrix
from thalweg._common.options import Options
from thalweg._linear.preconditioners import read_preconditioner
from thalweg._linear.problem import Problem
from thalweg._linear.results import SolveResult, SolveState
from thalweg._linear.right_hand_sides import RightHandSides
from thalweg._linear.run import run, run_with_progress
from thalweg._linear.settings import read_settings
from thalweg._linear.triangles import from_triangle, read_triangle


class LinearSolver:
    """Solves many systems with one matrix, and keeps the set-up between them.

    It learns from its use: once the solves made would have paid for a stronger set-up, ``"auto"``
    builds that. It counts and never reads a clock, so the same calls give the same bits.

    The solver has its own copy of `A`, so later changes to the caller's arrays take effect only
    through `update`. Threads may share a solver; each solve that overlaps another gets a set-up of
    its own. A pickled or copied solver sets up again when it is first used.

    Parameters
    ----------
    A, preconditioner, threads, check, null_space, triangle
        As for `solve`.
    solves
        How many solves each matrix will serve. Without this it first plans for ten.
    recycle
        For a sequence of related systems. Each solve starts from the best mix of `x0` and up to
        this many earlier solutions, and deflates up to half as many slow eigenvectors that those
        solves found. 16 is a good start. It takes at most ``4 * recycle + 6`` vectors of memory.
    """

    _triangle: str | None = None  # For pickles that lack it.

    def __init__(
        self,
        A: Any,
        *,
        preconditioner: Any = "auto",
        threads: int | None = None,
        check: bool = True,
        null_space: ArrayLike | None = None,
        solves: int | None = None,
        recycle: int = 0,
        triangle: str | None = None,
    ) -> None:
        reuse = arguments.count("solves", solves, 1) or 0, arguments.count("recycle", recycle) or 0
        self._threads = arguments.thread_count(threads)
        self._triangle = read_triangle(triangle)
        inverse = read_preconditioner(preconditioner)
        if not isinstance(inverse, Options):
            inverse = inverse.copy()
        self._problem = Problem(
            self._own_copy(A, bool(check)), inverse, bool(check), null_space, reuse
        )
        if (size := self._problem.size) is not None:
            key = size, self._problem.working_type()
            self._problem.release(key, self._problem.build(*key, self._threads))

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
        settings = read_settings(
            method, rtol, atol, error_rtol, maxiter, max_time, threads, history
        )
        settings.threads = settings.threads or self._threads
        notify = arguments.wrap_callback(callback, SolveState)
        problem = self._problem
        rhs = RightHandSides(problem, b, x0, directions, problem.check if check is None else check)
        key = rhs.size, rhs.dtype
        system = problem.acquire(key, settings.threads)
        try:
            if progress:
                return run_with_progress(system, rhs, settings, callback)
            return run(system, rhs, settings, notify)
        finally:
            problem.release(key, system)

    def update(self, A: Any) -> None:
        """Take a new matrix of the same shape.

        If its pattern is the same, the analysis is kept, and ``"auto"`` also keeps its
        preconditioner for as long as that costs less than a new one.
        If `A` is rejected, the solver keeps the matrix that it had.
        """
        old = self._problem
        new = Problem(
            self._own_copy(A, old.check), old.preconditioner, old.check, old.null_space, old.reuse
        )
        if old.size is not None and new.size not in (None, old.size):
            raise ValueError(
                f"A has shape {(new.size,) * 2}, but the solver's is {(old.size,) * 2}"
            )
        new.size = old.size if new.size is None else new.size
        # A callable has no size, so its set-ups are those that the right-hand sides called for.
        for key in old.keys_in_use() if new.size is None else [(new.size, new.working_type())]:
            if system := old.take_idle(key):
                matrix = new.matrix.astype(key[1])
                system.update(matrix, new.check, self._threads)
                system.matrix = matrix
            else:
                system = new.build(*key, self._threads)
            new.release(key, system)
        self._problem = new

    def _own_copy(self, A: Any, check: bool) -> Matrix:
        if self._triangle is None:
            return read_matrix("A", A).copy()
        return from_triangle(A, self._triangle, check, self._threads)


class Preconditioner:
    """A built-in preconditioner on its own: calling it applies the inverse of M to a vector.

    It serves as the `M` of SciPy's solvers, and as the `preconditioner` of `minimize`. It may be
    far from the inverse of A, and warns if it had to `shift` A. For the inverse, use `cholesky`.
    """

    def __init__(
        self,
        A: Any,
        kind: str | Options,
        *,
        threads: int | None = None,
        check: bool = True,
        triangle: str | None = None,
    ) -> None:
        if not isinstance(kind, (str, Options)):
            raise TypeError("kind must be the name or the options of a built-in preconditioner")
        self._solver = LinearSolver(
            A, preconditioner=kind, threads=threads, check=check, triangle=triangle
        )
        size = self._solver._problem.size
        if size is None:
            raise ValueError("A must have a shape; wrap a callable in a LinearOperator")
        self.shape = (size, size)
        self.dtype = self._solver._problem.working_type()
        self._warn_of_shift()

    @property
    def shift(self) -> float:
        """M was made from ``A + shift * abs(diag(A))``, since a factorisation of A broke down.

        It is 0 otherwise. Only ``"cholesky"`` and ``"ic"`` shift, or ``"auto"`` if it chose one.
        """
        problem, threads = self._solver._problem, self._solver._threads
        key = self.shape[0], self.dtype
        system = problem.acquire(key, threads)
        shift = system.preconditioner_shift(threads)
        problem.release(key, system)
        return shift

    def update(self, A: Any) -> None:
        """Take a new matrix of the same shape."""
        self._solver.update(A)
        self.dtype = self._solver._problem.working_type()
        self._warn_of_shift()

    def _warn_of_shift(self) -> None:
        if shift := self.shift:
            warnings.warn(
                f"the preconditioner had to shift the diagonal of A by {shift:.3g} of itself: "
                "A is not positive definite, or an incomplete factorisation of it broke down",
                RuntimeWarning,
                stacklevel=3,
            )

    def matvec(self, r: ArrayLike) -> NDArray[Any]:
        """Apply the inverse of M to `r`, or to each of its columns."""
        problem, threads = self._solver._problem, self._solver._threads
        rhs = RightHandSides(problem, r, None, None, False)
        rhs.make_contiguous(rhs.dtype)
        z = np.empty_like(rhs.b)
        key = rhs.size, rhs.dtype
        system = problem.acquire(key, threads)
        for row, out in zip(rhs.b, z, strict=True):
            system.precondition(row, out, threads)
        problem.release(key, system)
        return z[0] if rhs.is_single else z.T

    __call__ = __matmul__ = rmatvec = matmat = matvec


class SilentPreconditioner(Preconditioner):
    """For a method that needs no exact inverse, and expects indefinite matrices."""

    def _warn_of_shift(self) -> None:
        pass
