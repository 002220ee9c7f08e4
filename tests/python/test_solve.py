import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import thalweg as tw
from matrices import (
    KINDS,
    D,
    arrow,
    assert_solves,
    dense_spd,
    dominant,
    grid,
    irregular,
    mmread,
    nodal,
    rhs,
    run_python,
    tridiagonal,
)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("dtype", "rtol"), [(np.float64, 1e-8), (np.float32, 1e-5)])
def test_each_layout_solves_with_the_same_bits_on_any_number_of_threads(kind, dtype, rtol):
    A = KINDS[kind]().astype(dtype)
    b = rhs(A)
    one, *others = (tw.solve(A, b, preconditioner="jacobi", threads=t) for t in (1, 2, 3, 7))
    assert one.x.dtype == dtype
    assert_solves(A, b, one, rtol)
    for other in others:
        assert_array_equal(other.x, one.x)


@pytest.mark.parametrize("kind", KINDS)
def test_the_layout_follows_the_matrix_and_survives_an_update(kind):
    A = KINDS[kind]()
    solver = tw.LinearSolver(A, preconditioner="jacobi")
    scale = sp.diags(np.linspace(1, 3, A.shape[0]))
    B = scale @ A @ scale
    solver.update(B)
    ((system,),) = solver._problem._idle.values()
    layout, _, is_renumbered = system.layout()
    assert ("renumbered" if is_renumbered else layout) == kind
    b = rhs(B)
    assert_solves(B, b, solver.solve(b))
    assert_array_equal(solver.solve(b).x, tw.LinearSolver(B, preconditioner="jacobi").solve(b).x)


def test_renumbering_is_invisible_to_the_start_and_the_callback():
    A = KINDS["renumbered"]()
    b, seen = rhs(A), []
    result = tw.solve(A, b, maxiter=3, callback=seen.append, preconditioner="jacobi")
    assert_array_equal(seen[-1].x, result.x)
    assert tw.solve(A, b, tw.solve(A, b).x).nit == 0


@pytest.mark.parametrize("level", ["portable", "avx2"])
def test_the_environment_caps_the_vector_level(level):
    script = """
        for A in grid(30, 30), irregular(999), nodal(200), dense_spd(70):
            assert_solves(A, rhs(A), tw.solve(A, rhs(A)))
        print(tw.build_info()["simd"])
    """
    assert run_python(script, THALWEG_SIMD=level) in (level, "portable")


def test_worked_example():
    seen = []
    A, b = [[3, -1], [-1, 1]], [2, 0]
    result = tw.solve(A, b, preconditioner=None, history=True, callback=seen.append)
    assert_allclose(result.history.alpha[1:], [1 / 3, 3 / 2])
    assert_allclose(result.history.beta[1], 1 / 9)
    assert_allclose([state.x for state in seen], [[2 / 3, 0], [1, 1]])
    assert [state.nit for state in seen] == [1, 2]


def test_iterates_match_scipy():
    A = grid(20, 20) + sp.diags(np.linspace(0, 5, 400))
    b, theirs, ours = rhs(A), [], []
    M = sp.diags(1 / A.diagonal())
    sp.linalg.cg(A, b, M=M, maxiter=20, callback=lambda x: theirs.append(x.copy()), atol=1e-300)
    tw.solve(A, b, preconditioner="jacobi", callback=lambda state: ours.append(state.x))
    assert_allclose(ours[: len(theirs)], theirs, rtol=1e-9)


