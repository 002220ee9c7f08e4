"""What a LinearSolver learns from its use, and what it keeps through an update."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import thalweg as tw
from matrices import assert_solves, dense_spd, grid, irregular, neumann, nodal, rhs, shuffled

CUBE = grid(24, 24, 24)
PLATE = grid(13, 13, 13) @ grid(13, 13, 13) @ grid(13, 13, 13)


def solve_many(solver, A, count):
    loads = np.random.default_rng(0).standard_normal((count, A.shape[0]))
    results = [solver.solve(b) for b in loads]
    for b, result in zip(loads, results, strict=True):
        assert_solves(A, b, result)
    return results


def rescaled(A, spread, seed=0):
    units = sp.diags(1 + spread * np.random.default_rng(seed).random(A.shape[0]))
    return sp.csr_array(units @ A @ units)


def stiffened(A, share):
    """Each eigenvalue grows by between one and two times this share."""
    return sp.csr_array((1 + share) * A + share * 1e-6 * sp.diags(A.diagonal()))


def test_many_solves_earn_a_factorisation_and_the_same_calls_give_the_same_bits():
    A = grid(300, 300)
    runs = [solve_many(tw.LinearSolver(A, solves=1, threads=t), A, 25) for t in (1, 2)]
    names = [result.preconditioner for result in runs[0]]
    assert names[:2] == ["amg", "amg"]
    assert (names[-1], runs[0][-1].nit) == ("cholesky", 1)
    for first, second in zip(*runs, strict=True):
        assert_array_equal(first.x, second.x)


def test_batches_count_as_use():
    A = CUBE
    solver = tw.LinearSolver(A, solves=1)
    B = np.random.default_rng(0).random((A.shape[0], 8))
    names = [solver.solve(A @ B).preconditioner for _ in range(16)]
    assert (names[0], names[-1]) == ("amg", "cholesky")


def test_a_promise_of_many_solves_builds_the_factor_at_once():
    A = grid(300, 300)
    solver = pickle.loads(pickle.dumps(tw.LinearSolver(A, solves=1000)))
    assert solver.solve(rhs(A)).preconditioner == "cholesky"


def test_an_easy_matrix_never_earns_a_factorisation():
    A = CUBE + 20 * sp.eye(CUBE.shape[0])
    assert solve_many(tw.LinearSolver(A), A, 100)[-1].preconditioner == "jacobi"


def test_a_named_preconditioner_stays_and_follows_each_update():
    assert solve_many(tw.LinearSolver(CUBE, preconditioner="ic"), CUBE, 30)[-1].nit > 1
    solver = tw.LinearSolver(PLATE, preconditioner="cholesky")
    solver.update(stiffened(PLATE, 0.01))
    result = solver.solve(rhs(PLATE))
    assert_solves(stiffened(PLATE, 0.01), rhs(PLATE), result)
    assert result.nit == 1


def test_a_direct_solve_has_a_true_history():
    result = tw.solve(PLATE, rhs(PLATE), preconditioner="cholesky", history=True)
    assert_solves(PLATE, rhs(PLATE), result)
    assert result.nit == 1
    assert result.history.residual_norm[-1] == result.residual_norm
    assert result.condition == pytest.approx(1)


def test_an_old_factor_serves_until_its_extra_steps_have_paid_for_a_new_one():
    A = PLATE + sp.eye(PLATE.shape[0])
    solver = tw.LinearSolver(A)
    solve_many(solver, A, 10)
    new = rescaled(A, 1e-5)
    solver.update(new)
    results = solve_many(solver, new, 40)
    assert {result.preconditioner for result in results} == {"cholesky"}
    assert 1 < results[0].nit < 6
    assert results[-1].nit == 1


def test_an_old_factor_that_does_not_serve_is_replaced_within_a_few_steps():
    solver = tw.LinearSolver(PLATE)
    solve_many(solver, PLATE, 10)
    counts = []
    for seed in range(8):
        new = rescaled(PLATE, 0.5, seed)
        solver.update(new)
        result = solver.solve(rhs(new))
        assert_solves(new, rhs(new), result)
        counts.append(result.nit)
    assert 1 < counts[0] < 15
    assert counts.count(1) >= 4  # It tries ever less often.


@pytest.mark.parametrize("A", [PLATE, grid(60, 60, 60)], ids=["cholesky", "amg"])
def test_an_old_preconditioner_does_not_change_a_verdict(A):
    solver, b = tw.LinearSolver(A), rhs(A)
    for factor in 1e-40, 1e40:
        solver.solve(b)
        solver.update(factor * A)
        assert_solves(factor * A, b, solver.solve(b))
    solver = tw.LinearSolver(A)
    solver.solve(b)
    solver.update(A - 0.9 * sp.diags(A.diagonal()))
    assert solver.solve(b).status == "not_positive_definite"


def test_a_preconditioner_on_its_own_is_never_stale():
    M = tw.Preconditioner(PLATE, "auto")
    M.update(3 * PLATE)
    assert_allclose(3 * PLATE @ M(rhs(PLATE)), rhs(PLATE), atol=1e-6)


def moving_loads(n, steps):
    places = np.linspace(0, 1, n)
    return [np.exp(-(((places - 0.2 - 0.005 * k) / 0.1) ** 2)) for k in range(steps)]


@pytest.mark.parametrize("is_warm", [False, True])
@pytest.mark.parametrize(
    "A",
    [grid(40, 40), shuffled(grid(40, 40)), grid(40, 40) * (1 + 0j), neumann(40, 40)],
    ids=["plain", "shuffled", "complex", "singular"],
)
def test_recycling_halves_the_iterations_of_a_smooth_sequence(A, is_warm):
    counts = []
    for recycle in 0, 16:
        solver, x = tw.LinearSolver(A, preconditioner="jacobi", recycle=recycle), None
        counts.append(0)
        for load in moving_loads(A.shape[0], 50):
            b = load - load.mean()
            result = solver.solve(b, x if is_warm else None)
            assert_solves(A, b, result)
            x = result.x
            counts[-1] += result.nit
    assert counts[1] < counts[0] / 2


def test_a_mix_of_earlier_loads_needs_no_iteration_even_after_an_update():
    A = grid(30, 30)
    loads = np.random.default_rng(0).random((3, 900))
    solver = tw.LinearSolver(lambda v: A @ v, recycle=4)
    for b in loads:
        solver.solve(b, rtol=1e-12)
    b = np.array([2, -1, 3]) @ loads
    assert solver.solve(b).nit == 0
    solver.update(lambda v: 7 * (A @ v))
    result = solver.solve(b)
    assert_solves(7 * A, b, result)
    assert result.nit == 0


def test_deflation_removes_outlying_eigenvalues_of_a_matrix_free_operator():
    spectrum = np.r_[np.geomspace(1e-6, 1e-3, 6), np.linspace(0.1, 1, 2000)]
    A = sp.diags(spectrum, format="csr")
    plain = solve_many(tw.LinearSolver(lambda v: spectrum * v), A, 1)[0].nit
    bulk = tw.solve(lambda v: spectrum[6:] * v, np.ones(2000)).nit
    assert plain > 3 * bulk
    assert (
        solve_many(tw.LinearSolver(lambda v: spectrum * v, recycle=16), A, 6)[-1].nit < 1.5 * bulk
    )


def test_slow_modes_that_an_update_makes_stiff_are_dropped():
    soft = np.r_[np.geomspace(1e-6, 1e-3, 6), np.linspace(0.1, 1, 2000)]
    stiff = np.r_[np.ones(6), soft[6:]]
    solver = tw.LinearSolver(sp.diags(soft, format="csr"), preconditioner=None, recycle=16)
    solve_many(solver, sp.diags(soft, format="csr"), 4)
    A = sp.diags(stiff, format="csr")
    solver.update(A)
    result = solver.solve(rhs(A))
    assert_solves(A, rhs(A), result)
    assert result.nit <= tw.solve(A, rhs(A), preconditioner=None).nit + 1


def test_recycling_keeps_the_null_space_part_of_the_start():
    L = neumann(30, 30)
    solver = tw.LinearSolver(L, preconditioner="jacobi", recycle=4)
    for k, load in enumerate(moving_loads(900, 8)):
        result = solver.solve(load - load.mean(), np.full(900, k))
        assert_solves(L, load - load.mean(), result)
        assert result.x.mean() == pytest.approx(k, abs=1e-9)


@settings(max_examples=40)
@given(st.integers(0, 1000), st.integers(1, 9), st.sampled_from(["auto", "jacobi", "amg", None]))
def test_any_sequence_of_calls_gives_true_answers(seed, recycle, name):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 200))
    A = (irregular(n, seed), nodal(n, seed), grid(n, 9), dense_spd(n, seed, 1e4))[seed % 4]
    solver = tw.LinearSolver(A, preconditioner=name, recycle=recycle)
    for _ in range(12):
        if rng.random() < 0.3:
            A = 10.0 ** rng.integers(-5, 6) * A
            solver.update(A)
        shape = (A.shape[0], 3) if rng.random() < 0.2 else A.shape[0]
        b = A @ rng.random(shape) * 10.0 ** rng.integers(-30, 30)
        assert_solves(A, b, solver.solve(b))


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"solves": 0}, ValueError),
        ({"solves": "many"}, TypeError),
        ({"recycle": -1}, ValueError),
        ({"recycle": 10**6}, ValueError),
        ({"recycle": 1.5}, TypeError),
    ],
)
def test_bad_options_are_named(options, error):
    with pytest.raises(error, match=next(iter(options))):
        tw.LinearSolver(grid(3), **options)


def test_kept_multigrid_follows_a_slow_drift():
    line, same, b = grid(100), sp.eye(100), np.random.default_rng(0).normal(size=10_000)

    def matrix(across):
        return sp.csr_array(sp.kron(line, same) + across * sp.kron(same, line))

    solver = tw.LinearSolver(matrix(1), preconditioner="amg")
    for step in range(1, 40):
        A = matrix(0.75**step)
        solver.update(A)
        result = solver.solve(b)
        assert_solves(A, b, result)
        assert result.nit <= 2 * tw.solve(A, b, preconditioner="amg").nit


def test_the_dtype_of_a_preconditioner_follows_an_update():
    M = tw.Preconditioner(np.array([[2.0, 1], [1, 2]]), "cholesky")
    M.update(np.array([[2, 1j], [-1j, 2]]))
    assert M.dtype == M(np.ones(2)).dtype == complex
