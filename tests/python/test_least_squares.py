import pickle

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator

import thalweg as tw
from problems import Recorded

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
TIMES = np.linspace(0, 4, 30)
SIGNAL = 2 * np.exp(-1.3 * TIMES) + 0.5 + 0.02 * np.sin(np.arange(30.0) ** 2)
START = np.array([1.0, 0.5, 0])
TIGHT = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15}


def decay(p, signal=SIGNAL):
    return p[0] * np.exp(-p[1] * TIMES) + p[2] - signal


def decay_jacobian(p, signal=None):
    fall = np.exp(-p[1] * TIMES)
    return np.c_[fall, -p[0] * TIMES * fall, np.ones(30)]


JACOBIANS = {
    "differences": None,
    "central": "central",
    "dense": decay_jacobian,
    "sparse": lambda p, *_: sp.csc_array(decay_jacobian(p)),
    "operator": lambda p, *_: aslinearoperator(decay_jacobian(p)),
}


@pytest.mark.parametrize("jac", JACOBIANS)
@pytest.mark.parametrize("loss", ["linear", "soft_l1", "huber", "cauchy", "arctan"])
@pytest.mark.parametrize("upper", [np.inf, 1.1])
def test_every_jacobian_and_loss_agrees_with_scipy(jac, loss, upper):
    signal = SIGNAL + (np.arange(30) % 11 == 5)
    options = {"loss": loss, "f_scale": 0.3, "bounds": ([0, 0, 0], [np.inf, upper, 9])}
    fun = Recorded(decay)
    result = tw.least_squares(fun, START, (signal,), JACOBIANS[jac], **options)
    expected = scipy.optimize.least_squares(decay, START, args=(signal,), **options, **TIGHT)
    assert result.success, result.message
    assert_allclose(result.x, expected.x, atol=1e-4)
    assert result.cost == pytest.approx(expected.cost, rel=1e-9)
    assert_array_equal(result.fun, decay(result.x, signal))
    assert_allclose(result.jac @ np.eye(3), decay_jacobian(result.x), atol=1e-5)
    assert result.nfev == len(fun.points)
    assert (np.min(fun.points) >= 0, np.max(fun.points, 0)[1] <= upper) == (True, True)


@given(st.integers(0, 999), st.integers(1, 6))
def test_a_linear_model_has_the_textbooks_covariance(seed, n):
    rng = np.random.default_rng(seed)
    X, y = rng.normal(size=(25, n)) * 10.0 ** rng.integers(-6, 7, n), rng.normal(size=25)
    Q, R = np.linalg.qr(X)
    result = tw.least_squares(lambda p: X @ p - y, np.zeros(n))
    assert result.success, result.message
    assert_allclose(X @ result.x, Q @ (Q.T @ y), atol=1e-4)
    errors = np.linalg.norm(np.linalg.inv(R), axis=1) * np.sqrt(2 * result.cost / (25 - n))
    assert_allclose(result.covariance.standard_errors, errors, rtol=1e-3)


@pytest.mark.parametrize("jac", [None, decay_jacobian])
@given(st.lists(st.integers(-40, 40), min_size=4, max_size=4))
def test_the_units_of_parameters_and_residuals_do_not_matter(jac, powers):
    units, size = 2.0 ** np.array(powers[:3]), 2.0 ** powers[3]
    plain = tw.least_squares(decay, START + 0.25, jac=jac)
    scaled = tw.least_squares(
        lambda p: size * decay(p / units),
        (START + 0.25) * units,
        jac=jac and (lambda p: size * jac(p / units) / units),
    )
    assert scaled.success, scaled.message
    assert_allclose(scaled.x / units, plain.x, rtol=1e-6)
    assert abs(scaled.nit - plain.nit) <= 1


