"""`lstsq` within bounds, against the optimality conditions, SciPy and a search of all faces."""

import pickle

import numpy as np
import pytest
import scipy.optimize as so
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import thalweg as tw
from within_bounds import (
    BOXES,
    FORMS,
    MATRICES,
    best_of_all_faces,
    kkt_error,
    open_part,
    random_box,
    random_matrix,
)

NONNEGATIVE = (0, np.inf)
each_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


def problem(seed, matrix="tall", box="mixed", n=12):
    rng = np.random.default_rng(seed)
    A = random_matrix(rng, matrix, n)
    return A, 3 * rng.normal(size=len(A)), random_box(rng, box, n)


def blur(m=120, n=60, width=0.02):
    """It takes many iterations."""
    rng = np.random.default_rng(0)
    A = np.exp(-0.5 * ((np.linspace(0, 1, m)[:, None] - np.linspace(0, 1, n)) / width) ** 2)
    return A, A @ (rng.random(n) * (rng.random(n) < 0.3)) + 1e-3 * rng.normal(size=m)


def assert_optimal(result, A, b, box):
    assert result.success, result.message
    assert kkt_error(A, b, result.x, *box) < 1e-13


@each_form
@pytest.mark.parametrize("matrix", MATRICES)
def test_optimality_conditions(form, matrix):
    for box in BOXES:
        for seed, n in enumerate([1, 2, 3, 5, 8, 13, 30]):
            A, b, bounds = problem(seed, matrix, box, n)
            result = tw.lstsq(form(A), b, bounds=bounds)
            assert_optimal(result, A, b, bounds)
            assert result.residual_norm == pytest.approx(np.linalg.norm(A @ result.x - b), abs=1e-9)


@each_form
@pytest.mark.parametrize("box", BOXES)
def test_against_all_faces(form, box):
    for seed in range(10):
        A, b, bounds = problem(seed, box=box, n=4)
        right = best_of_all_faces(A.T @ A, A.T @ b, *bounds)
        assert_allclose(tw.lstsq(form(A), b, bounds=bounds).x, right, atol=1e-12)


@each_form
@pytest.mark.parametrize("matrix", MATRICES)
def test_residual_is_as_small_as_scipys(form, matrix):
    for seed in range(5):
        A, b, bounds = problem(seed, matrix, "two-sided")
        for box, x in (
            (NONNEGATIVE, so.nnls(A, b, maxiter=1000)[0]),
            (bounds, so.lsq_linear(A, b, bounds, "bvls", tol=1e-14).x),
        ):
            ours = tw.lstsq(form(A), b, bounds=box)
            assert ours.success, ours.message
            assert np.all((box[0] <= ours.x) & (ours.x <= box[1]))
            assert np.linalg.norm(A @ ours.x - b) <= np.linalg.norm(A @ x - b) + 1e-10


def test_of_many_answers_it_gives_scipys():
    for seed in range(30):
        A, b, _ = problem(seed, "wide", n=10 + 3 * seed)
        assert_allclose(tw.lstsq(A, b, bounds=NONNEGATIVE).x, so.nnls(A, b)[0], atol=1e-9)


@each_form
def test_exact_fit_whose_bounds_have_no_multipliers(form):
    for seed in range(10):
        A, _, bounds = problem(seed)
        right = np.clip(np.random.default_rng(seed).normal(size=12), *bounds)
        result = tw.lstsq(form(A), A @ right, bounds=bounds)
        assert result.success
        assert_allclose(result.x, right, atol=1e-12)


@pytest.mark.parametrize("condition", [1e3, 1e6, 1e9])
def test_dense_matrix_loses_only_its_condition_number(condition):
    rng = np.random.default_rng(0)
    U, _, V = np.linalg.svd(rng.normal(size=(40, 15)), full_matrices=False)
    A = U * np.geomspace(1, 1 / condition, 15) @ V
    right = np.maximum(rng.normal(size=15), 0)
    result = tw.lstsq(A, A @ right, bounds=NONNEGATIVE)
    assert result.success
    assert_allclose(result.x, right, atol=1e-14 * condition)


@pytest.mark.parametrize("form", [FORMS["csr"], FORMS["csc"], FORMS["operator"]])
def test_too_large_to_be_made_dense(form):
    rng = np.random.default_rng(0)
    A = sp.random(900, 300, 0.02, random_state=0).toarray()
    b = rng.normal(size=900)
    for box in BOXES:
        bounds = random_box(rng, box, 300)
        assert_optimal(tw.lstsq(form(A), b, bounds=bounds), A, b, bounds)


@pytest.mark.parametrize("share_of_spikes", [0.03, 1])
def test_long_deconvolution_does_not_find_its_bounds_one_by_one(share_of_spikes):
    rng, n, offsets = np.random.default_rng(0), 2000, np.arange(-20, 21)
    A = sp.diags(list(np.exp(-((offsets / 6) ** 2))), offsets, (n, n), "csr")
    b = A @ (rng.random(n) * (rng.random(n) < share_of_spikes)) + 0.01 * rng.normal(size=n)
    assert_optimal(tw.lstsq(A, b, bounds=NONNEGATIVE, maxiter=80), A.toarray(), b, NONNEGATIVE)


