import pickle
from math import cos, exp, inf, log, nan, sin, tanh

import pytest
from hypothesis import given
from hypothesis import strategies as st

import thalweg as tw
from problems import Recorded

COMPARING = ["grid", "dichotomy", "golden", "fibonacci"]
BY_SLOPE = ["bisection", "secant", "newton"]
METHODS = [*COMPARING, "parabolic", "brent", *BY_SLOPE]
each_method = pytest.mark.parametrize("method", METHODS)
FIBONACCI = [1, 1, 2, 3, 5, 8, 13, 21, 34, 55, 89, 144, 233]


def length(result):
    return result.interval[1] - result.interval[0]


def test_worked_values():
    result = tw.minimize_scalar(
        lambda x: 5 * x * x - 4 * x + 2, (0, 1), method="golden", max_evals=5
    )
    assert (*result.interval, result.x) == pytest.approx((0.326238, 0.472136, 0.399187), abs=1e-6)
    assert (result.success, result.nfev, result.fun) == (True, 5, None)
    result = tw.minimize_scalar(
        lambda x: 7 * x * x - 6 * x + 2, (0, 1), method="fibonacci", max_evals=4, delta=0.01
    )
    assert (*result.interval, result.x) == pytest.approx((0.4, 0.6, 0.5))


@given(st.floats(1, 4), st.integers(2, 12), st.sampled_from(COMPARING), st.sampled_from([1, -1]))
def test_a_budget_gives_the_textbook_length(solution, count, method, sign):
    delta = None if method == "golden" else 1e-3 * (sign if method == "fibonacci" else 1)
    fun = Recorded(lambda x: abs(x - solution))
    result = tw.minimize_scalar(fun, (1, 4), method=method, max_evals=count, delta=delta)
    rounds = count // 2
    most = {
        "grid": 6 / (count + 1) if count % 2 else 3 / (rounds + 1) + 1e-3,
        "dichotomy": 3 / 2**rounds + 2e-3 * (1 - 2**-rounds),
        "golden": 3 * 0.6180339887498949 ** (count - 1),
        "fibonacci": 3 / FIBONACCI[count] + 1e-3,
    }[method]
    assert (result.success, result.nfev, len(fun.values)) == (True, count, count)
    assert most - 1.001e-3 <= length(result) <= most + 1e-12
    assert result.interval[0] - 1e-12 <= solution <= result.interval[1] + 1e-12
    assert result.x == pytest.approx(sum(result.interval) / 2)


@given(
    st.sampled_from(METHODS), st.floats(-5, 5), st.sampled_from([1e-2, 1e-4, 1e-6]), st.booleans()
)
def test_a_tolerance_is_met(method, solution, xtol, is_bounded):
    fun = Recorded(lambda x: exp(x - solution) - x)
    result = tw.minimize_scalar(fun, (-5, 5) if is_bounded else None, method=method, xtol=xtol)
    assert result.success, result.message
    assert length(result) <= xtol
    assert abs(result.x - solution) <= xtol
    assert result.nfev == len(fun.values)
    assert result.fun == fun(result.x)
    assert not is_bounded or -5 <= min(fun.points) <= max(fun.points) <= 5


@each_method
def test_hard_cases(method):
    def search(*arguments, **options):
        result = tw.minimize_scalar(*arguments, method=method, **options)
        assert result.success, result.message
        return result.x

    assert search(lambda x: x + 4 / x, (0.1, inf)) == pytest.approx(2, abs=1e-6)
    assert search(lambda x: x + 4 / x, (0.1, None), xtol_rel=1e-5) == pytest.approx(2, abs=3e-5)
    assert search(lambda x: x * x, (2, 2)) == 2
    assert search(lambda x: x, (2, 5)) == pytest.approx(2, abs=1e-6)
    assert search(lambda x: -x, (-inf, 5)) == pytest.approx(5, abs=1e-6)
    assert search(lambda x: x - log(x) if x > 0 else nan, x0=9) == pytest.approx(1, abs=1e-6)
    assert search(lambda x: (x - 1e9) ** 2) == pytest.approx(1e9, rel=1e-7)
    assert search(lambda x: (x - 3e-12) ** 2, (0, 1e-11)) == pytest.approx(3e-12, rel=1e-6, abs=0)
    assert 0 <= search(lambda x: 1.0, (0, 1)) <= 1
    if method not in BY_SLOPE:
        assert search(lambda x: tanh(40 * x), (0, 3)) == pytest.approx(0, abs=1e-7)
        assert search(lambda x: -tanh(40 * x), (-3, 0)) == pytest.approx(0, abs=1e-7)


