"""Records a release's public interface and pickles, which test_release.py holds later code to.

With the release installed, ``python tests/python/released.py VERSION`` writes releases/VERSION.
"""

import contextlib
import dataclasses
import enum
import importlib
import inspect
import io
import json
import pickle
import re
import sys
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import thalweg as tw
from thalweg._command import main

RELEASES = Path(__file__).with_name("releases")
MODULES = ("thalweg", "thalweg.compat", "thalweg.mpi", "thalweg.plot")
SPECIAL_METHODS = {"__bool__", "__call__", "__iter__", "__len__", "__matmul__"}
POINT = np.array([1.0, -2.0, 3.0])


def parameters(function):
    """Each parameter as 'kind name' or 'kind name=default'."""
    return [
        f"{p.kind.name} {p.name}" + ("" if p.default is p.empty else f"={p.default!r}")
        for p in inspect.signature(function).parameters.values()
    ]


def members(cls):
    if issubclass(cls, enum.Enum):
        return list(cls.__members__)
    names = {*dir(cls), *getattr(cls, "__dataclass_fields__", ())}
    names.discard("add_note")  # Python's own, on exceptions from 3.11 on.
    return sorted(name for name in names if not name.startswith("_") or name in SPECIAL_METHODS)


def interface(module_name):
    """The parameters of every public function, class and method; None for other attributes."""
    module = importlib.import_module(module_name)
    found = {}
    for name in module.__all__:
        value = getattr(module, name)
        found[name] = None if isinstance(value, enum.EnumMeta) else parameters(value)
        for member in members(value) if isinstance(value, type) else ():
            attribute = getattr(value, member, None)
            is_method = inspect.isfunction(attribute)
            found[f"{name}.{member}"] = parameters(attribute) if is_method else None
    return found


def command_line():
    """The flags, and the choices of those that have some."""
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main(["--help"])
    usage = text.getvalue().split("\n\n")[0]
    flags = re.findall(r"\[(--?[\w-]+)(?:\s+\{(.*?)\})?", usage)
    return {flag: choices.split(",") if choices else [] for flag, choices in flags}


def contents(value):
    """All that a user can read from a value, in JSON's types."""
    if isinstance(value, enum.Enum):
        return {"type": type(value).__name__, "value": value.value}
    if isinstance(value, np.ndarray):
        return {"dtype": str(value.dtype), "values": repr(value.tolist())}
    if sp.issparse(value):
        return contents(value.toarray())
    if isinstance(value, (list, tuple)):
        return [contents(item) for item in value]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        names = [name for name in members(type(value)) if not name.startswith("_")]
        return {"type": type(value).__name__} | {n: contents(getattr(value, n)) for n in names}
    if isinstance(value, tw.Quadratic):
        return {"value": value(POINT), "gradient": contents(value.gradient(POINT))}
    if isinstance(value, tw.LinearSolver):
        return contents(value.solve(POINT).x.round(6))
    if isinstance(value, tw.Preconditioner):
        return contents(value(POINT).round(6))
    if isinstance(value, tw.CholeskyFactor):
        return [contents(value.solve(POINT).round(6)), round(value.logdet(), 6)]
    if isinstance(value, tw.InverseHessian):
        return contents(value.todense().round(6))
    if isinstance(value, BaseException):
        return {"type": type(value).__name__, "args": list(value.args)}
    if callable(value):
        return value.__name__
    return repr(value.item() if isinstance(value, np.generic) else value)


def linear_solvers(A):
    """Each has been used, and has a solution for `POINT` that rounding to 6 digits keeps."""
    sparse = sp.csr_array(A)
    hermitian = A + 0.5j * (np.eye(3, k=1) - np.eye(3, k=-1))
    null = np.array([2.0, 1, 0])  # Orthogonal to POINT.
    singular = np.eye(3) - np.outer(null, null) / 5
    solvers = [
        tw.LinearSolver(A),
        tw.LinearSolver(np.diag(np.float32([1, 2, 4])), preconditioner="jacobi"),
        tw.LinearSolver(hermitian, preconditioner=None, threads=1, check=False),
        tw.LinearSolver(A, preconditioner=tw.Nystrom(2)),
        tw.LinearSolver(sparse, solves=100, recycle=2),
        tw.LinearSolver(sp.csc_matrix(A), preconditioner="cholesky"),
        tw.LinearSolver(sparse, preconditioner=tw.AMG(np.ones(3))),
        tw.LinearSolver(sparse, preconditioner=np.diag(1 / np.diag(A))),
        tw.LinearSolver(sparse, preconditioner=tw.Preconditioner(A, "ssor")),
        tw.LinearSolver(singular, preconditioner=None, null_space=null),
        tw.LinearSolver(np.positive),
    ]
    for solver in solvers:
        assert solver.solve(POINT).success
    return solvers


