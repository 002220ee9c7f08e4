"""Counts evaluations on the small CUTEst problems that the package optiprofiler ships (S2MPJ).

python bench/cutest.py [--plot FILE]

A problem is solved at the first point with max|g| <= 1e-6 (projected, with bounds) within 2,000
evaluations, where value and gradient at one point count once. Peers' counts are cached in build/.
"""

import argparse
import csv
import functools
import importlib
import json
import math
import multiprocessing
import os
import sys
import warnings
from importlib.metadata import distribution

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from common import BUILD, Targets, geometric_mean, skipping_if_not_installed
from minimisers import SOLVERS, projected_gradient_norm

with skipping_if_not_installed():
    S2MPJ = distribution("optiprofiler").locate_file("optiprofiler/problem_libs/s2mpj")

GTOL, BUDGET, MOST_NAMES = 1e-6, 2000, 80
sys.path += [str(S2MPJ / "src"), str(S2MPJ / "src" / "python_problems")]
SUITES = {
    "standard starts": ("u", 0, list(SOLVERS)),
    "perturbed starts": ("u", 1e-3, ["thalweg", "L-BFGS-B", "SciPy BFGS", "CG_DESCENT"]),
    "bounds": ("b", 0, ["thalweg", "L-BFGS-B", "NLopt"]),
}


class DenseRows(np.ndarray):
    def __getitem__(self, index):
        return np.atleast_2d(super().__getitem__(index))

    def toarray(self):
        return np.asarray(self)


@functools.cache
def compiled(source):
    return compile(source, "S2MPJ", "eval")


def quick_eval(source):
    caller = sys._getframe(1)
    return eval(compiled(source), caller.f_globals, caller.f_locals)


def load(name):
    """S2MPJ spends most of its time parsing the same strings and slicing a sparse matrix."""
    problem = getattr(importlib.import_module(name), name)()
    importlib.import_module("s2mpjlib").eval = quick_eval
    if hasattr(problem, "A"):
        problem.A = problem.A.toarray().view(DenseRows)
    return problem


def is_quick(name):
    """S2MPJ's time goes by the variables, groups and elements that it names."""
    module = importlib.import_module(name)
    register, names = module.s2mpj_ii, set()

    def counting(label, table):
        names.add(label)
        if len(names) > MOST_NAMES:
            raise OverflowError
        return register(label, table)

    module.s2mpj_ii = counting
    try:
        load(name)
    except OverflowError:
        return False
    finally:
        module.s2mpj_ii = register
    return True


