"""Systems as people assemble them, each with its solution."""

import decimal
from math import fsum

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from matrices import grid, neumann


def edges(*shape):
    index = np.arange(np.prod(shape)).reshape(shape)
    ends = [(np.delete(index, -1, k), np.delete(index, 0, k)) for k in range(len(shape))]
    return tuple(np.concatenate([pair[side].ravel() for pair in ends]) for side in (0, 1))


def diagonal(values):
    return sp.csr_array(sp.diags(np.asarray(values)))


def laplacian(n, i, j, weights):
    links = sp.csr_array(sp.coo_array((weights, (i, j)), shape=(n, n)))
    links = links + links.T
    return sp.csr_array(diagonal(np.ravel(links.sum(axis=1))) - links)


def halves(values):
    """Veltkamp's split into two parts of 26 bits, whose products are exact."""
    spread = (2.0**27 + 1) * values
    high = spread - (spread - values)
    return high, values - high


def exact_residual(A, b, x):
    """b - Ax for a CSR matrix, rounded once. A long double would be a double on some platforms."""
    terms = np.column_stack([-u * v for u in halves(A.data) for v in halves(x[A.indices])])
    rows = np.split(terms, A.indptr[1:-1])
    return np.array(
        [fsum([load, *row.ravel().tolist()]) for load, row in zip(b, rows, strict=True)]
    )


def refined(A, b):
    """A direct solve of the scaled system, refined with exact residuals."""
    A = sp.csr_array(A, dtype=float)
    scale = 1 / np.sqrt(A.diagonal())
    factor = splu(sp.csc_matrix(diagonal(scale) @ A @ diagonal(scale)))
    x = scale * factor.solve(scale * b)
    for _ in range(5):
        x += scale * factor.solve(scale * exact_residual(A, b, x))
    return x


def eliminated(A, b):
    """Gauss–Jordan elimination in 60 digits, for a dense A too ill-conditioned to refine."""
    with decimal.localcontext(decimal.Context(prec=60)):
        rows = np.vectorize(decimal.Decimal, [object])(np.column_stack([A, b]))
        for k in range(len(b)):
            pivot_row = rows[k] / rows[k, k]
            rows -= np.outer(rows[:, k], pivot_row)
            rows[k] = pivot_row
    return rows[:, -1].astype(float)


def error(x, exact):
    return abs(x - exact).max() / abs(exact).max()


def held_plate(side):
    """A grid, the mask of its two held sides, and a solution that has no load."""
    held = np.zeros(side * side)
    held[:side] = held[-side:] = 1
    return neumann(side, side), held, np.repeat(np.linspace(1, 2, side), side)


def penalised(penalty, side=24):
    K, held, u = held_plate(side)
    A = sp.csr_array(K + diagonal(penalty * held))
    b = penalty * held * u * 0.7 + 0.01
    return A, b, refined(A, b)


def identity_rows(conductance, side=24):
    K, held, u = held_plate(side)
    free = diagonal(1 - held)
    A = sp.csr_array(free @ (conductance * K) @ free + diagonal(held))
    return A, A @ u, u


def enforced(side=20):
    """Boundary rows replaced by rows of the identity, and their columns left."""
    K, held, u = held_plate(side)
    return sp.csr_array(diagonal(1 - held) @ K + diagonal(held)), held * u, u


def with_conductivity(k):
    """Held at 1 on one side and at 0 on the other."""
    side, k = len(k), k.ravel()
    i, j = edges(side, side)
    L = laplacian(side * side, i, j, 2 / (1 / k[i] + 1 / k[j]))
    free = np.arange(side, side * side - side)
    A, b = sp.csr_array(L[free][:, free]), -(L[free][:, :side] @ np.ones(side))
    return A, b, refined(A, b)


def layers(contrast, side=30):
    k = np.where(np.arange(side) // 5 % 2 == 0, contrast, 1.0)
    return with_conductivity(np.repeat(k, side).reshape(side, side))


def smooth_inclusion(contrast, side=48):
    """The conductivity rises over many cells, so that no single link is weak."""
    t = np.linspace(0, 1, side)
    level = np.maximum(np.clip(1.2 - 6 * t, 0, 1), np.clip(1.5 - 6 * abs(t - 0.6), 0, 1))
    return with_conductivity(np.repeat(contrast**level, side).reshape(side, side))


def tied_patch(weight, side=20):
    n = side * side
    first = np.arange(n - side, n)
    ties = laplacian(n + 25, first[:5], n + np.arange(5), np.full(5, weight))
    A = sp.csr_array(sp.block_diag([grid(side, side), neumann(5, 5)]) + ties)
    b = np.r_[np.ones(n), np.zeros(25)]
    return A, b, refined(A, b)


def rough_neumann(seed, side=30, share=1.0):
    """With a share of the links, it falls into many pieces. b sums to zero on each."""
    rng, (i, j) = np.random.default_rng(seed), edges(side, side)
    kept = rng.random(len(i)) < share
    L = laplacian(side * side, i[kept], j[kept], rng.lognormal(0, 1, kept.sum()))
    part, b = connected_components(L)[1], rng.normal(size=side * side)
    return L, b - (np.bincount(part, b) / np.bincount(part))[part], part


def free_truss(side=8):
    """Bars between the points of a grid, with its three rigid-body modes."""
    points = np.indices((side, side), float).reshape(2, -1).T
    i, j = np.nonzero(np.triu(np.linalg.norm(points[:, None] - points, axis=2) < 1.5, 1))
    stretch = np.zeros((len(i), side * side, 2))
    stretch[np.arange(len(i)), i] = points[i] - points[j]
    stretch[np.arange(len(i)), j] = points[j] - points[i]
    B = sp.csr_array(stretch.reshape(len(i), -1))
    modes = [
        np.tile([1, 0], side * side),
        np.tile([0, 1], side * side),
        (points[:, ::-1] * [-1, 1]).ravel(),
    ]
    return sp.csr_array(B.T @ B), np.array(modes, float).T


HIDING = {
    "penalty 1e6": lambda: penalised(1e6),
    "penalty 1e12": lambda: penalised(1e12),
    "penalty 1e30": lambda: penalised(1e30),
    "identity rows": lambda: identity_rows(1e-12),
    "layers": lambda: layers(1e8),
    "smooth inclusion": lambda: smooth_inclusion(1e9),
    "patch": lambda: tied_patch(1e-10),
    "enforced": enforced,
}
