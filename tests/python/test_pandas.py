"""Series and DataFrames give what arrays of the same numbers give, whatever their labels."""

import ctypes
from decimal import Decimal

import matplotlib
import numpy as np
import pytest
import scipy.optimize as so
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import thalweg as tw
from matrices import run_python
from thalweg import compat

pd = pytest.importorskip("pandas")
matplotlib.use("agg")

A = np.array([[4.0, 1, 0], [1, 3, 1], [0, 1, 5]])
B, START = np.array([1.0, -2, 3]), np.array([0.5, 0.25, 0.125])
LOWER, UPPER = np.array([0.0, -0.5, 0]), np.array([1.0, 1, 0.25])
BOX = np.column_stack([LOWER, UPPER])
TALL, OBSERVED = np.vstack([A, A**2 - 1]), np.arange(6.0)
T = np.linspace(0, 4, 12)
Y = 2 * np.exp(-T) + 0.02 * np.random.default_rng(0).normal(size=12)


def labelled(*dtypes):
    """Labels that run backwards, and columns that take the types in turn."""

    def wrap(array):
        array = np.asarray(array, float)
        index = np.arange(len(array))[::-1] + 1
        if array.ndim == 1:
            return pd.Series(array, index).astype(dtypes[0])
        columns = enumerate(array.T)
        return pd.DataFrame(
            {f"c{k}": pd.Series(c, index).astype(dtypes[k % len(dtypes)]) for k, c in columns}
        )

    return wrap


FORMS = {
    "float": labelled(float),
    "nullable": labelled("Float64"),
    "mixed": labelled(object, "Float64", float),
    "other": labelled("Sparse[float]", "category"),
}


def value(x):
    return x @ A @ x / 2 - B @ x


def gradient(x):
    return A @ x - B


def misfit(x):
    return TALL @ x - OBSERVED


def decay(t, a, k):
    return a * np.exp(-k * np.asarray(t, float))


def decay_jacobian(t, a, k):
    return np.column_stack([decay(t, 1, k), -np.asarray(t, float) * decay(t, a, k)])


DOUBLES = ctypes.POINTER(ctypes.c_double)


@ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64, DOUBLES, DOUBLES, DOUBLES)
def bowl(n, x, g, centre):
    for k in range(n):
        g[k] = x[k] - centre[k]
    return sum(g[k] ** 2 for k in range(n)) / 2


def updated(solver, w):
    solver.update(w(2 * A))
    return solver


def told(w):
    run = tw.Minimizer(None, w(START), jac=True)
    while (x := run.ask()) is not None:
        run.tell(w([value(x)]), w(gradient(x)))
    return run.result().x


def plotted_errors(w):
    run = tw.minimize(value, START, history=True)
    return tw.plot.convergence(run, solution=w(B), ax=Figure().subplots()).lines[0].get_ydata()


def plotted_path(w):
    run = tw.minimize(so.rosen, [0, 0], history=True)
    ax = tw.plot.path(so.rosen, run, limits=w([[-1, 2], [0, 3]]), ax=Figure().subplots())
    return ax.get_xlim(), ax.get_ylim()


def soft_loss(w):
    return lambda z: w([2 * np.sqrt(1 + z) - 2, (1 + z) ** -0.5, -0.5 * (1 + z) ** -1.5])


