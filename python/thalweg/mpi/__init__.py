"""The same solvers on MPI, through mpi4py.

Each rank passes its consecutive rows of the matrix and its slice of each vector, and gets its slice
of `x`. Every call is collective, and ends the same way on every rank.
"""

from thalweg._common.optional import import_optional as _import_optional

_import_optional("mpi4py.MPI", "mpi", "thalweg.mpi")

from thalweg.mpi._linear import LinearSolver, solve  # noqa: E402
from thalweg.mpi._minimize import minimize  # noqa: E402

__all__ = ["LinearSolver", "minimize", "solve"]
