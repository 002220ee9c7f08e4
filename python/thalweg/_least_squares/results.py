"""What the least-squares solvers return."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thalweg._common.results import Floats, Result
from thalweg._minimize.batch import BatchOutcomes
from thalweg._minimize.covariance import Covariance
from thalweg._minimize.results import MinimizeHistory


@dataclass(eq=False, repr=False)
class LstsqResult(Result):
    """The outcome of `lstsq`. For a 2-D `b` the norms are arrays, with an entry for each column.

    Attributes
    ----------
    status
        How the run ended. For a 2-D `b`, that of the first column to fail.
    message
        The cause of that, in words and numbers.
    nit
        The number of iterations, or the most for any column.
    x
        The solution, with a column for each of `b`'s.
    residual_norm
        The weighted norm of ``b − Ax``, recomputed at `x`.
    normal_residual_norm
        The norm of ``AᵀW(b − Ax) − damp²x``, recomputed at `x`.
    preconditioner
        The name of the one in use at the end.
    columns
        For a 2-D `b`, a result for each column.
    """

    x: Floats
    residual_norm: Any
    normal_residual_norm: Any
    preconditioner: str
    columns: list[LstsqResult] | None = None


@dataclass(eq=False, repr=False)
class LeastSquaresResult(Result):
    """The outcome of `least_squares`. What a limit left unknown is None.

    Attributes
    ----------
    status
        How the run ended.
    message
        The cause of that, in words and numbers.
    nit
        The number of iterations.
    x
        The parameters, in the shape of `x0`.
    cost
        Half the sum of the squared residuals, or of their losses.
    fun
        The residuals at `x`, as a flat array.
    jac
        Their Jacobian, with no weights from the loss: an array, a CSR array, or the operator.
    grad
        The gradient of the cost.
    nfev
        The number of evaluations of `fun`, those for differences included.
    njev
        The number of Jacobians.
    criterion
        The name of the stopping test that was met, if one was.
    covariance
        ``s²(JᵀJ)⁻¹``, where s² is the variance of the residuals, or the reason why there is none.
    history
        The iterates, with ``history=True``. Its `fun` is the cost.
    remaining_decrease
        ``gᵀH⁻¹g/2`` over the free variables, if the default rule has judged `x` by it.
    """

    x: Floats
    cost: float
    fun: Floats | None
    jac: Any
    grad: Floats | None
    nfev: int
    njev: int
    criterion: str | None
    covariance: Covariance
    history: MinimizeHistory | None = None
    remaining_decrease: float | None = None


@dataclass(eq=False, repr=False)
class LeastSquaresBatchResult(BatchOutcomes):
    """The outcome of `least_squares_batch`: arrays with an entry or a row for each problem.

    Attributes
    ----------
    status
        The strings of `Status`.
    x
        The parameters.
    cost
        The costs there.
    standard_errors
        Those of the parameters, or NaN where a fit has no covariance.
    nit
        The numbers of iterations.
    nfev
        The numbers of evaluations.
    """

    x: Floats
    cost: Floats
    standard_errors: Floats
    nit: NDArray[np.int64]
    nfev: NDArray[np.int64]
