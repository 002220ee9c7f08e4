"""Linear systems whose rows are spread over the ranks."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from thalweg._common import arguments
from thalweg._common.extension import core
from thalweg._common.matrices import (
    Matrix,
    MatrixFree,
    Sparse,
    read_matrix,
    read_rows,
    working_type,
)
from thalweg._common.options import Options
from thalweg._linear.preconditioners import read_preconditioner
from thalweg._linear.problem import SYSTEM_TYPES, Problem
from thalweg._linear.results import SolveResult, SolveState
from thalweg._linear.right_hand_sides import RightHandSides
from thalweg._linear.run import run
from thalweg._linear.settings import read_settings
from thalweg.mpi._channel import Channel, collective_call, threads_per_rank
from thalweg.mpi._petsc import is_petsc, read_petsc


def solve(
    A_rows: Any,
    b: ArrayLike,
    x0: ArrayLike | None = None,
    *,
    comm: Any,
    preconditioner: Any = "auto",
    threads: int | None = None,
    check: bool = True,
    null_space: ArrayLike | None = None,
    **options: Any,
) -> SolveResult:
    """Solve a distributed system once. See `LinearSolver` and its `solve`."""
    solver = LinearSolver.__new__(LinearSolver)
    with collective_call(comm) as channel:
        solver._read(A_rows, channel, preconditioner, threads, check, null_space)
        return solver.solve(b, x0, **options)


class LinearSolver:
    """Solves many systems with one distributed matrix, of which each rank keeps a copy of its rows.

    Parameters
    ----------
    A_rows
        This rank's consecutive rows, as a sparse matrix with global column numbers; a petsc4py
        ``Mat``; or a callable from this rank's slice of v to its slice of ``A v``.
    preconditioner
        ``"auto"``, ``"jacobi"``, ``"amg"``, ``"chebyshev"`` and a petsc4py ``PC`` act on the whole
        matrix. Any other name acts on each rank's own square block, and a matrix or callable on its
        slice. The arrays of an `AMG` have this rank's rows.
    threads
        For each rank; by default 1, or ``OMP_NUM_THREADS`` if that is set.
    null_space
        This rank's rows of the null vectors, besides the constant ones that are found.
    """

    _problem: Problem
    _threads: int
    _built: tuple[tuple[int, np.dtype[Any]], core.System] | None

    def __init__(
        self,
        A_rows: Any,
        *,
        comm: Any,
        preconditioner: Any = "auto",
        threads: int | None = None,
        check: bool = True,
        null_space: ArrayLike | None = None,
    ) -> None:
        with collective_call(comm) as channel:
            self._read(A_rows, channel, preconditioner, threads, check, null_space, is_kept=True)
            if self._problem.size is not None:
                self._system(self._problem.size, self._problem.working_type(), -1)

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
        callback: Callable[[SolveState], object] | None = None,
        history: bool = False,
    ) -> SolveResult:
        """As `thalweg.solve`, with this rank's slices of `b`, `x0` and `x`.

        ``method="chronopoulos-gear"`` needs one reduction an iteration instead of two. A time limit
        or a callback on any rank applies to all.
        """
        problem = self._problem
        with collective_call(self._channel):
            with self._channel.sharing_exceptions():
                settings = read_settings(
                    method, rtol, atol, error_rtol, maxiter, max_time, None, history
                )
                settings.threads = self._threads
                notify = arguments.wrap_callback(callback, SolveState)
                if problem.size is not None and np.shape(b)[:1] != (problem.size,):
                    raise ValueError(
                        f"b has shape {np.shape(b)}, but this rank holds {problem.size} rows"
                    )
                rhs = RightHandSides(problem, b, x0, None, problem.check)
            system, dtype = self._system(rhs.size, rhs.dtype, -1 if self._is_kept else len(rhs.b))
            rhs.make_contiguous(dtype)
            with self._channel.sharing_exceptions():
                return run(system, rhs, settings, notify)

    def update(self, A_rows: Any) -> None:
        """Take a new matrix. If it is rejected, the old one stays.

        With the same rows and pattern on every rank, all that still serves is kept.
        """
        with collective_call(self._channel):
            self._update(A_rows)

    def _update(self, A_rows: Any) -> None:
        old, channel = self._problem, self._channel
        fresh = LinearSolver.__new__(LinearSolver)
        threads = self._threads or None
        fresh._read(A_rows, channel, self._choice, threads, old.check, old.null_space, is_kept=True)
        new, built = fresh._problem, self._built
        is_alike = (
            built is not None
            and all(isinstance(p.matrix, Sparse) for p in (old, new))
            and isinstance(new.preconditioner, Options)
            and built[0] == (new.size, working_type(new.working_type(), built[0][1]))
        )
        if built is not None and not channel.comm.allreduce(not is_alike):
            self._built = None  # After an exception the next solve sets up for the old matrix.
            with channel.sharing_exceptions():
                matrix = new.matrix.astype(built[0][1])
            with channel.sharing_exceptions():
                built[1].update(matrix, new.check, self._threads)
            built[1].matrix, fresh._built = matrix, built
        elif new.size is not None:
            fresh._system(new.size, new.working_type(), -1)
        self.__dict__.update(fresh.__dict__)

    def _read(
        self,
        A_rows: Any,
        channel: Channel,
        choice: Any,
        threads: Any,
        check: bool,
        null_space: Any,
        is_kept: bool = False,
    ) -> None:
        self._choice, self._channel = choice, channel
        self._is_kept = is_kept
        self._built = None
        with self._channel.sharing_exceptions():
            self._threads = threads_per_rank(threads)
            matrix = _read_local_matrix(A_rows)
            is_stored = isinstance(matrix, Sparse)
            inverse = read_petsc(choice) if is_petsc(choice) else read_preconditioner(choice)
            if is_kept:
                matrix = matrix.copy()
                inverse = inverse if isinstance(inverse, Options) else inverse.copy()
            self._problem = Problem(matrix, inverse, bool(check), null_space)
            if isinstance(matrix, Sparse):
                self._problem.size = len(matrix.offsets) - 1
        self._channel.require_same("the kind of A_rows", (is_stored, self._problem.size is None))

    def _system(
        self, size: int, dtype: np.dtype[Any], columns: int
    ) -> tuple[core.System, np.dtype[Any]]:
        """Built for the widest type on any rank, and again whenever any rank needs another."""
        comm, problem = self._channel.comm, self._problem
        dtype = working_type(*map(np.dtype, sorted(set(comm.allgather(dtype.char)))))
        if comm.allreduce(self._built is None or self._built[0] != (size, dtype)):
            with self._channel.sharing_exceptions():
                matrix, inverse = problem.operands(size, dtype)
                null = problem.null_vectors(size, dtype)
            with self._channel.sharing_exceptions():
                system = SYSTEM_TYPES[dtype.char].distributed(
                    self._channel,
                    size,
                    matrix,
                    inverse,
                    null,
                    problem.check,
                    self._threads,
                    columns,
                )
            system.matrix, system.preconditioner = matrix, inverse
            self._built = (size, dtype), system
        assert self._built is not None
        return self._built[1], dtype


def _read_local_matrix(A_rows: Any) -> Matrix:
    if is_petsc(A_rows):
        return read_petsc(A_rows)
    if hasattr(A_rows, "tocsr"):
        return read_rows("A_rows", A_rows)
    if hasattr(A_rows, "matvec") or callable(A_rows):
        matrix = read_matrix("A_rows", A_rows)
        assert isinstance(matrix, MatrixFree)
        return matrix
    raise TypeError(
        f"A_rows must be a sparse matrix, a petsc4py Mat or a callable, not {type(A_rows).__name__}"
    )
