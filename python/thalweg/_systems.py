"""What lies between the linear solvers' arguments and the core."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thalweg import _arguments
from thalweg._extension import core
from thalweg._matrix import Matrix, working_type
from thalweg._options import Options
from thalweg._progress import ProgressBar
from thalweg._results import STATUSES, SolveHistory, SolveResult, SolveState

SYSTEM_TYPES = {
    "d": core.SystemFloat64,
    "f": core.SystemFloat32,
    "D": core.SystemComplex128,
    "F": core.SystemComplex64,
}
_METHODS = ("cg", "steepest-descent", "conjugate-directions", "chronopoulos-gear")


@dataclass(slots=True)
class Settings:
    method: str
    rtol: float | None
    atol: float | None
    error_rtol: float | None
    maxiter: int | None
    max_time: float | None
    threads: int
    history: bool
    directions: NDArray[Any] | None = None
    tolerates_indefinite: bool = False

    @staticmethod
    def read(
        method: Any,
        rtol: Any,
        atol: Any,
        error_rtol: Any,
        maxiter: Any,
        max_time: Any,
        threads: Any,
        history: Any,
    ) -> Settings:
        if error_rtol is not None and (rtol is not None or atol):
            raise ValueError("error_rtol replaces rtol and atol, so give one or the others")
        # Each call that is saved here shows in the time of a small solve.
        return Settings(
            method if method is _METHODS[0] else _arguments.choice("method", method, _METHODS),
            None if rtol is None else _arguments.tolerance("rtol", rtol),
            _arguments.tolerance("atol", atol),
            None if error_rtol is None else _arguments.tolerance("error_rtol", error_rtol),
            None if maxiter is None else _arguments.count("maxiter", maxiter),
            None if max_time is None else _arguments.non_negative("max_time", max_time),
            0 if threads is None else _arguments.thread_count(threads),
            bool(history),
        )


_Key = tuple[int, "np.dtype[Any]"]


class Problem:
    """A matrix with its preconditioner, and the core's systems for them that are not in use.

    A solve takes a system out and puts it back, so there is no lock to wait for or to deadlock on.
    """

    __slots__ = ("_idle", "check", "matrix", "preconditioner", "size")

    def __init__(self, matrix: Matrix, preconditioner: Options | Matrix, check: bool) -> None:
        self.matrix = matrix
        self.preconditioner = preconditioner
        self.check = check
        self.size = matrix.size
        self._idle: dict[_Key, list[core.System]] = {}

    def working_type(self, *others: np.dtype[Any]) -> np.dtype[Any]:
        dtype = working_type(self.matrix.dtype, *others)
        inverse = getattr(self.preconditioner, "dtype", None)
        if inverse is not None and inverse.kind == "c":
            return working_type(dtype, np.dtype(np.complex64))
        return dtype

    def parts(self, size: int, dtype: np.dtype[Any]) -> tuple[Matrix, Options | Matrix]:
        """The matrix and the preconditioner, as the core reads them."""
        inverse = self.preconditioner
        if not isinstance(inverse, Options):
            if inverse.size not in (None, size):
                raise ValueError(
                    f"preconditioner has shape {(inverse.size,) * 2}, but A has {(size,) * 2}"
                )
            inverse = inverse.astype(dtype)
        return self.matrix.astype(dtype), inverse

    def build(
        self, size: int, dtype: np.dtype[Any], threads: int, columns: int = -1
    ) -> core.System:
        matrix, inverse = self.parts(size, dtype)
        system = SYSTEM_TYPES[dtype.char](size, matrix, inverse, self.check, threads, columns)
        system.matrix, system.preconditioner = matrix, inverse  # The core only borrows them.
        return system

    def take(self, key: _Key) -> core.System | None:
        try:
            return self._idle[key].pop()
        except (KeyError, IndexError):
            return None

    def give_back(self, key: _Key, system: core.System) -> None:
        self._idle.setdefault(key, []).append(system)


class Vectors:
    """The right-hand sides and starts of one call, with a system in each row."""

    __slots__ = ("b", "directions", "dtype", "is_single", "size", "x0")

    def __init__(self, problem: Problem, b: Any, x0: Any, directions: Any, check: bool) -> None:
        b = _arguments.numeric_array("b", b)
        if b.ndim not in (1, 2):
            raise ValueError(f"b must have shape (n,) or (n, k), but its shape is {b.shape}")
        self.size = len(b)
        if problem.size not in (None, self.size):
            raise ValueError(f"b has shape {b.shape}, but A has shape {(problem.size,) * 2}")
        self.is_single = b.ndim == 1
        self.dtype = problem.working_type(b.dtype)
        self.x0 = None
        if x0 is not None:
            x0 = _arguments.numeric_array("x0", x0)
            shapes = [(self.size,), (self.size, 1)] if b.size == self.size else []
            if x0.shape != b.shape and x0.shape not in shapes:
                raise ValueError(f"x0 has shape {x0.shape}, but b has shape {b.shape}")
            if x0.dtype.kind == "c":
                self.dtype = working_type(self.dtype, np.dtype(np.complex64))
            self.x0 = self._rows("x0", x0, check)
        self.b = self._rows("b", b, check)
        self.directions = None
        if directions is not None:
            self.directions = _arguments.basis_rows("directions", directions, self.size, self.dtype)

    def _rows(self, name: str, array: NDArray[Any], check: bool) -> NDArray[Any]:
        # The core reads the columns of a real array in place, in either order.
        keeps_order = array.ndim == 1 or (array.flags.c_contiguous and self.dtype.kind == "f")
        stored = _arguments.contiguous(array if keeps_order else array.T, self.dtype)
        if check and not core.is_finite(stored):
            _arguments.require_finite(name, stored if keeps_order else stored.T)
        if array.ndim == 1:
            return stored[None]
        return stored.T if keeps_order else stored

    def make_contiguous(self, dtype: np.dtype[Any]) -> None:
        self.dtype = dtype
        self.b = _arguments.contiguous(self.b, dtype)
        self.x0 = None if self.x0 is None else _arguments.contiguous(self.x0, dtype)

    def solve_with_progress(
        self, system: core.System, settings: Settings, callback: Any
    ) -> SolveResult:
        sizes = np.linalg.norm(self.b, axis=1)
        rtol = settings.rtol
        if rtol is None:
            rtol = settings.error_rtol or (1e-5 if self.dtype.char in "fF" else 1e-8)

        def measure(state: SolveState) -> tuple[int, float, float, float]:
            size = sizes[state.column]
            return state.column, size, state.residual_norm, max(settings.atol or 0, rtol * size)

        bar = ProgressBar("residual", measure, callback, len(sizes))
        notify = _arguments.stop_request(bar, SolveState)
        return bar.around(lambda: self.solve(system, settings, notify))

    def solve(
        self, system: core.System, settings: Settings, notify: Callable[..., bool] | None
    ) -> SolveResult:
        x = np.empty(self.size if self.is_single else self.b.shape, self.dtype)
        settings.directions = self.directions
        reports = system.solve(len(self.b), self.b, self.x0, x, settings, notify)
        if self.is_single:
            return make_result(x, settings.history, *reports[0])
        return _combined(
            x.T,
            [
                make_result(row, settings.history, *report)
                for row, report in zip(x, reports, strict=True)
            ],
        )


def make_result(
    x: NDArray[Any],
    keeps_history: bool,
    status: str,
    message: str,
    nit: int,
    residual_norm: float,
    preconditioner: str,
    records: bytes,
) -> SolveResult:
    history = SolveHistory(*core.solve_history(records)) if keeps_history else None
    return SolveResult(
        STATUSES[status], message, nit, x, residual_norm, preconditioner, history, None, records
    )


def _combined(x: NDArray[Any], columns: list[SolveResult]) -> SolveResult:
    failures = [(k, column) for k, column in enumerate(columns) if not column.success]
    if failures:
        k, first = failures[0]
        status = first.status
        message = f"{len(failures)} of {len(columns)} systems failed; column {k}: {first.message}"
    else:
        status = STATUSES["converged"]
        message = "the residual of every column is within its tolerance"
    has_history = columns and columns[0].history is not None
    return SolveResult(
        status,
        message,
        max((column.nit for column in columns), default=0),
        x,
        np.array([column.residual_norm for column in columns]),
        columns[-1].preconditioner if columns else "none",
        [column.history for column in columns] if has_history else None,
        columns,
    )
