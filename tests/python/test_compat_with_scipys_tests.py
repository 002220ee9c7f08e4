"""Runs SciPy's installed tests with thalweg swapped in."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import scipy

# Each is one of the deliberate differences in docs/scipy.md.
DIFFERENCES = {
    "the path and the counts": [
        "Disp::test_cg",
        "Disp::test_bfgs",
        "Disp::test_ncg",
        "Disp::test_ncg_hess",
        "Disp::test_ncg_hessp",
        "test_bfgs_c1",
        "test_initial_step_scaling",
    ],
    "a failure returns a finite point": ["test_bfgs_infinite", "test_bfgs_nan_return"],
    "maxls has no effect": ["test_minimize_l_bfgs_maxls"],
    "Hessian update strategies are refused": [
        "test_finite_differences_hess",
        "test_hessian_update_strategy",
    ],
    "bracketing finds more": ["test_minimize_scalar_success_false"],
    "error messages": ["test_obj_func_returns_scalar", "test_minimize_invalid_bounds"],
}
LEAST_SQUARES_DIFFERENCES = {
    "the path and the counts": [
        "test_basic",
        "test_full_result",
        "test_jac",
        "test_linear_operator",
        "test_options",
        "test_x_scale_options",
    ],
    "options without effect": ["test_wrong_parameters", "test_x_scale_jac_scale"],
    "every method takes every problem": [
        "test_LinearOperator_not_supported",
        "test_exact_tr_solver",
        "test_inconsistent_shape",
        "test_m_less_n_not_supported",
        "test_rosenbrock_cropped",
        "test_small_tolerances_for_lm",
        "test_sparse_not_supported",
    ],
}


def outcomes(module, selection, folder):
    command = [sys.executable, "-m", "pytest", "-p", "with_thalweg", "-p", "no:cacheprovider", "-q"]
    command += [
        "-c",
        os.devnull,
        "--rootdir",
        folder,
        "--pyargs",
        module,
        "-k",
        selection,
        "-m",
        "not slow",
    ]
    path = [str(Path(__file__).parent / "scipy_swap"), *sys.path]
    done = subprocess.run(
        command,
        cwd=folder,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(path)},
        capture_output=True,
        text=True,
    )
    found = re.findall(r"^thalweg: (\w+) (.*)", done.stdout, re.M)
    assert found, done.stdout + done.stderr
    failed = {name for outcome, name in found if outcome == "failed"}
    return sum(outcome == "passed" for outcome, _ in found), failed


def test_cg(tmp_path):
    others = "not (bicg or cgs or gmres or GMRES or gcrotmk or minres or qmr or show)"
    passed, failed = outcomes("scipy.sparse.linalg._isolve.tests.test_iterative", others, tmp_path)
    if scipy.__version__.startswith("1.11"):
        failed.discard("test_reentrancy[cg]")  # It demands that a solve inside a solve fail.
    assert not failed
    assert passed >= 30


def test_line_search(tmp_path):
    assert outcomes("scipy.optimize.tests.test_linesearch", "wolfe2", tmp_path) == (2, set())


@pytest.mark.skipif(not scipy.__version__.startswith("1.17"), reason="the list is for SciPy 1.17")
def test_minimize_and_minimize_scalar(tmp_path):
    others = (
        "not (Brute or Global or cobyla or cobyqa or COBYQA or COBYLA or constr or Annotations)"
    )
    passed, failed = outcomes("scipy.optimize.tests.test_optimize", others, tmp_path)
    known = tuple(name for names in DIFFERENCES.values() for name in names)
    assert not {
        name
        for name in failed
        if not name.split("[")[0].endswith(known) and not name.startswith(known)
    }
    assert passed >= 160


def test_lsmr(tmp_path):
    passed, failed = outcomes("scipy.sparse.linalg._isolve.tests.test_lsmr", "test", tmp_path)
    # It demands istop = 0, which says that x = 0 is a solution, where it is none.
    failed.discard("test_lsmr_maxiter_zero_with_show")
    assert (passed >= 10, failed) == (True, set())


@pytest.mark.skipif(not scipy.__version__.startswith("1.17"), reason="the list is for SciPy 1.17")
def test_nnls_and_lsq_linear(tmp_path):
    passed, failed = outcomes("scipy.optimize.tests.test_nnls", "test", tmp_path)
    # It demands a residual of exactly 0, where ours is recomputed from x.
    assert {name.split("::")[-1] for name in failed} <= {"test_2D_singleton_RHS_input"}
    assert passed >= 12
    passed, failed = outcomes("scipy.optimize.tests.test_lsq_linear", "test", tmp_path)
    # It demands a wrong x at the default `lsmr_maxiter`.
    assert {name.split("::")[-1] for name in failed} == {"test_sparse_ill_conditioned"}
    assert passed >= 18


def test_leastsq(tmp_path):
    passed, failed = outcomes("scipy.optimize.tests.test_minpack", "TestLeastSq", tmp_path)
    assert (passed >= 15, failed) == (True, set())


@pytest.mark.skipif(not scipy.__version__.startswith("1.17"), reason="the list is for SciPy 1.17")
def test_least_squares_and_curve_fit(tmp_path):
    passed, failed = outcomes("scipy.optimize.tests.test_minpack", "CurveFit", tmp_path)
    assert (passed >= 40, failed) == (True, set())
    passed, failed = outcomes("scipy.optimize.tests.test_least_squares", "test", tmp_path)
    known = {name for names in LEAST_SQUARES_DIFFERENCES.values() for name in names}
    assert not {name.split("::")[-1] for name in failed} - known
    assert passed >= 95
