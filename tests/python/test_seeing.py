"""Plots, progress bars, and what happens without their packages."""

import pickle
import re

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import thalweg as tw
from matrices import PRECONDITIONERS, dense_spd, grid, irregular, rhs, run_python, tridiagonal
from problems import ROSENBROCK

matplotlib.use("agg")


@pytest.fixture
def ax():
    figure, axes = plt.subplots()
    yield axes
    figure.canvas.draw()
    plt.close(figure)


def test_convergence(ax):
    A = grid(9, 9)
    runs = {
        name: tw.solve(A, rhs(A), preconditioner=name, history=True) for name in ("jacobi", "ic")
    }
    assert tw.plot.convergence(runs, ax=ax) is ax
    assert [line.get_label() for line in ax.lines] == ["jacobi", "ic"]
    assert_array_equal(ax.lines[1].get_ydata(), runs["ic"].history.residual_norm)
    with pytest.raises(ValueError, match="history=True"):
        tw.plot.convergence(tw.solve(A, rhs(A)), ax=ax)


def drawn(ax, results, **options):
    ax.clear()
    tw.plot.convergence(results, ax=ax, **options)
    return {line.get_label(): line.get_ydata() for line in ax.lines}


def assert_bounded(lines, label, method):
    assert np.all(lines[label] <= 1.00001 * lines[f"{method} bound"][: len(lines[label])])


def badly_scaled():
    scale = sp.diags(10 ** np.random.default_rng(0).uniform(-2, 2, 400))
    return sp.csr_array(scale @ grid(20, 20) @ scale)


MATRICES = {
    "line": lambda: tridiagonal(200),
    "grid": lambda: grid(40, 40),
    "irregular": lambda: irregular(500),
    "badly scaled": badly_scaled,
    "complex": lambda: dense_spd(60, condition=1e4, dtype=complex),
    "single": lambda: grid(15, 15).astype(np.float32),
}


@pytest.mark.parametrize("method", ["cg", "chronopoulos-gear"])
@pytest.mark.parametrize("kind", MATRICES)
def test_the_cg_bound_lies_above_its_run(ax, kind, method):
    A = MATRICES[kind]()
    for name in [None] if kind == "complex" else [None, *sorted(set(PRECONDITIONERS) - {"auto"})]:
        b = np.linspace(1, 2, A.shape[0], dtype=A.dtype)  # A constant may be an eigenvector.
        run = tw.solve(A, b, method=method, preconditioner=name, maxiter=300, history=True)
        assert run.nit > 2 or name not in (None, "jacobi")
        if run.nit > 2:  # After a factorisation there is only rounding to see.
            assert_bounded(drawn(ax, {"run": run}, condition=run.condition), "run", "cg")