@each_method
def test_failures_are_statuses(method):
    cubic = tw.minimize_scalar(lambda x: x**3 - 3 * x, bracket=(-1.5, 3), method=method)
    if method == "newton":  # It alone finds the local minimum.
        assert (cubic.status, cubic.x) == ("converged", pytest.approx(1))
    else:
        assert cubic.status == "unbounded"
    assert (
        tw.minimize_scalar(lambda x: x**3, x0=1, jac=lambda x: 3 * x * x, method=method).status
        == "unbounded"
    )
    assert tw.minimize_scalar(lambda x: nan, (0, 1), method=method).status == "non_finite"
    fun = Recorded(cos)
    result = tw.minimize_scalar(fun, (2, 5), method=method, xtol=1e-9, max_evals=4)
    assert (result.status, len(fun.values)) == ("max_evaluations", 4)


@each_method
def test_a_tolerance_below_the_rounding_of_x_is_no_success(method):
    result = tw.minimize_scalar(
        lambda x: (x - 1e9 - 0.3) ** 2,
        (1e9 - 1, 1e9 + 1),
        jac=lambda x: 2 * (x - 1e9 - 0.3),
        hess=lambda x: 2,
        method=method,
        xtol=1e-12,
    )
    assert result.status == "stalled"
    assert result.x - 1e9 == pytest.approx(0.3, abs=1e-5)


def test_the_default_ends_exactly_on_a_bound_and_otherwise_avoids_them():
    assert tw.minimize_scalar(lambda x: x, (2, 5)).x == 2
    assert tw.minimize_scalar(lambda x: tanh(40 * x), (0, 3)).x == 0
    assert tw.minimize_scalar(lambda x: x * log(x), (0, 1)).x == pytest.approx(exp(-1))


def test_the_message_gives_the_length_of_the_interval():
    result = tw.minimize_scalar(cos, (2, 5), method="golden", max_evals=5)
    assert f"(interval length {length(result):.6g})" in result.message


def test_evaluation_counts():
    for result, most in (
        (tw.minimize_scalar(lambda x: x * x, bracket=(-1, 0.3, 2), method="golden"), 48),
        (tw.minimize_scalar(lambda x: 1.0), 50),
        (tw.minimize_scalar(cos, (2, 5)), 12),
    ):
        assert result.success, result.message
        assert result.nfev <= most


@pytest.mark.parametrize("method", BY_SLOPE)
def test_slope_methods_find_a_minimum_not_a_maximum(method):
    result = tw.minimize_scalar(
        cos, x0=0, jac=lambda x: -sin(x), hess=lambda x: -cos(x), method=method
    )
    assert result.fun == pytest.approx(-1)


@pytest.mark.parametrize(
    ("method", "rate"), [("dichotomy", 0.5), ("golden", 0.618), ("fibonacci", 0.618)]
)
def test_measured_rates(method, rate):
    result = tw.minimize_scalar(
        cos,
        (2, 5),
        method=method,
        xtol=1e-6,
        history=True,
        **({"delta": 1e-9} if method == "dichotomy" else {}),
    )
    found = tw.analyze_convergence(pickle.loads(pickle.dumps(result)))
    assert (found.kind, found.rate) == ("linear", pytest.approx(rate, abs=0.015))


def test_newton_has_order_two():
    result = tw.minimize_scalar(
        lambda x: exp(x) - x,
        x0=1,
        jac=lambda x: exp(x) - 1,
        hess=exp,
        method="newton",
        history=True,
    )
    errors = [x for x in abs(result.history.x[1:]) if x > 1e-10]
    assert tw.analyze_convergence(errors).order == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (1, 0)}, "lower <= upper"),
        ({"bounds": (0, nan)}, "lower <= upper"),
        ({"bounds": 3}, "2 numbers"),
        ({"bracket": (0, 2, 1)}, "in order"),
        ({"bounds": (0, 1), "x0": 2}, "x0"),
        ({"method": "ternary"}, "'ternary'.*'golden'"),
        ({"xtol": -1}, "xtol"),
        ({"max_evals": 0}, "evaluation limit must be at least 1"),
        ({"max_evals": 1, "method": "golden"}, "evaluation limit must be at least 2"),
        ({"delta": 0.1}, "delta applies"),
        ({"bounds": (0, 1), "method": "dichotomy", "xtol": 0.01, "delta": 0.1}, "delta must"),
    ],
)
def test_wrong_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        tw.minimize_scalar(cos, **options)