def candidates(kind):
    with open(S2MPJ / "probinfo_python.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["ptype"] == kind]
    return [r["problem_name"] for r in rows if int(r["dim"]) <= 100 and r["isfeasibility"] == "0"]


def count_evaluations(job):
    suite, solver, name = job
    kind, spread, _ = SUITES[suite]
    problem = load(name)
    x0 = problem.x0.ravel().astype(float)
    x0 += spread * np.maximum(1, abs(x0)) * np.random.default_rng(0).normal(size=x0.size)
    bounds = None
    if kind == "b":
        sides = problem.xlower.ravel(), problem.xupper.ravel()
        bounds = tuple(
            np.where(abs(side) >= 1e20, np.copysign(np.inf, side), side) for side in sides
        )
        x0 = np.clip(x0, *bounds)
    seen, solved_at = {}, []

    def fun(x):
        key = x.tobytes()
        if key not in seen:
            if solved_at or len(seen) == BUDGET:
                return 0.0, np.zeros_like(x)  # Every solver stops at this, and soon.
            try:
                value, gradient = problem.fgx(x.copy())
            except (ArithmeticError, ValueError):
                value, gradient = np.nan, np.full_like(x, np.nan)
            seen[key] = float(np.asarray(value).item()), np.array(gradient, float).ravel()
            if (
                math.isfinite(seen[key][0])
                and projected_gradient_norm(x, seen[key][1], bounds) <= GTOL
            ):
                solved_at.append(len(seen))
        return seen[key][0], seen[key][1].copy()

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        SOLVERS[solver](fun, x0, GTOL, *([bounds] if bounds else []))
    return min(solved_at, default=math.inf)


def run_suite(suite, pool, cache):
    kind, _, solvers = SUITES[suite]
    if kind not in cache:
        names = candidates(kind)
        cache[kind] = [
            n for n, quick in zip(names, pool.map(is_quick, names, 1), strict=True) if quick
        ]
    counts = {}
    for solver in (solver for solver in solvers if solver in SOLVERS):
        key = f"{suite}, {solver}"
        if key not in cache or solver.startswith("thalweg"):
            cache[key] = pool.map(count_evaluations, [(suite, solver, n) for n in cache[kind]], 1)
        counts[solver] = np.array(cache[key])
    return counts


def cost_ratio(counts, solver, peer):
    both = np.isfinite(counts[solver] + counts[peer])
    return geometric_mean(counts[solver][both] / counts[peer][both])


def report(suite, counts, targets):
    solved = {solver: int(np.isfinite(c).sum()) for solver, c in counts.items()}
    total = len(counts["thalweg"])
    print(f"\n{suite}, {total} problems{'solved':>12}   evaluations over L-BFGS-B's")
    for solver in counts:
        print(
            f"  {solver:<32}{solved[solver]:6}{cost_ratio(counts, solver, 'L-BFGS-B'):10.2f}",
            flush=True,
        )
    peers = (
        ["L-BFGS-B"] if suite == "bounds" else [s for s in counts if not s.startswith("thalweg")]
    )
    targets.at_least(f"{suite}: solved", solved["thalweg"], max(solved[peer] for peer in peers))
    ratio = cost_ratio(counts, "thalweg", "L-BFGS-B")
    targets.at_most(
        f"{suite}: evaluations over L-BFGS-B's", ratio, 1.1 if suite == "bounds" else 0.9
    )
    if "thalweg cg" in counts:
        targets.at_least("cg: share solved", solved["thalweg cg"] / total, 0.87)
        targets.at_most(
            "cg: evaluations over SciPy's CG", cost_ratio(counts, "thalweg cg", "SciPy CG"), 0.8
        )


def draw_profiles(results, path):
    """Performance profiles (Dolan and Moré, 2002)."""
    import matplotlib.pyplot as plt

    figure, panels = plt.subplots(
        1, len(results), figsize=(4 * len(results), 3.6), sharey=True, squeeze=False
    )
    factors = np.geomspace(1, 16, 200)
    for axes, (suite, counts) in zip(panels[0], results.items(), strict=True):
        best = np.min(list(counts.values()), axis=0)
        for solver, own in counts.items():
            shares = [np.mean(np.isfinite(own) & (own <= factor * best)) for factor in factors]
            width = 2.5 if solver == "thalweg" else 1.2
            axes.semilogx(
                factors, shares, f"C{list(SOLVERS).index(solver)}", lw=width, label=solver, base=2
            )
        axes.set(title=suite, xlabel="evaluations over the best solver's", ylim=(0, 1))
        axes.legend(fontsize=8)
    panels[0, 0].set_ylabel("share of problems solved")
    figure.tight_layout()
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", help="where to save the performance profiles")
    parser.add_argument("--suite", choices=SUITES, action="append")
    arguments = parser.parse_args()
    for peer in {"CG_DESCENT", "NLopt"} - set(SOLVERS):
        print(f"skipped: {peer} is not installed")
    BUILD.mkdir(parents=True, exist_ok=True)
    store = BUILD / "cutest.json"
    cache = json.loads(store.read_text()) if store.exists() else {}
    targets, results = Targets(), {}
    with multiprocessing.Pool() as pool:
        for suite in arguments.suite or SUITES:
            results[suite] = run_suite(suite, pool, cache)
            store.write_text(json.dumps(cache))
            report(suite, results[suite], targets)
    if arguments.plot:
        draw_profiles(results, arguments.plot)
    targets.finish()


if __name__ == "__main__":
    main()
