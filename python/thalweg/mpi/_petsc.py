"""Takes petsc4py's objects without importing it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from thalweg._common.matrices import MatrixFree, Sparse


def is_petsc(value: Any) -> bool:
    return type(value).__module__.startswith("petsc4py")


def read_petsc(value: Any) -> Sparse | MatrixFree:
    """An assembled Mat gives its rows to the tuned kernels. Other Mats, and a PC, are applied."""
    if type(value).__name__ == "PC":
        value.setUp()
        return _as_operator(value.apply, value.getOperators()[1])
    if type(value).__name__ != "Mat":
        raise TypeError(
            f"of petsc4py's objects, a Mat or a PC is needed, not {type(value).__name__}"
        )
    if value.getType() not in ("seqaij", "mpiaij"):
        return _as_operator(value.mult, value)
    offsets, indices, values = value.getValuesCSR()
    return Sparse(value.getSize()[1], values.dtype, values, indices, offsets, False)


def _as_operator(apply: Callable[[Any, Any], None], matrix: Any) -> MatrixFree:
    x, y = matrix.createVecs()

    def product(vector: Any) -> Any:
        x.array[:] = vector
        apply(x, y)
        return np.array(y.array_r)

    return MatrixFree(None, x.array.dtype, product)
