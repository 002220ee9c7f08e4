"""One matrix used many times, sequences of systems, and dense kernel matrices.

python bench/production.py [PART...]
"""

import argparse
import itertools
import sys
import time

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.spatial.distance import cdist

import linear_peers
import systems
import thalweg as tw
from common import HERE, Targets, best_time, chosen_parts, geometric_mean, output_of

KINDS = ("plate", "sheet", "segmentation", "anisotropic", "rubber")
KERNELS = {
    "Gaussian": lambda r: np.exp(-(r**2) / 2),
    "Matérn 3/2": lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
    "exponential": lambda r: np.exp(-r),
}


def timed(run, *arguments, **options):
    start = time.perf_counter()
    result = run(*arguments, **options)
    return time.perf_counter() - start, result


def timed_solve(solver, A, b, **options):
    """With no tolerance, since rounding keeps some residuals of a random b above 1e-8."""
    seconds, result = timed(solver.solve, b, **options)
    assert result.success, result.message
    assert result.criterion == "rounding" or systems.relative_residual(A, result.x, b) <= 1e-8
    return seconds, result


def peer_phases(A):
    """For each peer, the seconds of its set-up, of a further factorisation and of a solve."""
    script = HERE / "peers" / "kept_factor.py"
    with systems.on_disk(A, systems.right_hand_side(A)) as file:
        return {
            method: np.array(
                output_of(
                    sys.executable, script, file, method, **linear_peers.environment_for(method)
                ).split(),
                float,
            )
            for method in (*linear_peers.PARDISO, "CHOLMOD")
        }


def time_update(A, rng):
    """The median of several. New units for each unknown make the old preconditioner useless."""
    solver, times = tw.LinearSolver(A), []
    solver.solve(systems.right_hand_side(A))
    for _ in range(7):
        units = sp.diags(rng.uniform(0.9, 1.1, A.shape[0]))
        new = systems.canonical(units @ A @ units)
        seconds = timed(solver.update, new)[0]
        solving, result = timed_solve(solver, new, systems.right_hand_side(new))
        times.append(seconds + solving)
    return np.median(times), result


def loop(arguments, targets):
    """A factorisation is the best peer of these kinds even for one solve, as real.py shows."""
    if linear_peers.report_missing("mkl", "scikit-sparse"):
        return
    counts = [count for count in (1, 10, 100, 1000) if count <= arguments.solves]
    last, updating, totals = [], [], []
    for name, A in systems.read_set("generated", only=arguments.only):
        rng = np.random.default_rng(0)
        phases = peer_phases(A)
        pardiso = np.array([phases[method] for method in linear_peers.PARDISO])
        set_up, solver = timed(tw.LinearSolver, A)
        loads = (rng.standard_normal(A.shape[0]) for _ in range(arguments.solves))
        times = [timed_solve(solver, A, b)[0] for b in loads]
        del solver
        last.append(pardiso[:, 2].min() / min(times[55:60]))
        seconds, result = time_update(A, rng)
        updating.append((pardiso[:, 1] + pardiso[:, 2]).min() / seconds)
        best = [min(first + k * each for first, _, each in phases.values()) for k in counts]
        totals.append(best / (set_up + np.cumsum(times)[np.subtract(counts, 1)]))
        print(f"{name:<14}60th solve {min(times[55:60]):.4f} s {last[-1]:5.2f}x", end="")
        print(f"   update, {result.preconditioner} {seconds:.3f} s {updating[-1]:5.2f}x  ", end="")
        print(*(f" {k}: {x:.2f}x" for k, x in zip(counts, totals[-1], strict=True)), flush=True)
    targets.at_least("the 60th solve, against PARDISO: geometric mean", geometric_mean(last), 1.1)
    targets.at_least("update and solve, against PARDISO: the same", geometric_mean(updating), 1.3)
    for count, ratios in zip(counts, np.transpose(totals), strict=True):
        targets.at_least(
            f"{count} solves with set-up, against the best peer: worst", min(ratios), 1
        )


def heat(_, targets):
    """Implicit Euler in a cube of rough material. The source goes once round a circle."""
    side, steps = 64, 200
    A = systems.canonical(sp.eye(side**3) + 10 * systems.diffusion(side, 3))
    points = np.mgrid[0 : 1 : side * 1j, 0 : 1 : side * 1j, 0 : 1 : side * 1j].reshape(3, -1).T
    costs = []
    for recycle in 0, 16:
        seconds, solver = timed(tw.LinearSolver, A, recycle=recycle)
        u, iterations = np.zeros(side**3), 0
        for angle in np.linspace(0, 2 * np.pi, steps):
            centre = 0.5 + 0.25 * np.array([[np.cos(angle), np.sin(angle), 0]])
            source = np.exp(-cdist(points, centre, "sqeuclidean")[:, 0] / 0.1**2)
            solving, result = timed_solve(solver, A, u + source, x0=u)
            u, seconds, iterations = result.x, seconds + solving, iterations + result.nit
        print(f"recycle={recycle:<4}{result.preconditioner:<8}{iterations:6} {seconds:6.2f} s")
        costs.append(np.array([iterations, seconds]))
    iterations, seconds = costs[1] / costs[0]
    targets.at_most("heat steps with recycling, over warm starts: iterations", iterations, 0.5)
    targets.at_most("the same: time", seconds, 1)


def kernels(_, targets):
    n, rng, ratios = 6000, np.random.default_rng(0), []

    def lapack():
        factor = scipy.linalg.cho_factor(A.T, lower=True, check_finite=False)
        return scipy.linalg.cho_solve(factor, b, check_finite=False)

    for (name, kernel), dimensions in itertools.product(KERNELS.items(), (2, 4, 8)):
        points = rng.random((n, dimensions))
        A = kernel(cdist(points, points) / (0.2 * dimensions**0.5))
        A.flat[:: n + 1] += 1e-3
        b = np.sin(3 * points.sum(1)) + 0.03 * rng.standard_normal(n)
        peer = best_time(lapack)[0]
        time.sleep(0.2)  # The peer's threads spin for a while.
        seconds, result = best_time(lambda A=A, b=b: tw.solve(A, b, rtol=1e-8))
        assert result.success, result.message
        assert systems.relative_residual(A, result.x, b) <= 1e-8
        ratios.append(peer / seconds)
        print(f"{name:<12}{dimensions} {result.preconditioner:<9}{result.nit:4}", end="")
        print(f"{seconds:7.3f} s{ratios[-1]:7.2f}x", flush=True)
    targets.at_least("kernel matrices, against LAPACK: geometric mean", geometric_mean(ratios), 2)
    targets.at_least("the same: worst", min(ratios), 0.8)
    exact = best_time(lambda: tw.LinearSolver(A, preconditioner="cholesky").solve(b))[0]
    print(f"a factorisation in double precision, with its copy and checks: {peer / exact:.2f}x")


def main():
    parts = {part.__name__: part for part in (loop, heat, kernels)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(parts)}; by default all")
    parser.add_argument("--only", nargs="+", default=KINDS, help="these kinds instead")
    parser.add_argument("--solves", type=int, default=1000, help="at least 60")
    arguments = parser.parse_args()
    print(tw.build_info())
    targets = Targets()
    for part in chosen_parts(parser, arguments.parts, parts):
        part(arguments, targets)
    targets.finish()


if __name__ == "__main__":
    main()
