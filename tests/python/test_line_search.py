from math import inf, nan, pi, sqrt

import numpy as np
import pytest

import thalweg as tw


def wiggly(t, w=39 * pi / 2):
    near = abs(t - 1) < 0.01
    h, slope = (
        ((t - 1) ** 2 / 0.02 + 0.005, 100 * (t - 1)) if near else (abs(t - 1), np.sign(t - 1))
    )
    return h + 0.99 * np.sin(w * t) / w, slope + 0.99 * np.cos(w * t)


def hinged(p, q):
    def phi(t):
        left, right = sqrt((1 - t) ** 2 + q * q), sqrt(t * t + p * p)
        cp, cq = (sqrt(1 + z * z) - z for z in (p, q))
        return cp * left + cq * right, cp * (t - 1) / left + cq * t / right

    return phi


def quintic(t):
    s = t + 0.004
    return s**5 - 2 * s**4, 5 * s**4 - 8 * s**3


MORE_THUENTE = [
    (lambda t: (-t / (t * t + 2), (t * t - 2) / (t * t + 2) ** 2), 1e-3, 0.1, (6, 3, 1, 4)),
    (quintic, 0.1, 0.1, (12, 8, 8, 11)),
    (wiggly, 0.1, 0.1, (12, 12, 10, 13)),
    (hinged(0.001, 0.001), 1e-3, 1e-3, (4, 1, 3, 4)),
    (hinged(0.01, 0.001), 1e-3, 1e-3, (6, 3, 7, 8)),
    (hinged(0.001, 0.01), 1e-3, 1e-3, (13, 11, 8, 11)),
]
HARD = [
    lambda a: ((1e6 * a - 1) ** 4, 4e6 * (1e6 * a - 1) ** 3),
    lambda a: ((a - 1e6) ** 2, 2 * (a - 1e6)),
    lambda a: (a**4 - a, 4 * a**3 - 1),
    lambda a: ((a - 0.1) ** 2, 2 * (a - 0.1)) if a < 0.15 else (nan, nan),
    lambda a: ((a - 30) ** 2, 2 * (a - 30)) if a < 31 else (inf, 0),
]


def assert_strong_wolfe(phi, result, c1=1e-4, c2=0.9):
    value, slope = phi(0)
    assert result.success, result.message
    assert (result.fun, result.slope) == phi(result.step)
    assert result.fun <= value + c1 * result.step * slope
    assert abs(result.slope) <= -c2 * slope


@pytest.mark.parametrize(("phi", "c1", "c2", "counts"), MORE_THUENTE)
def test_no_more_evaluations_than_the_paper(phi, c1, c2, counts):
    for step, most in zip((1e-3, 1e-1, 1e1, 1e3), counts, strict=True):
        result = tw.line_search(phi, step, c1=c1, c2=c2, history=True)
        assert_strong_wolfe(phi, result, c1, c2)
        assert result.nfev == len(result.history) - 1 <= most


@pytest.mark.parametrize("phi", HARD)
@pytest.mark.parametrize("c2", [0.9, 0.01])
def test_hard_lines(phi, c2):
    assert_strong_wolfe(phi, tw.line_search(phi, c2=c2), c2=c2)


def test_the_cap():
    def near(a):
        assert a <= 0.6
        return (a - 0.3) ** 2, 2 * (a - 0.3)

    assert_strong_wolfe(near, tw.line_search(near, max_step=0.6))
    result = tw.line_search(lambda a: ((a - 100) ** 2, 2 * (a - 100)), max_step=2)
    assert (result.step, result.fun, result.success) == (2, 98**2, False)
    assert "max_step" in result.message


def test_failures_are_statuses():
    assert tw.line_search(lambda a: (-a, -1)).status == "unbounded"
    assert tw.line_search(lambda a: (a, 1)).status == "line_search_failed"
    assert tw.line_search(lambda a: (a, -1)).step == 0
    assert tw.line_search(lambda a: (nan, nan) if a else (0, -1)).status == "non_finite"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"c1": 0.5, "c2": 0.1}, "c1 <= c2"),
        ({"step": 0}, "step"),
        ({"max_step": -1}, "max_step"),
        ({"method": "wolf"}, "'wolf'.*'strong-wolfe'"),
    ],
)
def test_wrong_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        tw.line_search(quintic, **arguments)


@pytest.mark.parametrize("phi", HARD + [case[0] for case in MORE_THUENTE])
@pytest.mark.parametrize(
    "method", ["wolfe", "hager-zhang", "goldstein", "armijo", "backtracking", "exact"]
)
def test_each_rule_returns_a_step_that_satisfies_it(method, phi):
    value, slope = phi(0)

    def decreases(step, c1=0.1):
        return phi(step)[0] <= value + c1 * step * slope

    result = tw.line_search(phi, method=method, c1=0.1, c2=0.5)
    assert result.success, result.message
    assert (result.fun, result.slope) == phi(result.step)
    assert result.fun < value if method == "exact" else decreases(result.step)
    if method in ("wolfe", "hager-zhang"):
        assert result.slope >= 0.5 * slope
    elif method == "goldstein":
        assert result.fun >= value + 0.9 * result.step * slope
    elif method == "armijo":
        assert not decreases(2 * result.step)
    elif method == "exact":
        assert phi(0.9999 * result.step)[1] <= 0 <= phi(1.0001 * result.step)[1]


@pytest.mark.parametrize("method", ["strong-wolfe", "hager-zhang"])
def test_slopes_steer_where_rounding_hides_the_values(method):
    result = tw.line_search(lambda a: (1e20 + (a - 5) ** 2, 2 * (a - 5)), method=method, c2=0.1)
    assert result.success
    assert 4.5 <= result.step < 10


@pytest.mark.parametrize("method", ["hager-zhang", "strong-wolfe", "wolfe", "goldstein"])
@pytest.mark.parametrize("edge", [0.3, 2.4, 7.1])
def test_a_slope_that_runs_into_an_undefined_region_ends_the_search(method, edge):
    def phi(step):
        return (-step, -1.0) if step < edge else (np.nan, np.nan)

    assert not tw.line_search(phi, method=method).success
