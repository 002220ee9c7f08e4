"""SciPy's ``leastsq``, and MINPACK's conventions, which the other fits follow with method "lm"."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import qr

import thalweg as tw
from thalweg._common.frames import unlabelled
from thalweg._common.results import Floats

_EPSILON = np.finfo(float).eps
_LEAST_RESIDUAL = 1e-150  # The squares of smaller ones underflow, and pass for an exact fit.
_PROBE = 1e-3  # A relative step whose square stands well clear of rounding.
_TESTS = {
    1: "The relative decrease that remains in the sum of squares is at most ftol={ftol:g}",
    2: "The relative change that remains in x is at most xtol={xtol:g}",
    3: "The relative decrease that remains in the sum of squares is at most ftol={ftol:g}, and "
    "the relative change that remains in x is at most xtol={xtol:g}",
    4: "The cosine of the angle between func(x) and each column of the Jacobian is at most "
    "gtol={gtol:g}",
}


def leastsq(
    func: Callable[..., Any],
    x0: Any,
    args: Any = (),
    Dfun: Callable[..., Any] | None = None,
    full_output: bool = False,
    col_deriv: bool = False,
    ftol: float = 1.49012e-8,
    xtol: float = 1.49012e-8,
    gtol: float = 0.0,
    maxfev: int = 0,
    epsfcn: float | None = None,
    factor: float = 100,
    diag: Any = None,
) -> tuple[Any, ...]:
    """As ``scipy.optimize.leastsq``. `ier` is 1 to 4 only if the fit has converged."""
    start, diag = np.ravel(unlabelled(x0)), unlabelled(diag)
    args = args if isinstance(args, tuple) else (args,)
    model = _Model(func, Dfun, args, col_deriv, start.size)
    if fault := _improper_input(start.size, ftol, xtol, gtol, factor, diag):
        message = f"Improper input parameters: {fault}."
        if not full_output:
            raise TypeError(message)
        start = start.astype(float)
        return start, None, model.details(model.residuals(start), None), message, 0
    tolerances = Tolerances(ftol, xtol, gtol)
    maxfev = int(maxfev) if maxfev > 0 else (200 if Dfun is None else 100) * (start.size + 1)
    fit = _fit(model, start, tolerances, maxfev)
    ier, message = _ending(fit, tolerances, maxfev)
    if 0 < model.size_at_start < _LEAST_RESIDUAL:
        ier, message = 6, f"The residuals are below {_LEAST_RESIDUAL}, too small to be squared."
    if not full_output:
        if ier > 4:
            warnings.warn(message, RuntimeWarning, 2)
        return fit.x, ier
    covariance = None
    if ier <= 4 and fit.jac is not None:
        inverse, is_unknown = invert_normal_matrix(fit.jac)
        covariance = None if is_unknown.any() else inverse
    return fit.x, covariance, model.details(fit.fun, fit.jac), message, ier


def _improper_input(
    n: int, ftol: float, xtol: float, gtol: float, factor: float, diag: Any
) -> str | None:
    for name, value in (("ftol", ftol), ("xtol", xtol), ("gtol", gtol)):
        if not value >= 0:
            return f"{name} must be 0 or more, not {value}"
    if not factor > 0:
        return f"factor must be positive, not {factor}"
    if diag is not None and not (np.size(diag) == n and np.all(np.greater(diag, 0))):
        return f"diag must hold {n} positive numbers"
    return None if n else "x0 is empty"


def _fit(model: _Model, start: Any, given: Tolerances, maxfev: int) -> tw.LeastSquaresResult:
    """Goes on from a saddle at which a column of J is 0, which JᵀJ cannot tell from a minimum.

    lmfit's change of variables makes one of each start on a bound.
    """
    jacobian = None if model.Dfun is None else model.jacobian
    run = partial(tw.least_squares, model.residuals, jac=jacobian)
    fit = given.converge(run, start, max_evals=maxfev)
    while fit.success and fit.jac is not None:
        flat = np.flatnonzero(~fit.jac.any(axis=0))
        if model.nfev + len(flat) > maxfev:
            return _out_of_calls(fit)
        probes = (_probe(model, fit, int(j)) for j in flat)
        lower = next((x for x in probes if x is not None), None)
        if lower is None:
            break
        if model.nfev == maxfev:
            return _out_of_calls(fit)
        fit = given.converge(run, lower, max_evals=maxfev - model.nfev)
    return fit


def _probe(model: _Model, fit: tw.LeastSquaresResult, j: int) -> Floats | None:
    """Moves parameter j, and returns that point if it is lower.

    Otherwise column j becomes the forward difference, as MINPACK's is. A parameter that lmfit holds
    on a bound then leaves the others their covariance.
    """
    x, step = fit.x.copy(), _PROBE * (abs(fit.x[j]) or 1)
    x[j] += step
    values = np.asarray(model.residuals(x.copy()), float)
    if values @ values / 2 < (1 - 1e-12) * fit.cost:
        return x
    if model.Dfun is None and np.isfinite(values).all():
        fit.jac[:, j] = (values - fit.fun) / step
    return None


def _out_of_calls(fit: tw.LeastSquaresResult) -> tw.LeastSquaresResult:
    message = "the limit on evaluations was reached before the fit could be confirmed"
    return replace(fit, status=tw.Status.MAX_EVALUATIONS, message=message, criterion=None)


def _ending(fit: tw.LeastSquaresResult, given: Tolerances, maxfev: int) -> tuple[int, str]:
    """MINPACK's `ier`, and a message."""
    if fit.status in ("max_evaluations", "max_iterations"):
        return 5, f"Number of calls to function has reached maxfev = {maxfev}."
    if not fit.success:
        return 6, f"No further reduction in the sum of squares was found: {fit.message}"
    if ier := given.met_by(fit):
        return ier, _TESTS[ier].format_map(vars(given))
    if max(given.ftol, given.xtol) >= _EPSILON:
        # Noise hides what remains. MINPACK's steps then shrink until they meet either tolerance.
        return (1 if given.ftol >= _EPSILON else 2), fit.message
    ier, name = (8, "gtol") if given.gtol else (7, "xtol") if given.xtol else (6, "ftol")
    return ier, f"{name}={vars(given)[name]:g} is too small, no further improvement is possible."


