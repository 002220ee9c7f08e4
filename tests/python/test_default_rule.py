"""A default success means that no decrease is left, whatever the units, offsets and start."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import thalweg as tw
from curves_to_fit import T, cubic, decay, exact_line, jacobian_of, line, noise, peak, reference
from problems import FAST, ROSENBROCK, SADDLE

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
MODELS = [
    (line, [2, 1]),
    (decay, [3, 1.2, 0.5]),
    (peak, [2, 1.6, 0.5, 0.3]),
    (cubic, [1, -5, 9, 2]),
]


class Disguised:
    """A fit whose variables and data are rescaled by 1e-15 to 1e15, and shifted."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.model, truth = MODELS[seed % 4]
        n = len(truth)
        self.y = self.model(T, *truth) + 0.05 * rng.normal(size=60)
        self.best, self.errors, self.least = reference(self.model, T, self.y, truth)
        self.units, self.size = 10 ** rng.uniform(-15, 15, n), 10 ** rng.uniform(-15, 15)
        self.origin = self.units * rng.choice([0, 0, -1, 1], n) * 10 ** rng.uniform(0, 8, n)
        self.level = rng.choice([0, 1e6])  # Added to both the model and the data.
        self.constant = rng.choice([0, 1e3, -1e5]) * self.size**2
        start = truth * rng.uniform(0.8, 1.2, n)
        if self.model in (line, cubic):
            start = rng.choice([0, 1, 1e6]) * np.ones(n)
        self.x0 = self.origin + self.units * start

    def plain(self, p):
        return self.model(T, *p) - self.y

    def parameters(self, x):
        return (x - self.origin) / self.units

    def residuals(self, x):
        shifted = self.model(T, *self.parameters(x)) + self.level
        return self.size * (shifted - (self.y + self.level))

    def jacobian(self, x):
        return self.size * jacobian_of(self.plain, self.parameters(x)) / self.units

    def value(self, x):
        return np.sum((self.size * self.plain(self.parameters(x))) ** 2) / 2 + self.constant

    def gradient(self, x):
        return self.jacobian(x).T @ (self.size * self.plain(self.parameters(x)))

    def assert_solved_twice(self, solve, standard_errors):
        first = solve(self.x0)
        second = solve(first.x)
        for result in first, second:
            assert result.success, result.message
            found = self.parameters(result.x)
            if self.model is peak:  # Its width may have either sign.
                found[2] = abs(found[2])
            distance = abs(found - self.best) / self.errors
            assert distance.max() < standard_errors
        costs = [np.sum(self.plain(self.parameters(r.x)) ** 2) / 2 for r in (first, second)]
        assert costs[0] - costs[1] < standard_errors**2 * self.least / 60
        return first


@pytest.mark.parametrize("has_jacobian", [False, True])
@given(st.integers(0, 9999))
def test_a_fit_in_any_units_and_at_any_offset(has_jacobian, seed):
    p = Disguised(seed)
    jac = p.jacobian if has_jacobian else None
    result = p.assert_solved_twice(lambda x0: tw.least_squares(p.residuals, x0, jac=jac), 0.01)
    assert_allclose(result.covariance.standard_errors / p.units, p.errors, rtol=0.01)


@pytest.mark.parametrize("method", ["differences", "bfgs", "lbfgs", "cg", "newton"])
@given(st.integers(0, 9999))
def test_a_minimum_in_any_units_and_at_any_offset(method, seed):
    p = Disguised(seed)
    options = {} if method == "differences" else {"jac": p.gradient, "method": method}
    p.assert_solved_twice(lambda x0: tw.minimize(p.value, x0, **options), 0.02)


@pytest.mark.parametrize("method", FAST)
def test_variables_in_units_that_are_far_apart(method):
    units, y = np.array([1e6, 1e-9, 1]), peak(T, 1.8, 1.6, 0.7)

    def residuals(p):
        return peak(T, *p) - y

    def fun(x):
        r = residuals(x / units)
        return r @ r / 2, jacobian_of(residuals, x / units).T @ r / units

    result = tw.minimize(fun, [1, 1, 1.4] * units, jac=True, method=method, maxiter=700)
    assert result.success, result.message
    assert result.fun < 1e-18


def test_a_neglected_variable_among_many():
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(900, 300)), rng.normal(size=900)
    least = np.linalg.lstsq(A, b, rcond=None)[1][0] / 2
    A[:, 7] *= 1e-12
    result = tw.minimize(
        lambda x: (np.sum((A @ x - b) ** 2) / 2, A.T @ (A @ x - b)), np.zeros(300), jac=True
    )
    assert result.success, result.message
    assert result.fun == pytest.approx(least, rel=1e-10)


