"""Checks on arguments that several functions share."""

from __future__ import annotations

import functools
import numbers
import operator
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thalweg._common.extension import core
from thalweg._common.frames import non_numeric_column, unlabelled
from thalweg._common.sparse_tensors import as_scipy

_LARGEST_COUNT = 2**62


def choice(name: str, value: object, choices: Collection[str]) -> str:
    """One of `choices`, given in any letter case."""
    if isinstance(value, str) and value.lower() in choices:
        return value.lower()
    error = ValueError if isinstance(value, str) else TypeError
    raise error(f"unknown {name} {value!r}; the choices are {', '.join(map(repr, choices))}")


def real(name: str, value: Any) -> float:
    if type(value) is float:
        return value
    value = unlabelled(value)
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {type(value).__name__}")
    return float(value)


def non_negative(name: str, value: Any) -> float | None:
    if value is None:
        return None
    number = real(name, value)
    if not number >= 0:
        raise ValueError(f"{name} must be zero or positive, but is {number}")
    return number


def tolerance(name: str, value: Any) -> float | None:
    if type(value) is float and 0 <= value < 1:
        return value
    number = non_negative(name, value)
    if number == np.inf:
        raise ValueError(f"{name} must be finite")
    return number


def integer(name: str, value: Any) -> int:
    """It may be written like 1e4, and is clipped to what the core can hold."""
    if isinstance(value, float) and (value.is_integer() or value == np.inf):
        value = int(min(value, _LARGEST_COUNT))
    try:
        return max(-_LARGEST_COUNT, min(operator.index(value), _LARGEST_COUNT))
    except TypeError:
        raise TypeError(f"{name} must be an integer, not {value!r}") from None


def count(name: str, value: Any, least: int = 0) -> int | None:
    if value is None:
        return None
    number = integer(name, value)
    if number < least:
        raise ValueError(f"{name} must be at least {least}, but is {number}")
    return number


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, (bool, np.bool_)) and value not in (0, 1):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def thread_count(threads: Any) -> int:
    """The core's form of `threads`, in which 0 is the default."""
    return min(count("threads", threads, 1) or 0, 1024)


def function(name: str, value: Any) -> Callable[..., Any]:
    if not callable(value):
        raise TypeError(f"{name} must be callable, not {type(value).__name__}")
    return value  # type: ignore[no-any-return]


def with_masks(value: Any) -> Any:
    """A list or tuple of masked arrays as one of them, since ``np.asarray`` drops their masks."""
    if isinstance(value, (list, tuple)) and any(
        issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, value))
    ):
        return np.ma.stack(value)
    return value


def numeric_array(name: str, value: Any) -> NDArray[Any]:
    given = value
    if type(value) is not np.ndarray:
        value = with_masks(as_scipy(name, unlabelled(value)))
        if hasattr(value, "toarray"):
            value = value.toarray()
        elif hasattr(value, "detach"):  # A PyTorch tensor, which may be part of a graph.
            value = value.detach()
            if hasattr(value, "resolve_conj"):
                value = value.resolve_conj()
        elif hasattr(value, "_mask") and np.ma.is_masked(value):
            raise ValueError(f"{name} has masked entries; fill them first")
        try:
            value = np.asarray(value)
        except ValueError as error:
            raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if value.dtype.kind not in "fciub":
        found = non_numeric_column(given) or f"its dtype is {value.dtype}"
        raise TypeError(f"{name} must hold numbers, but {found}")
    return value  # type: ignore[no-any-return]


def contiguous(array: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """The array itself if the core can read it in place, and otherwise a copy."""
    flags = array.flags
    if array.dtype == dtype and flags.c_contiguous and flags.aligned:
        return array
    return np.array(array, dtype, order="C")


def real_array(name: str, value: Any, may_share: bool = False) -> NDArray[np.float64]:
    """A finite copy in double precision with at least one dimension, unless it `may_share`."""
    array = numeric_array(name, value)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, but its dtype is {array.dtype}")
    if may_share:
        array = contiguous(np.atleast_1d(array), np.dtype(float))
    else:
        array = np.array(array, float, order="C", ndmin=1)
    if not core.is_finite(array):
        require_finite(name, array)
    return array


def basis_rows(name: str, value: Any, size: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    """Vectors given as columns, as the rows that the core reads."""
    array = numeric_array(name, value)
    if array.ndim != 2 or len(array) != size or not 1 <= array.shape[1] <= size:
        raise ValueError(
            f"{name} must have {size} rows and 1 to {size} columns, but its shape is {array.shape}"
        )
    if array.dtype.kind == "c" != dtype.kind:
        raise TypeError(f"{name} must be real, like the system")
    return contiguous(array.T, dtype)


def require_finite(name: str, array: NDArray[Any]) -> None:
    finite = np.isfinite(array)
    if not finite.all():
        where = tuple(int(i) for i in np.argwhere(~finite)[0])
        entry = f"{name}[{', '.join(map(str, where))}]" if where else name
        raise ValueError(f"{name} must be finite, but {entry} is {array[where]}")


def wrap_callback(callback: Any, make_state: Callable[..., Any]) -> Callable[..., bool] | None:
    """Wraps a user's callback for the core, which wants to know only whether to stop."""
    if callback is None:
        return None
    function("callback", callback)

    def notify(*fields: Any) -> bool:
        try:
            answer = callback(make_state(*fields))
        except StopIteration:
            return True
        if isinstance(answer, np.ndarray) and answer.dtype == bool and answer.size == 1:
            return bool(answer.item())
        return answer is True or answer is np.True_

    # A daemon thread may be inside the callback when the interpreter exits.
    return functools.partial(core.call_halting_at_exit, notify)