@dataclass
class Tolerances:
    """MINPACK's three, none of which depends on the units of the residuals or of a parameter."""

    ftol: float
    xtol: float
    gtol: float

    def converge(
        self,
        run: Callable[..., tw.LeastSquaresResult],
        start: Any,
        maxiter: int | None = None,
        max_evals: int | None = None,
    ) -> tw.LeastSquaresResult:
        """Fits until `ftol` or `xtol` is met, or else by thalweg's default rule.

        `run` is `least_squares` with all but the start, the tolerances and the limits bound.
        """
        # The default rule is stricter than the defaults of SciPy and lmfit, which lie in here.
        if 1e-8 <= self.ftol <= 1.5e-8 and 1e-8 <= self.xtol <= 1.5e-8:
            return run(start, maxiter=maxiter, max_evals=max_evals)
        # A column at a cosine c to the residuals offers a relative decrease of c².
        ftol = max(self.ftol, self.gtol**2, _EPSILON)
        first = run(start, ftol_rel=ftol, xtol_rel=self.xtol, maxiter=maxiter, max_evals=max_evals)
        if first.status in ("max_iterations", "max_evaluations", "stopped", "non_finite"):
            return first
        if first.success and self.met_by(first) in (1, 2, 3):
            return first
        # The last step was short for another reason, such as damping, or a parameter far larger
        # than the rest.
        if first.nfev == max_evals:
            return _out_of_calls(first)
        rest = run(
            first.x,
            maxiter=maxiter and maxiter - first.nit,
            max_evals=max_evals and max_evals - first.nfev,
        )
        rest.nit += first.nit
        rest.nfev += first.nfev
        rest.njev += first.njev
        return rest

    def met_by(self, fit: tw.LeastSquaresResult) -> int:
        """MINPACK's code for the tests that hold, or 0.

        They judge the undamped step d that minimises |r + Jd|, which is short only near the end:
        |Jd|² ≤ ftol |r|² is 1, |d| ≤ xtol |x| in each parameter is 2, and both are 3.
        """
        if fit.remaining_decrease is not None and fit.remaining_decrease < self.ftol * fit.cost:
            return 1
        if fit.fun is None or not _is_finite_array(fit.jac):
            return 0
        columns, norms = _unit_columns(fit.jac)
        step = np.linalg.lstsq(columns, -fit.fun, rcond=None)[0]
        length = np.linalg.norm(fit.fun)
        meets_ftol = np.linalg.norm(columns @ step) <= np.sqrt(self.ftol) * length
        meets_xtol = np.all(abs(step / norms) <= self.xtol * abs(fit.x))
        if meets_ftol or meets_xtol:
            return int(meets_ftol) + 2 * int(meets_xtol)
        return 4 if abs(fit.fun @ columns).max() <= self.gtol * length else 0


