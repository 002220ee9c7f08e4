"""Jacobi CG against Eigen and SciPy, with its memory traffic, memory use and scaling.

python bench/cg.py [--quick] [--only NAME...]
"""

import argparse
import math

import numpy as np

import linear_peers
import systems
import thalweg as tw
from common import Targets, best_time, build_peer, extra_peak_memory, geometric_mean, output_of

RTOL = 1e-8


def time_ours(A, b):
    seconds, result = best_time(
        lambda: tw.solve(A, b, preconditioner="jacobi", rtol=RTOL), 0.4, most=2000
    )
    assert result.success, result.message
    assert systems.relative_residual(A, result.x, b) <= RTOL
    return seconds, result.nit


def time_scipy(A, b):
    """The better of one and all BLAS threads."""
    return min(linear_peers.time_in_python(linear_peers.scipy_jacobi, A, b, t) for t in (1, None))


def time_eigen(A, b):
    with systems.on_disk(A, b) as file:
        return linear_peers.time_eigen(file, "jacobi")


def is_right_at_small_residual(A, b):
    """Whether plain Jacobi CG, as Eigen and SciPy run it, ends within 1e-3 of the solution."""
    x, exact = linear_peers.scipy_jacobi(A, b, RTOL), systems.known_solution(len(b))
    return abs(x - exact).max() <= 1e-3 * abs(exact).max()


def layout_of(solver):
    return systems.core_of(solver).layout()


def time_all(A, b):
    """In turns, since the machine's speed drifts. Slow systems average that out in one round."""
    rounds = []
    while len(rounds) < 3 and (not rounds or rounds[0][2] < 0.2):
        rounds.append((time_eigen(A, b), time_scipy(A, b), *time_ours(A, b)))
    return map(min, zip(*rounds, strict=True))


def compare_sparse(matrices, targets):
    print(f"{'system':<16}{'n':>9}{'nonzeros':>10}{'layout':>11}{'its':>7}{'ms':>10}", end="")
    print(f"{'x Eigen':>9}{'x SciPy':>9}")
    over_eigen, over_scipy, like_for_like = [], [], []
    for name, A in matrices:
        b = systems.right_hand_side(A)
        *peers, seconds, iterations = time_all(A, b)
        over_eigen.append(peers[0] / seconds)
        over_scipy.append(peers[1] / seconds)
        if math.isfinite(over_eigen[-1]) and is_right_at_small_residual(A, b):
            like_for_like.append(over_eigen[-1])
        layout = layout_of(tw.LinearSolver(A, preconditioner="jacobi"))[0]
        print(f"{name:<16}{len(b):9}{A.nnz:10}{layout:>11}{iterations:7}", end="")
        print(f"{1e3 * seconds:10.3f}{over_eigen[-1]:9.2f}{over_scipy[-1]:9.2f}", flush=True)
    measure = f"against Eigen, on the {len(like_for_like)} where its x is right"
    targets.at_least(f"{measure}: geometric mean", geometric_mean(like_for_like), 2.5)
    targets.at_least(f"{measure}: worst", min(like_for_like, default=math.nan), 1.2)
    targets.at_least(
        "against SciPy, geometric mean", geometric_mean(filter(math.isfinite, over_scipy)), 3.5
    )


def compare_dense(targets, n=4000):
    points = np.random.default_rng(0).random((n, 3))
    distances = np.sqrt(sum((axis[:, None] - axis) ** 2 for axis in points.T))
    A = np.exp(-5 * distances) + np.eye(n)
    b = systems.right_hand_side(A)
    targets.at_least("dense, against SciPy", time_scipy(A, b) / time_ours(A, b)[0], 1.5)


def iteration_time(A):
    solver = tw.LinearSolver(A, preconditioner="jacobi")
    b = systems.right_hand_side(A)
    short, long = (best_time(lambda k=k: solver.solve(b, maxiter=k), 2)[0] for k in (10, 60))
    return (long - short) / 50, layout_of(solver)[1]


def solve_memory(A, is_matrix_free=False):
    b = systems.right_hand_side(A)
    if is_matrix_free:
        return extra_peak_memory(tw.solve, A.dot, b, maxiter=40)
    return extra_peak_memory(tw.solve, A, b, preconditioner="jacobi", maxiter=40)


def measure_resources(large, targets):
    for name, A in large.items():
        budget = 1.5 * systems.matrix_bytes(A) + 8 * 8 * A.shape[0]
        targets.at_most(
            f"extra memory over 1.5 CSR + 8 vectors, {name}", solve_memory(A) / budget, 1
        )
    A = large["diffusion-3d"]
    n = A.shape[0]
    targets.at_most("extra memory in vectors, matrix-free", solve_memory(A, True) / (8 * n), 6)

    seconds, matrix_bytes = iteration_time(A)
    triad = float(output_of(build_peer("triad")))
    # The product moves 2 vectors, the residual's pass 4, and that of x and p 6.
    traffic = (matrix_bytes + 12 * 8 * n) / seconds
    print(f"iteration {traffic / 1e9:.1f} GB/s, triad {triad / 1e9:.1f} GB/s")
    targets.at_least("memory traffic at n = 1e6, over the triad's", traffic / triad, 0.8)

    small, big = systems.diffusion(126, 3), systems.diffusion(271, 3)
    growth = iteration_time(big)[0] / iteration_time(small)[0]
    targets.at_most("time per iteration, n = 2e7 over 2e6", growth, 12)
    targets.at_most("memory, n = 2e7 over 2e6", solve_memory(big) / solve_memory(small), 12)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", help="just these files, and no generated systems")
    parser.add_argument("--quick", action="store_true", help="leave out the generated systems")
    arguments = parser.parse_args()
    print(tw.build_info())
    targets = Targets()
    large = {}
    if not arguments.only and not arguments.quick:
        large = {"diffusion-3d": systems.diffusion(100, 3), "elasticity": systems.elasticity()[0]}
    files = list(systems.read_files(arguments.only))
    if files or large:
        compare_sparse([*files, *large.items()], targets)
    if large:
        compare_dense(targets)
        measure_resources(large, targets)
    targets.finish()


if __name__ == "__main__":
    main()
