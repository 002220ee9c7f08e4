"""Incomplete Cholesky and SSOR on matrices that are large enough to be cut into subdomains."""

import functools

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import spsolve_triangular

import thalweg as tw
from matrices import (
    arrow,
    assert_solves,
    dominant,
    grid,
    irregular,
    neumann,
    nodal,
    rhs,
    run_python,
    shuffled,
    tridiagonal,
)


def biharmonic(side):
    """Its factorisation breaks down without a shift."""
    return sp.csr_array(grid(side, side) @ grid(side, side))


def hermitian():
    return dominant(sp.triu(grid(25, 25, 20), 1).tocsr() * (1 + 0.3j), 0.01)


LARGE = {
    "grid": lambda: grid(31, 29, 23),
    "beyond short columns": lambda: grid(60, 55, 50),
    "shuffled": lambda: shuffled(grid(31, 29, 23)),
    "renumbered": lambda: shuffled(grid(50, 50, 45)),
    "irregular": lambda: irregular(20_000),
    "long rows": lambda: nodal(2000),
    "arrow": lambda: arrow(40_000),
    "shifted": lambda: biharmonic(100),
    "disconnected": lambda: shuffled(sp.block_diag([grid(9, 9)] * 300 + [sp.eye(99)], "csr")),
    "singular": lambda: neumann(31, 29, 23),
    "complex": hermitian,
}
each_matrix = pytest.mark.parametrize("kind", LARGE)
each_method = pytest.mark.parametrize("method", ["ic", tw.IncompleteCholesky(1), tw.SSOR(1.3)])


@functools.cache
def large(kind):
    return LARGE[kind]()


def iterations(A, preconditioner):
    result = tw.solve(A, rhs(A), preconditioner=preconditioner, rtol=1e-8)
    assert_solves(A, rhs(A), result)
    return result.nit


@each_matrix
@each_method
def test_any_number_of_threads_gives_the_same_bits(kind, method):
    A = large(kind)
    b = rhs(A)
    one, *others = (tw.solve(A, b, preconditioner=method, rtol=1e-8, threads=t) for t in (1, 2, 3))
    assert_solves(A, b, one)
    for other in others:
        assert_array_equal(other.x, one.x)


@each_matrix
@each_method
@pytest.mark.filterwarnings("ignore:the preconditioner had to shift")
def test_it_is_linear_symmetric_and_positive_in_double_precision(kind, method):
    A = large(kind)
    M = tw.Preconditioner(A, method)
    u, v = np.random.default_rng(0).normal(size=(2, A.shape[0])).astype(A.dtype)
    Mu, Mv = M @ u, M @ v
    size = np.linalg.norm(Mu)
    assert np.linalg.norm(M @ (u + 3 * v) - Mu - 3 * Mv) < 1e-12 * size
    assert abs((np.vdot(v, Mu) - np.vdot(Mv, u)).real) < 1e-12 * size * np.linalg.norm(v)
    assert np.vdot(u, Mu).real > 0


@pytest.mark.parametrize("kind", ["grid", "shuffled", "renumbered"])
def test_subdomains_keep_the_gain_over_jacobi(kind):
    A = large(kind)
    assert iterations(A, tw.IncompleteCholesky(1)) < iterations(A, "ic")
    assert iterations(A, "ic") < 0.45 * iterations(A, "jacobi")


def test_no_coupling_is_dropped_at_the_border():
    A = shuffled(grid(6000, 4) + 0.01 * sp.eye(24_000))
    assert iterations(A, tw.IncompleteCholesky(60)) <= 2


def test_a_very_large_matrix_with_more_subdomains():
    offsets = [-200, *range(-19, 20), 200]
    values = [41.0 if offset == 0 else -1.0 for offset in offsets]
    A = sp.csr_array(sp.diags(values, offsets, shape=(400_000, 400_000)))
    assert iterations(A, "ic") < 20


def test_a_small_matrix_keeps_its_order():
    A = irregular(1000)
    r = rhs(A)
    lower = sp.csr_matrix(sp.tril(A).toarray())
    y = spsolve_triangular(lower, r)
    z = spsolve_triangular(sp.csr_matrix(lower.T), A.diagonal() * y, lower=False)
    assert_allclose(tw.Preconditioner(A, "ssor") @ r, z, atol=1e-13)


