"""thalweg's methods as custom methods of ``scipy.optimize.minimize``."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import thalweg as tw
from thalweg._common.options import Options
from thalweg.compat._common import adapt_callback, as_pairs, refuse_constraints, scipy_result


def method(name: str | Options | None = None, **defaults: Any) -> Callable[..., Any]:
    """One of thalweg's methods, as the `method` of ``scipy.optimize.minimize``.

    `defaults`, and SciPy's `options`, are keyword arguments of `thalweg.minimize`. SciPy's `tol`
    becomes `gtol`. It can be pickled and copied, as parallel searches need.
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
        disp: bool = False,
        **options: Any,
    ) -> Any:
        refuse_constraints(constraints)
        if type(fun).__name__ == "MemoizeJac" and jac == fun.derivative:
            fun, jac = fun.fun, True  # This is how SciPy passes jac=True on.
        if tol is not None:
            options.setdefault("gtol", tol)
        result = tw.minimize(
            fun,
            x0,
            args,
            self.name,
            jac,
            hess,
            hessp,
            bounds=as_pairs(bounds, np.size(x0)),
            callback=adapt_callback(callback),
            **self.defaults | options,
        )
        if disp:
            print(result.message)
        converted = scipy_result(result)
        converted.nhev = result.nhev
        return converted
