"""What ``python -m thalweg`` shows: one linear and one nonlinear problem, with NumPy alone."""

from __future__ import annotations

import time
from types import SimpleNamespace

import numpy as np

import thalweg as tw
from thalweg._common.results import Floats


def _poisson(side: int) -> SimpleNamespace:
    """The 7-point Laplacian on a cube, with the attributes of a SciPy CSR matrix."""
    n = side**3
    rows = np.arange(n, dtype=np.int32)
    strides = np.array([-(side**2), -side, -1, 0, 1, side, side**2], np.int32)
    position = rows[:, None] // np.maximum(abs(strides), 1) % side + np.sign(strides)
    inside = (position >= 0) & (position < side)
    return SimpleNamespace(
        format="csr",
        tocsr=None,
        shape=(n, n),
        data=np.broadcast_to(np.where(strides == 0, 6.0, -1.0), inside.shape)[inside],
        indices=(rows[:, None] + strides)[inside],
        indptr=np.concatenate([[0], inside.sum(axis=1).cumsum()]).astype(np.int32),
    )


def _rosenbrock(x: Floats) -> tuple[float, Floats]:
    valley, offset = x[1::2] - x[::2] ** 2, 1 - x[::2]
    gradient = np.empty_like(x)
    gradient[::2] = -400 * valley * x[::2] - 2 * offset
    gradient[1::2] = 200 * valley
    return float(np.sum(100 * valley**2 + offset**2)), gradient


def run_demo() -> int:
    info = tw.build_info()
    print(f"thalweg {info['version']}: vector level {info['simd']}, {info['threads']} threads")

    A = _poisson(64)
    start = time.perf_counter()
    linear = tw.solve(A, np.ones(A.shape[0]))
    print(
        f"\n3-D Poisson equation, {A.shape[0]:,} unknowns, preconditioner {linear.preconditioner}"
    )
    print(f"  {linear.status} in {time.perf_counter() - start:.3f} s: {linear.message}")

    start = time.perf_counter()
    nonlinear = tw.minimize(_rosenbrock, np.tile([-1.2, 1.0], 500), method="cg", jac=True)
    print("\nRosenbrock's function, 1,000 variables, nonlinear CG")
    print(f"  {nonlinear.status} in {time.perf_counter() - start:.3f} s: {nonlinear.message}")
    return 0 if linear.success and nonlinear.success else 1