# Each takes the function that wraps an array.
CALLS = {
    "solve": lambda w: tw.solve(w(A), w(B), w(START), preconditioner=w(np.eye(3))).x,
    "columns": lambda w: tw.solve(w(np.tril(A)), w(BOX), w(BOX), triangle="lower").x,
    "products": lambda w: tw.solve(lambda v: w(A @ v), w(B), preconditioner=w).x,
    "list of rows": lambda w: tw.solve([w(row) for row in A], w(B)).x,
    "directions": lambda w: tw.solve(A, B, method="conjugate-directions", directions=w(A)).x,
    "null_space": lambda w: tw.solve(w(3 * np.eye(3) - 1), B - B.mean(), null_space=w([1] * 3)).x,
    "AMG": lambda w: tw.solve(A, B, preconditioner=tw.AMG(w(np.ones((3, 1))))).x,
    "LinearSolver": lambda w: updated(tw.LinearSolver(w(A)), w).solve(w(B), w(START)).x,
    "Preconditioner": lambda w: tw.Preconditioner(w(A), "jacobi") @ w(B),
    "cholesky": lambda w: updated(tw.cholesky(w(A)), w).solve(w(BOX)),
    "conjugate_basis": lambda w: tw.conjugate_basis(w(A), w(BOX)),
    "lstsq": lambda w: tw.lstsq(w(TALL), w(OBSERVED), w(START), weights=w(OBSERVED + 1)).x,
    "lstsq, one interval": lambda w: tw.lstsq(w(TALL), w(OBSERVED), bounds=(0, 1)).x,
    "pairs": lambda w: tw.lstsq(TALL, OBSERVED, bounds=w(BOX)).x,
    "two pairs": lambda w: tw.minimize(so.rosen, [0, 0], bounds=w([[0, 0.5], [-2, 2]])).x,
    "list of pairs": lambda w: tw.minimize(value, START, bounds=[w(pair) for pair in BOX]).x,
    "sides": lambda w: tw.minimize(value, w(START), bounds=(w(LOWER), w(UPPER))).x,
    "two sides": lambda w: tw.minimize(so.rosen, [0, 0], bounds=(w([0, -2]), w([0.5, 2]))).x,
    "rows of sides": lambda w: tw.minimize(value, START, bounds=w(BOX.T)).x,
    "minimize": lambda w: tw.minimize(lambda x: w([value(x)]), w(START), x_scale=w(UPPER)).x,
    "hess": lambda w: tw.minimize(value, B, jac=lambda x: w(gradient(x)), hess=lambda x: w(A)).x,
    "hessp": lambda w: tw.minimize(value, B, jac=gradient, hessp=lambda x, v: w(A @ v)).x,
    "preconditioner": lambda w: tw.minimize(value, B, (), "cg", preconditioner=w(A)).x,
    "hess_inv": lambda w: tw.minimize(value, START, (), "lbfgs").hess_inv @ w(B),
    "ask and tell": told,
    "Quadratic": lambda w: tw.minimize(tw.Quadratic(w(A), w(B), w([1])), w(START)).fun,
    "covariance": lambda w: tw.covariance(value, w(np.linalg.solve(A, B))).matrix,
    "check_gradient": lambda w: tw.check_gradient(value, w(B), jac=lambda x: w(gradient(x))).given,
    "approximate_gradient": lambda w: tw.approximate_gradient(value, w(B)),
    "hessian_product": lambda w: tw.approximate_hessian_product(value, w(B), w(START)),
    "minimize_scalar": lambda w: tw.minimize_scalar(lambda t: w([np.cos(t)]), w([2, 4])).x,
    "bracket": lambda w: tw.minimize_scalar(np.cos, bracket=w([2, 3, 4])).x,
    "line_search": lambda w: tw.line_search(lambda t: w([(t - 30) ** 2, 2 * t - 60])).step,
    "least_squares": lambda w: tw.least_squares(lambda x: w(misfit(x)), w(B), bounds=w(BOX)).x,
    "jac": lambda w: tw.least_squares(misfit, B, jac=lambda x: w(TALL)).x,
    "jac_sparsity": lambda w: tw.least_squares(misfit, B, jac_sparsity=w(TALL**2 + 1)).x,
    "Compiled": lambda w: tw.minimize(tw.Compiled(bowl, w(BOX)), np.zeros(6)).x,
    "minimize_batch": lambda w: tw.minimize_batch(tw.Compiled(bowl), w(A), w(-A), bounds=w(BOX)).x,
    "batch of numbers": lambda w: tw.minimize_batch(tw.Compiled(bowl), [0], w(B)).x,
    "least_squares_batch": lambda w: (
        tw.least_squares_batch(tw.Compiled(bowl), w(START), w(A), residuals=3).x
    ),
    "analyze_convergence": lambda w: tw.analyze_convergence(w(0.5 ** np.arange(20))).rate,
    "plot.convergence": plotted_errors,
    "plot.path": plotted_path,
    "compat.cg": lambda w: compat.cg(w(A), w(B), w(START), M=w(np.eye(3)))[0],
    "compat.cg, Mb": lambda w: compat.cg(w(A + np.eye(3, k=1) / 99), w(B), "Mb", M=w(np.eye(3)))[0],
    "compat.lsmr": lambda w: compat.lsmr(w(TALL), w(OBSERVED), x0=w(START))[0],
    "compat.nnls": lambda w: compat.nnls(w(TALL), w(OBSERVED))[0],
    "compat.lsq_linear": lambda w: compat.lsq_linear(w(TALL), w(OBSERVED), w(BOX.T)).fun,
    "compat.minimize": lambda w: (
        compat.minimize(
            lambda x: w([value(x)]), w(START), bounds=w(BOX), options={"eps": w([1e-7] * 3)}
        ).x
    ),
    "compat.minimize, hess_inv0": lambda w: (
        compat.minimize(value, w(B), jac=lambda x: w(gradient(x)), options={"hess_inv0": w(A)}).x
    ),
    "compat.minimize, hess": lambda w: (
        compat.minimize(value, w(B), (), "trust-ncg", gradient, lambda x: w(A)).x
    ),
    "compat.method": lambda w: compat.method()(value, w(START), bounds=w(BOX), eps=1e-7).x,
    "compat.fmin_bfgs": lambda w: compat.fmin_bfgs(value, w(B), epsilon=w([1e-7] * 3), disp=0),
    "compat.fmin_l_bfgs_b": lambda w: compat.fmin_l_bfgs_b(
        lambda x: (value(x), w(gradient(x))), w(START), bounds=w(BOX)
    )[0],
    "compat.minimize_scalar": lambda w: compat.minimize_scalar(np.cos, bounds=w([2, 4])).x,
    "compat.bracket": lambda w: compat.minimize_scalar(np.cos, w([2, 3, 4])).x,
    "compat.line_search": lambda w: compat.line_search(
        value, lambda x: w(gradient(x)), w(B), w(-gradient(B)), w(gradient(B))
    )[5],
    "compat.least_squares": lambda w: (
        compat.least_squares(
            lambda x: w(misfit(x)),
            w(START),
            bounds=(w(LOWER), w(UPPER)),
            x_scale=w(UPPER),
            diff_step=w([1e-6] * 3),
            jac_sparsity=w(np.ones((6, 3))),
        ).x
    ),
    "compat.least_squares, loss": lambda w: (
        compat.least_squares(lambda x: w(misfit(x)), B, lambda x: w(TALL), loss=soft_loss(w)).x
    ),
    "compat.leastsq": lambda w: compat.leastsq(
        lambda x: w(misfit(x)), w(B), Dfun=lambda x: w(TALL), full_output=True, diag=w(UPPER)
    )[1],
    "compat.curve_fit": lambda w: compat.curve_fit(
        lambda *p: w(decay(*p)), w(T), w(Y), w([1, 1]), w(T + 1), bounds=(w([0, 0]), w([5, 6]))
    )[1],
    "compat.curve_fit, jac": lambda w: compat.curve_fit(
        decay, w(T), w(Y), sigma=w(np.eye(12) + 0.5), jac=lambda *p: w(decay_jacobian(*p))
    )[1],
}


