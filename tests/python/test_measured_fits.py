"""Fits as people write them: raw units, single precision, walls, corners and heavy rows."""

import importlib
import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from numpy.testing import assert_allclose

import thalweg as tw
from curves_to_fit import T, decay, exact_line, fit, line, noise, peak, reference
from thalweg import compat

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.mark.parametrize(
    ("x", "y"),
    [
        (5e14 + 1e14 * T, 6.6e-20 * (T - 0.4 + 0.03 * noise(60))),
        (T, 3e19 * (T + 1 + 0.01 * noise(60))),
        (T, 3e29 * (T + 1 + 0.01 * noise(60))),
        (1.7e9 + 4 * T, 3 + 2 * T + 0.05 * noise(60)),
    ],
    ids=["joules", "huge", "huger", "unix times"],
)
def test_a_line_from_ones(x, y):
    result, (slope, error, _) = fit(line, x, y, [1, 1]), exact_line(x, y)
    assert result.success, result.message
    assert abs(result.x[0] - slope) < 0.02 * error
    assert result.covariance.standard_errors[0] == pytest.approx(error, rel=0.01, abs=0)


def test_tiny_data_cost_no_more_calls():
    y = peak(T, 2, 1.6, 0.5) + 0.05 * noise(60)
    result = fit(peak, T, 1e-17 * y, [1, 1, 1])
    assert result.success, result.message
    assert 1e34 * result.cost == pytest.approx(reference(peak, T, y, [2, 1.6, 0.5])[2])
    assert result.nfev < 200


@pytest.mark.parametrize("weights", [1, 1 + np.sin(np.arange(140)) ** 2], ids=["plain", "weighted"])
def test_a_model_in_single_precision(weights):
    x, truth = np.linspace(5860, 5930, 140), [900, 5895, 4, 20]
    y = weights * (peak(x, *truth) + 5 * noise(140))
    best, errors, _ = reference(lambda x, *p: weights * peak(x, *p), x, y, truth)
    result = fit(lambda x, *p: weights * peak(x, *p).astype("f"), x, y, [800, 5893, 5, 10])
    assert result.success, result.message
    assert max(abs(result.x - best) / errors) < 0.1
    assert_allclose(result.covariance.standard_errors, errors, rtol=0.01)


@pytest.mark.parametrize("exponent", [0.8, 1.3, 2])
def test_an_exponent_slides_along_a_wall_of_nan(exponent):
    def hill(x, top, half, n):
        return top * x**n / (half**n + x**n)

    dose, truth = np.r_[0, np.logspace(-5, -1, 15)], [100, 1e-3, exponent]
    y = hill(dose, *truth) + noise(16)
    result = fit(hill, dose, y, [1, 1, 1])
    assert result.success, result.message
    assert_allclose(result.x, scipy.optimize.curve_fit(hill, dose, y, truth)[0], rtol=1e-3)


@pytest.mark.parametrize(
    "above", [lambda v: np.hypot(v, 1) - 1, np.square, lambda v: 1 + np.sin(v)]
)
@pytest.mark.parametrize("seed", range(5))
def test_an_active_bound_by_a_change_of_variable(above, seed):
    y = peak(T, 1, 2.5, 0.5) + 0.01 * noise(60, seed)
    result = fit(lambda x, a, v, w: peak(x, a, 2.65 + above(v), w), T, y, [0.7, 0.6, 0.8])
    assert result.success, result.message
    least = reference(lambda x, a, w: peak(x, a, 2.65, w), T, y, [1, 0.5])[2]
    assert result.cost == pytest.approx(least, rel=1e-7)


@pytest.mark.parametrize("has_jacobian", [False, True])
@pytest.mark.parametrize("weight", [1e3, 1e7, 1e9])
@pytest.mark.parametrize("seed", range(6))
def test_fractions_that_a_heavy_row_ties_to_a_sum(has_jacobian, weight, seed):
    rng = np.random.default_rng(seed)
    spectra = rng.random((40, 6))
    y = spectra @ rng.dirichlet(np.full(6, 0.3)) + 0.01 * rng.normal(size=40)
    A, b = np.vstack([spectra, np.full(6, weight)]), np.r_[y, weight]
    jac = (lambda x: A) if has_jacobian else None
    result = tw.least_squares(lambda x: A @ x - b, np.zeros(6), jac=jac, bounds=(0, np.inf))
    assert result.success, result.message
    assert_allclose(result.x, scipy.optimize.nnls(A, b)[0], atol=1e-4)


