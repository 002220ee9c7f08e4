"""Checks that every rank runs together. test_mpi.py starts this under mpiexec."""

import gc
import sys
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from mpi4py import MPI
from numpy.testing import assert_allclose

sys.path.insert(0, str(Path(__file__).parents[1] / "python"))

from slices import IS_LAST, SPLITS, comm, on_last, own, same_everywhere, whole

import thalweg as tw
from assembled import HIDING, free_truss, refined, rough_neumann
from assembled import error as error_in
from matrices import grid, irregular, rhs

A = grid(20, 15)
B = rhs(A)


def check_solves():
    for matrix in (
        A,
        irregular(3000),
        A.astype(np.float32),
        A + 0.001j * (sp.eye(300, k=150) - sp.eye(300, k=-150)),
    ):
        b, serial = rhs(matrix), tw.solve(matrix, rhs(matrix), preconditioner="jacobi")
        rtol = 1e-5 if matrix.dtype == np.float32 else 1e-8
        for split in SPLITS:
            rows = own(len(b), split)
            for method in "cg", "chronopoulos-gear":
                result = tw.mpi.solve(
                    sp.csr_array(matrix)[rows],
                    b[rows],
                    comm=comm,
                    method=method,
                    preconditioner="jacobi",
                )
                assert result.success, result.message
                assert abs(same_everywhere(result.nit) - serial.nit) <= 0.03 * serial.nit + 1
                assert np.linalg.norm(b - matrix @ whole(result.x)) <= 1.1 * rtol * np.linalg.norm(
                    b
                )


def check_true_answers():
    for split in "uneven", "first empty":
        for kind, make in HIDING.items():
            matrix, b, x = make()
            rows = own(len(b), split)
            for name in "jacobi", "cholesky", "amg", "auto":
                result = tw.mpi.solve(matrix[rows], b[rows], comm=comm, preconditioner=name)
                assert result.success, (kind, result.message)
                assert error_in(whole(result.x), x) < 2e-5, kind
    matrix, b = grid(64, 64).astype("f"), np.ones(64 * 64, "f")
    result = tw.mpi.solve(matrix[own(len(b))], b[own(len(b))], comm=comm)
    assert result.criterion == "rounding"
    assert error_in(whole(result.x), refined(matrix, b)) < 1e-4


def check_singular_systems():
    K, modes = free_truss()
    for matrix, b, null in (*rough_neumann(2, 20, 0.55)[:2], None), (K, rhs(K), modes):
        rows = own(len(b), "uneven")
        shortest = np.linalg.pinv(matrix.toarray(), 1e-10) @ b
        for name in "jacobi", "amg", "cholesky":
            given = None if null is None else null[rows]
            solver = tw.mpi.LinearSolver(
                matrix[rows], comm=comm, preconditioner=name, null_space=given
            )
            for offset, status in (0, "converged"), (1, "unbounded"):
                result = solver.solve(b[rows] + offset)
                assert result.status == status
                assert_allclose(whole(result.x), shortest, atol=1e-4)


def check_preconditioners_and_reuse():
    for split in SPLITS:
        rows = own(300, split)
        wide = A[rows]
        wide.indices, wide.indptr = wide.indices.astype(np.int64), wide.indptr.astype(np.int64)
        for choice in (
            None,
            "chebyshev",
            "ic",
            "ssor",
            "block-jacobi",
            "amg",
            "cholesky",
            lambda r: r / 4,
        ):
            solver = tw.mpi.LinearSolver(wide, comm=comm, preconditioner=choice)
            x = solver.solve(np.column_stack([B, 2 * B])[rows]).x
            assert_allclose(A @ whole(x[:, 1]), 2 * B, atol=1e-6)
            assert solver.solve(B[rows], x[:, 0]).nit == 0
        solver.update(2 * A[rows])
        assert_allclose(solver.solve(2 * B[rows]).x, x[:, 0], atol=1e-6)
        for choice in "auto", "chebyshev":
            result = tw.mpi.solve(
                lambda v, rows=rows: A[rows] @ whole(v), B[rows], comm=comm, preconditioner=choice
            )
            assert_allclose(result.x, x[:, 0], atol=1e-6)