@pytest.mark.parametrize("name", CALLS)
def test_the_answer_is_that_for_arrays(name):
    expected = CALLS[name](lambda array: np.array(array, float, order="C"))
    for form, wrap in FORMS.items():
        found = CALLS[name](wrap)
        assert type(found) is type(expected), form
        assert_allclose(found, expected, rtol=1e-6, atol=1e-9, err_msg=form)


def test_a_design_matrix_of_many_types():
    frame = pd.get_dummies(pd.DataFrame({"t": T, "group": list("abc") * 4}))
    frame["count"] = pd.array(np.arange(12) ** 2, "Int64")
    frame["flag"] = pd.array(T > 1, "boolean")
    frame["price"] = [Decimal(k**3) / 100 for k in range(12)]
    expected = np.linalg.lstsq(frame.astype(float).to_numpy(), Y, rcond=None)[0]
    assert_allclose(tw.lstsq(frame, Y).x, expected, rtol=1e-6)


def test_precision_and_complex_numbers_are_kept():
    single = pd.DataFrame(A).astype({0: "Float32", 1: np.float32, 2: np.int8})
    assert tw.solve(single, pd.Series(B, dtype="Float32")).x.dtype == np.float32
    assert_allclose(tw.solve(A, pd.Series(1j * B, dtype=object)).x, np.linalg.solve(A, 1j * B))


