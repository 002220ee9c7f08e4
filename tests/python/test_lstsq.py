import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import thalweg as tw

FORMS = [np.array, np.asfortranarray, sp.csr_array, sp.csc_array, sp.coo_array, aslinearoperator]


def differences(side):
    step, same = sp.diags([-1.0, 1], [0, 1], (side - 1, side)), sp.identity(side)
    return sp.vstack([sp.kron(step, same), sp.kron(same, step)], "csr")


def normal_residual(A, b, x):
    return np.linalg.norm(A.T @ (b - A @ x)) / np.linalg.norm(A.T @ b)


@pytest.mark.parametrize("form", FORMS)
@given(st.integers(1, 40), st.integers(1, 20), st.integers(0, 999), st.sampled_from([0, 0.3]))
def test_weights_and_damping_match_a_stacked_problem(form, rows, columns, seed, damp):
    rng = np.random.default_rng(seed)
    A, b, w = rng.normal(size=(rows, columns)), rng.normal(size=rows), 0.1 + rng.random(rows)
    stacked = np.r_[np.sqrt(w)[:, None] * A, damp * np.eye(columns)]
    right = np.r_[np.sqrt(w) * b, np.zeros(columns)]
    expected = np.linalg.lstsq(stacked, right, rcond=None)[0]
    result = tw.lstsq(form(A), b, damp=damp, weights=w)
    assert result.success, result.message
    assert_allclose(stacked @ result.x, stacked @ expected, atol=1e-5)
    assert result.residual_norm == pytest.approx(np.sqrt(w @ (b - A @ result.x) ** 2), abs=1e-9)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("preconditioner", [None, "jacobi", "cholesky", "auto"])
@given(st.integers(2, 30), st.integers(2, 30), st.integers(0, 999))
def test_deficient_rank_gets_the_documented_solution(form, preconditioner, rows, columns, seed):
    rng = np.random.default_rng(seed)
    rank = max(1, min(rows, columns) // 2)
    A = (
        rng.normal(size=(rows, rank))
        @ rng.normal(size=(rank, columns))
        * (0.2 + rng.random(columns))
    )
    b, x0 = rng.normal(size=rows), rng.normal(size=columns)
    norms = np.linalg.norm(A, axis=0) if preconditioner else 1
    expected = x0 + np.linalg.lstsq(A / norms, b - A @ x0, rcond=1e-10)[0] / norms
    result = tw.lstsq(form(A), b, x0, preconditioner=preconditioner)
    assert result.success, result.message
    assert_allclose(result.x, expected, atol=2e-3 * abs(expected).max())


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("condition", [1e3, 1e5, 1e7, 1e10, 1e12])
def test_the_error_grows_with_the_condition_and_not_with_its_square(form, condition):
    rng = np.random.default_rng(0)
    U, V = (np.linalg.qr(rng.normal(size=(m, 40)))[0] for m in (200, 40))
    A, x = U * np.geomspace(1, 1 / condition, 40) @ V.T, rng.normal(size=40)
    result = tw.lstsq(form(A), A @ x)
    assert result.success
    assert_allclose(result.x, x, atol=1e-14 * condition)


@pytest.mark.parametrize("preconditioner", ["auto", "jacobi"])
@pytest.mark.parametrize("size", [1e-200, 1, 1e200])
def test_columns_and_right_hand_sides_in_any_units(preconditioner, size):
    rng = np.random.default_rng(0)
    A, b, units = rng.normal(size=(50, 8)), rng.normal(size=50), np.geomspace(1e-9, 1e9, 8)
    result = tw.lstsq(A * units, size * b, preconditioner=preconditioner)
    assert result.success, result.message
    assert_allclose(result.x * units / size, np.linalg.lstsq(A, b, rcond=None)[0], atol=1e-7)


@pytest.mark.parametrize("preconditioner", ["auto", "amg", "cholesky", "ic"])
@pytest.mark.parametrize("dense_rows", [0, 3])
def test_heights_from_differences_even_with_dense_rows(preconditioner, dense_rows):
    rng = np.random.default_rng(0)
    A = sp.vstack([differences(150), sp.csr_array(rng.random((dense_rows, 22500)) / 100)], "csr")
    b = rng.normal(size=A.shape[0])
    result = tw.lstsq(A, b, preconditioner=preconditioner)
    assert result.success, result.message
    assert normal_residual(A, b, result.x) <= 1e-8
    assert result.preconditioner != "jacobi"
    assert result.nit < (400 if preconditioner == "ic" else 100)
    assert abs(result.x).max() < 100


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize(("order", "penalty"), [(2, 1e8), (3, 1e15)])
def test_a_stiff_smoother(form, order, penalty):
    y = np.sin(np.arange(300) / 40) + 2 + 0.1 * np.random.default_rng(0).normal(size=300)
    A = np.vstack([np.sqrt(penalty) * np.diff(np.eye(300), order, axis=0), np.eye(300)])
    b = np.r_[np.zeros(300 - order), y]
    result = tw.lstsq(form(A), b)
    assert result.success, result.message
    assert_allclose(result.x, np.linalg.lstsq(A, b, rcond=None)[0], atol=1e-5)


@pytest.mark.parametrize("preconditioner", ["auto", "jacobi", "ic", "cholesky", "operator"])
@pytest.mark.parametrize("scatter", [0, 1])
def test_unix_times_among_many_dummies(preconditioner, scatter):
    rng = np.random.default_rng(0)
    t, group = 100 * rng.random(20_000), np.arange(20_000) % 2000
    y = 0.05 * t + rng.normal(size=2000)[group] + scatter * rng.normal(size=20_000)
    dummies = sp.csr_array((np.ones(20_000), (np.arange(20_000), group)))
    A = sp.hstack([dummies, (t + 1.7e9)[:, None]], "csr")
    if preconditioner == "operator":
        A, preconditioner = aslinearoperator(A), "auto"
    result = tw.lstsq(A, y, preconditioner=preconditioner)
    within = t - (np.bincount(group, t) / 10)[group]
    assert result.success, result.message
    assert result.x[-1] == pytest.approx(within @ y / (within @ within), rel=1e-4)


@pytest.mark.parametrize("damp", [0, 0.3])
def test_a_wide_matrix_needs_no_normal_matrix(damp):
    """That would take 3 TB."""
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(4, 600_000)), rng.normal(size=4)
    A /= np.linalg.norm(A, axis=0)
    result = tw.lstsq(A, b, damp=damp, preconditioner="cholesky")
    assert result.success, result.message
    assert_allclose(result.x, A.T @ np.linalg.solve(A @ A.T + damp**2 * np.eye(4), b), atol=1e-14)


