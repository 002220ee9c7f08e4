"""SciPy's ``minimize``."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning
from scipy.optimize._optimize import MemoizeJac, _status_message

import thalweg as tw
from thalweg._common.frames import unlabelled
from thalweg._common.results import Floats
from thalweg._minimize.bounds import read_bounds
from thalweg.compat._common import (
    adapt_callback,
    as_pairs,
    refuse_constraints,
    scipy_result,
    with_defaults,
)
from thalweg.compat._functions import DIFFERENCES, Functions
from thalweg.compat._line_search import check_wolfe_constants

_SHARED = {"maxiter": None, "disp": False, "workers": None, "eps": None}
_GRADIENT = _SHARED | {"gtol": 1e-5, "finite_diff_rel_step": None}
_WOLFE = {"c1": 1e-4, "c2": 0.9, "return_all": False}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "cg": _GRADIENT | _WOLFE | {"norm": np.inf, "c2": 0.4},
    "bfgs": _GRADIENT | _WOLFE | {"norm": np.inf, "xrtol": 0, "hess_inv0": None},
    "l-bfgs-b": _GRADIENT
    | {"maxcor": 10, "ftol": 1e7 * np.finfo(float).eps, "maxfun": 15000, "maxiter": 15000}
    | {"maxls": 20, "iprint": -1},
    "newton-cg": _SHARED | _WOLFE | {"xtol": 1e-5},
    "trust-ncg": {"maxiter": None, "disp": False, "return_all": False, "gtol": 1e-4}
    | {"initial_trust_radius": 1.0, "max_trust_radius": 1000.0, "eta": 0.15}
    | {"inexact": True, "workers": None},
}
_SMALL_REDUCTION = "CONVERGENCE: RELATIVE REDUCTION OF F <= FACTR*EPSMCH"
_TASKS = {  # The messages of L-BFGS-B, by criterion or status.
    "gtol": "CONVERGENCE: NORM OF PROJECTED GRADIENT <= PGTOL",
    "ftol_abs": _SMALL_REDUCTION,
    "ftol_rel": _SMALL_REDUCTION,
    "max_iterations": "STOP: TOTAL NO. OF ITERATIONS REACHED LIMIT",
    "max_evaluations": "STOP: TOTAL NO. OF F,G EVALUATIONS EXCEEDS LIMIT",
}


def minimize(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    method: Any = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: dict[str, Any] | None = None,
) -> Any:
    """As ``scipy.optimize.minimize``, for CG, BFGS, L-BFGS-B, Newton-CG and trust-ncg."""
    refuse_constraints(constraints)
    x0 = np.atleast_1d(np.asarray(unlabelled(x0)))
    if x0.ndim != 1:
        raise ValueError("'x0' must only have one dimension.")
    args = args if isinstance(args, tuple) else (args,)
    if callable(method):
        extras = ({} if tol is None else {"tol": tol}) | (options or {})
        if jac is True:
            fun = both = MemoizeJac(fun)
            jac = both.derivative
        derivatives = {"jac": jac if callable(jac) else None, "hess": hess, "hessp": hessp}
        return method(
            fun,
            x0,
            args=args,
            bounds=bounds,
            constraints=constraints,
            callback=callback,
            **derivatives,
            **extras,
        )

    name = _method_name(method, bounds)
    from_tol = {key: tol for key in ("gtol", "ftol", "xtol") if key in _DEFAULTS[name]}
    chosen = with_defaults((from_tol if tol is not None else {}) | (options or {}), _DEFAULTS[name])
    bounds = as_pairs(bounds, len(x0))
    box = None if bounds is None else read_bounds(bounds, x0.shape)
    if name in ("newton-cg", "trust-ncg") and not (callable(jac) or jac is True):
        raise ValueError(f"Jacobian is required for method {name}")
    max_calls = max(1.0, np.ceil(chosen["maxfun"])) if "maxfun" in chosen else None
    functions = Functions(fun, x0, args, jac, chosen, box, max_calls)
    settings = _settings(name, chosen, len(x0)) | _hessians(name, hess, hessp, args, x0)
    settings |= {"max_evals": functions.max_evals, "workers": chosen["workers"]}
    path, notify = [x0.astype(float)], adapt_callback(callback)

    def record(state: tw.MinimizeState) -> None:
        path.append(state.x)
        if notify is not None:
            notify(state)

    watch = record if chosen.get("return_all") else notify
    own = tw.minimize(
        functions.fun, x0, jac=functions.jac, bounds=bounds, callback=watch, **settings
    )

    result = scipy_result(own)
    result.nfev += functions.difference_calls
    if functions.jac is not True and not callable(functions.jac):
        result.njev = own.nfev // (len(x0) + 1)
    if name == "l-bfgs-b":
        result.status = 2 if result.status == 3 else result.status
    elif name in ("newton-cg", "trust-ncg"):
        result.nhev = own.nhev + int(callable(hess))
    if name == "trust-ncg" and callable(hess):
        result.hess, result.nhev = hess(own.x.copy(), *args), result.nhev + 1
    result.message = _message(name, own) or result.message
    if box is not None and np.array_equal(*box):
        result.message = "All independent variables were fixed by bounds."
    if chosen.get("return_all"):
        result.allvecs = path
    if chosen["disp"]:
        print(f"{own.message}; {result.nfev} evaluations")
        if not result.success and name != "l-bfgs-b":
            warnings.warn(result.message, OptimizeWarning, 2)
    return result


def _message(name: str, result: tw.MinimizeResult) -> str | None:
    """Programs compare these with SciPy's. Other outcomes keep thalweg's own explanation."""
    if name == "l-bfgs-b" and result.status != "stopped":
        return _TASKS.get(result.criterion or result.status) or (
            f"{'CONVERGENCE' if result.success else 'ABNORMAL'}: {result.message}"
        )
    key = {"converged": "success", "max_iterations": "maxiter"}.get(result.status)
    return key and str(_status_message[key])


def _method_name(method: str | None, bounds: Any) -> str:
    name = (method or ("BFGS" if bounds is None else "L-BFGS-B")).lower()
    if name not in _DEFAULTS:
        raise ValueError(
            f"Unknown solver {method}: thalweg supports CG, BFGS, L-BFGS-B, Newton-CG and trust-ncg"
        )
    if bounds is not None and name != "l-bfgs-b":
        raise ValueError(f"Method {method} cannot handle bounds; use L-BFGS-B")
    return name


def _settings(name: str, options: dict[str, Any], size: int) -> dict[str, Any]:
    """SciPy's options, as arguments of thalweg.minimize."""
    maxiter = 200 * size if options["maxiter"] is None else max(0.0, np.ceil(options["maxiter"]))
    settings = {"method": name, "maxiter": maxiter, "gtol": options.get("gtol")}
    norm = 2 if name == "trust-ncg" else options.get("norm", np.inf)
    if norm > 0 and "gtol" in options:
        settings["gtol"] /= size ** (
            1 / norm
        )  # A max norm this small makes the p-norm small enough.
    if "c1" in options:
        check_wolfe_constants(options["c1"], options["c2"])
        settings["line_search"] = tw.StrongWolfe(options["c1"], options["c2"])
    if name == "bfgs":
        inverse = unlabelled(options["hess_inv0"])
        settings |= {"xtol_rel": options["xrtol"] or None, "preconditioner": inverse}
        if inverse is not None and np.linalg.eigvalsh(inverse).min() <= 0:
            raise ValueError("'hess_inv0' matrix isn't positive definite.")
    elif name == "l-bfgs-b":
        if options["maxls"] <= 0:
            raise ValueError("maxls must be positive.")
        ftol = options["ftol"] or None
        settings |= {"method": tw.LBFGS(options["maxcor"]), "ftol_abs": ftol, "ftol_rel": ftol}
    elif name == "newton-cg":
        settings["xtol_abs"] = options["xtol"]
    elif name == "trust-ncg":
        settings["method"] = tw.TrustCG(
            options["initial_trust_radius"], options["max_trust_radius"]
        )
        settings["line_search"] = acceptance_rule(options["eta"])
    return settings


