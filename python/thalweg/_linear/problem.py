"""A matrix with its preconditioner, and the core's set-up for the pair."""

from __future__ import annotations

from typing import Any

import numpy as np

from thalweg._common.extension import core
from thalweg._common.matrices import Matrix, working_type
from thalweg._common.options import Options

SYSTEM_TYPES = {
    "d": core.SystemFloat64,
    "f": core.SystemFloat32,
    "D": core.SystemComplex128,
    "F": core.SystemComplex64,
}


_Key = tuple[int, "np.dtype[Any]"]


class Problem:
    """A matrix with its preconditioner, and a pool of the core's idle systems for the two.

    A `core.System` holds the set-up and work space for one size and dtype. A solve acquires one and
    releases it afterwards, so there is no lock to wait for or to deadlock on.
    """

    __slots__ = ("_idle", "check", "matrix", "preconditioner", "size")

    def __init__(self, matrix: Matrix, preconditioner: Options | Matrix, check: bool) -> None:
        self.matrix = matrix
        self.preconditioner = preconditioner
        self.check = check
        self.size = matrix.size
        self._idle: dict[_Key, list[core.System]] = {}

    def working_type(self, *others: np.dtype[Any]) -> np.dtype[Any]:
        """The dtype to solve in, given those of the vectors."""
        dtype = working_type(self.matrix.dtype, *others)
        inverse = getattr(self.preconditioner, "dtype", None)
        if inverse is not None and inverse.kind == "c":
            return working_type(dtype, np.dtype(np.complex64))
        return dtype

    def operands(self, size: int, dtype: np.dtype[Any]) -> tuple[Matrix, Options | Matrix]:
        """The matrix and the preconditioner, as the core reads them."""
        inverse = self.preconditioner
        if not isinstance(inverse, Options):
            if inverse.size not in (None, size):
                raise ValueError(
                    f"preconditioner has shape {(inverse.size,) * 2}, but A has {(size,) * 2}"
                )
            inverse = inverse.astype(dtype)
        return self.matrix.astype(dtype), inverse

    def build(
        self, size: int, dtype: np.dtype[Any], threads: int, columns: int = -1
    ) -> core.System:
        """Sets up for a single solve of `columns` right-hand sides or, with -1, for many solves."""
        matrix, inverse = self.operands(size, dtype)
        system = SYSTEM_TYPES[dtype.char](size, matrix, inverse, self.check, threads, columns)
        system.matrix, system.preconditioner = matrix, inverse  # The core only borrows them.
        return system

    def acquire(self, key: _Key, threads: int) -> core.System:
        """An idle system, or a new one if there is none."""
        return self.take_idle(key) or self.build(*key, threads)

    def take_idle(self, key: _Key) -> core.System | None:
        try:
            return self._idle[key].pop()
        except (KeyError, IndexError):
            return None

    def release(self, key: _Key, system: core.System) -> None:
        self._idle.setdefault(key, []).append(system)
