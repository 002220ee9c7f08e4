"""`tw.cholesky` against dense algebra, closed forms and extended precision."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from hypothesis import given
from hypothesis import strategies as st

import thalweg as tw
from matrices import (
    arrow,
    dense_spd,
    dominant,
    grid,
    irregular,
    kernel,
    neumann,
    nodal,
    run_python,
    shuffled,
    tridiagonal,
)


def hermitian(A, seed=0):
    """Random phases on the entries off the diagonal."""
    upper = sp.coo_array(sp.triu(A, 1))
    phases = np.exp(2j * np.pi * np.random.default_rng(seed).random(upper.nnz))
    return dominant(sp.csr_array((upper.data * phases, (upper.row, upper.col)), shape=A.shape))


def dense(A):
    return A.toarray() if sp.issparse(A) else A


MATRICES = {
    "one entry": lambda: sp.csr_array([[4.0]]),
    "diagonal": lambda: sp.diags(np.arange(1.0, 40), format="csr"),
    "line": lambda: tridiagonal(200),
    "cube": lambda: shuffled(grid(11, 10, 9)),
    "irregular": lambda: irregular(1300),
    "nodal": lambda: nodal(250),
    "arrow": lambda: arrow(700),
    "pieces": lambda: sp.block_diag([grid(12, 12), grid(5), irregular(300)], format="csr"),
    "full": lambda: sp.csr_array(dense_spd(230)),
    "complex": lambda: hermitian(grid(8, 8, 7)),
    "complex arrow": lambda: hermitian(arrow(300)).tocsc(),
    "small dense": lambda: dense_spd(3),
    "dense": lambda: dense_spd(601),
    "dense by columns": lambda: np.asfortranarray(dense_spd(101)),
    "complex dense": lambda: dense_spd(130, dtype=complex),
    "complex dense by columns": lambda: np.asfortranarray(dense_spd(37, dtype=complex)),
}


@pytest.fixture(params=MATRICES)
def A(request):
    return MATRICES[request.param]()


def assert_close(found, expected, tolerance):
    assert np.shape(found) == np.shape(expected)
    assert abs(found - expected).max() <= tolerance * abs(expected).max()


def assert_is_factor_of(F, A, tolerance=1e-11):
    M = dense(A).astype(np.promote_types(A.dtype, float))
    inverse, p, L = np.linalg.inv(M), F.permutation, dense(F.L)
    assert sorted(p) == list(range(len(M)))
    assert_close(L, np.linalg.cholesky(M[p][:, p]), tolerance)
    assert not np.triu(L, 1).any()
    assert F.logdet() == pytest.approx(np.linalg.slogdet(M)[1], rel=tolerance, abs=tolerance)
    assert_close(F.inverse_diagonal(), inverse.diagonal().real, tolerance)
    Z = sp.coo_array(F.selected_inverse())
    assert_close(Z.data, inverse[Z.row, Z.col], tolerance)
    stored = np.zeros(M.shape, bool)
    stored[Z.row, Z.col] = True
    assert stored[M != 0].all()
    b = np.random.default_rng(0).standard_normal((len(M), 2)).astype(A.dtype)
    assert_close(F.solve(b), inverse @ b, tolerance)
    assert_close(F.solve_lower(b), np.linalg.solve(L, b[p]), tolerance)
    assert_close(F.solve_upper(b)[p], np.linalg.solve(L.conj().T, b), tolerance)


def test_everything_agrees_with_dense_algebra(A):
    before = A.copy()
    F = tw.cholesky(A)
    assert (F.shape, F.dtype) == (A.shape, A.dtype)
    assert sp.issparse(F.L) == sp.issparse(A)
    assert_is_factor_of(F, A)
    assert abs(A - before).max() == 0


def test_single_precision_stays_single(A):
    A = A.astype(np.complex64 if A.dtype.kind == "c" else np.float32)
    F = tw.cholesky(A)
    assert_is_factor_of(F, A, 2e-3)
    assert F.L.dtype == F.selected_inverse().dtype == F.solve(A.diagonal()).dtype == A.dtype
    assert F.inverse_diagonal().dtype == np.float32
    assert F.solve(np.ones(A.shape[0])).dtype == np.promote_types(A.dtype, float)


@given(st.integers(1, 90), st.integers(0, 1000), st.integers(1, 12), st.booleans())
def test_random_patterns(n, seed, per_row, is_complex):
    A = irregular(n, seed, per_row)
    A = hermitian(A, seed) if is_complex else A
    assert_is_factor_of(tw.cholesky(A), A)


@pytest.mark.parametrize("simd", ["portable", "avx2"])
def test_each_vector_level(simd):
    script = """
        from test_cholesky import *
        for name in "nodal", "dense", "complex":
            A = MATRICES[name]()
            assert_is_factor_of(tw.cholesky(A), A)
            A = A.astype("F" if name == "complex" else "f")
            assert_is_factor_of(tw.cholesky(A), A, 2e-3)
        print("done")
    """
    assert run_python(script, THALWEG_SIMD=simd) == "done"


def test_a_large_cube_against_its_eigenvalues():
    side = 26
    values, vectors = np.linalg.eigh(tridiagonal(side).toarray())
    spectrum = values[:, None, None] + values[:, None] + values
    variances = np.einsum("ia,jb,kc,abc->ijk", *[vectors**2] * 3, 1 / spectrum, optimize=True)
    A = grid(side, side, side)
    one, three = (tw.cholesky(A, threads=count) for count in (1, 3))
    assert one.logdet() == pytest.approx(np.log(spectrum).sum(), rel=1e-13)
    assert_close(one.inverse_diagonal(), variances.ravel(), 1e-12)
    assert one.selected_inverse().multiply(A).sum() == pytest.approx(side**3, rel=1e-12)
    b = np.random.default_rng(0).random((side**3, 35))
    assert one.logdet() == three.logdet()
    np.testing.assert_array_equal(one.inverse_diagonal(), three.inverse_diagonal())
    np.testing.assert_array_equal(one.solve(b), three.solve(b))


def test_a_front_wide_enough_for_the_largest_blocks():
    A = kernel(2100, noise=0.1)
    assert_close(tw.cholesky(A).selected_inverse().toarray(), scipy.linalg.inv(A), 1e-11)


@pytest.mark.parametrize("count", [0, 1, 2, 3, 8, 10, 21])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(("kind", "unit"), [("cube", 1), ("cube", 1j), ("complex", 1 + 1j)])
def test_columns(count, order, kind, unit):
    A = MATRICES[kind]()
    F = tw.cholesky(A)
    b = np.asarray(unit * np.random.default_rng(0).random((A.shape[0], count)), order=order)
    before = b.copy()
    np.testing.assert_allclose(A @ F.solve(b), b, atol=1e-12)
    np.testing.assert_allclose(F.solve_upper(F.solve_lower(b)), F.solve(b), atol=1e-12)
    np.testing.assert_allclose(F.solve(b[::-1][::-1, ::2]), F.solve(b)[:, ::2], atol=1e-12)
    np.testing.assert_array_equal(b, before)


def test_samples_have_the_inverse_as_their_covariance():
    A = hermitian(grid(6, 7))
    root = tw.cholesky(A).solve_upper(np.eye(42))
    assert_close(root @ root.conj().T, np.linalg.inv(A.toarray()), 1e-13)


def test_a_solution_keeps_its_digits_over_hundreds_of_orders_of_magnitude():
    n, ratio = 290, 0.1
    A = tridiagonal(n, ratio + 1 / ratio)
    k = np.arange(1, n + 1)
    exact = ratio**k * (1 - ratio ** (2 * (n + 1 - k)))
    for matrix in A, A.toarray():
        np.testing.assert_allclose(tw.cholesky(matrix).solve(k == 1), exact, rtol=1e-12)


@pytest.mark.parametrize(("dtype", "reach"), [(np.float64, 150), (np.float32, 17)])
def test_unknowns_in_any_units(dtype, reach):
    A = grid(9, 9)
    units = 10.0 ** np.random.default_rng(0).uniform(-reach, reach, 81)
    F, plain = tw.cholesky((sp.diags(units) @ A @ sp.diags(units)).astype(dtype)), tw.cholesky(A)
    rtol = 300 * float(np.finfo(dtype).eps)
    np.testing.assert_allclose(F.inverse_diagonal() * units**2, plain.inverse_diagonal(), rtol)
    np.testing.assert_allclose(F.solve(units) * units, plain.solve(np.ones(81)), rtol)
    assert F.logdet() == pytest.approx(plain.logdet() + 2 * np.log(units).sum(), rel=rtol)


@pytest.mark.parametrize("n", [5, 8, 11])
def test_as_accurate_as_lapack_on_hilbert_matrices(n):
    """Scaled to integers, so that the exact inverse is known."""
    scale = float(np.lcm.reduce(np.arange(1, 2 * n)))
    A = np.round(scale * scipy.linalg.hilbert(n))
    exact = scipy.linalg.invhilbert(n, exact=True).astype(float) / scale
    error = abs(tw.cholesky(A).selected_inverse().toarray() - exact).max() / abs(exact).max()
    assert error <= np.finfo(float).eps * np.linalg.cond(A) / 10


def test_an_empty_matrix():
    for A in np.zeros((0, 0)), sp.csr_array((0, 0)):
        F = pickle.loads(pickle.dumps(tw.cholesky(A)))
        assert F.logdet() == 0
        assert F.solve([]).shape == F.inverse_diagonal().shape == F.permutation.shape == (0,)
        assert F.L.shape == F.selected_inverse().shape == (0, 0)


@pytest.mark.parametrize("form", ["coo", "csc", "bsr", "dia", "lil", "dok"])
def test_formats_and_integers(form):
    A = grid(5, 6)
    assert_is_factor_of(tw.cholesky(A.astype(int).asformat(form)), A)


def test_a_zero_that_is_stored_on_one_side_selects_that_entry():
    A = sp.coo_array(grid(7, 7))
    parts = np.append(A.data, 0), (np.append(A.row, 3), np.append(A.col, 40))
    Z = tw.cholesky(sp.coo_array(parts)).selected_inverse()
    assert Z[[3, 40], [40, 3]] == pytest.approx([np.linalg.inv(A.toarray())[3, 40]] * 2)


def test_a_shift_needs_no_stored_diagonal():
    links = sp.csr_array(sp.diags([-1.0, -1.0], [-1, 1], shape=(30, 30)))
    for A in links, links.astype(complex), links.astype(np.float32), links.toarray():
        F = tw.cholesky(A, shift=3)
        assert F.logdet() == pytest.approx(np.linalg.slogdet(tridiagonal(30, 3).toarray())[1])
    F.update(2 * links, shift=6)
    F.update(links)
    assert F.solve(tridiagonal(30, 6) @ np.ones(30)) == pytest.approx(1)


def test_update_keeps_the_ordering_while_the_pattern_allows():
    A = irregular(400)
    F = tw.cholesky(A)
    order = F.permutation
    for within in 3 * A, sp.diags(A.diagonal(), format="csr"), A + sp.eye(400):
        F.update(within)
        assert_is_factor_of(F, within)
        np.testing.assert_array_equal(F.permutation, order)
    others = irregular(400, 1), shuffled(A), A.toarray(), hermitian(A), A.astype(np.float32), A
    for other in others:
        F.update(other)
        assert F.dtype == other.dtype
        assert_is_factor_of(F, other, 1e-4)
    A.data[:] = np.nan
    assert np.isfinite(pickle.loads(pickle.dumps(F)).logdet())


def curvature(A, v):
    v = v.astype(np.promote_types(v.dtype, float))
    return (v.conj() @ (A @ v)).real / (v.conj() @ v).real


@pytest.mark.parametrize("depth", [1.01, 2, 1e6])
def test_an_indefinite_matrix_gives_a_direction(A, depth):
    shift = -depth * np.linalg.eigvalsh(dense(A))[0]
    with pytest.raises(np.linalg.LinAlgError, match="shift I is not positive definite") as caught:
        tw.cholesky(A, shift=shift)
    error = pickle.loads(pickle.dumps(caught.value))
    assert isinstance(error, tw.NotPositiveDefiniteError)
    assert error.direction.dtype == A.dtype
    assert curvature(A, error.direction) + shift <= 1e-13 * abs(shift)


@pytest.mark.parametrize("shift", [-0.05, -0.3, -3])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_direction_does_not_depend_on_the_threads(shift, dtype):
    A, directions = grid(24, 24, 24).astype(dtype), []
    for threads in 1, 2, 4:
        with pytest.raises(tw.NotPositiveDefiniteError) as caught:
            tw.cholesky(A, shift=shift, threads=threads)
        directions.append(caught.value.direction)
        np.testing.assert_array_equal(directions[-1], directions[0])
    assert curvature(A, directions[0]) + shift < 0


@pytest.mark.parametrize(
    "entries", [[[0.0]], [[0, 1.0], [1, 0]], [[1, 0], [0, -1e-300]], [[1e-320, 1], [1, 1]]]
)
def test_extreme_pivots(entries):
    for A in np.array(entries), sp.csr_array(entries):
        with pytest.raises(tw.NotPositiveDefiniteError) as caught:
            tw.cholesky(A)
        v = caught.value.direction
        assert abs(v).max() == 1
        assert v @ (A @ v) <= 0


@pytest.mark.parametrize("sides", [(50,), (9, 9), (20, 31), (70, 70), (7, 8, 9), (13, 13, 13)])
@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.complex128])
def test_a_singular_matrix_is_refused_however_its_last_pivot_rounds(sides, dtype):
    links = sp.triu(neumann(*sides), 1).tocsr()
    weighted = links.copy()
    weighted.data *= np.random.default_rng(0).lognormal(size=links.nnz)
    for A in dominant(links, 0), dominant(weighted, 0):
        with pytest.raises(tw.NotPositiveDefiniteError) as caught:
            tw.cholesky(A.astype(dtype))
        assert abs(caught.value.direction - caught.value.direction[0]).max() < 0.02
        assert np.isfinite(tw.cholesky(A, shift=1e-13).logdet())


def stiff_chain(weight):
    return dominant(sp.csr_array(sp.diags([[-weight, -1, -1]], [1], shape=(4, 4))), 0)


@pytest.mark.parametrize(("dtype", "weight"), [(np.float32, 1e4), (np.float64, 1e13)])
def test_the_pivot_that_should_be_zero_need_not_be_the_least(dtype, weight):
    beside_a_stiff_part = sp.block_diag([neumann(60, 60), stiff_chain(weight) + sp.eye(4)])
    for A in stiff_chain(weight), stiff_chain(weight).toarray(), beside_a_stiff_part:
        with pytest.raises(tw.NotPositiveDefiniteError):
            tw.cholesky(A.astype(dtype))
    assert np.isfinite(tw.cholesky(stiff_chain(weight).astype(dtype), shift=1).logdet())


@given(st.integers(0, 1000))
def test_an_exactly_singular_gram_matrix_is_refused(seed):
    a, c = np.random.default_rng(seed).integers(-9, 10, (2, 20))
    X = np.column_stack([10_000 * a, 10_000 * a + c, c])
    with pytest.raises(tw.NotPositiveDefiniteError):
        tw.cholesky(X.T @ X)


@pytest.mark.parametrize(
    "form", [np.ascontiguousarray, np.asfortranarray, sp.csr_array, sp.csc_array]
)
@pytest.mark.parametrize("link", [-1, -1j])
@pytest.mark.parametrize("order", [[0, 1, 2], [2, 1, 0]])
def test_a_penalty_row_that_holds_only_its_diagonal(form, link, order):
    A = np.array([[1e30, 0, 0], [link, 2, -1], [0, -1, 2]])[order][:, order]
    x = np.array([1.0, 2, 3])
    assert tw.cholesky(form(A)).solve(A @ x) == pytest.approx(x)


def test_a_pivot_of_a_few_roundings_is_accepted_if_it_is_true():
    assert tw.cholesky([[1, 1], [1, 1 + 2**-48]]).logdet() == pytest.approx(-48 * np.log(2))


def test_a_failed_update_gives_no_stale_answer_and_allows_the_next():
    A = grid(20, 20)
    F = tw.cholesky(A)
    with pytest.raises(tw.NotPositiveDefiniteError):
        F.update(A - sp.eye(400))
    for failed in F, pickle.loads(pickle.dumps(F)):
        for name in "logdet", "inverse_diagonal", "selected_inverse":
            with pytest.raises(tw.NotPositiveDefiniteError):
                getattr(failed, name)()
        with pytest.raises(tw.NotPositiveDefiniteError):
            failed.solve(np.ones(400))
        failed.update(2 * A)
        assert_is_factor_of(failed, 2 * A)


@pytest.mark.parametrize(
    ("bad", "error", "message"),
    [
        ([[2, 1], [0.5, 2]], ValueError, r"symmetric, but A\[0, 1\] is 1"),
        (sp.csc_array([[2, 1], [0, 2]]), ValueError, "lower triangle is missing.*triangle="),
        (sp.csc_array([[2, np.inf], [1, 2]]), ValueError, r"finite, but A\[0, 1\] is inf"),
        ([[2, 1], [np.nan, 2]], ValueError, r"finite, but A\[1, 0\] is -?nan"),
        ([[2, 1j], [1j, 2]], ValueError, "Hermitian"),
        (np.ones((2, 3)), ValueError, "square"),
        (spla.aslinearoperator(np.eye(2)), TypeError, "needs the entries of A"),
        ("ab", TypeError, "numbers"),
    ],
)
def test_a_rejected_matrix_leaves_the_factor_as_it_was(bad, error, message):
    with pytest.raises(error, match=message):
        tw.cholesky(bad)
    F = tw.cholesky(np.diag([1.0, 4]))
    with pytest.raises(error, match=message):
        F.update(bad)
    assert F.solve([1, 1]) == pytest.approx([1, 0.25])


def test_other_wrong_arguments():
    F = tw.cholesky(np.eye(2))
    for call, message in [
        (lambda: F.update(np.eye(3)), r"shape \(3, 3\), but the factor's is \(2, 2\)"),
        (lambda: F.update(np.eye(2), shift=np.inf), "shift must be finite"),
        (lambda: F.solve(np.ones(3)), r"b has shape \(3,\)"),
        (lambda: F.solve(1), r"b has shape \(\)"),
        (lambda: F.solve_upper([1, np.nan]), r"z\[1\] is -?nan"),
        (lambda: tw.cholesky(np.eye(2), triangle="left"), "'lower', 'upper'"),
        (lambda: tw.cholesky(np.eye(2), threads=0), "threads"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    assert F.logdet() == 0
    assert np.isnan(F.matvec([1, np.nan])[1])


def test_a_pickle_gives_the_same_bits(A):
    F = tw.cholesky(sp.tril(A) if sp.issparse(A) else np.tril(A), triangle="lower", shift=0.5)
    F.update(sp.diags(2 * A.diagonal()) if sp.issparse(A) else np.tril(2 * A))
    z = np.random.default_rng(0).random(A.shape[0])
    for G in pickle.loads(pickle.dumps(F)), copy.copy(F):
        np.testing.assert_array_equal(G.solve_upper(z), F.solve_upper(z))
        G.update(sp.tril(A) if sp.issparse(A) else np.tril(A))
        np.testing.assert_allclose(G.solve(A @ z + 0.5 * z), z, atol=1e-10)
        assert G.logdet() != F.logdet()


def test_it_is_an_operator_for_the_inverse():
    A, b = grid(15, 17), np.ones(255)
    F = tw.cholesky(A)
    x = F.solve(b)
    operator = spla.aslinearoperator(F)
    preconditioned, _ = spla.cg(A, b, M=F, atol=0, maxiter=2)
    for found in F @ b, F(b), operator @ b, operator.H @ b, preconditioned:
        assert_close(found, x, 1e-12)
    assert tw.solve(A, b, preconditioner=F).nit == 1
    assert pickle.loads(pickle.dumps(tw.LinearSolver(A, preconditioner=F))).solve(b).nit == 1
    assert_close(tw.solve(F, x, rtol=1e-12).x, b, 1e-9)
    best = tw.minimize(tw.Quadratic(A, b), 0 * b, method="lbfgs", preconditioner=F)
    assert best.success
    assert best.nit <= 3
    lowest = spla.eigsh(A, 3, sigma=0, OPinv=F, return_eigenvectors=False)
    assert_close(np.sort(lowest), np.linalg.eigvalsh(A.toarray())[:3], 1e-11)


def test_threads_may_share_a_factor_while_it_is_updated():
    A, b = grid(60, 60), np.ones(3600)
    F = tw.cholesky(A)
    x, variances = F.solve(b), F.inverse_diagonal()

    def use(k):
        F.update(A * 4 ** (k % 2))
        return F.solve(b) / x, F.inverse_diagonal() / variances

    with ThreadPoolExecutor(4) as pool:
        for ratios in pool.map(use, range(60)):
            assert all(set(ratio) in ({1}, {0.25}) for ratio in ratios)


def test_an_interrupted_update_leaves_no_half_made_factor():
    script = """
        import signal
        A = grid(44, 44, 44)
        F = tw.cholesky(A, threads=1)
        before = F.logdet()
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        signal.setitimer(signal.ITIMER_REAL, 0.02)
        try:
            while True:
                F.update(A)
        except KeyboardInterrupt:
            pass
        try:
            print(F.logdet() == before)
        except RuntimeError as error:
            print("interrupted" in str(error))
        F.update(A)
        print(F.logdet() == before)
    """
    assert run_python(script).split() == ["True", "True"]
