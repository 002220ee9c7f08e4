"""SciPy's ``cg``."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import aslinearoperator
from scipy.sparse.linalg import cg as scipys_cg

from thalweg._common.extension import core
from thalweg._common.frames import unlabelled
from thalweg._common.matrices import MatrixFree, read_matrix
from thalweg._common.results import Status
from thalweg._common.sparse_tensors import as_scipy
from thalweg._linear.preconditioners import read_preconditioner
from thalweg._linear.problem import Problem
from thalweg._linear.right_hand_sides import RightHandSides
from thalweg._linear.run import run
from thalweg._linear.settings import read_settings

_TAKES_LEGACY_ATOL = "tol" in inspect.signature(scipys_cg).parameters


def _as_product(matrix: Any) -> MatrixFree:
    return MatrixFree(None, None, matrix if callable(matrix) else aslinearoperator(matrix).matvec)


def cg(
    A: Any,
    b: Any,
    x0: Any = None,
    *,
    rtol: float = 1e-5,
    atol: float = 0.0,
    maxiter: int | None = None,
    M: Any = None,
    callback: Callable[[NDArray[Any]], object] | None = None,
    tol: float | None = None,
) -> tuple[NDArray[Any], int]:
    """As ``scipy.sparse.linalg.cg``, but ``info == 0`` only if the recomputed residual is small.

    `info` is otherwise the number of iterations, or -1 after a breakdown. `tol` is the name that
    `rtol` had before SciPy 1.14. As there, `atol` may then be None or ``"legacy"``.
    """
    if tol is not None:
        rtol = tol
    if (tol is not None or _TAKES_LEGACY_ATOL) and (atol is None or str(atol) == "legacy"):
        atol = 0.0
    if atol is None or isinstance(atol, str) or atol < 0:
        raise ValueError(f"invalid atol={atol!r}: it must be a real, non-negative number")
    A, b, x0, M = map(unlabelled, (A, b, x0, M))
    A, b = as_scipy("A", A), np.asarray(b)
    shape = A.shape if hasattr(A, "shape") else np.shape(A)
    if len(shape) == 2 and b.shape not in ((shape[0],), (shape[0], 1)):
        raise ValueError(f"shapes of A {shape} and b {b.shape} are incompatible")
    b = b.ravel()
    if M is None:
        M = getattr(A, "psolve", None)
    if isinstance(x0, str):
        if x0 != "Mb":
            raise ValueError(f"x0 must be a vector or 'Mb', not {x0!r}")
        x0 = b if M is None else (M if callable(M) else aslinearoperator(M))(b.copy())
    elif x0 is not None and np.shape(x0) in (b.shape, (*b.shape, 1)) and not np.any(x0):
        x0 = None

    def notify(x: NDArray[Any], *_: object) -> bool:
        assert callback is not None
        callback(x)
        return False

    limit = 10 * len(b) if maxiter is None else maxiter
    huge = np.finfo(float).max
    settings = read_settings(rtol=min(rtol, huge), atol=min(atol, huge), maxiter=limit)
    settings.follows_scipy = True
    problem = Problem(read_matrix("A", A), read_preconditioner(M), check=True)
    rhs = RightHandSides(problem, b, x0, None, check=False)
    try:
        system = problem.build(rhs.size, rhs.dtype, 0, 1)
    except core.MatrixValueError:
        # SciPy takes matrices that are not symmetric or finite as they come.
        inverse = problem.preconditioner if M is None else _as_product(M)
        system = Problem(_as_product(A), inverse, False).build(rhs.size, rhs.dtype, 0, 1)
    result = run(system, rhs, settings, None if callback is None else notify)
    if result.success:
        return result.x, 0
    is_breakdown = result.status in (Status.NON_FINITE, Status.NOT_POSITIVE_DEFINITE)
    return result.x, -1 if is_breakdown else max(result.nit, 1)
