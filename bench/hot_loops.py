"""Small C++ solves with cheap, inlined objectives, against libraries and hand-written loops.

python bench/hot_loops.py [scalar] [minimize] [least_squares] [autodiff] [solve] [compile]
                          [--seconds S]

A figure is the peer's time over thalweg's at the same accuracy, as a geometric mean. The held-out
problems play no part in tuning, and are reported apart. On Debian the peers are libboost-dev,
libceres-dev, liblbfgs-dev and liblbfgspp-dev; a program whose peer is missing is skipped.
"""

import argparse
import math
import os
import subprocess
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from common import BUILD, HERE, Targets, best_time, geometric_mean, output_of

SOURCES = HERE / "hot_loops"
INCLUDE = HERE.parent / "cpp" / "include"
EIGEN = os.environ.get("EIGEN_INCLUDE_DIR", "/usr/include/eigen3")
COMPILE = [os.environ.get("CXX", "c++"), "-std=c++17", "-O2", "-DNDEBUG", "-isystem", EIGEN]


class Measure(NamedTuple):
    """Covers the problems whose names contain `among`. The best of the peers counts on each."""

    name: str
    among: str
    ours: str
    peers: tuple[str, ...]
    target: float


LBFGS = ("liblbfgs", "LBFGS++")
TUNED = (*LBFGS, "LBFGS++ Wolfe")
MEASURES = {
    "scalar": [
        Measure("Brent", "", "thalweg brent", ("boost brent",), 1),
        Measure("Golden section", "", "thalweg golden", ("hand golden",), 0.6),
    ],
    "minimize": [
        Measure("BFGS at a fixed size", "fixed", "thalweg bfgs", ("hand bfgs",), 0.5),
        Measure("Newton at a fixed size", "fixed", "thalweg newton", ("hand newton",), 0.8),
        Measure("L-BFGS", "dynamic", "thalweg lbfgs", LBFGS, 1.3),
        Measure("minimize with no options", "dynamic", "thalweg no options", LBFGS, 0.8),
        Measure("L-BFGS, with LBFGS++ tuned", "dynamic", "thalweg lbfgs", TUNED, 1.3),
        Measure("No options, with LBFGS++ tuned", "dynamic", "thalweg no options", TUNED, 0.8),
    ],
    "least_squares": [Measure("Small fits", "", "thalweg gtol", ("TinySolver",), 1)],
    "autodiff": [Measure("Small fits by forward mode", "", "thalweg gtol", ("TinySolver",), 1)],
    "solve": [
        Measure("Dense solves", "dense", "thalweg no options", ("LLT + residual",), 0.7),
        Measure("Sparse solves", "sparse", "thalweg", ("LDLT", "Eigen CG"), 1.8),
    ],
}
# A run with no options chooses its own accuracy. With a larger error than this it has failed.
LARGEST_ERROR = {
    "scalar": 1e-6,
    "minimize": 1e-4,
    "least_squares": 1e-6,
    "autodiff": 1e-6,
    "solve": 1e-8,
}
# A program of one_call/, its peer, and the most that the ratio of their compile times may be.
COMPILE_TIMES = {
    "a 3 x 3 solve": ("dense", "dense_eigen", 2.5),
    "minimize": ("minimize", "minimize_lbfgspp", 3),
    "a fit": ("fit", "fit_ceres", 3),
    "a sparse solve": ("sparse", "sparse_eigen", 15),
    "a scalar search": ("scalar", "scalar_boost", None),
}


def compiles(source: Path, output: Path, *flags: str) -> bool:
    """False if a peer's header is missing. Any other error ends the script."""
    command = [*COMPILE, f"-I{INCLUDE}", source, "-o", output, *flags]
    done = subprocess.run(command, capture_output=True, text=True)
    missing = [s for s in done.stderr.splitlines() if "No such file" in s or "not found" in s]
    if done.returncode != 0 and (not missing or "thalweg/" in missing[0].split("error")[-1]):
        raise SystemExit(done.stderr)
    if done.returncode != 0:
        print(f"skipped: {missing[0]}")
    return done.returncode == 0


def build(name: str, is_held_out: bool) -> Path | None:
    source, program = SOURCES / f"{name}.cpp", BUILD / f"hot_{name}{'_held_out' * is_held_out}"
    inputs = [source, *SOURCES.glob("*.hpp"), *INCLUDE.rglob("*.*")]
    if program.exists() and program.stat().st_mtime > max(f.stat().st_mtime for f in inputs):
        return program
    flags = ["-march=native", "-pthread"]
    flags += ["-DHELD_OUT"] * is_held_out + ["-llbfgs"] * (name == "minimize")
    return program if compiles(source, program, *flags) else None


def times_in(table: str, largest_error: float) -> dict[str, dict[str, float]]:
    """By problem and solver. A solver that missed the accuracy takes for ever."""
    times: dict[str, dict[str, float]] = defaultdict(dict)
    for line in table.splitlines()[1:]:
        label, time, _, _, error, _ = line.removesuffix(" MISSED").rsplit(maxsplit=5)
        problem, solver = label.split(": ")
        is_accurate = not line.endswith("MISSED") and float(error) <= largest_error
        times[problem][solver] = float(time) if is_accurate else math.inf
    return times


def report(
    measure: Measure, times: dict[str, dict[str, float]], tag: str, targets: Targets
) -> None:
    ratios = {}
    for problem, row in times.items():
        if measure.among in problem:
            peer = min(row.get(name, math.inf) for name in measure.peers)
            if peer < math.inf:
                ratios[problem] = peer / row[measure.ours]
            else:
                print(f"left out of {measure.name}: {problem}, where no peer is accurate")
    name, mean = measure.name + tag, math.nan
    if ratios:
        worst = min(ratios, key=ratios.__getitem__)
        name += f" (worst {ratios[worst]:.2f})"
        mean = geometric_mean(ratios.values()) if ratios[worst] > 0 else 0
    targets.at_least(name, mean, measure.target)


def compile_time(name: str) -> float:
    source = SOURCES / "one_call" / f"{name}.cpp"
    seconds, is_built = best_time(lambda: compiles(source, BUILD / "one_call.o", "-c"), 2.0)
    return seconds if is_built else math.nan


def main() -> None:
    parts = [*MEASURES, "compile"]
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--seconds", type=float, default=0.1, help="for each row")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()!r}")
    chosen, targets = given.parts or parts, Targets()
    BUILD.mkdir(parents=True, exist_ok=True)
    variants = [(name, held) for held in (False, True) for name in MEASURES if name in chosen]
    with ThreadPoolExecutor(min(4, len(os.sched_getaffinity(0)))) as pool:
        programs = list(pool.map(lambda variant: build(*variant), variants))
    for (name, is_held_out), program in zip(variants, programs, strict=True):
        tag = ", held out" * is_held_out
        table = output_of(program, "", given.seconds) if program else ""
        print(f"\n{name}{tag}\n{table}", flush=True)
        for measure in MEASURES[name]:
            report(measure, times_in(table, LARGEST_ERROR[name]), tag, targets)
    for job, (ours, peer, most) in COMPILE_TIMES.items() if "compile" in chosen else ():
        own_time, peer_time = compile_time(ours), compile_time(peer)
        print(f"{job} compiles in {own_time:.2f} s, and its peer in {peer_time:.2f} s", flush=True)
        if most is not None:
            targets.at_most(f"Compile time of {job}, over its peer's", own_time / peer_time, most)
    targets.finish()


if __name__ == "__main__":
    main()
