"""What a user's callable takes."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable
from functools import partial
from types import FunctionType, MethodType
from typing import Any


def signature(function: Callable[..., Any]) -> inspect.Signature:
    """As ``inspect.signature``, but no annotation needs to have a value.

    From Python 3.14 annotations are evaluated when they are first read, which fails for a name that
    is imported only for type checkers. Asking for them as strings looks up no name.
    """
    if sys.version_info >= (3, 14):
        from annotationlib import Format

        try:
            return inspect.signature(function, annotation_format=Format.STRING)
        except Exception:  # Literals are still evaluated, as in `"Result" | None`.
            function = _without_annotations(function)
    return inspect.signature(function)


def _without_annotations(function: Any) -> Any:
    """A stand-in with the same parameters."""
    if isinstance(function, MethodType):
        return MethodType(_without_annotations(function.__func__), function.__self__)
    if hasattr(function, "__wrapped__"):
        return _without_annotations(function.__wrapped__)
    if isinstance(function, partial):
        return partial(_without_annotations(function.func), *function.args, **function.keywords)
    if isinstance(function, FunctionType):
        bare = FunctionType(
            function.__code__, {}, None, function.__defaults__, function.__closure__
        )
        bare.__kwdefaults__ = function.__kwdefaults__
        return bare
    if callable(function) and isinstance(function.__call__, MethodType):
        return _without_annotations(function.__call__)
    return function
