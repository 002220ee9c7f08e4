"""A `Quadratic` within bounds, against the optimality conditions, SciPy and all its faces."""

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
    open_part,
    random_box,
    random_matrix,
)

NONNEGATIVE = (0, np.inf)
each_form = pytest.mark.parametrize(
    "form", [pytest.param(FORMS[name], id=name) for name in ("rows", "csr", "operator")]
)


def problem(seed, matrix="tall", box="mixed", n=12):
    """It is convex, and has a minimum."""
    rng = np.random.default_rng(seed)
    A = random_matrix(rng, matrix, n)
    return A.T @ A, A.T @ (3 * rng.normal(size=len(A))), random_box(rng, box, n)


def minimise(H, c, bounds, constant=0, **options):
    return tw.minimize(tw.Quadratic(H, c, constant), np.zeros(len(c)), bounds=bounds, **options)


def assert_stationary(result, H, c, bounds, tolerance=1e-9):
    assert result.success, result.message
    slopes = open_part(H @ result.x - c, result.x, *bounds)
    assert abs(slopes).max() <= tolerance * (abs(c).max() + abs(H).max())


def blur():
    A = np.exp(-0.5 * ((np.linspace(0, 1, 400)[:, None] - np.linspace(0, 1, 120)) / 0.01) ** 2)
    rng = np.random.default_rng(0)
    return A, A @ (rng.random(120) * (rng.random(120) < 0.2)) + 1e-3 * rng.normal(size=400)


@each_form
@pytest.mark.parametrize("box", BOXES)
def test_against_all_faces(form, box):
    for seed in range(10):
        H, c, bounds = problem(seed, box=box, n=4)
        result = minimise(form(H), c, bounds)
        assert (result.success, result.method) == (True, "active-set")
        assert_allclose(result.x, best_of_all_faces(H, c, *bounds), atol=1e-11)
        assert_allclose(result.jac, H @ result.x - c, atol=1e-11)
        assert result.fun == pytest.approx(result.x @ H @ result.x / 2 - c @ result.x)


@each_form
@pytest.mark.parametrize("matrix", MATRICES)
def test_definite_and_singular(form, matrix):
    for box in BOXES:
        for seed, n in enumerate([1, 2, 3, 5, 8, 13, 30]):
            H, c, bounds = problem(seed, matrix, box, n)
            assert_stationary(minimise(form(H), c, bounds), H, c, bounds)


@each_form
@pytest.mark.parametrize("matrix", MATRICES)
def test_too_large_to_be_made_dense(form, matrix):
    for seed, box in enumerate(BOXES):
        H, c, bounds = problem(seed, matrix, box, 120)
        assert_stationary(minimise(form(H), c, bounds), H, c, bounds, 1e-7)


@each_form
def test_linear_function_ends_in_a_corner(form):
    result = minimise(form(np.zeros((3, 3))), [1, -2, 3], (-1, 2))
    assert result.success
    assert_array_equal(result.x, [2, -1, 2])


@each_form
def test_indefinite_ends_at_a_local_minimum(form):
    for seed in range(20):
        H, c, (lower, upper) = problem(seed, box="two-sided", n=8)
        H -= 12 * np.eye(8)
        result = minimise(form(H), c, (lower, upper))
        assert_stationary(result, H, c, (lower, upper), 1e-6)
        free = (lower < result.x) & (result.x < upper)
        assert np.all(np.linalg.eigvalsh(H[np.ix_(free, free)]) > 0)


@each_form
@pytest.mark.parametrize(
    ("H", "c"),
    [
        ([[0, 0], [0, 0]], [1, -1]),
        ([[1, 0], [0, 0]], [1, 1]),
        ([[1, -1], [-1, 1]], [1, 1]),
        ([[1, 0], [0, -1]], [1, 1]),
        ([[1, -2], [-2, 1]], [1, 1]),
    ],
)
def test_unbounded_below(form, H, c):
    result = minimise(form(np.array(H, float)), c, NONNEGATIVE)
    assert result.status == "unbounded"
    assert np.isfinite(result.x).all()


@each_form
@pytest.mark.parametrize("constant", [0, 1e6, -1e15])
def test_constant_does_not_change_x(form, constant):
    A, b = blur()
    result = minimise(form(A.T @ A), A.T @ b, NONNEGATIVE, constant)
    assert result.success
    assert result.nit < 200
    assert_allclose(result.x, so.nnls(A, b)[0], atol=1e-8)


@each_form
@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_units_do_not_matter(form, unit):
    for seed in range(5):
        H, c, (lower, upper) = problem(seed, n=5)
        scales = np.random.default_rng(seed).permutation(np.logspace(-4, 4, 5))
        scaled = form(unit * H * np.outer(scales, scales))
        result = minimise(scaled, unit * c * scales, (lower / scales, upper / scales))
        assert result.success
        assert_allclose(result.x * scales, best_of_all_faces(H, c, lower, upper), atol=1e-6)


@each_form
def test_start_outside_the_bounds(form):
    H, c, bounds = problem(0)
    x0 = 1e3 * np.random.default_rng(0).normal(size=12)
    given = x0.copy()
    assert_stationary(tw.minimize(tw.Quadratic(form(H), c), x0, bounds=bounds), H, c, bounds)
    assert_array_equal(x0, given)


@each_form
def test_single_precision_input(form):
    H, c, bounds = problem(0, n=5)
    H, c = H.astype(np.float32), c.astype(np.float32)
    result = tw.minimize(tw.Quadratic(form(H), c), np.zeros(5, np.float32), bounds=bounds)
    assert result.success
    assert_allclose(result.x, best_of_all_faces(H.astype(float), c, *bounds), atol=1e-5)


def test_beam_on_a_floor():
    """The condition number is 1e11."""
    second = sp.diags([-1.0, 2, -1], [-1, 0, 1], shape=(1000, 1000)) * 1001**2
    bending, load = (second @ second).tocsr(), np.full(1000, -100.0)
    result = minimise(bending, load, (-0.1, np.inf), maxiter=300)
    assert result.success
    # The continuous beam leaves the floor at a distance from each end, in this shape.
    length = (24 * 0.1 / 100) ** 0.25
    t = np.minimum(np.minimum(np.arange(1, 1001), np.arange(1000, 0, -1)) / 1001 / length, 1)
    assert_allclose(result.x, -0.1 * (2 * t - 2 * t**3 + t**4), atol=1e-5)


@each_form
def test_limits(form):
    A, b = blur()
    for limit, status in ({"maxiter": 0}, "max_iterations"), ({"max_time": 1e-9}, "max_time"):
        result = minimise(form(A.T @ A), A.T @ b, NONNEGATIVE, **limit)
        assert result.status == status
        assert result.x.min() >= 0
    result = minimise(form(A.T @ A), A.T @ b, NONNEGATIVE, callback=lambda state: True)
    assert (result.status, result.nit) == ("stopped", 1)


@pytest.mark.parametrize("bounds", [(1, 0), (np.nan, 1), (np.zeros(4), np.ones(4))])
def test_wrong_bounds(bounds):
    with pytest.raises(ValueError, match="bound"):
        minimise(np.eye(3), np.ones(3), bounds)


def test_pickling():
    result = minimise(*problem(0))
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.status, copy.method) == ("converged", "active-set")
    assert_array_equal(copy.x, result.x)
