"""SciPy's ``lsmr``."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import thalweg as tw
from thalweg._common.frames import unlabelled

# A run is judged each time that it has grown by this share, which bounds both the products spent on
# judging and the iterations made too many.
_GROWTH = 1 / 8


def lsmr(
    A: Any,
    b: Any,
    damp: float = 0.0,
    atol: float = 1e-6,
    btol: float = 1e-6,
    conlim: float = 1e8,
    maxiter: int | None = None,
    show: bool = False,
    x0: Any = None,
) -> tuple[Any, int, int, float, float, float, float, float]:
    """As ``scipy.sparse.linalg.lsmr``, with its tests made on recomputed residuals.

    It uses no preconditioner, so a problem of deficient rank gets the same shortest solution. For
    speed, use `thalweg.lstsq`.
    """
    A, b, x0 = map(unlabelled, (A, b, x0))
    operator = aslinearoperator(np.asarray(A) if isinstance(A, (list, tuple)) else A)
    if len(operator.shape) != 2:
        raise ValueError(f"expected 2-D A, but its shape is {operator.shape}")
    b = np.atleast_1d(np.squeeze(b))
    start = np.zeros(operator.shape[1]) if x0 is None else np.atleast_1d(x0)
    left = b if x0 is None else b - operator.matvec(start)  # SciPy damps the distance from x0.
    is_complex = np.result_type(operator.dtype, left).kind == "c"
    is_stored = issparse(A) or isinstance(A, np.ndarray)
    matrix = _real_form(operator) if is_complex else A if is_stored else operator
    right = left.astype(complex).view(float) if is_complex else left
    limit = 2 * min(operator.shape) + 10 if maxiter is None else maxiter
    norm_of_a, norm_of_b = np.hypot(_norm_of(operator), damp), np.linalg.norm(b)

    def fitting_size(step: Any) -> Any:
        return btol * norm_of_b + atol * norm_of_a * np.linalg.norm(start + step)

    def judge(step: Any) -> tuple[int, float, float]:
        residual = left - operator.matvec(step)
        size = float(np.hypot(np.linalg.norm(residual), damp * np.linalg.norm(step)))
        slope = float(np.linalg.norm(operator.rmatvec(residual) - damp**2 * step))
        fits = size <= fitting_size(step)
        return 1 if fits else 2 if slope <= atol * norm_of_a * size else 0, size, slope

    due = 0

    def fits_already(state: tw.SolveState) -> bool:
        """`lstsq` reports the slope, which is at most ‖A‖‖r‖. So r cannot fit while it is large."""
        nonlocal due
        if iterations + state.nit < due:
            return False
        due = int((iterations + state.nit) * (1 + _GROWTH))
        latest = state.x.view(step.dtype)
        return state.residual_norm <= 2 * norm_of_a * fitting_size(latest) and judge(latest)[0] == 1

    step, iterations = np.zeros(len(start), complex if is_complex else float), 0
    stop, size, slope = judge(step)
    stop = stop if slope else 0
    # The second test depends on the final residual, so each round aims by the last one's.
    while not stop and slope:
        result = tw.lstsq(
            matrix,
            right,
            step.view(float),
            damp=damp,
            preconditioner=None,
            rtol=0,
            atol=min(atol * norm_of_a * size, slope) / 2,
            maxiter=limit - iterations,
            callback=fits_already,
        )
        step, iterations = result.x.view(step.dtype), iterations + result.nit
        stop, size, slope = judge(step)
        if not stop and not result.success:
            stop = 5 if result.status == "stalled" else 7
    x = start + step
    if show:
        print(f"lsmr ended with istop = {stop} after {iterations} iterations; residual {size:.3g}")
    return x, stop, iterations, size, slope, float(norm_of_a), np.nan, float(np.linalg.norm(x))


def _norm_of(operator: Any) -> float:
    """A lower bound, from a few steps of the power method."""
    v, norm = np.random.default_rng(0).normal(size=operator.shape[1]), 0.0
    for _ in range(3):
        u = operator.matvec(v / (np.linalg.norm(v) or 1))
        norm = float(np.linalg.norm(u))
        v = operator.rmatvec(u / (norm or 1))
    return norm


def _real_form(operator: Any) -> Any:
    """It acts on the real and imaginary parts, interleaved."""

    def on_parts(product: Any) -> Any:
        return lambda v: np.ascontiguousarray(product(v.view(complex)), complex).view(float)

    rows, columns = operator.shape
    products = on_parts(operator.matvec), on_parts(operator.rmatvec)
    return LinearOperator((2 * rows, 2 * columns), *products, dtype=float)