@pytest.mark.parametrize("size", [1e-100, 1e100])
def test_an_operator_of_any_size(size):
    result = tw.lstsq(aslinearoperator(size * np.diag([1.0, 2, 4])), np.ones(3))
    assert result.success, result.message
    assert_allclose(size * result.x, [1, 0.5, 0.25])


def test_an_operator_in_single_precision():
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(300, 50)).astype("f"), rng.normal(size=300)
    rounded = LinearOperator(A.shape, lambda x: A @ x.astype("f"), lambda y: A.T @ y.astype("f"))
    result = tw.lstsq(rounded, b)
    assert result.success, result.message
    assert_allclose(result.x, np.linalg.lstsq(A, b, rcond=None)[0], atol=1e-5)


def test_any_number_of_threads_gives_the_same_bits():
    A = differences(200)
    b = np.sin(np.arange(A.shape[0]))
    assert_array_equal(*(tw.lstsq(A, b, threads=t).x for t in (1, 3)))


def test_many_right_hand_sides():
    rng = np.random.default_rng(0)
    A, B, seen = rng.normal(size=(30, 5)), rng.normal(size=(30, 4)), set()
    B[:, 2] = 0
    result = tw.lstsq(A, B, callback=lambda state: seen.add(state.column))
    assert (result.success, seen) == (True, {0, 1, 3})
    assert_allclose(result.x, np.linalg.lstsq(A, B, rcond=None)[0], atol=1e-12)
    assert_allclose(result.residual_norm, np.linalg.norm(B - A @ result.x, axis=0))
    assert "residual_norm" in repr(pickle.loads(pickle.dumps(result)))


def test_limits_and_hopeless_tolerances_are_no_success():
    A = differences(20)
    b = np.sin(np.arange(A.shape[0]))
    for options, status in [
        ({"maxiter": 3}, "max_iterations"),
        ({"max_time": 0}, "max_time"),
        ({"callback": lambda state: True}, "stopped"),
        ({"rtol": 1e-30}, "stalled"),
    ]:
        result = tw.lstsq(A, b, preconditioner=None, **options)
        assert result.status == status
        recomputed = np.linalg.norm(A.T @ (b - A @ result.x))
        assert result.normal_residual_norm == pytest.approx(recomputed, abs=1e-12)
    assert tw.lstsq(A, b, preconditioner=lambda s: -s).status == "not_positive_definite"
    wrong = LinearOperator(A.shape, lambda x: A @ x, lambda y: abs(A).T @ y)
    assert "transpose" in tw.lstsq(wrong, b).message


