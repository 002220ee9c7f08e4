"""What a linear solve returns and what its callback sees, made from the core's reports."""

from __future__ import annotations

import functools
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thalweg._common.extension import core
from thalweg._common.results import STATUSES, Floats, History, Result


@dataclass(eq=False, repr=False)
class SolveHistory(History):
    """Arrays with one entry for the start of a linear solve and one for each iteration.

    Attributes
    ----------
    residual_norm
        The norm of the residual that CG's recurrence updates, which can drift from ``b − Ax``.
    alpha
        CG's step length.
    beta
        CG's weight of the previous direction.
    """

    residual_norm: Floats
    alpha: Floats
    beta: Floats


@dataclass(eq=False, repr=False)
class SolveResult(Result):
    """The outcome of a linear solve.

    For a 2-D `b`, the fields sum up the systems: `status` is the first failure, `nit` the largest
    count, and `residual_norm` an array.

    Attributes
    ----------
    status
        How the run ended.
    message
        The cause of that, in words and numbers.
    nit
        The number of iterations.
    x
        The solution, in the shape of `b`.
    residual_norm
        ``‖b − Ax‖``, recomputed at `x`.
    preconditioner
        The name of the preconditioner in use at the end.
    history
        With ``history=True``, a `SolveHistory`, or a list of them for a 2-D `b`.
    columns
        For a 2-D `b`, a result for each system.
    criterion
        The test that held, or None after a failure. ``"residual"``: it is within the tolerance.
        ``"rounding"``: rounding limits the residual, and a further correction hardly changed `x`.
        ``"error_estimate"``: `error_rtol` was met. For a 2-D `b` it is ``"rounding"`` if any
        column's is.
    """

    x: NDArray[Any]
    residual_norm: Any
    preconditioner: str
    history: Any = None
    columns: list[SolveResult] | None = None
    _records: NDArray[Any] | None = None
    criterion: str | None = None

    @functools.cached_property
    def _estimates(self) -> Any:
        if self._records is not None:
            return core.solve_estimates(self._records, self.residual_norm)
        return np.reshape([column._estimates for column in self.columns or ()], (-1, 3)).T

    @property
    def eigenvalues(self) -> tuple[Any, Any]:
        """Estimates of the extreme eigenvalues of M⁻¹A, from inside; NaN if CG made no step."""
        return self._estimates[0], self._estimates[1]

    @property
    def condition(self) -> Any:
        """An estimate of the condition number of M⁻¹A, from below."""
        return self._estimates[1] / self._estimates[0]

    @property
    def error_estimate(self) -> Any:
        """An estimate of the error in `x`, in the norm ``√(eᵀAe)``."""
        return self._estimates[2]

    def __getstate__(self) -> dict[str, Any]:
        # The fields of the records are the core's own, and may change between releases.
        return self.__dict__ | {"_estimates": self._estimates, "_records": None}


@dataclass(frozen=True, eq=False)
class SolveState:
    """What the callback of a linear solve gets.

    Attributes
    ----------
    x
        The current iterate.
    nit
        The iterations so far.
    residual_norm
        The norm of the residual that CG's recurrence updates.
    column
        Which system of a 2-D `b` this is.
    """

    x: NDArray[Any]
    nit: int
    residual_norm: float
    column: int


def make_result(
    x: NDArray[Any],
    keeps_history: bool,
    status: str,
    message: str,
    nit: int,
    residual_norm: float,
    preconditioner: str,
    records: NDArray[Any],
    criterion: str | None,
) -> SolveResult:
    """The result for one system. The arguments from `status` on are the core's report."""
    history = None
    if keeps_history:
        history = SolveHistory(*(records[field.name].copy() for field in fields(SolveHistory)))
    return SolveResult(
        STATUSES[status],
        message,
        nit,
        x,
        residual_norm,
        preconditioner,
        history,
        None,
        records,
        criterion,
    )


def combine_columns(
    x: NDArray[Any], columns: list[SolveResult], status: str, message: str, criterion: str | None
) -> SolveResult:
    """The result for a 2-D b, from those of its columns and the core's summary of them."""
    has_history = columns and columns[0].history is not None
    return SolveResult(
        STATUSES[status],
        message,
        max((column.nit for column in columns), default=0),
        x,
        np.array([column.residual_norm for column in columns]),
        columns[-1].preconditioner if columns else "none",
        [column.history for column in columns] if has_history else None,
        columns,
        criterion=criterion,
    )
