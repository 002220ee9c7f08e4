"""Worked values and theorems."""

from itertools import pairwise
from math import factorial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import thalweg as tw
from matrices import assert_solves, dense_spd, grid, rhs
from problems import BETAS, CONVEX, ROSENBROCK, Problem, assert_minimises, radial

seeds = st.integers(0, 10**6)


def iterates(A, b, **options):
    path = [np.zeros(len(b))]
    tw.solve(A, b, preconditioner=None, callback=lambda state: path.append(state.x), **options)
    return np.array(path)


def energy_errors(A, b, path):
    errors = path - np.linalg.solve(A, b)
    return np.sqrt(np.einsum("ki,ij,kj->k", errors, A, errors))


def assert_diagonal(gram):
    scale = np.sqrt(gram.diagonal())
    assert_allclose(gram / scale / scale[:, None], np.eye(len(gram)), atol=1e-7)


@given(seeds)
def test_cg_is_conjugate_and_optimal_over_the_krylov_space(seed):
    A = dense_spd(12, seed, condition=20)
    b = rhs(A, seed)
    path = iterates(A, b, maxiter=5)
    steps, gradients = np.diff(path, axis=0), path @ A - b
    alphas = tw.solve(A, b, preconditioner=None, maxiter=5, history=True).history.alpha[1:]
    assert_diagonal(steps @ A @ steps.T)
    assert_diagonal(gradients @ gradients.T)
    for g, step, alpha in zip(gradients, steps, alphas, strict=False):
        assert g @ step / alpha == pytest.approx(-g @ g)
    K = np.linalg.qr(np.column_stack([np.linalg.matrix_power(A, k) @ b for k in range(5)]))[0]
    assert_allclose(path[5], K @ np.linalg.solve(K.T @ A @ K, K.T @ b), atol=1e-8)


@pytest.mark.parametrize("rank", [1, 2, 5])
def test_cg_ends_in_as_many_steps_as_there_are_distinct_eigenvalues(rank):
    assert tw.solve(np.diag(np.arange(30) % rank + 1), np.ones(30), preconditioner=None).nit == rank
    B = np.random.default_rng(0).normal(size=(20, rank))
    result = tw.solve(B @ B.T, B @ np.ones(rank), preconditioner=None)
    assert (result.status, result.nit) == ("converged", rank)


@given(seeds, st.floats(2, 500))
def test_the_error_bounds(seed, condition):
    A = dense_spd(30, seed, condition)
    b = rhs(A, seed)
    errors = energy_errors(A, b, iterates(A, b))
    rate = (condition**0.5 - 1) / (condition**0.5 + 1)
    assert np.all(errors <= 2 * rate ** np.arange(len(errors)) * errors[0])
    assert np.argmax(errors <= 1e-4 * errors[0]) <= tw.predicted_iterations(condition, 1e-4)

    path = iterates(A, b, method="steepest-descent", maxiter=10)
    errors = energy_errors(A, b, path)
    assert np.all(errors[1:] <= (condition - 1) / (condition + 1) * errors[:-1])
    for first, second in pairwise(np.diff(path, axis=0)):
        assert abs(first @ second) < 1e-8 * (first @ first)


def test_steepest_descent_along_an_eigenvector_takes_one_step():
    A = dense_spd(6)
    b = np.linalg.eigh(A)[1][:, 2]
    result = tw.solve(A, b, method="steepest-descent", preconditioner=None)
    assert (result.success, result.nit) == (True, 1)


def test_predicted_iterations():
    assert tw.predicted_iterations(100, 1e-6) == 73
    assert tw.predicted_iterations(100, 1e-6, "steepest-descent") == 691
    assert tw.predicted_iterations(1, 1e-6) == 1


@pytest.mark.parametrize(
    "options",
    [{"beta": beta} for beta in BETAS] + [{"method": m} for m in ("partan", "bfgs", "lbfgs")],
)
def test_exact_steps_on_a_quadratic_give_the_iterates_of_linear_cg(options):
    A = dense_spd(8, condition=30)
    b = rhs(A)
    result = tw.minimize(tw.Quadratic(A, b), 0 * b, maxiter=6, history=True, **options)
    assert_allclose(result.history.x, iterates(A, b, maxiter=6), atol=1e-9)


def test_the_optimal_constant_step():
    A = dense_spd(6, condition=9)
    result = tw.minimize(
        tw.Quadratic(A, rhs(A)),
        np.zeros(6),
        (),
        "steepest-descent",
        line_search="constant",
        history=True,
    )
    assert result.history.step[1] == pytest.approx(2 / (1 + 9))
    assert tw.analyze_convergence(result).rate == pytest.approx(0.8, rel=1e-3)
    for step, converges in (0.99 * 2 / 9, True), (1.01 * 2 / 9, False):
        run = tw.minimize(
            tw.Quadratic(A, rhs(A)),
            np.zeros(6),
            (),
            "steepest-descent",
            line_search=tw.ConstantStep(step),
        )
        assert run.success == converges


@pytest.mark.parametrize("c2", [0.1, 0.45])
def test_fletcher_reeves_directions_descend_within_al_baalis_bounds(c2):
    history = ROSENBROCK.minimize(
        "cg",
        beta="fr",
        restart="never",
        line_search=tw.StrongWolfe(c2=c2),
        maxiter=30,
        history=True,
    ).history
    assert len(history) > 20
    for x, step in zip(
        history.x, np.diff(history.x, axis=0) / history.step[1:, None], strict=False
    ):
        g = ROSENBROCK.jac(x)
        assert -1 / (1 - c2) <= g @ step / (g @ g) <= (2 * c2 - 1) / (1 - c2)


