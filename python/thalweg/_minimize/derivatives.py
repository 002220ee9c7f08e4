"""Derivatives by differences, and the gradient checker."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from thalweg._common import arguments
from thalweg._common.extension import core
from thalweg._common.results import Floats
from thalweg._minimize.objective import DIFFERENCES, Functions


@dataclass(frozen=True, eq=False)
class GradientCheck:
    """The outcome of `check_gradient`. As a condition, it is true if the gradient passed.

    Attributes
    ----------
    passed
        Whether `error` is within the tolerance.
    error
        The worst relative difference, less the uncertainty of the finite differences.
    worst
        The flat index of the entry with that difference.
    given
        The gradient under test.
    estimate
        The gradient by central differences.
    """

    passed: bool
    error: float
    worst: int
    given: Floats
    estimate: Floats

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        if self.passed:
            return "the gradient agrees with central differences"
        return (
            f"entry {self.worst} of the gradient is {self.given.flat[self.worst]:.8g}, "
            f"but central differences give {self.estimate.flat[self.worst]:.8g}"
        )


def check_gradient(
    fun: Callable[..., Any], x: ArrayLike, args: Any = (), jac: Any = True, *, rtol: float = 1e-4
) -> GradientCheck:
    """Compare a gradient with central differences at `x`, entry by entry.

    `fun`, `args` and `jac` are as in `minimize`.
    """
    point = arguments.real_array("x", x)
    functions = Functions.read(fun, point.size, args, jac)
    return GradientCheck(*core.check_gradient(functions, point, arguments.real("rtol", rtol)))


def approximate_gradient(
    fun: Callable[..., Any], x: ArrayLike, args: Any = (), method: str = "central"
) -> Floats:
    """The gradient by ``"forward"`` or ``"central"`` differences, or by ``"complex-step"``."""
    point = arguments.real_array("x", x)
    method = arguments.choice("method", method, DIFFERENCES)
    functions = Functions.read(arguments.function("fun", fun).__call__, point.size, args, method)  # type: ignore[operator]
    return core.evaluate(functions, point, method == "central")[1]


def approximate_hessian_product(
    fun: Callable[..., Any], x: ArrayLike, v: ArrayLike, args: Any = (), jac: Any = None
) -> Floats:
    """``H(x) v``, from a difference of gradients. `fun`, `args` and `jac` are as in `minimize`."""
    point = arguments.real_array("x", x)
    functions = Functions.read(fun, point.size, args, jac)
    return core.hessian_product(functions, point, arguments.real_array("v", v))
