"""thalweg's methods as custom methods of ``scipy.optimize.minimize``."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import thalweg as tw
from thalweg._common.frames import unlabelled
from thalweg._common.options import Options
from thalweg._minimize.bounds import read_bounds
from thalweg.compat._common import adapt_callback, as_pairs, refuse_constraints, scipy_result
from thalweg.compat._functions import Functions, value_and_gradient
from thalweg.compat._minimize import acceptance_rule

_RENAMED = {
    "maxfun": ("max_evals",),
    "maxfev": ("max_evals",),
    "ftol": ("ftol_abs", "ftol_rel"),
    "xtol": ("xtol_abs",),
    "xrtol": ("xtol_rel",),
    "hess_inv0": ("preconditioner",),
}
_DIFFERENCE_OPTIONS = ("eps", "finite_diff_rel_step", "workers")
_WITHOUT_EFFECT = ("maxls", "iprint", "inexact")
_RENAMED_METHODS = {"l-bfgs-b": "lbfgs", "trust-ncg": "trust-cg"}
# SciPy's options that are fields of one method's options object.
_METHOD_OPTIONS: dict[str, tuple[Any, str]] = {
    "maxcor": (tw.LBFGS, "memory"),
    "initial_trust_radius": (tw.TrustCG, "radius"),
    "max_trust_radius": (tw.TrustCG, "max_radius"),
}


def method(name: str | Options | None = None, **defaults: Any) -> Callable[..., Any]:
    """One of thalweg's methods, as the `method` of ``scipy.optimize.minimize``.

    `defaults`, and SciPy's `options`, are keyword arguments of `thalweg.minimize`, or options of
    SciPy's BFGS, L-BFGS-B, CG, Newton-CG and trust-ncg, whose names serve as `name` too. SciPy's
    `tol` becomes `gtol`. It can be pickled and copied, as parallel searches need.
    """
    return _Method(name, defaults)


@dataclass(frozen=True, eq=False)
class _Method:
    name: str | Options | None
    defaults: dict[str, Any]

    def __call__(
        self,
        fun: Any,
        x0: Any,
        args: Any = (),
        jac: Any = None,
        hess: Any = None,
        hessp: Any = None,
        bounds: Any = None,
        constraints: Any = (),
        callback: Any = None,
        tol: float | None = None,
        **options: Any,
    ) -> Any:
        refuse_constraints(constraints)
        if type(fun).__name__ == "MemoizeJac" and jac == fun.derivative:
            fun, jac = fun.fun, True  # This is how SciPy passes jac=True on.
        if jac is True:
            fun = value_and_gradient(fun)
        if tol is not None:
            options.setdefault("gtol", tol)
        options = self.defaults | options
        disp, return_all = options.pop("disp", False), options.pop("return_all", False)
        x0, bounds = unlabelled(x0), as_pairs(bounds, np.size(x0))
        name = _translate(self.name, options, np.size(x0))
        if steps := {name: options.pop(name) for name in _DIFFERENCE_OPTIONS if name in options}:
            start = np.asarray(x0, float)
            box = None if bounds is None else read_bounds(bounds, start.shape)
            functions = Functions(fun, start, args, jac, steps, box, options.get("max_evals"))
            if functions.uses_scipy:
                fun, jac = (lambda x, *_: functions.fun(x)), True
                options["max_evals"] = functions.max_evals
            options["workers"] = steps.get("workers")
        path, notify = [np.array(x0, float)], adapt_callback(callback)

        def record(state: tw.MinimizeState) -> None:
            path.append(state.x)
            if notify is not None:
                notify(state)

        watch = record if return_all else notify
        result = tw.minimize(
            fun, x0, args, name, jac, hess, hessp, bounds=bounds, callback=watch, **options
        )
        if disp:
            print(result.message)
        converted = scipy_result(result)
        converted.nhev = result.nhev
        if steps:
            converted.nfev += functions.difference_calls
        if return_all:
            converted.allvecs = path
        return converted


def _translate(name: str | Options | None, options: dict[str, Any], size: int) -> Any:
    """Turns SciPy's names in `options` into thalweg's, and returns the method."""
    for theirs, ours in _RENAMED.items():
        value = options.pop(theirs, None)
        # To SciPy a tolerance of 0 is none at all.
        if value is not None and (np.ndim(value) > 0 or value != 0):
            options.update(dict.fromkeys(ours, value))
    for ignored in _WITHOUT_EFFECT:
        options.pop(ignored, None)
    if (norm := options.pop("norm", np.inf)) > 0 and options.get("gtol"):
        options["gtol"] /= size ** (1 / norm)
    if constants := {key: options.pop(key) for key in ("c1", "c2") if key in options}:
        if "line_search" in options:
            raise ValueError("c1 and c2 choose a strong Wolfe search, but line_search is given too")
        options["line_search"] = tw.StrongWolfe(**constants)
    if "eta" in options:
        options.setdefault("line_search", acceptance_rule(options.pop("eta")))
    return _with_method_options(name, options)


def _with_method_options(name: str | Options | None, options: dict[str, Any]) -> Any:
    """Moves the options that belong to one method out of `options`, and into the method."""
    chosen: Any = _RENAMED_METHODS.get(name.lower(), name) if isinstance(name, str) else name
    for option, (kind, field) in _METHOD_OPTIONS.items():
        if (value := options.pop(option, None)) is None:
            continue
        if chosen is None or str(chosen).lower() == kind._kind:
            chosen = kind()
        if not isinstance(chosen, kind):
            raise ValueError(f"{option} applies only to method {kind._kind!r}, not to {chosen!r}")
        chosen = replace(chosen, **{field: value})
    return chosen