def test_a_sparse_jacobian_with_unix_times():
    t, groups = 100 * np.random.default_rng(0).random(2000), np.arange(2000) % 200
    A = sp.hstack([sp.csr_array(np.eye(200)[groups]), (t + 1.7e9)[:, None]], "csr")
    y = 0.05 * t + noise(200)[groups] + 0.1 * noise(2000, 1)
    result = tw.least_squares(lambda x: A @ x - y, np.zeros(201), jac=lambda x: A)
    assert result.success, result.message
    assert abs(result.x[-1] - 0.05) < 4 * result.covariance.standard_errors[-1] < 1e-3


def test_a_robust_fit_does_not_creep_along_a_bound():
    def valley(z):
        return np.r_[10 * (z[1:] - z[:-1] ** 2), 1 - z[:-1]]

    start, bounds = [0.5, -0.6, 0.3, 1.1, 1.4, 0.6], [(None, None)] * 5 + [(None, 0.6)]
    result = tw.least_squares(valley, start, bounds=bounds, loss="huber", f_scale=0.1)
    assert result.success, result.message
    assert result.nit < 100


def test_large_residuals_converge_fast():
    """Gauss and Newton's method alone takes hundreds of steps on Brown and Dennis's function."""
    t = np.arange(1, 21) / 5

    def residuals(p):
        return (p[0] + t * p[1] - np.exp(t)) ** 2 + (p[2] + p[3] * np.sin(t) - np.cos(t)) ** 2

    result = tw.least_squares(residuals, [25, 5, -5, -1])
    assert (result.success, 2 * result.cost) == (True, pytest.approx(85822.2, rel=1e-6))
    assert result.nit < 40


def test_a_wide_fit_takes_the_shortest_step():
    """Its normal matrix would take 3 TB."""
    A = np.random.default_rng(0).normal(size=(3, 600_000))
    A /= np.linalg.norm(A, axis=0)
    result = tw.least_squares(lambda x: A @ x - 1, np.zeros(A.shape[1]), jac=lambda x: A)
    assert result.success, result.message
    assert_allclose(result.x, A.T @ np.linalg.solve(A @ A.T, np.ones(3)), atol=1e-14)


@pytest.mark.parametrize("seed", range(4))
def test_a_valley_along_which_a_rate_grows_a_millionfold_is_followed_to_its_end(seed):
    """A simulated muon spectrum. With a small exponent, the stretched term is nearly constant."""

    def spectrum(t, asymmetry, width, height, rate, exponent):
        s = (width * t) ** 2
        kubo_toyabe = (1 + 2 * (1 - s) * np.exp(-s / 2)) / 3
        return asymmetry * kubo_toyabe + height * np.exp(-((rate * t) ** exponent))

    t, truth = np.linspace(0.2, 16, 400), [0.1, 0.3, 0.15, 0.1, 1.6]
    y = spectrum(t, *truth) + 0.003 * noise(400, seed)
    result = fit(spectrum, t, y, [0.17, 0.2, 0.13, 1e-7, 0.05])
    assert result.success, result.message
    assert result.cost == pytest.approx(reference(spectrum, t, y, truth)[2], rel=1e-7)


def test_a_second_run_gains_nothing_on_a_muon_spectrum(public_data, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "bench")
    stored = json.loads((public_data / "curves" / "Muon_EMU_73673.json").read_text())
    columns = (np.array(stored[key]) for key in ("x", "y", "error"))
    shapes = [shape for shape, _ in stored["parts"]]
    residuals = importlib.import_module("curves").weighted_residuals(shapes, *columns)
    result = tw.least_squares(residuals, [0.207688, 0.192229, 0, 0.206394, 0.170309, 0.222916])
    assert (result.success, result.cost) == (True, pytest.approx(521.63308, abs=1e-4))


def test_curve_fit_returns_a_fit_that_ends_on_a_corner():
    def ramp(x, rise, start, length, base):
        return rise * np.clip((x - start) / length, 0, 1) + base

    x, corners = np.linspace(0, 10, 100), 0
    for seed in range(40):
        y = ramp(x, 5, 3, 2, 1) + 0.4 * noise(100, seed)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = compat.curve_fit(ramp, x, y, [4, 2.5, 3, 0])[0]
        assert_allclose(found, [5, 3, 2, 1], atol=0.4)
        is_corner = "kink" in fit(ramp, x, y, [4, 2.5, 3, 0]).message
        assert is_corner == any("corner" in str(w.message) for w in caught)
        corners += is_corner
    assert corners > 0


