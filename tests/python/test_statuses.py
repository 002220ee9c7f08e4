"""The cheap problems of bench/statuses.py end as they did in release 227a4c5."""

import importlib
import json
from pathlib import Path

import pytest

from released import RELEASES

HELD = {
    f"{problem}/{solver}": status
    for problem, groups in json.loads((RELEASES / "227a4c5" / "statuses.json").read_text()).items()
    for status, solvers in groups.items()
    for solver in solvers.split()
}


@pytest.mark.parametrize("family", sorted({name.split("/")[0] for name in HELD}))
def test_statuses_hold(family, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "bench")
    statuses = importlib.import_module("statuses")
    runs = dict(statuses.cases())
    changed = []
    for name, status in HELD.items():
        if name.startswith(f"{family}/"):
            outcome = statuses.outcome_of(runs[name])
            if outcome.status != status or statuses.is_doubtful(outcome):
                changed.append(f"{name}: {status} -> {statuses.describe(outcome)}")
    assert not changed, "\n".join(changed)