@pytest.mark.parametrize("floor", [1e4, 1e8, 1e9])
@pytest.mark.parametrize("delta", [None, 1e-13])
def test_dichotomy_does_not_read_a_side_into_a_tie(floor, delta):
    def search(**options):
        return tw.minimize_scalar(
            lambda x: (x - 3) ** 2 + floor, (0, 10), method="dichotomy", delta=delta, **options
        )

    assert search().x == pytest.approx(3, abs=1e-6 * floor**0.5)
    lower, upper = search(max_evals=30).interval
    assert lower < 3 < upper < lower + 3


@pytest.mark.parametrize("delta", [None, 1e-3])
def test_dichotomy_loses_nothing_to_a_true_tie(delta):
    lower, upper = tw.minimize_scalar(
        lambda x: x * x, (-1, 1), method="dichotomy", max_evals=10, delta=delta
    ).interval
    assert lower <= 0 <= upper < lower + 2 / 2**5 + 2e-3


def test_dichotomy_on_a_budget_finds_the_way_off_a_plateau():
    result = tw.minimize_scalar(
        lambda x: 1 - exp(-200 * (x - 0.95) ** 2), (0, 1), method="dichotomy", max_evals=60
    )
    assert result.x == pytest.approx(0.95, abs=1e-6)


@pytest.mark.parametrize("method", ["dichotomy", "golden", "fibonacci"])
@pytest.mark.parametrize(("width", "budget"), [(1e12, None), (1e300, None), (1e100, 1000)])
def test_a_very_wide_interval(method, width, budget):
    result = tw.minimize_scalar(
        lambda x: abs(x - 1), (-width, 3 * width), method=method, max_evals=budget
    )
    assert result.success
    assert result.x == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("method", ["brent", "parabolic", "golden", "fibonacci", "dichotomy"])
@pytest.mark.parametrize(("lower", "upper"), [(7, 9), (0.5, 1), (4.4, 4.6)])
def test_a_function_that_is_finite_on_a_part_of_its_interval(method, lower, upper):
    best = 0.7 * lower + 0.3 * upper
    result = tw.minimize_scalar(
        lambda x: (x - best) ** 2 if lower < x < upper else inf, (0, 10), method=method
    )
    assert result.success, result.message
    assert result.x == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize(
    "start",
    [{"bracket": (1e-9, 2e-9)}, {"bracket": (1e-9, 2e-9, 8e-9)}, {"x0": 1e-9}],
)
def test_the_default_tolerance_follows_a_tiny_start(start):
    result = tw.minimize_scalar(lambda x: (x / 1e-9 - 3) ** 2, **start)
    assert result.success
    assert result.x == pytest.approx(3e-9, rel=1e-5, abs=0)


@pytest.mark.parametrize("method", BY_SLOPE)
@pytest.mark.parametrize("shape", [lambda t: t * t, lambda t: exp(t) - t], ids=["even", "skew"])
@pytest.mark.parametrize(("centre", "error"), [(1e3, 1e-7), (1e6, 1e-6), (-1e6, 1e-6), (1e9, 1e-4)])
def test_differences_within_bounds_far_from_zero(method, shape, centre, error):
    result = tw.minimize_scalar(
        lambda x: shape(x - centre - 0.3), (centre - 1, centre + 1), method=method
    )
    assert result.success, result.message
    assert result.x - centre == pytest.approx(0.3, abs=error)


@pytest.mark.parametrize("method", BY_SLOPE)
@pytest.mark.parametrize("best", [1e-6, 1 - 1e-6])
def test_differences_for_a_minimum_within_their_step_of_a_bound(method, best):
    f = Recorded(lambda x: (x - best) ** 2)
    result = tw.minimize_scalar(f, (0, 1), method=method)
    assert result.success, result.message
    assert result.x == pytest.approx(best, abs=5e-8)
    assert 0 <= min(f.points) <= max(f.points) <= 1