@pytest.mark.parametrize("preconditioner", [None, "jacobi"])
def test_a_given_tolerance_holds_for_the_recomputed_normal_residual(preconditioner):
    A = differences(20)
    b = np.sin(np.arange(A.shape[0]))
    for rtol in np.geomspace(1e-1, 1e-10, 10):
        result = tw.lstsq(A, b, preconditioner=preconditioner, rtol=rtol)
        assert result.success, result.message
        assert normal_residual(A, b, result.x) <= 1.001 * rtol


@pytest.mark.parametrize("preconditioner", [None, "auto"])
@pytest.mark.parametrize("distance", [1e12, 1e15])
def test_the_rounding_of_a_distant_start_does_not_stay_in_x(preconditioner, distance):
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(60, 12)), rng.normal(size=60)
    result = tw.lstsq(A, b, np.full(12, distance), preconditioner=preconditioner)
    assert result.success, result.message
    assert_allclose(result.x, np.linalg.lstsq(A, b, rcond=None)[0], atol=1e-7)


@pytest.mark.parametrize("factor", [0.98, 1.02])
def test_a_transpose_that_is_slightly_wrong_is_named(factor):
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(60, 12)), rng.normal(size=60)
    result = tw.lstsq(LinearOperator(A.shape, lambda x: A @ x, lambda y: factor * A.T @ y), b)
    assert not result.success
    assert "transpose" in result.message


@pytest.mark.parametrize("form", FORMS[:4])
def test_nothing_to_fit(form):
    for A in np.zeros((3, 2)), np.zeros((0, 2)), np.zeros((3, 0)):
        result = tw.lstsq(form(A), np.ones(len(A)))
        assert result.success
        assert_array_equal(result.x, np.zeros(A.shape[1]))
    orthogonal = tw.lstsq(form(np.array([[0.1], [0.2], [0.3]])), [1, 1, -1])
    assert (orthogonal.success, abs(orthogonal.x[0]) < 1e-14) == (True, True)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"b": np.ones(4)}, ValueError, "b has shape"),
        ({"b": [1, np.nan, 1]}, ValueError, r"b\[1\]"),
        ({"A": np.full((3, 2), np.inf)}, ValueError, "A must be finite"),
        ({"A": np.ones(3)}, ValueError, "2-D"),
        ({"A": np.ones((3, 2), complex)}, TypeError, "real"),
        ({"A": lambda x: x}, TypeError, "rmatvec"),
        ({"x0": np.ones(3)}, ValueError, "x0"),
        ({"weights": [1, -1, 1]}, ValueError, r"weights\[1\]"),
        ({"damp": -1}, ValueError, "damp"),
        ({"A": aslinearoperator(np.ones((3, 2))), "preconditioner": "amg"}, ValueError, "entries"),
        ({"preconditioner": np.eye(3)}, ValueError, "shape"),
    ],
)
def test_wrong_arguments_are_named(options, error, message):
    with pytest.raises(error, match=message):
        tw.lstsq(**{"A": np.ones((3, 2)), "b": np.ones(3)} | options)


@pytest.mark.parametrize("weight", [1e6, 1e9, 1e12])
@pytest.mark.parametrize("preconditioner", ["auto", "jacobi"])
def test_heavy_rows_do_not_hide_the_others(weight, preconditioner):
    rng = np.random.default_rng(0)
    light = rng.normal(size=(2000, 600)) * (rng.random((2000, 600)) < 0.005) + np.eye(2000, 600)
    b, C = rng.normal(size=2000), rng.random((3, 600))
    saddle = np.block([[light.T @ light, C.T], [C, np.zeros((3, 3))]])
    x = np.linalg.solve(saddle, np.r_[light.T @ b, np.ones(3)])[:600]
    A, b = sp.csr_array(np.r_[light, weight * C]), np.r_[b, [weight] * 3]
    result = tw.lstsq(A, b, preconditioner=preconditioner)
    assert result.success, result.message
    allowed = 50 * np.finfo(float).eps * weight  # The condition number is about the weight.
    assert np.abs(result.x - x).max() < allowed * np.abs(x).max()
