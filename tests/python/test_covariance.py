"""Inverse Hessians: the rough one that a run leaves, and the one for standard errors."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator

import thalweg as tw
from matrices import dense_spd
from problems import BOWL, ROSENBROCK, SADDLE


def test_bfgs_with_exact_steps_ends_with_the_inverse_of_a_quadratic():
    A = dense_spd(6, condition=50)
    quadratic = tw.Quadratic(A, np.arange(1.0, 7))
    result = tw.minimize(quadratic, np.zeros(6), method="bfgs", gtol=0, maxiter=7)
    assert_allclose(result.hess_inv, np.linalg.inv(A), atol=1e-6)


@pytest.mark.parametrize("method", ["bfgs", "lbfgs"])
def test_the_estimate_is_positive_definite_and_survives_pickling(method):
    result = ROSENBROCK.minimize(method)
    H = result.hess_inv @ np.eye(2)
    assert_allclose(H, H.T)
    assert_allclose(H, np.linalg.inv(ROSENBROCK.hess(result.x)), rtol=0.3)
    assert_array_equal(
        pickle.loads(pickle.dumps(ROSENBROCK.minimize(method))).hess_inv @ np.eye(2), H
    )
    assert_allclose(aslinearoperator(result.hess_inv) @ np.ones(2), H.sum(1))


def test_an_estimate_does_not_change_when_its_run_goes_on():
    minimizer = tw.Minimizer(ROSENBROCK.fun, ROSENBROCK.x0, (), "lbfgs", ROSENBROCK.jac, maxiter=5)
    assert minimizer.result().hess_inv is None
    early = minimizer.run()
    minimizer.resume(maxiter=None).run()
    expected = ROSENBROCK.minimize("lbfgs", hess=None, maxiter=5).hess_inv
    assert_array_equal(early.hess_inv.todense(), expected.todense())
    assert ROSENBROCK.minimize("cg").hess_inv is None
    with pytest.raises(ValueError, match="shape"):
        expected @ np.ones(3)


@pytest.mark.parametrize("given_derivatives", [0, 1, 2])
@given(st.integers(0, 999), st.lists(st.floats(-4, 5), min_size=1, max_size=4))
def test_a_poisson_regression_in_any_units(given_derivatives, seed, exponents):
    rng = np.random.default_rng(seed)
    Z = np.c_[np.ones(200), 3 + rng.normal(size=(200, len(exponents)))]
    counts = rng.poisson(np.exp(Z @ rng.normal(size=Z.shape[1]) / 10))
    X = Z * 10.0 ** np.array([0, *exponents])

    def fun(w):
        with np.errstate(over="ignore"):
            return np.sum(np.exp(X @ w) - counts * (X @ w))

    def jac(w):
        return X.T @ (np.exp(X @ w) - counts)

    def hess(w):
        return X.T * np.exp(X @ w) @ X

    x = tw.minimize(fun, np.zeros(X.shape[1])).x
    found = tw.covariance(fun, x, (), *[jac, hess][:given_derivatives])
    assert found.success, found.message
    units = np.sqrt(np.diag(hess(x)))
    expected = np.sqrt(np.diag(np.linalg.inv(hess(x) / np.outer(units, units)))) / units
    assert_allclose(found.standard_errors, expected, rtol=1e-4)


def test_a_variable_on_its_bound_has_no_error():
    found = tw.covariance(BOWL.fun, [1, -2], bounds=[(0, 1), (None, None)])
    assert_allclose(found.standard_errors, [np.nan, np.sqrt(0.5)])


@pytest.mark.parametrize(
    ("fun", "x", "reason"),
    [
        (SADDLE.fun, [0, 0], "not positive definite"),
        (lambda x: (x[0] * x[1] - 6) ** 2 + 1, [2, 3], "determine"),
        (lambda x: (x[0] + x[1] - 1) ** 2 + 1, [0.3, 0.7], "determine"),
        (lambda x: x[0] ** 2 + 1, [0, 5], "determine"),
        (lambda x: abs(x).sum() + 1, [0, 0], "not smooth"),
        (BOWL.fun, [2, -2], "from the minimiser"),
    ],
)
def test_errors_that_cannot_be_trusted_are_withheld(fun, x, reason):
    found = tw.covariance(fun, x)
    assert (found.success, found.matrix, found.standard_errors) == (False, None, None)
    assert reason in found.message


def test_x_must_be_within_a_tenth_of_a_standard_error_of_the_minimiser():
    error = np.sqrt(0.5)
    near, far = (tw.covariance(BOWL.fun, [3 + share * error, -2]) for share in (0.09, 0.11))
    assert_allclose(near.standard_errors, [error, error])
    assert not far.success
    assert "from the minimiser" in far.message
