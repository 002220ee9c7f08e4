"""What the automatic preconditioner chooses, and when it moves on."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from scipy.spatial import cKDTree

import thalweg as tw
from assembled import laplacian
from matrices import (
    assert_solves,
    dense_spd,
    grid,
    neumann,
    rhs,
    run_python,
    shuffled,
    tridiagonal,
)


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: grid(200, 200) + sp.eye(40_000), "jacobi"),
        (lambda: grid(400, 400), "amg"),
        (lambda: grid(40, 40) @ grid(40, 40), "cholesky"),
        (lambda: tridiagonal(3000), "cholesky"),
        (lambda: shuffled(tridiagonal(3000)), "cholesky"),
        (lambda: dense_spd(300, condition=1e7), "cholesky"),
        (lambda: dense_spd(900, condition=3), "jacobi"),
    ],
)
def test_the_automatic_choice(make, expected):
    A = make()
    b = np.ones(A.shape[0])
    result = tw.solve(A, b, rtol=1e-7)
    assert_solves(A, b, result, 1e-7)
    assert result.preconditioner == expected
    solver = tw.LinearSolver(A)
    assert_array_equal(solver.solve(b).x, solver.solve(b).x)


def test_a_factor_that_cannot_fit_is_refused_and_never_chosen():
    script = """
        import resource
        A = grid(70, 70, 70) @ grid(70, 70, 70)
        resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30, resource.RLIM_INFINITY))
        try:
            tw.solve(A, rhs(A), preconditioner="cholesky")
        except MemoryError as error:
            print("will not fit" in str(error), tw.solve(A, rhs(A), rtol=1e-3).preconditioner)
    """
    assert run_python(script, OMP_NUM_THREADS="2") == "True jacobi"


def test_the_automatic_choice_still_moves_on_during_a_batch():
    # The easy part hides the hard one from a sample of the rows.
    hard = grid(70, 70) @ grid(70, 70)
    A = sp.block_diag([grid(24, 24, 24) + 4 * sp.eye(24**3), hard], format="csr")
    B = np.random.default_rng(0).random((A.shape[0], 3))
    result = tw.LinearSolver(A, solves=1).solve(B, history=True)
    assert_solves(A, B, result)
    assert result.preconditioner == "cholesky"
    assert 1 < result.nit < 200
    assert result.condition == pytest.approx([1] * 3)
    assert all(len(column.history) == column.nit + 1 for column in result.columns)


def test_the_automatic_choice_avoids_scales_that_multigrid_cannot_hold():
    A = sp.block_diag([grid(120, 120), 1e80 * grid(120, 120)], format="csr")
    b = np.ones(A.shape[0])
    assert_solves(A, b, tw.solve(A, b))


def test_a_singular_band_is_solved_by_the_automatic_choice():
    L = neumann(5000)
    b = L @ np.linspace(0, 1, 5000) ** 2
    result = tw.solve(L, b)
    assert_solves(L, b, result)
    assert result.nit < 500


@pytest.mark.parametrize(
    "make",
    [
        lambda: dense_spd(3, condition=10),
        lambda: dense_spd(200, condition=1e3),
        lambda: grid(10, 10),
        lambda: shuffled(grid(30, 30)),
        lambda: tridiagonal(100_000),
    ],
)
def test_small_and_banded_systems_are_factorised_at_once(make):
    A = make()
    b = A @ np.cos(np.arange(A.shape[0]))
    result = tw.solve(A, b)
    assert_solves(A, b, result)
    assert (result.preconditioner, result.nit) == ("cholesky", 1)
    for named in {"preconditioner": "jacobi"}, {"method": "steepest-descent"}:
        iterated = tw.solve(A, b, maxiter=2, **named)
        assert (iterated.preconditioner, iterated.nit) == ("jacobi", 2)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("gap", [1e-9, 1e-11, 1e-13])
def test_a_small_residual_does_not_hide_a_wrong_x_in_a_small_system(form, gap):
    A = form(np.array([[1, 1 - gap], [1 - gap, 1]]))
    result = tw.solve(A, A @ np.array([2.0, 0.0]))
    assert result.success
    assert np.abs(result.x - [2, 0]).max() < 1e-14 / gap


def curl_curl(side, mass):
    """On the edges of a cubic grid. Every gradient has only the energy of the uneven mass."""
    step, same, between = sp.diags([-1.0, 1], [0, 1], (side - 1, side)), sp.eye(side), side - 1

    def along(axis, edges):
        sizes = [step if k == axis else sp.eye(between) if k == edges else same for k in range(3)]
        return sp.kron(sp.kron(sizes[0], sizes[1]), sizes[2])

    curl = sp.bmat(
        [
            [None, -along(2, 1), along(1, 2)],
            [along(2, 0), None, -along(0, 2)],
            [-along(1, 0), along(0, 1), None],
        ]
    )
    rng, n = np.random.default_rng(0), curl.shape[1]
    curl = curl @ sp.diags(rng.choice([-1.0, 1], n))
    return sp.csr_array(curl.T @ curl + sp.diags(mass * 10 ** rng.uniform(0, 3, n)))


def test_small_eigenvalues_within_patches_are_known_before_the_first_step():
    A = curl_curl(22, mass=1e-8)
    result = tw.solve(A, rhs(A), history=True)
    assert_solves(A, rhs(A), result)
    assert (result.preconditioner, result.nit) == ("cholesky", 1)
    with_mass = curl_curl(22, mass=1)
    assert tw.solve(with_mass, rhs(with_mass)).preconditioner == "jacobi"


def test_a_plateau_from_one_small_eigenvalue_does_not_end_jacobi_on_an_expander():
    n, rng = 30_000, np.random.default_rng(0)
    A = laplacian(n, np.repeat(np.arange(n), 3), rng.integers(n, size=3 * n), np.ones(3 * n))[
        1:, 1:
    ]
    for b in rhs(A), np.ones(n - 1):
        result = tw.solve(A, b)
        assert_solves(A, b, result)
        assert result.preconditioner == "jacobi"


@pytest.mark.parametrize(("is_scattered", "expected"), [(True, "jacobi"), (False, "amg")])
def test_rows_that_a_penalty_holds_count_as_boundary_values(is_scattered, expected):
    n = 400**2
    is_held = np.random.default_rng(0).random(n) < 0.6 if is_scattered else np.arange(n) < 0.6 * n
    A = sp.csr_array(grid(400, 400) + sp.diags(100.0 * is_held))
    result = tw.solve(A, rhs(A))
    assert_solves(A, rhs(A), result)
    assert result.preconditioner == expected
    assert result.nit < (60 if is_scattered else 15)


def test_a_tapered_covariance_soon_gets_incomplete_cholesky():
    points = np.random.default_rng(0).random((6000, 2))
    i, j = cKDTree(points).query_pairs(0.06, output_type="ndarray").T
    d = np.linalg.norm(points[i] - points[j], axis=1) / 0.06
    half = sp.csr_array((np.exp(-2 * d) * (1 - d) ** 4 * (1 + 4 * d), (i, j)), shape=(6000, 6000))
    A = sp.csr_array(half + half.T + 1.001 * sp.eye(6000))
    result = tw.solve(A, rhs(A))
    assert_solves(A, rhs(A), result)
    assert result.preconditioner == "ic"
    assert result.nit < 30