@pytest.mark.parametrize(
    ("centre", "width"), [(2459000, 0.05), (1.7e9, 2), (3e-6, 1e-6), (0, 1e-7)]
)
def test_a_peak_on_any_axis(centre, width):
    s = np.linspace(-5, 5, 60)
    heights = 2 * np.exp(-((s - 0.4) ** 2) / 2) + 0.02 * np.sin(np.arange(60.0) ** 2)
    t = centre + width * s
    local, result = (
        tw.least_squares(
            lambda p, t=t, w=w: p[0] * np.exp(-(((t - p[1]) / w) ** 2) / 2) - heights, x0
        )
        for t, w, x0 in ((s, 1, [1, 0]), (t, width, [1, centre]))
    )
    assert result.success, result.message
    assert result.cost == pytest.approx(local.cost, rel=1e-5)
    errors = result.covariance.standard_errors / [1, width]
    assert_allclose(errors, local.covariance.standard_errors, rtol=1e-3)


@pytest.mark.parametrize("rounded", ["residuals", "parameters"])
def test_single_precision(rounded):
    def fun(p):
        return decay(p).astype("f") if rounded == "residuals" else decay(p.astype("f"))

    result = tw.least_squares(fun, START)
    assert result.success, result.message
    assert_allclose(result.x, tw.least_squares(decay, START).x, atol=1e-3)


def broyden(x):
    padded = np.r_[0, x, 0]
    return (3 - x) * x + 1 - padded[:-2] - 2 * padded[2:]


@pytest.mark.parametrize("bounds", [None, (-1.2, 0)])
def test_a_pattern_groups_the_differences(bounds):
    pattern = sp.diags([1.0, 1, 1], [-1, 0, 1], (5000, 5000))
    result = tw.least_squares(broyden, -np.ones(5000), jac_sparsity=pattern, bounds=bounds)
    assert result.success, result.message
    assert result.cost < 1e-20
    assert result.nfev < 60
    assert_allclose(result.jac.diagonal(), 3 - 2 * result.x, rtol=1e-6)
    assert "no more residuals than parameters" in result.covariance.message


def test_a_dense_row_does_not_fill_a_sparse_jacobian():
    n = 30_000
    J = sp.vstack([sp.identity(n), np.full((1, n), 1 / n)], "csr")
    result = tw.least_squares(
        lambda x: J @ np.sinh(x) - 1, np.zeros(n), jac=lambda x: J @ sp.diags(np.cosh(x))
    )
    assert result.success, result.message
    assert_allclose(result.x, np.arcsinh(1))


@pytest.mark.parametrize("jac", [None, "central"])
@pytest.mark.parametrize(
    ("fun", "x0", "cost", "reason"),
    [
        (lambda p: [p[0] ** 2 + p[1] ** 2 - 1], [2, 1], 0, "no more residuals"),
        (lambda p: p[0] - np.arange(3.0), [5, 7], 1, "no effect"),
        (lambda p: p[0] * p[1] - np.arange(3.0), [5, 7], 1, "do not determine"),
        (lambda p: np.ones(3), [5, 7], 1.5, "no effect"),
        (lambda p: decay(p, 2 * np.exp(-1.3 * TIMES)), START, 0, None),
        (lambda p: decay(p, 2 * np.exp(-1.3 * TIMES)), [2, 1.3, 0], 0, None),
        (lambda p: np.log(p) - [0, 0, 3], [100], 3, None),
        (lambda p: np.ma.sqrt(p) - np.array([0.1, 0.1]), [9], 0, None),
        (lambda p: np.sqrt(1 - p) - [1, 3], [1], 1, None),
    ],
)
def test_awkward_fits_end_with_a_true_status(jac, fun, x0, cost, reason):
    result = tw.least_squares(fun, x0, jac=jac)
    assert result.success, result.message
    assert result.cost == pytest.approx(cost, rel=1e-9, abs=1e-18)
    assert result.covariance.success if reason is None else reason in result.covariance.message


