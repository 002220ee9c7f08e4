"""Plain tw.solve(A, b) against the best peer of each matrix, and the other preconditioning targets.

python bench/auto.py [PART...]
"""

import numpy as np

import data_sets
import linear_peers
import systems
import thalweg as tw
from common import best_time, extra_peak_memory, geometric_mean, run_parts

LARGE = {
    "diffusion-2d": lambda: systems.diffusion(700, 2),
    "diffusion-3d": lambda: systems.diffusion(100, 3),
    "delaunay": systems.delaunay,
    "elasticity": lambda: systems.elasticity()[0],
}


def checked(A, b, result):
    assert result.success, result.message
    assert systems.relative_residual(A, result.x, b) <= 1e-8
    return result


def compare(label, matrices, targets, mean, worst):
    linear_peers.report_missing("PETSc", "Eigen", "pyamg")
    ratios = []
    for name, A in matrices:
        b = systems.right_hand_side(A)
        before = best_time(lambda A=A, b=b: tw.solve(A, b), 0.2)[0]
        peers = linear_peers.time_all(A, b)
        seconds, result = best_time(lambda A=A, b=b: tw.solve(A, b), 0.2)
        seconds, best = min(seconds, before), min(peers, key=peers.get)
        ratios.append(peers[best] / seconds)
        print(
            f"{name:<16}{checked(A, b, result).preconditioner:<9}{1e3 * seconds:9.2f} ms",
            end="",
        )
        print(f"   {best:<26}{1e3 * peers[best]:9.2f} ms{ratios[-1]:7.2f}x", flush=True)
        if label == "large":
            print(
                *(
                    f"{'':38}{p:<26}{1e3 * s:9.2f} ms"
                    for p, s in peers.items()
                    if s < np.inf and p != best
                ),
                sep="\n",
            )
    targets.at_least(
        f"{label}, against the best peer: geometric mean", geometric_mean(ratios), mean
    )
    targets.at_least(f"{label}, against the best peer: worst", min(ratios), worst)


def files(targets):
    if data_sets.paths(data_sets.MATRICES):
        compare("files", systems.read_files(), targets, 2, 0.9)


def large(targets):
    compare("large", ((name, make()) for name, make in LARGE.items()), targets, 3, 1.5)


def columns(targets):
    for name, make in LARGE.items():
        A = make()
        B = systems.right_hand_side(A, 16)
        solver, singles = tw.LinearSolver(A), B.T.copy()
        apart = together = np.inf
        # In turns, so that both ways meet the same noise and have their work space in place.
        for _ in range(5):
            seconds, _ = best_time(lambda s=solver, bs=singles: [s.solve(b) for b in bs], 0, 1)
            apart = min(apart, seconds)
            seconds, result = best_time(lambda s=solver, B=B: s.solve(B), 0, 1)
            together = min(together, seconds)
        checked(A, B, result)
        targets.at_least(f"16 right-hand sides at once, {name}", apart / together, 2)


def scaling(targets):
    times = []
    for side in (100, 215):
        A = systems.diffusion(side, 3)
        b = systems.right_hand_side(A)
        seconds, result = best_time(lambda A=A, b=b: tw.solve(A, b, preconditioner="amg"), 4)
        times.append(seconds)
        checked(A, b, result)
        peak = extra_peak_memory(tw.solve, A, b, preconditioner="amg")
        targets.at_most(
            f"amg's peak memory over the matrix, n = {side**3:,}", peak / systems.matrix_bytes(A), 5
        )
    targets.at_most("amg's time at ten times the size", times[1] / times[0], 15)


def true_error(A, b, x):
    """In the A-norm. The error solves A e = r, and extended precision keeps a tiny r true."""
    residual = (b - A.astype(np.longdouble) @ x.astype(np.longdouble)).astype(float)
    solve = linear_peers.scipy_splu if len(b) < 20_000 else linear_peers.scipy_jacobi
    return np.sqrt(solve(A, residual, 1e-6) @ residual)


def estimates(targets):
    if not data_sets.paths(data_sets.MATRICES):
        return
    for preconditioner in ("jacobi", "auto"):
        factors = {}
        for name, A in systems.read_files():
            b = systems.right_hand_side(A)
            result = tw.solve(A, b, preconditioner=preconditioner)
            factors[name] = result.error_estimate / true_error(A, b, result.x)
        wrong = {name: float(f"{f:.2g}") for name, f in factors.items() if not 0.1 <= f <= 10}
        print(f"with {preconditioner}, estimate over error outside 10x: {wrong}")
        share = 1 - len(wrong) / len(factors)
        targets.at_least(f"error estimates within 10x, with {preconditioner}", share, 0.9)


if __name__ == "__main__":
    print(tw.build_info())
    run_parts(__doc__, files, large, columns, scaling, estimates)
