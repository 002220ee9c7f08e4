"""Corners of SciPy's calling conventions and tolerances that programs rely on."""

import numpy as np
import pytest
import scipy.optimize as so
import scipy.sparse.linalg as sl
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der, rosen_hess

import thalweg as tw
from problems import Recorded
from thalweg import compat


def decay(x, a, b):
    return a * np.exp(-b * x)


X = np.linspace(0, 4, 50)
Y = decay(X, 2.5, 1.3) + 0.02 * np.random.default_rng(0).normal(size=50)
FIT = so.curve_fit(decay, X, Y)[0]


def plugged_in(fun, x0, method="L-BFGS-B", **options):
    return so.minimize(fun, x0, method=compat.method(method), **options)


@pytest.mark.parametrize("unit", [1e-15, 1e-6, 1e9])
@pytest.mark.parametrize("options", [{}, {"bounds": (0, 10)}, {"method": "dogbox"}], ids=str)
@pytest.mark.parametrize(
    "tolerances",
    [
        {"xtol": 1e-12},
        {"gtol": 1e-10},
        {"ftol": 0, "xtol": 0, "gtol": 1e-8},
        {"ftol": 1.49012e-8, "xtol": 1.49012e-8},
        {"ftol": 1e-10, "xtol": 1e-10, "gtol": 1e-10},
    ],
    ids=str,
)
def test_curve_fit_does_not_depend_on_the_unit_of_y(unit, options, tolerances):
    def model(x, a, b):
        return unit * decay(x, a, b)

    found = compat.curve_fit(model, X, unit * Y, [1, 1], **options, **tolerances)[0]
    assert_allclose(found, FIT, rtol=1e-5)


def test_gtol_of_lm_is_a_cosine():
    fit = compat.least_squares(lambda p: 1e-6 * (decay(X, *p) - Y), [1, 1], method="lm", ftol=1e-12)
    assert_allclose(fit.x, FIT, rtol=1e-5)


def test_curve_fit_flattens_p0_and_gives_minpacks_ier():
    options = {"full_output": True, "xtol": 1e-3, "ftol": 1e-15}
    found, *_, ier = compat.curve_fit(decay, X, Y, np.ones((2, 1)), **options)
    assert_allclose(found, FIT, rtol=1e-3)
    assert ier == so.curve_fit(decay, X, Y, **options)[4] == 2


@pytest.mark.parametrize("minimize", [compat.minimize, plugged_in, tw.minimize])
@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.parametrize("lower", [np.array([-3.0]), -3, None], ids=repr)
def test_an_array_of_one_element_is_a_bound(minimize, size, lower):
    uppers = np.array([[0.5], [2], [-1]])[:size]
    bounds = [(np.array([-2.0]), uppers[0])] + [(lower, upper) for upper in uppers[1:]]
    result = minimize(lambda x: ((x - 1) ** 2).sum(), np.zeros(size), bounds=bounds)
    assert_allclose(result.x, [0.5, 1, -1][:size], atol=1e-5)


def test_nested_lists_are_still_the_sides_of_a_column():
    bounds = [[0], [-2]], [[0.5], [2]]
    result = tw.minimize(lambda x: ((x - 1) ** 2).sum(), np.zeros((2, 1)), bounds=bounds)
    assert_allclose(result.x, [[0.5], [1]], atol=1e-5)


@pytest.mark.parametrize("name", ["fmin_bfgs", "fmin_cg", "fmin_ncg", "fmin_l_bfgs_b"])
@pytest.mark.parametrize("args", [[1, 2], np.array([1, 2])], ids=repr)
def test_fmin_unpacks_args_unless_the_function_takes_them_whole(name, args):
    for fun, jac in [
        (lambda x, a, b: ((x - [a, b]) ** 2).sum(), lambda x, a, b: 2 * (x - [a, b])),
        (lambda x, *c: ((x - [c[0], c[1]]) ** 2).sum(), lambda x, *c: 2 * (x - c)),
        (lambda x, c: ((x - c) ** 2).sum(), lambda x, c: 2 * (x - c)),
    ]:
        found = getattr(compat, name)(fun, [0.0, 0.0], jac, args=args, disp=False)
        assert_allclose(found[0] if name == "fmin_l_bfgs_b" else found, [1, 2], atol=1e-4)


@pytest.mark.parametrize("minimize", [compat.minimize, plugged_in])
@pytest.mark.parametrize("jac", [None, "3-point"])
@pytest.mark.parametrize("step", ["eps", "finite_diff_rel_step"])
def test_maxfun_is_never_overrun(minimize, jac, step):
    for limit in 1, 5, 10, 11, 21, 30, 100, np.inf:
        fun, options = Recorded(rosen), {"maxfun": limit, step: 1e-7}
        result = minimize(fun, np.full(10, 0.5), method="L-BFGS-B", jac=jac, options=options)
        assert result.nfev == len(fun.values) <= limit
        assert result.fun < 1e-3 if limit == np.inf else result.status == 1