@pytest.mark.parametrize("method", ["lbfgs", "cg"])
@pytest.mark.parametrize(("rows", "weight"), [(1, 1e10), (1, 1e12), (3, 1e10)])
def test_penalties_hide_nothing_among_many_variables(method, rows, weight):
    rng = np.random.default_rng(0)
    centre, a, C = rng.random(150), 10 ** rng.uniform(0, 2, 150), rng.random((rows, 150))
    excess = C @ centre - 1
    least = excess @ np.linalg.solve(C / a @ C.T + np.eye(rows) / weight, excess)

    def fun(x):
        d, e = x - centre, C @ x - 1
        return a @ d**2 + weight * e @ e, 2 * a * d + 2 * weight * e @ C

    result = tw.minimize(fun, np.zeros(150), jac=True, method=method, maxiter=50_000)
    assert result.success, result.message
    assert result.fun == pytest.approx(least, rel=1e-9)


@pytest.mark.parametrize(("method", "n"), [("cg", 120), ("lbfgs", 120), ("newton-cg", 40)])
@pytest.mark.parametrize("seed", range(3))
def test_a_regression_on_dates_among_many_variables(method, n, seed):
    rng = np.random.default_rng(seed)
    Z = np.c_[np.ones(400), rng.normal(size=(400, n - 1))]
    X = np.c_[Z[:, 0], 1.7e9 + 3e5 * Z[:, 1], 2015 + 3 * Z[:, 2], Z[:, 3:]]
    b = rng.normal(size=n) / np.sqrt(n) + 8 * np.eye(n)[0]
    y = rng.poisson(np.exp(Z @ b))
    for _ in range(10):
        b -= np.linalg.solve(Z.T * np.exp(Z @ b) @ Z, Z.T @ (np.exp(Z @ b) - y))

    def fun(p, design=X):
        mean = np.exp(design @ p)
        return mean.sum() - y @ (design @ p), design.T @ (mean - y)

    result = tw.minimize(fun, np.zeros(n), jac=True, method=method, maxiter=50_000)
    assert result.success, result.message
    assert result.fun == pytest.approx(fun(b, Z)[0], abs=1e-3)


@pytest.mark.parametrize("groups", [10, 150])
@pytest.mark.parametrize("seed", range(3))
def test_an_operator_jacobian_with_unix_times(groups, seed):
    rng = np.random.default_rng(seed)
    dummies, z = np.tile(np.eye(groups), (20, 1)), rng.normal(size=20 * groups)
    y = dummies @ rng.normal(size=groups) + z + 0.1 * rng.normal(size=z.size)
    J = aslinearoperator(np.c_[dummies, 1.7e9 + 100 * z])
    result = tw.least_squares(lambda p: J @ p - y, np.zeros(groups + 1), jac=lambda p: J)
    assert result.success, result.message
    assert 2 * result.cost == pytest.approx(np.linalg.lstsq(np.c_[dummies, z], y, None)[1][0])


@pytest.mark.parametrize("has_gradient", [False, True])
@pytest.mark.parametrize("terms", [3, 4, 5, 6])
@pytest.mark.parametrize("rate", [1e3, 1e5, 1e7])
def test_a_likelihood_of_many_counts(has_gradient, terms, rate):
    x = np.linspace(1, 2, 200)
    X, counts = np.vander(x, terms), np.random.default_rng(0).poisson(rate * np.exp(-x))
    best = np.r_[np.zeros(terms - 2), -1, np.log(rate)]
    for _ in range(10):
        root = np.exp(X @ best / 2)
        best -= np.linalg.lstsq(root[:, None] * X, root - counts / root, rcond=None)[0]

    def f(p):
        return np.sum(np.exp(X @ p) - counts * (X @ p))

    jac = (lambda p: X.T @ (np.exp(X @ p) - counts)) if has_gradient else None
    result = tw.minimize(f, np.zeros(terms), jac=jac)
    assert result.success, result.message
    assert result.fun - f(best) < 1e-11 * abs(result.fun)


@pytest.mark.parametrize("has_gradient", [False, True])
def test_a_line_through_unix_times(has_gradient):
    X = np.c_[1.7e9 + np.arange(20.0), np.ones(20)]
    y = 3 + 0.5 * np.arange(20) + 0.05 * noise(20)
    jac = (lambda p: X.T @ (X @ p - y)) if has_gradient else None
    result = tw.minimize(lambda p: np.sum((X @ p - y) ** 2) / 2, [1, 1], jac=jac)
    slope, error, _ = exact_line(X[:, 0], y)
    assert result.success, result.message
    assert abs(result.x[0] - slope) < 0.1 * error


