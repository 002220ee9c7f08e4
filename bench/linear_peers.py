"""Other libraries' solvers, each timed from the matrix to a checked answer."""

import contextlib
import functools
import glob
import importlib.util
import math
import multiprocessing
import os
import signal
import subprocess
import sys
import warnings
from importlib.metadata import distributions

import scipy.sparse as sp
from threadpoolctl import threadpool_limits

import systems
from common import HERE, best_time, build_peer

RTOL = 1e-8
PARDISO = ("PARDISO parallel", "PARDISO metis", "PARDISO minimum degree")
CHOLMOD = ("CHOLMOD", "CHOLMOD AMD")


def scipy_jacobi(A, b, rtol):
    weights = 1 / A.diagonal()
    jacobi = sp.linalg.LinearOperator(A.shape, lambda r: weights * r, dtype=float)
    return sp.linalg.cg(A, b, rtol=rtol, M=jacobi, maxiter=20 * len(b))[0]


def scipy_splu(A, b, rtol):
    options = {"SymmetricMode": True}
    return sp.linalg.splu(A.T, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve(b)


def pyamg_cg(kind, A, b, rtol):
    import pyamg

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        M = getattr(pyamg, f"{kind}_solver")(sp.csr_matrix(A)).aspreconditioner()
        return sp.linalg.cg(A, b, rtol=rtol, M=M, maxiter=5000)[0]


def time_in_python(solver, A, b, threads=1):
    """The tolerance is tightened until it truly holds."""
    for rtol in (RTOL, RTOL / 2, RTOL / 8):
        with threadpool_limits(threads, "blas"):
            seconds, x = best_time(lambda rtol=rtol: solver(A, b, rtol), 0.1, least=1)
        if systems.relative_residual(A, x, b) <= RTOL:
            return seconds
    return math.inf


def _time_in_child(solver, A, b, limit):
    receiver, sender = multiprocessing.Pipe()

    def run():
        # pyamg's kernels print at every breakdown, which would be timed.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        try:
            sender.send(time_in_python(solver, A, b))
        except (ValueError, RuntimeError):
            sender.send(math.inf)

    child = multiprocessing.get_context("fork").Process(target=run)
    child.start()
    seconds = receiver.recv() if receiver.poll(limit) else math.inf
    child.kill()
    return seconds


def _output_within(limit, *command, **environment):
    """What a program printed before it ended or was stopped."""
    process = subprocess.Popen(
        [str(word) for word in command],
        env=os.environ | {key: str(value) for key, value in environment.items()},
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        start_new_session=True,
    )
    with contextlib.suppress(subprocess.TimeoutExpired):
        return process.communicate(timeout=limit)[0]
    # An MPI launcher needs the first to stop its ranks; PETSc alone may ignore it.
    for request in signal.SIGTERM, signal.SIGKILL:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, request)
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(0.5)
    return process.communicate()[0]


def time_eigen(file, kind, limit=600, threads=(2, 1)):
    """With Jacobi, the best of these numbers of threads. NaN if Eigen is missing."""
    if (program := _eigen_program()) is None:
        return math.nan
    runs = [
        _output_within(limit, program, file, kind, 1.5, OMP_NUM_THREADS=t)
        for t in (threads if kind == "jacobi" else (2,))
    ]
    return min(map(float, "".join(runs).split()), default=math.inf)


_eigen_program = functools.cache(lambda: build_peer("eigen_cg"))


def time_petsc(file, methods, limit, ranks=1, threads=1, most_seconds=0, **environment):
    """Debian's petsc4py runs under the system's Python."""
    if not has_petsc():
        return {}
    launcher = (
        ["/usr/bin/mpiexec", "--allow-run-as-root", "--oversubscribe", "-n", ranks]
        if ranks > 1
        else []
    )
    output = _output_within(
        limit,
        *launcher,
        "/usr/bin/python3",
        HERE / "peers" / "petsc_cg.py",
        file,
        *methods,
        PETSC_DIR=_petsc_dir(),
        PYTHONPATH="",
        OMP_NUM_THREADS=threads,
        MOST_SECONDS=most_seconds,
        OMPI_MCA_odls_base_sigkill_timeout=0,
        **environment,
    )
    runs = [line.split() for line in output.splitlines()]
    return {name: min(float(s) for other, s in runs if other == name) for name, _ in runs}


