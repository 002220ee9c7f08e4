"""Fits with no Jacobian against MINPACK, and likelihoods with no gradient against L-BFGS-B.

python bench/measured.py [--list] [--seed N]

The spectra are those of curves.py and spectra.py. A run *reaches* the best cost if it is within
1e-6 of the least that any run found for its data. Calls are compared where both solvers reach it.
The held-out problems had no part in tuning.
"""

import argparse
import os
import warnings
from collections import defaultdict
from typing import NamedTuple

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import scipy.linalg
import scipy.optimize
from scipy.spatial.distance import cdist

import curves
import data_sets
import spectra
import thalweg as tw
from common import Targets, geometric_mean

HELD_OUT = ("peak23", "HIFI", "WISH17701_peak2", "lorentzians", "three decays", "edge", "skewed")
NEAR = 1e-6


class Run(NamedTuple):
    name: str
    cost: float
    calls: int
    status: str
    second_cost: float  # After a second run from the first one's x.
    peer_cost: float
    peer_calls: int


class Counted:
    def __init__(self, function):
        self.function, self.calls = function, 0

    def __call__(self, x):
        self.calls += 1
        return self.function(x)


def fit(name, residuals, x0):
    ours, theirs = Counted(residuals), Counted(residuals)
    own = tw.least_squares(ours, x0)
    peer = scipy.optimize.least_squares(theirs, x0, method="lm")
    second = min(
        tw.least_squares(residuals, own.x, max_evals=5000).cost,
        scipy.optimize.least_squares(residuals, own.x, method="lm").cost,
    )
    return Run(name, own.cost, ours.calls, own.status.value, second, peer.cost, theirs.calls)


def likelihood(points, values, kernel):
    """Of a Gaussian process, in the logarithms of its amplitude, its noise and its lengths."""

    def minus_log_likelihood(logs):
        amplitude, noise, *lengths = np.exp(logs)
        distances = cdist(points / lengths, points / lengths)
        matrix = amplitude**2 * kernel(distances) + (noise**2 + 1e-10) * np.eye(len(points))
        try:
            factor = scipy.linalg.cholesky(matrix, lower=True)
        except (ValueError, np.linalg.LinAlgError):
            return np.inf
        whitened = scipy.linalg.solve_triangular(factor, values, lower=True)
        return whitened @ whitened / 2 + np.log(factor.diagonal()).sum()

    return minus_log_likelihood


def gaussian_processes(seed):
    """The factorisation leaves noise in f, the more so the less there is in the data."""
    rng = np.random.default_rng(seed)
    kernels = {
        "squared exponential": lambda d: np.exp(-d * d / 2),
        "Matérn": lambda d: (1 + 5**0.5 * d + 5 * d * d / 3) * np.exp(-(5**0.5) * d),
    }
    for label, kernel in kernels.items():
        for dimension, count in (1, 100), (2, 150), (5, 200):
            for noise in 0.3, 0.03, 0.003, 0:
                points = 3 * rng.random((count, dimension))
                values = np.sin(points @ (2 / np.arange(1, dimension + 1)))
                values += noise * rng.normal(size=count)
                name = f"{label}, {dimension}-D, noise {noise}"
                yield name, likelihood(points, values, kernel), np.r_[0, -1, np.zeros(dimension)]


def interpolations(seed):
    """With a fixed, tiny noise term the matrix is nearly singular, and f has few good digits."""
    rng = np.random.default_rng(seed)
    for count in 40, 150:
        for noise in 1e-2, 1e-3, 1e-4, 0:
            points = 10 * rng.random((count, 1))
            values = np.sin(points[:, 0]) + noise * rng.normal(size=count)
            f = likelihood(points, values, lambda d: np.exp(-d * d / 2))
            fixed = np.log(noise)
            yield (
                f"{count} points, noise {noise}",
                lambda p, f=f, c=fixed: f([p[0], c, p[1]]),
                [0, 0],
            )


def minimise(name, f, x0):
    ours, theirs = Counted(f), Counted(f)
    own = tw.minimize(ours, x0)
    peer = scipy.optimize.minimize(theirs, x0, method="L-BFGS-B")
    second = tw.minimize(f, own.x).fun
    return Run(name, own.fun, ours.calls, own.status.value, second, peer.fun, theirs.calls)


def is_near(cost, least):
    return cost <= least + NEAR * abs(least)


def report(label, runs, targets, most_calls, needs_both=True):
    best = defaultdict(lambda: np.inf)
    for run in runs:
        data = run.name.split("/")[0]
        best[data] = min(best[data], run.cost, run.second_cost, run.peer_cost)
    ours = [run for run in runs if is_near(run.cost, best[run.name.split("/")[0]])]
    theirs = [run for run in runs if is_near(run.peer_cost, best[run.name.split("/")[0]])]
    compared = [run for run in ours if run in theirs] if needs_both else runs
    improved = [r for r in runs if r.status == "converged" and not is_near(r.cost, r.second_cost)]
    ratio = geometric_mean(run.calls / run.peer_calls for run in compared)
    targets.at_least(f"{label}: of {len(runs)} runs, reach the best cost", len(ours), len(theirs))
    targets.at_most(f"{label}: calls over the peer's", ratio, most_calls)
    targets.at_most(f"{label}: successes that a second run improves", len(improved), 0)
    failures = sum(run.status != "converged" for run in ours)
    targets.at_most(f"{label}: failures at the best cost", failures, 0)


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--list", action="store_true", help="print each run")
    parser.add_argument("--seed", type=int, default=0, help="for the starts and the simulated data")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    sources = {"simulated": spectra.problems}
    if data_sets.paths(data_sets.CURVES):
        sources = {"measured": curves.problems} | sources
    targets, everything = Targets(), []
    for label, problems in sources.items():
        runs = [fit(*problem) for problem in problems(seed=given.seed)]
        held = [run for run in runs if any(word in run.name for word in HELD_OUT)]
        report(label, runs, targets, 0.9)
        report(f"{label}, the held-out third", held, targets, 0.9)
        everything += runs
    for label, problems in (
        ("Gaussian processes", gaussian_processes),
        ("The same, fixed noise", interpolations),
    ):
        runs = [minimise(*problem) for problem in problems(given.seed)]
        report(label, runs, targets, 2, needs_both=False)
        everything += runs
    for run in everything:
        if given.list or run.status != "converged" or not is_near(run.cost, run.second_cost):
            print(
                f"{run.name:<42}{run.cost:<16.9g}{run.calls:<7}{run.status:<20}"
                f"again {run.second_cost:<16.9g}peer {run.peer_cost:<16.9g}{run.peer_calls}"
            )
    targets.finish()


if __name__ == "__main__":
    main()
