"""What the minimisers cost beyond the objective: on a tiny problem, a huge one, and a batch.

python bench/overhead.py
"""

import importlib.util
import math
import timeit

import numpy as np
import scipy.optimize
from threadpoolctl import threadpool_limits

import thalweg as tw
from common import (
    Targets,
    best_time,
    build_peer,
    extra_peak_memory,
    output_of,
    skipping_if_not_installed,
)

with skipping_if_not_installed():
    import numba
    from numba import types

POINTS = 20
TIMES = np.linspace(0, 4, POINTS)


@numba.njit
def fill_rosenbrock(g, x):
    f = 0.0
    for i in range(0, len(x), 2):
        valley = x[i + 1] - x[i] * x[i]
        f += 100 * valley * valley + (1 - x[i]) ** 2
        g[i] = -400 * valley * x[i] - 2 * (1 - x[i])
        g[i + 1] = 200 * valley
    return f


@numba.njit
def rosenbrock(x):
    g = np.empty_like(x)
    return fill_rosenbrock(g, x), g


def scipy_lbfgs(fun, x0, args=(), **options):
    return scipy.optimize.minimize(fun, x0, args, "L-BFGS-B", True, options=options)


def tiny(targets):
    x0 = np.array([-1.2, 1])
    runs = {
        "thalweg": lambda: tw.minimize(rosenbrock, x0, jac=True),
        "SciPy": lambda: scipy_lbfgs(rosenbrock, x0),
    }
    if importlib.util.find_spec("pycgdescent"):
        import pycgdescent

        value = numba.njit(lambda x: rosenbrock(x)[0])
        runs["pycgdescent"] = lambda: pycgdescent.minimize(
            value, x0.copy(), jac=fill_rosenbrock, funjac=fill_rosenbrock, tol=1e-6
        )
    else:
        print("skipped: pycgdescent is not installed")
    assert all(np.allclose(run().x, 1, atol=1e-4) for run in runs.values())
    with threadpool_limits(1, "blas"):
        rounds = [[timeit.timeit(run, number=10) / 10 for run in runs.values()] for _ in range(40)]
    seconds = dict(zip(runs, np.min(rounds, axis=0), strict=True))
    print("2-D Rosenbrock:", ", ".join(f"{name} {1e6 * s:.0f} us" for name, s in seconds.items()))
    for peer, target in ("SciPy", 10), ("pycgdescent", 1):
        targets.at_least(
            f"2-D Rosenbrock, against {peer}",
            seconds.get(peer, math.nan) / seconds["thalweg"],
            target,
        )


def numpy_bowl(x):
    """Takes no memory but its result, and needs no compiler in a fresh process."""
    g = np.linspace(1, 1000, len(x))
    g *= x
    return np.einsum("i,i", g, x) / 2, g


def huge(targets, n=10**6):
    x0 = np.linspace(-1.5, 0.5, n)
    seconds, result = best_time(
        lambda: tw.minimize(rosenbrock, x0, (), "lbfgs", True, maxiter=40), 2
    )
    ours, theirs = seconds / result.nit, math.inf
    for threads in 1, None:
        with threadpool_limits(threads, "blas"):
            seconds, result = best_time(lambda: scipy_lbfgs(rosenbrock, x0, maxiter=40), least=1)
        theirs = min(theirs, seconds / result.nit)
    print(f"L-BFGS iteration: thalweg {1e3 * ours:.1f} ms, SciPy {1e3 * theirs:.1f} ms")
    targets.at_least("L-BFGS iteration, against SciPy", theirs / ours, 4)
    # Half of the variables end on a bound.
    box = np.full(n, -1.0), np.where(np.arange(n) % 2, 2, 0.5)
    seconds, result = best_time(
        lambda: tw.minimize(rosenbrock, x0, (), "lbfgs", True, bounds=box, gtol=0, maxiter=40), 2
    )
    targets.at_most("a bounded iteration over an unbounded one", seconds / result.nit / ours, 1.7)
    program = build_peer("ceres_lbfgs", "-lceres", "-lglog")
    ceres, ours = map(float, output_of(program).split()) if program else (math.nan, math.nan)
    targets.at_least("L-BFGS iteration in C++, against Ceres", ceres / ours, 2)
    peak = extra_peak_memory(tw.minimize, numpy_bowl, x0, (), "lbfgs", True, maxiter=40)
    targets.at_most("L-BFGS memory in vectors", peak / (8 * n), 28)


@numba.njit
def fill_decay(p, g, observed):
    f = g[0] = g[1] = g[2] = 0.0
    for k in range(POINTS):
        decay = math.exp(-p[1] * TIMES[k])
        residual = p[0] * decay + p[2] - observed[k]
        f += residual * residual
        g[0] += 2 * residual * decay
        g[1] -= 2 * residual * p[0] * TIMES[k] * decay
        g[2] += 2 * residual
    return f


def batch(targets, count=100_000, sample=500):
    pointer = types.CPointer(types.float64)
    compiled = numba.cfunc(types.float64(types.int64, pointer, pointer, pointer))(
        lambda n, p, g, data: fill_decay(p, g, data)
    )

    @numba.njit
    def decay(p, observed):
        g = np.empty(3)
        return fill_decay(p, g, observed), g

    rng = np.random.default_rng(0)
    a, rate, c = rng.uniform([1, 0.5, -1], [3, 2, 1], (count, 3)).T[:, :, None]
    data = a * np.exp(-rate * TIMES) + c + 0.02 * rng.normal(size=(count, POINTS))
    x0 = np.array([1.0, 1, 0])
    ours, result = best_time(lambda: tw.minimize_batch(tw.Compiled(compiled), x0, data))
    with threadpool_limits(1, "blas"):
        theirs, fits = best_time(lambda: [scipy_lbfgs(decay, x0, (row,)) for row in data[:sample]])
    assert result.success.all()
    assert np.all(result.fun[:sample] <= np.array([fit.fun for fit in fits]) * (1 + 1e-6))
    print(f"{count:,} fits take thalweg {ours:.2f} s; {sample} take SciPy {theirs:.2f} s")
    targets.at_least(
        "batch of fits, against a loop over SciPy", theirs / sample * count / ours, 100
    )


if __name__ == "__main__":
    report = Targets()
    for part in tiny, huge, batch:
        part(report)
    report.finish()
