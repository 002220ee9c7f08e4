"""`--compare`: times every preconditioner, and shows what the automatic choice forecast."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

import thalweg as tw
from thalweg._common.matrices import read_matrix
from thalweg._linear.preconditioners import PRECONDITIONERS, read_preconditioner
from thalweg._linear.problem import Problem
from thalweg._linear.right_hand_sides import RightHandSides
from thalweg._linear.run import run
from thalweg._linear.settings import read_settings


def compare(A: Any, b: Any, rtol: float, maxiter: int | None) -> None:
    print("preconditioner     set-up s  iterations   solve s   residual  status")
    size = np.linalg.norm(b) or 1
    for name in PRECONDITIONERS.names:
        start = time.perf_counter()
        try:
            solver = tw.LinearSolver(A, preconditioner=name)
        except MemoryError as error:
            print(f"{name:<17}skipped: {error}")
            continue
        ready = time.perf_counter()
        result = solver.solve(b, rtol=rtol, maxiter=maxiter)
        seconds, residual = time.perf_counter() - ready, np.linalg.norm(result.residual_norm) / size
        label = f"auto ({result.preconditioner})" if name == "auto" else name
        figures = f"{ready - start:10.4f}{result.nit:12}{seconds:10.4f}{residual:11.1e}"
        print(f"{label:<17}{figures}  {result.status}", flush=True)
    print(*describe_choice(A, b, rtol, maxiter), sep="\n")


def describe_choice(A: Any, b: Any, rtol: float, maxiter: int | None) -> list[str]:
    """Solves as `solve` does, and tells the planner's last forecast under each preconditioner."""
    problem = Problem(read_matrix("A", A), read_preconditioner("auto"), True)
    rhs = RightHandSides(problem, b, None, None, True)
    settings = read_settings(rtol=rtol, maxiter=maxiter)
    system = problem.build(rhs.size, rhs.dtype, settings.threads, len(rhs.b))
    run(system, rhs, settings, None)
    lines = []
    for current, iterations, seconds, chosen in system.comparisons():
        forecasts = ", ".join(f"{name} {cost:.2g}" for name, cost in seconds.items())
        choice = "stays" if chosen == current else f"moves to {chosen}"
        lines.append(f"  after {iterations} iterations of {current}: {forecasts}; {choice}")
    if not lines:
        return ["auto ends before it has to choose"]
    return ["auto, in a single solve, forecasts these seconds to finish:", *lines]
