"""Converts what users' functions return, when it is not already what the core reads.

The bindings import this module and its functions by name.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from thalweg._common.arguments import with_masks
from thalweg._common.frames import unlabelled
from thalweg._common.matrices import Matrix, MatrixFree, read_real_matrix
from thalweg._common.rectangles import Rectangle, read_rectangle
from thalweg._common.sparse_tensors import as_scipy


def _array(value: Any, name: str, allows_complex: bool = False) -> NDArray[Any]:
    if value is None:
        raise TypeError(f"{name} returned None")
    if (matrix := as_scipy(f"What {name} returned", value)) is not value:
        value = matrix.toarray()
    if hasattr(value, "detach"):  # A PyTorch tensor, which may be part of a graph.
        value = value.detach().numpy()
    value = with_masks(unlabelled(value))
    if isinstance(value, np.ma.MaskedArray):  # A masked value is undefined, whatever lies under it.
        value = np.where(np.ma.getmaskarray(value), np.nan, np.ma.getdata(value))
    try:
        array = np.asarray(value)
        if array.dtype == object:
            array = array.astype(float)
    except (TypeError, ValueError, RuntimeError):  # The last is PyTorch's.
        array = np.array("")
    if array.dtype.kind == "c" and not allows_complex:
        raise TypeError(f"{name} returned complex numbers, but the problem is real")
    if array.dtype.kind not in "fciub":
        hint = "; if it returns (f, gradient), pass jac=True" if isinstance(value, tuple) else ""
        raise TypeError(f"{name} must return numbers, not {type(value).__name__}{hint}")
    return array


def number(value: Any, name: str) -> float:
    array = _array(value, name)
    if array.size != 1:
        raise ValueError(f"{name} must return a scalar, but returned shape {array.shape}")
    return float(array.item())


def imaginary_part(value: Any) -> float:
    array = _array(value, "fun", allows_complex=True)
    if array.dtype.kind != "c" or array.size != 1:
        raise TypeError("with jac='complex-step', fun must return a complex scalar for a complex x")
    return float(array.item().imag)


def hessian(value: Any, size: int) -> Matrix:
    value = as_scipy("the Hessian", value)
    if not (hasattr(value, "tocsr") or hasattr(value, "matvec") or isinstance(value, Matrix)):
        value = _array(value, "hess")
        if value.size == size * size and (value.ndim != 2 or size == 1):
            value = value.reshape(size, size)
    matrix = read_real_matrix("the Hessian", value, size)
    if isinstance(matrix, MatrixFree):
        raise TypeError("hess must return an array or a sparse matrix; for products, pass hessp")
    return matrix


def residuals(value: Any) -> NDArray[np.float64]:
    return np.array(_array(value, "fun"), float, order="C", ndmin=1)


def jacobian(value: Any, rows: int, columns: int) -> Rectangle:
    value = as_scipy("the Jacobian", value)
    if not (hasattr(value, "tocsr") or hasattr(value, "matvec")):
        value = _array(value, "jac")
        # Residuals or parameters in a shape of their own, or a single one of either.
        is_flat = value.ndim < 2 and 1 in (rows, columns)
        if value.size == rows * columns and (is_flat or (value.ndim > 2 and _splits(value, rows))):
            value = value.reshape(rows, columns)
    matrix = read_rectangle("the Jacobian", value, ("csr",))
    if (matrix.rows, matrix.cols) != (rows, columns):
        raise ValueError(
            f"the Jacobian has shape {matrix.rows, matrix.cols}, but there are {rows} residuals "
            f"and {columns} parameters"
        )
    return matrix


def _splits(array: NDArray[Any], rows: int) -> bool:
    return rows in np.cumprod(array.shape) and array.size > rows


def vector(value: Any, name: str, size: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    array = _array(value, name, dtype.kind == "c")
    if array.size != size:
        raise ValueError(
            f"{name} has the wrong length: it returned shape {array.shape}, "
            f"where {size} values are needed"
        )
    return np.ascontiguousarray(array, dtype)


def pair(value: Any, demand: str) -> tuple[Any, Any]:
    try:
        first, second = value
    except (TypeError, ValueError):
        raise TypeError(f"{demand}, but it returned {type(value).__name__}") from None
    return first, second
