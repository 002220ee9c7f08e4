"""Every direction with every step rule, and the options of minimize."""

import gc
import pickle
import weakref

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import thalweg as tw
from matrices import dense_spd, grid, irregular, nodal, rhs
from problems import (
    BETAS,
    BOWL,
    CONVEX,
    FAST,
    ROSENBROCK,
    SAFEGUARDED,
    SEARCHING,
    SINE_VALLEY,
    WITH_GRADIENT,
    Recorded,
    assert_minimises,
)

FIXED = ["constant", "diminishing"]
REFUSED = {
    "cg": FIXED,
    "partan": FIXED,
    "newton-pure": SEARCHING,
    "trust-cg": [rule for rule in SEARCHING + FIXED if rule != "backtracking"],
    "random": [rule for rule in SEARCHING + FIXED if rule not in ("exact", "constant")],
}


@pytest.mark.parametrize("rule", SEARCHING + FIXED)
@pytest.mark.parametrize("method", [*SAFEGUARDED, "newton-pure"])
def test_direction_by_step_rule_by_problem(method, rule):
    if rule in REFUSED.get(method, ()):
        with pytest.raises(ValueError, match=f"method '{method}'"):
            BOWL.minimize(method, line_search=rule)
        return
    problems = [BOWL, CONVEX]
    if rule in SEARCHING:
        problems += [SINE_VALLEY, ROSENBROCK] if method in FAST else [SINE_VALLEY]
    for problem in problems:
        assert_minimises(problem, problem.minimize(method, line_search=rule))
    A = dense_spd(4, condition=10)
    result = tw.minimize(tw.Quadratic(A, A @ np.ones(4)), np.zeros(4), (), method, line_search=rule)
    assert result.success, result.message
    assert_allclose(result.x, 1, atol=1e-4)


VALLEYS = [ROSENBROCK.starting_at(0, 0), SINE_VALLEY, SINE_VALLEY.starting_at(1, -10)]


@pytest.mark.parametrize("problem", VALLEYS)
@pytest.mark.parametrize("method", WITH_GRADIENT)
def test_valleys(method, problem):
    assert_minimises(problem, problem.minimize(method))


@pytest.mark.parametrize("restart", [None, "never", "periodic", 5, "Powell"])
@pytest.mark.parametrize("beta", BETAS)
def test_every_beta_and_restart(beta, restart):
    for problem in VALLEYS:
        assert_minimises(problem, problem.minimize("cg", beta=beta, restart=restart))


@pytest.mark.parametrize(
    "search",
    [
        "grid",
        "dichotomy",
        "golden",
        "fibonacci",
        "parabolic",
        "brent",
        "bisection",
        "secant",
        "newton",
    ],
)
def test_exact_steps_by_any_search(search):
    result = CONVEX.minimize("steepest-descent", line_search=tw.ExactStep(search), maxiter=1)
    assert abs(result.jac @ CONVEX.jac(np.array(CONVEX.x0))) < 1e-3


def test_the_step_limit_holds():
    for rule in tw.ExactStep, tw.Armijo, tw.Goldstein, tw.HagerZhang, tw.Wolfe, tw.Backtracking:
        result = CONVEX.minimize("steepest-descent", line_search=rule(max_step=0.01), history=True)
        assert result.success
        assert result.history.step.max() == pytest.approx(0.01)


@pytest.mark.parametrize("jac", [None, "forward", "central", "complex-step"])
@pytest.mark.parametrize("method", SAFEGUARDED)
def test_without_derivatives(method, jac):
    fun = Recorded(CONVEX.fun)
    result = tw.minimize(fun, CONVEX.x0, method=method, jac=jac)
    assert_minimises(CONVEX, result)
    assert (result.nfev, result.njev, result.nhev) == (len(fun.values), 0, 0)


@pytest.mark.parametrize("method", SAFEGUARDED)
def test_counts_are_calls_and_args_are_passed(method):
    fun = Recorded(lambda x, scale: scale * CONVEX.fun(x))
    jac = Recorded(lambda x, scale: scale * CONVEX.jac(x))
    hessp = Recorded(lambda x, v, scale: scale * CONVEX.hess(x) @ v)
    result = tw.minimize(fun, CONVEX.x0, 2.0, method, jac, hessp=hessp)
    assert_minimises(CONVEX, result)
    assert [result.nfev, result.njev, result.nhev] == [len(f.values) for f in (fun, jac, hessp)]