@pytest.mark.parametrize(
    ("name", "method"), [(None, "cg"), ("jacobi", "cg"), (None, "steepest-descent")]
)
def test_beside_bounds_the_curve_is_the_a_norm_of_the_error(ax, name, method):
    A = irregular(200).toarray()
    b, iterates = rhs(A), [np.zeros(200)]
    options = {"method": method, "preconditioner": name, "history": True}
    run = tw.solve(A, b, callback=lambda state: iterates.append(state.x), **options)
    scale = np.diag(A) ** -0.5 if name else 1
    lines = drawn(ax, {"run": run}, condition=np.linalg.cond((A * scale).T * scale))
    errors = np.array(iterates[: run.nit // 2]) - np.linalg.solve(A, b)
    assert_allclose(lines["run"][: len(errors)], np.sum(errors @ A * errors, 1) ** 0.5, 1e-3)
    assert ax.get_ylabel() == "A-norm of the error"
    assert_bounded(lines, "run", method)
    assert ("cg bound" in lines) == (method == "cg")


def test_the_error_is_right_across_a_change_of_preconditioner(ax):
    A, iterates = tridiagonal(200), [np.zeros(200)]
    run = tw.solve(A, np.ones(200), history=True, callback=lambda state: iterates.append(state.x))
    errors = np.array(iterates[:-1]) - run.x
    lines = drawn(ax, {"run": run}, condition=2e4)
    assert_allclose(lines["run"], np.sum(errors @ A * errors, 1) ** 0.5, 1e-3, 1e-6)
    assert_bounded(lines, "run", "cg")


def test_bounds_are_widened_for_other_measures(ax):
    A = tridiagonal(60)
    b, condition = np.ones(60), np.linalg.cond(A.toarray())
    for method in "cg", "steepest-descent":
        options = {"method": method, "maxiter": 25, "history": True}
        solved = tw.solve(A, b, preconditioner=None, **options)
        minimised = tw.minimize(tw.Quadratic(A, b), 0 * b, **options)
        for run, solution in [
            (solved.history, None),
            (pickle.loads(pickle.dumps(solved)), None),
            (minimised, None),
            (minimised, np.linalg.solve(A.toarray(), b)),
        ]:
            lines = drawn(ax, {"run": run}, condition=condition, solution=solution)
            assert_bounded(lines, "run", method)


@pytest.mark.parametrize("kind", ["grid", "irregular", "badly scaled"])
def test_preconditioned_steepest_descent(ax, kind):
    A = MATRICES[kind]()
    for name in "jacobi", "ic":
        condition = tw.solve(A, rhs(A), preconditioner=name).condition
        options = {"method": "steepest-descent", "maxiter": 200, "history": True}
        run = tw.solve(A, rhs(A), preconditioner=name, **options)
        assert_bounded(drawn(ax, {"run": run}, condition=condition), "run", "steepest-descent")


def test_a_line_that_is_crossed_is_not_called_a_bound(ax):
    A = grid(30, 30)
    run = tw.solve(A, rhs(A), preconditioner="jacobi", history=True)
    lines = drawn(ax, run, condition=9)
    assert not any("bound" in label for label in lines)
    assert_allclose(np.diff(np.log(lines["cg rate, for comparison"])), np.log(0.5))


def test_runs_that_do_not_tell_their_error_show_residuals(ax):
    A = grid(5, 5)
    for options in {"method": "conjugate-directions"}, {"maxiter": 0}:
        run = tw.solve(A, np.ones(25), history=True, **options)
        assert_array_equal(drawn(ax, {"run": run}, condition=14)["run"], run.history.residual_norm)


def test_path(ax):
    result = ROSENBROCK.minimize(history=True)
    assert_array_equal(
        tw.plot.path(ROSENBROCK.fun, result, ax=ax).lines[0].get_xydata(), result.history.x
    )


def test_line_search_shades_the_acceptable_steps(ax):
    def phi(step):
        return (step - 1) ** 2, 2 * (step - 1)

    tw.plot.line_search(phi, tw.line_search(phi, 3, c2=0.5, history=True), c2=0.5, ax=ax)
    shaded = ax.collections[0].get_paths()[0].vertices[:, 0]
    assert (shaded.min(), shaded.max()) == pytest.approx((0.5, 1.5), abs=0.01)


def test_intervals(ax):
    result = tw.minimize_scalar(np.cos, (2, 5), method="golden", max_evals=6, history=True)
    assert (
        tuple(tw.plot.intervals(result, ax=ax).collections[0].get_segments()[-1][:, 0])
        == result.interval
    )


def test_the_bar_measures_the_way_to_the_tolerance(capsys):
    def last_percentage():
        return int(re.findall(r"(\d+)%", capsys.readouterr().err)[-1])

    A, seen = grid(30, 30), []
    options = {"preconditioner": "jacobi", "progress": True}
    result = tw.solve(
        A,
        rhs(A),
        callback=lambda state: (
            seen.append(state) or state.residual_norm < 1e-4 * np.linalg.norm(rhs(A))
        ),
        **options,
    )
    assert (result.status, len(seen)) == ("stopped", result.nit)
    assert 50 <= last_percentage() <= 53
    assert tw.solve(A, rhs(A), **options).success
    assert last_percentage() == 100
    assert_array_equal(ROSENBROCK.minimize(progress=True).x, ROSENBROCK.minimize().x)
    assert last_percentage() == 100


def test_a_missing_package_names_its_extra():
    script = """
        from thalweg._command import main
        for package in "scipy", "matplotlib", "tqdm", "mpi4py":
            sys.modules[package] = None
        sys.stderr = sys.stdout
        main(["a.mtx"])
        for use in "tw.compat", "tw.plot", "tw.mpi", "tw.solve(D, D, progress=True)":
            try:
                eval(use)
            except ImportError as error:
                print(error)
    """
    assert re.findall(r"thalweg\[(\w+)\]", run_python(script)) == [
        "scipy",
        "scipy",
        "plot",
        "mpi",
        "progress",
    ]
