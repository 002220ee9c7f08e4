"""Many small minimisations at once."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thalweg._common import arguments
from thalweg._common.extension import core
from thalweg._common.frames import unlabelled
from thalweg._common.options import Options
from thalweg._common.results import Floats, Status
from thalweg._minimize.bounds import read_bounds
from thalweg._minimize.compiled import Compiled
from thalweg._minimize.methods import read_method
from thalweg._minimize.objective import Functions
from thalweg._minimize.settings import read_settings

STATUS_NAMES = np.array([status.value for status in Status])  # In the order of the core's enum.


@dataclass(eq=False, repr=False)
class BatchOutcomes:
    """What the results of all batches have."""

    status: NDArray[np.str_]

    @property
    def success(self) -> NDArray[np.bool_]:
        """Whether each problem converged."""
        return np.asarray(self.status == Status.CONVERGED.value)

    @property
    def message(self) -> str:
        """How many problems ended with each status."""
        counts = Counter(self.status.tolist()).most_common()
        return ", ".join(f"{count} {status}" for status, count in counts) or "no problems"

    def __len__(self) -> int:
        return len(self.status)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.message}>"


@dataclass(eq=False, repr=False)
class BatchResult(BatchOutcomes):
    """The outcome of `minimize_batch`: arrays with an entry or a row for each problem.

    Attributes
    ----------
    status
        The strings of `Status`.
    x
        The final points.
    fun
        The values there.
    jac
        The gradients there.
    nit
        The numbers of iterations.
    nfev
        The numbers of evaluations.
    """

    x: Floats
    fun: Floats
    jac: Floats
    nit: NDArray[np.int64]
    nfev: NDArray[np.int64]


def minimize_batch(
    fun: Compiled,
    x0: ArrayLike,
    data: ArrayLike | None = None,
    method: str | Options | None = None,
    *,
    bounds: Any = None,
    beta: str | None = None,
    restart: str | int | None = None,
    **settings: Any,
) -> BatchResult:
    """Minimise a `Compiled` function from each row of `x0`, across threads.

    Problem k gets a pointer to ``data[k]``, or, without `data`, the function's own. One start may
    serve all the data. The function must be safe to call from several threads at once. The other
    arguments, the tolerances, the limits, `line_search` and `threads` are those of `minimize`, and
    apply to each problem.
    """
    fun, starts, stride = read_batch(fun, x0, data)
    functions = Functions(fun, "with-value", "compiled")
    if bounds is not None:
        functions.bounds = read_bounds(bounds, starts.shape[1:])
    direction = read_method(method, beta, restart)
    codes, *fields = core.minimize_batch(
        functions, starts, stride, direction, read_settings(settings)
    )
    return BatchResult(STATUS_NAMES[codes], *fields)


def read_batch(fun: Any, x0: ArrayLike, data: ArrayLike | None) -> tuple[Compiled, Floats, int]:
    """The function on the first row of the data, the starts, and the bytes from row to row."""
    if not isinstance(fun, Compiled):
        raise TypeError(f"fun must be a thalweg.Compiled function, not {type(fun).__name__}")
    starts, stride = arguments.real_array("x0", x0), 0
    if data is not None:
        dtype = None if hasattr(data, "dtype") else fun._data_type
        rows = np.ascontiguousarray(unlabelled(data), dtype)
        if starts.ndim == 1:
            starts = np.tile(starts, (len(rows), 1))
        if len(rows) != len(starts):
            raise ValueError(f"data has {len(rows)} rows, but x0 has {len(starts)}")
        fun, stride = Compiled(fun._function, rows), rows[:1].nbytes
    if starts.ndim != 2:
        raise ValueError(f"x0 must have a row for each problem, but its shape is {starts.shape}")
    return fun, starts, stride
