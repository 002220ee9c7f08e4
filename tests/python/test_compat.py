import copy
import pickle

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der, rosen_hess

import thalweg as tw
from matrices import dense_spd, grid, rhs, tridiagonal
from problems import Recorded
from thalweg import compat

X0 = [-1.2, 1]


@pytest.mark.parametrize(
    "A",
    [
        grid(9, 9),
        -grid(9, 9),
        tridiagonal(30, 1.9),
        dense_spd(20, dtype=complex),
        grid(5, 5) + 0.01 * np.eye(25, k=1),
    ],
    ids=["definite", "negative", "indefinite", "complex", "nearly symmetric"],
)
def test_cg_solves_what_scipys_does(A):
    x, info = tw.compat.cg(A, rhs(A), "Mb", rtol=1e-9)
    assert info == 0
    assert np.linalg.norm(A @ x - rhs(A)) <= 1e-9 * np.linalg.norm(rhs(A))


def test_cg_reports_no_false_success():
    A, b = tridiagonal(200).astype(np.float32), np.sqrt(np.arange(1, 201, dtype=np.float32))
    assert tw.compat.cg(A, b)[1] > 0
    assert tw.compat.cg(A, b, maxiter=0)[1] > 0
    assert tw.compat.cg(A * np.nan, b)[1] < 0


@pytest.mark.parametrize("method", ["CG", "BFGS", "L-BFGS-B", "Newton-CG", "trust-ncg"])
def test_minimize_returns_what_scipy_returns(method):
    arguments = (
        rosen,
        X0,
        (),
        method,
        rosen_der,
        rosen_hess if "-" in method and method[0] != "L" else None,
    )
    ours, theirs = tw.compat.minimize(*arguments), scipy.optimize.minimize(*arguments)
    assert isinstance(ours, scipy.optimize.OptimizeResult)
    assert set(theirs) <= set(ours)
    assert (ours.status, type(ours.get("hess_inv"))) == (0, type(theirs.get("hess_inv")))
    assert_allclose(ours.x, 1, atol=1e-3)
    assert tw.compat.minimize(*arguments, options={"maxiter": 2}).status == 1
    if "hess_inv" in ours:
        assert_allclose(ours.hess_inv @ np.eye(2), np.linalg.inv(rosen_hess(ours.x)), rtol=0.3)


@pytest.mark.parametrize(
    "options",
    [
        {"constraints": {"type": "eq", "fun": sum}},
        {"method": "SLSQP"},
        {"method": "CG", "bounds": [(0, 1)] * 2},
    ],
)
def test_what_is_unsupported_is_refused(options):
    with pytest.raises(ValueError, match=r"constraints|SLSQP|bounds"):
        tw.compat.minimize(rosen, X0, **options)


def test_a_given_difference_step_is_used():
    fun = Recorded(rosen)
    result = tw.compat.minimize(fun, X0, options={"eps": 1e-3, "maxiter": 1})
    assert_allclose(fun.points[1] - fun.points[0], [1e-3, 0])
    assert result.nfev == len(fun.values)


def test_line_search_honours_the_extra_condition():
    x, direction = np.array([3.0, 1]), np.array([-0.5, 0])
    close = lambda alpha, x, f, g: abs(g[0]) < 0.1  # noqa: E731
    alpha, *_, gradient = tw.compat.line_search(
        lambda x: x @ x, lambda x: 2 * x, x, direction, extra_condition=close
    )
    assert_allclose(gradient, 2 * (x + alpha * direction))
    assert abs(gradient[0]) < 0.1


@pytest.mark.parametrize("name", [None, "cg", "lbfgs"])
def test_as_a_method_of_scipys_minimize(name):
    fun, method = (
        Recorded(lambda x: (rosen(x), rosen_der(x))),
        tw.compat.method(name),
    )
    result = scipy.optimize.minimize(fun, X0, jac=True, method=method, tol=1e-7)
    assert_allclose(result.x, 1, atol=1e-5)
    assert result.nfev == len(fun.values) == len(np.unique(fun.points, axis=0))

    def stop(intermediate_result):
        assert intermediate_result.fun == rosen(intermediate_result.x)
        raise StopIteration

    assert scipy.optimize.minimize(rosen, X0, method=method, callback=stop).status == 99
    path = []
    assert (
        scipy.optimize.minimize(
            rosen, X0, method=method, callback=path.append, options={"maxiter": 3}
        ).nit
        == len(path)
        == 3
    )


