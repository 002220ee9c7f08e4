import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import xlogy

import thalweg as tw
from matrices import dense_spd, grid
from problems import BOWL, ROSENBROCK, SADDLE, SAFEGUARDED, SEARCHING, Recorded

BOUNDED = ["bfgs", "lbfgs", "newton", "newton-cg"]


@pytest.mark.parametrize("method", BOUNDED)
@given(
    st.integers(1, 40),
    st.integers(0, 10**6),
    st.sampled_from([True, None, "central", "complex-step"]),
)
def test_random_box_quadratics_match_least_squares_and_stay_inside(method, n, seed, jac):
    rng = np.random.default_rng(seed)
    n = n if jac is True or "bfgs" in method else 1 + n // 5
    R, target = dense_spd(n, seed, condition=6), 4 * rng.normal(size=n)
    lower = np.where(rng.random(n) < 0.2, -np.inf, -rng.random(n))
    upper = np.where(rng.random(n) < 0.2, np.inf, rng.random(n))

    def fun(x):
        assert np.all((lower <= x.real) & (x.real <= upper))
        residual = R @ x - target
        return (residual @ residual / 2, R @ residual) if jac is True else residual @ residual / 2

    result = tw.minimize(fun, rng.normal(size=n), method=method, jac=jac, bounds=(lower, upper))
    expected = scipy.optimize.lsq_linear(R, target, (lower, upper), method="bvls", tol=1e-14)
    assert result.success, result.message
    assert_allclose(result.x, expected.x, atol=1e-4)


@pytest.mark.parametrize("method", BOUNDED)
@pytest.mark.parametrize("rule", SEARCHING)
@pytest.mark.parametrize("jac", [ROSENBROCK.jac, None])
def test_the_solution_lies_exactly_on_its_bound(method, rule, jac):
    result = ROSENBROCK.minimize(
        method, bounds=[(None, 0.5), (None, None)], line_search=rule, jac=jac
    )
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
@pytest.mark.parametrize("method", BOUNDED)
def test_every_way_to_write_bounds(method, bounds, jac):
    result = BOWL.minimize(method, bounds=bounds, jac=jac)
    assert result.success, result.message
    assert_array_equal(result.x, [1, -1])


@pytest.mark.parametrize("method", [None, *BOUNDED])
def test_loose_bounds_change_nothing_that_matters(method):
    free, bounded = (ROSENBROCK.minimize(method, bounds=b) for b in (None, (-1e9, 1e9)))
    assert_allclose(bounded.x, free.x, atol=1e-6)
    assert abs(bounded.nfev - free.nfev) <= 3


def test_linear_functions():
    fun = Recorded(lambda x: (-x.sum(), -np.ones(3)))
    assert_array_equal(
        tw.minimize(fun, np.zeros(3), jac=True, bounds=(0, [1, 1e3, 1e9])).x, [1, 1e3, 1e9]
    )
    assert tw.minimize(fun, np.zeros(3), jac=True, bounds=(0, [1, 1, None])).status == "unbounded"


@pytest.mark.parametrize("method", [m for m in [*SAFEGUARDED, "newton-pure"] if m not in BOUNDED])
def test_other_methods_refuse_bounds(method):
    with pytest.raises(ValueError, match="cannot honour bounds"):
        BOWL.minimize(method, bounds=(0, 1))


@pytest.mark.parametrize(
    "bounds", [[(0, 1)] * 3, [(0, 1)], [None, (0, 1)], [(1, 0), (0, 1)], (0, np.nan), 3, "ab"]
)
def test_wrong_bounds(bounds):
    with pytest.raises(ValueError, match="bounds must"):
        BOWL.minimize(bounds=bounds)


@pytest.mark.parametrize("method", BOUNDED)
@pytest.mark.parametrize("end", [1e25, 1e100])
def test_a_bounded_problem_is_never_unbounded(method, end):
    result = tw.minimize(lambda x: (-x[0], [-1]), [0], (), method, True, bounds=(0, end))
    assert (result.status, result.x[0]) == ("converged", end)


