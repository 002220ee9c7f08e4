"""Singular systems, under every preconditioner."""

import copy
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import thalweg as tw
from assembled import free_truss, rough_neumann
from matrices import assert_solves, each_name, grid, neumann, rhs


def printed(values, digits):
    return np.array([float(f"{value:.{digits}g}") for value in values])


@each_name
def test_b_may_be_outside_the_range_by_less_than_the_tolerance(name):
    L, f = neumann(50, 50), 101325 + np.random.default_rng(0).normal(size=2500)
    b = f - f.mean()
    for load in b, printed(b, 9), b + 0.9e-8 * b.std():
        result = tw.solve(L, load, preconditioner=name)
        assert_solves(L, load, result)
        assert abs(result.x.mean()) < 1e-12 * abs(result.x).max()


@each_name
def test_any_further_outside_gives_the_least_squares_solution(name):
    L, b, _ = rough_neumann(0, 12)
    for offset in 1e-6, 1.0:
        result = tw.solve(L, b + offset, preconditioner=name)
        assert result.status == "unbounded"
        assert_allclose(result.x, np.linalg.pinv(L.toarray(), 1e-10) @ b, atol=1e-5)
        assert result.residual_norm == pytest.approx(12 * offset, rel=1e-2)


@each_name
@pytest.mark.parametrize("seed", range(4))
def test_rounded_entries(name, seed):
    L, b, _ = rough_neumann(seed)
    for values in printed(L.data, 6), L.data.astype("f"):
        rounded = sp.csr_array((values, L.indices, L.indptr))
        assert_solves(rounded, b, tw.solve(rounded, b, preconditioner=name))
    single = tw.solve(rounded, b.astype("f"), preconditioner=name)
    assert single.success, single.message
    assert np.linalg.norm(b - rounded @ single.x) < 1e-4 * np.linalg.norm(b)


@each_name
def test_a_graph_in_many_pieces(name):
    L, b, part = rough_neumann(2, 40, 0.55)
    start = np.random.default_rng(0).normal(size=len(b))
    loads = np.outer(b, [1, 2, -3, 4])
    assert_solves(L, loads, tw.solve(L, loads, preconditioner=name))
    assert_solves(L, 1j * b, tw.solve(L, 1j * b, preconditioner=name))
    for result in (
        tw.solve(L, b, start, preconditioner=name).x,
        tw.solve(L, loads, np.outer(start, np.ones(4)), preconditioner=name).x[:, 2],
    ):
        assert_allclose(np.bincount(part, result), np.bincount(part, start), atol=1e-8)


@each_name
def test_a_given_null_space(name):
    K, modes = free_truss()
    b = rhs(K)
    b += 3e-9 * np.linalg.norm(b) * modes[:, 2] / np.linalg.norm(modes[:, 2])
    result = tw.solve(K, b, preconditioner=name, null_space=modes)
    assert_solves(K, b, result)
    assert_allclose(result.x, np.linalg.pinv(K.toarray(), 1e-10) @ b, atol=1e-5)
    solver = tw.LinearSolver(K, preconditioner=name, null_space=modes)
    solver.update(2 * K)
    assert_allclose(solver.solve(b).x, result.x / 2, atol=1e-5)
    assert solver.solve(b + modes[:, 2]).status == "unbounded"


def test_a_given_null_space_of_a_matrix_free_operator():
    L, b, _ = rough_neumann(1)
    result = tw.solve(aslinearoperator(L), b + 1, null_space=np.ones(len(b)))
    assert result.status == "unbounded"
    assert_allclose(result.x, tw.solve(L, b).x, atol=1e-5)


@pytest.mark.parametrize(
    ("vectors", "cause"),
    [
        (np.arange(25.0), "no null vector"),
        (np.ones(24), "24 rows"),
        (np.full(25, np.nan), "finite"),
        (np.ones((25, 1, 1)), "shape"),
    ],
)
def test_a_wrong_null_space_is_refused(vectors, cause):
    with pytest.raises(ValueError, match=f"null_space.*{cause}"):
        tw.solve(neumann(5, 5), np.zeros(25), null_space=vectors)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
