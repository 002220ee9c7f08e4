import ctypes
import subprocess
import sys
import threading

import cffi
import numba
import numpy as np
import pytest
from numba import types
from numpy.testing import assert_allclose, assert_array_equal

import thalweg as tw
from matrices import run_python

SOURCE = """
#include <stdint.h>
#include <math.h>
/* The squared distance from the point in data. */
extern "C" double bowl(int64_t n, const double* x, double* g, void* data) {
  double f = 0;
  for (int64_t i = 0; i < n; ++i) {
    const double gap = x[i] - ((const double*)data)[i];
    f += gap * gap;
    g[i] = 2 * gap;
  }
  return f;
}
"""
POINTER = types.CPointer(types.float64)


@numba.cfunc(types.float64(types.int64, POINTER, POINTER, POINTER))
def numba_bowl(n, x, g, centre):
    f = 0.0
    for i in range(n):
        f += (x[i] - centre[i]) ** 2
        g[i] = 2 * (x[i] - centre[i])
    return f


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    path = tmp_path_factory.mktemp("compiled") / "bowl.so"
    subprocess.run(
        ["c++", "-shared", "-fPIC", "-xc++", "-", "-o", path], input=SOURCE.encode(), check=True
    )
    return str(path)


def test_every_kind_of_function_and_data(library):
    ffi = cffi.FFI()
    ffi.cdef("double bowl(int64_t, const double*, double*, void*);")
    opened, centre = ffi.dlopen(library), np.array([3.0, -2])
    values = (ctypes.c_double * 2)(3, -2)
    for function in numba_bowl, numba_bowl.address, ctypes.CDLL(library).bowl, opened.bowl:
        for data in (
            centre,
            centre.ctypes.data,
            values,
            ctypes.byref(values),
            ffi.new("double[]", [3, -2]),
        ):
            assert_allclose(tw.minimize(tw.Compiled(function, data), [0, 0]).x, centre)


@pytest.mark.parametrize("method", [None, "lbfgs", "cg", "newton"])
def test_a_batch_matches_single_runs_on_any_number_of_threads(method):
    starts, centres = np.random.default_rng(0).normal(size=(2, 500, 3))
    centres[7] = np.nan
    first, second = (
        tw.minimize_batch(tw.Compiled(numba_bowl), starts, centres, method, threads=t)
        for t in (1, 3)
    )
    assert_array_equal(first.x, second.x)
    assert first.message == "499 converged, 1 non_finite"
    assert first.status[7] == tw.Status.NON_FINITE.value
    assert_allclose(first.x[first.success], np.delete(centres, 7, axis=0), atol=1e-6)
    single = tw.minimize(tw.Compiled(numba_bowl, centres[9]), starts[9], method=method)
    assert (single.fun, single.nit, single.nfev) == (first.fun[9], first.nit[9], first.nfev[9])


def test_a_batch_with_shared_starts_data_and_bounds():
    centres = np.random.default_rng(0).normal(size=(20, 2))
    result = tw.minimize_batch(tw.Compiled(numba_bowl), [0, 0], centres, bounds=(0, None))
    assert_allclose(result.x, np.maximum(centres, 0), atol=1e-7)
    assert_allclose(tw.minimize_batch(tw.Compiled(numba_bowl, np.ones(2)), centres).x, 1)
    assert len(tw.minimize_batch(tw.Compiled(numba_bowl), np.empty((0, 2)))) == 0


@pytest.mark.skipif(sys.platform != "linux", reason="needs signals")
def test_a_compiled_run_releases_the_gil_and_heeds_ctrl_c(library):
    # The timer's thread needs the GIL to send its signal, and the run would take hours.
    script = f"""
        import ctypes, os, signal, threading
        signal.signal(signal.SIGINT, signal.default_int_handler)
        bowl = tw.Compiled(ctypes.CDLL({library!r}).bowl, np.ones(2))
        endless = dict(method="steepest-descent", line_search=tw.ConstantStep(1e-12))
        endless["maxiter"] = 10**12
        for run, x0 in (tw.minimize, np.zeros(2)), (tw.minimize_batch, np.zeros((9, 2))):
            threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
            try:
                run(bowl, x0, **endless)
            except KeyboardInterrupt:
                print("interrupted")
    """
    assert run_python(script, timeout=30).split() == ["interrupted"] * 2


