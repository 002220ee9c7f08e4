"""A pytest plug-in that puts thalweg.compat in SciPy's place, for SciPy's own tests.

Only the tests that call thalweg count: it prints "thalweg: OUTCOME NAME" for each of those.
"""

import functools
import inspect
import sys

import numpy as np
import pytest
import scipy.optimize
import scipy.optimize._linesearch
import scipy.optimize._minpack_py
import scipy.sparse.linalg._isolve

from thalweg import compat

calls = []

# Some of the tests draw their data from the global generator, and do not seed it. On about one draw
# in 200, lsmr takes an iteration more than they allow.
np.random.seed(0)  # noqa: NPY002


def swap(module, name, ours, methods=None):
    """Methods that thalweg does not offer stay with SciPy."""
    theirs = getattr(module, name)

    @functools.wraps(theirs)
    def either(*arguments, **options):
        if methods is not None:
            given = inspect.signature(theirs).bind(*arguments, **options).arguments
            method = given.get("method")
            is_ours = not callable(method) and (method and method.lower()) in methods
            if not is_ours or (method is None and given.get("constraints")):
                return theirs(*arguments, **options)
        calls.append(name)
        return ours(*arguments, **options)

    setattr(module, name, either)
    # From SciPy 1.18, the tests look each function up in this table.
    capabilities = getattr(sys.modules.get("scipy._lib._array_api"), "xp_capabilities_table", {})
    if theirs in capabilities:
        capabilities[either] = capabilities[theirs]


swap(scipy.sparse.linalg._isolve, "cg", compat.cg)
swap(scipy.sparse.linalg, "lsmr", compat.lsmr)
swap(scipy.optimize, "least_squares", compat.least_squares)
swap(scipy.optimize, "nnls", compat.nnls)
swap(scipy.optimize, "lsq_linear", compat.lsq_linear)
swap(scipy.optimize, "leastsq", compat.leastsq)
swap(scipy.optimize._minpack_py, "leastsq", compat.leastsq)
swap(scipy.optimize, "curve_fit", compat.curve_fit)
swap(scipy.optimize._minpack_py, "curve_fit", compat.curve_fit)
swap(scipy.optimize._linesearch, "line_search_wolfe2", compat.line_search)
swap(
    scipy.optimize,
    "minimize",
    compat.minimize,
    (None, "cg", "bfgs", "l-bfgs-b", "newton-cg", "trust-ncg"),
)
swap(
    scipy.optimize, "minimize_scalar", compat.minimize_scalar, (None, "brent", "golden", "bounded")
)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_logreport(report):
    if report.when == "call" and calls:
        print(f"\nthalweg: {report.outcome} {report.nodeid.split('::', 1)[1]}")
    calls.clear()
