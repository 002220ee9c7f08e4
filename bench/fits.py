"""Counts evaluations on fits that were captured from real packages.

python bench/fits.py [--list] [--only NAME...]

Each problem of workloads.py and more_fits.py runs from its own start and from a perturbed one. A
run *hits* when f first comes within 1e-6 (f0 - best) of the best value that any run found. SciPy's
BFGS and L-BFGS-B run with no tolerances; their values are cached in build/.
"""

import argparse
import contextlib
import math
import multiprocessing
import os
import pickle
import warnings
import zlib
from collections import namedtuple

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import scipy.optimize

import more_fits
import thalweg as tw
import workloads
from common import BUILD, Targets, geometric_mean, skipping_if_not_installed

BUDGET, MOST_FOR_BFGS, STARTS = 15_000, 1000, ("own", "perturbed")
PROBLEMS = {}
Run = namedtuple("Run", "values status fun stop", defaults=[None])


class Exhausted(Exception):
    pass


def start_of(name, start):
    problem = PROBLEMS[name]
    x0 = problem.x0.astype(float)
    if start == "perturbed":
        noise = np.random.default_rng(zlib.crc32(name.encode())).normal(size=x0.size)
        x0 += noise * (0.05 * abs(x0) + 1e-5)
    return x0 if problem.bounds is None else np.clip(x0, *np.transpose(problem.bounds))


def run(job):
    """A solver's values of f. With `hides_gradient`, it must do without the problem's own."""
    name, start, solver, hides_gradient = job
    problem, values = PROBLEMS[name], []
    jac = True if problem.has_gradient and not hides_gradient else None

    def fun(x):
        if len(values) == BUDGET:
            raise Exhausted
        try:
            both = problem.fun(x.astype(problem.x0.dtype))
        except (ValueError, np.linalg.LinAlgError):
            both = (np.nan, np.full(x.size, np.nan)) if problem.has_gradient else np.nan
        values.append(both[0] if problem.has_gradient else both)
        return (both[0], both[1].astype(float)) if jac else values[-1]

    arguments = {"x0": start_of(name, start), "jac": jac, "bounds": problem.bounds}
    status = reached = stop = None
    with warnings.catch_warnings(), np.errstate(all="ignore"), contextlib.suppress(Exhausted):
        warnings.simplefilter("ignore")
        if solver == "thalweg":
            minimizer = tw.Minimizer(fun, max_evals=BUDGET, **arguments)
            result = minimizer.run()
            status, reached, stop = result.status.value, result.fun, result.nfev
            minimizer.resume(gtol=0, max_evals=stop + min(stop, 300)).run()
        else:
            options = {"gtol": 0, "maxiter": BUDGET}
            options |= {"ftol": 0, "maxfun": BUDGET} if solver == "L-BFGS-B" else {}
            scipy.optimize.minimize(fun, method=solver, options=options, **arguments)
    return Run(
        np.nan_to_num(values, nan=np.inf, posinf=np.inf, neginf=np.inf), status, reached, stop
    )


def peers_of(problem):
    takes_bfgs = problem.bounds is None and problem.x0.size <= MOST_FOR_BFGS
    return ["L-BFGS-B", "BFGS"] if takes_bfgs else ["L-BFGS-B"]


def cases_of(name):
    """A small problem in double precision also runs without its gradient."""
    problem = PROBLEMS[name]
    can_hide = problem.has_gradient and problem.x0.size <= 15 and problem.x0.dtype == float
    return [(name, start, False) for start in STARTS] + [(name, "own", True)] * can_hide


def first_within(values, best, fall):
    within = np.flatnonzero(values <= best + 1e-6 * fall)
    return within[0] + 1 if within.size else math.inf


Score = namedtuple("Score", "case has_gradient hit peer stop is_wrong_failure is_wrong_success")


