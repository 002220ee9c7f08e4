"""Newton's methods where their linear systems are a sequence to be solved by iteration."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import thalweg as tw
from matrices import grid, run_python
from thalweg._common.options import parameterless

K = grid(32, 32, 32)
N = K.shape[0]


def minimize_quartic(linear, load, x0):
    """x'Kx / 2 + linear x'x / 2 + sum(x^4) / 4 - load'x"""

    def f(x):
        force = K @ x + linear * x
        return x @ force / 2 + np.sum(x**4) / 4 - load @ x, force + x**3 - load

    def hessian(x):
        return K + sp.diags(linear + 3 * x**2)

    return tw.minimize(f, x0, jac=True, hess=hessian, gtol=1e-9), hessian


def test_a_convex_problem_converges_as_fast_as_with_exact_steps():
    solution = np.random.default_rng(0).random(N)
    result, _ = minimize_quartic(0, K @ solution + solution**3, np.zeros(N))
    assert result.success
    assert result.nit <= 8
    assert_allclose(result.x, solution, atol=1e-8)


@pytest.mark.parametrize("spread", [0, 1e-3])
def test_it_leaves_a_saddle_and_crosses_an_indefinite_region(spread):
    x0 = spread * np.random.default_rng(0).standard_normal(N)
    result, hessian = minimize_quartic(-0.04, np.zeros(N), x0)
    assert result.success
    assert result.fun < 0
    assert tw.solve(hessian(result.x), np.ones(N), preconditioner="jacobi").success


def test_a_hessian_whose_factor_cannot_fit_is_no_obstacle():
    script = """
        import resource
        K = grid(90, 90, 90)
        resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30, resource.RLIM_INFINITY))
        result = tw.minimize(
            lambda x: (x @ (K @ x) / 2 + np.exp(x).sum(), K @ x + np.exp(x)),
            np.zeros(90**3), jac=True, hess=lambda x: K + sp.diags(np.exp(x)), gtol=1e-6)
        print(result.method, result.success)
    """
    assert run_python(script, OMP_NUM_THREADS="2") == "newton True"


def test_newton_cg_saves_products_by_recycling():
    spectrum = np.r_[np.geomspace(1e-6, 1e-3, 6), np.linspace(0.02, 1, 2000)]
    load = np.random.default_rng(0).standard_normal(len(spectrum)) * spectrum**0.5

    def f(x):
        u = spectrum**0.5 * x
        return np.sum(np.cosh(u)) - load @ x, spectrum**0.5 * np.sinh(u) - load

    def product(x, v):
        return spectrum * np.cosh(spectrum**0.5 * x) * v

    plain, recycled = (
        tw.minimize(f, 0 * load, jac=True, hessp=product, method=tw.NewtonCG(k), gtol=1e-12)
        for k in (0, 12)
    )
    assert plain.success
    assert recycled.success
    assert_allclose(recycled.x, np.arcsinh(load / spectrum**0.5) / spectrum**0.5, atol=1e-5)
    assert recycled.nhev < 0.95 * plain.nhev


def test_a_method_that_was_pickled_without_options_gets_the_defaults():
    assert pickle.loads(pickle.dumps(parameterless("newton-cg")())) == tw.NewtonCG()
