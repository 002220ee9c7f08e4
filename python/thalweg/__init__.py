"""Fast minimisers and conjugate-gradient solvers that never claim a false success."""

from typing import TYPE_CHECKING as _TYPE_CHECKING

from thalweg import _pickles
from thalweg._analysis import Convergence, analyze_convergence, predicted_iterations
from thalweg._common.extension import build_info, get_cmake_dir, get_include
from thalweg._common.extension import core as _native
from thalweg._common.results import Status
from thalweg._least_squares.fit import least_squares, least_squares_batch
from thalweg._least_squares.linear import lstsq
from thalweg._least_squares.results import LeastSquaresBatchResult, LeastSquaresResult, LstsqResult
from thalweg._linear import LinearSolver, Preconditioner, conjugate_basis, solve
from thalweg._linear.factor import CholeskyFactor, NotPositiveDefiniteError, cholesky
from thalweg._linear.preconditioners import (
    AMG,
    SSOR,
    BlockJacobi,
    Chebyshev,
    IncompleteCholesky,
    Nystrom,
)
from thalweg._linear.results import SolveResult, SolveState
from thalweg._minimize import Minimizer, minimize
from thalweg._minimize.batch import BatchResult, minimize_batch
from thalweg._minimize.compiled import Compiled
from thalweg._minimize.covariance import Covariance, covariance
from thalweg._minimize.derivatives import (
    GradientCheck,
    approximate_gradient,
    approximate_hessian_product,
    check_gradient,
)
from thalweg._minimize.inverse_hessian import InverseHessian
from thalweg._minimize.line_search import line_search
from thalweg._minimize.methods import LBFGS, NewtonCG, RandomSearch, TrustCG
from thalweg._minimize.objective import Quadratic
from thalweg._minimize.results import LineSearchResult, MinimizeResult, MinimizeState, ScalarResult
from thalweg._minimize.scalar import minimize_scalar
from thalweg._minimize.step_rules import (
    Armijo,
    Backtracking,
    ConstantStep,
    DiminishingStep,
    ExactStep,
    Goldstein,
    HagerZhang,
    StrongWolfe,
    Wolfe,
)

if _TYPE_CHECKING:
    from thalweg import compat as compat
    from thalweg import mpi as mpi
    from thalweg import plot as plot

__version__: str = _native.version

_pickles.register_former_modules()

__all__ = [
    "AMG",
    "LBFGS",
    "SSOR",
    "Armijo",
    "Backtracking",
    "BatchResult",
    "BlockJacobi",
    "Chebyshev",
    "CholeskyFactor",
    "Compiled",
    "ConstantStep",
    "Convergence",
    "Covariance",
    "DiminishingStep",
    "ExactStep",
    "Goldstein",
    "GradientCheck",
    "HagerZhang",
    "IncompleteCholesky",
    "InverseHessian",
    "LeastSquaresBatchResult",
    "LeastSquaresResult",
    "LineSearchResult",
    "LinearSolver",
    "LstsqResult",
    "MinimizeResult",
    "MinimizeState",
    "Minimizer",
    "NewtonCG",
    "NotPositiveDefiniteError",
    "Nystrom",
    "Preconditioner",
    "Quadratic",
    "RandomSearch",
    "ScalarResult",
    "SolveResult",
    "SolveState",
    "Status",
    "StrongWolfe",
    "TrustCG",
    "Wolfe",
    "analyze_convergence",
    "approximate_gradient",
    "approximate_hessian_product",
    "build_info",
    "check_gradient",
    "cholesky",
    "conjugate_basis",
    "covariance",
    "get_cmake_dir",
    "get_include",
    "least_squares",
    "least_squares_batch",
    "line_search",
    "lstsq",
    "minimize",
    "minimize_batch",
    "minimize_scalar",
    "predicted_iterations",
    "solve",
]


def __getattr__(name: str) -> object:
    """Loads the modules that need an optional package on their first use."""
    if name not in ("compat", "mpi", "plot"):
        raise AttributeError(f"module 'thalweg' has no attribute {name!r}")
    import importlib

    return importlib.import_module(f"thalweg.{name}")
