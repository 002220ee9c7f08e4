"""The objective and its derivatives, in the form that the core calls."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from thalweg import _returned
from thalweg._common import arguments
from thalweg._common.extension import core
from thalweg._common.matrices import Matrix, MatrixFree, read_real_matrix
from thalweg._common.results import Floats
from thalweg._minimize.compiled import Compiled
from thalweg._minimize.workers import Workers, check_workers

DIFFERENCES = ("forward", "central", "complex-step")


@dataclass(slots=True)
class _QuadraticTerms:
    matrix: Matrix
    b: Floats
    c: float
    uses: float


class Quadratic:
    """``½ xᵀAx − bᵀx + c`` for a symmetric `A`, in any form that `solve` takes.

    As the `fun` of `minimize`, it brings its derivatives and exact steps.
    """

    def __init__(self, A: Any, b: ArrayLike, c: float = 0.0) -> None:
        self._b = arguments.real_array("b", b).ravel()
        self._c = arguments.real("c", c)
        self._matrix = read_real_matrix("A", A).copy()
        if self._matrix.size not in (None, len(self._b)):
            raise ValueError(f"b has length {len(self._b)}, but A has {self._matrix.size} rows")
        self._evaluate(np.zeros_like(self._b))  # Finds a bad matrix now.

    def __call__(self, x: ArrayLike) -> float:
        return self._evaluate(x)[0]

    def gradient(self, x: ArrayLike) -> Floats:
        """The gradient at `x`, which is ``Ax − b``."""
        return self._evaluate(x)[1]

    def _evaluate(self, x: ArrayLike) -> tuple[float, Floats]:
        point = arguments.real_array("x", x)
        return core.evaluate(self._functions(point.size, uses=1), point, False)

    def _functions(self, size: int, uses: float = np.inf) -> Functions:
        if size != len(self._b):
            raise ValueError(f"x has length {size}, but the Quadratic has {len(self._b)} variables")
        return Functions(
            _QuadraticTerms(self._matrix, self._b, self._c, uses), "with-value", "quadratic"
        )


@dataclass(slots=True)
class Functions:
    """The user's functions, with their extra arguments bound."""

    fun: Any
    source: str
    _kind: str = "python"
    jac: Callable[..., Any] | None = None
    hess: Callable[..., Any] | None = None
    hessp: Callable[..., Any] | None = None
    preconditioner: Matrix | None = None
    differences: str | None = None
    bounds: Floats | None = None
    x_scale: Floats | None = None
    channel: object = None
    workers: Workers | None = None

    @staticmethod
    def read(
        fun: Any, size: int, args: Any, jac: Any, hess: Any = None, hessp: Any = None
    ) -> Functions:
        args = args if isinstance(args, tuple) else (args,)
        if isinstance(fun, Quadratic):
            if args or hess is not None or hessp is not None or jac not in (None, True):
                raise ValueError("a Quadratic brings its own derivatives, and takes no args")
            return fun._functions(size)

        def bind(name: str, function: Any) -> Callable[..., Any]:
            checked = arguments.function(name, function)
            return (lambda *points: checked(*points, *args)) if args else checked

        if isinstance(fun, Compiled):
            if args or jac not in (None, True):
                raise ValueError(
                    "a Compiled function fills its own gradient, and takes data, not args"
                )
            functions, jac = Functions(fun, "with-value", "compiled"), True
        elif hasattr(fun, "native_name"):
            raise TypeError("fun is a numba cfunc; pass thalweg.Compiled(fun)")
        else:
            functions = Functions(bind("fun", fun), "differences")
        if jac is True or jac is np.True_:
            functions.source = "with-value"
        elif isinstance(jac, str):
            kind = arguments.choice("jac", jac, DIFFERENCES)
            if kind == "complex-step":
                functions.source = kind
            else:
                functions.differences = kind
        elif jac is not None and jac is not False:
            functions.source, functions.jac = "separate", bind("jac", jac)
        if hess is not None:
            functions.hess = bind("hess", hess)
        if hessp is not None:
            functions.hessp = bind("hessp", hessp)
        return functions

    def use_workers(self, workers: Any, fun: Any, args: Any) -> None:
        """A given gradient leaves them nothing to do."""
        if self.source == "differences":
            self.workers = Workers.read(workers, fun, args, partial(_returned.number, name="fun"))
        elif self.source == "complex-step":
            self.workers = Workers.read(workers, fun, args, _returned.imaginary_part)
        else:
            check_workers(workers)

    @property
    def quadratic_matrix(self) -> Matrix | None:
        return self.fun.matrix if isinstance(self.fun, _QuadraticTerms) else None

    def use_quadratic_as_hessian(self) -> None:
        """Lets a method that factorises the Hessian have a Quadratic's matrix as one."""
        matrix = self.quadratic_matrix
        if matrix is not None and not isinstance(matrix, MatrixFree):
            self.hess = lambda x: matrix
