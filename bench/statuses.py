"""Records statuses and counts on a wide spread of problems, and lists what a change made worse.

python bench/statuses.py [record [NEW.json]] [--only REGEX] [--seed N]
python bench/statuses.py compare OLD.json... NEW.json
python bench/statuses.py hold HELD.json RECORD.json...

`record` writes build/bench/statuses.json unless it is given a file.
A seed moves each start by about 1e-9 of itself, which shows what is down to chance: `compare` lists
a case only if it is worse than in every old record. `hold` writes the cheap cases that need no data
and on which all the records agree, for tests/python/test_statuses.py.
"""

import argparse
import json
import re
import sys
import warnings
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

from common import BUILD, geometric_mean
from status_problems import Outcome, cases

Record = dict[str, Outcome]

# These say what the problem is like. The other statuses only say that the run gave up.
CONCLUSIVE = ("converged", "unbounded", "not_positive_definite", "non_finite")
# A success with a larger error is false, or at another local minimum.
LARGEST_ERROR = 1e-4
# Default tolerances aim no lower, so a change below this is chance.
NEGLIGIBLE_ERROR = 1e-7
MOST_EVALUATIONS_HELD = 300


def outcome_of(run: Callable[[], Outcome]) -> Outcome:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            status, iterations, evaluations, error = run()
        except (ValueError, TypeError) as refusal:
            return Outcome(type(refusal).__name__, 0, 0, 0.0)
    return Outcome(str(status), int(iterations), int(evaluations), float(f"{error:.2g}"))


def is_solved(outcome: Outcome) -> bool:
    return outcome.status == "converged" and outcome.error <= LARGEST_ERROR


def is_doubtful(outcome: Outcome) -> bool:
    return outcome.status == "converged" and not is_solved(outcome)


def regression(old: Outcome, new: Outcome) -> str | None:
    """How `new` is worse, if it is."""
    if is_doubtful(new) and not is_doubtful(old):
        return "success away from the solution"
    if new.status.endswith("Error") and new.status != old.status:
        return "refused"
    if old.status in CONCLUSIVE and new.status != old.status:
        return None if is_doubtful(old) or is_solved(new) else "status"
    if is_solved(old) and new.error > max(100 * old.error, NEGLIGIBLE_ERROR):
        return "accuracy"
    if is_solved(old) and new.evaluations > 2 * old.evaluations + 10:
        return "evaluations"
    return None


def describe(outcome: Outcome) -> str:
    return "{} ({} iterations, {} evaluations, error {:.0e})".format(*outcome)


def compare(olds: list[Record], new: Record) -> bool:
    """Prints the regressions and a summary of each family. Returns whether there were any."""
    old = olds[0]
    worse, families = defaultdict(list), defaultdict(list)
    for name in filter(old.__contains__, new):
        families[name.split("/")[0]].append((old[name], new[name]))
        kinds = [regression(record[name], new[name]) for record in olds if name in record]
        if all(kinds):
            worse[kinds[0]].append(f"  {name}: {describe(old[name])} -> {describe(new[name])}")
    for kind, lines in sorted(worse.items()):
        print(f"Worse: {kind} ({len(lines)})", *lines, sep="\n")
    print(f"\n{'family':<10}{'cases':>6}{'solved':>16}{'doubtful':>16}   evaluations, new / old")
    for family, pairs in families.items():
        counts = "".join(
            f"{sum(test(a) for a, _ in pairs):>8} -> {sum(test(b) for _, b in pairs):<4}"
            for test in (is_solved, is_doubtful)
        )
        both = [(a, b) for a, b in pairs if is_solved(a) and is_solved(b)]
        ratio = geometric_mean((b.evaluations + 1) / (a.evaluations + 1) for a, b in both)
        print(f"{family:<10}{len(pairs):>6}{counts}   {ratio:.3f}")
    return bool(worse)


def held(records: list[Record]) -> dict[str, dict[str, str]]:
    """For each problem and form, the solvers that end with each status."""
    table: dict[str, dict[str, str]] = defaultdict(dict)
    for name, _ in cases():
        first = records[0][name]
        if first.status in CONCLUSIVE and all(
            outcome.status == first.status
            and outcome.evaluations <= MOST_EVALUATIONS_HELD
            and (outcome.status != "converged" or outcome.error <= LARGEST_ERROR / 100)
            for outcome in (record[name] for record in records)
        ):
            problem, solver = name.rsplit("/", 1)
            table[problem][first.status] = (
                f"{table[problem].get(first.status, '')} {solver}".strip()
            )
    return table


def read(path: Path) -> Record:
    return {name: Outcome(*row) for name, row in json.loads(path.read_text()).items()}


def write(path: Path, table: dict) -> None:
    rows = ",\n".join(f"{json.dumps(key)}: {json.dumps(row)}" for key, row in table.items())
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"{{\n{rows}\n}}\n")


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument(
        "action", nargs="?", default="record", choices=["record", "compare", "hold"]
    )
    parser.add_argument("files", nargs="*", type=Path, default=[BUILD / "statuses.json"])
    parser.add_argument("--only", default="", type=re.compile)
    parser.add_argument("--seed", default=0, type=int)
    given = parser.parse_args()
    first, *others = given.files
    if (given.action == "record") == bool(others):
        parser.error(f"wrong number of files for {given.action}")
    if given.action == "record":
        every = cases(given.seed, with_data=True)
        record = {name: outcome_of(run) for name, run in every if given.only.search(name)}
        write(first, record)
        print(f"{first}: {len(record)} cases, {sum(map(is_solved, record.values()))} solved")
    elif given.action == "compare":
        sys.exit(compare([read(path) for path in given.files[:-1]], read(others[-1])))
    else:
        write(first, held([read(path) for path in others]))


if __name__ == "__main__":
    main()