def test_worked_exact_steps():
    history = tw.minimize(
        tw.Quadratic([[2, 1], [1, 2]], [0, 0]), [0, 1], method="cg", history=True
    ).history
    assert_allclose(history.x[1], [-5 / 14, 2 / 7])
    assert_allclose((history.x[2] - history.x[1]) / history.step[2], np.array([75, -60]) / 196)
    quadratic = tw.Quadratic([[2, 2], [2, 4]], [0, 0])
    for fun, jac in (quadratic, None), (lambda x: quadratic(x), quadratic.gradient):
        result = tw.minimize(
            fun, [1, 1], (), "steepest-descent", jac, line_search="exact", maxiter=1, history=True
        )
        assert result.history.step[1] == pytest.approx(13 / 68)
        assert_allclose(result.x, [4 / 17, -5 / 34])
    cubic = Problem(
        lambda x: x[0] ** 3 / 3 + x[1] ** 2 / 2, lambda x: [x[0] ** 2, x[1]], None, (2, 1)
    )
    assert cubic.minimize("steepest-descent", line_search="exact").status == "unbounded"
    assert tw.minimize(tw.Quadratic(np.diag([1, -1]), [1, 2]), [0, 0]).status == "unbounded"


def test_worked_newton_steps():
    cone = radial(
        lambda s: s**1.5, lambda s: 1.5 * s**0.5, lambda s: 0.75 * s**-0.5, 0.5**0.5, 0.5**0.5
    )
    result = cone.minimize("newton-pure", history=True)
    assert_allclose(result.history.x[1], np.array(cone.x0) / 2)
    assert tw.analyze_convergence(result, solution=0).kind == "linear"

    hyperbola = radial(
        lambda s: (1 + s) ** 0.5,
        lambda s: (1 + s) ** -0.5 / 2,
        lambda s: -((1 + s) ** -1.5) / 4,
        0.5,
        0.5,
    )
    assert_allclose(hyperbola.minimize("newton-pure", maxiter=1).x, -0.25)
    assert_minimises(hyperbola, hyperbola.minimize("newton-pure"))
    assert_allclose(hyperbola.starting_at(1, 1).minimize("newton-pure", maxiter=1).x, -2)

    dimple = radial(
        lambda s: -1 / (1 + s), lambda s: (1 + s) ** -2, lambda s: -2 * (1 + s) ** -3, 3, 0
    )
    for problem in hyperbola.starting_at(1, 1), dimple:
        assert not problem.minimize("newton-pure").success
        assert_minimises(problem, problem.minimize("newton"))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("load", [0, 1])
def test_newton_takes_one_step_on_a_quadratic(seed, load):
    rng = np.random.default_rng(seed)
    root, b, x0 = rng.normal(size=(12, 6)), load * rng.normal(size=6), rng.normal(size=6)
    result = tw.minimize(tw.Quadratic(root.T @ root, b), x0, method="newton")
    assert (result.success, result.nit) == (True, 1)
    assert_allclose(result.x, np.linalg.solve(root.T @ root, b), atol=1e-12)


@pytest.mark.parametrize("method", ["newton", "newton-pure"])
def test_newton_has_order_two(method):
    found = tw.analyze_convergence(CONVEX.minimize(method, gtol=1e-13, history=True))
    assert (found.kind, round(found.order)) == ("superlinear", 2)


@pytest.mark.parametrize(
    ("errors", "kind", "rate", "order"),
    [
        (1 / np.arange(1.0, 200), "sublinear", 1, 1),
        (np.arange(1.0, 30) ** -2, "sublinear", 0.9, 1),
        (0.3 ** np.arange(20), "linear", 0.3, 1),
        (np.cumprod([0.9, 0.1] * 10), "linear", 0.3, 1),
        ([1 / factorial(k) for k in range(15)], "superlinear", 0.07, 1),
        (0.5 ** (2 ** np.arange(6)), "superlinear", 0, 2),
        ([1e-1, 1e-2, 1e-4, 1e-8, 1e-16, 2e-16, 0], "superlinear", 0, 2),
        (0.5 ** (1.618 ** np.arange(9)), "superlinear", 0, 1.618),
        ([1, 2, 4, 8], "none", 2, 0),
    ],
)
def test_convergence_analysis(errors, kind, rate, order):
    found = tw.analyze_convergence(errors)
    assert found.kind == kind
    assert (found.rate, found.order) == pytest.approx((rate, order), abs=0.04)


def test_conjugate_directions():
    A = dense_spd(7)
    b = rhs(A)
    P = tw.conjugate_basis(A, np.random.default_rng(0).normal(size=(7, 7)))
    assert_diagonal(P.T @ A @ P)
    assert_allclose(sum(np.outer(p, p) / (p @ A @ p) for p in P.T), np.linalg.inv(A), atol=1e-12)
    path = iterates(A, b, method="conjugate-directions", directions=P)
    assert_allclose(np.diff(path, axis=0), [p * (p @ b) / (p @ A @ p) for p in P.T], atol=1e-12)
    assert not tw.solve(A, b, method="conjugate-directions", directions=P[:, :3]).success
    for matrix in A, grid(5, 5), dense_spd(6, dtype=complex):
        assert_solves(
            matrix, rhs(matrix), tw.solve(matrix, rhs(matrix), method="conjugate-directions")
        )
    with pytest.raises(ValueError, match="vector 1 depends"):
        tw.conjugate_basis(A, np.ones((7, 2)))
    path_laplacian = [[1, -1, 0], [-1, 2, -1], [0, -1, 1]]
    assert tw.solve(path_laplacian, [1, 0, -1], method="conjugate-directions").success
    assert tw.solve(path_laplacian, [1, 0, 0], method="conjugate-directions").status == "unbounded"
