"""Reads the sparse arrays of JAX and PyTorch, without importing either."""

from __future__ import annotations

from typing import Any

import numpy as np

from thalweg._common.optional import import_optional


def as_scipy(name: str, value: Any) -> Any:
    """A sparse matrix of JAX or PyTorch as one of SciPy's. Anything else is returned as it is."""
    if type(value).__module__.startswith("jax.experimental.sparse"):
        library, kind, read = "JAX", type(value).__name__, _read_jax
    elif hasattr(value, "detach") and "sparse" in str(getattr(value, "layout", "")):
        library, kind, read = "PyTorch", str(value.layout), _read_torch
    else:
        return value
    shape = tuple(value.shape)
    parts = read(value, kind) if len(shape) == 2 else None
    if parts is None:
        raise TypeError(
            f"{name} is a sparse array of {library} ({kind}, shape {shape}) that cannot be read; "
            "pass a dense array, or a matrix in COO, CSR or CSC form with no batches or blocks"
        )
    sparse = import_optional("scipy.sparse", "scipy", f"Reading a sparse array of {library}")
    form, arrays = parts
    return getattr(sparse, f"{form}_array")(arrays, shape=shape)


def _read_jax(matrix: Any, kind: str) -> tuple[str, Any] | None:
    if getattr(matrix, "n_batch", 0) or getattr(matrix, "n_dense", 0):
        return None
    values = np.asarray(matrix.data)
    if values.itemsize < 4:  # SciPy has no half precision.
        values = values.astype(np.float32)
    if kind in ("BCSR", "CSR", "CSC"):
        return kind[-3:].lower(), (values, np.asarray(matrix.indices), np.asarray(matrix.indptr))
    if kind not in ("BCOO", "COO"):
        return None
    rows, columns = np.asarray(matrix.indices.T if kind == "BCOO" else [matrix.row, matrix.col])
    is_entry = (rows < matrix.shape[0]) & (columns < matrix.shape[1])  # The others are padding.
    return "coo", (values[is_entry], (rows[is_entry], columns[is_entry]))


def _read_torch(matrix: Any, kind: str) -> tuple[str, Any] | None:
    form = kind.rpartition("_")[2]
    if form not in ("coo", "csr", "csc") or matrix.dense_dim() > 0:
        return None
    matrix = matrix.detach().cpu()
    if matrix.element_size() < 4:
        matrix = matrix.float()
    if form == "coo":  # Its public accessors would sort it first.
        return form, (matrix._values().numpy(force=True), tuple(matrix._indices().numpy()))
    if form == "csr":
        indices, offsets = matrix.col_indices(), matrix.crow_indices()
    else:
        indices, offsets = matrix.row_indices(), matrix.ccol_indices()
    return form, (matrix.values().numpy(force=True), indices.numpy(), offsets.numpy())