@pytest.mark.parametrize("method", ["bfgs", "cg", "newton"])
def test_the_result_carries_the_decrement(method):
    H = np.diag([1.0, 30, 900]) + 0.5

    def fun(x):
        return 1e6 + x @ H @ x / 2 + np.sum(x**4), H @ x + 4 * x**3

    result = tw.minimize(fun, [50, -20, 7], jac=True, method=method)
    decrement = result.jac @ np.linalg.solve(H, result.jac) / 2
    assert result.remaining_decrease == pytest.approx(decrement, rel=0.05, abs=1e-30)
    assert result.remaining_decrease <= 3e-13 * result.fun
    assert tw.minimize(fun, [5, 2, 7], jac=True, gtol=1e-3).remaining_decrease is None


def test_a_fit_carries_the_decrement():
    y = decay(T, 3, 1.2, 0.5) + 0.3 * noise(60)
    result = tw.least_squares(lambda p: decay(T, *p) - y, [1, 1, 0])
    projected = np.linalg.qr(result.jac)[0].T @ result.fun
    assert result.remaining_decrease == pytest.approx(projected @ projected / 2, rel=0.2, abs=0)
    assert np.linalg.norm(projected) <= 1e-4 * np.sqrt(2 * result.cost / 57)


def test_measured_curvature_leads_off_a_saddle():
    result = tw.minimize(lambda x: SADDLE.fun(x) + x[0] ** 4, [1, 0])
    assert result.success, result.message
    assert_allclose(abs(result.x), [0, 1], atol=1e-6)


@pytest.mark.parametrize("size", [1e-10, 1e-7, 1e-5])
@pytest.mark.parametrize("seed", range(8))
def test_noise_hides_no_valley(size, seed):
    rng = np.random.default_rng(seed)
    result = tw.minimize(lambda x: 1 + ROSENBROCK.fun(x) + size * rng.normal(), ROSENBROCK.x0)
    assert result.success, result.message
    assert ROSENBROCK.fun(result.x) < 1000 * size


@pytest.mark.parametrize("jac", [None, lambda x: 4 * x**3])
def test_a_minimum_at_zero_has_no_rounding_but_is_reached(jac):
    result = tw.minimize(lambda x: np.sum(x**4), [1, -2], jac=jac)
    assert (result.success, result.fun) == (True, 0)
    assert result.nit < 100


def test_a_wall_at_the_start_is_no_minimum():
    result = tw.minimize(lambda x: 0.3 if x[0] == 1 else np.nan, [1], jac=lambda x: [1])
    assert result.status == "non_finite"


@pytest.mark.parametrize("has_gradient", [True, False])
@pytest.mark.parametrize("tilt", [0.3, 1, 1.7])
def test_rounding_gives_an_endless_valley_no_minimum(tilt, has_gradient):
    def valley(x):
        across = x[0] - tilt * x[1]
        value = across**2 - np.log1p(x[0] ** 2)
        gradient = [2 * across - 2 * x[0] / (1 + x[0] ** 2), -2 * tilt * across]
        return (value, gradient) if has_gradient else value

    for x0 in [[2, 2], *np.random.default_rng(0).uniform(1, 2, (20, 2))]:
        result = tw.minimize(valley, x0, jac=has_gradient or None)
        assert result.status in ("unbounded", "stalled"), x0


@pytest.mark.parametrize("has_gradient", [True, False])
@pytest.mark.parametrize("distance", [1e4, 1e7, 1e10])
def test_a_slow_fall_may_end_in_a_distant_minimum(distance, has_gradient):
    centre = distance * np.array([1, 0.7])

    def well(x):
        spread = 1 + np.sum((x - centre) ** 2)
        value = 1 + np.log(spread)
        return (value, 2 * (x - centre) / spread) if has_gradient else value

    result = tw.minimize(well, [1, 2], jac=has_gradient or None)
    assert result.success, result.message
    assert_allclose(result.x, centre, rtol=0, atol=1e-2)


@pytest.mark.parametrize("constant", [1e9, 1e10, 1e11, 1e12])
def test_a_constant_hides_no_bent_valley_from_differences(constant):
    starts = [[-1.32, 1], *np.random.default_rng(0).uniform(-2, 2, (15, 2))]
    results = [tw.minimize(lambda x: constant + ROSENBROCK.fun(x), x0) for x0 in starts]
    heights = [ROSENBROCK.fun(result.x) for result in results if result.success]
    assert len(heights) >= len(starts) / 2
    # The rule bounds the decrease of a quadratic model, which the bend lets f exceed a little.
    assert max(heights) <= 2 * 3e-13 * constant


@pytest.mark.parametrize(
    ("limit", "values"), [("maxiter", range(40)), ("max_evals", range(1, 400))]
)
def test_a_limit_cuts_no_check_of_a_bent_valley_short(limit, values):
    for value in values:
        result = tw.minimize(lambda x: 1e11 + ROSENBROCK.fun(x), [-1.32, 1], **{limit: value})
        assert not result.success or ROSENBROCK.fun(result.x) <= 0.06, value