def score(case, runs):
    """The status is judged in thalweg's own basin, by the same run carried on with gtol=0."""
    name, start, hides_gradient = case
    problem = PROBLEMS[name]
    own = runs[name, start, "thalweg", hides_gradient]
    peers = [runs[name, start, peer, hides_gradient] for peer in peers_of(problem)]
    best = min(r.values.min() for job, r in runs.items() if job[:2] == (name, start))
    nearby = own.values.min()
    is_there = own.fun <= nearby + 1e-6 * (own.values[0] - nearby)
    return Score(
        case,
        problem.has_gradient and not hides_gradient,
        first_within(own.values[: own.stop], best, own.values[0] - best),
        min(first_within(peer.values, best, own.values[0] - best) for peer in peers),
        own.stop,
        is_there and own.status != "converged",
        not is_there and own.status == "converged",
    )


def report(label, scores, targets):
    given = [s for s in scores if not s.case[2]]
    both = [s for s in given if s.hit + s.peer < math.inf]
    ratio = geometric_mean(s.hit / s.peer for s in both)
    targets.at_most(f"{label}: evaluations to hit, over SciPy's better", ratio, 0.95)
    hits, peer_hits = (sum(getattr(s, k) < math.inf for s in given) for k in ("hit", "peer"))
    targets.at_least(f"{label}: hits in {len(given)} runs", hits, peer_hits)
    for words, has_gradient, most in ("with a gradient", True, 1.5), ("without", False, 2):
        part = [
            s.stop / s.hit for s in scores if s.has_gradient == has_gradient and s.hit < math.inf
        ]
        targets.at_most(f"{label}: stop over hit, {words}", geometric_mean(part), most)
    hidden = [s.hit / s.peer for s in scores if s.case[2] and s.hit + s.peer < math.inf]
    targets.at_most(f"{label}: to hit with the gradient withheld", geometric_mean(hidden), 1)
    targets.at_most(f"{label}: failures at the minimum", sum(s.is_wrong_failure for s in scores), 0)
    targets.at_most(f"{label}: successes away from one", sum(s.is_wrong_success for s in scores), 0)


def load():
    """The names of the problems in each group. Two in three of our own are kept out of tuning."""
    with skipping_if_not_installed():
        given, more = workloads.problems(), more_fits.problems()
    PROBLEMS.update(given | more)
    tuned = list(more)[::3]
    return {"given": list(given), "more": tuned, "held out": [n for n in more if n not in tuned]}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--list", action="store_true", help="print each run")
    parser.add_argument("--only", nargs="+", help="these groups or problems")
    arguments = parser.parse_args()
    groups = load()
    for label, names in groups.items():
        groups[label] = [n for n in names if not arguments.only or {label, n} & {*arguments.only}]
    cases = [case for names in groups.values() for name in names for case in cases_of(name)]

    BUILD.mkdir(parents=True, exist_ok=True)
    store = BUILD / "fits.pickle"
    runs = (
        {k: Run(*v) for k, v in pickle.loads(store.read_bytes()).items()} if store.exists() else {}
    )
    jobs = [
        (name, start, solver, hides)
        for name, start, hides in cases
        for solver in ["thalweg", *peers_of(PROBLEMS[name])]
        if solver == "thalweg" or (name, start, solver, hides) not in runs
    ]
    with multiprocessing.get_context("fork").Pool() as pool:
        runs.update(zip(jobs, pool.map(run, jobs, 1), strict=True))
    store.write_bytes(pickle.dumps({job: tuple(r) for job, r in runs.items()}))

    targets = Targets()
    for label, names in groups.items():
        scores = [score(case, runs) for name in names for case in cases_of(name)]
        for s in scores:
            if arguments.list or s.is_wrong_failure or s.is_wrong_success:
                name, start, hides = s.case
                print(
                    f"{name:<26}{'no gradient' if hides else start:<12}hit {s.hit:<7}SciPy "
                    f"{s.peer:<7}stop {s.stop:<7}{runs[name, start, 'thalweg', hides].status}"
                    + " WRONG"
                    * int(s.is_wrong_failure or s.is_wrong_success)
                )
        if scores:
            report(label, scores, targets)
    targets.finish()


if __name__ == "__main__":
    main()
