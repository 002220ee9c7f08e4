"""A user's annotations need not have values, although Python 3.14 evaluates them when asked."""

import functools
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from thalweg import compat

# Before Python 3.14, such annotations need the import.
SOURCE = (
    ("" if sys.version_info >= (3, 14) else "from __future__ import annotations")
    + """
def line(x: HINT, a: HINT, b: HINT) -> HINT:
    return a * x + b

def bowl(x: HINT, a: HINT, b: HINT) -> HINT:
    return (x[0] - a) ** 2 + (x[1] - b) ** 2

def newer(intermediate_result: HINT) -> HINT:
    seen.append(intermediate_result.x)

def older(xk: HINT) -> HINT:
    seen.append(xk + 0)

class Watcher:
    def __call__(self, intermediate_result: HINT) -> HINT:
        seen.append(intermediate_result.x)
"""
)


@pytest.fixture(params=["Missing", "missing.Array[float] | None", "np.missing", "'Missing' | None"])
def user(request):
    names = {"np": np, "seen": []}
    exec(SOURCE.replace("HINT", request.param), names)
    return names


def line(x, *p):
    return p[0] * x + p[1]


def test_curve_fit_counts_the_parameters(user):
    x = np.arange(5.0)
    for model in user["line"], functools.partial(user["line"]), functools.wraps(user["line"])(line):
        assert_allclose(compat.curve_fit(model, x, 2 * x + np.array([4, 2, 3, 2, 4]))[0], [2, 3])


def test_fmin_counts_the_arguments(user):
    assert_allclose(compat.fmin_bfgs(user["bowl"], [0, 0], args=[1, 2], disp=0), [1, 2], atol=1e-4)


@pytest.mark.parametrize(
    "run",
    [
        functools.partial(compat.minimize, lambda x: x @ x),
        functools.partial(compat.method(), lambda x: x @ x),
        functools.partial(compat.least_squares, np.sinh),
    ],
    ids=["minimize", "method", "least_squares"],
)
def test_callbacks_get_what_they_ask_for(user, run):
    for callback in user["newer"], user["older"], user["Watcher"]():
        user["seen"].clear()
        result = run(np.array([1.0, 2]), callback=callback)
        assert_allclose(user["seen"][-1], result.x, atol=1e-6)


def test_a_callback_may_have_no_signature():
    assert compat.least_squares(np.sinh, [1.0], callback=max).success
