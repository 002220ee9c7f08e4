"""Inputs that break other minimisers, for every safeguarded method."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import thalweg as tw
from problems import (
    BOWL,
    FAST,
    ROSENBROCK,
    SADDLE,
    SAFEGUARDED,
    SEARCHING,
    WITH_GRADIENT,
    Problem,
    Recorded,
    assert_minimises,
    one_variable,
)

each_method = pytest.mark.parametrize("method", SAFEGUARDED)
each_combination = pytest.mark.parametrize(
    ("method", "rule"),
    [("trust-cg", None), ("random", None)]
    + [(m, rule) for m in SAFEGUARDED if m not in ("trust-cg", "random") for rule in SEARCHING],
)


def barrier(outside):
    return one_variable(
        lambda x: 10 * x - np.log(x) if x > 0 else outside,
        lambda x: 10 - 1 / x,
        lambda x: x**-2,
        0.6,
        0.1,
    )


AWKWARD = {
    "inf barrier": barrier(np.inf),
    "nan barrier": barrier(np.nan),
    "exponential": one_variable(
        lambda x: np.exp(x) - 2 * x, lambda x: np.exp(x) - 2, np.exp, 60, np.log(2)
    ),
    "huber": one_variable(
        lambda x: x * x / 2 if abs(x) < 1 else abs(x) - 0.5,
        lambda x: np.clip(x, -1, 1),
        lambda x: float(abs(x) < 1),
        50,
        0,
    ),
    "tiny": BOWL.in_units(1e-10),
    "zero at the start": BOWL.in_units(offset=-13),
}


@each_combination
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_functions(name, method, rule):
    assert_minimises(AWKWARD[name], AWKWARD[name].minimize(method, line_search=rule), 1e-5)


@each_method
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_functions_without_derivatives(name, method):
    assert_minimises(AWKWARD[name], AWKWARD[name].minimize(method, jac=None, hess=None), 1e-5)


@pytest.mark.parametrize("method", [m for m in WITH_GRADIENT if m != "trust-cg"])
def test_concave_start_with_armijo(method):
    well = one_variable(
        lambda x: x**4 / 4 - x**2 / 2, lambda x: x**3 - x, lambda x: 3 * x**2 - 1, 0.1, 1
    )
    assert_minimises(well, well.minimize(method, line_search="armijo"))


@pytest.mark.parametrize("method", [*WITH_GRADIENT, "coordinate"])
@pytest.mark.parametrize(("scale", "offset"), [(1, 1e12), (1e20, 0), (1e-30, 0)])
def test_the_units_of_f_do_not_matter(method, scale, offset):
    assert_minimises(ROSENBROCK, ROSENBROCK.in_units(scale, offset).minimize(method), 1e-3)


@pytest.mark.parametrize("method", FAST)
def test_scaling_by_a_power_of_two_changes_nothing(method):
    assert_array_equal(
        ROSENBROCK.in_units(2.0**40).minimize(method).x, ROSENBROCK.minimize(method).x
    )


@each_method
def test_differences_lost_to_rounding_are_no_success(method):
    result = ROSENBROCK.in_units(offset=1e17).minimize(method, jac=None, hess=None, gtol=1e-6)
    assert not result.success


@each_method
@pytest.mark.parametrize("value", [np.inf, np.nan])
def test_nothing_finite(method, value):
    result = replace(BOWL, fun=lambda x: value, jac=lambda x: [0, 0]).minimize(method)
    assert (result.status, list(result.x)) == ("non_finite", [0, 0])
    assert replace(BOWL, jac=lambda x: [value, 0]).minimize(method).status == "non_finite"


@pytest.mark.parametrize("method", ["newton", "newton-pure", "newton-cg", "trust-cg"])
def test_a_nan_hessian(method):
    assert BOWL.minimize(method, hess=lambda x: np.full((2, 2), np.nan)).status == "non_finite"


@each_combination
def test_no_minimum(method, rule):
    result = one_variable(lambda x: -x, lambda x: -1, lambda x: 0, 0).minimize(
        method, line_search=rule
    )
    assert result.status == "unbounded"
    assert np.isfinite(result.x).all()
    assert result.nfev < (2000 if method == "random" else 100)


@each_combination
def test_a_flipped_gradient_is_blamed(method, rule):
    result = BOWL.minimize(method, jac=lambda x: -BOWL.jac(x), line_search=rule)
    if method == "random":
        assert_minimises(BOWL, result)
    else:
        assert result.status == "line_search_failed"
        assert "check the gradient" in result.message


@each_combination
def test_a_stuck_gradient_returns_the_best_point_seen(method, rule):
    fun = Recorded(lambda x: (x[0] - 5) ** 2)
    result = Problem(fun, lambda x: [-10], lambda x: [[2]], (0,)).minimize(method, line_search=rule)
    assert not result.success
    assert result.fun == min(fun.values) == fun(result.x)


@pytest.mark.parametrize("method", ["newton", "newton-cg", "trust-cg"])
@pytest.mark.parametrize("x0", [(1, 0), (0, 0)])
@pytest.mark.parametrize("options", [{}, {"gtol": 1e-8}, {"hess": None}])
def test_newton_leaves_a_saddle(method, x0, options):
    result = SADDLE.starting_at(*x0).minimize(method, **options)
    assert result.success, result.message
    assert_allclose(abs(result.x), [0, 1], atol=1e-6)


@each_method
@pytest.mark.parametrize("limit", [{"maxiter": 3}, {"max_evals": 7}])
def test_fun_and_jac_belong_to_x(method, limit):
    result = ROSENBROCK.minimize(method, **limit)
    assert result.status == ("max_iterations" if "maxiter" in limit else "max_evaluations")
    assert result.fun == ROSENBROCK.fun(result.x)
    assert_array_equal(result.jac, ROSENBROCK.jac(result.x))


@each_method
def test_the_evaluation_limit_is_never_overrun(method):
    for limit in range(1, 30):
        fun = Recorded(ROSENBROCK.fun)
        result = tw.minimize(fun, ROSENBROCK.x0, method=method, max_evals=limit)
        assert (result.status, result.nfev) == ("max_evaluations", len(fun.values))
        assert result.nfev <= limit
        assert result.fun == ROSENBROCK.fun(result.x)


@each_method
@pytest.mark.parametrize("x0", [np.zeros(3), np.array([0.3, 7.1])])
@pytest.mark.parametrize("offset", [0, 1])
def test_differences_follow_the_precision_of_f(method, x0, offset):
    result = tw.minimize(
        lambda x: np.sum((x.astype(np.float32) - 3) ** 2) + np.float32(offset), x0, method=method
    )
    assert result.success, result.message
    assert_allclose(result.x, 3, atol=2e-3)


@pytest.mark.parametrize("method", FAST)
def test_untidy_functions_follow_the_same_path(method):
    buffer, kept = np.empty(2), []

    def scribbling(x):
        value = ROSENBROCK.fun(x)
        x[:] = np.nan
        return value

    def refilling(x):
        kept.append((x, x.copy()))
        buffer[:] = ROSENBROCK.jac(x)
        return buffer

    untidy = replace(ROSENBROCK, fun=scribbling, jac=refilling)
    result = untidy.minimize(method, callback=lambda state: kept.append((state.x, state.x.copy())))
    assert_array_equal(result.x, ROSENBROCK.minimize(method).x)
    assert all(np.array_equal(*pair) for pair in kept)


@pytest.mark.parametrize(
    "x0", [[0, 0], (0.0,), 0, np.zeros((2, 3), int), np.zeros((3, 2), order="F")]
)
@pytest.mark.parametrize("wrap", [float, np.array, np.atleast_1d])
def test_loose_types(x0, wrap):
    target = np.arange(np.size(x0)).reshape(np.atleast_1d(x0).shape) + 1

    def fun(x):
        assert x.shape == target.shape
        return wrap(np.sum((x - target) ** 2)), (2 * (x - target)).tolist()

    result = tw.minimize(fun, x0, jac=True)
    assert result.x.shape == result.jac.shape == target.shape
    assert_allclose(result.x, target)


@pytest.mark.parametrize("start", [[0, 0], [1, 1], [1000, 0]])
def test_rounding_far_down_an_endless_valley_is_no_minimum(start):
    def valley(x):
        across = x[0] - x[1]
        return across**2 - x[0], [2 * across - 1, -2 * across]

    assert not tw.minimize(valley, start, jac=True).success


def test_cg_finds_a_valley_that_falls_like_a_logarithm_unbounded():
    def valley(x):
        across = x[0] - 0.3 * x[1]
        slope = 2 * x[0] / (1 + x[0] ** 2)
        return across**2 - np.log1p(x[0] ** 2), [2 * across - slope, -0.6 * across]

    assert tw.minimize(valley, [1, 2], method="cg", jac=True).status == "unbounded"


def banana(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


@pytest.mark.parametrize("method", ["bfgs", "newton-cg", "trust-cg"])
def test_differences_that_vanish_blame_nothing(method):
    result = tw.minimize(lambda x: banana(x) + 1e6, [-1.2, 1], method=method)
    assert result.success, result.message
    assert_allclose(result.x, 1, atol=3e-3)  # A decrease of 3e-13 f is left at 1.2e-3.


@pytest.mark.parametrize("method", ["bfgs", "cg", "newton"])
@pytest.mark.parametrize("n", [1, 3])
def test_gtol_holds_for_the_true_gradient_and_not_only_for_forward_differences(method, n):
    """Those vanish half a step from the minimiser, where the slope is over 1e-5."""
    result = tw.minimize(
        lambda x: np.sum((x - 1000) ** 2), np.linspace(0.02, 0.04, n), method=method, gtol=1e-6
    )
    assert result.success, result.message
    assert abs(2 * (result.x - 1000)).max() <= 1e-6


def test_a_start_at_the_answer_needs_no_gradient():
    assert tw.minimize(banana, [1, 1]).success


def test_gtol_is_met_on_the_floor_of_a_valley_without_end():
    # f falls to 0 as x[0] grows, along a valley that keeps narrowing.
    def fun(x):
        a, b = x[0] ** 2 * x[2] - 4, x[1] ** 2 + x[2]
        gradient = [4 * a * x[0] * x[2], 4 * b * x[1], 2 * a * x[0] ** 2 + 2 * b]
        return a * a + b * b, gradient

    result = tw.minimize(fun, [1, 1, 1], jac=True, gtol=1e-6, max_evals=3000)
    assert result.success, result.message
    assert abs(np.array(fun(result.x)[1])).max() <= 1e-6


@pytest.mark.parametrize("method", ["bfgs", "lbfgs", "cg"])
@pytest.mark.parametrize(("mean", "spread"), [(1e6, 3e5), (1e7, 1), (1e9, 10), (1.7e9, 100)])
@pytest.mark.parametrize("is_logarithmic", [False, True])
def test_a_likelihood_whose_variables_differ_in_size(method, mean, spread, is_logarithmic):
    sample = np.random.default_rng(0).normal(mean, spread, 200)

    def fun(x):
        with np.errstate(all="ignore"):
            sigma = np.exp(x[1]) if is_logarithmic else x[1]
            z = (sample - x[0]) / sigma
            slope = (200 - z @ z) / (1 if is_logarithmic else sigma)
            return 200 * np.log(sigma) + z @ z / 2, np.array([-z.sum() / sigma, slope])

    for start in (0, sample[0]):
        result = tw.minimize(fun, [start, 1], jac=True, method=method)
        assert result.success, result.message
        assert_allclose(result.fun, 200 * np.log(sample.std()) + 100, rtol=1e-7)
