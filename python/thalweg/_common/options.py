"""The base of the options objects, and how strings name them."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Generic, TypeVar

from thalweg._common import arguments


@dataclass(frozen=True)
class Options:
    """Checks the types of its fields. The core checks their ranges."""

    _kind: ClassVar[str]

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if value is None and "None" in str(field.type):
                continue
            if str(field.type).startswith("float"):
                object.__setattr__(self, field.name, arguments.real(field.name, value))
            elif str(field.type).startswith("int"):
                object.__setattr__(self, field.name, arguments.count(field.name, value))


@functools.cache
def parameterless(kind: str) -> type[Options]:
    """The options class of a choice that has no parameters."""
    return type(kind, (Options,), {"_kind": kind, "__reduce__": lambda _: (_choice_named, (kind,))})


def _choice_named(kind: str) -> Options:
    """A choice may have gained parameters since it was pickled."""
    known = (options for options in Options.__subclasses__() if options._kind == kind)
    return next(known, parameterless(kind))()


T = TypeVar("T", bound=Options)


class Catalogue(Generic[T]):
    """The options objects of one argument, by name."""

    def __init__(self, argument: str, *types: Callable[[], T]) -> None:
        self._argument = argument
        self._defaults = {default._kind: default for default in (make() for make in types)}
        self.names = tuple(self._defaults)
        self.types = tuple({type(default) for default in self._defaults.values()})

    def __call__(self, value: Any) -> T:
        if isinstance(value, str) and value in self._defaults:
            return self._defaults[value]
        if isinstance(value, self.types):
            return value
        return self._defaults[arguments.choice(self._argument, value, self._defaults)]
