"""Checks of arguments that SciPy's ``least_squares`` and ``lsq_linear`` have in common."""

from __future__ import annotations

from typing import Any

from thalweg._common.frames import unlabelled
from thalweg._minimize.bounds import has_named_sides


def require_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    if value not in choices:
        raise ValueError(f"`{name}` must be one of {choices}, not {value!r}.")


def two_sides(bounds: Any) -> tuple[Any, ...]:
    """The lower and upper bounds, from a pair or a ``Bounds``."""
    sides = (bounds.lb, bounds.ub) if has_named_sides(bounds) else tuple(unlabelled(bounds))
    if len(sides) != 2:
        raise ValueError("`bounds` must contain 2 elements.")
    return tuple(map(unlabelled, sides))
