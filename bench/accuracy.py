"""With no tolerance given, a solve must converge exactly when x is accurate.

python bench/accuracy.py [--size S]
"""

import argparse
import itertools

import numpy as np
import scipy.sparse as sp

import systems
import thalweg as tw
from common import Targets, skipping_if_not_installed

with skipping_if_not_installed():
    from sksparse.cholmod import cholesky

PROMISE = 1e-4


def refined_solutions(A, B):
    """CHOLMOD's answers, refined with residuals in extended precision."""
    factor, wide = cholesky(sp.csc_matrix(A), ordering_method="metis"), A.astype(np.longdouble)
    X = np.zeros(B.shape, np.longdouble)
    for _ in range(4):
        X += factor((B - wide @ X).astype(float))
    return X.astype(float)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=float, default=0.1, help="of the generated systems")
    arguments = parser.parse_args()
    generated = systems.read_set("generated", arguments.size)
    runs = []
    for name, A in itertools.chain(systems.read_files(), generated):
        n = A.shape[0]
        loads = np.column_stack([np.ones(n), np.random.default_rng(0).standard_normal(n)])
        print(f"{name:<16}", end="")
        for b, exact in zip(loads.T, refined_solutions(A, loads).T, strict=True):
            result = tw.solve(A, b)
            error = abs(result.x - exact).max() / abs(exact).max()
            runs.append((result.success, error))
            print(f"{result.criterion or result.status:>15}{error:9.1e}", end="")
        print(flush=True)
    targets = Targets()
    wrong = sum(success != (error <= PROMISE) for success, error in runs)
    targets.at_most(f"statuses that the error contradicts, of {len(runs)}", wrong, 0)
    targets.at_most("largest error of a success", max(e for success, e in runs if success), PROMISE)
    targets.finish()


if __name__ == "__main__":
    main()
