"""The standard errors of fits, against the scatter of simulated ones."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from numpy.testing import assert_allclose

import thalweg as tw
from curves_to_fit import T, decay, fit, noise, reference
from thalweg import compat

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
TRUTH = [3, 1.2, 0.5]
X = np.linspace(0, 5, 150)


def assert_errors_match_scatter(fit_with, columns=slice(None)):
    """The scatter of 300 fits is known to 4%."""
    fits = [fit_with(noise(150, seed)) for seed in range(300)]
    errors = np.median([result.covariance.standard_errors[columns] for result in fits], axis=0)
    assert_allclose(errors, np.std([result.x[columns] for result in fits], axis=0), rtol=0.15)


@pytest.mark.parametrize(
    ("loss", "f_scale"),
    [("linear", 1), ("cauchy", 1), ("arctan", 2)]
    + [(loss, scale) for loss in ("huber", "soft_l1") for scale in (2, 0.1, 1e-3)],
)
@pytest.mark.parametrize("absolute_sigma", [False, True])
def test_any_loss(loss, f_scale, absolute_sigma):
    options = {"loss": loss, "f_scale": f_scale, "absolute_sigma": absolute_sigma}

    def fit_with(errors):
        return tw.least_squares(
            lambda p: (decay(X, *p) - decay(X, *TRUTH)) / 0.05 - errors, TRUTH, **options
        )

    assert_errors_match_scatter(fit_with)


def test_outliers_under_a_robust_loss():
    def fit_with(errors):
        y = decay(X, *TRUTH) + 0.05 * errors * np.where(np.roll(errors, 1) > 1.3, 30, 1)
        return fit(decay, X, y, TRUTH, loss="huber", f_scale=0.05)

    assert_errors_match_scatter(fit_with)


def test_beside_a_parameter_on_its_bound():
    def fit_with(errors):
        y = decay(X, 3, 1.2, -0.03) + 0.05 * errors
        return fit(decay, X, y, TRUTH, bounds=(0, np.inf))

    assert np.isnan(fit_with(noise(150)).covariance.standard_errors[2])
    assert_errors_match_scatter(fit_with, slice(2))


def test_a_loss_that_ends_within_the_noise_gets_no_errors():
    result = fit(decay, X, decay(X, *TRUTH) + 0.05 * noise(150), TRUTH, loss="cauchy", f_scale=1e-3)
    assert "f_scale" in result.covariance.message


def test_rows_of_weight_zero_are_no_observations():
    y, kept = decay(T, *TRUTH) + 0.05 * noise(60), np.arange(60) % 4 == 0
    errors = reference(decay, T[kept], y[kept], TRUTH)[1]
    result = tw.least_squares(lambda p: kept * (decay(T, *p) - y), TRUTH)
    assert_allclose(result.covariance.standard_errors, errors, rtol=1e-3)
    matrix = compat.curve_fit(decay, T, y, TRUTH, np.where(kept, 1, np.inf))[1]
    assert_allclose(np.sqrt(matrix.diagonal()), errors, rtol=1e-3)


def test_a_parabola_over_calendar_years():
    year, y = 2000 + np.arange(60) / 6, np.sin(np.arange(60) / 15) + 0.02 * noise(60)
    result = fit(lambda x, *p: np.polyval(p, x), year, y, [1, 1, 1])
    error = np.sqrt(np.polyfit(year - 2005, y, 2, cov=True)[1][0, 0])
    assert result.covariance.standard_errors[0] == pytest.approx(error, rel=1e-3)


def test_known_errors_need_no_spare_residuals():
    A = np.array([[2.0, 1], [0, 4]])
    result = tw.least_squares(lambda p: A @ p - 1, [0, 0], absolute_sigma=True)
    assert_allclose(result.covariance.matrix, np.linalg.inv(A.T @ A), rtol=1e-6)
    with pytest.raises(TypeError, match="absolute_sigma"):
        tw.least_squares(lambda p: p, [1], absolute_sigma="yes")


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0.6, 9)])
def test_curve_fit_under_a_robust_loss(bounds):
    y = decay(X, *TRUTH) + 0.05 * noise(150)
    options = {"p0": [3, 1.2, 0.7], "bounds": bounds, "method": "trf"}
    plain = compat.curve_fit(decay, X, y, **options)[1]
    robust = compat.curve_fit(decay, X, y, loss="huber", f_scale=1e-3, **options)[1]
    assert_allclose(np.sqrt(robust.diagonal() / plain.diagonal()), 1.25, rtol=0.3)


def test_curve_fit_gives_an_unused_parameter_no_variance_of_zero():
    y = decay(T, *TRUTH) + 0.05 * noise(60)
    with pytest.warns(scipy.optimize.OptimizeWarning):
        matrix = compat.curve_fit(lambda x, *p: decay(x, *p[:3]), T, y, [1] * 4, bounds=(-9, 9))[1]
    errors = reference(decay, T, y, TRUTH)[1] * np.sqrt((60 - 3) / (60 - 4))  # As SciPy counts.
    assert_allclose(np.sqrt(matrix.diagonal()), [*errors, np.inf], 1e-3)


@pytest.mark.parametrize("absolute_sigma", [False, True])
def test_a_loss_that_redescends_within_the_noise_gives_no_errors(absolute_sigma):
    y = 50 * decay(X, *TRUTH) + noise(150)
    options = {"loss": "arctan", "f_scale": 0.02, "absolute_sigma": absolute_sigma}
    result = tw.least_squares(lambda p: 50 * decay(X, *p) - y, TRUTH, **options)
    assert "f_scale" in result.covariance.message


def test_sparse_differences_at_an_offset_do_not_blame_the_data():
    A, y = sp.csr_array(np.c_[np.ones(60), 1.7e9 + 100 * T]), T + 0.05 * noise(60)
    by_differences = tw.least_squares(lambda p: A @ p - y, [0, 0], jac_sparsity=A)
    assert "sparse differences" in by_differences.covariance.message
    assert tw.least_squares(lambda p: A @ p - y, [0, 0], jac=lambda p: A).covariance.success
