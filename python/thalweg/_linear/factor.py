"""`cholesky`, and the factor that it returns."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thalweg._common import arguments
from thalweg._common.extension import core
from thalweg._common.matrices import Dense, Sparse, working_type
from thalweg._common.optional import import_optional
from thalweg._linear.triangles import FACTOR_TYPES, from_arrays, read_entries, read_triangle


class NotPositiveDefiniteError(np.linalg.LinAlgError):
    """A matrix has no Cholesky factor: it is indefinite, or singular to working precision.

    Attributes
    ----------
    direction
        A vector v for which ``v.conj() @ A @ v <= 0``, with any shift included in A. If A is
        singular to its precision, that holds only up to rounding.
    """

    def __init__(self, message: str, direction: NDArray[Any]) -> None:
        super().__init__(message)
        self.direction = direction

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.direction), vars(self)


class CholeskyFactor:
    """What `cholesky` returns: ``A[p][:, p] = L @ L.conj().T``, where p is `permutation`.

    It is also an operator for the inverse of A, so it serves as a `preconditioner`, as the `M` of
    SciPy's solvers and as the `OPinv` of ``eigsh``. Calling it, or ``F @ b``, solves.

    It has its own copy of A, and threads may share it. A pickle holds that copy, which is
    factorised when it is loaded.

    Attributes
    ----------
    shape
        That of A.
    dtype
        The type of the factor: float64, float32 or their complex forms.
    shift
        The multiple of the identity that was added to A.
    """

    shift: float

    def __init__(
        self, A: Any, *, triangle: str | None = None, shift: float = 0.0, threads: int | None = None
    ) -> None:
        triangle, count = read_triangle(triangle), arguments.thread_count(threads)
        matrix = read_entries(A, "cholesky")
        self._start(matrix, triangle, count)
        self._factorise(matrix, triangle, arguments.real("shift", shift))
        self._core.require_definite()

    def update(self, A: Any, *, shift: float | None = None) -> None:
        """Factorise a new matrix of the same shape, by default with the same `shift`.

        The ordering and the analysis are kept if `A` has no entry outside the pattern that was
        analysed. After a `NotPositiveDefiniteError`, every other method raises that error too until
        an update succeeds. An argument that is rejected leaves the factor as it was.
        """
        matrix = read_entries(A, "cholesky")
        if matrix.size != self.shape[0]:
            raise ValueError(f"A has shape {(matrix.size,) * 2}, but the factor's is {self.shape}")
        shift = self.shift if shift is None else arguments.real("shift", shift)
        self._factorise(matrix, self._triangle, shift)
        self._core.require_definite()

    def solve(self, b: ArrayLike) -> NDArray[Any]:
        """Solve ``A x = b``, for a vector or for each column of `b`."""
        return self._substitute("b", b, forward=True, backward=True)

    def solve_lower(self, b: ArrayLike) -> NDArray[Any]:
        """``L⁻¹ b[p]``, the first half of a solve. Its squared norm is ``bᴴ A⁻¹ b``."""
        return self._substitute("b", b, forward=True, backward=False)

    def solve_upper(self, z: ArrayLike) -> NDArray[Any]:
        """The x with ``Lᴴ x[p] = z``, the second half. White noise gives it covariance A⁻¹."""
        return self._substitute("z", z, forward=False, backward=True)

    def logdet(self) -> float:
        """The natural logarithm of the determinant of A."""
        return self._core.logdet()

    def inverse_diagonal(self) -> NDArray[Any]:
        """The diagonal of A⁻¹, exactly. It takes about twice as long as an `update`."""
        return self._core.inverse_diagonal()

    def selected_inverse(self) -> Any:
        """The entries of A⁻¹ wherever A stores one, in both triangles, as a SciPy CSR array.

        To get more of them, store zeros in A. The cost is that of `inverse_diagonal`.
        """
        return self._sparse_array("csr", "selected_inverse", self._core.selected_inverse())

    @property
    def L(self) -> Any:
        """A copy of the triangular factor: a SciPy CSC array, or a dense array if A is dense."""
        is_dense, (values, rows, offsets) = self._core.lower()
        if not is_dense:
            return self._sparse_array("csc", "L", (values, rows, offsets))
        transpose = np.zeros(self.shape, values.dtype)
        transpose[np.repeat(np.arange(self.shape[0]), np.diff(offsets)), rows] = values
        return transpose.T

    @property
    def permutation(self) -> NDArray[Any]:
        """The unknowns in the order of their elimination. A dense matrix keeps its order."""
        return self._core.permutation()

    def matvec(self, b: ArrayLike) -> NDArray[Any]:
        """The same as `solve`, but like any product it lets NaN and infinity pass through."""
        return self._substitute("b", b, forward=True, backward=True, check=False)

    __call__ = __matmul__ = rmatvec = matmat = rmatmat = matvec

    def __repr__(self) -> str:
        return f"<CholeskyFactor of a {self.shape[0]} x {self.shape[0]} matrix, {self.dtype}>"

    def __getstate__(self) -> dict[str, Any]:
        is_dense, (values, indices, offsets), shift = self._core.matrix()
        return {
            "size": self.shape[0],
            "values": values,
            # A dense matrix is stored as its upper triangle, by rows.
            "pattern": None if is_dense else (indices, offsets),
            "shift": shift,
            "triangle": self._triangle,
            "threads": self._threads,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        size, values, pattern = state["size"], state["values"], state["pattern"]
        matrix: Dense | Sparse
        if pattern is None:
            matrix = Dense(size, values.dtype, np.zeros((size, size), values.dtype), False)
            matrix.values[~np.tri(size, k=-1, dtype=bool)] = values
        else:
            matrix = from_arrays(values, *pattern)
        matrix = read_entries(matrix, "cholesky")
        self._start(matrix, state["triangle"], state["threads"])
        self._factorise(matrix, "upper" if pattern is None else None, state["shift"])

    def _start(self, matrix: Dense | Sparse, triangle: str | None, threads: int) -> None:
        self.shape, self.dtype = (matrix.size, matrix.size), matrix.dtype
        self._triangle, self._threads = triangle, threads
        self._core = FACTOR_TYPES[matrix.dtype.char](matrix.size, threads)

    def _factorise(self, matrix: Dense | Sparse, triangle: str | None, shift: float) -> None:
        """Changes nothing if the matrix is rejected."""
        factor = self._core
        if matrix.dtype != self.dtype:
            factor = FACTOR_TYPES[matrix.dtype.char](matrix.size, self._threads)
        factor.factorise(matrix, triangle or "both", shift)
        self._core, self.dtype, self.shift = factor, matrix.dtype, shift

    def _substitute(
        self, name: str, given: Any, *, forward: bool, backward: bool, check: bool = True
    ) -> NDArray[Any]:
        b = arguments.numeric_array(name, given)
        if b.ndim not in (1, 2) or len(b) != self.shape[0]:
            raise ValueError(f"{name} has shape {b.shape}, but A has shape {self.shape}")
        dtype = working_type(self.dtype, b.dtype)
        wide = working_type(dtype, np.dtype(float))
        # A real factor takes the two parts of complex vectors as columns of their own.
        splits = wide.kind != self.dtype.kind
        by_columns = b.flags.f_contiguous and not splits
        b = arguments.contiguous(b.T, wide).T if by_columns else arguments.contiguous(b, wide)
        if check:
            core.require_finite_columns(name, b)
        x = np.empty_like(b)
        columns = [array[:, None] if array.ndim == 1 else array for array in (b, x)]
        self._core.solve(forward, backward, *(c.view(float) if splits else c for c in columns))
        return x.astype(dtype, copy=False)

    def _sparse_array(self, form: str, feature: str, arrays: tuple[Any, ...]) -> Any:
        sparse = import_optional("scipy.sparse", "scipy", feature)
        stored = from_arrays(*arrays)
        make = getattr(sparse, f"{form}_array")
        return make((stored.values, stored.indices, stored.offsets), shape=self.shape)


def cholesky(
    A: Any, *, triangle: str | None = None, shift: float = 0.0, threads: int | None = None
) -> CholeskyFactor:
    """Factorise a symmetric (or Hermitian) positive definite matrix, exactly and in its precision.

    Parameters
    ----------
    A
        An array, or a sparse matrix of SciPy, JAX or PyTorch. It is never changed.
    triangle
        ``"lower"`` or ``"upper"`` reads only that half and the diagonal. By default both halves are
        read, and must agree to rounding.
    shift
        Factorise ``A + shift I``. Wherever the factor's methods speak of A, they mean that matrix.
    threads
        As for `solve`. The result is the same to the bit for any number.

    Raises
    ------
    NotPositiveDefiniteError
        If the matrix is indefinite, or singular to working precision.
    """
    return CholeskyFactor(A, triangle=triangle, shift=shift, threads=threads)
