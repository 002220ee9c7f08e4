"""Objectives as people write them: raw units, kinks, noise, and no minimum at all."""

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit

import thalweg as tw
from problems import BOWL, FAST, ROSENBROCK

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
QUASI_NEWTON = ["bfgs", "lbfgs"]


def logistic(X, labels, penalty=0.0):
    def fun(w):
        margins = labels * (X @ w)
        loss = np.logaddexp(0, -margins).sum() + penalty * w @ w / 2
        return loss, penalty * w - X.T @ (labels * expit(-margins))

    return fun


def raw_regression(seed, scales):
    """The loss on columns in raw units, and its least value from the standardised ones."""
    rng = np.random.default_rng(seed)
    Z = np.c_[np.ones(300), 2 + rng.normal(size=(300, len(scales)))]
    odds = (Z - 2) @ rng.normal(size=Z.shape[1]) / 2
    labels = np.where(rng.random(300) < expit(odds), 1.0, -1)
    x0 = np.zeros(Z.shape[1])
    least = scipy.optimize.minimize(logistic(Z, labels), x0, jac=True, tol=1e-8).fun
    return logistic(Z * [1, *scales], labels), x0, least


@pytest.mark.parametrize("method", QUASI_NEWTON)
@given(st.integers(0, 999), st.lists(st.floats(-4, 5), min_size=2, max_size=6))
def test_columns_in_any_units(method, seed, exponents):
    fun, x0, least = raw_regression(seed, 10.0 ** np.array(exponents))
    result = tw.minimize(fun, x0, method=method, jac=True)
    assert result.success, result.message
    assert result.fun == pytest.approx(least, rel=1e-7)
    assert result.nfev < (120 if method == "bfgs" else 400)


@given(st.integers(0, 999), st.lists(st.floats(-4, 5), min_size=2, max_size=6))
def test_columns_in_any_units_without_a_gradient(seed, exponents):
    fun, x0, least = raw_regression(seed, 10.0 ** np.array(exponents))
    result = tw.minimize(lambda w: fun(w)[0], x0)
    assert result.success, result.message
    assert result.fun == pytest.approx(least, rel=1e-7)
    assert result.nfev < 70 * (len(x0) + 1)


def test_lbfgs_learns_the_scales_of_many_variables():
    scales = np.random.default_rng(0).permutation(np.geomspace(1, 1e3, 2000))

    def fun(x):
        u = scales * x - 1
        return np.sum(np.cosh(u)), scales * np.sinh(u)

    result = tw.minimize(fun, np.zeros(2000), method="lbfgs", jac=True)
    assert result.success
    assert_allclose(scales * result.x, 1, atol=1e-3)
    assert result.nfev < 300  # Conjugate gradients would take thousands.


@pytest.mark.parametrize("method", [*FAST, "coordinate"])
@pytest.mark.parametrize("jac", [None, "forward", "central"])
@pytest.mark.parametrize(
    ("centre", "width"), [(2459000, 0.05), (5.4e6, 30), (1.7e9, 2), (3e-6, 1e-6), (0, 1e-7)]
)
def test_a_peak_on_any_axis_without_a_gradient(method, jac, centre, width):
    s = np.linspace(-5, 5, 60)
    heights = 2 * np.exp(-((s - 0.4) ** 2) / 2) + 0.02 * np.sin(np.arange(60.0) ** 2)

    def misfit(height, place):
        return height * np.exp(-((s - place) ** 2) / 2) - heights

    def fun(p):
        return np.sum(misfit(p[0], (p[1] - centre) / width) ** 2)

    least = 2 * scipy.optimize.least_squares(lambda p: misfit(*p), [1, 0]).cost
    result = tw.minimize(fun, [1, centre], method=method, jac=jac, max_evals=5000)
    assert result.success, result.message
    assert result.fun <= least + 1e-6


@pytest.mark.parametrize("jac", [None, True])
@pytest.mark.parametrize("method", QUASI_NEWTON)
def test_x_scale_undoes_a_change_of_units(method, jac):
    units, origin = np.array([1e-7, 1e4]), np.array([0, 3e9])

    def fun(x):
        u = (x - origin) / units
        return (ROSENBROCK.fun(u), ROSENBROCK.jac(u) / units) if jac else ROSENBROCK.fun(u)

    result = tw.minimize(fun, origin, method=method, jac=jac, x_scale=units)
    assert result.success, result.message
    assert_allclose((result.x - origin) / units, 1, atol=1e-4)
    assert result.nit < 45


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x_scale": [1, 0]}, "positive"),
        ({"x_scale": [1, 2, 3]}, "shape"),
        ({"x_scale": 1, "method": "cg"}, "no effect"),
        ({"x_scale": 1, "preconditioner": np.eye(2)}, "no effect"),
    ],
)
def test_x_scale_is_used_or_refused(options, message):
    with pytest.raises(ValueError, match=message):
        BOWL.minimize(**options)


@pytest.mark.parametrize("method", QUASI_NEWTON)
def test_a_hessian_gives_quasi_newton_methods_their_first_step(method):
    result = BOWL.minimize(method)
    assert (result.nhev, result.nit, list(result.x)) == (1, 1, [3, -2])


