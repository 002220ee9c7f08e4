"""Conjugate (A-orthogonal) bases."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thalweg._common import arguments
from thalweg._common.extension import core
from thalweg._common.matrices import read_real_matrix


def conjugate_basis(A: Any, vectors: ArrayLike | None = None) -> NDArray[np.float64]:
    """Make the columns of `vectors`, by default the axes, A-orthogonal by Gram–Schmidt.

    Over a full basis of such p, the inverse of `A` is the sum of ``p pᵀ / pᵀAp``.
    """
    matrix = read_real_matrix("A", A)
    size = matrix.size if vectors is None or matrix.size is not None else len(np.asarray(vectors))
    if size is None:
        raise ValueError("A is a callable, so vectors must be given to tell its size")
    if vectors is not None:
        vectors = arguments.basis_rows("vectors", vectors, size, np.dtype(float))
    return core.conjugate_basis(size, matrix, vectors).T
