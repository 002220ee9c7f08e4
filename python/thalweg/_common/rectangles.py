"""Converts a real matrix of any shape to the form that the core reads."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from thalweg._common.arguments import numeric_array
from thalweg._common.matrices import Dense, Sparse, read_sparse
from thalweg._common.sparse_tensors import as_scipy


@dataclass(slots=True)
class Rectangle:
    """Either its entries are stored, or it has the two products."""

    rows: int
    cols: int
    stored: Dense | Sparse | None = None
    times: Callable[..., Any] | None = None
    transpose_times: Callable[..., Any] | None = None


def read_rectangle(name: str, matrix: Any, forms: tuple[str, ...] = ("csr", "csc")) -> Rectangle:
    """Shares the caller's arrays wherever the core can read them as they are."""
    matrix = as_scipy(name, matrix)
    is_sparse = hasattr(matrix, "tocsr")
    is_operator = not is_sparse and hasattr(matrix, "matvec")
    if callable(matrix) and not is_operator:
        raise TypeError(f"{name} must be a matrix, or an operator with shape, matvec and rmatvec")
    if not (is_sparse or is_operator):
        matrix = numeric_array(name, matrix)
    if len(matrix.shape) != 2:
        raise ValueError(f"{name} must be 2-D, but its shape is {tuple(matrix.shape)}")
    if np.dtype(getattr(matrix, "dtype", float)).kind == "c":
        raise TypeError(f"{name} must be real")
    rows, cols = map(int, matrix.shape)
    if is_operator:
        if not hasattr(matrix, "rmatvec"):
            raise TypeError(f"{name} needs rmatvec, the product with its transpose")
        return Rectangle(rows, cols, None, matrix.matvec, matrix.rmatvec)
    stored: Dense | Sparse
    if is_sparse:
        is_by_columns = matrix.format == "csc" and "csc" in forms
        stored = read_sparse(name, matrix, rows if is_by_columns else cols, forms)
    else:
        by_columns = matrix.flags.f_contiguous and not matrix.flags.c_contiguous
        stored = Dense(cols, matrix.dtype, matrix.T if by_columns else matrix, by_columns)
    return Rectangle(rows, cols, stored.astype(np.dtype(float)))