def test_the_default_method_follows_the_size_and_the_derivatives():
    def chosen(n=2, **options):
        return tw.minimize(lambda x: x @ x, np.ones(n), jac=lambda x: 2 * x, **options).method

    assert (chosen(), chosen(5000), chosen(beta="fr")) == ("bfgs", "lbfgs", "cg")
    assert chosen(hess=lambda x: 2 * np.eye(2)) == "newton"
    assert chosen(hessp=lambda x, v: 2 * v) == "newton-cg"


@given(
    st.sampled_from([irregular, nodal, lambda n, seed: grid(n // 9 + 1, 9)]),
    st.integers(2, 700),
    st.integers(0, 99),
)
def test_sparse_newton_solves_a_quadratic_in_one_step(make, n, seed):
    A = make(n, seed)
    result = tw.minimize(tw.Quadratic(A, rhs(A)), np.zeros(A.shape[0]), method="newton", gtol=1e-10)
    assert (result.status, result.nit) == ("converged", 1)


@pytest.mark.parametrize("form", [sp.csr_array, sp.csc_array, sp.coo_array, np.asfortranarray])
@pytest.mark.parametrize("method", ["newton", "newton-pure", "newton-cg", "trust-cg"])
def test_hessians_in_any_form(method, form):
    # At (0, 0) the Hessian is diagonal, so its sparse pattern changes on the way.
    problem = ROSENBROCK.starting_at(0, 0)
    assert_minimises(
        problem, problem.minimize(method, hess=lambda x: form(np.array(problem.hess(x), float)))
    )


@pytest.mark.parametrize(
    "method", ["steepest-descent", "partan", "cg", "bfgs", "lbfgs", "newton-cg", "trust-cg"]
)
def test_preconditioners_undo_bad_scaling(method):
    scales = np.geomspace(1, 1e4, 30)
    A = scales[:, None] * dense_spd(30, condition=3) * scales
    quadratic, x0 = tw.Quadratic(A, A @ (1 / scales)), np.zeros(30)
    for preconditioner in "jacobi", np.diag(1 / A.diagonal()), lambda g: g / A.diagonal():
        result = tw.minimize(
            quadratic, x0, method=method, preconditioner=preconditioner, gtol=1e-4, maxiter=50
        )
        assert result.success, result.message
    result = tw.minimize(quadratic, x0, method=method, preconditioner=lambda g: -g)
    assert result.status == "not_positive_definite"


def test_a_named_preconditioner_follows_the_hessian():
    hess = Recorded(CONVEX.hess)
    result = CONVEX.minimize("newton-cg", hess=hess, preconditioner="jacobi")
    assert_minimises(CONVEX, result)
    assert result.nhev == len(hess.values)


@pytest.mark.parametrize("rule", ["gtol", "ftol_abs", "ftol_rel", "xtol_abs", "xtol_rel"])
@pytest.mark.parametrize("tolerance", [1e-5, 1e-6])
def test_each_stopping_rule_fires_as_soon_as_it_holds(rule, tolerance):
    """f and x end near 1000, so that the relative rules differ from the absolute ones."""
    result = tw.minimize(
        lambda x: 1000 + ROSENBROCK.fun(x - 1000),
        np.add(ROSENBROCK.x0, 1000),
        method="bfgs",
        jac=lambda x: ROSENBROCK.jac(x - 1000),
        history=True,
        **{rule: tolerance},
    )
    history = result.history
    moves = abs(np.diff(history.x, axis=0)).max(axis=1)
    measures = {
        "gtol": history.gradient_norm[1:],
        "ftol_abs": -np.diff(history.fun),
        "ftol_rel": -np.diff(history.fun) / history.fun[1:],
        "xtol_abs": moves,
        "xtol_rel": moves / abs(history.x[1:]).max(axis=1),
    }[rule]
    assert (result.success, result.criterion) == (True, rule)
    assert measures[-1] <= tolerance < measures[:-1].min()


def test_gtol_is_exactly_a_bound_on_the_largest_slope():
    """The gradient at the start is (-6, 4)."""
    assert BOWL.minimize(gtol=6, maxiter=0).status == "converged"
    assert BOWL.minimize(gtol=5.99, maxiter=0).status == "max_iterations"


@pytest.mark.parametrize("method", FAST)
def test_gtol_zero_runs_until_rounding_stops_progress(method):
    A = dense_spd(10)
    b = rhs(A)
    result = tw.minimize(
        lambda x: (x @ A @ x / 2 - b @ x, A @ x - b), 0 * b, (), method, True, gtol=0
    )
    assert result.status == "stalled"
    assert abs(result.jac).max() < 1e-12
    assert result.nfev < 3000


@pytest.mark.parametrize("method", FAST)
def test_a_start_at_the_solution_converges(method):
    for problem in ROSENBROCK, CONVEX:
        solution = problem.minimize(method).x
        assert_minimises(problem, problem.starting_at(*solution).minimize(method))


def test_limits_and_the_callback():
    assert ROSENBROCK.minimize(maxiter=0).nit == 0
    assert ROSENBROCK.minimize(max_time=0).status == "max_time"
    states = []
    result = ROSENBROCK.minimize(callback=lambda state: states.append(state) or state.nit == 3)
    assert (result.status, [state.nit for state in states]) == ("stopped", [1, 2, 3])
    assert_array_equal(states[-1].x, result.x)


@pytest.mark.parametrize("method", SAFEGUARDED)
def test_stepping_and_resuming_follow_the_same_path(method):
    arguments = CONVEX.fun, CONVEX.x0, (), method, CONVEX.jac
    whole = tw.minimize(*arguments, gtol=1e-6, history=True)
    assert_array_equal(
        [state.x for state in tw.Minimizer(*arguments, gtol=1e-6)], whole.history.x[1:]
    )
    minimizer = tw.Minimizer(*arguments, gtol=1e-6, maxiter=2)
    assert minimizer.step()
    assert minimizer.run().status == "max_iterations"
    assert not minimizer.step()
    assert_array_equal(minimizer.resume(maxiter=None).run().x, whole.x)


@pytest.mark.parametrize("failing_call", range(1, 9))
def test_a_minimizer_survives_an_exception(failing_call):
    calls = Recorded(ROSENBROCK.fun)

    def fun(x):
        return calls(x) / (len(calls.values) != failing_call or 1 / 0)

    minimizer = tw.Minimizer(fun, ROSENBROCK.x0, method="lbfgs", jac=ROSENBROCK.jac)
    with pytest.raises(ZeroDivisionError):
        minimizer.run()
    assert_minimises(ROSENBROCK, minimizer.run())


def test_solvers_in_reference_cycles_are_collected():
    class Model:
        def __init__(self):
            self.minimizer = tw.Minimizer(self.value, [1.0])
            self.solver = tw.LinearSolver(self.value)
            self.solver.solve([1.0])

        def value(self, x):
            return 2 * x

    model = weakref.ref(Model())
    gc.collect()
    assert model() is None


@pytest.mark.parametrize("method", ["lbfgs", "cg", "newton-cg"])
def test_any_number_of_threads_gives_the_same_bits(method):
    A = grid(400, 400)
    quadratic = tw.Quadratic(A, rhs(A))
    first, second = (
        tw.minimize(quadratic, np.zeros(160_000), method=method, maxiter=4, threads=t)
        for t in (1, 3)
    )
    assert_array_equal(first.x, second.x)


def test_results_print_and_pickle():
    result = pickle.loads(pickle.dumps(ROSENBROCK.minimize(history=True)))
    assert len(result.history) == result.nit + 1
    assert "nfev" in repr(result)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"method": "simplex"}, ValueError, "'simplex'.*'lbfgs'"),
        ({"beta": "x"}, ValueError, "'x'.*'pr\\+'"),
        ({"restart": "often"}, ValueError, "'often'.*'powell'"),
        ({"method": "bfgs", "beta": "fr"}, ValueError, "only to method 'cg'"),
        ({"line_search": "x"}, ValueError, "'x'.*'armijo'"),
        ({"line_search": tw.Wolfe(c1=0.5, c2=0.1)}, ValueError, "c1 <= c2"),
        ({"line_search": tw.Goldstein(c1=0.5)}, ValueError, "c1"),
        ({"method": "newton", "preconditioner": np.eye(2)}, ValueError, "no preconditioner"),
        ({"preconditioner": "jacobi"}, ValueError, "needs hess"),
        ({"method": tw.LBFGS(0)}, ValueError, "memory"),
        ({"jac": lambda x: [1, 2, 3]}, ValueError, "gradient.*wrong length"),
        ({"jac": True}, TypeError, r"\(f, gradient\)"),
        ({"fun": lambda x: (1.0, x)}, TypeError, "jac=True"),
        ({"fun": lambda x: x}, ValueError, "scalar"),
        ({"fun": lambda x: abs(x).sum(), "jac": "complex-step"}, TypeError, "complex"),
        ({"hess": lambda x: np.eye(3)}, ValueError, "Hessian has shape"),
        ({"hess": lambda x: [[2, 1], [0, 2]]}, ValueError, "one triangle"),
        ({"x0": [0, np.nan]}, ValueError, r"x0\[1\]"),
        ({"x0": []}, ValueError, "empty"),
        ({"x0": [1j, 0]}, TypeError, "real"),
        ({"gtol": -1}, ValueError, "gtol"),
        ({"gtol": "tight"}, TypeError, "gtol"),
        ({"ftol_abs": np.nan}, ValueError, "ftol_abs"),
        ({"ftol_rel": -1}, ValueError, "ftol_rel"),
        ({"xtol_abs": np.inf}, ValueError, "xtol_abs"),
        ({"xtol_rel": -1}, ValueError, "xtol_rel"),
        ({"maxiter": -(10**30)}, ValueError, "maxiter"),
        ({"maxiter": 1.5}, TypeError, "maxiter"),
        ({"max_evals": 0}, ValueError, "max_evals"),
        ({"max_time": np.nan}, ValueError, "max_time"),
        ({"threads": 0}, ValueError, "threads"),
        ({"restart": 0}, ValueError, "restart"),
    ],
)
def test_wrong_arguments_are_named(options, error, message):
    with pytest.raises(error, match=message):
        tw.minimize(**{"fun": BOWL.fun, "x0": BOWL.x0} | options)