@given(st.integers(1, 300), st.integers(0, 1000), st.sampled_from([None, "jacobi", "auto"]))
def test_random_sparse_systems(n, seed, preconditioner):
    A = (nodal(n // 3 + 1, seed) if seed % 2 else irregular(n, seed)) * 10.0 ** (seed % 41 - 20)
    b = rhs(A, seed)
    assert_solves(A, b, tw.LinearSolver(A, preconditioner=preconditioner).solve(b))


@pytest.mark.parametrize(("dtype", "rtol"), [(np.complex128, 1e-8), (np.complex64, 1e-5)])
@pytest.mark.parametrize(
    "form", [np.array, np.asfortranarray, sp.csr_array, sp.csc_array, sp.linalg.aslinearoperator]
)
def test_hermitian_systems(form, dtype, rtol):
    A = dense_spd(40, dtype=dtype)
    b = rhs(A)
    result = tw.solve(form(A), b)
    assert result.x.dtype == dtype
    assert_solves(A, b, result, rtol)


@pytest.mark.parametrize(
    "form", [np.array, sp.csr_array, sp.linalg.aslinearoperator, lambda M: lambda v: M @ v]
)
def test_an_exact_inverse_as_preconditioner_solves_in_one_step(form):
    A = dense_spd(30)
    result = tw.solve(form(A), rhs(A), preconditioner=form(np.linalg.inv(A)))
    assert (result.nit, result.preconditioner) == (1, "user")
    assert_solves(A, rhs(A), result)


def test_a_preconditioner_that_varies_still_converges():
    A = grid(30, 30)
    result = tw.solve(A, rhs(A), preconditioner=lambda r: tw.solve(A.dot, r, rtol=0.3).x)
    assert_solves(A, rhs(A), result)
    assert result.nit < 25


def test_operators_may_keep_overwrite_and_refill_arrays():
    A, out, kept = grid(9, 9), np.empty(81), []

    def untidy(v):
        kept.append((v, v.copy()))
        out[:] = A @ v
        return out

    def destructive(v):
        product = A @ v
        v[:] = np.nan
        return product

    expected = tw.solve(A.dot, rhs(A)).x
    assert_array_equal(tw.solve(untidy, rhs(A)).x, expected)
    assert_array_equal(tw.solve(destructive, rhs(A)).x, expected)
    assert all(np.array_equal(*pair) for pair in kept)


def test_columns_are_separate_systems():
    A = grid(12, 12)
    b = np.column_stack([rhs(A), np.zeros(144), 1e9 * rhs(A, 2), rhs(A)])
    result = tw.solve(A, b)
    assert result.x.shape == b.shape
    assert_solves(A, b, result)
    assert result.columns[1].nit == 0
    assert tw.solve(A, b, maxiter=1, preconditioner=None).status == "max_iterations"


def test_trivial_systems_share_no_memory():
    b, x0 = np.array([1.0, 2, 4]), np.ones(3)
    for result, expected in [
        (tw.solve(D, 0 * b), 0 * b),
        (tw.solve(D, 0 * b, x0), 0 * b),
        (tw.solve(D, b, x0), x0),
        (tw.solve(2 * np.eye(3), b, rtol=0), b / 2),
        (tw.solve(2 * np.eye(3), b, rtol=0, preconditioner=None), b / 2),
    ]:
        assert result.success
        assert_array_equal(result.x, expected)
        assert not np.shares_memory(result.x, b)
        assert not np.shares_memory(result.x, x0)


def test_limits():
    b = [1, 2, 4]
    assert tw.solve(D, b, preconditioner=None, maxiter=0).status == "max_iterations"
    assert tw.solve(D, b, preconditioner=None, maxiter=3).status == "converged"
    assert tw.solve(D, b, max_time=0).status == "max_time"
    assert tw.solve(D, b, atol=5).nit == 0


@pytest.mark.parametrize(
    "stop", [lambda state: state.nit == 2, lambda s: s.nit < 2 or next(iter(()))]
)
def test_the_callback_stops_the_run(stop):
    A = grid(10, 10)
    result = tw.solve(A, rhs(A), preconditioner=None, callback=lambda s: s.nit > 1 and stop(s))
    assert (result.status, result.nit, result.success) == ("stopped", 2, False)
    assert result.residual_norm == pytest.approx(np.linalg.norm(rhs(A) - A @ result.x))


@pytest.mark.parametrize("scale", [1e-300, 1e-170, 1e170, 1e300])
@pytest.mark.parametrize("preconditioner", [None, "auto"])
def test_extreme_scales(scale, preconditioner):
    result = tw.solve(D, scale * np.array([1, 2, 4]), preconditioner=preconditioner)
    assert result.success
    assert_allclose(result.x, scale)


def test_single_precision_does_not_trust_the_recurrence():
    A = tridiagonal(200).astype(np.float32)
    b = np.sqrt(np.arange(1, 201, dtype=np.float32))
    result = tw.solve(A, b, rtol=1e-5)
    assert result.status == "stalled"
    assert result.nit < 1500
    true_residual = np.linalg.norm(b - A.astype(float) @ result.x.astype(float))
    assert result.residual_norm == pytest.approx(true_residual, rel=1e-4)
    assert true_residual < 2e-3 * np.linalg.norm(b)


FORMS = [np.array, sp.csr_array, lambda A: lambda v: A @ v]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("preconditioner", [None, "auto"])
@pytest.mark.parametrize("n", [3, 50])
def test_semidefinite_systems(form, preconditioner, n):
    L = tridiagonal(n).toarray()
    L[0, 0] = L[-1, -1] = 1
    first, last = np.eye(n)[[0, -1]]
    assert_solves(L, first - last, tw.solve(form(L), first - last, preconditioner=preconditioner))
    for b in first, np.ones(n):
        result = tw.solve(form(L), b, preconditioner=preconditioner)
        assert result.status == "unbounded"
        assert np.isfinite(result.x).all()


def test_bad_scaling_is_not_mistaken_for_singularity():
    assert tw.solve(np.diag([1, 1e-20]), [1, 1], preconditioner=None).success


@pytest.mark.parametrize("form", FORMS)
def test_indefinite_systems_name_the_culprit(form):
    for A, b in [
        (np.diag([2.0, -2]), [1, 1]),
        ([[1, 2], [2, 1]], [1, 0]),
        ([[0, 1], [1, 0]], [1, 0]),
    ]:
        result = tw.solve(form(np.array(A)), b)
        assert result.status == "not_positive_definite"
        assert "matrix A" in result.message
    assert "negate" in tw.solve(form(-D), [1, 2, 4]).message
    result = tw.solve(form(D), [0, 1, 0], preconditioner=form(np.diag([1.0, -1, 1])))
    assert result.status == "not_positive_definite"
    assert "preconditioner" in result.message


def test_nan_from_a_callable_is_a_status():
    for result in (
        tw.solve(lambda v: v * np.nan, [1, 2]),
        tw.solve(lambda v: v * np.nan, [1, 2], [1, 1]),
        tw.solve(D, [1, 2, 4], preconditioner=lambda v: v * np.nan),
        tw.solve(D, [1, np.nan, 4], check=False),
        tw.solve(D * 1e-200, [1e200, 1, 1]),
    ):
        assert result.status == "non_finite"
        assert np.isfinite(result.x).all()


@pytest.mark.parametrize("form", [np.array, np.asfortranarray, sp.csr_array, sp.csc_array])
def test_skipping_the_checks_gives_no_false_success(form):
    """Refinement makes up for a slight asymmetry, and cannot for a gross one."""
    slight, gross = ((tridiagonal(40, 3.0) + s * sp.eye(40, k=1)).toarray() for s in (0.5, 5))
    b = np.ones(40)
    assert_solves(slight, b, tw.solve(form(slight), b, check=False, rtol=1e-8))
    by_default = tw.solve(form(slight), b, check=False)
    assert by_default.success, by_default.message
    assert_allclose(by_default.x, np.linalg.solve(slight, b), rtol=1e-4)
    for options in {}, {"rtol": 1e-8}:
        result = tw.solve(form(gross), b, check=False, **options)
        # Which of the two depends on the triangle that the factorisation reads.
        assert result.status in ("not_positive_definite", "stalled")
        assert result.residual_norm == pytest.approx(np.linalg.norm(b - gross @ result.x))


def test_arrow():
    A = arrow(200_000)
    solver = tw.LinearSolver(A)
    ((system,),) = solver._problem._idle.values()
    assert system.layout()[1] < 20 * A.nnz
    assert_solves(A, rhs(A), solver.solve(rhs(A)))


def test_a_solver_keeps_its_own_matrix():
    A = dominant(sp.triu(grid(8, 8), 1).tocsr())
    original, b = A.copy(), rhs(A)
    solver = tw.LinearSolver(A)
    A.data[:] = 0
    A.eliminate_zeros()
    with pytest.raises(ValueError, match="symmetric"):
        solver.update(sp.triu(original))
    with pytest.raises(ValueError, match="shape"):
        solver.update(D)
    assert_solves(original, b, solver.solve(b))
    assert_solves(original, 1j * b, solver.solve(1j * b))
    solver.update(irregular(64))
    assert_solves(irregular(64), b, solver.solve(b))


def test_results_print_and_pickle():
    result = pickle.loads(pickle.dumps(tw.solve(D, [1, 2, 4], history=True)))
    assert result.status is tw.Status.CONVERGED
    assert f"{result.status}" == "converged"
    assert len(result.history) == result.nit + 1
    assert "residual_norm" in repr(result)


def test_public_matrices(public_data):
    for path in sorted((public_data / "matrices").iterdir()):
        A = sp.csr_array(mmread(path), dtype=float)
        assert_solves(A, rhs(A), tw.solve(A, rhs(A)))


@pytest.mark.parametrize("preconditioner", ["auto", "amg", "jacobi"])
def test_a_consistent_singular_system_is_never_called_unsolvable(preconditioner):
    line = sp.diags([-1.0, 2, -1], [-1, 0, 1], shape=(60, 60))
    fixed = sp.kronsum(line, line, format="csr")
    floating = (fixed - sp.diags(fixed @ np.ones(3600))).astype(np.float32)
    b = np.zeros(3600, np.float32)
    b[[0, -1]] = 1, -1
    result = tw.solve(floating, b, preconditioner=preconditioner)
    assert result.success, result.message
    assert np.linalg.norm(b - floating @ result.x.astype(float)) < 1e-4