def test_wrong_arguments():
    compiled = tw.Compiled(numba_bowl)
    for error, message, call in [
        (TypeError, "address must", lambda: tw.Compiled(abs)),
        (ValueError, "address 0", lambda: tw.Compiled(0)),
        (TypeError, "signature", lambda: tw.Compiled(ctypes.CFUNCTYPE(ctypes.c_double)(float))),
        (ValueError, "contiguous", lambda: tw.Compiled(numba_bowl, np.ones(4)[::2])),
        (TypeError, "data must", lambda: tw.Compiled(numba_bowl, [1.0])),
        (TypeError, "Compiled", lambda: tw.minimize_batch(abs, [[1]])),
        (ValueError, "3 rows", lambda: tw.minimize_batch(compiled, np.ones((2, 1)), np.ones(3))),
        (TypeError, "unknown option 'tol'", lambda: tw.minimize_batch(compiled, [[1]], tol=1)),
        (
            ValueError,
            "bounds",
            lambda: tw.minimize_batch(compiled, [[1], [2]], None, "cg", bounds=(0, 1)),
        ),
    ]:
        with pytest.raises(error, match=message):
            call()


def test_data_must_have_the_declared_type():
    with pytest.raises(TypeError, match="float32, but the function reads float64"):
        tw.minimize_batch(tw.Compiled(numba_bowl), np.zeros(2), np.ones((4, 2), np.float32))
    result = tw.minimize_batch(tw.Compiled(numba_bowl), np.zeros(2), [[1, 2], [3, 4]])
    assert_allclose(result.x, [[1, 2], [3, 4]])


def test_a_bare_cfunc_is_named():
    with pytest.raises(TypeError, match="Compiled"):
        tw.minimize(numba_bowl, [1.0])


def test_a_call_that_fills_no_gradient_is_stepped_back_from():
    @numba.cfunc(types.float64(types.int64, POINTER, POINTER, POINTER))
    def gives_up_at_zero(n, x, g, data):
        if x[0] == 0:
            return 0.0  # As numba does after an exception.
        g[0] = 10 - 1 / x[0] ** 2
        return 10 * x[0] + 1 / x[0]

    result = tw.minimize(tw.Compiled(gives_up_at_zero), [1.0], bounds=[(0, 5)])
    assert result.success
    assert_allclose(result.x, 0.1**0.5, rtol=1e-6)


def test_a_function_of_no_variables_can_be_called():
    assert tw.check_gradient(tw.Compiled(numba_bowl), []).given.size == 0


DOUBLES = ctypes.POINTER(ctypes.c_double)
PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64, DOUBLES, DOUBLES, ctypes.c_void_p)
DECLARATION = "double(int64_t, double*, double*, void*)"
WRAPPERS = {
    "numba": numba.cfunc(types.float64(types.int64, POINTER, POINTER, types.voidptr)),
    "ctypes": PROTOTYPE,
    "cffi": cffi.FFI().callback(DECLARATION),
}


def test_data_changes_in_place_and_cannot_be_replaced():
    compiled = tw.Compiled(numba_bowl, np.ones(2))
    for name in "data", "address":
        with pytest.raises(AttributeError):
            setattr(compiled, name, np.zeros(2))
    compiled.data += 1
    assert_allclose(tw.minimize(compiled, [0, 0]).x, 2)


@pytest.mark.parametrize("kind", WRAPPERS)
def test_an_exception_after_the_gradient_reaches_the_caller(kind):
    @WRAPPERS[kind]
    def fails_late(n, x, g, data):
        g[0] = 0.0
        if n > 0:
            raise KeyError("late")
        return 1.0

    compiled, hook = tw.Compiled(fails_late), sys.unraisablehook
    minimizer = tw.Minimizer(compiled, [1.0])
    for run in (
        minimizer.run,
        lambda: tw.minimize_batch(compiled, np.ones((50, 1)), threads=3),
        lambda: tw.check_gradient(compiled, [1.0]),
    ):
        with pytest.raises(KeyError, match="late"):
            run()
    assert not minimizer.result().success
    assert np.isnan(minimizer.result().fun)
    assert sys.unraisablehook is hook