def _is_finite_array(matrix: Any) -> bool:
    return isinstance(matrix, np.ndarray) and bool(np.isfinite(matrix).all())


def _unit_columns(matrix: Floats) -> tuple[Floats, Floats]:
    """The columns over their norms, and those norms. A column of zeros has a norm of 1."""
    norms = np.linalg.norm(matrix, axis=0)
    norms[norms == 0] = 1
    return matrix / norms, norms


def invert_normal_matrix(jacobian: Floats) -> tuple[Floats, Any]:
    """A pseudo-inverse of JᵀJ, and for each parameter whether J leaves it undetermined."""
    columns, norms = _unit_columns(jacobian)
    _, values, vectors = np.linalg.svd(columns, full_matrices=False)
    is_seen = values > _EPSILON * max(jacobian.shape) * values[0]
    roots = vectors[is_seen] / values[is_seen, None] / norms
    return roots.T @ roots, np.sum(vectors[is_seen] ** 2, axis=0) < 1 - 1e-8


def qr_factors(jacobian: Floats, residuals: Floats) -> dict[str, Any]:
    """The pivoted QR factors of the Jacobian, laid out as MINPACK leaves them."""
    q, r, pivots = qr(jacobian, mode="economic", pivoting=True)
    transposed = np.zeros((r.shape[1], len(q)))
    transposed[:, : len(r)] = r.T
    return {"fjac": transposed, "ipvt": pivots, "qtf": q.T @ residuals}


@dataclass
class _Model:
    """The caller's functions, counted, with SciPy's checks of their shapes."""

    func: Any
    Dfun: Any
    args: tuple[Any, ...]
    col_deriv: bool
    n: int
    m: int = 0
    size_at_start: float = 0
    nfev: int = 0
    njev: int = 0

    def residuals(self, x: Floats) -> Any:
        values = np.atleast_1d(unlabelled(self.func(x, *self.args)))
        self.nfev += 1
        if self.nfev == 1:
            self._check_first(values)
        return values

    def _check_first(self, values: Any) -> None:
        self.m = len(values)
        if self.m < self.n:
            raise TypeError(
                f"Improper input: func input vector length N={self.n} must not exceed func output "
                f"vector length M={self.m}"
            )
        if values.ndim > 1:
            raise ValueError(f"`func` must return at most 1-d array_like, not {values.shape}.")
        if values.dtype.kind == "f":
            self.size_at_start = float(abs(np.asarray(values)).max(initial=0))

    def jacobian(self, x: Floats) -> Any:
        matrix = np.asarray(unlabelled(self.Dfun(x, *self.args)))
        self.njev += 1
        shape = (self.n, self.m) if self.col_deriv else (self.m, self.n)
        if matrix.shape != shape and not (self.n == 1 and matrix.size == self.m):
            raise TypeError(
                "leastsq: there is a mismatch between the input and output shape of the 'Dfun' "
                f"argument. Shape should be {shape} but it is {matrix.shape}."
            )
        return matrix.reshape(shape).T if self.col_deriv else matrix.reshape(shape)

    def details(self, residuals: Any, jacobian: Any) -> dict[str, Any]:
        """SciPy's `infodict`. What a failure left unknown is NaN."""
        details = {
            "fvec": np.full(self.m, np.nan) if residuals is None else residuals,
            "nfev": self.nfev,
        } | ({} if self.Dfun is None else {"njev": self.njev})
        if residuals is not None and _is_finite_array(jacobian):
            return details | qr_factors(jacobian, residuals)
        unknown = np.full((self.n, self.m), np.nan)
        return details | {
            "fjac": unknown,
            "ipvt": np.arange(self.n),
            "qtf": np.full(self.n, np.nan),
        }
