"""Many right-hand sides at once."""

import numpy as np
from numpy.testing import assert_array_equal

import thalweg as tw
from matrices import (
    assert_solves,
    each_name,
    grid,
    rhs,
)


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