@pytest.mark.parametrize(
    ("method", "preconditioner"),
    [(None, None), ("newton-cg", None), ("newton-cg", "amg"), ("lbfgs", "amg"), ("bfgs", "ic")],
)
def test_an_obstacle_problem_meets_its_optimality_conditions(method, preconditioner):
    A = sp.csr_array(grid(20, 20))
    b = -0.05 * A.diagonal() * np.sin(np.linspace(0, 9, 400))
    result = tw.minimize(
        lambda x: (x @ (A @ x) / 2 - b @ x, A @ x - b),
        np.zeros(400),
        method=method,
        jac=True,
        hess=lambda x: A,
        bounds=(-0.5, None),
        preconditioner=preconditioner,
    )
    assert result.success, result.message
    assert result.nhev > 0
    is_touching = result.x == -0.5
    assert 10 < is_touching.sum() < 390
    assert result.jac[is_touching].min() > 0
    assert abs(result.jac[~is_touching]).max() < 1e-4 * abs(b).max()
    assert method is not None or (result.method, result.nit < 20) == ("newton", True)


@pytest.mark.parametrize("method", ["newton", "newton-cg"])
def test_curvature_counts_only_where_the_bounds_allow_a_move(method):
    left = SADDLE.minimize(method, bounds=[(0.5, 2), (-3, 3)])
    assert left.success
    assert_allclose(abs(left.x), [0.5, 1], atol=1e-6)
    corner = SADDLE.starting_at(1, 0.1).minimize(method, bounds=[(0.5, 2), (0, 0.2)])
    assert (corner.status, list(corner.x)) == ("converged", [0.5, 0.2])


@pytest.mark.parametrize("method", BOUNDED)
@pytest.mark.parametrize("has_gradient", [True, False])
@pytest.mark.parametrize("start", [0, 0.3, 1])
@pytest.mark.parametrize(
    ("fun", "slope", "solution"),
    [
        (np.sqrt, lambda x: 0.5 / np.sqrt(x), 0),
        (lambda x: x - np.sqrt(x), lambda x: 1 - 0.5 / np.sqrt(x), 0.25),
        (lambda x: xlogy(x, x), lambda x: np.log(x) + 1, np.exp(-1)),
        (lambda x: x * np.log(x) + 5 * x, lambda x: np.log(x) + 6, np.exp(-6)),
        (lambda x: np.sqrt(1 - x), lambda x: -0.5 / np.sqrt(1 - x), 1),
    ],
)
def test_an_infinite_slope_at_a_bound(method, has_gradient, start, fun, slope, solution):
    with np.errstate(all="ignore"):
        result = tw.minimize(
            lambda x: fun(x[0]) + (x[1] - 2) ** 2 + 1,
            [start, 0],
            method=method,
            jac=(lambda x: [slope(x[0]), 2 * (x[1] - 2)]) if has_gradient else None,
            bounds=[(0, 1), (0, 5)],
        )
    assert result.success, result.message
    assert_allclose(result.x, [solution, 2], atol=1e-4)


@pytest.mark.parametrize("method", BOUNDED)
@pytest.mark.parametrize("jac", [None, lambda x: [2 * (x[0] - 3), 0]])
@pytest.mark.parametrize("x0", [(0, 0), (1, 0.5), (0.5, 1)])
def test_an_idle_variable_beside_one_on_its_bound(method, jac, x0):
    result = tw.minimize(lambda x: (x[0] - 3) ** 2, x0, method=method, jac=jac, bounds=(0, 1))
    assert (result.status, list(result.x)) == ("converged", [1, x0[1]])


def test_recycling_is_refused_with_bounds():
    with pytest.raises(ValueError, match="recycle"):
        BOWL.minimize(tw.NewtonCG(recycle=4), bounds=(0, 1))
