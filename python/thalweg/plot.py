"""Pictures of what a solver did. Each function draws on `ax`, or on new axes, and returns them.

The results must come from runs with ``history=True``.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from thalweg._bounded_curves import bounds_over, curves_of
from thalweg._common.arguments import choice
from thalweg._common.frames import unlabelled
from thalweg._common.optional import import_optional
from thalweg._common.results import Result
from thalweg._minimize.results import LineSearchResult, ScalarResult

__all__ = ["convergence", "intervals", "line_search", "path"]

_pyplot = import_optional("matplotlib.pyplot", "plot", "thalweg.plot")


def _axes(ax: Any) -> Any:
    return _pyplot.subplots(layout="constrained")[1] if ax is None else ax


def _labelled(results: Any) -> list[tuple[str, Any]]:
    if isinstance(results, Mapping):
        return list(results.items())
    runs = [results] if isinstance(results, Result) else results
    return [
        (getattr(run, "method", None) or getattr(run, "preconditioner", f"run {k + 1}"), run)
        for k, run in enumerate(runs)
    ]


def _history(result: Any) -> Any:
    if getattr(result, "history", None) is None:
        raise ValueError("the result has no history; run with history=True")
    return result.history


def convergence(
    results: Any, *, condition: float | None = None, solution: Any = None, ax: Any = None
) -> Any:
    """The progress of one result, a list of them, or a dict of them by label.

    It shows residuals, gradients or intervals or, given the `solution`, errors.

    With the `condition` number of M⁻¹A it adds the bounds for CG and steepest descent. Those are
    about the A-norm of the error, so linear solves then show that; for other measures the bounds
    are widened to suit. A line that a run of its method crosses, as when `condition` is too small,
    is labelled as a rate and not as a bound.
    """
    labelled = _labelled(results)
    if not labelled:
        raise ValueError("there are no results to plot")
    curves = curves_of([run for _, run in labelled], solution, condition is not None)
    ax = _axes(ax)
    for (label, _), curve in zip(labelled, curves, strict=True):
        ax.semilogy(np.where(curve.values > 0, curve.values, np.nan), label=label)
    if condition is not None:
        bottom, top = ax.get_ylim()
        for method, line, holds in bounds_over(curves, condition):
            label = f"{method} bound" if holds else f"{method} rate, for comparison"
            ax.semilogy(line, "k--" if method == "cg" else "k:", lw=1, label=label)
            top = max(top, 1.5 * line[0])
        ax.set_ylim(bottom, top)
    ax.set(xlabel="iteration", ylabel=" or ".join(dict.fromkeys(c.measure for c in curves)))
    ax.legend()
    return ax


def path(fun: Callable[..., Any], results: Any, *, limits: Any = None, ax: Any = None) -> Any:
    """The iterates of minimisations in two variables, over the contours of `fun`.

    `limits` is ``((left, right), (bottom, top))``; by default it frames the paths.
    """
    paths = [(label, _history(run).x) for label, run in _labelled(results)]
    if not paths or any(points is None or points[0].size != 2 for _, points in paths):
        raise ValueError("path needs minimisations in two variables")
    limits = unlabelled(limits)
    if limits is None:
        every = np.concatenate([points.reshape(-1, 2) for _, points in paths])
        margin = 0.15 * (np.ptp(every, axis=0).max() or 1)
        limits = np.column_stack([every.min(axis=0) - margin, every.max(axis=0) + margin])

    def height(x: float, y: float) -> Any:
        value = fun(np.reshape([x, y], paths[0][1].shape[1:]))
        return np.asarray(value[0] if isinstance(value, tuple) else value).item()

    xs, ys = (np.linspace(low, high, 150) for low, high in limits)
    with np.errstate(all="ignore"):
        heights = np.ma.masked_invalid([[height(x, y) for x in xs] for y in ys])
    # Levels at quantiles crowd towards the bottom of a valley, however steep its sides are.
    levels = np.unique(np.quantile(heights.compressed(), np.linspace(0.04, 0.99, 16) ** 2))
    ax = _axes(ax)
    ax.contour(xs, ys, heights, levels, colors="0.75", linewidths=0.7, linestyles="solid")
    for label, points in paths:
        ax.plot(*points.reshape(-1, 2).T, ".-", lw=1, label=label)
    ax.set(xlabel="x[0]", ylabel="x[1]", xlim=limits[0], ylim=limits[1])
    ax.legend()
    return ax


def line_search(
    phi: Callable[[float], tuple[float, float]],
    result: LineSearchResult,
    *,
    method: str = "strong-wolfe",
    c1: float = 1e-4,
    c2: float = 0.9,
    ax: Any = None,
) -> Any:
    """φ with the numbered trials, and the steps that `method`, `c1` and `c2` accept."""
    history = _history(result)
    steps = np.linspace(0, 1.15 * (history.step.max() or 1), 600)
    with np.errstate(all="ignore"):
        values, slopes = np.array([phi(step) for step in steps], float).T
    promised = steps * slopes[0]
    enough = values[0] + c1 * promised
    further = {
        "strong-wolfe": abs(slopes) <= -c2 * slopes[0],
        "wolfe": slopes >= c2 * slopes[0],
        "hager-zhang": slopes >= c2 * slopes[0],
        "goldstein": values >= values[0] + (1 - c1) * promised,
        "armijo": True,
        "backtracking": True,
    }
    accepted = (values <= enough) & further[choice("method", method, further)] & (steps > 0)
    ax = _axes(ax)
    ax.plot(steps, values, label="φ")
    ax.plot(steps, enough, "k--", lw=1, scaley=False, label="sufficient decrease")
    across = ax.get_xaxis_transform()
    ax.fill_between(
        steps,
        0,
        1,
        where=accepted,
        color="C2",
        alpha=0.2,
        lw=0,
        transform=across,
        label="acceptable",
    )
    ax.plot(history.step[1:], history.fun[1:], "C1o", label="trials")
    for number in np.flatnonzero(np.isfinite(history.fun))[1:]:
        ax.annotate(
            str(number),
            (history.step[number], history.fun[number]),
            (4, 6),
            textcoords="offset points",
        )
    ax.plot(result.step, result.fun, "C3*", ms=13, label="result")
    ax.set(xlabel="step α", ylabel="φ(α)")
    ax.legend()
    return ax


def intervals(result: ScalarResult, *, most: int = 15, ax: Any = None) -> Any:
    """The first `most` intervals of a 1-D search, from the top, with the best estimate in each."""
    history = _history(result)
    rounds = np.flatnonzero(np.isfinite(history.upper - history.lower))[:most]
    ax = _axes(ax)
    ax.hlines(
        rounds, history.lower[rounds], history.upper[rounds], lw=4, alpha=0.6, label="interval"
    )
    ax.plot(history.x[rounds], rounds, "C1o", ms=4, label="best so far")
    ax.axvline(result.x, color="k", lw=0.8, ls=":", label="result")
    ax.set(xlabel="x", ylabel="iteration", yticks=rounds)
    ax.yaxis.set_inverted(True)
    ax.legend(loc="lower left" if result.x > np.mean(ax.get_xlim()) else "lower right")
    return ax