@pytest.mark.parametrize("kind", WRAPPERS)
def test_an_exception_before_the_gradient_makes_f_undefined(kind, monkeypatch):
    @WRAPPERS[kind]
    def fails_at_zero(n, x, g, data):
        g[0] = 10 - 1 / x[0] ** 2
        return 10 * x[0] + 1 / x[0]

    reported = set()
    monkeypatch.setattr(sys, "unraisablehook", lambda report: reported.add(report.exc_type))
    result = tw.minimize(tw.Compiled(fails_at_zero), [0.0])
    assert result.status == "non_finite"
    assert np.isnan(result.fun)
    assert reported == {ZeroDivisionError}
    result = tw.minimize(tw.Compiled(fails_at_zero), [1.0], bounds=[(0, 5)])
    assert_allclose(result.x, 0.1**0.5, rtol=1e-6)


def test_ctrl_c_inside_a_function_is_not_lost():
    @PROTOTYPE
    def interrupted(n, x, g, data):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        tw.minimize(tw.Compiled(interrupted), [1.0])


def test_a_failing_finaliser_is_not_blamed_on_the_function(monkeypatch):
    class Untidy:
        def __del__(self):
            raise OSError

    @PROTOTYPE
    def bowl(n, x, g, data):
        g[0] = 2 * x[0]
        Untidy()
        return x[0] ** 2

    reported = set()
    monkeypatch.setattr(sys, "unraisablehook", lambda report: reported.add(report.exc_type))
    assert tw.minimize(tw.Compiled(bowl), [1.0]).success
    assert reported == {OSError}


def test_other_signatures_and_cffi_data_are_refused(library):
    ffi, c = cffi.FFI(), ctypes
    values, floats = ffi.new("double[4]"), c.POINTER(c.c_float)
    returns_float = c.CDLL(library).bowl
    returns_float.restype = c.c_float
    single = types.CPointer(types.float32)
    for wrong in (
        values,
        ffi,
        ffi.NULL,
        ffi.cast("void*", values),
        ffi.cast("double", 1e6),
        ffi.callback("double(double)", abs),
        ffi.callback("float(int64_t, double*, double*, void*)", abs),
        ffi.callback("double(int64_t, float*, float*, void*)", abs),
        ffi.callback("double(double, double*, double*, void*)", abs),
        ffi.callback("double(int64_t, double*, double*, double)", abs),
        returns_float,
        c.CFUNCTYPE(c.c_double, *[c.c_double] * 4)(abs),
        c.CFUNCTYPE(c.c_double, c.c_int32, DOUBLES, DOUBLES, c.c_void_p)(abs),
        c.CFUNCTYPE(c.c_double, c.c_int64, DOUBLES, floats, c.c_void_p)(abs),
        c.CFUNCTYPE(c.c_double, c.c_int64, DOUBLES, DOUBLES, c.c_double)(abs),
        numba.cfunc(types.float64(types.int64, single, single, single))(lambda n, x, g, d: 0.0),
    ):
        with pytest.raises(TypeError, match="must"):
            tw.Compiled(wrong)


def test_equivalent_signatures_are_accepted(library):
    ffi, address = cffi.FFI(), numba_bowl.address
    declared = ctypes.CDLL(library).bowl
    declared.restype = ctypes.c_double
    declared.argtypes = [ctypes.c_size_t, *[np.ctypeslib.ndpointer(np.float64)] * 3]
    for function in (
        declared,
        numba_bowl.cffi,
        numba_bowl.ctypes,
        ffi.cast("uintptr_t", address),
        ffi.cast("double(*)(size_t, const double[], void*, double*)", address),
        ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64, *[ctypes.c_void_p] * 3)(address),
    ):
        assert_allclose(tw.minimize(tw.Compiled(function, np.ones(2)), [0, 0]).x, 1)


def test_a_minimizer_that_runs_in_another_thread_refuses_to_be_used():
    entered, may_return, seen = threading.Event(), threading.Event(), []

    @PROTOTYPE
    def waits(n, x, g, data):
        seen.append(minimizer.result().nit)
        entered.set()
        may_return.wait()
        g[0] = 2 * x[0]
        return x[0] ** 2

    minimizer = tw.Minimizer(tw.Compiled(waits), [1.0], history=True)
    runner = threading.Thread(target=minimizer.run)
    runner.start()
    try:
        assert entered.wait(30)
        for use in minimizer.result, minimizer.step, minimizer.resume, lambda: list(minimizer):
            with pytest.raises(ValueError, match="middle of a step"):
                use()
    finally:
        may_return.set()
        runner.join()
    assert seen[0] == 0
    assert minimizer.result().success
