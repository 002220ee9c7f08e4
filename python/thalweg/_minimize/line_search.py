"""A line search on its own, outside a minimisation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields, replace

from thalweg._common import arguments
from thalweg._common.extension import core
from thalweg._common.options import Options
from thalweg._common.results import STATUSES
from thalweg._minimize.results import LineSearchHistory, LineSearchResult
from thalweg._minimize.step_rules import read_step_rule


def line_search(
    phi: Callable[[float], tuple[float, float]],
    step: float = 1.0,
    *,
    method: str | Options = "strong-wolfe",
    c1: float = 1e-4,
    c2: float = 0.9,
    max_step: float | None = None,
    history: bool = False,
) -> LineSearchResult:
    """Find a step along ``phi(step) -> (value, slope)``, starting with the trial `step`.

    `method` is the name of a step rule, which then takes `c1` and `c2` from here, or an options
    object with constants of its own. The result's `nfev` leaves out the call at 0. A search that
    ends at `max_step` with the rule unmet returns that step, and says so, as a failure.
    """
    rule = read_step_rule(method)
    given = {"c1": c1, "c2": c2} if isinstance(method, str) else {}
    if max_step is not None:
        given["max_step"] = max_step
    rule = replace(rule, **{f.name: given[f.name] for f in fields(rule) if f.name in given})
    status, message, step, value, slope, nfev, trials = core.line_search(
        arguments.function("phi", phi), arguments.real("step", step), rule, bool(history)
    )
    records = trials and LineSearchHistory(*trials)
    return LineSearchResult(STATUSES[status], message, nfev, step, value, slope, nfev, records)