@pytest.mark.parametrize(("method", "instead"), [("bfgs", "lbfgs"), ("newton", "newton-cg")])
def test_work_space_that_cannot_fit(method, instead):
    with pytest.raises(ValueError, match=f"GiB.*1000000.*'{instead}'"):
        tw.minimize(np.sum, np.zeros(10**6), method=method)


@pytest.mark.parametrize("units", [1e-20, 1, 1e20])
def test_cg_learns_the_scales_of_its_variables(units):
    scales = np.geomspace(1, 1000, 40)

    def fun(x):
        u = scales * x
        return units * np.sum(u**2 + u**4), units * scales * (2 * u + 4 * u**3)

    x0 = np.linspace(1, 3, 40) / scales
    learning, textbook = (
        tw.minimize(fun, x0, method="cg", jac=True, beta=beta, gtol=1e-5 * units)
        for beta in (None, "pr+")
    )
    assert learning.success
    assert abs(scales * learning.x).max() < 1e-4
    assert learning.nfev < textbook.nfev / 2


@pytest.mark.parametrize(
    ("method", "bounds"), [("bfgs", None), ("cg", None), ("lbfgs", [(-2, 0.8), (-2, 2)])]
)
def test_a_run_cut_short_anywhere_returns_the_lowest_point_with_its_own_value(method, bounds):
    for limit in range(1, 30):
        values = []

        def fun(x, values=values):
            values.append(ROSENBROCK.fun(x))
            return values[-1], ROSENBROCK.jac(x)

        result = tw.minimize(
            fun,
            [-1.2, 1],
            method=method,
            jac=True,
            bounds=bounds,
            line_search=tw.StrongWolfe(c2=1e-3),
            max_evals=limit,
        )
        assert result.fun == ROSENBROCK.fun(result.x) == pytest.approx(min(values), rel=1e-12)
        assert_array_equal(result.jac, ROSENBROCK.jac(result.x))


def test_a_callback_may_stop_with_a_comparison_of_arrays():
    result = tw.minimize(lambda x: np.cosh(x[0] - 3), [-10.0], callback=lambda state: state.x > -5)
    assert result.status == "stopped"