def fits():
    from numba import cfunc, types

    pointer = types.CPointer(types.float64)

    @cfunc(types.float64(types.int64, pointer, pointer, pointer))
    def distances(n, x, r, data):
        for i in range(4):
            r[i] = x[0] - i
        return 0.0

    times = np.arange(5.0)
    signal = np.array([2.0, 1.2, 0.8, 0.4, 0.3])
    design = np.vander(times, 2)

    def decay(p):
        return p[0] * np.exp(-p[1] * times) - signal

    return {
        "lstsq": tw.lstsq(design, signal, damp=0.1),
        "lstsq of columns": tw.lstsq(design, np.c_[signal, times]),
        "lstsq with bounds": tw.lstsq(design, signal, bounds=(0, np.inf)),
        "least_squares": tw.least_squares(decay, [1, 1], history=True),
        "least_squares on a bound": tw.least_squares(
            decay, [1, 1], bounds=[(0, 1.5), (0, 2)], loss="huber"
        ),
        "least_squares at a limit": tw.least_squares(decay, [1, 1], max_evals=2),
        "sparse least_squares": tw.least_squares(decay, [1, 1], jac_sparsity=np.ones((5, 2))),
        "least_squares_batch": tw.least_squares_batch(
            tw.Compiled(distances), [[1.0], [5.0]], residuals=4
        ),
    }


def samples():
    """An instance of everything public that can be pickled, and the functions and classes."""
    from numba import cfunc, types
    from scipy.optimize import rosen, rosen_der

    pointer = types.CPointer(types.float64)

    @cfunc(types.float64(types.int64, pointer, pointer, pointer))
    def parabola(n, x, g, data):
        g[0] = 2 * x[0]
        return x[0] ** 2

    A = np.array([[4.0, 1, 0], [1, 3, 1], [0, 1, 2]])
    states = []
    solved = tw.solve(A, POINT, preconditioner="jacobi", history=True, callback=states.append)
    minimum = tw.minimize(
        rosen, [-1.2, 1], jac=rosen_der, maxiter=4, history=True, callback=states.append
    )
    modules = [importlib.import_module(name) for name in ("thalweg", "thalweg.compat")]
    return {
        "solve": solved,
        "solve in single precision": tw.solve(A.astype("f"), POINT.astype("f")),
        "solve of columns": tw.solve(A, np.eye(3, 2), preconditioner=None, history=True),
        "minimize": minimum,
        "minimize to the end": tw.minimize(rosen, [-1.2, 1], jac=rosen_der),
        "minimize by L-BFGS": tw.minimize(rosen, [-1.2, 1], jac=rosen_der, method=tw.LBFGS(3)),
        "covariances": [tw.covariance(rosen, x, jac=rosen_der) for x in ([1, 1], [0, 1])],
        **fits(),
        "minimize_scalar": tw.minimize_scalar(np.cos, (2, 5), xtol=0.1, history=True),
        "minimize_batch": tw.minimize_batch(tw.Compiled(parabola), [[1.0], [2.0]]),
        "line_search": tw.line_search(lambda t: (t**4 - t, 4 * t**3 - 1), 2.0, history=True),
        "check_gradient": tw.check_gradient(rosen, [0.3, 0.7], jac=rosen_der),
        "analyze_convergence": tw.analyze_convergence([1, 0.5, 0.25, 0.125]),
        "states": [states[0], states[-1]],
        "statuses": list(tw.Status),
        "methods": [tw.LBFGS(7), tw.TrustCG(0.5, 8), tw.RandomSearch(3, 12, 0.5), tw.NewtonCG(2)],
        "step rules": [
            tw.StrongWolfe(1e-3, 0.5, 9),
            tw.Wolfe(1e-3, 0.4, 8),
            tw.HagerZhang(0.05, 0.6, 7),
            tw.Goldstein(0.3, 6),
            tw.Armijo(0.1, 3, 5),
            tw.Backtracking(1e-2, 0.3, 4),
            tw.ExactStep("golden", 1e-5, 3),
            tw.ConstantStep(0.01),
            tw.DiminishingStep(0.02, 50),
        ],
        "preconditioners": [
            tw.AMG(np.ones(3), 1),
            tw.SSOR(1.2),
            tw.BlockJacobi(3),
            tw.Chebyshev(2),
            tw.IncompleteCholesky(1),
            tw.Nystrom(2),
        ],
        "quadratics": [tw.Quadratic(a, POINT, 2) for a in (A, sp.csr_array(A), np.positive)],
        "multigrid with coordinates": tw.AMG(coordinates=np.eye(2)),
        "solvers": linear_solvers(A),
        "preconditioners on their own": [
            tw.Preconditioner(sp.csr_array(A), kind)
            for kind in ("jacobi", "cholesky", tw.SSOR(1.2), tw.IncompleteCholesky(1))
        ],
        "factors": [tw.cholesky(A), tw.cholesky(sp.tril(A), triangle="lower", shift=0.5)],
        "matrix-free solver": tw.LinearSolver(np.positive, preconditioner=tw.Chebyshev()),
        "error": tw._core.TooLargeError("too large"),
        "names": [getattr(module, name) for module in modules for name in module.__all__],
    }


def record(version):
    folder = RELEASES / version
    folder.mkdir()
    objects = samples()
    (folder / "objects.pickle").write_bytes(pickle.dumps(objects, protocol=4))
    tables = {
        "objects": {name: contents(value) for name, value in objects.items()},
        "command": command_line(),
        **{name: interface(name) for name in MODULES},
    }
    for name, table in tables.items():
        rows = ",\n".join(f"{json.dumps(key)}: {json.dumps(row)}" for key, row in table.items())
        (folder / f"{name}.json").write_text(f"{{\n{rows}\n}}\n")


if __name__ == "__main__":
    record(sys.argv[1])
