import gc
import threading

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import thalweg as tw
from problems import ROSENBROCK, SAFEGUARDED, Recorded


def both(x):
    return ROSENBROCK.fun(x), ROSENBROCK.jac(x)


@pytest.mark.parametrize("jac", [True, None])
@pytest.mark.parametrize("method", SAFEGUARDED)
def test_the_points_asked_for_are_those_of_a_run_that_calls(method, jac):
    fun = Recorded(both if jac else ROSENBROCK.fun)
    options = {"method": method, "jac": jac, "max_evals": 150}
    called = tw.minimize(fun, ROSENBROCK.x0, **options)
    minimizer, asked = tw.Minimizer(None, ROSENBROCK.x0, **options), []
    while (x := minimizer.ask()) is not None:
        assert_array_equal(minimizer.ask(), x)
        asked.append(x)
        minimizer.tell(*both(x)[: 2 if jac else 1])
    assert_array_equal(asked, fun.points)
    assert (minimizer.result().status, minimizer.ask()) == (called.status, None)
    assert_array_equal(minimizer.result().x, called.x)


def test_a_run_can_be_read_and_resumed():
    minimizer = tw.Minimizer(None, ROSENBROCK.x0, jac=True, maxiter=3)
    for limit in 3, None:
        minimizer.resume(maxiter=limit)
        while (x := minimizer.ask()) is not None:
            minimizer.tell(*both(x))
            assert minimizer.result().fun == ROSENBROCK.fun(minimizer.result().x)
        assert minimizer.result().status == ("converged" if limit is None else "max_iterations")


def test_mistakes_are_named_and_lose_nothing():
    minimizer = tw.Minimizer(None, ROSENBROCK.x0, jac=True)
    with pytest.raises(ValueError, match="call ask"):
        minimizer.tell(1.0, [0, 0])
    x = minimizer.ask()
    for wrong, message in ((1.0,), "gradient"), ((1.0, [0]), "length"), (([1, 2], x), "scalar"):
        with pytest.raises(ValueError, match=message):
            minimizer.tell(*wrong)
    with pytest.raises(ValueError, match="ask"):
        minimizer.run()
    with pytest.raises(ValueError, match="None for fun"):
        tw.Minimizer(both, x, jac=True).ask()
    while (x := minimizer.ask()) is not None:
        minimizer.tell(*both(x))
    assert minimizer.result().success


def test_an_exception_in_the_callback_reaches_tell():
    minimizer = tw.Minimizer(None, [0.0], jac=True, callback=lambda state: 1 / 0)
    minimizer.ask()
    minimizer.tell(1.0, [-2])
    assert minimizer.ask() == 1
    with pytest.raises(ZeroDivisionError):
        minimizer.tell(0.0, [0])


def test_a_forgotten_run_leaves_no_thread():
    before = set(threading.enumerate())
    minimizer = tw.Minimizer(None, np.zeros(3))
    minimizer.ask()
    (thread,) = set(threading.enumerate()) - before
    del minimizer
    gc.collect()
    thread.join(10)
    assert not thread.is_alive()
