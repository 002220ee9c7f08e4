import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import thalweg as tw
from matrices import dense_spd
from problems import BOWL, ROSENBROCK, SAFEGUARDED, SEARCHING, Recorded


@given(
    st.integers(1, 40),
    st.integers(0, 10**6),
    st.sampled_from([True, None, "central", "complex-step"]),
)
def test_random_box_quadratics_match_least_squares_and_stay_inside(n, seed, jac):
    rng = np.random.default_rng(seed)
    R, target = dense_spd(n, seed, condition=6), 4 * rng.normal(size=n)
    lower = np.where(rng.random(n) < 0.2, -np.inf, -rng.random(n))
    upper = np.where(rng.random(n) < 0.2, np.inf, rng.random(n))

    def fun(x):
        assert np.all((lower <= x.real) & (x.real <= upper))
        residual = R @ x - target
        return (residual @ residual / 2, R @ residual) if jac is True else residual @ residual / 2

    result = tw.minimize(fun, rng.normal(size=n), jac=jac, bounds=(lower, upper))
    expected = scipy.optimize.lsq_linear(R, target, (lower, upper), method="bvls", tol=1e-14)
    assert result.success, result.message
    assert_allclose(result.x, expected.x, atol=1e-4)


@pytest.mark.parametrize("rule", SEARCHING)
@pytest.mark.parametrize("jac", [ROSENBROCK.jac, None])
def test_the_solution_lies_exactly_on_its_bound(rule, jac):
    result = ROSENBROCK.minimize(bounds=[(None, 0.5), (None, None)], line_search=rule, jac=jac)
    assert result.success, result.message
    assert tuple(result.x) == (0.5, pytest.approx(0.25, abs=1e-6))
    assert result.jac[0] == pytest.approx(-1, abs=1e-3)


@pytest.mark.parametrize(
    "bounds",
    [
        [(0, 1), (-1, 5)],
        ((0, 1), (-1, None)),
        np.array([[0, 1], [-1, 5]]),
        (np.array([0, -1]), np.array([1, 5])),
        (-1, 1),
        (-1, [1, np.inf]),
        scipy.optimize.Bounds([0, -1], [1, 5]),
        scipy.optimize.Bounds(-1, 1),
        [(1, 1), (-1, -1)],
        [(1 - 1e-12, 1), (-1, 0)],
    ],
)
@pytest.mark.parametrize("jac", [BOWL.jac, None])
def test_every_way_to_write_bounds(bounds, jac):
    result = BOWL.minimize(bounds=bounds, jac=jac)
    assert result.success, result.message
    assert_array_equal(result.x, [1, -1])


def test_loose_bounds_change_nothing_that_matters():
    free, bounded = (ROSENBROCK.minimize("lbfgs", bounds=b) for b in (None, (-99, 99)))
    assert_allclose(bounded.x, free.x, atol=1e-6)
    assert abs(bounded.nfev - free.nfev) <= 3


def test_linear_functions():
    fun = Recorded(lambda x: (-x.sum(), -np.ones(3)))
    assert_array_equal(
        tw.minimize(fun, np.zeros(3), jac=True, bounds=(0, [1, 1e3, 1e9])).x, [1, 1e3, 1e9]
    )
    assert tw.minimize(fun, np.zeros(3), jac=True, bounds=(0, [1, 1, None])).status == "unbounded"


@pytest.mark.parametrize("method", [m for m in [*SAFEGUARDED, "newton-pure"] if m != "lbfgs"])
def test_other_methods_refuse_bounds(method):
    with pytest.raises(ValueError, match="cannot honour bounds"):
        BOWL.minimize(method, bounds=(0, 1))


@pytest.mark.parametrize(
    "bounds", [[(0, 1)] * 3, [(0, 1)], [None, (0, 1)], [(1, 0), (0, 1)], (0, np.nan), 3, "ab"]
)
def test_wrong_bounds(bounds):
    with pytest.raises(ValueError, match="bounds must"):
        BOWL.minimize(bounds=bounds)
