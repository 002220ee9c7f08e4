"""The data of ``curve_fit``, without the points that are masked or missing."""

from __future__ import annotations

from typing import Any

import numpy as np

from thalweg._common.arguments import with_masks
from thalweg._common.frames import is_labelled, unlabelled


def read_points(
    xdata: Any, ydata: Any, sigma: Any, check_finite: bool, nan_policy: Any
) -> tuple[Any, Any, Any]:
    """As in SciPy, `xdata` is converted only if it is an array, a list or a tuple.

    So the model gets a Series or a DataFrame with its labels.
    """
    if isinstance(xdata, (list, tuple)):
        xdata = unlabelled(xdata)
    xdata, ydata, sigma = _without_masked(xdata, unlabelled(ydata), unlabelled(sigma))
    as_array = np.asarray_chkfinite if check_finite else np.asarray
    ydata = as_array(ydata, float)
    if isinstance(xdata, (list, tuple, np.ndarray)):
        xdata = as_array(xdata, float)
    if ydata.size == 0:
        raise ValueError("`ydata` must not be empty!")
    if check_finite or nan_policy is None:
        return xdata, ydata, sigma
    return _without_missing(xdata, ydata, sigma, nan_policy)


def _without_masked(xdata: Any, ydata: Any, sigma: Any) -> tuple[Any, Any, Any]:
    points = with_masks(xdata), with_masks(ydata), with_masks(sigma)
    masks = [data.mask for data in points if np.ma.isMaskedArray(data) and np.ma.is_masked(data)]
    return _without("Masked data", masks, *points) if masks else points


def _without_missing(xdata: Any, ydata: Any, sigma: Any, policy: Any) -> tuple[Any, Any, Any]:
    if policy == "propagate":
        raise ValueError("`nan_policy='propagate'` is not supported by this function.")
    if policy not in ("raise", "omit"):
        raise ValueError(f"nan_policy must be one of {{None, 'raise', 'omit'}}, not {policy!r}")
    in_x = np.asarray(xdata.isna()) if is_labelled(xdata) else np.isnan(unlabelled(xdata))
    masks = [in_x.T if _has_points_in_rows(xdata, ydata) else in_x, np.isnan(ydata)]
    if not any(mask.any() for mask in masks):
        return xdata, ydata, sigma
    if policy == "raise":
        raise ValueError("The input contains nan values")
    return _without("`nan_policy='omit'`", masks, xdata, ydata, sigma)


def _has_points_in_rows(xdata: Any, ydata: Any) -> bool:
    """A DataFrame usually has a row for each point, where an array has a column."""
    return is_labelled(xdata) and xdata.shape[:1] == np.shape(ydata)


def _without(
    feature: str, masks: list[Any], xdata: Any, ydata: Any, sigma: Any
) -> tuple[Any, Any, Any]:
    """Leaves out each point that any of the masks marks, along its last axis."""
    shape, by_rows = np.shape(ydata), _has_points_in_rows(xdata, ydata)
    matches = by_rows or np.shape(xdata)[-1:] == shape
    if len(shape) != 1 or not matches or any(mask.shape[-1:] != shape for mask in masks):
        raise ValueError(f"{feature} needs a 1-D `ydata`, and `xdata` with as many columns.")
    kept = ~np.any([mask.reshape(-1, *shape).any(axis=0) for mask in masks], axis=0)
    if not kept.any():
        raise ValueError(f"{feature} leaves no point to fit.")
    if np.size(sigma) > 1:
        sigma = np.asarray(sigma)[np.ix_(*[kept] * np.ndim(sigma))]
    if is_labelled(xdata):
        xdata = xdata.iloc[kept] if by_rows else xdata.iloc[:, kept]
    else:
        xdata = np.asarray(unlabelled(xdata))[..., kept]
    return xdata, np.asarray(ydata)[kept], sigma
