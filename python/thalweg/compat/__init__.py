"""thalweg's solvers as SciPy spells them: the same arguments, defaults and results."""

from thalweg._common.optional import import_optional as _import_optional

_import_optional("scipy", "scipy", "thalweg.compat")

from thalweg.compat._cg import cg  # noqa: E402
from thalweg.compat._curve_fit import curve_fit  # noqa: E402
from thalweg.compat._fmin import fmin_bfgs, fmin_cg, fmin_l_bfgs_b, fmin_ncg  # noqa: E402
from thalweg.compat._least_squares import least_squares  # noqa: E402
from thalweg.compat._leastsq import leastsq  # noqa: E402
from thalweg.compat._line_search import line_search  # noqa: E402
from thalweg.compat._linear import lsq_linear, nnls  # noqa: E402
from thalweg.compat._lsmr import lsmr  # noqa: E402
from thalweg.compat._minimize import minimize  # noqa: E402
from thalweg.compat._plug_in import method  # noqa: E402
from thalweg.compat._scalar import minimize_scalar  # noqa: E402

__all__ = [
    "cg",
    "curve_fit",
    "fmin_bfgs",
    "fmin_cg",
    "fmin_l_bfgs_b",
    "fmin_ncg",
    "least_squares",
    "leastsq",
    "line_search",
    "lsmr",
    "lsq_linear",
    "method",
    "minimize",
    "minimize_scalar",
    "nnls",
]
