"""Interrupts, forks, threads and leaks."""

import ctypes.util
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import thalweg as tw
from matrices import D, assert_solves, grid, rhs, run_python

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and /proc")


@linux_only
def test_ctrl_c_interrupts_a_solve_and_the_library_still_works():
    # Left alone, this solve would take minutes, and so run into the timeout.
    script = """
        import signal
        A = tridiagonal(2_000_000)
        solver = tw.LinearSolver(A, preconditioner=None)
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        signal.setitimer(signal.ITIMER_REAL, 0.3)
        try:
            solver.solve(np.ones(A.shape[0]))
        except KeyboardInterrupt:
            print(solver.solve(rhs(A), rtol=0.1).status)
    """
    assert run_python(script, timeout=40) == "converged"


@linux_only
def test_a_forked_child_gets_the_same_answer():
    script = """
        import os
        A = grid(200, 200)
        solver = tw.LinearSolver(A, threads=2)
        x = solver.solve(rhs(A)).x
        if (child := os.fork()) == 0:
            os._exit(0 if np.array_equal(solver.solve(rhs(A)).x, x) else 1)
        print(os.waitpid(child, 0)[1], np.array_equal(solver.solve(rhs(A)).x, x))
    """
    assert run_python(script, timeout=40) == "0 True"


@linux_only
def test_a_child_of_a_parent_that_used_openmp_may_import_thalweg_and_fork_again():
    script = """
        import ctypes, os, signal
        gomp = ctypes.CDLL("libgomp.so.1")
        gomp.GOMP_parallel(ctypes.CDLL(None).getpid, None, 2, 0)
        if (child := os.fork()) == 0:
            signal.alarm(30)
            import numpy as np, thalweg as tw
            if (grandchild := os.fork()) == 0:
                signal.alarm(30)
            solved = tw.solve(np.eye(700), np.ones(700), threads=2).success
            os._exit(not solved or (grandchild and os.waitpid(grandchild, 0)[1] != 0))
        print(os.waitpid(child, 0)[1])
    """
    if not ctypes.util.find_library("gomp"):
        pytest.skip("needs GNU OpenMP")
    command = [sys.executable, "-c", textwrap.dedent(script)]
    assert subprocess.check_output(command, timeout=60).strip() == b"0"