def check_statuses():
    rows = own(300, "second empty")

    def status(matrix=A, b=B, **options):
        return same_everywhere(
            tw.mpi.solve(sp.csr_array(matrix)[rows], b[rows], comm=comm, **options).status
        )

    assert status(max_time=on_last(0, None)) == "max_time"
    assert status(callback=on_last(lambda state: state.nit == 2, None)) == "stopped"
    assert status(A - sp.eye(300)) == status(-A) == "not_positive_definite"
    assert status(A - sp.diags(A @ np.ones(300)), np.eye(300)[0]) == "unbounded"
    assert status(rtol=0) == "stalled"


def raising_on_last(function, after):
    calls = []

    def wrapped(*arguments):
        result = function(*arguments)
        calls.append(None)
        if IS_LAST and len(calls) > after:
            raise KeyError("mine")
        return result

    return wrapped


def check_failures():
    rows = own(300)
    one_sided, out_of_range = A.tolil(), A[rows]
    one_sided[299, 0] = 1
    out_of_range.indices[-1] = 300
    for error, message, changes in [
        (ValueError, "nan", {"b": B[rows] * on_last(np.nan, 1)}),
        (ValueError, "b has shape", {"b": on_last(B[rows][1:], B[rows])}),
        (ValueError, "out of range", {"A_rows": on_last(out_of_range, A[rows])}),
        (ValueError, "symmetric", {"A_rows": one_sided.tocsr()[rows]}),
        (ValueError, "columns", {"A_rows": sp.hstack([A, A], "csr")[rows]}),
        (ValueError, "omega", {"preconditioner": tw.SSOR(on_last(3, 1))}),
        (ValueError, "rtol", {"rtol": on_last(-1, 1e-3)}),
        (TypeError, "A_rows", {"A_rows": on_last(None, A[rows])}),
        (KeyError, "mine", {"A_rows": raising_on_last(lambda v: A[rows] @ whole(v), 3)}),
        (KeyError, "mine", {"preconditioner": raising_on_last(lambda r: r, 3)}),
        (KeyError, "mine", {"callback": raising_on_last(id, 3)}),
        *[(ValueError, "same on every rank", {"rtol": on_last(1e-3, 1e-4)})] * (comm.size > 1),
    ]:
        with pytest.raises(error, match=message):
            tw.mpi.solve(**{"A_rows": A[rows], "b": B[rows]} | changes, comm=comm)
    assert tw.mpi.solve(A[rows], B[rows], comm=comm).success


def sliced_problem(rows):
    """x'Ax / 2 - b'x plus a quartic term. With all the rows, it needs no other rank."""
    gather, total = (np.array, float) if rows == slice(None) else (whole, comm.allreduce)

    def fun(x):
        Ax = A[rows] @ gather(x)
        return total(x @ (Ax / 2 - B[rows]) + np.sum(x**4) / 4), Ax - B[rows] + x**3

    return {
        "fun": fun,
        "x0": 0 * B[rows],
        "jac": True,
    }, lambda x, v: A[rows] @ gather(v) + 3 * x * x * v


def check_minimisers():
    for method in "cg", "lbfgs", "newton-cg", "trust-cg":
        serial = tw.minimize(**sliced_problem(slice(None))[0], method=method, gtol=1e-7)
        for split in SPLITS:
            problem, hessp = sliced_problem(own(300, split))
            for options in {"gtol": 1e-7}, {"hessp": hessp, "preconditioner": lambda g: g / 4}:
                result = tw.mpi.minimize(**problem, method=method, comm=comm, **options)
                assert result.success, result.message
                assert "hessp" in options or abs(same_everywhere(result.nit) - serial.nit) <= 2
                assert_allclose(whole(result.x), serial.x, atol=1e-4)


def check_max_move():
    for method in "cg", "lbfgs", "newton-cg", "trust-cg":
        problem, _ = sliced_problem(own(300))
        points = []

        def recorded(x, fun=problem["fun"], points=points):
            points.append(whole(x))
            return fun(x)

        options = {"fun": recorded, "method": method, "max_move": 0.02}
        assert tw.mpi.minimize(**problem | options, comm=comm).success
        path = np.array(points)
        longest = max(abs(path[:k] - path[k]).max(1).min() for k in range(1, len(path)))
        assert 0.0199 < longest <= 0.02
    if comm.size > 1:
        with pytest.raises(ValueError, match="limits"):
            tw.mpi.minimize(**problem, comm=comm, max_move=on_last(1, None))


