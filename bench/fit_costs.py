"""Fits the constants of linear/planning/costs.hpp, and prints them with the error of each fit.

python bench/fit_costs.py [--sizes S...]

It times the generated systems and the SuiteSparse matrices, without the held-out kinds and every
third file. The constants are times, so they differ between machines and between runs.
"""

import argparse
import collections
import itertools

import numpy as np
from scipy.optimize import nnls

import systems
import thalweg as tw
from common import best_time

STEPS = 12
PER_ENTRY_READ = PER_FRESH_ENTRY = 2  # As in costs.hpp; they are not fitted here.


def nanoseconds(run):
    return 1e9 * best_time(run, 0.05, least=1)[0]


def is_worth_factorising(A, b):
    try:
        return tw.solve(A, b, preconditioner="cholesky", max_time=2).success
    except MemoryError:
        return False


def node_size(A):
    """The mean length of a run of rows with one pattern."""
    sums = A.astype(bool) @ systems.known_solution(A.shape[0])
    return len(sums) / (1 + np.count_nonzero(np.diff(sums)))


def measure(A):
    """Yields the name of a stage, its counts and its time."""
    b, n = systems.right_hand_side(A), A.shape[0]

    def first_step(name):
        return nanoseconds(lambda: tw.solve(A, b, preconditioner=name, maxiter=1))

    def per_step(solver):
        nit = solver.solve(b, rtol=0, maxiter=STEPS).nit
        long, short = (
            nanoseconds(lambda k=k: solver.solve(b, rtol=0, maxiter=k)) for k in (nit, 1)
        )
        return (long - short) / max(nit - 1, 1)

    reading = first_step("jacobi")
    # Multigrid builds next to nothing where Jacobi is fast, and is never wanted there.
    is_easy = tw.solve(A, b, preconditioner="jacobi", maxiter=100).success
    for name in ("jacobi",) if is_easy else ("jacobi", "ic", "amg"):
        solver = tw.LinearSolver(A, preconditioner=name)
        entries = systems.core_of(solver).layout()[1] / 8 if name == "jacobi" else A.nnz
        yield f"{name}_iteration", (1, n, entries), per_step(solver)
        if name != "jacobi":
            yield f"{name}_set_up", (1, n, A.nnz), first_step(name) - reading

    if not is_worth_factorising(A, b):
        return
    names = "cholesky", "jacobi"
    solver, plain = (tw.LinearSolver(A, preconditioner=name) for name in names)
    flops, entries = systems.core_of(solver).factor_size()
    factorising, updating = (nanoseconds(lambda s=s: s.update(A)) for s in (solver, plain))
    solving, multiplying = (nanoseconds(lambda s=s: s.solve(b, maxiter=1)) for s in (solver, plain))
    yield "assembly", (1, n, entries, flops), factorising - updating
    yield "substitution", (1, n, entries), solving - multiplying
    whole, copying = (nanoseconds(lambda m=m: tw.LinearSolver(A, preconditioner=m)) for m in names)
    size = node_size(A)
    ordering = whole - copying - factorising + updating - PER_ENTRY_READ * A.nnz
    ordering -= PER_FRESH_ENTRY * entries
    yield "ordering", (1, n / size, A.nnz / size**2), ordering


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs="+", type=float, default=(0.1, 1), help="of the kinds")
    arguments = parser.parse_args()
    files = (pair for k, pair in enumerate(systems.read_files()) if k % 3 != 2)
    kinds = (systems.read_set("generated", size) for size in arguments.sizes)
    stages = collections.defaultdict(list)
    for name, A in itertools.chain(files, *kinds):
        if name not in systems.HELD_OUT and A.nnz > A.shape[0]:
            for stage, counts, time in measure(A):
                if time > 0:
                    stages[stage].append((*np.divide(counts, time), time))
    for stage, table in stages.items():
        # Least squares of the relative error, and then centred so that it errs both ways alike.
        # A wrong choice costs more on a large matrix, so that counts somewhat more.
        rows, weights = np.array(table)[:, :-1], np.array(table)[:, -1] ** 0.25
        scale = np.max(rows, axis=0)
        constants = nnls(weights[:, None] * rows / scale, weights)[0] / scale
        errors = np.log(rows @ constants)
        constants /= np.exp(np.average(errors, weights=weights))
        listed = ", ".join(f"{float(f'{c:.2g}'):g}" for c in constants[:3])
        print(f"Stage {stage}{{{listed}}};  // Typically within {np.exp(errors.std()):.2f}x.")
        for constant in constants[3:]:
            print(f"double per_flop = {constant:.2g};")


if __name__ == "__main__":
    main()