@functools.cache
def environment_for(method):
    """The variables under which a factorisation is fastest."""
    if method.startswith("CHOLMOD"):
        # Its own OpenMP loops would compete with the threads of its BLAS.
        return {"OMP_THREAD_LIMIT": 1, "OPENBLAS_NUM_THREADS": 2}
    if method.startswith("PARDISO"):
        return {"LD_PRELOAD": build_peer("intel_cpu", "-shared", "-fPIC") or ""}
    return {}


def time_factorisation(file, method, most_seconds):
    """The seconds, and the entries of the factor if the peer reports them."""
    script = HERE / "peers" / "factorisations.py"
    environment = {"MOST_SECONDS": most_seconds} | environment_for(method)
    output = _output_within(
        2 * most_seconds + 30, sys.executable, script, file, method, **environment
    )
    runs = [tuple(map(float, line.split())) for line in output.splitlines()]
    return min(runs, default=(math.inf, math.nan))


def _petsc_dir():
    return os.environ.get("PETSC_DIR") or max(glob.glob("/usr/lib/petscdir/*/*-real"), default="")


def has_petsc():
    return bool(_petsc_dir())


@functools.cache
def _is_installed(peer):
    if peer == "PETSc":
        is_there = has_petsc()
    elif peer == "Eigen":
        return _eigen_program() is not None  # A failed build has said why.
    else:
        is_there = any(distributions(name=peer))
    if not is_there:
        print(f"skipped: {peer} is not installed")
    return is_there


def report_missing(*peers):
    """Each is PETSc, Eigen or a package of PyPI, and is reported once. True if any is missing."""
    missing = [peer for peer in peers if not _is_installed(peer)]
    return bool(missing)


def time_all(A, b):
    """Each peer's seconds. One that has had time to start and to beat the best is cut short."""
    times = {}

    def limit(start_up):
        best = min(times.values(), default=30)
        return best + min(3 * best, 1.5) + start_up

    with systems.on_disk(A, b) as file:
        if has_petsc():
            methods = ["hypre-lean", "icc", "cholmod", "hypre", "gamg", "jacobi"]
            # Starting PETSc takes a second, so quick runs share one process.
            for group in [[m] for m in methods] if A.nnz > 5e4 else [methods]:
                found = time_petsc(
                    file, group, limit(2) if len(group) == 1 else 10, OMP_THREAD_LIMIT=1
                )
                times |= {f"PETSc {method}": seconds for method, seconds in found.items()}
            if A.nnz > 3e5:
                found = time_petsc(file, ["cholmod"], limit(2), **environment_for("CHOLMOD"))
                times["PETSc cholmod, 2 threads"] = found.get("cholmod", math.inf)
        if _eigen_program():
            for kind in ("jacobi", "ic", "ic-amd"):
                times[f"Eigen {kind}"] = time_eigen(file, kind, limit(0.5))
    solvers = {"SciPy jacobi": scipy_jacobi, "SciPy splu": scipy_splu}
    if importlib.util.find_spec("pyamg"):
        importlib.import_module("pyamg")
        for kind in ("smoothed_aggregation", "ruge_stuben"):
            solvers[f"pyamg {kind}"] = functools.partial(pyamg_cg, kind)
    for name, solver in solvers.items():
        times[name] = _time_in_child(solver, A, b, limit(0.3))
    return times


def time_strongest(A, b, guess):
    """The seconds of the peers for large systems, each on both cores if it can use them.

    One is stopped when it is clearly behind the best so far, or at first behind `guess`. If that
    stops them all, they run again with more time.
    """

    def petsc(method, ranks):
        def run(file, most):
            found = time_petsc(file, [method], 2 * most + 30, ranks, most_seconds=most)
            return found.get(method, math.inf)

        return run

    peers = {
        method: lambda file, most, method=method: time_factorisation(file, method, most)[0]
        for method in ("approx-chol", *PARDISO, *CHOLMOD, "approx-chol AC2")
    }
    if has_petsc():
        peers = {"hypre, lean": petsc("hypre-lean", 2)} | peers
        peers |= {"hypre": petsc("hypre", 2), "PETSc Jacobi": petsc("jacobi", 2)}
        peers |= {"ICC": petsc("icc", 1), "ICC, 2 ranks": petsc("icc", 2)}
    if _eigen_program():
        peers["Eigen Jacobi"] = lambda file, most: time_eigen(file, "jacobi", most + 0.2, (2,))
    times = {}
    with systems.on_disk(A, b) as file:
        for allowed in (guess, 3 * guess, 9 * guess):
            for name, run in peers.items():
                # A first run is slower than a second, since it meets fresh memory.
                times[name] = run(file, 1.25 * min([allowed, *times.values()]))
            if min(times.values()) < math.inf:
                break
    return times
