"""Converts any kind of matrix to one of the three forms that the core reads."""

from __future__ import annotations

import functools
import traceback
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from thalweg._common.arguments import contiguous, numeric_array
from thalweg._common.sparse_tensors import as_scipy

_INDEX_TYPES: tuple[np.dtype[Any], ...] = (np.dtype(np.int32), np.dtype(np.int64))
_WORKING_TYPES: dict[tuple[bool, bool], np.dtype[Any]] = {
    (True, False): np.dtype(np.float32),
    (False, False): np.dtype(np.float64),
    (True, True): np.dtype(np.complex64),
    (False, True): np.dtype(np.complex128),
}


@functools.cache
def working_type(*dtypes: np.dtype[Any] | None) -> np.dtype[Any]:
    """Single precision if every known type is single, and complex if any is."""
    codes = {dtype.char for dtype in dtypes if dtype is not None}
    return _WORKING_TYPES[bool(codes) and codes <= {"e", "f", "F"}, not codes.isdisjoint("FDG")]


@dataclass(slots=True)
class Dense:
    _kind: ClassVar[str] = "dense"
    size: int
    dtype: np.dtype[Any]
    values: NDArray[Any]
    by_columns: bool

    def astype(self, dtype: np.dtype[Any]) -> Dense:
        return Dense(self.size, dtype, contiguous(self.values, dtype), self.by_columns)

    def copy(self) -> Dense:
        return replace(self, values=self.values.copy())


@dataclass(slots=True)
class Sparse:
    _kind: ClassVar[str] = "sparse"
    size: int
    dtype: np.dtype[Any]
    values: NDArray[Any]
    indices: NDArray[Any]
    offsets: NDArray[Any]
    by_columns: bool

    def astype(self, dtype: np.dtype[Any]) -> Sparse:
        values = contiguous(self.values, dtype)
        return self if values is self.values else replace(self, dtype=dtype, values=values)

    def copy(self) -> Sparse:
        return replace(
            self,
            values=self.values.copy(),
            indices=self.indices.copy(),
            offsets=self.offsets.copy(),
        )


@dataclass(slots=True)
class MatrixFree:
    _kind: ClassVar[str] = "callable"
    size: int | None
    dtype: np.dtype[Any] | None
    function: Callable[..., Any]

    def astype(self, dtype: np.dtype[Any]) -> MatrixFree:
        return self

    def copy(self) -> MatrixFree:
        return self


Matrix = Dense | Sparse | MatrixFree


def read_matrix(name: str, matrix: Any) -> Matrix:
    """Shares the caller's arrays wherever the core can read them as they are."""
    if not isinstance(matrix, np.ndarray):
        matrix = as_scipy(name, matrix)
        if hasattr(matrix, "tocsr"):
            return read_sparse(name, matrix, _square_size(name, matrix.shape), ("csr", "csc"))
        if isinstance(matrix, Matrix):
            return matrix
        if hasattr(matrix, "aspreconditioner"):  # A multigrid solver from pyamg.
            matrix = matrix.aspreconditioner()
        if hasattr(matrix, "matvec") or callable(matrix):
            shape = getattr(matrix, "shape", None)
            dtype = getattr(matrix, "dtype", None)
            return MatrixFree(
                None if shape is None else _square_size(name, shape),
                None if dtype is None else np.dtype(dtype),
                functools.partial(_checked_product, name, matrix)
                if hasattr(matrix, "matvec")
                else matrix,
            )
    array = numeric_array(name, matrix)
    size = _square_size(name, array.shape)
    by_columns = array.flags.f_contiguous and not array.flags.c_contiguous
    return Dense(size, array.dtype, array.T if by_columns else array, by_columns)


def read_real_matrix(name: str, matrix: Any, size: int | None = None) -> Matrix:
    """The same in double precision, for a matrix that must be real and may have to fit a size."""
    description = read_matrix(name, matrix)
    if description.dtype is not None and description.dtype.kind == "c":
        raise TypeError(f"{name} must be real")
    if size is not None and description.size not in (None, size):
        raise ValueError(f"{name} has shape {(description.size,) * 2}, but x has length {size}")
    return description.astype(np.dtype(float))


def _checked_product(name: str, operator: Any, vector: NDArray[Any]) -> Any:
    try:
        return operator.matvec(vector)
    except ValueError as error:
        # SciPy reshapes the product itself, and its complaint names no cause.
        _, *frames = (frame for frame, _ in traceback.walk_tb(error.__traceback__))
        packages = {frame.f_globals.get("__name__", "").partition(".")[0] for frame in frames}
        is_scipys_own = "scipy" in packages and packages <= {"scipy", "numpy"}
        if is_scipys_own and str(error).startswith("cannot reshape"):
            raise ValueError(f"{name} returned a vector of the wrong length: {error}") from None
        raise


def _square_size(name: str, shape: tuple[int, ...]) -> int:
    if len(shape) != 2 or shape[0] != shape[1]:
        hint = "" if len(shape) == 2 else "; expected 2-D"
        raise ValueError(f"{name} must be a square matrix, but its shape is {tuple(shape)}{hint}")
    return int(shape[0])


def read_rows(name: str, rows: Any) -> Sparse:
    """Some consecutive rows of a square sparse matrix, whose size is their number of columns."""
    return read_sparse(name, rows, rows.shape[1], ("csr",))


def read_sparse(name: str, matrix: Any, size: int, forms: tuple[str, ...]) -> Sparse:
    if matrix.format not in forms:
        _check_before_conversion(name, matrix)
        matrix = matrix.tocsr()
    values = numeric_array(name, matrix.data)
    indices, offsets = matrix.indices, matrix.indptr
    index_type = _INDEX_TYPES[0]
    if not indices.dtype == offsets.dtype == index_type:
        index_type = _INDEX_TYPES[1]
        if indices.dtype.kind not in "iu" or offsets.dtype.kind not in "iu":
            raise TypeError(f"{name}'s indices and indptr must be integers")
    return Sparse(
        size,
        values.dtype,
        values,
        contiguous(indices, index_type),
        contiguous(offsets, index_type),
        matrix.format == "csc",
    )


def _check_before_conversion(name: str, matrix: Any) -> None:
    """SciPy's conversions trust the indices, and crash on bad ones."""

    def require_within(indices: NDArray[Any], limit: int) -> None:
        if indices.size and not 0 <= indices.min() <= indices.max() < limit:
            worst = indices.min() if indices.min() < 0 else indices.max()
            raise ValueError(f"{name}'s index {worst} is out of range for size {limit}")

    rows, columns = matrix.shape
    if matrix.format == "coo":
        require_within(matrix.row, rows)
        require_within(matrix.col, columns)
    elif matrix.format in ("bsr", "csc"):
        is_csc = matrix.format == "csc"
        outer, inner = (
            (columns, rows) if is_csc else np.floor_divide(matrix.shape, matrix.blocksize)
        )
        offsets = matrix.indptr
        require_within(matrix.indices, inner)
        stored = min(len(matrix.indices), len(matrix.data))
        if len(offsets) != outer + 1 or offsets[0] != 0 or offsets[-1] > stored:
            raise ValueError(f"{name}'s indptr does not match its shape and data")
        if (np.diff(offsets) < 0).any():
            raise ValueError(f"{name}'s indptr falls")
