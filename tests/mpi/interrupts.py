"""Checks of Ctrl-C, in which a rank sends SIGINT to itself at a chosen message."""

import contextlib
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from mpi4py import MPI
from numpy.testing import assert_allclose

sys.path.insert(0, str(Path(__file__).parents[1] / "python"))

from ranks import sliced_problem
from slices import IS_LAST, comm, own, same_everywhere, whole

import thalweg as tw
from matrices import grid, neumann, rhs
from thalweg.mpi._channel import Channel
from thalweg.mpi._interrupts import Watch


def ctrl_c(is_here=IS_LAST):
    if is_here:
        signal.raise_signal(signal.SIGINT)


@contextlib.contextmanager
def before_each_message(action):
    """Calls action(number of earlier messages), and gives a list with an item for each message."""
    messages = []

    def preceded(original):
        def method(*arguments):
            action(len(messages))
            messages.append(None)
            return original(*arguments)

        return method

    with pytest.MonkeyPatch.context() as patch:
        for name in "sum", "max", "trade", "start_send", "start_receive", "finish":
            patch.setattr(Channel, name, preceded(getattr(Channel, name)))
        yield messages


def moments_of(call, count=12):
    """Spread over the last rank's messages in that call, from the first to the last."""
    with before_each_message(lambda _: None) as messages:
        call()
    return np.unique(np.linspace(0, comm.allgather(len(messages))[-1] - 1, count, dtype=int))


def interrupt(call, moment):
    with (
        before_each_message(lambda k: ctrl_c(IS_LAST and k == moment)) as messages,
        pytest.raises(KeyboardInterrupt),
    ):
        call()
    most_in_an_iteration = 80
    assert not IS_LAST or len(messages) <= moment + most_in_an_iteration
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def assert_solves(A, b, result):
    assert result.success, result.message
    assert np.linalg.norm(b - A @ whole(result.x)) <= 1.1e-8 * np.linalg.norm(b)


def check_solve():
    small, large = grid(30, 20), neumann(80, 60)
    cases = [(small, M) for M in (None, "jacobi", "ic", "cholesky", "chebyshev", lambda r: r / 4)]
    for A, M in [*cases, (large, "amg"), (large, "auto")]:
        rows, b = own(A.shape[0]), rhs(A)
        solve = partial(tw.mpi.solve, A[rows], b[rows], comm=comm, preconditioner=M)
        expected = solve().x
        for moment in moments_of(solve):
            interrupt(solve, moment)
        assert np.array_equal(solve().x, expected)


def check_kept_solvers():
    for A, M in (grid(30, 20), "cholesky"), (neumann(80, 60), "amg"), (neumann(110, 100), "auto"):
        rows, b = own(A.shape[0]), rhs(A)
        make = partial(tw.mpi.LinearSolver, A[rows], comm=comm, preconditioner=M)
        for moment in moments_of(make, 5):
            interrupt(make, moment)
        for moment in moments_of(partial(make().solve, b[rows]), 5):
            solver = make()
            interrupt(partial(solver.solve, b[rows]), moment)
            assert_solves(A, b, solver.solve(b[rows], rtol=1e-8))
        doubled = sp.csr_array(2 * A[rows])
        for moment in moments_of(partial(make().update, doubled), 5):
            solver = make()
            interrupt(partial(solver.update, doubled), moment)
            assert_solves(A, b, solver.solve(b[rows], rtol=1e-8))


def check_minimize():
    problem, hessp = sliced_problem(own(300))
    for options in {"method": "lbfgs"}, {"method": "cg"}, {"method": "trust-cg", "hessp": hessp}:
        minimize = partial(tw.mpi.minimize, **problem, **options, comm=comm)
        expected = minimize().x
        for moment in moments_of(minimize):
            interrupt(minimize, moment)
        assert np.array_equal(minimize().x, expected)


def check_callables_finish_their_own_messages():
    A = grid(30, 20)
    rows, b = own(600), rhs(A)
    for is_signalled in IS_LAST, comm.rank == 0, True:
        calls = []

        def product(v, calls=calls, is_signalled=is_signalled):
            calls.append(None)
            ctrl_c(is_signalled and len(calls) >= 5)
            return A[rows] @ whole(v)

        with pytest.raises(KeyboardInterrupt):
            tw.mpi.solve(product, b[rows], comm=comm)
        assert same_everywhere(len(calls)) == 5


def check_a_call_within_a_call():
    problem, _ = sliced_problem(own(300))
    for inner in comm, MPI.COMM_SELF:
        rows = sp.eye(1, inner.size, inner.rank)

        def fun(x, inner=inner, rows=rows):
            ctrl_c()
            tw.mpi.solve(rows, np.ones(1), comm=inner)
            return problem["fun"](x)

        with pytest.raises(KeyboardInterrupt):
            tw.mpi.minimize(**problem | {"fun": fun}, comm=comm)
    assert tw.mpi.minimize(**problem, comm=comm).success


def check_reading_the_arguments():
    """It is also the first call on its communicator."""

    class Signalling:
        def __array__(self, dtype=None, copy=None):
            ctrl_c()
            return np.ones(1)

    fresh, rows = comm.Dup(), sp.eye(1, comm.size, comm.rank)
    with pytest.raises(KeyboardInterrupt):
        tw.mpi.solve(rows, Signalling(), comm=fresh)
    assert tw.mpi.solve(rows, np.ones(1), comm=fresh).success


def check_a_factorisation_is_abandoned():
    """The first rank has no rows, and so may be signalled while it waits for the others."""
    A = grid(24, 24, 24)
    rows, b = own(A.shape[0], "first empty"), rhs(A)
    solve = partial(tw.mpi.solve, A[rows], b[rows], comm=comm, preconditioner="cholesky", rtol=1e-8)
    look, start_round = Watch.has_seen_interrupt, Watch._start_round

    def count_looks(is_signalled):
        looks = []

        def look_in_step(watch):
            looks.append(watch._round.Wait())
            return look(watch)

        def start_and_signal(watch, is_working):
            start_round(watch, is_working)
            ctrl_c(is_signalled)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Watch, "has_seen_interrupt", look_in_step)
            patch.setattr(Watch, "_start_round", start_and_signal)
            is_interrupted = comm.allreduce(is_signalled)
            with pytest.raises(KeyboardInterrupt) if is_interrupted else contextlib.nullcontext():
                assert_solves(A, b, solve())
        return max(comm.allgather(len(looks)))

    assert count_looks(IS_LAST) == count_looks(comm.rank == 0) == 2
    assert count_looks(False) > 10


def check_the_programs_own_handler():
    A = grid(30, 20)
    rows, b = own(600), rhs(A)
    solve = partial(tw.mpi.solve, A[rows], b[rows], comm=comm, rtol=1e-8)
    noted = []
    signal.signal(signal.SIGINT, lambda *_: noted.append(None))
    assert_solves(A, b, solve(callback=lambda _: ctrl_c()))
    assert bool(noted) == IS_LAST
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    assert_solves(A, b, solve(callback=lambda _: ctrl_c()))
    signal.signal(signal.SIGINT, lambda *_: sys.exit(7))
    with pytest.raises(SystemExit, match="7"):
        solve(callback=lambda _: ctrl_c())
    with ThreadPoolExecutor() as other_thread:
        assert_allclose(other_thread.submit(solve).result().x, solve().x)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
    globals()[f"check_{sys.argv[1]}"]()
    comm.barrier()
