"""A problem takes the same path from C++ as from Python. both_languages.cpp has the other half."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest

import thalweg as tw
from thalweg._minimize.step_rules import STEP_RULES

HERE = Path(__file__).parent
START = [-1.2, 1.0]


def rosenbrock(x):
    valley = x[1] - x[0] * x[0]
    gradient = [-80 * valley * x[0] - 2 * (1 - x[0]), 40 * valley]
    return 20 * valley * valley + (1 - x[0]) * (1 - x[0]), gradient


def hessian(x):
    return [[240 * x[0] * x[0] - 80 * x[1] + 2, -80 * x[0]], [-80 * x[0], 40]]


def residuals(x):
    return [4 * (x[1] - x[0] * x[0]), 1 - x[0], x[0] * x[1] - 2]


RUNS = {
    "gradient": {},
    "hessian": {"hess": hessian},
    "preconditioner": {"preconditioner": lambda g: g / 64},
    "hessian+preconditioner": {"hess": hessian, "preconditioner": lambda g: g / 64},
    "hessian+x_scale": {"hess": hessian, "x_scale": [1, 2]},
    "bounds+gtol": {"bounds": [(-2, 0.5), (-2, 2)], "gtol": 1e-9},
    **{rule: {"line_search": rule, "maxiter": 8} for rule in STEP_RULES.names},
}


@pytest.fixture(scope="module")
def from_cpp(tmp_path_factory):
    compiler = shutil.which(os.environ.get("CXX", "c++"))
    cmeel = Path(sysconfig.get_path("purelib"), "cmeel.prefix")
    prefixes = [sys.prefix, cmeel, "/usr", "/usr/local", "/opt/homebrew"]
    eigen = next(filter(Path.is_dir, (Path(p, "include", "eigen3") for p in prefixes)), None)
    if compiler is None or eigen is None:
        pytest.skip("needs a C++ compiler and Eigen")
    program = tmp_path_factory.mktemp("cpp") / "both_languages"
    includes = [f"-I{HERE.parents[1] / 'cpp' / 'include'}", f"-I{eigen}"]
    source = HERE / "both_languages.cpp"
    subprocess.run(
        [compiler, "-std=c++17", "-pthread", *includes, source, "-o", program], check=True
    )
    rows = map(str.split, subprocess.check_output([program], text=True).splitlines())
    return {
        name: (method, status, [int(n) for n in numbers[:4]], np.array(numbers[4:], float))
        for name, method, status, *numbers in rows
    }


@pytest.mark.parametrize("name", RUNS)
def test_minimize(from_cpp, name):
    method, status, counts, x = from_cpp[name]
    result = tw.minimize(rosenbrock, START, jac=True, **RUNS[name])
    assert (result.method, result.status) == (method, status)
    assert [result.nit, result.nfev, result.njev, result.nhev] == counts
    assert result.x == pytest.approx(x, rel=1e-9)


def test_least_squares(from_cpp):
    _, status, counts, x = from_cpp["fit"]
    result = tw.least_squares(residuals, START)
    assert result.status == status == "converged"
    assert [result.nit, result.nfev, result.njev, 0] == counts
    assert result.x == pytest.approx(x, rel=1e-9)
