"""Builds sparse arrays from a file's indices, which SciPy would round, narrow or take on trust."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from thalweg._command.guards import Damaged, require_room

_log = logging.getLogger(__name__)


def integers(values: NDArray[Any], name: str, start: int, stop: int) -> NDArray[Any]:
    """The values as signed integers, each of which must be in range(start, stop)."""
    if values.ndim != 1 or values.dtype.kind not in "iuf":
        raise Damaged(f"its {name} are no list of integers")
    if values.size and not start <= values.min().item() <= values.max().item() < stop:
        raise Damaged(f"its {name} are not all from {start} to {stop - 1}")
    if values.dtype.kind == "f" and np.any(values % 1):
        raise Damaged(f"its {name} have fractions")
    return values.astype(np.int32 if max(-start, stop) < 2**31 else np.int64, copy=False)


def checked_shape(sizes: NDArray[Any]) -> tuple[int, ...]:
    shape = tuple(integers(sizes, "sizes", 0, 2**63).tolist())
    if len(shape) not in (1, 2):
        raise ValueError(f"it holds a sparse array of {len(shape)} dimensions")
    require_room(shape[0], shape[-1], 0)
    return shape


def compressed_parts(
    values: NDArray[Any], indices: NDArray[Any], pointers: NDArray[Any], lines: int, length: int
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """The checked arrays of `lines` compressed rows or columns, less any room for more entries."""
    if indices.ndim != 1 or values.ndim == 0:
        raise Damaged("its entries are no list")
    pointers = integers(pointers, "pointers", 0, min(len(indices), len(values)) + 1)
    if len(pointers) != lines + 1:
        raise Damaged(f"it has {len(pointers)} pointers in place of {lines + 1}")
    if pointers[0] != 0 or np.any(pointers[1:] < pointers[:-1]):
        raise Damaged("its pointers do not rise from the first entry")
    count = pointers[-1]
    return values[:count], integers(indices[:count], "indices", 0, length), pointers


def from_columns(
    values: NDArray[Any], indices: NDArray[Any], pointers: NDArray[Any], shape: tuple[int, ...]
) -> Any:
    rows, columns = shape
    return scipy.sparse.csc_array(compressed_parts(values, indices, pointers, columns, rows), shape)


def mirrored(stored: Any, symmetry: str) -> Any:
    """The CSR array of which `stored` holds each pair of off-diagonal entries once."""
    if symmetry == "general":
        return stored.tocsr()
    off_diagonal = (scipy.sparse.tril(stored, -1) + scipy.sparse.triu(stored, 1)).tocsr()
    if (twice := off_diagonal.multiply(off_diagonal.T).tocoo()).nnz:
        i, j = twice.row[0] + 1, twice.col[0] + 1
        raise ValueError(
            f"it is marked {symmetry} but holds both ({i}, {j}) and ({j}, {i}); mark it general"
        )
    mirrors = {
        "symmetric": off_diagonal,
        "hermitian": off_diagonal.conj(),
        "skew-symmetric": -off_diagonal,
    }
    if symmetry not in mirrors:
        raise ValueError(f"its symmetry '{symmetry}' is none of general, {', '.join(mirrors)}")
    return (stored + mirrors[symmetry].T).tocsr()


def warn_of_pattern() -> None:
    _log.warning("thalweg: a 'pattern' file holds no values, so each entry is read as 1")
