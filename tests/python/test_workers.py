"""Differences that are evaluated side by side give the bits and the counts of a serial run."""

import multiprocessing
import os
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import rosen, rosen_der

import thalweg as tw
from matrices import run_python
from thalweg import compat

# A pool forks, and earlier tests have left threads behind.
pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")

START = np.linspace(-1, 0.5, 6)
BANDED = sp.diags([1.0, 1, 1], [-1, 0, 1], shape=(6, 6))

# joblib registers further ones, which a new process does not know.
START_METHODS = [m for m in multiprocessing.get_all_start_methods() if not m.startswith("loky")]


def chain(x, shift=1.0):
    padded = np.r_[0, x, 0]
    return (3 - 2 * x) * x - padded[:-2] - 2 * padded[2:] + shift


def chain_cost(x, shift=1.0):
    return (chain(x, shift) ** 2).sum() + 1


def single_precision(fun):
    return lambda x: np.float32(fun(x))


def walled(fun):
    return lambda x: fun(x) * (1 if x[0] >= -1 else np.nan)


def in_workers(x, parent, action):
    if os.getpid() != parent:
        action(1)
    return chain_cost(x)


def complain(code):
    raise ZeroDivisionError(code)


class Backwards:
    """A map that works from the last point to the first, and notes the size of each batch."""

    def __init__(self):
        self.sizes = []

    def __call__(self, function, points):
        self.sizes.append(len(points))
        return [function(x) for x in points[::-1]][::-1]


def outcome(result):
    return result.x.tobytes(), np.asarray(result.fun).tobytes(), result.nfev, result.message


def compare(run, fun, x0=START, **options):
    """Returns the sizes of the batches."""
    calls, workers = [], Backwards()

    def counted(x):
        calls.append(x.tobytes())
        return fun(x)

    serial = run(counted, x0, **options)
    serial_calls = sorted(calls)
    calls.clear()
    assert outcome(run(counted, x0, workers=workers, **options)) == outcome(serial)
    assert len(calls) == serial.nfev
    assert "max_evals" in options or sorted(calls) == serial_calls
    return workers.sizes


OPTIONS = [{}, {"jac": "forward"}, {"jac": "central"}, {"bounds": (-1, 0.2)}, {"max_move": 0.05}]
DISGUISES = [lambda fun: fun, single_precision, walled]


@pytest.mark.parametrize("disguise", DISGUISES)
@pytest.mark.parametrize("options", [*OPTIONS, {"method": "newton-cg"}])
def test_gradients(options, disguise):
    assert max(compare(tw.minimize, disguise(chain_cost), **options)) == len(START)


def test_complex_steps():
    assert set(compare(tw.minimize, chain_cost, jac="complex-step")) == {len(START)}


@pytest.mark.parametrize("disguise", DISGUISES)
@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize(("pattern", "groups"), [(None, 6), (BANDED, 3)])
def test_jacobians(pattern, groups, options, disguise):
    sizes = compare(tw.least_squares, disguise(chain), jac_sparsity=pattern, **options)
    assert max(sizes) in (groups, 2 * groups)


@pytest.mark.parametrize(
    ("run", "fun", "jac"),
    [(tw.minimize, chain_cost, jac) for jac in (None, "complex-step")]
    + [(tw.least_squares, chain, jac) for jac in (None, "central")],
)
def test_max_evals_is_never_overrun(run, fun, jac):
    for limit in range(1, 50):
        assert sum(compare(run, fun, jac=jac, max_evals=limit)) < limit


def test_a_large_batch_is_split():
    x0 = np.linspace(1, 2, 2100)
    assert 1 < max(compare(tw.minimize, lambda x: x @ x, x0, maxiter=0)) < len(x0)
    tall = np.linspace(0, 1, 110_000)
    sizes = compare(tw.least_squares, lambda x: tall - x.sum(), x0[:40], max_evals=41)
    assert len(sizes) == 2


