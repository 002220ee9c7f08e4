"""What the minimisers and line searches return, and what a callback sees."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from thalweg._common.results import Floats, History, Result
from thalweg._minimize.inverse_hessian import InverseHessian, read_estimate


@dataclass(eq=False, repr=False)
class MinimizeHistory(History):
    """Arrays with one entry for the start of a minimisation and one for each iteration.

    Attributes
    ----------
    fun
        The value of f.
    gradient_norm
        ``max|g|``.
    step
        The step length.
    nfev
        The evaluations so far.
    x
        The iterates, or None beyond 10,000 variables.
    """

    fun: Floats
    gradient_norm: Floats
    step: Floats
    nfev: NDArray[np.int64]
    x: Floats | None


@dataclass(eq=False, repr=False)
class MinimizeResult(Result):
    """The outcome of a minimisation.

    Attributes
    ----------
    status
        How the run ended.
    message
        The cause of that, in words and numbers.
    nit
        The number of iterations.
    x
        The final point, in the shape of `x0`.
    fun
        The value at `x`.
    jac
        The gradient at `x`, or None if a limit left it unknown.
    nfev
        The number of evaluations of `fun`, those for differences included.
    njev
        The number of gradient evaluations.
    nhev
        The number of Hessians or Hessian-vector products.
    method
        The name of the method that ran.
    criterion
        The name of the stopping test that was met, if one was.
    history
        The iterates, with ``history=True``.
    remaining_decrease
        ``gᵀH⁻¹g/2`` over the free variables, if the default rule has judged `x` by it.
    """

    x: Floats
    fun: float
    jac: Floats | None
    nfev: int
    njev: int
    nhev: int
    method: str
    criterion: str | None
    history: MinimizeHistory | None = None
    remaining_decrease: float | None = None

    _estimate = cast(Any, None)  # Not a field. It stays with the core until it is wanted.

    @property
    def hess_inv(self) -> Floats | InverseHessian | None:
        """The estimate of the inverse Hessian: an array from BFGS, an `InverseHessian` from L-BFGS.

        It is None for other methods, and until the run has ended. It knows only the directions
        that the run took, so for standard errors use `covariance`.
        """
        self._estimate = estimate = read_estimate(self._estimate)
        return estimate

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_estimate": self.hess_inv}


@dataclass(frozen=True, eq=False)
class MinimizeState:
    """An iterate of a minimisation, as a callback or a loop over a `Minimizer` gets it.

    Attributes
    ----------
    x
        The current point.
    nit
        The iterations so far.
    fun
        The value at `x`.
    jac
        The gradient at `x`.
    nfev
        The evaluations so far.
    """

    x: Floats
    nit: int
    fun: float
    jac: Floats
    nfev: int


@dataclass(eq=False, repr=False)
class ScalarHistory(History):
    """The intervals of a 1-D search, and the best estimate in each. `fun` is NaN where unknown."""

    x: Floats
    fun: Floats
    lower: Floats
    upper: Floats


@dataclass(eq=False, repr=False)
class ScalarResult(Result):
    """The outcome of a search in one variable.

    Attributes
    ----------
    status
        How the run ended.
    message
        The cause of that, in words and numbers.
    nit
        The number of iterations.
    x
        The estimate of the minimiser.
    fun
        The value at `x`, or None if the function was never evaluated there.
    interval
        The last ``(lower, upper)`` around the minimiser.
    nfev
        The number of evaluations of `fun`.
    njev
        The number of first derivatives.
    nhev
        The number of second derivatives.
    history
        The intervals, with ``history=True``.
    """

    x: float
    fun: float | None
    interval: tuple[float, float]
    nfev: int
    njev: int
    nhev: int
    history: ScalarHistory | None = None

    @property
    def jac(self) -> None:
        """Always None: a search in one variable reports no derivative."""
        return None


@dataclass(eq=False, repr=False)
class LineSearchHistory(History):
    """Every call of `phi`, from the one at 0."""

    step: Floats
    fun: Floats
    slope: Floats


@dataclass(eq=False, repr=False)
class LineSearchResult(Result):
    """The outcome of a line search.

    Attributes
    ----------
    status
        How the run ended.
    message
        The cause of that, in words and numbers.
    nit
        The same as `nfev`.
    step
        The accepted step or, after a failure, the lowest point seen.
    fun
        The value at `step`.
    slope
        The slope at `step`.
    nfev
        The calls of `phi`, without the one at 0.
    history
        Every trial, with ``history=True``.
    """

    step: float
    fun: float
    slope: float
    nfev: int
    history: LineSearchHistory | None = None

    @property
    def x(self) -> float:
        """The same as `step`."""
        return self.step