def test_solvers_and_preconditioners_can_be_copied(duplicate):
    K, modes = free_truss()
    A = grid(20, 20)
    for solver, b in (
        (tw.LinearSolver(K, null_space=modes), rhs(K)),
        (tw.LinearSolver(A.toarray(), preconditioner=tw.SSOR(1.2)), rhs(A)),
        (tw.LinearSolver(aslinearoperator(A), preconditioner=None), rhs(A)),
    ):
        assert np.array_equal(duplicate(solver).solve(b).x, solver.solve(b).x)
    M = tw.Preconditioner(A, "amg")
    assert np.array_equal(duplicate(M)(rhs(A)), M(rhs(A)))


def with_hubs(n, hubs, weight):
    """Every other vertex is linked to each hub, whose diagonal entry is a long rounded sum."""
    i, j = np.repeat(np.arange(hubs), n - hubs), np.tile(np.arange(hubs, n), hubs)
    links = sp.csr_array((np.full(len(i), weight), (i, j)), shape=(n, n))
    return sp.csr_array(sp.diags((links + links.T) @ np.ones(n)) - links - links.T)


@pytest.mark.parametrize("name", ["auto", "jacobi", "ic", "amg", "cholesky"])
@pytest.mark.parametrize(("n", "hubs", "weight"), [(50, 1, 0.3), (1000, 1, 0.3), (5000, 3, 0.1)])
def test_the_rounding_of_a_hub_does_not_hide_the_null_space(name, n, hubs, weight):
    L, x = with_hubs(n, hubs, weight), np.random.default_rng(0).normal(size=n)
    result = tw.solve(L, L @ x, preconditioner=name)
    assert result.success, result.message
    assert_allclose(result.x, x - x.mean(), atol=1e-4)


@pytest.mark.parametrize("n", [30_000, 200_000])
def test_multigrid_bounds_the_eigenvalue_of_a_hub(n):
    L = with_hubs(n, 1, 1.0)
    units = sp.diags(L.diagonal() ** -0.5)
    A, b = sp.csr_array(units @ L @ units + 1e-3 * sp.eye(n)), np.cos(np.arange(n))
    assert_solves(A, b, tw.solve(A, b, preconditioner="amg"))


@pytest.mark.parametrize(("dtype", "level"), [(np.float32, 101325), (float, 1e14)])
def test_a_start_on_a_high_level_does_not_make_a_system_inconsistent(dtype, level):
    L, b = neumann(30, 30).astype(dtype), np.zeros(900, dtype)
    b[[0, -1]] = 0.01, -0.01
    result = tw.solve(L, b, np.full(900, level, dtype))
    assert result.status in ("converged", "stalled")  # All of x lies within 3 roundings of x0.
    assert_allclose(result.x, level, rtol=0, atol=8 * np.spacing(dtype(level)))


@pytest.mark.parametrize("shift", [np.full(900, 1e-6), 1e-4 * (np.arange(900) == 7)])
def test_a_null_vector_that_an_update_has_given_energy_is_dropped(shift):
    L, b = neumann(30, 30), np.random.default_rng(0).random(900)
    A = L + sp.diags(shift)
    solver = tw.LinearSolver(L, null_space=np.ones(900))
    solver.update(A)
    result = solver.solve(b)
    assert result.success, result.message
    assert_allclose(result.x, np.linalg.solve(A.toarray(), b), rtol=1e-4)
    solver.update(L)
    assert solver.solve(b).status == "unbounded"


def test_a_hub_that_is_tied_down_is_not_free_in_single_precision():
    A = (with_hubs(5000, 1, 1.0) + sp.diags(np.eye(1, 5000)[0])).astype(np.float32)
    result = tw.solve(A, np.ones(5000, np.float32))
    assert result.success, result.message
    assert_allclose(result.x, 5000, rtol=1e-3)


def test_a_null_vector_is_kept_although_rounding_has_given_it_energy():
    units = 1 + np.arange(900) % 2
    A = sp.csr_array(sp.diags(1.0 / units) @ neumann(30, 30) @ sp.diags(1.0 / units))
    b = A @ np.cos(np.arange(900))
    rounded = sp.csr_array(A + 1e-12 * sp.eye(900))
    solver = tw.LinearSolver(rounded, null_space=units)
    for matrix in rounded, 3 * rounded:
        solver.update(matrix)
        result = solver.solve(b)
        assert_solves(matrix, b, result)
        assert abs(units @ result.x) < 1e-10 * np.linalg.norm(result.x)