def test_x_keeps_its_shape_and_fun_may_reuse_its_output():
    out = np.empty(6)

    def fun(x):
        assert x.shape == (2, 3)
        out[:] = chain(x.ravel())
        return out

    assert compare(tw.least_squares, fun, START.reshape(2, 3))
    assert compare(tw.minimize, lambda x: (fun(x) ** 2).sum(), START.reshape(2, 3))


@pytest.mark.parametrize(("run", "fun"), [(tw.minimize, chain_cost), (tw.least_squares, chain)])
def test_processes_and_threads(run, fun):
    serial = outcome(run(fun, START, (0.5,)))
    with ThreadPoolExecutor(2) as pool:
        for workers in 1, 2, -1, map, pool.map:
            assert outcome(run(fun, START, (0.5,), workers=workers)) == serial
            assert not multiprocessing.active_children()


@pytest.mark.parametrize("run", [tw.minimize, tw.least_squares])
@pytest.mark.parametrize(
    ("action", "error"), [(complain, ZeroDivisionError), (os._exit, BrokenExecutor)]
)
def test_a_failure_in_a_worker_reaches_the_caller(run, action, error):
    with pytest.raises(error):
        run(in_workers, START, (os.getpid(), action), workers=2)
    assert not multiprocessing.active_children()


def test_a_minimizer_keeps_its_processes_only_while_it_runs():
    minimizer = tw.Minimizer(chain_cost, START, workers=2, maxiter=3)
    minimizer.step()
    assert multiprocessing.active_children()
    minimizer.run()
    assert not multiprocessing.active_children()
    minimizer.resume(maxiter=None).step()
    assert multiprocessing.active_children()
    del minimizer
    assert not multiprocessing.active_children()


def test_a_given_derivative_leaves_workers_idle():
    assert compare(tw.minimize, rosen, jac=rosen_der) == []
    assert tw.least_squares(lambda x: x - 1, [0], jac=lambda x: [[1]], workers=2).success


def test_compat():
    workers = Backwards()
    serial = compat.minimize(chain_cost, START, (0.5,))
    shared = compat.minimize(chain_cost, START, (0.5,), options={"workers": workers})
    assert outcome(shared) == outcome(serial)
    assert workers.sizes


@pytest.mark.parametrize("run", [tw.minimize, tw.least_squares])
def test_bad_workers(run):
    for bad in 0, -2:
        with pytest.raises(ValueError, match="workers must be at least 1"):
            run(chain_cost, START, workers=bad)
    for bad in 1.5, "2", True:
        with pytest.raises(TypeError, match="workers must be an integer"):
            run(chain_cost, START, workers=bad)
    with pytest.raises(TypeError, match="cannot be pickled"):
        run(lambda x: x @ x, START, workers=2)
    with pytest.raises(ValueError, match="returned 1 values for 6 points"):
        run(chain_cost, START, workers=lambda function, points: [function(points[0])])


def test_workers_need_a_python_function():
    with pytest.raises(ValueError, match="without fun"):
        tw.Minimizer(None, START, workers=2)
    with pytest.raises(ValueError, match="cannot call a Compiled function"):
        tw.least_squares(tw.Compiled(1 << 20), START, residuals=6, workers=2)


@pytest.mark.parametrize("method", sorted({*START_METHODS} - {"fork"}))
def test_processes_that_are_not_forked(method):
    """Python 3.14 starts them from a server on Linux too."""
    script = f"""
        import multiprocessing
        from concurrent.futures import BrokenExecutor
        multiprocessing.set_start_method({method!r})
        print(tw.least_squares(np.sinh, [1.0, 2], workers=2).status)
        def typed_at_a_prompt(x):
            return x
        try:
            tw.least_squares(typed_at_a_prompt, [1.0, 2], workers=2)
        except BrokenExecutor as error:
            print("define it in a file" in str(error))
    """
    assert run_python(script).split() == ["converged", "True"]
