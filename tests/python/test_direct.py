"""Cholesky on systems that are large enough for dissection and for a factor in single precision."""

import numpy as np
import pytest
import scipy.sparse as sp

import thalweg as tw

SIDE = 30


def solid(shift):
    """The Laplacian of a cube with free faces, whose least eigenvalue is `shift`."""
    steps = sp.diags([-1.0, 1.0], [0, 1], shape=(SIDE - 1, SIDE))
    line = steps.T @ steps
    return sp.csr_matrix(sp.kronsum(sp.kronsum(line, line), line) + shift * sp.identity(SIDE**3))


def known(columns=()):
    return np.random.default_rng(0).random((SIDE**3, *columns))


def test_a_single_solve_refines_a_rounded_factor_and_a_solver_keeps_an_exact_one():
    A, x = solid(0.01), known()
    once = tw.solve(A, A @ x, preconditioner="cholesky", rtol=1e-12)
    kept = tw.LinearSolver(A, preconditioner="cholesky").solve(A @ x, rtol=1e-12)
    assert 1 == kept.nit < once.nit <= 4
    for result in once, kept:
        assert result.success
        np.testing.assert_allclose(result.x, x, atol=1e-9)


def test_the_preconditioner_by_itself_is_the_inverse():
    A, x = solid(0.01), known()
    np.testing.assert_allclose(tw.Preconditioner(A, "cholesky") @ (A @ x), x, atol=1e-10)


def test_threads_do_not_change_a_bit():
    A, b = solid(0.01), known([3])
    one, three = (tw.solve(A, b, preconditioner="cholesky", threads=k).x for k in (1, 3))
    np.testing.assert_array_equal(one, three)
    np.testing.assert_allclose(A @ one, b, atol=1e-6)


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_entries_beyond_the_range_of_single_precision(scale):
    A, x = scale * solid(0.01), known()
    np.testing.assert_allclose(tw.solve(A, A @ x, preconditioner="cholesky").x, x, atol=1e-6)


def test_an_ill_conditioned_matrix_gets_double_precision():
    A = solid(1e-9)
    result = tw.solve(A, np.full(SIDE**3, 1e-9), preconditioner="cholesky", rtol=1e-4)
    assert result.success
    assert result.nit == 1
    np.testing.assert_allclose(result.x, 1, rtol=1e-4)


def test_a_singular_matrix_is_solved_and_an_indefinite_one_is_named():
    A, x = solid(0), known()
    result = tw.solve(A, A @ x, preconditioner="cholesky")
    assert result.success
    assert np.ptp(result.x - x) < 1e-5
    assert tw.solve(solid(-1e-3), x, preconditioner="cholesky").status == "not_positive_definite"
