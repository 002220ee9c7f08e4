"""A function and its gradient, as SciPy calls them."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize._numdiff import approx_derivative

from thalweg._common import arguments
from thalweg._common.frames import unlabelled
from thalweg._common.results import Floats
from thalweg._minimize.objective import Quadratic

DIFFERENCES = {"2-point": None, "3-point": "central", "cs": "complex-step"}


def value_and_gradient(fun: Any) -> Any:
    """With ``jac=True``, SciPy ignores whatever `fun` returns after those two."""
    if isinstance(fun, Quadratic) or not callable(fun):
        return fun

    def first_two(x: Floats, *args: Any) -> Any:
        returned = fun(x, *args)
        return returned[:2] if isinstance(returned, (tuple, list)) else returned

    return first_two


class Functions:
    """`fun`, `jac` and `max_evals` for thalweg. With a given step, differences are SciPy's."""

    def __init__(
        self,
        fun: Any,
        x0: Any,
        args: tuple[Any, ...],
        jac: Any,
        options: dict[str, Any],
        box: Any,
        max_calls: Any,
    ) -> None:
        def bind(function: Any) -> Any:
            return WithArguments(function, args, {}) if args else function

        self.fun = bind(value_and_gradient(fun) if jac is True else fun)
        self.max_evals = arguments.count("max_evals", max_calls)
        self.difference_calls, self.uses_scipy = 0, False
        self.jac: Any = bind(jac) if callable(jac) else jac
        if callable(jac) or jac is True:
            return
        if jac and jac not in DIFFERENCES:
            raise ValueError(
                f"jac must be a function, a bool, '2-point', '3-point' or 'cs', not {jac!r}"
            )
        self.jac = DIFFERENCES[jac or "2-point"]
        given = {}
        if jac or options.get("eps") is None:
            given["rel_step"] = options.get("finite_diff_rel_step")
        else:
            given["abs_step"] = options["eps"]
        if custom := {name: value for name, value in given.items() if value is not None}:
            sides = np.full((2, x0.size), [[-np.inf], [np.inf]]) if box is None else box
            if options.get("workers") is not None:
                custom["workers"] = options["workers"]
            self._use_scipys_differences(jac or "2-point", custom, sides)

    def _use_scipys_differences(self, scheme: str, custom: dict[str, Any], box: Floats) -> None:
        """A fixed variable leaves no room for a difference, and is left out."""
        fun, free = self.fun, box[0] != box[1]
        samples = int(free.sum()) * (2 if scheme == "3-point" else 1)
        if self.max_evals is not None:
            if self.max_evals <= samples:
                return  # Not one gradient fits, and only thalweg's differences can stop midway.
            self.max_evals //= samples + 1
        for name in {"rel_step", "abs_step"} & set(custom):
            custom[name] = np.broadcast_to(unlabelled(custom[name]), free.shape)[free]

        def both(x: Floats) -> tuple[Any, Any]:
            value, gradient = fun(x.copy()), np.zeros_like(x)
            self.difference_calls += samples
            if free.any():
                part = fun if free.all() else _Restriction(fun, x, free)
                gradient[free] = approx_derivative(
                    part, x[free], scheme, f0=value, bounds=tuple(box[:, free]), **custom
                )
            return value, gradient

        self.fun, self.jac, self.uses_scipy = both, True, True


class WithArguments:
    """Workers can pickle it, and SciPy's differences can read what it returns."""

    def __init__(self, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        self.function, self.args, self.kwargs = function, args, kwargs

    def __call__(self, x: Any) -> Any:
        return unlabelled(self.function(x, *self.args, **self.kwargs))


class _Restriction:
    """A function of some of the variables. Workers can pickle it."""

    def __init__(self, fun: Any, x: Floats, free: Any) -> None:
        self.fun, self.x, self.free = fun, x, free

    def __call__(self, part: Any) -> Any:
        x = self.x.astype(part.dtype)
        x[self.free] = part
        return self.fun(x)