def acceptance_rule(eta: float) -> tw.Backtracking:
    """For trust-ncg, which accepts a step that gains the share `eta` of what its model predicts."""
    if not 0 <= eta < 0.25:
        raise ValueError("eta must lie in [0, 0.25)")
    return tw.Backtracking(max(eta / 2, 1e-8))


def _hessians(name: str, hess: Any, hessp: Any, args: tuple[Any, ...], x0: Any) -> dict[str, Any]:
    if name not in ("newton-cg", "trust-ncg"):
        for label, given in ("hess", hess), ("hessp", hessp):
            if given is not None:
                warnings.warn(
                    f"Method {name} does not use Hessian information ({label}).", RuntimeWarning, 3
                )
        return {}
    if callable(hess):
        first = hess(x0.astype(float), *args)
        if not hasattr(first, "matvec"):
            return {"hess": lambda x: hess(x, *args)}
        latest = [x0, first]

        def product(x: Floats, v: Floats) -> Any:
            if not np.array_equal(x, latest[0]):
                latest[:] = x.copy(), hess(x, *args)
            return latest[1].matvec(v)

        return {"hessp": product}
    if hess is not None and not (isinstance(hess, str) and hess in DIFFERENCES):
        raise ValueError(
            "hess must be a function, '2-point', '3-point' or 'cs'; for updates, use BFGS"
        )
    if hess is None and hessp is None and name == "trust-ncg":
        raise ValueError(
            "Either the Hessian or the Hessian-vector product is required for trust-ncg"
        )
    return {"hessp": hessp and (lambda x, v: hessp(x, v, *args))}
