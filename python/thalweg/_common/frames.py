"""Reads the objects of pandas, without importing it."""

from __future__ import annotations

import numbers
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

_NUMERIC = "fciub"


def _pandas_types() -> tuple[type, ...]:
    """Empty until pandas is imported, since no object of it can exist before."""
    if (pandas := sys.modules.get("pandas")) is None:
        return ()
    try:
        arrays = pandas.Series, pandas.DataFrame, pandas.Index, pandas.api.extensions.ExtensionArray
        return *arrays, type(pandas.NA)
    except AttributeError:  # Another thread is still importing it.
        return ()


def is_labelled(value: Any) -> bool:
    """Whether it is a Series or a DataFrame."""
    return isinstance(value, _pandas_types()[:2])


def unlabelled(value: Any) -> Any:
    """An object of pandas as an array, by position and with NaN for what is missing.

    So too the items of a list or tuple. Anything else is returned as it is.
    """
    if type(value) is np.ndarray or not (types := _pandas_types()):
        return value
    if isinstance(value, (list, tuple)):
        if not any(issubclass(kind, types) for kind in set(map(type, value))):
            return value
        return (tuple if isinstance(value, tuple) else list)(map(unlabelled, value))
    if not isinstance(value, types):
        return value
    if not hasattr(value, "ndim"):
        return np.nan
    return _read_frame(value) if value.ndim == 2 else _read_column(value)


def non_numeric_column(value: Any) -> str | None:
    """Describes the first column of a DataFrame that does not hold numbers."""
    for label, column in value.items() if is_labelled(value) and value.ndim == 2 else ():
        if _read_column(column).dtype.kind not in _NUMERIC:
            return f"its column {label!r} has dtype {column.dtype}"
    return None


def _read_frame(frame: Any) -> NDArray[Any]:
    """pandas would make objects of columns whose types differ in kind, or are nullable."""
    types = set(frame.dtypes)
    if len(types) > 1 or not all(isinstance(t, np.dtype) and t.kind in _NUMERIC for t in types):
        columns = [_read_column(column) for _, column in frame.items()]
        if all(column.dtype.kind in _NUMERIC for column in columns):
            return np.array(columns).T
    return np.asarray(frame)


def _read_column(column: Any) -> NDArray[Any]:
    """Objects become numbers if all of them are, as in a row of a DataFrame of mixed types."""
    # Before pandas 2.2, NumPy gets objects from a nullable column even if nothing is missing.
    plain = getattr(column.dtype, "numpy_dtype", np.dtype(object))
    if plain.kind in _NUMERIC and not np.any(column.isna()):
        return np.asarray(column, plain)
    array = np.asarray(column)
    if array.dtype != object:
        return array
    filled = np.where(sys.modules["pandas"].isna(array), np.nan, array)
    kinds = set(map(type, filled))
    if not all(issubclass(kind, (numbers.Number, np.bool_)) for kind in kinds):
        return array
    is_complex = any(issubclass(kind, (complex, np.complexfloating)) for kind in kinds)
    return filled.astype(complex if is_complex else float)