def test_failures_are_named():
    assert tw.least_squares(lambda p: p * np.nan, [1]).status == "non_finite"
    assert (
        tw.least_squares(decay, START, jac=lambda p: np.full((30, 3), np.nan)).status
        == "non_finite"
    )
    flipped = tw.least_squares(decay, START, jac=lambda p: -decay_jacobian(p))
    assert (flipped.status, flipped.covariance.success) == ("line_search_failed", False)
    assert "check the gradient" in flipped.message


def test_a_run_cut_short_anywhere_describes_one_point():
    for limit in range(1, 22):
        fun = Recorded(decay)
        result = tw.least_squares(fun, [9, 9, 9], max_evals=limit)
        assert (result.status, result.nfev) == ("max_evaluations", len(fun.points))
        assert result.nfev <= limit
        assert_array_equal(result.fun, decay(result.x))
        assert result.cost == pytest.approx(result.fun @ result.fun / 2)
        assert result.jac is None or np.allclose(result.jac, decay_jacobian(result.x), atol=1e-4)


def test_callback_history_and_pickling():
    result = tw.least_squares(decay, START, history=True, callback=lambda state: state.nit == 2)
    assert (result.status, len(result.history), result.history.fun[-1]) == (
        "stopped",
        3,
        result.cost,
    )
    copy = pickle.loads(pickle.dumps(tw.least_squares(decay, START, gtol=1e-4)))
    assert copy.criterion == "gtol"
    assert "standard errors" in repr(copy)


@pytest.mark.parametrize("jac", [None, True])
def test_a_batch_of_compiled_fits_matches_single_ones(jac):
    numba = pytest.importorskip("numba")
    pointer = numba.types.CPointer(numba.float64)

    @numba.cfunc(numba.float64(numba.int64, pointer, pointer, pointer))
    def compiled(n, p, out, signal):
        for i in range(30):
            fall = np.exp(-p[1] * TIMES[i])
            out[i] = p[0] * fall + p[2] - signal[i]
            if jac:
                out[30 + 3 * i], out[31 + 3 * i], out[32 + 3 * i] = fall, -p[0] * TIMES[i] * fall, 1
        return 0.0

    signals = SIGNAL * np.linspace(0.5, 2, 200)[:, None]
    signals[7, 3] = np.nan
    batch = tw.least_squares_batch(tw.Compiled(compiled), START, signals, jac, residuals=30)
    assert batch.message == "199 converged, 1 non_finite"
    single = tw.least_squares(tw.Compiled(compiled, signals[9]), START, jac=jac, residuals=30)
    assert_array_equal(batch.x[9], single.x)
    assert_array_equal(batch.standard_errors[9], single.covariance.standard_errors)
    assert_allclose(single.x, tw.least_squares(decay, START, (signals[9],)).x, rtol=1e-6)
    with pytest.raises(ValueError, match="residuals="):
        tw.least_squares(tw.Compiled(compiled, signals[0]), START)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"loss": "l1"}, ValueError, "'l1'.*'soft_l1'"),
        ({"f_scale": 0}, ValueError, "f_scale"),
        ({"jac": lambda p: decay_jacobian(p).T}, ValueError, r"shape \(3, 30\)"),
        ({"jac": True}, TypeError, "jac must be callable"),
        ({"jac_sparsity": np.ones((29, 3))}, ValueError, "jac_sparsity is 29 x 3"),
        ({"jac_sparsity": np.ones((30, 3)), "jac": decay_jacobian}, ValueError, "for differences"),
        ({"fun": lambda p: np.ones(2 + (p[0] != 1))}, ValueError, "changed from 2 to 3"),
        ({"fun": lambda p: []}, ValueError, "at least one"),
        ({"fun": lambda p: None}, TypeError, "None"),
        ({"fun": lambda p: 1j * p}, TypeError, "complex"),
        ({"x0": []}, ValueError, "empty"),
        ({"line_search": "wolfe"}, ValueError, "trust region"),
    ],
)
def test_wrong_arguments_are_named(options, error, message):
    with pytest.raises(error, match=message):
        tw.least_squares(**{"fun": decay, "x0": START} | options)
