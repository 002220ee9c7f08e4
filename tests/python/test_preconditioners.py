import pickle

import numpy as np
import pyamg
import pytest
import scipy.io
import scipy.sparse as sp
import scipy.sparse.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import thalweg as tw
from matrices import (
    D,
    arrow,
    assert_solves,
    dense_spd,
    grid,
    irregular,
    nodal,
    rhs,
    run_python,
    shuffled,
    tridiagonal,
)

NAMES = ["auto", "jacobi", "block-jacobi", "ssor", "ic", "chebyshev", "amg", "cholesky"]
each_name = pytest.mark.parametrize("name", NAMES)


def as_matrix(preconditioner):
    return preconditioner @ np.eye(preconditioner.shape[0])


def neumann(*sides):
    A = grid(*sides)
    return sp.csr_array(A - sp.diags_array(A.sum(axis=1)))


@given(st.sampled_from(NAMES), st.integers(1, 500), st.integers(0, 1000))
def test_random_systems_in_any_units(name, n, seed):
    A = (irregular(n, seed), nodal(n, seed), grid(n // 20 + 1, 20))[seed % 3]
    scale = sp.diags_array(
        10.0 ** (seed % 101 - 50 + np.random.default_rng(seed).random(A.shape[0]))
    )
    A = scale @ A @ scale
    assert_solves(A, rhs(A), tw.solve(A, rhs(A), preconditioner=name))


@each_name
@pytest.mark.parametrize(
    ("dtype", "rtol"), [("f8", 1e-8), ("f4", 1e-5), ("c16", 1e-8), ("c8", 1e-5)]
)
@pytest.mark.parametrize(
    "form", [sp.csr_array, sp.csc_array, lambda A: A.toarray(), lambda A: A.toarray("F")]
)
def test_every_type_and_form(name, dtype, rtol, form):
    A = grid(15, 15)
    if "c" in dtype:
        phases = sp.diags_array(np.exp(0.1j * np.arange(225)))
        A = phases @ A @ phases.conj()
    A = A.astype(dtype)
    result = tw.solve(form(A), rhs(A), preconditioner=name)
    assert_solves(A, rhs(A), result, rtol)
    assert name == "auto" or result.preconditioner == name
    assert name != "cholesky" or result.nit == 1


@each_name
@pytest.mark.parametrize("n", [0, 1, 2])
def test_the_smallest_sizes(name, n):
    for A in 2 * np.eye(n), sp.csr_array(2 * np.eye(n)):
        assert_allclose(
            tw.LinearSolver(A, preconditioner=name).solve(np.ones(n)).x, np.full(n, 0.5)
        )


@each_name
@pytest.mark.parametrize(
    "make", [lambda: grid(45, 40, 10), lambda: sp.kron(grid(60, 60), dense_spd(3), "csr")]
)
def test_any_number_of_threads_gives_the_same_bits(name, make):
    A = make()
    B = np.column_stack([rhs(A, seed) for seed in range(9)])
    first, second = (tw.solve(A, B, preconditioner=name, threads=t, rtol=1e-4) for t in (1, 3))
    assert_solves(A, B, first, 1e-4)
    assert_array_equal(first.x, second.x)


@pytest.mark.parametrize("name", NAMES[1:])
def test_each_is_symmetric_positive_definite_and_serves_scipy(name):
    A = grid(18, 18)
    M = tw.Preconditioner(A, name)
    inverse = as_matrix(M)
    assert_allclose(inverse, inverse.T, atol=1e-5)
    assert np.linalg.eigvalsh(inverse).min() > 0
    assert_allclose(M(1e-200 * rhs(A)) * 1e200, inverse @ rhs(A), atol=1e-4)
    x, info = sp.linalg.cg(A, rhs(A), M=M, maxiter=100)
    assert info == 0
    for preconditioner in M, name:
        result = tw.minimize(tw.Quadratic(A, rhs(A)), 0 * x, preconditioner=preconditioner)
        assert_allclose(result.x, x, atol=1e-3)


def test_against_their_definitions():
    A = irregular(30).toarray()
    diagonal, lower = np.diag(A.diagonal()), np.tril(A, -1)
    factor = diagonal / 1.4 + lower
    ssor = 1.4 / 0.6 * factor @ np.linalg.inv(diagonal) @ factor.T
    assert_allclose(np.linalg.inv(as_matrix(tw.Preconditioner(A, tw.SSOR(1.4)))), ssor, atol=1e-12)
    blocks = A * (np.arange(30)[:, None] // 4 == np.arange(30) // 4)
    assert_allclose(
        np.linalg.inv(as_matrix(tw.Preconditioner(A, tw.BlockJacobi(4)))), blocks, atol=1e-10
    )
    incomplete = np.linalg.inv(as_matrix(tw.Preconditioner(A, "ic")))
    assert_allclose(incomplete[A != 0], A[A != 0])
    assert_allclose(
        as_matrix(tw.Preconditioner(A, tw.IncompleteCholesky(30))), np.linalg.inv(A), atol=1e-12
    )


def test_stronger_settings_need_fewer_iterations():
    A = grid(40, 40)

    def iterations(*preconditioners, operator=A):
        return [tw.solve(operator, rhs(A), preconditioner=M).nit for M in preconditioners]

    for counts in (
        iterations("jacobi", "ic", tw.IncompleteCholesky(1), tw.IncompleteCholesky(3)),
        iterations(None, tw.Chebyshev(2), tw.Chebyshev(8), operator=A.dot),
    ):
        assert counts == sorted(set(counts), reverse=True)


def test_incomplete_cholesky_shifts_past_a_negative_pivot():
    A = [[3, -2, 0, 2], [-2, 3, -2, 0], [0, -2, 3, -2], [2, 0, -2, 3]]
    for form in np.array, sp.csr_array:
        assert_allclose(tw.solve(form(A), [3, -1, -1, 3], preconditioner="ic").x, 1)


@pytest.mark.parametrize(
    "make",
    [
        lambda side: grid(side, side),
        lambda side: shuffled(grid(side, side)),
        lambda side: grid(*[round(side ** (2 / 3))] * 3),
        lambda side: sp.kronsum(tridiagonal(side), 1e-3 * tridiagonal(side), "csr"),
    ],
)
def test_multigrid_hardly_slows_down_on_a_finer_mesh(make):
    for side in 50, 400:
        A = make(side)
        result = tw.solve(A, np.ones(A.shape[0]), preconditioner="amg")
        assert result.success
        assert result.nit <= 30


def test_rigid_body_modes_help_elasticity():
    A, modes = pyamg.gallery.linear_elasticity((70, 70))
    b = np.ones(A.shape[0])
    plain, informed = (tw.solve(A, b, preconditioner=M) for M in ("amg", tw.AMG(modes)))
    assert_solves(A, b, informed)
    assert informed.nit <= min(plain.nit, 25)


def test_pyamgs_preconditioners_work():
    A = grid(50, 50)
    hierarchy = pyamg.ruge_stuben_solver(sp.csr_matrix(A))
    for M in hierarchy, hierarchy.aspreconditioner():
        result = tw.solve(A, rhs(A), preconditioner=M)
        assert_solves(A, rhs(A), result)
        assert result.nit < 12


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: grid(200, 200) + sp.eye_array(40_000), "jacobi"),
        (lambda: grid(400, 400), "amg"),
        (lambda: grid(40, 40) @ grid(40, 40), "cholesky"),
        (lambda: tridiagonal(3000), "ic"),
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


@each_name
@pytest.mark.parametrize("hub", [0, 100_000, 199_999])
def test_an_arrow_takes_linear_time(name, hub):
    A = arrow(200_000)
    order = np.roll(np.arange(200_000), hub)
    A = A[order][:, order]
    assert_solves(A, rhs(A), tw.solve(A, rhs(A), preconditioner=name))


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


@each_name
def test_update_follows_new_values(name):
    A = grid(40, 40)
    solver = tw.LinearSolver(A, preconditioner=name)
    for B in 1e6 * A, A + sp.diags_array(np.linspace(0, 9, 1600)), A:
        solver.update(B)
        result = solver.solve(rhs(B))
        assert_solves(B, rhs(B), result)
        assert result.nit <= tw.LinearSolver(B, preconditioner=name).solve(rhs(B)).nit + 1


@each_name
def test_columns_stop_one_by_one(name):
    A = grid(30, 30)
    easy = np.outer(*[np.sin(np.pi * np.arange(1, 31) / 31)] * 2).ravel()
    B = np.column_stack(
        [rhs(A), 0 * easy, easy, rhs(A), *(10.0 ** (30 * k - 120) * rhs(A, k) for k in range(8))]
    )
    solver = tw.LinearSolver(A, preconditioner=name)
    result = solver.solve(B, history=True)
    assert_solves(A, B, result)
    assert_array_equal(result.x[:, 0], result.x[:, 3])
    for b, column in zip(B.T, result.columns, strict=True):
        assert abs(column.nit - solver.solve(b).nit) <= 1
        assert len(column.history) == column.nit + 1
    assert solver.solve(B, result.x).nit == 0
    assert solver.solve(B, maxiter=1).nit == 1


def test_the_automatic_choice_still_moves_on_during_a_batch():
    # The 3-D part makes a factor look too dear to the short trial run that comes first.
    hard = grid(70, 70) @ grid(70, 70)
    A = sp.block_diag([grid(24, 24, 24) + 4 * sp.eye_array(24**3), hard], format="csr")
    B = np.random.default_rng(0).random((A.shape[0], 3))
    result = tw.solve(A, B, history=True)
    assert_solves(A, B, result)
    assert result.preconditioner == "cholesky"
    assert 1 < result.nit < 200
    assert result.condition == pytest.approx([1] * 3)
    assert all(len(column.history) == column.nit + 1 for column in result.columns)


def test_a_stop_ends_all_columns():
    result = tw.solve(
        grid(9, 9), np.ones((81, 3)), preconditioner=None, callback=lambda state: state.column == 1
    )
    assert [column.status for column in result.columns] == ["converged", "stopped", "stopped"]


@each_name
@pytest.mark.parametrize("sides", [(3,), (30, 30), (120, 120)])
def test_singular_and_indefinite_systems(name, sides):
    L = neumann(*sides)
    b, inconsistent = rhs(L), np.eye(1, L.shape[0])[0]
    result = tw.solve(L, np.column_stack([b, inconsistent, b]), preconditioner=name)
    assert [column.status for column in result.columns] == ["converged", "unbounded", "converged"]
    assert np.isfinite(result.x).all()
    result = tw.solve(L - 0.5 * sp.eye_array(len(b)), inconsistent, preconditioner=name)
    assert result.status == "not_positive_definite"
    assert "matrix A" in result.message
    assert "negate" in tw.solve(-D, [1, 2, 4], preconditioner=name).message


@each_name
def test_a_consistent_singular_system_in_single_precision(name):
    L = neumann(40, 40).astype(np.float32)
    b = rhs(L).astype(np.float32)
    assert_solves(L, b, tw.solve(L, b, preconditioner=name), 1e-5)


def test_the_automatic_choice_avoids_scales_that_multigrid_cannot_hold():
    A = sp.block_diag([grid(120, 120), 1e80 * grid(120, 120)], format="csr")
    b = np.ones(A.shape[0])
    assert_solves(A, b, tw.solve(A, b))


def test_cholesky_in_single_precision_shifts_only_a_singular_matrix():
    A = tridiagonal(3000).astype(np.float32)
    b = A @ np.linspace(0, 1, 3000, dtype=np.float32) ** 2
    assert tw.solve(A, b, preconditioner="cholesky").nit == 1


def test_a_singular_band_is_solved_by_the_automatic_choice():
    L = neumann(5000)
    b = L @ np.linspace(0, 1, 5000) ** 2
    result = tw.solve(L, b)
    assert_solves(L, b, result)
    assert result.nit < 500


@each_name
def test_garbage_without_checks_is_no_success(name):
    A = grid(30, 30)
    for bad in np.nan, np.inf, 1e300:
        B = A.copy()
        B.data[7] = bad
        assert not tw.solve(B, rhs(A), preconditioner=name, check=False).success
    assert not tw.solve(
        sp.triu(A - 3 * sp.eye_array(900)), rhs(A), preconditioner=name, check=False, maxiter=50
    ).success


@each_name
def test_public_matrices_that_are_not_positive_definite(name, public_data):
    def solve(file, b=None):
        A = sp.csr_array(scipy.io.mmread(public_data / "not_spd" / f"{file}.mtx.gz"), dtype=float)
        return tw.solve(
            A, rhs(A) if b is None else np.full(A.shape[0], b), preconditioner=name
        ).status

    assert solve("tuma2") == solve("c-24") == "not_positive_definite"
    assert solve("nopoly") == solve("bcsstm04") == "converged"
    assert solve("nopoly", 1) == solve("bcsstm04", 1) == "unbounded"
    with pytest.raises(ValueError, match="symmetric"):
        solve("jpwh_991")


def test_estimates_from_the_coefficients():
    A = dense_spd(200, condition=300)
    b = rhs(A)
    result = pickle.loads(pickle.dumps(tw.solve(A, b, preconditioner=None)))
    assert result.eigenvalues == pytest.approx((1, 300), rel=3e-2)
    assert result.condition == pytest.approx(300, rel=3e-2)
    error = result.x - np.linalg.solve(A, b)
    assert 0.5 <= result.error_estimate / np.sqrt(error @ A @ error) <= 2
    assert tw.solve(A, np.column_stack([b, b, b]), preconditioner=None).condition == pytest.approx(
        [300] * 3, rel=3e-2
    )


@each_name
@pytest.mark.parametrize("columns", [1, 4])
def test_the_error_estimate_is_close_under_any_preconditioner(name, columns):
    A = grid(20, 20) @ grid(20, 20)
    # With integers, b is exact, and so the true error is known even at the level of rounding.
    x = np.random.default_rng(0).integers(0, 1000, (400, columns)).astype(float)
    result = tw.solve(A, A @ x, preconditioner=name)
    error = result.x - x
    ratios = result.error_estimate / np.sqrt(np.sum(error * (A @ error), axis=0))
    assert np.all((ratios > 0.1) & (ratios < 10)), ratios


@pytest.mark.parametrize("name", [None, "auto", "ic", "amg", "cholesky"])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-9])
def test_stopping_on_the_error(name, tolerance):
    A = grid(60, 60)
    x = np.random.default_rng(0).random(3600)
    result = tw.solve(A, A @ x, preconditioner=name, error_rtol=tolerance)
    assert result.success, result.message
    assert (result.x - x) @ A @ (result.x - x) <= tolerance**2 * (x @ A @ x)


@pytest.mark.parametrize(
    ("preconditioner", "message"),
    [
        (tw.SSOR(2), "omega"),
        (tw.BlockJacobi(0), "block_size"),
        (tw.Chebyshev(0), "degree"),
        (tw.AMG(np.ones(2)), "near_null_space has 2 rows"),
        (tw.AMG(block_size=2), "does not divide"),
    ],
)
def test_wrong_options_are_named(preconditioner, message):
    with pytest.raises(ValueError, match=message):
        tw.solve(D, np.ones(3), preconditioner=preconditioner)
