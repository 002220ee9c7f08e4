"""Times MKL PARDISO, CHOLMOD or approximate Cholesky, to a true relative residual of 1e-8.

python factorisations.py FILE METHOD prints the seconds and the factor's size after each good run.
A run that takes longer than the variable MOST_SECONDS ends the process.
"""

import ctypes
import functools
import os
import signal
import sys
import time
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import cg


def load(path):
    with open(path, "rb") as file:
        n, nonzeros = np.fromfile(file, np.int64, 2)
        offsets, columns = np.fromfile(file, np.int32, n + 1), np.fromfile(file, np.int32, nonzeros)
        values, b = np.fromfile(file, float, nonzeros), np.fromfile(file, float, n)
    return sp.csr_matrix((values, columns, offsets)), b


class Pardiso:
    """Matrix type 2. Taking the upper triangle is left out of the time."""

    def __init__(self, ordering, A):
        self._mkl = ctypes.CDLL(str(next(Path(sys.prefix, "lib").glob("libmkl_rt.so*"))))
        self._upper = sp.triu(A, format="csr")
        self._handle, self.settings = np.zeros(64, np.int64), np.zeros(64, np.int32)
        # Own settings; the ordering; report the factor's size; count from 0.
        self.settings[[0, 1, 17, 34]] = 1, ordering, -1, 1

    def run(self, phase, b):
        one, error, x, upper = np.int32([1]), np.int32([0]), np.empty_like(b), self._upper
        arguments = [self._handle, one, one, np.int32([2]), np.int32([phase]), np.int32([len(b)])]
        arguments += [upper.data, upper.indptr, upper.indices, one, one, self.settings]
        arguments += [np.int32([0]), b, x, error]
        self._mkl.pardiso(*(ctypes.c_void_p(array.ctypes.data) for array in arguments))
        if error[0]:
            raise RuntimeError(f"PARDISO ended with error {error[0]}")
        return x


def pardiso(ordering, A):
    solver = Pardiso(ordering, A)

    def solve(b):
        x, size = solver.run(13, b), int(solver.settings[17])
        solver.run(-1, b)
        solver.settings[17] = -1
        return x, size

    return solve


def cholmod(ordering, A):
    from sksparse.cholmod import cholesky

    by_columns = A.T
    return lambda b: (cholesky(by_columns, ordering_method=ordering)(b), 0)


def approximate_cholesky(split, A):
    import approx_chol

    def solve(b):
        factor = approx_chol.factorize(A, approx_chol.Config(split=split))
        return cg(A, b, rtol=0.9e-8, M=factor, maxiter=5000)[0], 0

    return solve


METHODS = {
    "PARDISO metis": functools.partial(pardiso, 2),
    "PARDISO parallel": functools.partial(pardiso, 3),
    "PARDISO minimum degree": functools.partial(pardiso, 0),
    "CHOLMOD": functools.partial(cholmod, "default"),
    "CHOLMOD AMD": functools.partial(cholmod, "amd"),
    "approx-chol": functools.partial(approximate_cholesky, 1),
    "approx-chol AC2": functools.partial(approximate_cholesky, 2),
}

if __name__ == "__main__":
    matrix, load_vector = load(sys.argv[1])
    method = METHODS[sys.argv[2]]
    # The first call loads libraries and starts threads.
    method(sp.diags([-1.0, 2.1, -1], [-1, 0, 1], (5000, 5000), "csr"))(np.ones(5000))
    solver = method(matrix)
    runs, began = 0, time.perf_counter()
    while runs < 2 or time.perf_counter() < began + 0.6:
        runs += 1
        signal.setitimer(signal.ITIMER_REAL, float(os.environ.get("MOST_SECONDS", 0)))
        start = time.perf_counter()
        answer, factor_size = solver(load_vector)
        seconds = time.perf_counter() - start
        signal.alarm(0)
        if np.linalg.norm(load_vector - matrix @ answer) <= 1e-8 * np.linalg.norm(load_vector):
            print(seconds, factor_size, flush=True)
