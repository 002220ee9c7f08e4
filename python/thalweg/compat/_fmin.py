"""SciPy's older spellings of its minimisers."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from thalweg._common.callables import signature
from thalweg._common.frames import unlabelled
from thalweg.compat._common import STOPPED
from thalweg.compat._minimize import minimize

_STEP = float(np.sqrt(np.finfo(float).eps))


def _own_step(epsilon: Any) -> Any:
    """Callers pass SciPy's default steps on without choosing them, so those yield to ours."""
    return None if np.ndim(epsilon) == 0 and epsilon in (_STEP, 1e-8) else epsilon


def _start(x0: Any) -> Any:
    return np.ravel(unlabelled(x0))


def _unpacked(function: Callable[..., Any], args: Any) -> tuple[Any, ...]:
    """Unlike ``minimize``, these unpack any sequence, if `function` takes that many arguments."""
    if isinstance(args, tuple):
        return args
    try:
        items = () if args is None else tuple(args)
        with contextlib.suppress(ValueError):  # A built-in function may have no signature.
            signature(function).bind(None, *items)
    except TypeError:
        return (args,)
    return items


def _outputs(result: Any, names: tuple[str, ...], full_output: Any, retall: Any) -> Any:
    chosen = ("x", *(names if full_output else ()), *(("allvecs",) if retall else ()))
    return result.x if len(chosen) == 1 else tuple(result[name] for name in chosen)


def fmin_bfgs(
    f: Callable[..., Any],
    x0: Any,
    fprime: Callable[..., Any] | None = None,
    args: Any = (),
    gtol: float = 1e-5,
    norm: float = np.inf,
    epsilon: Any = _STEP,
    maxiter: int | None = None,
    full_output: Any = 0,
    disp: Any = 1,
    retall: Any = 0,
    callback: Callable[..., Any] | None = None,
    xrtol: float = 0,
    c1: float = 1e-4,
    c2: float = 0.9,
    hess_inv0: Any = None,
) -> Any:
    """As ``scipy.optimize.fmin_bfgs``."""
    options = {"gtol": gtol, "norm": norm, "eps": _own_step(epsilon), "maxiter": maxiter}
    options |= {"disp": disp, "return_all": retall, "xrtol": xrtol, "hess_inv0": hess_inv0}
    options |= {"c1": c1, "c2": c2}
    args = _unpacked(f, args)
    result = minimize(f, _start(x0), args, "BFGS", fprime, callback=callback, options=options)
    names = ("fun", "jac", "hess_inv", "nfev", "njev", "status")
    return _outputs(result, names, full_output, retall)


def fmin_cg(
    f: Callable[..., Any],
    x0: Any,
    fprime: Callable[..., Any] | None = None,
    args: Any = (),
    gtol: float = 1e-5,
    norm: float = np.inf,
    epsilon: Any = _STEP,
    maxiter: int | None = None,
    full_output: Any = 0,
    disp: Any = 1,
    retall: Any = 0,
    callback: Callable[..., Any] | None = None,
    c1: float = 1e-4,
    c2: float = 0.4,
) -> Any:
    """As ``scipy.optimize.fmin_cg``."""
    options = {"gtol": gtol, "norm": norm, "eps": _own_step(epsilon), "maxiter": maxiter}
    options |= {"disp": disp, "return_all": retall, "c1": c1, "c2": c2}
    args = _unpacked(f, args)
    result = minimize(f, _start(x0), args, "CG", fprime, callback=callback, options=options)
    return _outputs(result, ("fun", "nfev", "njev", "status"), full_output, retall)


def fmin_ncg(
    f: Callable[..., Any],
    x0: Any,
    fprime: Callable[..., Any],
    fhess_p: Callable[..., Any] | None = None,
    fhess: Callable[..., Any] | None = None,
    args: Any = (),
    avextol: float = 1e-5,
    epsilon: Any = _STEP,
    maxiter: int | None = None,
    full_output: Any = 0,
    disp: Any = 1,
    retall: Any = 0,
    callback: Callable[..., Any] | None = None,
    c1: float = 1e-4,
    c2: float = 0.9,
) -> Any:
    """As ``scipy.optimize.fmin_ncg``."""
    options = {"xtol": avextol, "eps": epsilon, "maxiter": maxiter, "disp": disp}
    options |= {"return_all": retall, "c1": c1, "c2": c2}
    result = minimize(
        f,
        _start(x0),
        _unpacked(f, args),
        "Newton-CG",
        fprime,
        fhess,
        fhess_p,
        callback=callback,
        options=options,
    )
    return _outputs(result, ("fun", "nfev", "njev", "nhev", "status"), full_output, retall)


def fmin_l_bfgs_b(
    func: Callable[..., Any],
    x0: Any,
    fprime: Callable[..., Any] | None = None,
    args: Any = (),
    approx_grad: Any = 0,
    bounds: Any = None,
    m: int = 10,
    factr: float = 1e7,
    pgtol: float = 1e-5,
    epsilon: Any = 1e-8,
    iprint: int = -1,
    maxfun: int = 15000,
    maxiter: int = 15000,
    disp: Any = None,
    callback: Callable[..., Any] | None = None,
    maxls: int = 20,
) -> tuple[Any, float, dict[str, Any]]:
    """As ``scipy.optimize.fmin_l_bfgs_b``."""
    options = {"maxcor": m, "ftol": factr * np.finfo(float).eps, "gtol": pgtol, "maxls": maxls}
    options |= {"eps": _own_step(epsilon), "maxfun": maxfun, "maxiter": maxiter}
    options |= {"iprint": iprint, "disp": bool(disp)}
    jac = None if approx_grad else fprime or True
    args = _unpacked(func, args)
    result = minimize(
        func, _start(x0), args, "L-BFGS-B", jac, bounds=bounds, callback=callback, options=options
    )
    if result.status == STOPPED:
        result.update(message="STOP: CALLBACK REQUESTED HALT", status=2)
    details = {"grad": result.jac, "task": result.message, "funcalls": result.nfev}
    return result.x, result.fun, details | {"nit": result.nit, "warnflag": result.status}
