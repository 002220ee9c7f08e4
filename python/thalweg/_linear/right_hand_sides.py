"""Checks `b`, `x0` and `directions`, and lays them out as the core reads them."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from thalweg._common import arguments
from thalweg._common.extension import core
from thalweg._common.matrices import working_type
from thalweg._linear.problem import Problem


class RightHandSides:
    """The vectors of one call. Row k of `b` and of `x0` belongs to system k."""

    __slots__ = ("b", "directions", "dtype", "is_single", "size", "x0")

    def __init__(self, problem: Problem, b: Any, x0: Any, directions: Any, check: bool) -> None:
        b = arguments.numeric_array("b", b)
        if b.ndim not in (1, 2):
            raise ValueError(f"b must have shape (n,) or (n, k), but its shape is {b.shape}")
        self.size = len(b)
        if problem.size not in (None, self.size):
            raise ValueError(f"b has shape {b.shape}, but A has shape {(problem.size,) * 2}")
        self.is_single = b.ndim == 1
        self.dtype = problem.working_type(b.dtype)
        self.x0 = None
        if x0 is not None:
            x0 = arguments.numeric_array("x0", x0)
            shapes = [(self.size,), (self.size, 1)] if b.size == self.size else []
            if x0.shape != b.shape and x0.shape not in shapes:
                raise ValueError(f"x0 has shape {x0.shape}, but b has shape {b.shape}")
            if x0.dtype.kind == "c":
                self.dtype = working_type(self.dtype, np.dtype(np.complex64))
            self.x0 = self._rows("x0", x0, check)
        self.b = self._rows("b", b, check)
        self.directions = None
        if directions is not None:
            self.directions = arguments.basis_rows("directions", directions, self.size, self.dtype)

    def _rows(self, name: str, array: NDArray[Any], check: bool) -> NDArray[Any]:
        # The core reads the columns of a real array in place, in either order.
        keeps_order = array.ndim == 1 or (array.flags.c_contiguous and self.dtype.kind == "f")
        stored = arguments.contiguous(array if keeps_order else array.T, self.dtype)
        if check:
            core.require_finite_columns(name, stored if keeps_order else stored.T)
        if array.ndim == 1:
            return stored[None]
        return stored.T if keeps_order else stored

    def make_contiguous(self, dtype: np.dtype[Any]) -> None:
        self.dtype = dtype
        self.b = arguments.contiguous(self.b, dtype)
        self.x0 = None if self.x0 is None else arguments.contiguous(self.x0, dtype)
