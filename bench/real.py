"""tw.solve on large systems from real fields, against the best peer and the best named choice.

python bench/real.py [PART...] [--set real|generated|further] [--size S] [--only NAME...]

With no arguments, each set runs the parts that docs/benchmarks.md gives for it. Only the generated
systems come in other sizes, so `--size` and the parts `factors`, `smaller` and `larger` take those.
"""

import argparse
import functools
import json
import math

import numpy as np

import linear_peers
import systems
import thalweg as tw
from common import CHART_FIGURES, Targets, best_time, chosen_parts, geometric_mean

NAMED = ("jacobi", "ic", "amg", "cholesky")
SOLIDS = ("beam", "rubber", "quadratic_tets")


def time_ours(A, b, preconditioner="auto", **options):
    """Infinite unless the answer is right."""
    options = {"rtol": 1e-8} | options
    try:
        seconds, result = best_time(
            lambda: tw.solve(A, b, preconditioner=preconditioner, **options), 0.3, least=1
        )
    except MemoryError:
        return math.inf, None
    is_right = result.success and (
        result.criterion == "rounding" or systems.relative_residual(A, result.x, b) <= 1e-8
    )
    return seconds if is_right else math.inf, result


def summarise(ratios, check, measure, mean, worst, pick):
    check(f"{measure}: geometric mean", geometric_mean(ratios.values()), mean)
    if worst is not None:
        check(f"{measure}: worst", pick(ratios.values(), default=math.nan), worst)
    for label, is_held_out in ("fitted", False), ("held out", True):
        part = [r for name, r in ratios.items() if (name in systems.HELD_OUT) == is_held_out]
        if part:
            print(f"{label}: geometric mean {geometric_mean(part):.2f}, worst {pick(part):.2f}")


def peers(read, targets):
    linear_peers.report_missing("PETSc", "Eigen", "mkl", "scikit-sparse", "approx-chol")
    figures = {}
    for name, A in read():
        b = systems.right_hand_side(A)
        before = time_ours(A, b)[0]
        times = linear_peers.time_strongest(A, b, 3 * before)
        seconds, result = time_ours(A, b)
        seconds, best = min(seconds, before), min(times, key=times.get)
        if times[best] == math.inf:
            print(f"skipped: {name}, which no peer solved in the time allowed")
            continue
        figures[name] = {"ratio": times[best] / seconds, "peer": best}
        print(f"{name:<19}{len(b):8} {result.preconditioner:<9}{seconds:7.3f} s", end="")
        print(f"   {best:<24}{times[best]:7.3f} s{times[best] / seconds:7.2f}x", flush=True)
    if targets.is_usual_size:
        earlier = json.loads(CHART_FIGURES.read_text()) if CHART_FIGURES.exists() else {}
        CHART_FIGURES.write_text(json.dumps(earlier | figures))
    ratios = {name: figure["ratio"] for name, figure in figures.items()}
    summarise(ratios, targets.at_least, "against the best peer", 2.3, 1, min)


def over_best_named(name, A, b, **options):
    """A named choice is stopped once it is behind the best so far, or well behind "auto"."""
    before, result = time_ours(A, b, **options)
    times = {}
    for choice in sorted(NAMED, key=lambda choice: choice != result.preconditioner):
        limit = 1.1 * min(times.values(), default=3 * before)
        times[choice] = time_ours(A, b, choice, max_time=limit, **options)[0]
    best = min(times, key=times.get)
    # The two then take turns, against the noise.
    seconds, least = before, times[best]
    for _ in range(3 if before < 1 else 1):
        seconds = min(seconds, time_ours(A, b, **options)[0])
        least = min(least, time_ours(A, b, best, max_time=3 * before, **options)[0])
    print(f"{name:<19}{result.preconditioner:<9}{result.nit:5}{seconds:8.3f} s", end="")
    print(f"   {best:<13}{least:7.3f} s{seconds / least:7.2f}", flush=True)
    return seconds / least if least < math.inf else 1


def named(read, targets):
    ratios = {name: over_best_named(name, A, systems.right_hand_side(A)) for name, A in read()}
    summarise(ratios, targets.at_most, '"auto" over the best named choice', 1.15, 1.6, max)


def at_size(size, read, targets):
    print(f"at {size:g} times the size")
    ratios = [over_best_named(n, A, systems.right_hand_side(A)) for n, A in read(size=size)]
    print(f"geometric mean {geometric_mean(ratios):.2f}")
    targets.at_most(f"the same at {size:g} times the size: worst", max(ratios), 2)


def smaller(read, targets):
    at_size(0.1, read, targets)


def larger(read, targets):
    at_size(3, read, targets)


def under(condition, read, targets, load, **options):
    print(condition)
    ratios = {name: over_best_named(name, A, load(A), **options) for name, A in read()}
    summarise(ratios, targets.at_most, f"the same {condition}", 1.25, 1.8, max)


def constant(read, targets):
    """With no tolerance, since rounding keeps some of these residuals above 1e-8."""
    under("with a constant b", read, targets, lambda A: np.ones(A.shape[0]), rtol=None)


def random(read, targets):
    normal = np.random.default_rng(0).standard_normal
    under("with a random b", read, targets, lambda A: normal(A.shape[0]), rtol=None)


def serial(read, targets):
    under("on one thread", read, targets, systems.right_hand_side, threads=1)


def factors(read, targets):
    if linear_peers.report_missing("mkl"):
        return
    for name, A in read(only=SOLIDS):
        b = systems.right_hand_side(A)
        before = time_ours(A, b, "cholesky")[0]
        with systems.on_disk(A, b) as file:
            runs = [linear_peers.time_factorisation(file, m, 60) for m in linear_peers.PARDISO[:2]]
        seconds = min(before, time_ours(A, b, "cholesky")[0])
        entries = systems.core_of(tw.LinearSolver(A, preconditioner="cholesky")).factor_size()[1]
        peer_seconds, peer_entries = np.min(runs, axis=0)
        targets.at_least(f'"cholesky" against PARDISO, {name}', peer_seconds / seconds, 1)
        targets.at_most(f"its factor over PARDISO's, {name}", entries / peer_entries, 1.2)


USUAL_PARTS = {
    "real": (peers, named, constant, random, serial),
    "generated": (peers, factors),
    "further": (named,),
}
ONLY_GENERATED = factors, smaller, larger


def main():
    parts = {part.__name__: part for part in (*USUAL_PARTS["real"], *ONLY_GENERATED)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(parts)}")
    parser.add_argument("--set", choices=systems.SETS, help="just this set of systems")
    parser.add_argument("--size", type=float, default=1, help="a factor for the unknowns")
    parser.add_argument("--only", nargs="+", help="just these systems")
    arguments = parser.parse_args()
    chosen = chosen_parts(parser, arguments.parts, parts) if arguments.parts else []
    sets = [arguments.set] if arguments.set else list(systems.SETS)
    if arguments.size != 1 or set(chosen) & set(ONLY_GENERATED):
        if "generated" not in sets:
            parser.error("--size, factors, smaller and larger need the generated systems")
        sets = ["generated"]
    selection = systems.select(parser, sets, arguments.only)
    print(tw.build_info())
    targets = Targets(is_usual_size=arguments.size == 1)
    for set_name, names in selection.items():
        print(f"\nThe {set_name} systems")
        targets.prefix = f"{set_name}: "
        read = functools.partial(systems.read_set, set_name, size=arguments.size, only=names)
        for part in chosen or USUAL_PARTS[set_name]:
            part(read, targets)
    targets.finish()


if __name__ == "__main__":
    main()