def smoothing(x):
    return np.r_[x + 0.3 * x**3 - noise(50), 3 * abs(np.diff(x)) ** 1.5 + np.diff(x)]


def test_a_wrong_pattern_is_named():
    pattern = np.vstack([np.eye(50), np.diff(np.eye(50), axis=0)]) != 0
    assert tw.least_squares(smoothing, np.zeros(50), jac_sparsity=pattern).success
    pattern[57, 8] = False
    for wrong, entry in (pattern, "residual 57, parameter 8"), (sp.lil_array((99, 50)), "residual"):
        result = tw.least_squares(smoothing, np.zeros(50), jac_sparsity=wrong)
        assert not result.success
        assert "jac_sparsity" in result.message
        assert entry in result.message


def test_messages_name_the_residual_and_the_parameter():
    y = decay(T, 3, 1.2) + 0.05 * noise(60)
    lost = np.arange(60) == 17
    for missing in np.where(lost, np.nan, y), np.ma.masked_where(lost, y):
        assert "residual 17" in fit(decay, T, missing, [1, 1]).message
    step = fit(lambda x, low, high, edge: np.where(x < edge, low, high), T, y, [0, 1, 3])
    assert "parameter 2" in step.covariance.message


@pytest.mark.parametrize("masked", ["xdata", "ydata", "sigma"])
def test_curve_fit_leaves_out_masked_points(masked):
    data = {"xdata": T, "ydata": decay(T, 3, 1.2) + 0.05 * noise(60), "sigma": 1 + T}
    kept = np.arange(60) % 7 != 5
    expected = scipy.optimize.curve_fit(decay, p0=[1, 1], **{k: v[kept] for k, v in data.items()})
    data[masked] = np.ma.array(np.where(kept, data[masked], np.nan), mask=~kept)
    for found, right in zip(compat.curve_fit(decay, p0=[1, 1], **data), expected, strict=True):
        assert_allclose(found, right, rtol=1e-4)


def test_masks_within_a_tuple_or_a_list_count():
    y, is_lost = 1 + 2 * T + 0.05 * noise(60), np.arange(60) % 7 == 5
    hidden = np.ma.masked_equal(np.where(is_lost, -999, T), -999)
    found = compat.curve_fit(lambda x, a, b: a * x[0] + b * x[1], (hidden, np.ones(60)), y)[0]
    assert_allclose(found, np.polyfit(T[~is_lost], y[~is_lost], 1), rtol=1e-5)
    assert "residual 5" in tw.least_squares(lambda p: [p - hidden, p - T], [0]).message
    with pytest.raises(ValueError, match="masked"):
        tw.lstsq([hidden, T], np.ones(2))


def test_masks_that_cannot_be_honoured_are_refused():
    with pytest.raises(ValueError, match="Masked"):
        compat.curve_fit(line, np.ones((2, 2)), np.ma.masked_equal(np.eye(2), 0))
    with pytest.raises(ValueError, match="masked"):
        tw.lstsq(np.ma.masked_equal(np.eye(2), 0), np.ones(2))


def test_scipys_spelling_of_two_bounds_is_warned_of():
    y = 2 * T + 30
    with pytest.warns(UserWarning, match="pair for each parameter") as caught:
        assert list(fit(line, T, y, [1, 25], bounds=([0, 0], [100, 100])).x) == [0, 100]
    assert caught[0].filename.endswith("curves_to_fit.py")
    for bounds in (np.zeros(2), np.full(2, 100)), [(0, 5), (10, 100)], ([0, 100], [0, 100]):
        assert_allclose(fit(line, T, y, [1, 25], bounds=bounds).x, [2, 30])


@pytest.mark.parametrize("is_given", [False, True], ids=["differences", "jac"])
@pytest.mark.parametrize(("offset", "size"), [(-4, 2), (4, 0)], ids=["maximum", "minimum"])
def test_a_start_with_a_column_of_zeros_is_kept_only_at_a_minimum(offset, size, is_given):
    def jacobian(p):
        return [[1, 0], [1, 0], [0, 2 * p[1]]]

    result = tw.least_squares(
        lambda p: [p[0] - 1, p[0] - 2, p[1] ** 2 + offset],
        [0.0, 0.0],
        jac=jacobian if is_given else None,
    )
    assert result.success
    assert_allclose(abs(result.x), [1.5, size], atol=1e-4)
