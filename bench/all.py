"""Runs the benchmarks behind docs/benchmarks.md one after the other, and redraws its pictures.

python bench/all.py [NAME...]

The output of each is kept in build/bench/results/NAME.txt. The exit status is 1 if one of them
failed, which a missed target or a skipped part does not count as.
"""

import argparse
import subprocess
import sys
import time

from common import BUILD, HERE, TARGET_MISSED

RESULTS = BUILD / "results"
COMMANDS = {
    "real": "real.py peers --set real",
    "generated": "real.py peers --set generated",
    "chart": "chart.py",
    "choice": "real.py named constant random serial --set real",
    "further": "real.py named --set further",
    "solids": "real.py factors --set generated",
    "costs": "fit_costs.py",
    "production": "production.py",
    "factor": "factor.py",
    "multigrid_ranks": "multigrid_ranks.py",
    "auto": "auto.py",
    "cg_quick": "cg.py --quick",
    "cg": "cg.py",
    "distributed": "distributed.py",
    "accuracy": "accuracy.py",
    "hot_loops": "hot_loops.py scalar minimize least_squares autodiff solve",
    "compile": "hot_loops.py compile",
    "fits": "fits.py",
    "drop_in": "drop_in.py",
    "measured": "measured.py",
    "squares": "squares.py",
    "bounded": "bounded.py",
    "bundles": "bundles.py",
    "panels": "panels.py",
    "cutest": "cutest.py --plot docs/images/profiles.png",
    "nist": "nist.py",
    "classical": "classical.py",
    "overhead": "overhead.py",
}


def run(name: str) -> bool:
    """Prints how long it took and how it ended. False if it failed."""
    script, *arguments = COMMANDS[name].split()
    command, log = [sys.executable, "-u", HERE / script, *arguments], RESULTS / f"{name}.txt"
    print(f"{name:<18}", end="", flush=True)
    start = time.perf_counter()
    with log.open("w") as file:
        status = subprocess.run(command, cwd=HERE.parent, stdout=file, stderr=file).returncode
    seconds = time.perf_counter() - start
    endings = {0: "done", TARGET_MISSED: "done, with a target missed"}
    skips = sum(line.startswith(b"skipped") for line in log.read_bytes().splitlines())
    ending = endings.get(status, f"FAILED with status {status}")
    print(f"{seconds:6.0f} s  {ending}" + f"; {skips} skipped" * bool(skips), flush=True)
    return status in endings


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="\n".join(f"{name:<18}{command}" for name, command in COMMANDS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="*", help="some of those below, in the order to run them")
    names = parser.parse_args().names or COMMANDS
    if unknown := [name for name in names if name not in COMMANDS]:
        parser.error(f"unknown name {unknown[0]!r}; choose from {', '.join(COMMANDS)}")
    RESULTS.mkdir(parents=True, exist_ok=True)
    print(f"The output goes to {RESULTS}")
    failed = [name for name in names if not run(name)]
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
