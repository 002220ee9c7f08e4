"""Many right-hand sides at once."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import thalweg as tw
from matrices import KINDS, assert_solves, each_name, grid, neumann, rhs


def many(A, count=9):
    """Nine are a full batch and one column that goes alone."""
    return np.column_stack([rhs(A, seed) for seed in range(count)])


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


def test_a_stop_ends_all_columns():
    result = tw.solve(
        grid(9, 9), np.ones((81, 3)), preconditioner=None, callback=lambda state: state.column == 1
    )
    assert [column.status for column in result.columns] == ["converged", "stopped", "stopped"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["jacobi", "amg"])
@pytest.mark.parametrize(("dtype", "rtol"), [(np.float64, 1e-8), (np.float32, 1e-5)])
def test_neither_memory_order_nor_threads_change_the_bits(kind, name, dtype, rtol):
    A = KINDS[kind]().astype(dtype)
    B = many(A)
    start = np.random.default_rng(0).random(B.shape).astype(dtype)
    solver = tw.LinearSolver(A, preconditioner=name)
    result = solver.solve(B, start, threads=1)
    assert_solves(A, B, result, rtol)
    assert_array_equal(solver.solve(np.asfortranarray(B), start).x, result.x)
    assert_array_equal(solver.solve(B, np.asfortranarray(start)).x, result.x)
    assert_array_equal(solver.solve(B.repeat(2, axis=1)[:, ::2], start).x, result.x)


@pytest.mark.parametrize("size", [1e-200, 1.0, 1e200])
@pytest.mark.parametrize("penalty", [0.0, 1e30])
def test_directions_in_single_precision_cost_no_iterations(size, penalty):
    A = size * (grid(60, 60) + sp.diags(penalty * (np.arange(3600) < 60)))
    B = np.random.default_rng(0).random((3600, 4))
    solver = tw.LinearSolver(A, preconditioner="amg")
    result = solver.solve(B, rtol=1e-11)
    assert result.success
    assert np.all(np.linalg.norm(B - A @ result.x, axis=0) <= 1e-11 * np.linalg.norm(B, axis=0))
    assert result.nit <= solver.solve(B[:, 0], rtol=1e-11).nit + 1


@pytest.mark.parametrize("store", [sp.csr_array, sp.csc_array, sp.csr_array.toarray])
def test_a_batch_is_judged_by_the_matrix_as_given(store):
    A = grid(20, 20) + sp.eye(400)
    skewed = sp.csr_array(A + 1e-4 * sp.triu(A, 1))
    B = many(skewed)
    assert_solves(skewed, B, tw.solve(store(skewed), B, preconditioner="jacobi", check=False))


@each_name
def test_a_batch_claims_no_accuracy_beyond_rounding(name):
    A = grid(30, 30)
    B = many(A, 4)
    result = tw.solve(A, B, preconditioner=name, rtol=1e-19)
    assert {column.status for column in result.columns} == {"stalled"}
    assert_allclose(result.residual_norm, np.linalg.norm(B - A @ result.x, axis=0), rtol=0.5)


@pytest.mark.parametrize("count", [1, 4])
def test_a_solve_that_is_cut_short_just_above_the_tolerance_is_no_success(count):
    A = grid(20, 20)
    B = many(A, count)
    options = {"preconditioner": "jacobi", "maxiter": 20}
    reached = np.linalg.norm(B - A @ tw.solve(A, B, **options).x, axis=0)
    result = tw.solve(A, B, rtol=0, atol=0.99 * reached.min(), **options)
    assert [column.status for column in result.columns] == ["max_iterations"] * count
    assert tw.solve(A, B, rtol=0, atol=1.01 * reached.max(), **options).success


def test_a_bad_column_spoils_no_other():
    A = grid(60, 60)
    B = many(A, 4)
    B[7, 2] = np.nan
    with pytest.raises(ValueError, match=r"b\[7, 2\] is nan"):
        tw.solve(A, B)
    result = tw.solve(A, B, preconditioner="amg", check=False)
    assert [column.success for column in result.columns] == [True, True, False, True]
    assert result.columns[2].status == "non_finite"
    assert np.isfinite(result.x).all()


def test_a_preconditioner_alone_takes_columns():
    A = grid(20, 20)
    B = many(A, 3)
    assert_allclose(tw.Preconditioner(A, "jacobi") @ B, B / 4)


@each_name
@pytest.mark.parametrize("side", [30, 100])
def test_inconsistent_columns_end_as_they_would_alone(name, side):
    A = neumann(side, side)
    B = np.random.default_rng(0).standard_normal((side**2, 4))
    B[:, 3] -= B[:, 3].mean()
    result = tw.solve(A, B, preconditioner=name, maxiter=2000)
    assert [column.status for column in result.columns] == ["unbounded"] * 3 + ["converged"]
    assert np.all(np.linalg.norm(B - A @ result.x, axis=0) <= np.linalg.norm(B, axis=0))


# After a factorisation, the history's residuals are far below the true ones.
@pytest.mark.parametrize("name", [None, "jacobi", "ic", "chebyshev", "amg"])
@pytest.mark.parametrize("count", [1, 3])
def test_a_slightly_inconsistent_system_ends_near_its_least_residual(name, count):
    A = neumann(30, 30)
    B = many(A, count) + 1e-7
    result = tw.solve(A, B, preconditioner=name, history=True)
    assert result.status == "unbounded"
    assert_allclose(result.residual_norm, np.linalg.norm(B - A @ result.x, axis=0), rtol=1e-3)
    for column in result.columns:
        assert column.residual_norm <= 2.5 * column.history.residual_norm.min()


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("dtype", [float, np.float32, complex])
@pytest.mark.parametrize("name", ["b", "x0"])
def test_an_entry_that_is_not_finite_is_named(order, dtype, name):
    given = {key: np.ones((9, 4), dtype, order) for key in ("b", "x0")}
    given[name][7, 2] = np.inf
    with pytest.raises(ValueError, match=rf"{name}\[7, 2\] is inf"):
        tw.solve(grid(3, 3).astype(dtype), **given)
