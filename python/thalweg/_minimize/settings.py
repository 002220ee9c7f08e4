"""Converts the tolerances, limits and step rule of a minimisation. The core checks them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from thalweg._common import arguments
from thalweg._common.extension import core
from thalweg._minimize.step_rules import read_step_rule

_CONVERTERS: dict[str, Callable[[str, Any], Any]] = {
    "gtol": arguments.real,
    "ftol_abs": arguments.real,
    "ftol_rel": arguments.real,
    "xtol_abs": arguments.real,
    "xtol_rel": arguments.real,
    "maxiter": arguments.integer,
    "max_evals": arguments.integer,
    "max_time": arguments.real,
    "max_move": arguments.real,
    "threads": lambda name, value: arguments.thread_count(value),
    "line_search": lambda name, value: read_step_rule(value),
}


def read_settings(
    given: dict[str, Any], differences: str | None = None, history: Any = False
) -> core.MinimizeSettings:
    """None leaves the choice to the core."""
    converted = {}
    for name, value in given.items():
        if name not in _CONVERTERS:
            raise TypeError(f"unknown option {name!r}; the choices are {', '.join(_CONVERTERS)}")
        if value is not None:
            converted[name] = _CONVERTERS[name](name, value)
    return core.MinimizeSettings(converted, differences, bool(history))
