"""Lets pickles from earlier releases load.

A pickle names a class or function by the module that defined it when the pickle was written. Each
such module that no longer exists is registered here as an alias of those that now hold its names.
"""

from __future__ import annotations

import functools
import importlib
import sys
from types import ModuleType

# Release 0.1.0 also had `_linear` and `_minimize`, which are packages that export the same names.
_FORMER_MODULES = {
    "_batch": ("_minimize.batch",),
    "_compiled": ("_minimize.compiled",),
    "_derivatives": ("_minimize.derivatives",),
    "_extension": ("_common.extension",),
    "_matrix": ("_common.matrices",),
    "_methods": ("_minimize.methods",),
    "_objective": ("_minimize.objective",),
    "_preconditioners": ("_linear.preconditioners",),
    "_results": ("_common.results", "_linear.results", "_minimize.results"),
    "_scalar": ("_minimize.scalar",),
    "_step_rules": ("_minimize.step_rules", "_minimize.line_search"),
    "_systems": ("_linear.problem",),
}


def register_former_modules() -> None:
    for former in _FORMER_MODULES:
        alias = ModuleType(f"thalweg.{former}")
        vars(alias)["__getattr__"] = functools.partial(_find, former)
        sys.modules[alias.__name__] = alias


def _find(former: str, name: str) -> object:
    if not name.startswith("__"):  # An alias has no __file__ or __path__ of its own.
        for current in _FORMER_MODULES[former]:
            module = importlib.import_module(f"thalweg.{current}")
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module 'thalweg.{former}' has no attribute {name!r}")