@each_form
@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_units_do_not_matter(form, unit):
    for seed in range(5):
        A, b, (lower, upper) = problem(seed)
        scales = np.random.default_rng(seed).permutation(np.logspace(-8, 8, 12))
        bounds = lower * unit / scales, upper * unit / scales
        result = tw.lstsq(form(A * scales), unit * b, bounds=bounds)
        assert result.success
        right = tw.lstsq(A, b, bounds=(lower, upper))
        assert_optimal(right, A, b, (lower, upper))
        assert_allclose(result.x * scales / unit, right.x, atol=1e-11)


@each_form
@pytest.mark.parametrize("matrix", ["tall", "wide", "duplicates"])
@pytest.mark.parametrize("damp", [0, 1e-3, 10])
def test_damping_and_weights(form, matrix, damp):
    A, b, bounds = problem(1, matrix)
    weights = np.arange(len(b)) % 4 * 0.7
    result = tw.lstsq(form(A), b, bounds=bounds, damp=damp, weights=weights)
    roots = np.sqrt(weights)
    stacked = np.vstack([roots[:, None] * A, damp * np.eye(12)])
    assert_optimal(result, stacked, np.r_[roots * b, np.zeros(12)], bounds)
    assert result.residual_norm == pytest.approx(np.linalg.norm(roots * (A @ result.x - b)))


@each_form
def test_nothing_to_fit(form):
    A, b, _ = problem(0)
    for result in (
        tw.lstsq(form(A), b, bounds=NONNEGATIVE, weights=0 * b),
        tw.lstsq(form(A), 0 * b, bounds=NONNEGATIVE),
        tw.lstsq(form(0 * A), b, bounds=NONNEGATIVE),
    ):
        assert result.success
        assert not result.x.any()


@each_form
@pytest.mark.parametrize("weight", [1e4, 1e8, 1e12])
def test_heavy_row_makes_x_sum_to_one(form, weight):
    for seed in range(5):
        A, b, _ = problem(seed)
        A, b, weights = np.vstack([A, np.ones(12)]), np.r_[b, 1], np.r_[np.ones(len(b)), weight]
        result = tw.lstsq(form(A), b, bounds=NONNEGATIVE, weights=weights)
        roots = np.sqrt(weights)
        right = so.nnls(roots[:, None] * A, roots * b)[0]
        assert result.success, result.message
        assert_allclose(result.x, right, atol=max(1e-9, 1e-15 * weight))


@each_form
def test_open_and_equal_bounds(form):
    A, b, _ = problem(0)
    free = np.linalg.lstsq(A, b, rcond=None)[0]
    for bounds in (-np.inf, np.inf), (None, None), (-1e300, 1e300), (-100, None):
        assert_allclose(tw.lstsq(form(A), b, bounds=bounds).x, free, atol=1e-12)
    fixed = tw.lstsq(form(A), b, bounds=(0.1, 0.1))
    assert fixed.success
    assert_array_equal(fixed.x, 0.1)


def test_every_spelling_of_bounds():
    A, b, _ = problem(0)
    right = tw.lstsq(A, b, bounds=(0, 0.5)).x
    for bounds in [(0, 0.5)] * 12, (np.zeros(12), 0.5), so.Bounds(0, 0.5), [0, 0.5]:
        assert_array_equal(tw.lstsq(A, b, bounds=bounds).x, right)


@each_form
@pytest.mark.parametrize("distance", [10, 1e8])
def test_start_outside_the_bounds(form, distance):
    for seed in range(10):
        A, b, bounds = problem(seed)
        x0 = distance * np.random.default_rng(seed).normal(size=12)
        assert_optimal(tw.lstsq(form(A), b, x0, bounds=bounds), A, b, bounds)


@each_form
@pytest.mark.parametrize("order", "CF")
def test_many_right_hand_sides(form, order):
    A, _, bounds = problem(0)
    rng = np.random.default_rng(1)
    B = np.array(rng.normal(size=(len(A), 9)) * np.logspace(-4, 4, 9), order=order)
    B[:, 3] = 0
    for X0 in None, rng.normal(size=(12, 9)):
        result = tw.lstsq(form(A), B, X0, bounds=bounds)
        assert result.success
        assert len(result.columns) == 9
        for k, column in enumerate(result.columns):
            alone = tw.lstsq(form(A), B[:, k], bounds=bounds)
            assert_optimal(column, A, B[:, k], bounds)
            assert_array_equal(column.x, result.x[:, k])
            assert_allclose(column.x, alone.x, rtol=1e-11, atol=1e-12)
            assert result.residual_norm[k] == pytest.approx(alone.residual_norm)


def test_threads_change_no_bit():
    A, _, bounds = problem(0)
    B = np.random.default_rng(0).normal(size=(len(A), 500))
    one, two = (tw.lstsq(A, B, bounds=bounds, threads=threads).x for threads in (1, 2))
    assert_array_equal(one, two)


