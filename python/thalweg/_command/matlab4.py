"""Reads the numeric variables of a MAT-file of level 4, as MathWorks' "MAT-File Format" has it."""

from __future__ import annotations

import struct
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from thalweg._command.guards import Damaged
from thalweg._command.sparse import checked_shape, integers

_HEADER_BYTES = 20
_TYPES = "f8", "f4", "i4", "i2", "u2", "u1"
_FULL, _TEXT, _SPARSE = range(3)


class _Header(NamedTuple):
    dtype: np.dtype[Any]
    kind: int
    rows: int
    columns: int
    is_complex: bool
    name_bytes: int


def is_version_4(raw: bytes) -> bool:
    """The format has no signature, but no text starts with a valid header."""
    return _header(raw, 0) is not None


def read_version_4(raw: bytes) -> dict[str, Any]:
    """Each variable's array, or None if it is text."""
    variables: dict[str, Any] = {}
    end = 0
    while end < len(raw):
        header = _header(raw, end)
        if header is None:
            raise Damaged(f"no variable starts at byte {end}")
        start = end + _HEADER_BYTES + header.name_bytes
        name = raw[end + _HEADER_BYTES : start].rstrip(b"\0").decode("latin-1")
        parts = 2 if header.is_complex and header.kind != _SPARSE else 1
        count = parts * header.rows * header.columns
        end = start + count * header.dtype.itemsize
        if end > len(raw):
            raise Damaged(f"a variable of {header.rows} x {header.columns} runs past its end")
        values = np.frombuffer(raw, header.dtype, count, start).astype(header.dtype.type)
        values = values.reshape((header.rows, header.columns, parts), order="F")
        array = values[..., 0] + 1j * values[..., 1] if parts == 2 else values[..., 0]
        if header.kind == _SPARSE:
            array = _from_triplets(array)
        variables[name] = None if header.kind == _TEXT else array
    return variables


def _header(raw: bytes, start: int) -> _Header | None:
    """The digits of its first number are the byte order, a zero, the type and the kind."""
    if start + _HEADER_BYTES > len(raw):
        return None
    for machine, order in enumerate("<>"):
        code, rows, columns, is_complex, name_bytes = struct.unpack_from(f"{order}5i", raw, start)
        precision, kind = divmod(code - 1000 * machine, 10)
        has_sizes = min(rows, columns) >= 0 and is_complex in (0, 1) and name_bytes > 0
        if has_sizes and 0 <= precision < len(_TYPES) and kind <= _SPARSE:
            dtype = np.dtype(order + _TYPES[precision])
            return _Header(dtype, kind, rows, columns, bool(is_complex), name_bytes)
    return None


def _from_triplets(table: NDArray[Any]) -> Any:
    """Each row holds i, j, a real and perhaps an imaginary part. The last one holds the shape."""
    if len(table) == 0 or table.shape[1] not in (3, 4):
        raise Damaged(f"a sparse variable is stored as {len(table)} x {table.shape[1]} numbers")
    shape, entries = checked_shape(table[-1, :2]), table[:-1].T
    i, j = (integers(entries[k], "indices", 1, shape[k] + 1) - 1 for k in (0, 1))
    values = entries[2] + 1j * entries[3] if len(entries) == 4 else entries[2]
    return scipy.sparse.csc_array((values, (i, j)), shape)
