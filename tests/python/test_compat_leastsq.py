"""compat.leastsq, and MINPACK's tolerances in the other fits."""

import inspect

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

from curves_to_fit import T, decay, jacobian_of, noise, reference
from thalweg import compat

Y = decay(T, 2.5, 1.3) + 0.02 * noise(60)
FIT = reference(decay, T, Y, [2.5, 1.3])[0]
SUCCESS = (1, 2, 3, 4)
TOLERANCES = [{}, {"xtol": 1e-12}, {"ftol": 1e-12}, {"gtol": 1e-6}, {"ftol": 1e-15, "xtol": 1e-15}]


def residuals(p, y=Y):
    return decay(T, *p) - y


def jacobian(p, y=Y):
    return jacobian_of(residuals, p)


def test_signature_is_scipys():
    ours, theirs = (
        {name: p.default for name, p in inspect.signature(module.leastsq).parameters.items()}
        for module in (compat, scipy.optimize)
    )
    assert list(ours.items()) == list(theirs.items())


@pytest.mark.parametrize(
    "options",
    [{}, {"Dfun": jacobian}, {"Dfun": lambda p, y: jacobian(p).T, "col_deriv": True}],
)
def test_full_output_is_scipys(options):
    (x, covariance, details, _, ier), expected = (
        module.leastsq(residuals, [[1], [1]], Y, full_output=True, **options)
        for module in (compat, scipy.optimize)
    )
    assert ier in SUCCESS
    assert_allclose(x, expected[0], rtol=1e-6)
    assert_allclose(covariance, expected[1], rtol=1e-4)
    assert {k: np.shape(v) for k, v in details.items()} == {
        k: np.shape(v) for k, v in expected[2].items()
    }
    assert_allclose(details["fvec"], residuals(x))
    triangle, columns = np.triu(details["fjac"].T[:2]), jacobian(x)[:, details["ipvt"]]
    assert_allclose(triangle.T @ triangle, columns.T @ columns, rtol=1e-6)


def test_one_parameter_takes_a_scalar_start_and_a_flat_jacobian():
    x, ier = compat.leastsq(lambda p: (p - 2) * T, 0, Dfun=lambda p: T)
    assert (x, ier in SUCCESS) == (pytest.approx([2]), True)


@pytest.mark.parametrize("tolerances", TOLERANCES)
@pytest.mark.parametrize("unit", [1e-100, 1e-6, 1e9])
def test_units_of_the_data_do_not_matter(unit, tolerances):
    def scaled(p):
        return unit * residuals(p)

    def model(t, a, k):
        return unit * decay(t, a, k)

    x, ier = compat.leastsq(scaled, [1, 1], **tolerances)
    assert ier in SUCCESS
    for found in (
        x,
        compat.least_squares(scaled, [1, 1], method="lm", **tolerances).x,
        compat.curve_fit(model, T, unit * Y, **tolerances)[0],
    ):
        assert_allclose(found, FIT, rtol=1e-5)


def test_default_gtol_does_not_end_a_bounded_fit_of_small_data():
    found = compat.curve_fit(
        lambda t, a, k: 1e-6 * decay(t, a, k), T, 1e-6 * Y, [1, 1], bounds=(0, 9), xtol=1e-12
    )
    assert_allclose(found[0], FIT, rtol=1e-4)


def test_a_large_parameter_does_not_meet_xtol_for_the_others():
    def with_large(p):
        return np.r_[residuals(p[:2]), p[2] - 1e9]

    x, ier = compat.leastsq(with_large, [1, 1, 1e9], ftol=0, xtol=1e-6)
    assert (x[:2], ier) == (pytest.approx(FIT, 1e-4), 2)


@pytest.mark.parametrize(("name", "code"), [("ftol", 1), ("xtol", 2), ("gtol", 4)])
def test_a_loose_tolerance_saves_calls_and_is_named(name, code):
    alone = {"ftol": 0, "xtol": 0, "gtol": 0, "full_output": True}
    _, _, loose, message, ier = compat.leastsq(residuals, [1, 1], **alone | {name: 1e-2})
    tight = compat.leastsq(residuals, [1, 1], **alone | {name: 1e-12})[2]
    assert (ier, f"{name}=0.01" in message) == (code, True)
    assert loose["nfev"] < tight["nfev"]
    assert compat.curve_fit(decay, T, Y, [1, 1], **alone | {name: 1e-2})[4] == code


