"""`minimize`, and the `Minimizer` that it runs to the end."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from thalweg import _returned
from thalweg._common import arguments
from thalweg._common.extension import core
from thalweg._common.matrices import read_real_matrix
from thalweg._common.options import Options
from thalweg._common.progress import ProgressBar
from thalweg._common.results import STATUSES, Floats
from thalweg._linear.solver import SilentPreconditioner
from thalweg._minimize.bounds import read_bounds, read_scale
from thalweg._minimize.compiled import Compiled
from thalweg._minimize.exchange import Exchange
from thalweg._minimize.methods import read_method
from thalweg._minimize.objective import Functions
from thalweg._minimize.results import MinimizeHistory, MinimizeResult, MinimizeState
from thalweg._minimize.settings import read_settings
from thalweg._minimize.workers import Map, check_workers

# Without gtol the last gradient is not known in advance, so the progress bar assumes this one,
# relative to the largest.
_EXPECTED_GRADIENT_REDUCTION = 1e-8


def minimize(
    fun: Callable[..., Any] | Compiled,
    x0: ArrayLike,
    args: Any = (),
    method: str | Options | None = None,
    jac: Any = None,
    hess: Callable[..., Any] | None = None,
    hessp: Callable[..., Any] | None = None,
    *,
    bounds: Any = None,
    x_scale: ArrayLike | None = None,
    beta: str | None = None,
    restart: str | int | None = None,
    line_search: str | Options | None = None,
    preconditioner: Any = None,
    gtol: float | None = None,
    ftol_abs: float | None = None,
    ftol_rel: float | None = None,
    xtol_abs: float | None = None,
    xtol_rel: float | None = None,
    maxiter: int | None = None,
    max_evals: int | None = None,
    max_time: float | None = None,
    threads: int | None = None,
    callback: Callable[[MinimizeState], object] | None = None,
    history: bool = False,
    progress: bool = False,
    max_move: float | None = None,
    workers: int | Map | None = None,
) -> MinimizeResult:
    """Find a local minimiser of ``fun(x, *args)``, starting from `x0`.

    Parameters
    ----------
    fun
        Returns a number, and may return NaN or infinity where it is undefined. Or a `Quadratic`,
        or a `Compiled` function.
    x0
        Of any shape, which `x` keeps in every function and in the result.
    method
        ``"bfgs"``, ``"lbfgs"``, ``"cg"``, ``"newton"``, ``"newton-cg"``, ``"trust-cg"``,
        ``"newton-pure"``, ``"steepest-descent"``, ``"partan"``, ``"coordinate"``, ``"random"``, or
        an options object such as `LBFGS`. None chooses from the size and the derivatives given.
    jac
        ``jac(x, *args)``; True if `fun` returns ``(f, gradient)``; or ``"forward"``, ``"central"``
        or ``"complex-step"``. By default differences are forward, and central at both ends of
        the run.
    hess, hessp
        ``hess(x, *args)`` returns a dense or sparse matrix, and ``hessp(x, v, *args)`` its product
        with `v`. Methods that need them use differences of gradients if neither is given. BFGS and
        L-BFGS use them only for the length of a step that has no curvature pair to go by.
    bounds
        For ``"bfgs"``, ``"lbfgs"``, ``"newton"`` and ``"newton-cg"``: a ``(lower, upper)`` pair for
        each variable, a tuple of two arrays or numbers, or SciPy's ``Bounds``. None or infinity
        leaves a side open. `fun` is never called outside, `x0` is moved inside, and `gtol` ignores
        variables that their bounds block.
    x_scale
        How far each variable must move to matter. Differences and the first steps of BFGS and
        L-BFGS start from it, where they would otherwise have to find that out.
    beta, restart
        For ``"cg"``. `beta` is ``"pr+"``, ``"pr"``, ``"fr"``, ``"hz"``, ``"fr-pr"``, ``"hs"``,
        ``"hs2"``, ``"cd"``, ``"dy"`` or ``"daniel"``. `restart` is ``"never"``, ``"periodic"``, a
        period, or ``"powell"``. With neither of them and no `preconditioner`, the method builds a
        preconditioner from its own steps, and updates it at each restart.
    line_search
        ``"strong-wolfe"``, ``"wolfe"``, ``"hager-zhang"``, ``"goldstein"``, ``"armijo"``,
        ``"backtracking"``, ``"exact"``, ``"constant"``, ``"diminishing"``, or an options object
        such as `StrongWolfe`.
    preconditioner
        A matrix or callable that applies the inverse of an M like the Hessian, to flat vectors. Or
        one of `solve`'s names, which is built from `hess` or from a `Quadratic`.
    gtol
        Converge when ``max|g| ≤ gtol``; 0 runs until rounding stops progress. With no tolerance
        given, the result's `remaining_decrease` must be negligible beside the noise of f.
    ftol_abs, ftol_rel, xtol_abs, xtol_rel
        Converge when an iteration changes f, or x in the max norm, by no more than this. The first
        tolerance to be met ends the run, and the result's `criterion` names it.
    maxiter, max_evals, max_time
        Limits on iterations (100,000 by default), calls of `fun`, and seconds.
    threads
        The most threads for the vector operations of a large problem, as in `solve`.
    callback
        Gets a `MinimizeState` after each iteration, and stops the run by returning True or raising
        ``StopIteration``.
    history
        Whether to record the iterates in the result's `history`.
    progress
        Whether to show a tqdm bar of the gradient's way to its tolerance.
    max_move
        No function is called further than this, in any variable, from a point where one was
        already called. A step that it shortens meets no tolerance on the change in f or x.
    workers
        Evaluates the samples of a gradient by differences or complex steps side by side, with the
        same result. A number of processes, for which `fun` and `args` must be picklable; -1 for
        all cores; or a function like ``map``. It has no effect if the gradient is given.
    """
    if fun is None:
        raise TypeError("fun must be callable; to evaluate it yourself, use Minimizer.ask and tell")
    bar = _progress_bar(gtol, callback) if progress else None
    minimizer = Minimizer(
        fun,
        x0,
        args,
        method,
        jac,
        hess,
        hessp,
        bounds=bounds,
        x_scale=x_scale,
        beta=beta,
        restart=restart,
        line_search=line_search,
        preconditioner=preconditioner,
        gtol=gtol,
        ftol_abs=ftol_abs,
        ftol_rel=ftol_rel,
        xtol_abs=xtol_abs,
        xtol_rel=xtol_rel,
        maxiter=maxiter,
        max_evals=max_evals,
        max_time=max_time,
        threads=threads,
        callback=bar or callback,
        history=history,
        max_move=max_move,
        workers=workers,
    )
    return bar.track(minimizer._run_once) if bar else minimizer._run_once()


def _progress_bar(gtol: float | None, callback: Any) -> ProgressBar:
    largest = 0.0

    def measure(state: MinimizeState) -> tuple[int, float, float, float]:
        nonlocal largest
        if state.jac is None:
            return 0, largest, largest, 0
        size = float(abs(state.jac).max())
        largest = max(largest, size)
        return 0, largest, size, gtol or _EXPECTED_GRADIENT_REDUCTION * largest

    return ProgressBar("max|g|", measure, callback and arguments.function("callback", callback))


class Minimizer:
    """A minimisation that the caller advances. It takes the arguments of `minimize`.

    Iterating over it yields a `MinimizeState` after each iteration. With None for `fun`, the caller
    evaluates the function itself, through `ask` and `tell`.
    """

    _exchange: Exchange | None = None

    def __init__(
        self,
        fun: Callable[..., Any] | Compiled | None,
        x0: ArrayLike,
        args: Any = (),
        method: str | Options | None = None,
        jac: Any = None,
        hess: Callable[..., Any] | None = None,
        hessp: Callable[..., Any] | None = None,
        *,
        bounds: Any = None,
        x_scale: ArrayLike | None = None,
        beta: str | None = None,
        restart: str | int | None = None,
        preconditioner: Any = None,
        callback: Callable[[MinimizeState], object] | None = None,
        history: bool = False,
        workers: int | Map | None = None,
        **settings: Any,
    ) -> None:
        start = arguments.real_array("x0", x0)
        if fun is None:
            if check_workers(workers) is not None:
                raise ValueError("a minimiser without fun has nothing to give to workers")
            fun = self._open_exchange(args, jac)
        self._functions = functions = Functions.read(fun, start.size, args, jac, hess, hessp)
        self._given = settings
        self._settings = read_settings(settings, functions.differences, history)
        self._notify = arguments.wrap_callback(callback, MinimizeState)
        self._preconditioner_nhev = 0
        if workers is not None:
            functions.use_workers(workers, fun, args)
        if bounds is not None:
            functions.bounds = read_bounds(bounds, start.shape)
        if x_scale is not None:
            functions.x_scale = read_scale(x_scale, start.shape)
        if preconditioner is not None:
            functions.preconditioner = read_real_matrix(
                "preconditioner", self._build_preconditioner(preconditioner, start), start.size
            )
        direction = read_method(method, beta, restart)
        is_default = direction is None and x_scale is None and preconditioner is None
        is_active_set = is_default and bounds is not None
        if is_active_set or (direction and direction._kind in ("newton", "newton-pure")):
            functions.use_quadratic_as_hessian()
        self._start(start, direction)

    def _start(self, x0: Floats, direction: Options | None) -> None:
        self._core = core.Minimizer(self._functions, x0, direction, self._settings, self._notify)

    def step(self) -> bool:
        """Make one iteration. Returns False once the run has ended."""
        return self._advance(to_the_end=False)

    def run(self) -> MinimizeResult:
        """Iterate to the end."""
        self._advance(to_the_end=True)
        return self.result()

    def ask(self) -> Floats | None:
        """The point whose value the run needs next, or None once it has ended.

        It stays the same until `tell` is called. The run takes the same path as with a `fun`.
        """
        # The run must not keep this object alive, but needs what the core borrows from it.
        native, borrowed = self._core, (self._functions, self._notify)
        point = self._told().ask(lambda: (native.advance(True), borrowed))
        return None if point is None else point.copy()

    def tell(self, value: Any, gradient: ArrayLike | None = None) -> None:
        """Give f at the point from `ask`, and with ``jac=True`` its gradient."""
        exchange = self._told()
        if exchange.point is None:
            raise ValueError("no point awaits a value; call ask() first")
        answer: Any = _returned.number(value, "the function")
        if (gradient is not None) != (self._functions.source == "with-value"):
            raise ValueError("tell() takes a gradient if, and only if, the minimiser has jac=True")
        if gradient is not None:
            size = exchange.point.size
            answer = answer, _returned.vector(gradient, "the gradient", size, np.dtype(float))
        exchange.tell(answer)

    def resume(self, **settings: Any) -> Minimizer:
        """Change tolerances, limits, `max_move` or the step rule, and keep the curvature so far.

        Counts are from the start of the run, and `max_time` from now. Returns the minimiser.
        """
        given = self._given | settings
        self._core.resume(read_settings(given, self._functions.differences, self._settings.history))
        self._given = given
        return self

    def result(self) -> MinimizeResult:
        """Where the run stands. Until it ends, its status is ``"max_iterations"``.

        Raises ``ValueError`` while another thread is advancing the run with the GIL released.
        """
        return self._result(is_final=False)

    def _run_once(self) -> MinimizeResult:
        self._advance(to_the_end=True)
        return self._result(is_final=True)

    def _advance(self, to_the_end: bool) -> bool:
        if self._exchange is not None:
            raise ValueError("this minimiser has no fun to call; advance it with ask() and tell()")
        if (workers := self._functions.workers) is None:
            return self._core.advance(to_the_end)
        goes_on = False
        try:
            goes_on = self._core.advance(to_the_end)
        finally:
            if not goes_on:
                workers.close()
        return goes_on

    def _open_exchange(self, args: Any, jac: Any) -> Exchange:
        if not (isinstance(args, tuple) and not args) or str(jac).lower() == "complex-step":
            raise ValueError("a minimiser without fun takes neither args nor complex steps")
        self._exchange = Exchange()
        weakref.finalize(self, self._exchange.abandon)
        return self._exchange

    def _told(self) -> Exchange:
        if self._exchange is None:
            raise ValueError("ask() and tell() are for a minimiser that was given None for fun")
        return self._exchange

    def _result(self, is_final: bool) -> MinimizeResult:
        report, history = (
            self._core.report_and_history()
            if self._settings.history
            else (self._core.report(), None)
        )
        status, *fields, remaining = report
        result = MinimizeResult(STATUSES[status], *fields)
        result.remaining_decrease = remaining
        result.nhev += self._preconditioner_nhev
        result._estimate = self._core.inverse_hessian(is_final)
        if history is not None:
            result.history = MinimizeHistory(*history)
        return result

    def __iter__(self) -> Iterator[MinimizeState]:
        is_running = True
        while is_running:
            before = self._core.iterations()
            is_running = self.step()
            _, _, nit, x, value, gradient, nfev, *_ = self._core.report()
            if nit > before:
                yield MinimizeState(x, nit, value, gradient, nfev)

    def _build_preconditioner(self, preconditioner: Any, start: Floats) -> Any:
        """Builds a named preconditioner, which follows each Hessian that the method asks for."""
        if not isinstance(preconditioner, (str, Options)):
            return preconditioner
        functions = self._functions
        if (matrix := functions.quadratic_matrix) is not None:
            return SilentPreconditioner(matrix, preconditioner).matvec
        if (hess := functions.hess) is None:
            raise ValueError(
                f"preconditioner {preconditioner!r} is built from a matrix, so it needs hess or a "
                "Quadratic; or pass a Preconditioner made from a matrix of your own"
            )
        self._preconditioner_nhev = 1
        first = _returned.hessian(hess(start.copy()), start.size)
        built = SilentPreconditioner(first, preconditioner, check=False)

        def hess_and_update(x: Floats) -> Any:
            hessian = _returned.hessian(hess(x), start.size)
            built.update(hessian)
            return hessian

        functions.hess = hess_and_update
        return built.matvec
