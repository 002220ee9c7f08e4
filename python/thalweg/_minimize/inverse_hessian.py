"""The estimate of the inverse Hessian that L-BFGS leaves."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thalweg._common import arguments
from thalweg._common.extension import core
from thalweg._common.results import Floats


class InverseHessian:
    """The `hess_inv` of an L-BFGS result: ``H @ v`` costs a few passes over its pairs.

    SciPy takes it wherever it takes a ``LinearOperator``.
    """

    dtype = np.dtype(float)

    def __init__(
        self, steps: Floats, changes: Floats, weights: NDArray[np.float32], gamma: float
    ) -> None:
        self._steps, self._changes, self._weights, self._gamma = steps, changes, weights, gamma

    @property
    def shape(self) -> tuple[int, int]:
        """``(n, n)`` for n variables."""
        return len(self._weights), len(self._weights)

    def matvec(self, v: ArrayLike) -> Floats:
        """The product with a flat vector, or with each column of a matrix."""
        columns = arguments.real_array("v", v)
        if columns.ndim > 2 or len(columns) != self.shape[0]:
            raise ValueError(f"v has shape {columns.shape}, but H has shape {self.shape}")
        rows = np.ascontiguousarray(columns.T)
        return core.apply_pairs(self._steps, self._changes, self._weights, self._gamma, rows).T

    __matmul__ = matvec

    def todense(self) -> Floats:
        """The whole matrix."""
        return self.matvec(np.eye(self.shape[0]))

    def __repr__(self) -> str:
        return f"<InverseHessian of order {self.shape[0]}, from {len(self._steps)} pairs>"


def read_estimate(estimate: Any) -> Floats | InverseHessian | None:
    """From any of the forms in which the core gives it."""
    if isinstance(estimate, core.InverseEstimate):
        estimate = estimate.read()
    return InverseHessian(*estimate) if isinstance(estimate, tuple) else estimate
