"""A matrix with its preconditioner, and the core's set-up for the pair."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from thalweg._common.arguments import contiguous, numeric_array
from thalweg._common.extension import core
from thalweg._common.matrices import Matrix, working_type
from thalweg._common.options import Options
from thalweg._linear.preconditioners import AMG

SYSTEM_TYPES = {
    "d": core.SystemFloat64,
    "f": core.SystemFloat32,
    "D": core.SystemComplex128,
    "F": core.SystemComplex64,
}


_Key = tuple[int, "np.dtype[Any]"]


def _read_null_space(given: Any) -> NDArray[Any]:
    vectors = numeric_array("null_space", given)
    if vectors.ndim not in (1, 2):
        raise ValueError(f"null_space must have shape (n,) or (n, k), not {vectors.shape}")
    return np.array(vectors[:, None] if vectors.ndim == 1 else vectors)


class Problem:
    """A matrix with its preconditioner, and a pool of the core's idle systems for the two.

    A `core.System` holds the set-up and work space for one size and dtype. A solve acquires one and
    releases it afterwards, so there is no lock to wait for or to deadlock on.
    """

    __slots__ = ("_idle", "check", "matrix", "null_space", "preconditioner", "reuse", "size")

    def __init__(
        self,
        matrix: Matrix,
        preconditioner: Options | Matrix,
        check: bool,
        null_space: Any = None,
        reuse: tuple[int, int] = (0, 0),
    ) -> None:
        """`reuse` is a `LinearSolver`'s `solves`, with 0 for none, and its `recycle`."""
        self.reuse = reuse
        self.matrix = matrix
        self.preconditioner = preconditioner
        self.check = check
        self.null_space = None if null_space is None else _read_null_space(null_space)
        self.size = matrix.size
        self._idle: dict[_Key, list[core.System]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        # Set-ups are rebuilt on demand.
        arguments = self.matrix, self.preconditioner, self.check, self.null_space, self.reuse
        return Problem, arguments, (None, {"size": self.size})

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        # Release 0.1.0 stored neither.
        self.null_space = getattr(self, "null_space", None)
        self.reuse = getattr(self, "reuse", (0, 0))
        for name, value in state[1].items():
            setattr(self, name, value)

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
        if isinstance(inverse, AMG):
            inverse._require_rows_for(size)
        if not isinstance(inverse, Options):
            if inverse.size not in (None, size):
                raise ValueError(
                    f"preconditioner has shape {(inverse.size,) * 2}, but A has {(size,) * 2}"
                )
            inverse = inverse.astype(dtype)
        return self.matrix.astype(dtype), inverse

    def null_vectors(self, size: int, dtype: np.dtype[Any]) -> NDArray[Any] | None:
        """The null space in rows, as the core reads it."""
        if self.null_space is None:
            return None
        if len(self.null_space) != size:
            raise ValueError(f"null_space has {len(self.null_space)} rows, but A has {size}")
        if self.null_space.dtype.kind == "c" != dtype.kind:
            raise TypeError("null_space must be real, like the system")
        return contiguous(self.null_space.T, dtype)

    def build(
        self, size: int, dtype: np.dtype[Any], threads: int, columns: int = -1
    ) -> core.System:
        """Sets up for a single solve of `columns` right-hand sides or, with -1, for many solves."""
        matrix, inverse = self.operands(size, dtype)
        null = self.null_vectors(size, dtype)
        system = SYSTEM_TYPES[dtype.char](
            size, matrix, inverse, null, self.check, threads, columns, *self.reuse
        )
        system.matrix, system.preconditioner = matrix, inverse  # The core only borrows them.
        return system

    def acquire(self, key: _Key, threads: int) -> core.System:
        """An idle system, or a new one if there is none."""
        return self.take_idle(key) or self.build(*key, threads)

    def keys_in_use(self) -> list[_Key]:
        return list(self._idle)

    def take_idle(self, key: _Key) -> core.System | None:
        try:
            return self._idle[key].pop()
        except (KeyError, IndexError):
            return None

    def release(self, key: _Key, system: core.System) -> None:
        self._idle.setdefault(key, []).append(system)