@each_form
def test_tolerance_holds_for_the_recomputed_slopes(form):
    A, b = blur()
    result = tw.lstsq(form(A), b, bounds=NONNEGATIVE, rtol=1e-5)
    norm = np.linalg.norm(open_part(A.T @ (A @ result.x - b), result.x, *NONNEGATIVE))
    assert result.success
    assert norm <= 1e-5 * np.linalg.norm(A.T @ b)
    assert result.normal_residual_norm == pytest.approx(norm, abs=1e-12)
    assert tw.lstsq(form(A), b, bounds=NONNEGATIVE, rtol=1e-30).status == "stalled"


@each_form
@pytest.mark.parametrize(
    ("limit", "status", "nit"),
    [
        ({"maxiter": 0}, "max_iterations", 0),
        ({"maxiter": 2}, "max_iterations", 2),
        ({"max_time": 1e-9}, "max_time", 0),
        ({"callback": lambda state: state.nit == 2}, "stopped", 2),
    ],
)
def test_limits(form, limit, status, nit):
    A, b = blur()
    for right in b, np.c_[b, 2 * b]:
        result = tw.lstsq(form(A), right, bounds=NONNEGATIVE, **limit)
        assert (result.success, result.status, result.nit) == (False, status, nit)
        assert result.x.min() >= 0
        assert_allclose(result.residual_norm, np.linalg.norm(A @ result.x - right, axis=0))


@each_form
def test_no_iteration_limit_gives_a_false_success(form):
    A, b = blur(40, 20, 0.05)
    for maxiter in range(tw.lstsq(form(A), b, bounds=NONNEGATIVE).nit + 1):
        result = tw.lstsq(form(A), b, bounds=NONNEGATIVE, maxiter=maxiter)
        assert result.nit <= maxiter
        if result.status != "max_iterations":
            assert_optimal(result, A, b, NONNEGATIVE)
    assert result.success


@each_form
def test_callback(form):
    A, b = blur()
    states = []
    result = tw.lstsq(form(A), b, bounds=NONNEGATIVE, callback=states.append)
    assert [state.nit for state in states] == list(range(1, result.nit + 1))
    assert all(state.x.min() >= 0 for state in states)
    assert_array_equal(result.x, tw.lstsq(form(A), b, bounds=NONNEGATIVE).x)
    with pytest.raises(ZeroDivisionError):
        tw.lstsq(form(A), b, bounds=NONNEGATIVE, callback=lambda state: 1 / 0)


@each_form
@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        ({"bounds": (1, 0)}, "bound"),
        ({"bounds": (np.nan, 1)}, "bound"),
        ({"bounds": (np.zeros(3), np.array([1, np.nan, 1]))}, "bound"),
        ({"bounds": (np.inf, np.inf)}, "bound"),
        ({"bounds": (np.zeros(4), np.ones(4))}, "bounds must be 3"),
        ({"b": np.ones(4)}, "b has shape"),
        ({"b": np.array([1, np.nan, 1])}, "b must be finite"),
        ({"x0": np.ones(4)}, "x0 must have shape"),
        ({"x0": [1, np.inf, 1]}, "x0 must be finite"),
        ({"weights": [1, -1, 1]}, "weights"),
        ({"damp": -1}, "damp"),
        ({"preconditioner": "jacobi"}, "preconditioner"),
    ],
)
def test_wrong_arguments(form, wrong, words):
    with pytest.raises(ValueError, match=words):
        tw.lstsq(form(np.eye(3)), **{"b": np.ones(3), "bounds": NONNEGATIVE} | wrong)


@each_form
@pytest.mark.parametrize("entry", [np.nan, np.inf])
@pytest.mark.filterwarnings("ignore:invalid value")
def test_matrix_that_is_not_finite(form, entry):
    A, b, _ = problem(0)
    A[2, 1] = entry
    if form is FORMS["operator"]:
        assert tw.lstsq(form(A), b, bounds=NONNEGATIVE).status == "non_finite"
    else:
        with pytest.raises(ValueError, match="finite"):
            tw.lstsq(form(A), b, bounds=NONNEGATIVE)


@each_form
def test_inputs_are_unchanged(form):
    A, b, bounds = problem(0)
    given = form(A), b, np.full(12, 9.0), bounds, np.arange(1.0, len(b) + 1)
    before = pickle.dumps((A, sp.issparse(given[0]) and given[0].data, given[1:]))
    tw.lstsq(*given[:3], bounds=bounds, weights=given[4], damp=0.5)
    tw.lstsq(*given[:2], bounds=NONNEGATIVE)
    assert pickle.dumps((A, sp.issparse(given[0]) and given[0].data, given[1:])) == before
    assert_array_equal(given[0] @ np.eye(12), A)


def test_pickling():
    A, b, bounds = problem(0)
    for right in b, np.c_[b, -b]:
        result = tw.lstsq(A, right, bounds=bounds)
        copy = pickle.loads(pickle.dumps(result))
        assert (copy.status, copy.message, copy.nit) == (result.status, result.message, result.nit)
        assert_array_equal(copy.x, result.x)
    assert_array_equal(copy.columns[1].x, result.x[:, 1])