@linux_only
def test_workers_obey_the_settings_then_sleep_and_end_with_their_leader():
    script = """
        import os, threading, time
        def workers(expected):
            for _ in range(500):
                if len(os.listdir("/proc/self/task")) - 1 == expected:
                    return True
                time.sleep(0.01)
        A = grid(200, 200)
        x = tw.solve(A, rhs(A)).x
        assert workers(0)
        leader = threading.Thread(target=lambda: tw.solve(A, rhs(A), threads=3))
        leader.start()
        leader.join()
        assert workers(0)
        for threads in 4, 2:
            assert np.array_equal(tw.solve(A, rhs(A), threads=threads).x, x)
            assert workers(threads - 1)
        before = time.process_time()
        time.sleep(0.2)
        print(time.process_time() - before)
    """
    assert float(run_python(script, OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")) < 0.02


def test_importing_leaves_the_environment_alone():
    script = """
        import sys, numpy
        sys.addaudithook(lambda event, details: event == "os.putenv" and print(details))
        import thalweg
    """
    assert not subprocess.check_output([sys.executable, "-c", textwrap.dedent(script)])


def test_daemon_threads_may_still_be_at_work_at_exit():
    script = """
        import ctypes, threading, time
        A = tridiagonal(50_000)
        b = np.ones(50_000)
        pointer = ctypes.POINTER(ctypes.c_double)
        @ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64, pointer, pointer, ctypes.c_void_p)
        def bowl(n, x, g, data):
            g[0] = 2 * x[0]
            return x[0] ** 2
        def nap(value):
            time.sleep(0.001)
            return value
        class Slow:
            def __float__(self):
                return nap(1.0)
        endless = dict(method="steepest-descent", line_search=tw.ConstantStep(1e-12), maxiter=10**9)
        def repeat(run):
            while True:
                run()
        for run in (
            lambda: tw.solve(A, b, preconditioner=None, threads=2),
            lambda: tw.solve(D, np.ones(3)),
            lambda: tw.solve(lambda v: nap(A @ v), b),
            lambda: tw.solve(A, b, preconditioner=None, callback=nap),
            lambda: tw.minimize(tw.Quadratic(A, b), b),
            lambda: tw.minimize(lambda x: nap(x @ x), np.ones(3), **endless),
            lambda: tw.minimize(lambda x: Slow(), np.ones(3)),
            lambda: tw.minimize(tw.Compiled(bowl), [1], callback=nap, **endless),
            lambda: tw.minimize(tw.Compiled(bowl), [1], **endless),
            lambda: tw.minimize_batch(tw.Compiled(bowl), np.ones((4, 1)), threads=2, **endless),
            lambda: tw.minimize_scalar(lambda x: nap(x * x)),
            lambda: tw.line_search(lambda t: nap(((t - 1) ** 2, 2 * t - 2))),
        ):
            threading.Thread(target=repeat, args=[run], daemon=True).start()
        # Makes the exit last until every thread has asked for the GIL.
        class Lingering:
            def __del__(self, sleep=time.sleep):
                sleep(0.3)
        sys.modules["lingering"] = Lingering()
        time.sleep(0.5)
    """
    run_python(script)


def test_workers_may_be_calling_python_at_exit_and_a_finaliser_may_still_minimise():
    script = """
        import ctypes, os, threading, time
        pointer = ctypes.POINTER(ctypes.c_double)
        @ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64, pointer, pointer, ctypes.c_void_p)
        def bowl(n, x, g, data):
            g[0] = 2 * x[0]
            return x[0] ** 2
        endless = dict(method="steepest-descent", line_search=tw.ConstantStep(1e-12), maxiter=10**9)
        def run():
            tw.minimize_batch(tw.Compiled(bowl), np.ones((4, 1)), threads=2, **endless)
        class Last:
            def __del__(self, minimize=tw.minimize, f=tw.Compiled(bowl), write=os.write):
                write(1, b"%d" % minimize(f, [1.0]).success)
        tw.minimize(tw.Compiled(bowl), [1.0])  # Nothing can be imported at exit.
        sys.modules["last"] = Last()
        for _ in range(4):
            threading.Thread(target=run, daemon=True).start()
        time.sleep(0.1)
    """
    assert run_python(script) == "1"


def test_threads_may_share_a_solver():
    A = grid(100, 100)
    solver = tw.LinearSolver(A)
    sides = [rhs(A, seed) for seed in range(12)]
    with ThreadPoolExecutor(4) as pool:
        shared = list(pool.map(solver.solve, sides))
        separate = list(pool.map(lambda b: tw.solve(A, b), sides))
    for b, first, second in zip(sides, shared, separate, strict=True):
        assert_solves(A, b, first)
        assert_solves(A, b, second)


def test_a_callback_may_use_and_update_its_own_solver():
    A = grid(10, 10)
    solver = tw.LinearSolver(A, preconditioner="jacobi")
    expected = solver.solve(rhs(A)).x

    def meddle(state):
        solver.update(state.nit * A)
        assert_solves(state.nit * A, rhs(A, 5), solver.solve(rhs(A, 5)))

    assert_array_equal(solver.solve(rhs(A), callback=meddle).x, expected)


def test_far_more_threads_than_cores_still_finish():
    # With spinning barriers these 100,000 loops would each wait for the scheduler.
    script = """
        A = tridiagonal(30_000)
        print(tw.solve(A, np.ones(30_000), preconditioner=None, threads=16, rtol=1e-6).status)
    """
    assert run_python(script, timeout=60) == "converged"


def test_exceptions_pass_through_unchanged():
    error = KeyError("mine")

    def fail(*arguments):
        raise error

    for run in (
        lambda: tw.solve(fail, np.ones(3)),
        lambda: tw.solve(D, np.ones(3), preconditioner=fail),
        lambda: tw.solve(D, np.ones(3), callback=fail),
        lambda: tw.minimize(fail, np.ones(3)),
        lambda: tw.minimize(np.sum, np.ones(3), jac=fail),
        lambda: tw.line_search(fail),
    ):
        with pytest.raises(KeyError) as caught:
            run()
        assert caught.value is error


@linux_only
def test_memory_stays_flat():
    script = """
        import contextlib
        def resident():
            return int(open("/proc/self/statm").read().split()[1]) * 4096
        def fail(v):
            raise KeyError
        A, b = sp.csr_array(D), np.ones(3)
        def solves(count):
            for _ in range(count // 5):
                tw.solve(A, b, history=True)
                tw.solve(D.dot, b, callback=id)
                tw.minimize(lambda x: (x @ x, 2 * x), b, jac=True)
                with contextlib.suppress(KeyError):
                    tw.solve(A, b, preconditioner=fail)
                with contextlib.suppress(KeyError):
                    tw.minimize(fail, b)
        solves(2000)
        before = resident()
        solves(100_000)
        print(resident() - before)
    """
    assert int(run_python(script)) < 400_000


@linux_only
def test_work_space_is_reused_by_small_solves_and_returned_after_a_large_one():
    script = """
        import resource
        def faults():
            return resource.getrusage(resource.RUSAGE_SELF).ru_minflt
        def resident():
            return int(open("/proc/self/statm").read().split()[1]) * resource.getpagesize()
        A = grid(60, 60)
        b = rhs(A)
        for repeats in 3, 20:
            before = faults()
            for _ in range(repeats):
                tw.solve(A, b)
        print((faults() - before) // repeats)
        A = tridiagonal(5_000_000)
        b = np.ones(5_000_000)
        before = resident()
        tw.solve(A, b, preconditioner="jacobi", maxiter=3)
        print(resident() - before)
    """
    faults_per_solve, bytes_kept = map(int, run_python(script).split())
    assert faults_per_solve < 20
    assert bytes_kept < 10e6


@linux_only
@pytest.mark.parametrize(
    ("call", "advice"),
    [
        ("tw.solve(A, b, preconditioner='amg')", "'jacobi'"),
        ("tw.LinearSolver(A, preconditioner='ic')", "'jacobi'"),
        ("tw.cholesky(A)", "an iterative solve"),
    ],
)
def test_a_set_up_that_runs_out_of_memory_says_so_and_what_to_use(call, advice):
    script = f"""
        import resource
        A = grid(70, 70, 70)
        b = rhs(A)
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + 50 * 2**20, resource.RLIM_INFINITY))
        try:
            {call}
        except MemoryError as error:
            print(isinstance(error, ValueError), error)
        assert tw.solve(A, b, preconditioner="jacobi", rtol=1e-3).success
    """
    printed = run_python(script, OMP_NUM_THREADS="1")
    assert printed.startswith("True ")
    assert "ran out of memory when it asked for" in printed
    assert advice in printed
