"""Linear least squares within bounds, against SciPy.

python bench/bounded.py [PART...]

Every third problem was held out of the tuning.
"""

from functools import partial

import numpy as np
import scipy.optimize
import scipy.sparse as sp

import thalweg as tw
from common import best_time, geometric_mean, run_parts

SHAPES = (40, 6), (100, 20), (200, 60), (500, 150), (1000, 300), (2000, 600)
# lsq_linear would take many minutes. Where it is cut short, the ratio is a lower bound.
PATIENCE = 20


def gaussian(rng, m, n):
    return rng.normal(size=(m, n))


def positive(rng, m, n):
    return rng.random((m, n))


def unscaled(rng, m, n):
    return rng.normal(size=(m, n)) * 10 ** rng.uniform(-2, 2, n)


def peaks(rng, m, n):
    """Spectra that overlap, with a condition number of about 1e7."""
    return np.exp(-0.5 * ((np.linspace(0, 1, m)[:, None] - np.linspace(0, 1, n)) * n / 2) ** 2)


def graded(rng, m, n):
    """With a condition number of 1e6."""
    U, V = (np.linalg.qr(rng.normal(size=(rows, n)))[0] for rows in (m, n))
    return U * np.geomspace(1, 1e-6, n) @ V.T


def decays(rng, m, n):
    """As in relaxometry. All but the smallest are singular to working precision."""
    return np.exp(-np.geomspace(1e-3, 10, m)[:, None] / np.geomspace(1e-2, 3, n))


def mixtures(rng, A, *count):
    shape = A.shape[1], *count
    shares = rng.random(shape) * (rng.random(shape) < 0.5)
    shares[0] += 0.1  # No mixture is empty.
    clean = A @ shares
    return clean + 1e-3 * clean.std() * rng.normal(size=clean.shape)


def dense(targets):
    ratios, errors = [], []
    for kind in gaussian, peaks, positive, graded, decays, unscaled:
        for m, n in SHAPES:
            rng = np.random.default_rng(m)
            A = kind(rng, m, n)
            b = mixtures(rng, A)
            theirs, (x, _) = best_time(
                lambda A=A, b=b: scipy.optimize.nnls(A, b, maxiter=10**5), 0.3
            )
            ours, found = best_time(lambda A=A, b=b: tw.lstsq(A, b, bounds=(0, np.inf)), 0.3)
            assert found.success, found
            ratios.append(theirs / ours)
            errors.append(abs(found.x - x).max() / abs(x).max())
            print(
                f"{kind.__name__:<10}{m:5} x {n:<4}{1e3 * ours:9.3f} ms{found.nit:5} iterations"
                f"{ratios[-1]:7.2f} times nnls; x differs by {errors[-1]:.0e}"
            )
    held_out = np.reshape(ratios, (-1, len(SHAPES)))[2::3].ravel()
    targets.at_least("dense, against nnls: geometric mean", geometric_mean(ratios), 2)
    targets.at_least("the same, held out", geometric_mean(held_out), 2)
    targets.at_least("dense, against nnls: worst", min(ratios), 1)
    targets.at_most("dense: largest difference in x", max(errors), 1e-6)


def pixels(targets):
    for kind in gaussian, peaks, positive:
        rng = np.random.default_rng(0)
        A = kind(rng, 200, 10)
        B = mixtures(rng, A, 10_000)
        rows = np.ascontiguousarray(B.T)
        theirs, X = best_time(lambda A=A, rows=rows: [scipy.optimize.nnls(A, b)[0] for b in rows])
        ours, found = best_time(lambda A=A, B=B: tw.lstsq(A, B, bounds=(0, np.inf)))
        assert found.success, found
        assert abs(found.x.T - X).max() < 1e-6, found
        targets.at_least(f"10,000 right-hand sides, {kind.__name__}", theirs / ours, 10)


def scattered(rng, n=100_000):
    """Five entries at random in each row."""
    m = 2 * n
    entries = rng.normal(size=5 * m), rng.integers(n, size=5 * m), np.arange(0, 5 * m + 1, 5)
    A = sp.csr_array(entries, shape=(m, n))
    A.sum_duplicates()
    return A, A @ rng.normal(size=n) + 0.1 * rng.normal(size=m), (0, np.inf)


def blurred(rng, side=316):
    """An image with values from 0 to 1, and a small penalty on its size."""
    line = sp.diags([1.0, 4, 6, 4, 1], range(-2, 3), (side, side)) / 16
    u, v = np.meshgrid(*[np.linspace(0, 1, side)] * 2)
    image = np.clip(0.5 + np.sin(20 * u * v) * np.cos(9 * v), 0, 1).ravel()
    blur = sp.kron(line, line)
    b = np.r_[blur @ image + 0.01 * rng.normal(size=side**2), np.zeros(side**2)]
    return sp.vstack([blur, 0.05 * sp.identity(side**2)], "csr"), b, (0, 1)


def smoothed(rng, n=100_000):
    """Whittaker's smoother, for a signal that cannot be negative."""
    bends = sp.diags([1.0, -2, 1], [0, 1, 2], (n - 2, n))
    signal = np.maximum(np.sin(np.linspace(0, 600, n)), 0) + 0.3 * rng.normal(size=n)
    A = sp.vstack([sp.identity(n), 30 * bends], "csr")
    return A, np.r_[signal, np.zeros(n - 2)], (0, np.inf)


def large(targets):
    for make in scattered, blurred, smoothed:
        A, b, bounds = make(np.random.default_rng(0))
        ours, found = best_time(lambda A=A, b=b, box=bounds: tw.lstsq(A, b, bounds=box), 0.5)
        solve = partial(scipy.optimize.lsq_linear, A, b, bounds, lsmr_tol="auto", max_iter=PATIENCE)
        theirs, peer = best_time(solve, 0, 1)
        cost = np.sum((A @ found.x - b) ** 2) / 2
        assert found.success, found
        assert cost <= peer.cost * (1 + 1e-12), found
        print(
            f"{make.__name__:<10}{ours:6.2f} s, {found.nit} iterations, {found.preconditioner}; "
            f"lsq_linear {theirs:.2f} s, {peer.nit} iterations, "
            f"with a cost {peer.cost / cost - 1:.0e} higher"
        )
        targets.at_least(f"100,000 unknowns, {make.__name__}: against lsq_linear", theirs / ours, 5)


if __name__ == "__main__":
    run_parts(__doc__, dense, pixels, large)
