"""The ways to write box bounds, and the scales of the variables."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np

from thalweg._common import arguments
from thalweg._common.frames import unlabelled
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


def warn_if_ambiguous(bounds: Any, box: Floats) -> None:
    """For a fit. SciPy's reads ``([a, b], [c, d])`` as the lower bounds and then the upper ones."""
    bounds = bounds if has_named_sides(bounds) else unlabelled(bounds)
    is_sequence = isinstance(bounds, (tuple, list, np.ndarray))
    if box.shape != (2, 2) or not is_sequence or not _is_pairs(bounds, 2):
        return
    # A list of tuples is the usual way to write pairs, and None is not SciPy's.
    is_plainly_pairs = isinstance(bounds, list) and all(isinstance(item, tuple) for item in bounds)
    if is_plainly_pairs or any(end is None for item in bounds for end in item):
        return
    if np.all(box[:, 0] < box[:, 1]) and not np.array_equal(box, box.T):
        (a, c), (b, d) = box
        warnings.warn(
            f"bounds is read as a pair for each parameter: {a:g} <= x[0] <= {b:g} and "
            f"{c:g} <= x[1] <= {d:g}. For SciPy's (lower, upper), give a tuple of two NumPy "
            "arrays; to keep the pairs without this warning, give a list of tuples",
            stacklevel=4,
        )


def read_scale(x_scale: Any, shape: tuple[int, ...]) -> Floats:
    scale = arguments.real_array("x_scale", x_scale)
    if scale.size != 1 and scale.size != np.prod(shape):
        raise ValueError(f"x_scale has shape {scale.shape}, but x0 has shape {shape}")
    return np.resize(scale, shape).ravel()


def has_named_sides(bounds: Any) -> bool:
    """SciPy's ``Bounds`` has them, and so has a DataFrame with such columns."""
    return hasattr(bounds, "lb") and hasattr(bounds, "ub")


def _sides(bounds: Any, size: int) -> tuple[Any, Any]:
    if has_named_sides(bounds):
        return bounds.lb, bounds.ub
    bounds = unlabelled(bounds)
    if isinstance(bounds, np.ndarray) and bounds.shape == (size, 2):
        return bounds[:, 0], bounds[:, 1]
    items = bounds if isinstance(bounds, tuple) else list(bounds)
    if _is_pairs(items, size):
        lower, upper = zip(*items, strict=True)
    else:
        lower, upper = items
        is_open = lower is None or upper is None
        if size == 2 and is_open and any(isinstance(side, (list, tuple)) for side in items):
            raise ValueError  # The None could as well stand for a free variable.
    return lower, upper


def _is_pairs(items: Any, size: int) -> bool:
    """With two variables the forms look alike. They are pairs unless both are arrays in a tuple."""
    is_two_arrays = (
        isinstance(items, tuple)
        and len(items) == 2
        and all(hasattr(item, "__array__") for item in items)
    )
    return len(items) == size and _is_flat(items[0]) and _is_flat(items[-1]) and not is_two_arrays


def _is_flat(item: Any) -> bool:
    """In a list or tuple, an array of one element counts as a number."""
    if isinstance(item, (list, tuple)):
        return all(not isinstance(end, (list, tuple)) and np.size(end) == 1 for end in item)
    return np.ndim(item) == 1


def _side(values: Any, open_end: float, shape: tuple[int, ...]) -> Floats:
    values = unlabelled(values)
    try:
        array = np.asarray(values)
    except ValueError:  # Arrays of one element may stand among numbers.
        array = np.fromiter(values, object)
    if array.dtype == object:
        array = np.array(
            [open_end if v is None else np.asarray(v).item() for v in array.flat]
        ).reshape(array.shape)
    if array.dtype.kind not in "fiu":
        raise TypeError
    if array.size != math.prod(shape):
        array = np.broadcast_to(array, shape)
    return array.astype(float).ravel()
