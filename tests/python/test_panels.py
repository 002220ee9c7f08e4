"""`lstsq` on fixed effects, where it absorbs the largest factor."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import thalweg as tw

WORKERS, FIRMS, YEARS = 15_000, 600, 6


def dummies(codes):
    return sp.csr_array((np.ones(codes.size), codes.ravel(), np.arange(codes.size + 1)))


@pytest.fixture(scope="module")
def panel():
    rng = np.random.default_rng(0)
    moves = (rng.random((WORKERS, YEARS)) < 0.1) * rng.normal(0, 5, (WORKERS, YEARS))
    firms = (FIRMS * rng.random((WORKERS, 1)) + moves.cumsum(1)).astype(int) % FIRMS
    A = sp.hstack([dummies(np.repeat(np.arange(WORKERS), YEARS)), dummies(firms)], "csr")
    return A, A @ rng.normal(size=A.shape[1]) + rng.normal(size=A.shape[0])


def fitted_values(A, b, weights=1.0, damp=0.0):
    """By a factor of the slightly shifted normal equations, and refinement."""
    weighted = A.T.multiply(weights).tocsr()
    normal = weighted @ A + damp**2 * sp.identity(A.shape[1])
    shifted = normal + sp.diags(1e-9 * normal.diagonal() + (normal.diagonal() == 0))
    factor = splu(shifted.tocsc(), "COLAMD", diag_pivot_thresh=0)
    x = np.zeros(A.shape[1])
    for _ in range(5):
        x += factor.solve(weighted @ (b - A @ x) - damp**2 * x)
    return A @ x


@pytest.mark.parametrize("form", ["csr", "csc"])
def test_two_factors(panel, form):
    A, b = panel
    found = tw.lstsq(A.asformat(form), b)
    assert found.success
    assert found.preconditioner == "schur"
    assert found.nit <= 4
    np.testing.assert_allclose(A @ found.x, fitted_values(A, b), atol=1e-9)
    assert abs(found.x).max() < 20


@pytest.mark.parametrize("damp", [0, 0.3])
def test_weights_that_switch_whole_workers_and_firms_off(panel, damp):
    A, b = panel
    weights = np.random.default_rng(1).lognormal(size=len(b)) * (A[:, [0, 7, -1]] @ np.ones(3) == 0)
    found = tw.lstsq(A, b, weights=weights, damp=damp)
    assert found.success
    assert found.preconditioner == "schur"
    used = weights > 0
    np.testing.assert_allclose(
        (A @ found.x)[used], fitted_values(A, b, weights, damp)[used], atol=1e-8
    )


def test_unscaled_covariates_and_several_responses(panel):
    A, b = panel
    rng = np.random.default_rng(2)
    A = sp.hstack([A, rng.normal(size=(len(b), 2)) * [1e6, 1e-5] + [3e6, 0]], "csr")
    B = np.c_[b, 1e8 * rng.normal(size=len(b))]
    found = tw.lstsq(A, B)
    assert found.success
    assert found.preconditioner == "schur"
    for k in range(2):
        expected = fitted_values(A, B[:, k])
        np.testing.assert_allclose(A @ found.x[:, k], expected, atol=1e-8 * abs(expected).max())


def test_limits_are_no_success(panel):
    assert tw.lstsq(*panel, max_time=1e-6).status == "max_time"
    assert tw.lstsq(*panel, maxiter=1).status == "max_iterations"


def test_an_offset_in_a_covariate_does_not_change_its_coefficient(panel):
    """The dummies span the constant, so they absorb the offset of a Unix time."""
    A, b = panel
    t = np.random.default_rng(3).normal(size=len(b))
    y, within = b + 0.5 * t, t - fitted_values(A, t)
    found = tw.lstsq(sp.hstack([A, (t + 1.7e9)[:, None]], "csr"), y)
    assert found.success, found.message
    assert found.x[-1] == pytest.approx(within @ y / (within @ within), rel=1e-4)
