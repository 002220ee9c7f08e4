"""The tolerances, limits and step rule of a minimisation, checked."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from thalweg._common import arguments
from thalweg._minimize.step_rules import read_step_rule

_CONVERTERS: dict[str, Callable[[str, Any], Any]] = {
    "gtol": arguments.non_negative,
    "ftol_abs": arguments.non_negative,
    "ftol_rel": arguments.non_negative,
    "xtol_abs": arguments.non_negative,
    "xtol_rel": arguments.non_negative,
    "maxiter": arguments.count,
    "max_evals": lambda name, value: arguments.count(name, value, 1),
    "max_time": arguments.non_negative,
    "threads": lambda name, value: arguments.thread_count(value),
    "line_search": lambda name, value: read_step_rule(value),
}


class Settings:
    """The core reads these attributes by name. Those not given are None."""

    gtol = ftol_abs = ftol_rel = xtol_abs = xtol_rel = None
    maxiter = max_evals = max_time = threads = line_search = None

    def __init__(self, differences: str, history: bool) -> None:
        self.differences = differences
        self.history = history

    def updated(self, changes: dict[str, Any]) -> Settings:
        settings = Settings(self.differences, self.history)
        values = settings.__dict__
        values.update(self.__dict__)
        for name, value in changes.items():
            if name not in _CONVERTERS:
                raise TypeError(
                    f"unknown option {name!r}; the choices are {', '.join(_CONVERTERS)}"
                )
            values[name] = None if value is None else _CONVERTERS[name](name, value)
        return settings