def check_minimiser_failures():
    problem, hessp = sliced_problem(own(300))
    assert tw.mpi.minimize(**problem, comm=comm, max_time=on_last(0, None)).status == "max_time"
    assert (
        tw.mpi.minimize(**problem, comm=comm, callback=on_last(lambda s: True, None)).status
        == "stopped"
    )
    for error, message, changes in [
        (KeyError, "mine", {"fun": raising_on_last(problem["fun"], 3)}),
        (KeyError, "mine", {"hessp": raising_on_last(hessp, 3)}),
        (KeyError, "mine", {"callback": raising_on_last(id, 1)}),
        (ValueError, "x0", {"x0": problem["x0"] + on_last(np.nan, 0)}),
        (ValueError, "wrong length", {"fun": lambda x: (1.0, on_last(x[1:], x))}),
        (ValueError, "several ranks", {"method": "bfgs"}),
        (ValueError, "gradient must be given", {"jac": None}),
        *[(ValueError, "global value", {"fun": lambda x: (comm.rank + 1.0, x)})] * (comm.size > 1),
    ]:
        with pytest.raises(error, match=message):
            tw.mpi.minimize(**problem | changes, comm=comm)


def check_reductions():
    from thalweg.mpi._channel import Channel

    counted = []
    for name in "sum", "max":
        original = getattr(Channel, name)
        setattr(
            Channel, name, lambda self, values, f=original: counted.append(1) or f(self, values)
        )

    def reductions(run, **options):
        counts = []
        for iterations in 12, 22:
            counted.clear()
            result = run(comm=comm, maxiter=iterations, **options)
            counts.append(np.array([len(counted), getattr(result, "nfev", 0)]))
        return tuple(counts[1] - counts[0])

    rows = own(300)
    system = {"A_rows": A[rows], "b": B[rows], "preconditioner": "jacobi"}
    assert reductions(tw.mpi.solve, **system)[0] == 20
    assert reductions(tw.mpi.solve, **system, method="chronopoulos-gear")[0] == 10
    for memory in 2, 20:
        count, evaluations = reductions(
            tw.mpi.minimize, **sliced_problem(rows)[0], method=tw.LBFGS(memory), gtol=0
        )
        # An iteration that updates the scales takes the seventh, and at least one in four does.
        assert 6 * 10 + 2 <= count - 3 * evaluations <= 7 * 10


def check_options_that_differ():
    rows = own(300)
    system = {"A_rows": A[rows], "b": B[rows], "comm": comm}
    problem = sliced_problem(rows)[0] | {"comm": comm}
    hessp = sliced_problem(rows)[1]
    refused = [
        (tw.mpi.solve, system, "preconditioner", tw.Chebyshev(2), tw.Chebyshev(4)),
        (tw.mpi.solve, system, "preconditioner", "chebyshev", "jacobi"),
        (tw.mpi.solve, system, "preconditioner", "chebyshev", "ic"),
        (tw.mpi.solve, system, "preconditioner", "chebyshev", None),
        (tw.mpi.solve, system, "method", "chronopoulos-gear", "cg"),
        (tw.mpi.solve, system, "maxiter", 3, None),
        (tw.mpi.solve, system, "atol", 1e-3, 0),
        (tw.mpi.solve, system, "error_rtol", 1e-3, None),
        (tw.mpi.solve, system, "b", np.column_stack([B, B])[rows], B[rows]),
        (tw.mpi.minimize, problem, "method", tw.LBFGS(3), tw.LBFGS(4)),
        (tw.mpi.minimize, problem, "method", tw.TrustCG(0.1), "trust-cg"),
        (tw.mpi.minimize, problem, "beta", "fr", "hz"),
        (tw.mpi.minimize, problem, "restart", 2, 3),
        (tw.mpi.minimize, problem, "line_search", tw.Wolfe(c2=0.1), "wolfe"),
        (tw.mpi.minimize, problem, "gtol", 1e-3, None),
        (tw.mpi.minimize, problem, "max_evals", 3, None),
        (tw.mpi.minimize, problem, "preconditioner", lambda g: g, None),
        (tw.mpi.minimize, problem | {"method": "newton-cg"}, "hessp", hessp, None),
    ]
    for run, arguments, name, last, others in refused * (comm.size > 1):
        with pytest.raises(ValueError, match="same on every rank"):
            run(**arguments | {name: on_last(last, others)})

    pair = system | {"b": np.column_stack([B, 2 * B])[rows]}
    local = None, "auto", "jacobi", "ic", "cholesky", "amg", tw.SSOR(1.2), lambda r: r / 4
    for run, arguments, name, last, others in [
        *[(tw.mpi.solve, system, "preconditioner", *two) for two in permutations(local, 2)],
        (tw.mpi.solve, system, "x0", B[rows], None),
        (tw.mpi.solve, system, "x0", 0 * B[rows], B[rows]),
        (tw.mpi.solve, pair, "x0", pair["b"], None),
        (tw.mpi.solve, system, "b", B[rows, None], B[rows]),
        (tw.mpi.solve, system, "check", False, True),
        (tw.mpi.solve, system, "history", True, False),
        (tw.mpi.solve, pair, "history", True, False),
        (tw.mpi.solve, system, "threads", 2, 1),
        (tw.mpi.minimize, problem, "history", True, False),
        (tw.mpi.minimize, problem, "threads", 2, 1),
    ]:
        result = run(**arguments | {name: on_last(last, others)})
        assert result.success, (name, last, others, result.message)
        same_everywhere(result.nit)