@pytest.mark.parametrize("jac", [None, True])
def test_masked_values_are_undefined(jac):
    def fun(x):
        value = np.ma.sum(10 * x - np.ma.log(x))
        return (value, 10 - 1 / np.ma.masked_less_equal(x, 0)) if jac else value

    assert tw.minimize(fun, [0.6], jac=jac).x == pytest.approx(0.1, abs=1e-6)
    masked = tw.minimize(BOWL.fun, BOWL.x0, jac=lambda x: np.ma.masked_all(2))
    assert masked.status == "non_finite"
    found = tw.minimize_scalar(lambda x: 10 * x - np.ma.log(x), (-1, 1))
    assert found.x == pytest.approx(0.1, abs=1e-6)


@pytest.mark.parametrize("method", ["bfgs", "lbfgs", "cg", "newton", "newton-cg"])
@pytest.mark.parametrize("seed", range(4))
def test_separable_data_end_promptly_and_say_why(method, seed):
    rng = np.random.default_rng(seed)
    X = np.c_[np.ones(40), rng.normal(size=(40, 1 + seed))]
    labels = np.sign(X @ rng.normal(size=X.shape[1]) / 2 + X[:, 1])
    result = tw.minimize(logistic(X, labels), np.zeros(X.shape[1]), method=method, jac=True)
    assert result.success
    assert "separable" in result.message
    assert result.nit < 100
    assert (np.sign(X @ result.x) == labels).all()


@pytest.mark.parametrize("method", FAST)
@pytest.mark.parametrize("distance", [40, 200, 600])
def test_a_huge_fall_is_not_mistaken_for_an_asymptote(method, distance):
    def fun(x):
        wall = np.exp(distance - x[0])
        return wall + 2 * x[0], [2 - wall]

    result = tw.minimize(fun, [0], method=method, jac=True)
    assert result.success, result.message
    assert result.x[0] == pytest.approx(distance - np.log(2), abs=1e-3)


@pytest.mark.parametrize("method", ["bfgs", "lbfgs", "cg"])
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", ["absolute", "hinge", "lasso"])
def test_a_kink_is_named_and_the_gradient_is_not_blamed(method, seed, kind):
    rng = np.random.default_rng(seed)
    X = np.c_[np.ones(100), rng.normal(size=(100, 1 + seed))]
    y = 1 + 2 * X[:, 1] + rng.standard_t(2, 100)

    def fun(w):
        r = X @ w - y
        if kind == "absolute":
            return abs(r).sum(), X.T @ np.sign(r)
        if kind == "hinge":
            slack = 1 - np.sign(y) * (X @ w)
            return np.maximum(slack, 0).sum(), -X.T @ (np.sign(y) * (slack > 0))
        return r @ r / 2 + 150 * abs(w).sum(), X.T @ r + 150 * np.sign(w)

    result = tw.minimize(fun, np.full(X.shape[1], 0.1), method=method, jac=True)
    assert "kink" in result.message, result.message


@pytest.mark.parametrize("method", ["bfgs", "lbfgs", "cg"])
def test_single_precision_on_a_long_flat_slope(method):
    rng = np.random.default_rng(0)
    X = (rng.normal(size=(400, 40)) + 3) * np.geomspace(0.1, 30, 40)
    labels = np.sign(X @ (rng.normal(size=40) / X.std(0)) + rng.normal(size=400) - 5)
    least = tw.minimize(logistic(X, labels, 0.01), np.zeros(40), method="newton", jac=True).fun
    single = logistic(X.astype("f"), labels.astype("f"), np.float32(0.01))
    result = tw.minimize(lambda w: single(w.astype("f")), np.zeros(40), method=method, jac=True)
    assert result.success, result.message
    assert result.fun < least * (1 + 1e-4)


def test_a_constant_that_leaves_the_differences_some_digits_does_no_harm():
    result = tw.minimize(lambda x: 1e8 + ROSENBROCK.fun(x), ROSENBROCK.x0)
    assert result.success, result.message
    assert_allclose(result.x, 1, atol=1e-2)


@pytest.mark.parametrize("offset", [1e15, 1e20])
def test_a_constant_that_drowns_the_differences_is_no_success(offset):
    result = tw.minimize(lambda x: offset + ROSENBROCK.fun(x), ROSENBROCK.x0)
    assert result.status == "stalled"


@pytest.mark.parametrize("noise", [1e-12, 1e-9, 1e-6])
@pytest.mark.parametrize("has_gradient", [True, False])
def test_a_noisy_function_converges_to_within_its_noise(noise, has_gradient):
    rng = np.random.default_rng(0)
    result = tw.minimize(
        lambda x: 1 + ROSENBROCK.fun(x) + noise * rng.normal(),
        ROSENBROCK.x0,
        jac=ROSENBROCK.jac if has_gradient else None,
    )
    assert result.success, result.message
    assert ROSENBROCK.fun(result.x) < max(1000 * noise, 1e-9)


@pytest.mark.parametrize(
    "where", [{"bounds": (1.7e9, 1.7e9 + 10)}, {"bracket": (1.7e9, 1.7e9 + 1)}, {"x0": 1.7e9}]
)
@pytest.mark.parametrize("method", ["brent", "golden"])
def test_a_short_interval_far_from_zero(where, method):
    result = tw.minimize_scalar(lambda t: 1 + (t - 1.7e9 - 8) ** 2, method=method, **where)
    assert result.success, result.message
    assert result.x - 1.7e9 == pytest.approx(8, abs=1e-4)
