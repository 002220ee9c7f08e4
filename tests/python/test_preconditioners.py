import numpy as np
import pyamg
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import thalweg as tw
from matrices import (
    PRECONDITIONERS,
    D,
    arrow,
    assert_solves,
    dense_spd,
    each_name,
    grid,
    irregular,
    mmread,
    neumann,
    nodal,
    rhs,
    shuffled,
    tridiagonal,
)


def as_matrix(preconditioner):
    return preconditioner @ np.eye(preconditioner.shape[0])


@given(st.sampled_from(PRECONDITIONERS), st.integers(1, 500), st.integers(0, 1000))
def test_random_systems_in_any_units(name, n, seed):
    A = (irregular(n, seed), nodal(n, seed), grid(n // 20 + 1, 20))[seed % 3]
    scale = sp.diags(10.0 ** (seed % 101 - 50 + np.random.default_rng(seed).random(A.shape[0])))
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
        phases = sp.diags(np.exp(0.1j * np.arange(225)))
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


@pytest.mark.parametrize("name", PRECONDITIONERS[1:])
def test_each_is_symmetric_positive_definite_and_serves_scipy(name):
    A = grid(18, 18)
    M = tw.Preconditioner(A, name)
    inverse = as_matrix(M)
    assert_allclose(inverse, inverse.T, atol=1e-5)
    assert np.linalg.eigvalsh(inverse).min() > 0
    assert_allclose(M(1e-200 * rhs(A)) * 1e200, inverse @ rhs(A), atol=1e-4)
    x, info = sp.linalg.cg(A, rhs(A), M=M, atol=0, maxiter=100)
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
        results = [tw.solve(operator, rhs(A), preconditioner=M) for M in preconditioners]
        assert all(result.success for result in results)
        return [result.nit for result in results]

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


@each_name
@pytest.mark.parametrize("hub", [0, 100_000, 199_999])
def test_an_arrow_takes_linear_time(name, hub):
    A = arrow(200_000)
    order = np.roll(np.arange(200_000), hub)
    A = A[order][:, order]
    assert_solves(A, rhs(A), tw.solve(A, rhs(A), preconditioner=name))


@each_name
def test_update_follows_new_values(name):
    A = grid(40, 40)
    solver = tw.LinearSolver(A, preconditioner=name)
    for B in 1e6 * A, A + sp.diags(np.linspace(0, 9, 1600)), A:
        solver.update(B)
        result = solver.solve(rhs(B))
        assert_solves(B, rhs(B), result)
        assert result.nit <= tw.LinearSolver(B, preconditioner=name).solve(rhs(B)).nit + 1


@each_name
@pytest.mark.parametrize("sides", [(3,), (30, 30), (120, 120)])
def test_singular_and_indefinite_systems(name, sides):
    L = neumann(*sides)
    b, inconsistent = rhs(L), np.eye(1, L.shape[0])[0]
    result = tw.solve(L, np.column_stack([b, inconsistent, b]), preconditioner=name)
    assert [column.status for column in result.columns] == ["converged", "unbounded", "converged"]
    assert np.isfinite(result.x).all()
    result = tw.solve(L - 0.5 * sp.eye(len(b)), inconsistent, preconditioner=name)
    assert result.status == "not_positive_definite"
    assert "matrix A" in result.message
    assert "negate" in tw.solve(-D, [1, 2, 4], preconditioner=name).message


@each_name
def test_a_consistent_singular_system_in_single_precision(name):
    L = neumann(40, 40).astype(np.float32)
    b = rhs(L).astype(np.float32)
    assert_solves(L, b, tw.solve(L, b, preconditioner=name), 1e-5)


def test_cholesky_in_single_precision_shifts_only_a_singular_matrix():
    A = tridiagonal(3000).astype(np.float32)
    b = A @ np.linspace(0, 1, 3000, dtype=np.float32) ** 2
    result = tw.solve(A, b, preconditioner="cholesky")
    assert (result.success, result.nit) == (True, 1)


@each_name
def test_garbage_without_checks_is_no_success(name):
    A = grid(30, 30)
    for bad in np.nan, np.inf, 1e300:
        B = A.copy()
        B.data[7] = bad
        assert not tw.solve(B, rhs(A), preconditioner=name, check=False).success
    assert not tw.solve(
        sp.triu(A - 3 * sp.eye(900)), rhs(A), preconditioner=name, check=False, maxiter=50
    ).success


@each_name
def test_public_matrices_that_are_not_positive_definite(name, public_data):
    def solve(file, b=None):
        A = sp.csr_array(mmread(public_data / "not_spd" / f"{file}.mtx.gz"), dtype=float)
        return tw.solve(
            A, rhs(A) if b is None else np.full(A.shape[0], b), preconditioner=name
        ).status

    assert solve("tuma2") == solve("c-24") == "not_positive_definite"
    assert solve("nopoly") == solve("bcsstm04") == "converged"
    assert solve("nopoly", 1) == solve("bcsstm04", 1) == "unbounded"
    with pytest.raises(ValueError, match="symmetric"):
        solve("jpwh_991")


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
