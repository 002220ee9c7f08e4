"""Two-way fixed effects: `lstsq` against within-py, which is made for them.

python bench/panels.py

Each side starts from its own form of the panel, and must bring the normal residual to 1e-8 of its
first size. within-py runs with its fastest preconditioner and its loosest tolerance that do so.
Every third panel was held out of the tuning.
"""

import numpy as np
import scipy.sparse as sp

import thalweg as tw
from common import Targets, best_time, geometric_mean, skipping_if_not_installed

with skipping_if_not_installed():
    import within

RTOL = 1e-8


def careers(rng, workers=100_000, firms=8000, years=8, mobility=0.1, reach=40):
    """The worker and the firm of each wage. Few workers move, and not far."""
    moves = (rng.random((workers, years)) < mobility) * rng.normal(0, reach, (workers, years))
    firm = (firms * rng.random((workers, 1)) ** 2 + moves.cumsum(1)).astype(int) % firms
    return np.c_[np.repeat(np.arange(workers), years), firm.ravel()]


def unbalanced(rng, **sizes):
    """With half of the rows missing, and the others in any order."""
    codes = careers(rng, **sizes)
    return rng.permutation(codes)[: len(codes) // 2]


PANELS = {
    "few moves, not far": careers,
    "moves anywhere": lambda rng: careers(rng, mobility=0.3, reach=8000),
    "hardly any moves": lambda rng: careers(rng, 60_000, 10_000, 10, 0.02, 100),
    "small": lambda rng: careers(rng, 20_000, 1000, 6, 0.15, 20),
    "unbalanced": lambda rng: unbalanced(rng, workers=150_000, firms=12_000, years=10),
    "long careers": lambda rng: careers(rng, 40_000, 5000, 25, 0.12, 300),
    "a chain of firms": lambda rng: careers(rng, 100_000, 20_000, 8, 0.2, 4),
    "large": lambda rng: careers(rng, 400_000, 30_000, 8, 0.08, 1000),
    "short and unbalanced": lambda rng: unbalanced(rng, workers=200_000, years=4, reach=2000),
}


def dummies(codes):
    columns = codes + np.array([0, codes[:, 0].max() + 1])
    return sp.csr_array((np.ones(codes.size), columns.ravel(), np.arange(0, codes.size + 1, 2)))


def time_of_within(codes, y, is_accurate):
    codes = np.asfortranarray(codes, np.uint32)
    kinds = within.PreconditionerConfig
    times = {}
    for name in "Adaptive", "Additive", "Diagonal":
        for tol in RTOL * np.geomspace(100, 0.01, 9):

            def run(tol=tol, name=name):
                options = within.LsmrOptions(tol=tol, maxiter=200)
                return within.solve(
                    codes, y, options=options, preconditioner=getattr(kinds, name)()
                )

            if is_accurate((found := run()).demeaned):
                times[name] = best_time(run, 0.7)[0]
            if name in times or not found.converged:
                break
    return min(times.items(), key=lambda pair: pair[1])


def compare(name, codes, rng):
    codes = np.column_stack([np.unique(column, return_inverse=True)[1] for column in codes.T])
    A = dummies(codes)
    y = A @ rng.normal(size=A.shape[1]) + rng.normal(size=A.shape[0])

    def is_accurate(residual):
        return np.linalg.norm(A.T @ residual) <= 1.001 * RTOL * np.linalg.norm(A.T @ y)

    ours, found = best_time(lambda: tw.lstsq(A, y, rtol=RTOL), 0.7)
    assert found.success, found
    assert is_accurate(y - A @ found.x), found
    kind, theirs = time_of_within(codes, y, is_accurate)
    print(
        f"{name:<22}{len(y):>9,} rows{ours:7.3f} s, {found.nit} iterations, {found.preconditioner};"
        f" within {theirs:.3f} s, {kind}{theirs / ours:6.2f}"
    )
    return theirs / ours


if __name__ == "__main__":
    report, rng = Targets(), np.random.default_rng(0)
    ratios = [compare(name, make(rng), rng) for name, make in PANELS.items()]
    report.at_least("against within-py: geometric mean", geometric_mean(ratios), 1.3)
    report.at_least("the same, held out", geometric_mean(ratios[2::3]), 1.3)
    report.at_least("against within-py: worst", min(ratios), 1.3)
    report.finish()