@pytest.mark.parametrize("half_width", [1, 6])
@pytest.mark.parametrize("phase", [1, 1 + 0.3j])
def test_a_full_band_is_factorised_exactly(half_width, phase):
    n = 60_000
    rng = np.random.default_rng(0)
    offsets = range(1, half_width + 1)
    A = dominant(phase * sp.diags([rng.normal(size=n - k) for k in offsets], offsets, format="csr"))
    x = rng.random(n).astype(A.dtype)
    assert_allclose(tw.Preconditioner(A, "ic") @ (A @ x), x, atol=1e-12)


@pytest.mark.parametrize("hub_first", [True, False])
def test_an_arrow_takes_linear_time(hub_first):
    source = f"""
        A = arrow(1_000_000)
        A = A if {hub_first} else sp.csr_array(A[::-1, ::-1])
        print(tw.solve(A, rhs(A), preconditioner="ic").success)
    """
    assert run_python(source, timeout=60) == "True"


@pytest.mark.parametrize("kind", ["beyond short columns", "irregular", "long rows", "arrow"])
@pytest.mark.parametrize(("dtype", "rtol"), [(np.float64, 1e-8), (np.float32, 1e-4)])
def test_a_batch_takes_the_steps_of_single_solves(kind, dtype, rtol):
    A = large(kind).astype(dtype)
    B = np.column_stack([rhs(A, seed) for seed in range(8)])
    batch = tw.solve(A, B, preconditioner="ic", rtol=rtol)
    assert_solves(A, B, batch, rtol)
    alone = tw.solve(A, B[:, -1], preconditioner="ic", rtol=rtol)
    assert abs(batch.nit - alone.nit) <= 3


@each_method
def test_update_gives_what_a_new_solver_gives(method):
    A = large("shuffled")
    scale = sp.diags(np.random.default_rng(0).uniform(1, 9, A.shape[0]))
    changed = sp.csr_array(scale @ (A + sp.eye(A.shape[0])) @ scale)
    solver = tw.LinearSolver(A, preconditioner=method)
    solver.update(changed)
    fresh = tw.LinearSolver(changed, preconditioner=method)
    assert_allclose(solver.solve(rhs(A)).x, fresh.solve(rhs(A)).x, rtol=1e-10, atol=1e-13)


def test_a_singular_system_is_factorised_with_its_anchor():
    A = neumann(3, 3, 2500)
    assert iterations(A, tw.IncompleteCholesky(20)) <= 6


def test_units_beyond_the_range_of_single_precision():
    A = large("grid")
    rng = np.random.default_rng(0)
    scale = 2.0 ** rng.integers(-150, 150, A.shape[0])
    scaled = sp.csr_array(sp.diags(scale) @ A @ sp.diags(scale))
    r = rng.random(A.shape[0])
    z = tw.Preconditioner(scaled, "ic") @ (scale * r)
    assert_allclose(scale * z, tw.Preconditioner(A, "ic") @ r, rtol=1e-12)


def test_an_indefinite_matrix_is_reported():
    A = sp.csr_array(sp.kronsum(tridiagonal(200, 0.5), tridiagonal(200), format="csr"))
    b = np.random.default_rng(0).random(A.shape[0])
    assert tw.solve(A, b, preconditioner="ic").status == "not_positive_definite"


def test_an_unchecked_triangle_does_no_harm():
    A = sp.csr_array(sp.tril(grid(40, 40, 30)))
    result = tw.solve(A, rhs(A), preconditioner="ic", check=False, maxiter=5)
    assert np.isfinite(result.x).all()


@pytest.mark.parametrize("level", ["portable", "avx2"])
def test_each_vector_level(level):
    source = """
        for A in grid(60, 55, 50), nodal(2000):
            for b in rhs(A), np.column_stack([rhs(A, seed) for seed in range(8)]):
                assert_solves(A, b, tw.solve(A, b, preconditioner="ic", rtol=1e-8))
    """
    run_python(source, THALWEG_SIMD=level)
