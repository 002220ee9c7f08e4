"""The residuals, their Jacobian and their loss, in the form that the core calls."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from thalweg import _returned
from thalweg._common import arguments
from thalweg._common.extension import core
from thalweg._common.matrices import Sparse
from thalweg._common.optional import import_optional
from thalweg._common.rectangles import Rectangle, read_rectangle
from thalweg._common.results import Floats
from thalweg._minimize.bounds import read_bounds, read_scale, warn_if_ambiguous
from thalweg._minimize.compiled import Compiled
from thalweg._minimize.workers import Workers, check_workers

LOSSES = tuple(core.loss_names())
_DIFFERENCES = {
    "forward": "forward",
    "central": "central",
    "2-point": None,
    "3-point": "central",
}


@dataclass(slots=True)
class Residuals:
    """The core reads these fields by name."""

    fun: Any
    loss: str
    f_scale: float
    absolute_sigma: bool = False
    jac: Any = None
    count: int | None = None  # Given for a compiled function alone.
    differences: str | None = None
    sparsity: Rectangle | None = None
    bounds: Floats | None = None
    x_scale: Floats | None = None
    last_jacobian: Any = None  # A list that holds what `jac` last returned.
    workers: Workers | None = None

    @staticmethod
    def read(fun: Any, args: Any, jac: Any, count: Any, loss: Any, f_scale: Any) -> Residuals:
        args = args if isinstance(args, tuple) else (args,)
        model = Residuals(
            fun, arguments.choice("loss", loss, LOSSES), arguments.real("f_scale", f_scale)
        )
        if isinstance(jac, str):
            model.differences, jac = _DIFFERENCES[arguments.choice("jac", jac, _DIFFERENCES)], None
        if isinstance(fun, Compiled):
            if args or jac not in (None, False, True) or count is None:
                raise ValueError(
                    "a Compiled function needs residuals=, their number; it takes data, not args, "
                    "and jac=True if it writes its Jacobian too"
                )
            model.count, model.jac = arguments.count("residuals", count, 1), jac or None
            return model
        if hasattr(fun, "native_name"):
            raise TypeError("fun is a numba cfunc; pass thalweg.Compiled(fun)")
        if count is not None:
            raise ValueError("residuals= is only for a Compiled function")
        arguments.function("fun", fun)
        if args:
            model.fun = lambda x: fun(x, *args)
        if jac is not None and jac is not False:
            arguments.function("jac", jac)
            latest: list[Any] = [None]

            def call_jac(x: Floats) -> Any:
                latest[0] = jac(x, *args)
                return latest[0]

            model.jac, model.last_jacobian = call_jac, latest
        return model

    def constrain(self, shape: tuple[int, ...], bounds: Any, x_scale: Any, sparsity: Any) -> None:
        if bounds is not None:
            self.bounds = read_bounds(bounds, shape)
            warn_if_ambiguous(bounds, self.bounds)
        if x_scale is not None:
            self.x_scale = read_scale(x_scale, shape)
        if sparsity is not None:
            self.sparsity = _read_pattern(sparsity)

    def use_workers(self, workers: Any, fun: Any, args: Any) -> None:
        """A given Jacobian leaves them nothing to do."""
        if check_workers(workers) is None or self.jac is not None:
            return
        if isinstance(fun, Compiled):
            raise ValueError(
                "workers cannot call a Compiled function; least_squares_batch runs many such fits "
                "side by side"
            )
        self.workers = Workers.read(workers, fun, args, _returned.residuals)

    def jacobian_from(self, found: Any, columns: int) -> Any:
        """From the core's form of the last Jacobian."""
        if found is True:  # An operator, of which the core holds only the products.
            return self.last_jacobian[0]
        if not isinstance(found, tuple):
            return found
        sparse = import_optional("scipy.sparse", "scipy", "a sparse Jacobian")
        return sparse.csr_array(found, shape=(len(found[2]) - 1, columns))


def _read_pattern(sparsity: Any) -> Rectangle:
    sparse = import_optional("scipy.sparse", "scipy", "jac_sparsity")
    if not hasattr(sparsity, "tocsr"):
        sparsity = sparse.csr_array(
            np.atleast_2d(arguments.numeric_array("jac_sparsity", sparsity))
        )
    pattern = read_rectangle("jac_sparsity", sparsity, ("csr",))
    rows = pattern.stored
    assert isinstance(rows, Sparse)
    if max(len(rows.values), pattern.cols) < 2**31:
        rows.indices, rows.offsets = (
            part.clip(-1, 2**31 - 1).astype(np.int32) for part in (rows.indices, rows.offsets)
        )
    return pattern
