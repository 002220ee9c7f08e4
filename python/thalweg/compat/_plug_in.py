"""thalweg's methods as custom methods of ``scipy.optimize.minimize``."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import thalweg as tw
from thalweg._common.options import Options
from thalweg._minimize.bounds import read_bounds
from thalweg.compat._common import adapt_callback, as_pairs, refuse_constraints, scipy_result
from thalweg.compat._functions import Functions

_RENAMED = {
    "maxfun": ("max_evals",),
    "maxfev": ("max_evals",),
    "ftol": ("ftol_abs", "ftol_rel"),
    "xtol": ("xtol_abs",),
    "xrtol": ("xtol_rel",),
    "hess_inv0": ("preconditioner",),
}
_DIFFERENCE_OPTIONS = ("eps", "finite_diff_rel_step", "workers")
_WITHOUT_EFFECT = ("maxls", "iprint")


def method(name: str | Options | None = None, **defaults: Any) -> Callable[..., Any]:
    """One of thalweg's methods, as the `method` of ``scipy.optimize.minimize``.

    `defaults`, and SciPy's `options`, are keyword arguments of `thalweg.minimize`, or options of
    SciPy's BFGS, L-BFGS-B, CG and Newton-CG. SciPy's `tol` becomes `gtol`. It can be pickled and
    copied, as parallel searches need.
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
        if tol is not None:
            options.setdefault("gtol", tol)
        options = self.defaults | options
        disp, return_all = options.pop("disp", False), options.pop("return_all", False)
        bounds = as_pairs(bounds, np.size(x0))
        if steps := {name: options.pop(name) for name in _DIFFERENCE_OPTIONS if name in options}:
            start = np.asarray(x0, float)
            box = None if bounds is None else read_bounds(bounds, start.shape)
            functions = Functions(fun, start, args, jac, steps, box)
            if functions.uses_scipy:
                fun, jac = (lambda x, *_: functions.fun(x)), True
            options["workers"] = steps.get("workers")
        name = _translate(self.name, options, np.size(x0))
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
    if (memory := options.pop("maxcor", None)) is None:
        return name
    if not (name is None or isinstance(name, tw.LBFGS) or str(name).lower() == "lbfgs"):
        raise ValueError(f"maxcor applies only to method 'lbfgs', not to {name!r}")
    return tw.LBFGS(memory)