@pytest.mark.parametrize(("name", "code"), [("ftol", 6), ("xtol", 7), ("gtol", 8)])
def test_a_tolerance_below_rounding(name, code):
    with pytest.warns(RuntimeWarning, match=f"{name}=1e-40 is too small"):
        x, ier = compat.leastsq(residuals, [1, 1], **{"ftol": 0, "xtol": 0, name: 1e-40})
    assert (x, ier) == (pytest.approx(FIT), code)


def at_least_zero(p):
    """The amplitude in lmfit's variable for a lower bound of 0."""
    return [np.hypot(p[0], 1) - 1, p[1]]


@pytest.mark.parametrize("tolerances", [{}, {"xtol": 0.9, "ftol": 0}, {"xtol": 1e-12}])
@pytest.mark.parametrize("start", [[1, 1], [0, 1]])
def test_maxfev_is_never_overrun_and_gives_no_false_success(start, tolerances):
    calls, codes = [], set()

    def counted(p):
        calls.append(p)
        return residuals(at_least_zero(p))

    for limit in range(1, 160):
        calls.clear()
        x, covariance, details, _, ier = compat.leastsq(
            counted, start, full_output=True, maxfev=limit, **tolerances
        )
        assert details["nfev"] == len(calls) <= limit
        if ier == 5:
            assert covariance is None
        else:
            assert_allclose(at_least_zero(x), FIT, rtol=max(tolerances.get("xtol", 0), 1e-5))
        codes.add(ier in SUCCESS)
    assert codes == {False, True}


def test_a_failure_warns_at_the_caller():
    with pytest.warns(RuntimeWarning, match="reached maxfev = 4") as caught:
        assert compat.leastsq(residuals, [1, 1], maxfev=4)[1] == 5
    assert caught[0].filename == __file__


@pytest.mark.parametrize(("unit", "cause"), [(np.nan, "NaN"), (1e-170, "too small")])
def test_residuals_without_a_sum_of_squares_are_no_success(unit, cause):
    with pytest.warns(RuntimeWarning, match=cause):
        assert compat.leastsq(lambda p: unit * residuals(p), [1, 1])[1] == 6


def test_a_parameter_held_on_a_bound_leaves_a_covariance():
    def held(p):
        return residuals([1 + np.sin(p[0]), p[1]])

    ours, theirs = (
        module.leastsq(held, [0, 1], full_output=True, epsfcn=1e-10)
        for module in (compat, scipy.optimize)
    )
    assert ours[1][1, 1] == pytest.approx(theirs[1][1, 1], rel=1e-2)


def test_an_unused_parameter_leaves_no_covariance():
    x, covariance, *_, ier = compat.leastsq(lambda p: residuals(p[:2]), [1, 1, 7], full_output=True)
    assert (x, covariance, ier in SUCCESS) == (pytest.approx([*FIT, 7]), None, True)


@pytest.mark.parametrize(
    ("name", "value"),
    [("ftol", -1), ("xtol", np.nan), ("gtol", -1), ("factor", 0), ("diag", [1, 0]), ("diag", [1])],
)
def test_improper_input(name, value):
    with pytest.raises(TypeError, match=f"Improper input parameters: {name}"):
        compat.leastsq(residuals, [1, 1], **{name: value})
    assert compat.leastsq(residuals, [1, 1], full_output=True, **{name: value})[4] == 0


def test_wrong_shapes():
    with pytest.raises(TypeError, match="N=2 must not exceed func output vector length M=1"):
        compat.leastsq(np.sum, [1, 1])
    with pytest.raises(TypeError, match=r"should be \(2, 60\) but it is \(60, 2\)"):
        compat.leastsq(residuals, [1, 1], Dfun=jacobian, col_deriv=True)
    with pytest.raises(ValueError, match="at most 1-d"):
        compat.leastsq(lambda p: residuals(p)[:, None], [1, 1])


def test_verbose_least_squares_prints_each_iteration(capsys):
    seen = []
    compat.least_squares(residuals, [1, 1], verbose=2, callback=seen.append)
    printed = capsys.readouterr().out
    assert printed.count("Iteration") == len(seen) > 0
    assert "final cost" in printed
