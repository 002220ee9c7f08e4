"""Standard errors of fitted parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from thalweg._common import arguments
from thalweg._common.extension import core
from thalweg._common.results import Floats
from thalweg._minimize.bounds import read_bounds
from thalweg._minimize.objective import Functions


@dataclass(frozen=True, eq=False)
class Covariance:
    """The covariance of fitted parameters, or the reason why there is none.

    Attributes
    ----------
    matrix
        Over the flattened parameters, with NaN for those on a bound. None after a failure.
    message
        What the matrix is, or why there is none.
    """

    matrix: Floats | None
    message: str

    def __str__(self) -> str:
        errors = self.standard_errors
        return f"none: {self.message}" if errors is None else f"standard errors {errors}"

    @property
    def success(self) -> bool:
        """Whether there is a matrix."""
        return self.matrix is not None

    @property
    def standard_errors(self) -> Floats | None:
        """The square roots of the matrix's diagonal."""
        return None if self.matrix is None else np.sqrt(np.diag(self.matrix))


def covariance(
    fun: Callable[..., Any],
    x: ArrayLike,
    args: Any = (),
    jac: Any = None,
    hess: Callable[..., Any] | None = None,
    hessp: Callable[..., Any] | None = None,
    *,
    bounds: Any = None,
) -> Covariance:
    """The inverse of the Hessian at a minimiser `x`, which is its covariance if `fun` is a negative
    log-likelihood. That must be the sum over the observations, and not their mean.

    The arguments are those of `minimize`. Without a Hessian it takes about 6n gradients or 3n²
    values, and fails unless two sets of steps agree on every standard error to 1%. It also fails
    if `x` is more than a tenth of a standard error from a minimiser.
    """
    point = arguments.real_array("x", x)
    functions = Functions.read(fun, point.size, args, jac, hess, hessp)
    if bounds is not None:
        functions.bounds = read_bounds(bounds, point.shape)
    return Covariance(*core.covariance(functions, point))
