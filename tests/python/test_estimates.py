"""The estimates of the spectrum and the error, and stopping on the error."""

import pickle
from fractions import Fraction
from itertools import accumulate

import numpy as np
import pytest

import thalweg as tw
from matrices import (
    dense_spd,
    each_name,
    grid,
    rhs,
    tridiagonal,
)


def test_estimates_from_the_coefficients():
    A = dense_spd(200, condition=300)
    b = rhs(A)
    result = pickle.loads(pickle.dumps(tw.solve(A, b, preconditioner=None)))
    assert result.eigenvalues == pytest.approx((1, 300), rel=3e-2)
    assert result.condition == pytest.approx(300, rel=3e-2)
    error = result.x - np.linalg.solve(A, b)
    assert 0.5 <= result.error_estimate / np.sqrt(error @ A @ error) <= 2
    assert tw.solve(A, np.column_stack([b, b, b]), preconditioner=None).condition == pytest.approx(
        [300] * 3, rel=3e-2
    )


@each_name
@pytest.mark.parametrize("columns", [1, 4])
def test_the_error_estimate_is_close_under_any_preconditioner(name, columns):
    A = grid(20, 20) @ grid(20, 20)
    # With integers, b is exact, and so the true error is known even at the level of rounding.
    x = np.random.default_rng(0).integers(0, 1000, (400, columns)).astype(float)
    result = tw.solve(A, A @ x, preconditioner=name)
    error = result.x - x
    ratios = result.error_estimate / np.sqrt(np.sum(error * (A @ error), axis=0))
    assert np.all((ratios > 0.1) & (ratios < 10)), ratios


@pytest.mark.parametrize("name", [None, "auto", "ic", "amg", "cholesky"])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-9])
def test_stopping_on_the_error(name, tolerance):
    A = grid(60, 60)
    x = np.random.default_rng(0).random(3600)
    result = tw.solve(A, A @ x, preconditioner=name, error_rtol=tolerance)
    assert result.success, result.message
    assert (result.x - x) @ A @ (result.x - x) <= tolerance**2 * (x @ A @ x)


@pytest.mark.parametrize("name", ["amg", "cholesky"])
@pytest.mark.parametrize("load", ["smooth", "rough"])
def test_stopping_on_the_error_sees_what_rounding_leaves(name, load):
    # Rows that nearly cancel all round the same way, which leaves a smooth error.
    n = 20_000
    A = 1.1 * tridiagonal(n)
    b = np.ones(n) if load == "smooth" else A @ np.random.default_rng(0).random(n)
    # The fluxes 1.1 (x[i] - x[i - 1]) are a constant less the sums of b, and add up to 0.
    sums = np.array([0, *accumulate(map(Fraction, b))])
    fluxes = (sums.sum() / (n + 1) - sums).astype(float)
    for tolerance in 10.0 ** -np.arange(7, 16):
        result = tw.solve(A, b, preconditioner=name, error_rtol=tolerance)
        error = 1.1 * np.diff(result.x, prepend=0, append=0) - fluxes
        if result.success:
            assert np.linalg.norm(error) <= 2 * tolerance * np.linalg.norm(fluxes)
        else:
            assert result.status == "stalled"
            assert tolerance < 1e-10


@pytest.mark.parametrize("name", [None, "auto", "ic", "cholesky"])
@pytest.mark.parametrize(("rtol", "error_rtol"), [(1e-2, 1e-9), (1e-11, 1e-2)])
def test_both_tolerances_hold_when_both_are_given(name, rtol, error_rtol):
    A = grid(60, 60)
    x = np.random.default_rng(0).random(3600)
    result = tw.solve(A, A @ x, preconditioner=name, rtol=rtol, error_rtol=error_rtol)
    assert result.criterion == "error_estimate", result.message
    assert (result.x - x) @ A @ (result.x - x) <= error_rtol**2 * (x @ A @ x)
    assert np.linalg.norm(A @ (result.x - x)) <= rtol * np.linalg.norm(A @ x)


@pytest.mark.parametrize("name", [None, "cholesky"])
@pytest.mark.parametrize(("rtol", "error_rtol"), [(1e-2, 1e-20), (1e-20, 1e-2)])
def test_either_tolerance_out_of_reach_is_no_success(name, rtol, error_rtol):
    A = grid(20, 20)
    result = tw.solve(A, rhs(A), preconditioner=name, rtol=rtol, error_rtol=error_rtol)
    assert result.status == "stalled", result.message
