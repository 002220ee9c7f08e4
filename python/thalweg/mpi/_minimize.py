"""Minimisation of a function whose variables are spread over the ranks."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from thalweg._common.options import Options
from thalweg._common.results import Floats
from thalweg._minimize import Minimizer
from thalweg._minimize.objective import Quadratic
from thalweg._minimize.results import MinimizeResult
from thalweg._minimize.step_rules import read_step_rule
from thalweg.mpi._channel import collective_call, threads_per_rank


class _DeferredMinimizer(Minimizer):
    """Checks its arguments without a word to the other ranks."""

    def _start(self, x0: Floats, direction: Options | None) -> None:
        self.x0, self.direction = x0, direction


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    method: str | Options | None = None,
    jac: Any = None,
    hess: None = None,
    hessp: Callable[..., Any] | None = None,
    *,
    comm: Any,
    threads: int | None = None,
    **options: Any,
) -> MinimizeResult:
    """As `thalweg.minimize`, with this rank's slices of `x0`, `x` and the gradient.

    `fun` returns the global value on every rank. `method` is ``"lbfgs"``, ``"cg"``, ``"newton-cg"``
    or ``"trust-cg"``. The gradient must be given, and bounds and `hess` are not supported. A time
    limit or a callback on any rank applies to all.
    """
    with collective_call(comm) as channel:
        with channel.sharing_exceptions():
            if hess is not None or isinstance(fun, Quadratic):
                raise ValueError(
                    "on several ranks, fun must be a function, with hessp instead of hess"
                )
            if (
                method is None
                and hessp is None
                and options.get("beta") is options.get("restart") is None
            ):
                method = "lbfgs"
            run = _DeferredMinimizer(
                fun,
                x0,
                args,
                method,
                jac,
                None,
                hessp,
                threads=threads_per_rank(threads) or None,
                **options,
            )
        rule = options.get("line_search") and read_step_rule(options["line_search"])
        channel.require_same("method and line_search", repr((run.direction, rule)))
        run._functions.channel = channel
        with channel.sharing_exceptions():
            Minimizer._start(run, run.x0, run.direction)
            return run.run()
