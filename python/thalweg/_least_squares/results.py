"""What the least-squares solvers return."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thalweg._common.extension import core
from thalweg._common.frames import unlabelled
from thalweg._common.rectangles import read_rectangle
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
        The norm of ``AᵀW(b − Ax) − damp²x``, recomputed at `x`, without the variables that a
        bound blocks.
    preconditioner
        The name of the one in use at the end. ``"schur"`` is the elimination of a panel's effects.
    columns
        For a 2-D `b`, a result for each column.
    """

    x: Floats
    residual_norm: Any
    normal_residual_norm: Any
    preconditioner: str
    columns: Sequence[LstsqResult] | None = None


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
    # The variance, its degrees of freedom and the parameters on a bound.
    _scatter: tuple[float, int, NDArray[np.int64]] | None = None

    def standard_errors(self, parameters: ArrayLike | slice | None = None) -> Floats:
        """The standard errors of the chosen `parameters`, which index the flattened `x`, or of all.

        One on its bound has NaN. A sparse fit that has no `covariance`, for its size or its rank,
        takes a factorisation of ``JᵀJ`` and its selected inverse at each call, and gives infinity
        for a parameter that the data do not determine. Any other fit without one raises
        `ValueError`, with the reason.
        """
        index: Any = slice(None) if parameters is None else unlabelled(parameters)
        chosen = np.arange(self.x.size)[list(index) if isinstance(index, tuple) else index]
        errors = self.covariance.standard_errors
        if errors is None:
            if self._scatter is None:
                raise ValueError(f"there are no standard errors: {self.covariance.message}")
            errors = core.standard_errors(read_rectangle("jac", self.jac, ("csr",)), *self._scatter)
        return errors[chosen]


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