def test_an_index_and_an_extension_array():
    for b in pd.Index(B, object), pd.array(B, "Float64"):
        assert_allclose(tw.solve(A, b).x, np.linalg.solve(A, B))


def test_bounds_in_columns_named_as_scipys():
    bounds = pd.DataFrame({"ub": UPPER, "lb": LOWER}, dtype="Float64")
    expected = so.lsq_linear(TALL, OBSERVED, (LOWER, UPPER), "bvls").x
    for solve in tw.lstsq, compat.lsq_linear:
        assert_allclose(solve(TALL, OBSERVED, bounds=bounds).x, expected)


def test_standard_errors_of_chosen_parameters():
    fit = tw.least_squares(misfit, B)
    chosen = pd.Series([True, False, True], list("abc"), "boolean")
    assert_array_equal(fit.standard_errors(chosen), fit.covariance.standard_errors[[0, 2]])


@pytest.mark.parametrize("dtype", ["Float64", "Int64", "boolean", object])
def test_a_missing_value_is_named(dtype):
    holed = pd.Series([1, pd.NA, 0], dtype=dtype)
    with pytest.raises(ValueError, match=r"b\[1\] is nan"):
        tw.lstsq(A, holed)
    assert tw.least_squares(lambda x: holed, [1]).status == "non_finite"


def test_a_function_may_be_missing_where_it_is_undefined():
    result = tw.minimize(lambda x: x[0] - np.log(x[0]) if x[0] > 0 else pd.NA, [30])
    assert_allclose(result.x, 1, rtol=1e-5)
    assert tw.minimize(lambda x: pd.NA, [1]).status == "non_finite"


@pytest.mark.parametrize("column", [list("123"), pd.date_range("2020-01-01", periods=3)])
def test_a_column_that_holds_no_numbers_is_named(column):
    with pytest.raises(TypeError, match="A must hold numbers, but its column 'when'"):
        tw.lstsq(pd.DataFrame({"x": B, "when": column}), B)


@pytest.mark.parametrize("wrap", FORMS.values(), ids=FORMS)
def test_curve_fit_omits_missing_points_and_keeps_the_labels(wrap):
    t, y, sigma = T.copy(), Y.copy(), T + 1
    t[2] = y[7] = np.nan
    kept = np.isfinite(t + y)
    expected = so.curve_fit(decay, T[kept], Y[kept], sigma=sigma[kept])[0]
    table = wrap(np.column_stack([t, T]))
    for model, xdata in [
        (lambda x, a, k: decay(x.to_numpy(), a, k), wrap(t)),
        (lambda x, a, k: decay(x["c0"], a, k), table.assign(name="text")),
        (lambda x, a, k: decay(x.loc["c0"], a, k), table.astype(float).T),
        (lambda x, a, k: decay(x[0], a, k), (wrap(t), wrap(T))),
    ]:
        data = model, xdata, wrap(y), None, wrap(sigma)
        assert_allclose(compat.curve_fit(*data, nan_policy="omit")[0], expected, rtol=1e-5)
        with pytest.raises(ValueError, match="contains nan"):
            compat.curve_fit(*data, nan_policy="raise")
    whole = compat.curve_fit(decay, wrap(T), wrap(Y), nan_policy="raise")[0]
    assert_allclose(whole, so.curve_fit(decay, T, Y)[0], rtol=1e-5)
    with pytest.raises(ValueError, match="leaves no point"):
        compat.curve_fit(decay, wrap(T), wrap(np.nan * Y), nan_policy="omit")


def test_pandas_is_not_imported():
    script = (
        "tw.compat.curve_fit(lambda x, a: a * x, [1, 2], [2, 5]); print('pandas' in sys.modules)"
    )
    assert run_python(script) == "False"
