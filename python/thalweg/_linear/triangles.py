"""Matrices of which only one triangle is read."""

from __future__ import annotations

from typing import Any

import numpy as np

from thalweg._common import arguments
from thalweg._common.extension import core
from thalweg._common.matrices import Dense, Matrix, MatrixFree, Sparse, read_matrix, working_type

FACTOR_TYPES = {
    "d": core.FactorFloat64,
    "f": core.FactorFloat32,
    "D": core.FactorComplex128,
    "F": core.FactorComplex64,
}


def read_triangle(triangle: Any) -> str | None:
    return None if triangle is None else arguments.choice("triangle", triangle, ("lower", "upper"))


def read_entries(A: Any, feature: str) -> Dense | Sparse:
    """A stored matrix in the type that it is worked on in."""
    matrix = read_matrix("A", A)
    if isinstance(matrix, MatrixFree):
        raise TypeError(f"{feature} needs the entries of A, but A is matrix-free")
    return matrix.astype(working_type(matrix.dtype))


def from_triangle(A: Any, triangle: str, check: bool, threads: int) -> Matrix:
    """The whole matrix, in new arrays."""
    half = read_entries(A, "triangle")
    whole = FACTOR_TYPES[half.dtype.char].whole_matrix(half.size, half, triangle, check, threads)
    if isinstance(whole, np.ndarray):
        return Dense(half.size, half.dtype, whole, False)
    return from_arrays(*whole)


def from_arrays(values: Any, indices: Any, offsets: Any) -> Sparse:
    """Compressed rows from the core, with one type for all indices."""
    index_type = np.dtype(np.int32 if len(values) < 2**31 else np.int64)
    indices, offsets = (arguments.contiguous(array, index_type) for array in (indices, offsets))
    return Sparse(len(offsets) - 1, values.dtype, values, indices, offsets, False)
