"""A status can be trusted on systems whose residual says little about x."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import thalweg as tw
from assembled import (
    HIDING,
    diagonal,
    edges,
    eliminated,
    enforced,
    error,
    laplacian,
    layers,
    penalised,
    refined,
    tied_patch,
)
from matrices import PRECONDITIONERS, dense_spd, each_name, grid, irregular, mmread, nodal, rhs


def assert_right(result, x, tolerance=2e-5):
    assert result.success, result.message
    assert error(result.x, x) < tolerance


@pytest.mark.parametrize("kind", HIDING)
@pytest.mark.parametrize("name", [*PRECONDITIONERS, None])
def test_no_part_of_x_is_hidden(kind, name):
    A, b, x = HIDING[kind]()
    for options in {}, {"rtol": 1e-8}:
        result = tw.solve(A, b, preconditioner=name, **options)
        assert_right(result, x)
        assert np.linalg.norm(b - A @ result.x) <= 1e-8 * np.linalg.norm(b)


@pytest.mark.parametrize("kind", HIDING)
def test_nor_in_any_form_of_the_call(kind):
    A, b, x = HIDING[kind]()
    factors = np.arange(1.0, 6)
    for name in "jacobi", "amg":
        assert_right(tw.solve(A, np.outer(b, factors), preconditioner=name), np.outer(x, factors))
    assert_right(tw.solve(A.toarray(), b, preconditioner="jacobi"), x)
    assert_right(tw.solve(sp.csc_array(A), b, preconditioner="jacobi"), x)
    assert_right(tw.solve(A, (1 + 2j) * b, preconditioner="jacobi"), (1 + 2j) * x)
    assert_right(tw.solve(A, b, preconditioner="jacobi", method="chronopoulos-gear"), x)
    solver = tw.LinearSolver(grid(len(b)), preconditioner="ssor")
    solver.update(A)
    assert_right(solver.solve(b), x)


@each_name
@pytest.mark.parametrize("penalty", [1e8, 1e30])
def test_penalties_in_single_precision(name, penalty):
    A, b, x = penalised(penalty)
    result = tw.solve(A.astype("f"), b.astype("f"), preconditioner=name)
    if (name, penalty) == ("nystrom", 1e30) and not result.success:
        assert result.status == "stalled"  # It couples all rows, and so spreads their rounding.
    else:
        assert_right(result, x, 3e-3)


@pytest.mark.parametrize(("contrast", "seed"), [(1e10, 0), (1e11, 3)])
def test_the_rounding_of_a_factor_does_not_pass_for_the_level_of_a_component(contrast, seed):
    """The entries are integers, so x = 5 solves the stored system."""
    stiff = np.random.default_rng(seed).random((8, 8)) < 0.25
    k = np.kron(np.where(stiff, contrast, 1), np.ones((5, 5))).ravel()
    i, j = edges(40, 40)
    held = k * (np.arange(1600) < 40)
    A = laplacian(1600, i, j, np.minimum(k[i], k[j])) + diagonal(held)
    assert_right(tw.solve(A, 5 * held, preconditioner="cholesky"), np.full(1600, 5.0))


def test_a_start_with_a_wrong_component_is_not_accepted():
    A, b, x = tied_patch(1e-10)
    start = x.copy()
    start[-25:] = 0
    assert np.linalg.norm(b - A @ start) < 1e-8 * np.linalg.norm(b)
    assert_right(tw.solve(A, b, start), x)
    assert tw.solve(A, b, start, maxiter=0).status == "max_iterations"


@pytest.mark.parametrize(("stiffness", "size"), [(1e-9, 1e-8), (1e12, 1e-14), (1e-12, 1e6)])
def test_each_of_two_fields_is_right(stiffness, size):
    A = sp.block_diag([grid(4, 4), stiffness * grid(30, 30)], format="csr")
    x = np.r_[np.ones(16), np.full(900, size)]
    result = tw.solve(A, A @ x, preconditioner="jacobi")
    assert result.success
    assert max(error(result.x[:16], x[:16]), error(result.x[16:], x[16:])) < 1e-4


@each_name
@pytest.mark.parametrize(
    ("contrast", "statuses"),
    [
        (1e10, {"converged"}),
        (1e12, {"converged"}),
        (1e14, {"converged", "stalled"}),  # A diagonal's rounding is about as large as the links.
        (1e16, {"stalled"}),
        (1e20, {"stalled"}),
    ],
)
def test_extreme_contrast_is_solved_while_the_matrix_determines_x(name, contrast, statuses):
    """Beyond a contrast of 1e8, x changes by only 1e-7."""
    A, b, _ = layers(contrast)
    result = tw.solve(A, b, preconditioner=name)
    assert result.status in statuses, result.message
    assert np.isfinite(result.x).all()
    if result.success:
        assert error(result.x, layers(1e8)[2]) < 1e-4


@each_name
def test_the_floor_of_rounding_is_a_success_only_without_a_tolerance(name):
    A, b = grid(64, 64).astype("f"), np.ones(64 * 64, "f")
    result = tw.solve(A, b, preconditioner=name)
    assert_right(result, refined(A, b), 1e-4)
    assert result.criterion == "rounding"
    assert "rounding" in result.message
    assert result.residual_norm > 1e-5 * np.linalg.norm(b)
    asked = tw.solve(A, b, preconditioner=name, rtol=1e-5)
    assert (asked.status, asked.criterion) == ("stalled", None)
    together = tw.solve(A, np.outer(b, np.arange(1, 5, dtype="f")), preconditioner=name)
    assert together.criterion == "rounding"


def test_criterion_names_the_test():
    A = grid(20, 20)
    assert tw.solve(A, rhs(A)).criterion == "residual"
    assert tw.solve(A, rhs(A), error_rtol=1e-4, preconditioner=None).criterion == "error_estimate"
    assert tw.solve(A, rhs(A), preconditioner="jacobi", maxiter=1).criterion is None


@pytest.mark.parametrize("condition", [1e8, 1e11, 1e13, 1e14])
def test_success_means_accuracy_however_ill_conditioned(condition):
    A, b = dense_spd(40, 3, condition), np.ones(40)
    assert_right(tw.solve(A, b), refined(sp.csr_array(A), b), 1e-4)


@pytest.mark.parametrize("condition", [1e15, 1e17, 1e19])
def test_success_ends_before_rounding_leaves_the_matrix_indefinite(condition):
    A, b = dense_spd(40, 3, condition), np.ones(40)
    result = tw.solve(A, b)
    assert np.isfinite(result.x).all()
    if result.success:  # Near 1 / epsilon, that depends on how the entries were rounded.
        assert condition < 1e19
        assert error(result.x, eliminated(A, b)) < 1e-4


def test_compat_keeps_scipys_rule():
    A, b, x = penalised(1e30)
    found, info = tw.compat.cg(A, b, M=diagonal(1 / A.diagonal()))
    assert info == 0
    assert error(found, x) > 0.1


@settings(max_examples=40)
@given(st.integers(0, 1000), st.sampled_from(["auto", "jacobi", "ic", "amg", "cholesky"]))
def test_scaling_and_permuting_change_little(seed, name):
    rng = np.random.default_rng(seed)
    A = [grid(25, 20), irregular(400, seed), nodal(100, seed)][seed % 3]
    n = A.shape[0]
    x = rng.uniform(1, 2, n)
    exponents = [rng.uniform(-10, 10, n), np.linspace(-10, 10, n), rng.choice([-10.0, 10], n)]
    scale, order = 10 ** exponents[seed // 3 % 3], rng.permutation(n)
    changed = sp.csr_array(diagonal(scale) @ A @ diagonal(scale))[order][:, order]
    plain = tw.solve(A, A @ x, preconditioner=name)
    result = tw.solve(changed, (scale * (A @ x))[order], preconditioner=name)
    assert plain.status == result.status == "converged"
    assert error(result.x * scale[order], x[order]) < max(30 * error(plain.x, x), 3e-6)


@pytest.mark.parametrize("name", ["bcsstk03", "nos1", "nos6", "plat362", "1138_bus", "bcsstk24"])
def test_real_matrices_converge_to_the_promised_accuracy(public_data, name):

    A = sp.csr_array(mmread(public_data / "matrices" / f"{name}.mtx.gz"))
    for b in np.ones(A.shape[0]), np.random.default_rng(0).normal(size=A.shape[0]):
        assert_right(tw.solve(A, b), refined(A, b), 1e-4)


def test_a_gram_matrix_from_single_precision():
    rng = np.random.default_rng(0)
    X, w = rng.normal(size=(300, 60)).astype("f"), rng.random(300).astype("f")
    A, b = (X.T * w) @ X, np.ones(60)
    assert (A != A.T).any()
    for form in A, A.astype(float), sp.csr_array(A), sp.csc_array(A):
        assert_right(tw.solve(form, b), np.linalg.solve(A, b), 1e-7)


@pytest.mark.parametrize("condition", [1e8, 1e10, 1e12])
def test_the_inverse_of_an_ill_conditioned_matrix(condition):
    A = np.linalg.inv(dense_spd(80, 1, condition))
    b = rhs(A)
    result = tw.solve(A, b)
    assert result.success, result.message
    assert np.linalg.norm(b - A @ result.x) <= 1e-8 * np.linalg.norm(b)


def test_a_refusal_shows_the_difference():
    A = grid(5, 5).toarray() * 1.1
    A[0, 1] -= 1e-8
    with pytest.raises(ValueError, match=r"is -1\.10000001\d* and A\[1, 0\] is -1\.1$"):
        tw.solve(A, np.ones(25))


def test_only_a_system_may_keep_its_boundary_columns():
    A, b, _ = enforced()
    with pytest.raises(ValueError, match="symmetric"):
        tw.solve(grid(len(b)), b, preconditioner=A)
    with pytest.raises(ValueError, match="symmetric"):
        tw.minimize(tw.Quadratic(A, b), np.zeros(len(b)))


@pytest.mark.parametrize("name", ["auto", "jacobi", "ic", "amg"])
@pytest.mark.parametrize(
    ("levels", "ratio"), [((600, 10), 1e-4), ((500, 300), 1e-5), ((900,), 1e-6)]
)
def test_an_intercept_is_told_from_the_dummies_that_sum_to_it(name, levels, ratio):
    rng, rows = np.random.default_rng(0), 30_000
    dummies = [
        sp.csr_array((np.ones(rows), (np.arange(rows), rng.integers(k, size=rows)))) for k in levels
    ]
    W = sp.hstack([np.ones((rows, 1)), *dummies, rng.normal(50, 1, (rows, 1))], format="csr")
    A = sp.csr_array(W.T @ W + diagonal(np.r_[0, np.full(sum(levels), ratio), 0]))
    b = W.T @ (1000 + W @ rng.normal(size=W.shape[1]) + rng.normal(size=rows))
    x = refined(A, b)
    for form in A, A.toarray():
        assert_right(tw.solve(form, b, preconditioner=name), x, 1e-3)
    for column in tw.solve(A, np.c_[b, b, b, b], preconditioner=name).columns:
        assert_right(column, x, 1e-3)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize(("dtype", "decades"), [(np.float32, 10), (float, 40)])
@pytest.mark.parametrize("n", [3, 40, 400])
def test_a_right_x_is_kept_where_rounding_in_large_units_exceeds_b(form, dtype, decades, n):
    T = sp.diags([-1.0, 4, -1], [-1, 0, 1], shape=(n, n)).toarray()
    units = np.random.default_rng(0).permutation(1.1 * np.logspace(0, decades, n))
    A = (np.outer(units, units) * T).astype(dtype)
    result = tw.solve(form(A), np.ones(n, dtype))
    assert_right(result, np.linalg.solve(T, 1 / units) / units, 1e-4)
