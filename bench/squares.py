"""Least squares: NIST's regressions, linear problems against lsmr, and a pose graph against Ceres.

python bench/squares.py [PART...]
"""

import math
import warnings

import numpy as np
import scipy.optimize
import scipy.sparse as sp
from scipy.sparse.linalg import lsmr

import thalweg as tw
from common import best_time, build_peer, geometric_mean, output_of, run_parts
from nist import regressions


def nist(targets):
    if not (sets := regressions()):
        return
    misses, against_default, against_lm = [], [], []
    for data in sets:
        for k, x0 in enumerate(data.starts, 1):
            runs = [
                lambda f=data.residuals, x0=x0: tw.least_squares(f, x0),
                lambda f=data.residuals, x0=x0: scipy.optimize.least_squares(f, x0),
                lambda f=data.residuals, x0=x0: scipy.optimize.least_squares(f, x0, method="lm"),
            ]
            (ours, fit), (default, _), (lm, _) = (best_time(run, 0.02) for run in runs)
            errors = fit.covariance.standard_errors
            # The residuals of Lanczos1 are rounding errors, and so is its estimate of their size.
            unit = 1 if data.certified > 1e-20 else math.sqrt(data.certified / (2 * fit.cost))
            if not (
                fit.success
                and data.is_reached(fit.x)
                and errors is not None
                and np.allclose(np.sort(unit * errors), np.sort(data.errors), 1e-3, 0)
            ):
                misses.append(f"{data.name}/{k}")
            against_default.append(default / ours)
            against_lm.append(lm / ours)
    targets.at_most(f"NIST, {len(against_lm)} runs: missed {' '.join(misses)}", len(misses), 0)
    targets.at_least("NIST, against SciPy's default", geometric_mean(against_default), 4)
    targets.at_least("NIST, against SciPy's lm", geometric_mean(against_lm), 2.5)


def heights(rng, side=500):
    """From noisy differences between neighbours."""
    step, same = sp.diags([-1.0, 1], [0, 1], (side - 1, side)), sp.identity(side)
    A = sp.vstack([sp.kron(step, same), sp.kron(same, step)], "csr")
    u, v = np.meshgrid(*[np.linspace(0, 1, side)] * 2)
    return A, A @ (np.sin(5 * u) * np.exp(v)).ravel() + 1e-3 * rng.normal(size=A.shape[0])


def tomography(rng, side=96, angles=150):
    """Parallel rays, each pixel shared between the two nearest."""
    u, v = (w.ravel() for w in np.meshgrid(*[np.arange(side) - side / 2 + 0.5] * 2))
    rays, pixels, views = int(1.5 * side), np.tile(np.arange(side**2), 2), []
    for angle in np.linspace(0, np.pi, angles, endpoint=False):
        ray, share = np.divmod(u * np.cos(angle) + v * np.sin(angle) + rays / 2, 1)
        entries = np.r_[1 - share, share], (np.r_[ray, ray + 1].astype(int), pixels)
        views.append(sp.csr_array(entries, shape=(rays, side**2)))
    A = sp.vstack(views, "csr")
    return A, A @ (1.0 * (u * u + 2 * v * v < side**2 / 8)) + 0.1 * rng.normal(size=A.shape[0])


def time_of_lsmr(A, b, goal):
    """With the least number of iterations that reaches the goal, which its own estimate tells."""

    def run(tolerance):
        return best_time(lambda: lsmr(A, b, 0, tolerance, 0, np.inf, 10**5), 0, 1)

    tolerance = 1e-4
    for _ in range(4):
        seconds, (x, _, iterations, size, _, norm, *_) = run(tolerance)
        if 0.8 * goal <= (reached := np.linalg.norm(A.T @ (b - A @ x))) <= goal:
            break
        tolerance = 0.95 * goal / (norm * size)
    return seconds if reached <= 1.2 * goal else math.nan, iterations


def linear(targets):
    ratios = []
    for make in heights, tomography:
        A, b = make(np.random.default_rng(0))
        goal = 1e-8 * np.linalg.norm(A.T @ b)
        ours, result = best_time(lambda A=A, b=b: tw.lstsq(A, b, rtol=1e-8))
        assert np.linalg.norm(A.T @ (b - A @ result.x)) <= 1.001 * goal, result
        theirs, iterations = time_of_lsmr(A, b, goal)
        print(
            f"{make.__name__:<12}{ours:6.2f} s, {result.nit} iterations, {result.preconditioner}; "
            f"lsmr {theirs:.2f} s, {iterations} iterations"
        )
        ratios.append(theirs / ours)
    targets.at_least("lstsq against lsmr: geometric mean", geometric_mean(ratios), 10)
    targets.at_least("lstsq against lsmr: worst", min(ratios), 2)


def dense(targets, rows=1000, columns=100):
    rng = np.random.default_rng(0)
    U, V = (np.linalg.qr(rng.normal(size=(m, columns)))[0] for m in (rows, columns))
    A, x = U * np.geomspace(1, 1e-7, columns) @ V.T, rng.normal(size=columns)
    theirs = lsmr(A, A @ x, atol=0, btol=0, conlim=np.inf, maxiter=10**5)[0]
    errors = [
        np.linalg.norm(found - x) / np.linalg.norm(x) for found in (tw.lstsq(A, A @ x).x, theirs)
    ]
    targets.at_most("condition 1e7: error in x, beside that of lsmr", *errors)


def pose_graph(targets):
    program = build_peer("ceres_pose_graph", "-lceres", "-lglog")
    ceres, ours = map(float, output_of(program).split()) if program else (math.nan, math.nan)
    targets.at_least("pose graph, against Ceres", ceres / ours, 1.3)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(__doc__, nist, linear, dense, pose_graph)