@pytest.mark.parametrize("name", [None, "newton-cg", tw.LBFGS(3)], ids=str)
def test_a_method_can_be_pickled_and_copied(name):
    method = tw.compat.method(name, maxiter=7, line_search=tw.Wolfe(c2=0.5))
    first, *others = (
        scipy.optimize.minimize(rosen, X0, jac=rosen_der, method=same)
        for same in (method, pickle.loads(pickle.dumps(method)), copy.deepcopy(method))
    )
    for other in others:
        assert (other.nit, list(other.x)) == (7, list(first.x))


def test_inside_basinhopping():
    def fun(x):
        return np.sum(x * x - 3 * np.cos(3 * x))

    local = {"method": tw.compat.method(), "bounds": [(-9, 9)]}
    result = scipy.optimize.basinhopping(fun, [6.0], 30, stepsize=2, minimizer_kwargs=local, seed=0)
    assert_allclose(result.x, 0, atol=1e-5)


@pytest.mark.parametrize("name", ["fmin_bfgs", "fmin_cg", "fmin_ncg"])
@pytest.mark.parametrize("full_output", [False, True])
@pytest.mark.parametrize("retall", [False, True])
def test_the_older_spellings_return_what_scipy_returns(name, full_output, retall):
    ours, theirs = (
        getattr(module, name)(
            rosen, [0.5, 0.5], rosen_der, full_output=full_output, retall=retall, disp=False
        )
        for module in (compat, scipy.optimize)
    )
    assert (type(ours), len(ours)) == (type(theirs), len(theirs))
    assert_allclose(ours[0] if full_output or retall else ours, 1, atol=1e-3)
    if full_output:
        assert [np.ndim(part) for part in ours] == [np.ndim(part) for part in theirs]
        assert ours[-1 - retall] == 0


@pytest.mark.parametrize("options", [{"fprime": rosen_der}, {"approx_grad": True, "epsilon": 1e-7}])
@pytest.mark.filterwarnings("ignore:invalid value")  # From SciPy's own differences.
def test_fmin_l_bfgs_b_with_a_fixed_variable(options):
    ours, theirs = (
        module.fmin_l_bfgs_b(rosen, np.zeros(3), bounds=[(0.5, 0.5), (0, 2), (0, 2)], **options)
        for module in (compat, scipy.optimize)
    )
    assert_allclose(ours[0], [0.5, 0.2525, 0.0638], atol=1e-2)
    assert (ours[2].keys(), ours[2]["warnflag"]) == (theirs[2].keys(), 0)


def test_a_callable_method_gets_the_value_and_the_gradient_apart():
    def method(fun, x0, jac, **_):
        return fun(x0), list(jac(x0))

    assert compat.minimize(lambda x: (x @ x, 2 * x), [3.0], method=method, jac=True) == (9, [6])


def test_a_plugged_in_method_takes_scipys_options():
    options = {"maxcor": 5, "ftol": 1e-14, "maxfun": 500, "maxls": 30, "eps": 1e-8, "c2": 0.5}
    options |= {"return_all": True, "disp": False, "gtol": 1e-4, "norm": 2}
    result = scipy.optimize.minimize(rosen, [0, 0], method=compat.method("lbfgs"), options=options)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-3)
    assert (len(result.allvecs), len(result.hess_inv.sk) <= 5) == (result.nit + 1, True)
    with pytest.raises(ValueError, match="maxcor"):
        scipy.optimize.minimize(rosen, [0, 0], method=compat.method("cg"), options=options)


def test_cg_takes_the_older_name_of_its_tolerance():
    A, b = tridiagonal(200), np.sqrt(np.arange(200.0))
    assert (compat.cg(A, b, tol=1e-2, atol="legacy")[0] == compat.cg(A, b, rtol=1e-2)[0]).all()
