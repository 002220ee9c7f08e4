"""Jacobi CG on two MPI ranks, against PETSc's on two and our own on two threads.

python bench/distributed.py
"""

import math
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import linear_peers
import systems
import thalweg as tw
from common import Targets, best_time, mpi_launcher, output_of, peak_during


def run_as_rank(folder):
    """Prints the best time and the most memory that a rank takes for it."""
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    A, b = sp.load_npz(folder / "A.npz"), np.load(folder / "b.npy")
    own = slice(len(b) * comm.rank // comm.size, len(b) * (comm.rank + 1) // comm.size)
    rows, size = A[own], np.linalg.norm(b)
    del A
    options = {"comm": comm, "preconditioner": "jacobi"}
    memory = peak_during(tw.mpi.solve, (rows, b[own]), options | {"maxiter": 20})
    times = []
    for _ in range(2 if comm.size == 2 else 0):
        comm.barrier()
        start = time.perf_counter()
        result = tw.mpi.solve(rows, b[own], **options)
        times.append(comm.allreduce(time.perf_counter() - start, MPI.MAX))
        residual = b[own] - rows @ np.concatenate(comm.allgather(result.x))
        assert math.sqrt(comm.allreduce(np.sum(residual**2))) <= 1e-8 * size
    memory = comm.allreduce(memory, MPI.MAX)
    if comm.rank == 0:
        print(min(times, default=math.nan), memory)


def main():
    launcher = mpi_launcher()
    linear_peers.report_missing("PETSc")
    A = systems.diffusion(100, 3)
    b = systems.right_hand_side(A)
    with tempfile.TemporaryDirectory() as folder:
        sp.save_npz(Path(folder) / "A.npz", A, compressed=False)
        np.save(Path(folder) / "b.npy", b)

        def launch(count):
            command = launcher, "-n", count, sys.executable, __file__, folder
            return map(float, output_of(*command, OMP_NUM_THREADS=1).split())

        _, whole = launch(1)
        ranks = threads = math.inf
        for _ in range(3):  # In turns, since the machine's speed drifts.
            seconds, half = launch(2)
            ranks = min(ranks, seconds)
            seconds, result = best_time(lambda: tw.solve(A, b, preconditioner="jacobi", threads=2))
            threads = min(threads, seconds)
    assert systems.relative_residual(A, result.x, b) <= 1e-8
    with systems.on_disk(A, b) as file:
        petsc = linear_peers.time_petsc(file, ["jacobi"], 120, ranks=2).get("jacobi", math.nan)
    print(f"2 ranks {ranks:.2f} s, 2 threads {threads:.2f} s, PETSc on 2 ranks {petsc:.2f} s")
    targets = Targets()
    targets.at_least("2 ranks, against PETSc on 2 ranks", petsc / ranks, 1.3)
    targets.at_most("time on 2 ranks over that on 2 threads", ranks / threads, 1.2)
    targets.at_most("memory of each of 2 ranks over that of 1", half / whole, 0.6)
    targets.finish()


if __name__ == "__main__":
    run_as_rank(Path(sys.argv[1])) if len(sys.argv) > 1 else main()
