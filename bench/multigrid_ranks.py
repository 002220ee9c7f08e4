"""Multigrid across MPI ranks: against two threads, against PETSc, and as ranks are added.

python bench/multigrid_ranks.py [PART...]

Each rank gets an equal share of the rows, in the order that the generator numbers them.
"""

import argparse
import json
import math
import sys
import tempfile
import time

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

import linear_peers
import systems
import thalweg as tw
from common import (
    Targets,
    best_time,
    chosen_parts,
    geometric_mean,
    mpi_launcher,
    output_of,
    peak_during,
)

KINDS = ("reservoir", "anisotropic", "quadratic_tets", "beam", "diffusion")
PETSC = ("hypre-lean", "hypre-3d", "hypre", "gamg", "gamg-filtered")


class Rank:
    """What one rank does. Each task returns the same figures on every rank."""

    def __init__(self, file):
        from mpi4py import MPI

        self.comm = MPI.COMM_WORLD
        A = sp.load_npz(file)
        n, rank, size = A.shape[0], self.comm.rank, self.comm.size
        own = slice(n * rank // size, n * (rank + 1) // size)
        self.rows, self.b = A[own], systems.right_hand_side(A)[own].copy()

    def solve(self, **options):
        return tw.mpi.solve(self.rows, self.b, comm=self.comm, rtol=1e-8, **options)

    def checked(self, result):
        residual = self.b - self.rows @ np.concatenate(self.comm.allgather(result.x))
        squares = self.comm.allreduce(np.array([residual @ residual, self.b @ self.b]))
        assert result.success, result.message
        assert squares[0] <= 1e-16 * squares[1]
        return result

    def time(self):
        times = []
        for _ in range(3):
            self.comm.barrier()
            start = time.perf_counter()
            result = self.solve()
            times.append(self.comm.allreduce(time.perf_counter() - start, max))
        return min(times), self.checked(result).preconditioner, result.nit

    def memory(self):
        return self.comm.allreduce(peak_during(self.solve, (), {}), max)

    def counts(self):
        iterations = [self.checked(self.solve(preconditioner=M)).nit for M in ("amg", "auto")]
        product = self.traffic_of_iteration("jacobi")
        cycle = self.traffic_of_iteration("amg") - product
        return iterations, *(np.max(self.comm.allgather(t), 0).tolist() for t in (cycle, product))

    def traffic_of_iteration(self, preconditioner):
        """The times that this rank waits for messages, the messages that it sends, their bytes."""
        from thalweg.mpi._channel import Channel

        solver = tw.mpi.LinearSolver(self.rows, comm=self.comm, preconditioner=preconditioner)
        counts, seen = np.zeros(3, int), []
        send, finish = Channel.start_send, Channel.finish

        def counting(original, amounts):
            def counted(*arguments):
                np.add(counts, amounts(*arguments[1:]), out=counts)
                original(*arguments)

            return counted

        Channel.start_send = counting(send, lambda data, _: (0, 1, len(data)))
        Channel.finish = counting(finish, lambda: (1, 0, 0))
        solver.solve(self.b, maxiter=3, callback=lambda _: seen.append(counts.copy()))
        Channel.start_send, Channel.finish = send, finish
        return seen[1] - seen[0]


def on_ranks(count, task, A):
    with tempfile.NamedTemporaryFile(suffix=".npz") as file:
        sp.save_npz(file.name, A, compressed=False)
        launcher = mpi_launcher(), "-n", count
        command = sys.executable, "-m", "mpi4py", __file__, "--as-rank", task, file.name
        # With more ranks than cores, one that waits must let the others run.
        crowded = {"MPIR_CVAR_ENABLE_HEAVY_YIELD": 1} if count > 2 else {}
        return json.loads(output_of(*launcher, *command, OMP_NUM_THREADS=1, **crowded))


def read_systems(arguments, size):
    for name in arguments.only:
        if name == "diffusion":
            yield name, systems.diffusion(round(100 * size ** (1 / 3)), 3)
        else:
            yield from systems.read_set("generated", size, [name])


def time_petsc(arguments, name, A, b, most_seconds):
    with systems.on_disk(A, b) as file, tempfile.NamedTemporaryFile(suffix=".npy") as nodes:
        hints = {}
        if name == "beam":  # PETSc is at its best with the coordinates.
            np.save(nodes.name, systems.module_of("generated").beam_nodes(arguments.size))
            hints = {"COORDINATES": nodes.name}
        times = {}
        for method in PETSC:
            limit = min([most_seconds, *times.values()]) * 1.5
            times |= linear_peers.time_petsc(file, [method], 30 + 3 * limit, 2, 1, limit, **hints)
    return min(times.items(), key=lambda item: item[1], default=("none", math.nan))


def speed(arguments, targets):
    linear_peers.report_missing("PETSc")
    over_threads, against_petsc = [], []
    for name, A in read_systems(arguments, arguments.size):
        b = systems.right_hand_side(A)
        ranks = threads = math.inf
        for _ in range(2):  # In turns, since the machine's speed drifts.
            seconds, chosen, iterations = on_ranks(2, "time", A)
            ranks = min(ranks, seconds)
            seconds, result = best_time(lambda A=A, b=b: tw.solve(A, b, rtol=1e-8), least=3)
            threads = min(threads, seconds)
        assert systems.relative_residual(A, result.x, b) <= 1e-8
        peer, petsc = time_petsc(arguments, name, A, b, 40 * ranks)
        over_threads.append(ranks / threads)
        against_petsc.append(petsc / ranks)
        print(f"{name:<16}{chosen:<7}{iterations:4}{ranks:6.2f} s  threads{threads:6.2f} s", end="")
        print(f"{ranks / threads:6.2f}  {peer:<14}{petsc:6.2f} s{petsc / ranks:6.2f}x", flush=True)
    targets.at_most("2 ranks over 2 threads: geometric mean", geometric_mean(over_threads), 1.6)
    targets.at_least("against PETSc on 2 ranks: geometric mean", geometric_mean(against_petsc), 1.5)
    targets.at_least("the same: worst", min(against_petsc), 1.5)


def counts(arguments, targets):
    growth = []
    for name, A in read_systems(arguments, arguments.size / 5):
        one = on_ranks(1, "counts", A)[0]
        many, cycle, product = on_ranks(16, "counts", A)
        growth.append(np.divide(many, one))
        print(f"{name:<16}n = {A.shape[0]:<8}amg {one[0]} to {many[0]}", end="")
        print(f", auto {one[1]} to {many[1]}; waits, messages, bytes: {cycle} in a cycle", end="")
        print(f", {product} in a product", flush=True)
    for choice, ratios in zip(("amg", "auto"), np.transpose(growth), strict=True):
        targets.at_most(f"iterations of {choice} on 16 ranks over 1: worst", max(ratios), 1.3)


def memory(arguments, targets):
    shares = []
    for name, A in read_systems(arguments, arguments.size):
        whole, quarter = (on_ranks(count, "memory", A) for count in (1, 4))
        shares.append(quarter / whole)
        print(f"{name:<16}{whole / 1e6:5.0f} MB{quarter / 1e6:5.0f} MB{shares[-1]:6.2f}", end="")
        if shares[-1] > 0.35:  # For comparison only: what the manual's advice would give.
            order = reverse_cuthill_mckee(A, symmetric_mode=True)
            banded = systems.canonical(A[order][:, order])
            whole, quarter = (on_ranks(count, "memory", banded) for count in (1, 4))
            print(f"; in Cuthill and McKee's order {quarter / whole:.2f}", end="")
        print(flush=True)
    measure = "peak memory of a rank, on 4 over 1"
    targets.at_most(f"{measure}: geometric mean", geometric_mean(shares), 0.35)
    targets.at_most("the same: worst", max(shares), 0.35)


def main():
    parts = {part.__name__: part for part in (speed, counts, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(parts)}; by default all")
    parser.add_argument("--only", nargs="+", default=KINDS, help="these kinds instead")
    parser.add_argument("--size", type=float, default=1.0)
    arguments = parser.parse_args()
    print(tw.build_info())
    targets = Targets(is_usual_size=arguments.size == 1)
    for part in chosen_parts(parser, arguments.parts, parts):
        part(arguments, targets)
    targets.finish()


if __name__ == "__main__":
    if sys.argv[1:2] == ["--as-rank"]:
        worker = Rank(sys.argv[3])
        figures = getattr(worker, sys.argv[2])()
        if worker.comm.rank == 0:
            print(json.dumps(figures))
    else:
        main()
