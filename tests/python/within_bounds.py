"""Problems within bounds, and judges of their answers that owe nothing to thalweg."""

import itertools

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

FORMS = {
    "rows": np.ascontiguousarray,
    "columns": np.asfortranarray,
    "csr": sp.csr_array,
    "csc": sp.csc_array,
    "operator": aslinearoperator,
}
BOXES = ["nonnegative", "upper", "two-sided", "mixed"]
MATRICES = ["tall", "square", "wide", "low rank", "duplicates", "zero columns", "integers"]


def random_box(rng, kind, n):
    """A mixed box has free, one-sided, two-sided and fixed variables."""
    lower = rng.normal(size=n) - 0.5
    upper = lower + 2 * rng.random(n)
    if kind == "nonnegative":
        return np.zeros(n), np.full(n, np.inf)
    if kind == "upper":
        return np.full(n, -np.inf), upper
    if kind == "mixed":
        sort = rng.integers(5, size=n)
        sort[0] = max(sort[0], 1)
        upper[sort == 4] = lower[sort == 4]
        lower[(sort == 0) | (sort == 1)] = -np.inf
        upper[(sort == 0) | (sort == 2)] = np.inf
    return lower, upper


def random_matrix(rng, kind, n):
    m = {"square": n, "wide": max(1, n // 2)}.get(kind, 2 * n + 1)
    A = rng.normal(size=(m, n))
    if kind == "low rank":  # Whole numbers keep the rank exact.
        rank = max(1, n // 2)
        A = 1.0 * rng.integers(-3, 4, (m, rank)) @ rng.integers(-3, 4, (rank, n))
    elif kind == "duplicates":
        A = A[:, rng.integers(n, size=n)]
    elif kind == "zero columns":
        A[:, rng.random(n) < 0.3] = 0
    elif kind == "integers":
        A = 1.0 * rng.integers(-1, 2, (m, n))
    return A


def open_part(gradient, x, lower, upper):
    assert np.all((lower <= x) & (x <= upper))
    return np.where(np.where(gradient > 0, x == lower, x == upper), 0, gradient)


def kkt_error(A, b, x, lower, upper):
    """The largest slope that no bound blocks, as a share of the terms that make it up."""
    norms = np.linalg.norm(A, axis=0)
    terms = norms * (np.linalg.norm(b) + np.linalg.norm(norms * x))
    slopes = open_part(A.T @ (A @ x - b), x, lower, upper)
    return np.max(abs(slopes) / np.where(terms > 0, terms, 1))


def best_of_all_faces(H, c, lower, upper):
    """The minimiser of ½xᵀHx − cᵀx for a definite H, from all 3ⁿ choices of bounds."""
    points = []
    for choice in itertools.product(*zip(lower, upper, np.full(len(c), np.nan), strict=True)):
        x = np.array(choice)
        if np.isinf(x).any():
            continue
        free = np.isnan(x)
        x[free] = 0
        x[free] = np.linalg.solve(H[np.ix_(free, free)], (c - H @ x)[free])
        if np.all((lower <= x) & (x <= upper)):
            points.append(x)
    return min(points, key=lambda x: x @ H @ x / 2 - c @ x)
