"""The ways to write box bounds, and the scales of the variables."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from thalweg._common import arguments
from thalweg._common.results import Floats


def read_bounds(bounds: Any, shape: tuple[int, ...]) -> Floats:
    """The lower bounds and the upper ones, as two rows."""
    size = math.prod(shape)
    try:
        lower, upper = _sides(bounds, size)
        return np.array([_side(lower, -np.inf, shape), _side(upper, np.inf, shape)])
    except (TypeError, ValueError):
        raise ValueError(
            f"bounds must be {size} (lower, upper) pairs, a tuple of two arrays, or SciPy's Bounds"
        ) from None


def read_scale(x_scale: Any, shape: tuple[int, ...]) -> Floats:
    scale = arguments.real_array("x_scale", x_scale)
    if scale.size != 1 and scale.size != np.prod(shape):
        raise ValueError(f"x_scale has shape {scale.shape}, but x0 has shape {shape}")
    return np.resize(scale, shape).ravel()


def _sides(bounds: Any, size: int) -> tuple[Any, Any]:
    if hasattr(bounds, "lb"):
        return bounds.lb, bounds.ub
    if isinstance(bounds, np.ndarray) and bounds.shape == (size, 2):
        return bounds[:, 0], bounds[:, 1]
    items = list(bounds)
    # With two variables the forms look alike. They are pairs, as in SciPy, unless both are arrays
    # in a tuple.
    is_two_arrays = (
        isinstance(bounds, tuple)
        and len(items) == 2
        and all(hasattr(item, "__array__") for item in items)
    )
    if len(items) == size and np.ndim(items[0]) == np.ndim(items[-1]) == 1 and not is_two_arrays:
        lower, upper = zip(*items, strict=True)
    else:
        lower, upper = items
        is_open = lower is None or upper is None
        if size == 2 and is_open and any(isinstance(side, (list, tuple)) for side in items):
            raise ValueError  # The None could as well stand for a free variable.
    return lower, upper


def _side(values: Any, open_end: float, shape: tuple[int, ...]) -> Floats:
    array = np.asarray(values)
    if array.dtype == object:
        array = np.array(
            [open_end if v is None else np.asarray(v).item() for v in array.flat]
        ).reshape(array.shape)
    if array.dtype.kind not in "fiu":
        raise TypeError
    if array.size != math.prod(shape):
        array = np.broadcast_to(array, shape)
    return array.astype(float).ravel()