class Unprintable(Exception):
    def __str__(self):
        raise TypeError


def check_any_exception_is_shared():
    rows = own(300)
    problem = sliced_problem(rows)[0]
    for error in [
        ValueError("on rank 0: mine"),
        RuntimeError(f"on rank {comm.size - 1}: mine"),
        KeyError("on rank "),
        ValueError("é" * 500),
        ValueError("." + "é" * 500),
        Unprintable(),
    ]:

        def fail(*arguments, error=error, **options):
            raise error

        unreadable = type("Unreadable", (), {"__array__": fail})()
        for run, arguments in [
            (tw.mpi.solve, {"A_rows": A[rows], "b": on_last(unreadable, B[rows])}),
            (tw.mpi.solve, {"A_rows": A[rows], "b": B[rows], "callback": on_last(fail, None)}),
            (tw.mpi.minimize, problem | {"callback": on_last(fail, None)}),
        ]:
            with pytest.raises(type(error)) as caught:
                run(**arguments, comm=comm)
            assert caught.value.args == error.args
            assert (caught.value is error) == IS_LAST


def check_freed_communicators():
    from thalweg.mpi._channel import Channel

    rows = own(300)
    mine = comm.Dup()
    solver = tw.mpi.LinearSolver(A[rows], comm=mine)
    duplicate = Channel.of(mine).comm
    mine.Free()
    assert solver.solve(B[rows]).success
    solver.update(2 * A[rows])
    assert solver.solve(B[rows]).success
    with pytest.raises(ValueError, match="freed"):
        tw.mpi.solve(A[rows], B[rows], comm=mine)
    del solver
    gc.collect()
    assert duplicate == MPI.COMM_NULL

    mine = comm.Dup()
    assert tw.mpi.solve(
        A[rows], B[rows], comm=mine, callback=lambda state: state.nit == 2 and mine.Free()
    ).success


def check_long_messages():
    from thalweg.mpi import _channel

    rows = own(300)
    expected = tw.mpi.solve(A[rows], B[rows], comm=comm).x
    _channel._LONGEST_MESSAGE = 52  # No multiple of an entry's size.
    assert np.array_equal(tw.mpi.solve(A[rows], B[rows], comm=comm).x, expected)


def check_petsc():
    from petsc4py import PETSc

    rows = own(300)
    local = A[rows]
    matrix = PETSc.Mat().createAIJ(
        [(local.shape[0], 300)] * 2, csr=(local.indptr, local.indices, local.data)
    )
    multigrid = PETSc.PC().create()
    multigrid.setOperators(matrix)
    multigrid.setType("hypre")
    result = tw.mpi.solve(matrix, B[rows], comm=comm, preconditioner=multigrid)
    assert result.nit < 12
    assert_allclose(A @ whole(result.x), B, atol=1e-6)


if __name__ == "__main__":
    globals()[f"check_{sys.argv[1]}"]()
    comm.barrier()
