"""Small systems of each kind that the kernels tell apart."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

D = np.diag([1.0, 2.0, 4.0])
PRECONDITIONERS = [
    "auto",
    "jacobi",
    "block-jacobi",
    "ssor",
    "ic",
    "chebyshev",
    "amg",
    "cholesky",
    "nystrom",
]
each_name = pytest.mark.parametrize("name", PRECONDITIONERS)


def tridiagonal(n, diagonal=2.0):
    return sp.csr_array(sp.diags([-1.0, diagonal, -1.0], [-1, 0, 1], shape=(n, n)))


def grid(*sides):
    A = tridiagonal(sides[0])
    for side in sides[1:]:
        A = sp.kronsum(A, tridiagonal(side), format="csr")
    return sp.csr_array(A)


def neumann(*sides):
    A = grid(*sides)
    return sp.csr_array(A - sp.diags(np.ravel(A.sum(axis=1))))


def dominant(off_diagonal, margin=0.1):
    symmetric = off_diagonal + off_diagonal.conj().T
    return sp.csr_array(symmetric + sp.diags(np.ravel(abs(symmetric).sum(axis=1)) + margin))


def irregular(n, seed=0, per_row=3):
    rng = np.random.default_rng(seed)
    rows = (n * rng.random(per_row * n) ** 2).astype(int)
    entries = -rng.random(len(rows)), (rows, rng.integers(0, n, len(rows)))
    return dominant(sp.triu(sp.coo_array(entries, shape=(n, n)), 1).tocsr())


def nodal(nodes, seed=0):
    """Three coupled unknowns at each node of an irregular graph."""
    block = np.array([[3.0, 1, 0.5], [1, 2, 0.3], [0.5, 0.3, 1]])
    return sp.csr_array(sp.kron(irregular(nodes, seed, 5), block, format="csr"))


def shuffled(A, seed=0):
    order = np.random.default_rng(seed).permutation(A.shape[0])
    return sp.csr_array(A[order][:, order].sorted_indices())


def arrow(n):
    spoke = sp.coo_array((np.ones(n - 1), (np.zeros(n - 1, int), np.arange(1, n))), shape=(n, n))
    return sp.csr_array(dominant(spoke.tocsr()) + tridiagonal(n))


def dense_spd(n, seed=0, condition=100.0, dtype=float):
    rng = np.random.default_rng(seed)
    Z = rng.normal(size=(n, n))
    if np.dtype(dtype).kind == "c":
        Z = Z + 1j * rng.normal(size=(n, n))
    Q = np.linalg.qr(Z)[0]
    A = (Q * np.geomspace(1, condition, n)) @ Q.conj().T
    return ((A + A.conj().T) / 2).astype(dtype)


def kernel(n, dimensions=2, shape=lambda r: np.exp(-(r**2) / 2), noise=1e-3):
    points = np.random.default_rng(0).random((n, dimensions))
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    return shape(distances / 0.3) + noise * np.eye(n)


KINDS = {
    "diagonals": lambda: grid(40, 30, 20),
    "slices": lambda: irregular(20_000),
    "blocks": lambda: nodal(2000),
    "dense": lambda: dense_spd(500),
    "renumbered": lambda: shuffled(grid(400, 400) + sp.eye(160_000)),
}


def mmread(path):
    import scipy.io

    from thalweg._command.guards import ask_for_sparse_arrays

    return scipy.io.mmread(path, **ask_for_sparse_arrays(scipy.io.mmread))


def rhs(A, seed=1):
    return (A @ np.random.default_rng(seed).random(A.shape[0])).astype(A.dtype)


def assert_solves(A, b, result, rtol=1e-8):
    assert result.success, result.message
    wide = np.promote_types(result.x.dtype, float)
    residual = np.linalg.norm(b.astype(wide) - A.astype(wide) @ result.x.astype(wide), axis=0)
    size = np.linalg.norm(b.astype(wide), axis=0)
    assert np.all(residual <= 1.001 * rtol * size)
    rounding = 1e-13 * np.linalg.norm(abs(A) @ abs(result.x).astype(float), axis=0)
    assert np.all(abs(result.residual_norm - residual) <= 1e-2 * residual + rounding)


def run_python(source, timeout=120, **environment):
    """Runs a script in its own process, with these helpers imported, and returns its output."""
    prelude = f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r})\n"
    prelude += "import numpy as np, thalweg as tw\nfrom matrices import *\n"
    done = subprocess.run(
        [sys.executable, "-c", prelude + textwrap.dedent(source)],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=timeout,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()