@pytest.mark.parametrize("constant", [0, -5, 3, 1e4])
@pytest.mark.parametrize("exact", [False, True])
def test_a_constant_in_a_loss_changes_only_the_cost(constant, exact):
    y = decay(X, 2.5, 1.3) if exact else Y + (np.arange(50) % 9 == 4)

    def loss(z, constant=constant):
        return np.array([np.log1p(z) + constant, 1 / (1 + z), -1 / (1 + z) ** 2])

    def residuals(p):
        return decay(X, *p) - y

    costs = []
    theirs = so.least_squares(residuals, [1, 1], loss="cauchy", f_scale=0.5, ftol=1e-14, gtol=1e-14)
    ours = compat.least_squares(
        residuals,
        [1, 1],
        loss=loss,
        f_scale=0.5,
        callback=lambda intermediate_result: costs.append(intermediate_result.cost),
    )
    assert ours.success
    assert_allclose(ours.x, theirs.x, rtol=1e-5)
    assert_allclose([ours.cost, costs[-1]], theirs.cost + 50 * constant / 8, atol=1e-8)
    if not exact:
        shifted, plain = (
            compat.curve_fit(decay, X, y, method="trf", loss=rho)[1]
            for rho in (loss, lambda z: loss(z, 0))
        )
        assert_allclose(shifted, plain, rtol=1e-3)


def stop(x):
    raise StopIteration


@pytest.mark.parametrize(
    ("options", "task", "warnflag"),
    [
        ({"factr": 0}, "CONVERGENCE: NORM OF PROJECTED GRADIENT <= PGTOL", 0),
        ({"factr": 1e13}, "CONVERGENCE: RELATIVE REDUCTION OF F <= FACTR*EPSMCH", 0),
        ({"maxiter": 2}, "STOP: TOTAL NO. OF ITERATIONS REACHED LIMIT", 1),
        ({"maxfun": 3}, "STOP: TOTAL NO. OF F,G EVALUATIONS EXCEEDS LIMIT", 1),
        ({"callback": stop}, "STOP: CALLBACK REQUESTED HALT", 2),
        ({"fprime": lambda x: -rosen_der(x)}, "ABNORMAL: ", 2),
    ],
)
def test_the_task_of_l_bfgs_b_is_scipys(options, task, warnflag):
    details = compat.fmin_l_bfgs_b(rosen, [0, 1], **{"fprime": rosen_der} | options)[2]
    assert (details["task"][: len(task)], details["warnflag"]) == (task, warnflag)


@pytest.mark.parametrize("minimize", [compat.minimize, plugged_in])
@pytest.mark.parametrize("kind", [tuple, list])
@pytest.mark.parametrize("args", [(), (1,)])
def test_fun_may_return_more_than_value_and_gradient(minimize, kind, args):
    result = minimize(
        lambda x, *_: kind([rosen(x), rosen_der(x), "aux"]), [0, 1], args=args, jac=True
    )
    assert_allclose(result.x, 1, atol=1e-4)


def test_the_plug_in_takes_scipys_names_of_methods():
    result = plugged_in(rosen, [0, 1], jac=rosen_der, options={"maxcor": 5})
    assert (result.success, len(result.hess_inv.sk) <= 5) == (True, True)
    options = {"initial_trust_radius": 0.01, "max_trust_radius": 0.1, "eta": 0.1, "inexact": True}
    options |= {"return_all": True}
    result = plugged_in(rosen, [0, 1], "trust-ncg", jac=rosen_der, hess=rosen_hess, options=options)
    assert_allclose(result.x, 1, atol=1e-5)
    steps = np.linalg.norm(np.diff(result.allvecs, axis=0), axis=1)
    assert_allclose([steps[0], np.median(steps)], [0.01, 0.1])


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(("atol", "btol"), [(0, 1e-2), (0, 1e-6), (1e-4, 0)])
def test_lsmr_stops_when_the_residual_is_small_enough(dtype, atol, btol):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(300, 200)) * (1 if dtype is float else np.exp(1j * np.arange(200)))
    b = A @ rng.normal(size=200)
    x, istop, iterations, *_ = compat.lsmr(A, b, atol=atol, btol=btol)
    allowed = btol * np.linalg.norm(b) + atol * np.linalg.norm(A, 2) * np.linalg.norm(x)
    assert (istop, np.linalg.norm(b - A @ x) <= allowed) == (1, True)
    as_close = np.linalg.norm(b - A @ x) / np.linalg.norm(b)
    assert np.linalg.norm(b - A @ x) > allowed / 20
    assert iterations <= sl.lsmr(A, b, atol=0, btol=as_close)[2] + 2
