"""Times the phases of MKL PARDISO or CHOLMOD, with the analysis kept between them.

python kept_factor.py FILE METHOD prints the seconds of the set-up, of a further factorisation and
of a solve. CHOLMOD's further factorisation includes the log-determinant.
"""

import sys
import timeit

import numpy as np
import scipy.sparse as sp
from factorisations import Pardiso, load

ORDERINGS = {"PARDISO metis": 2, "PARDISO parallel": 3, "PARDISO minimum degree": 0}
CHOLMOD_ORDERINGS = {"CHOLMOD": "default", "CHOLMOD AMD": "amd", "CHOLMOD METIS": "metis"}


def phases(method, A, b):
    if method in ORDERINGS:
        solver = Pardiso(ORDERINGS[method], A)
        return [lambda phase=phase: solver.run(phase, b) for phase in (12, 22, 33)]
    from sksparse.cholmod import cholesky

    kept = []
    return (
        lambda: kept.append(cholesky(A.T, ordering_method=CHOLMOD_ORDERINGS[method])),
        lambda: (kept[0].cholesky_inplace(A.T), kept[0].logdet()),
        lambda: kept[0](b),
    )


if __name__ == "__main__":
    matrix, load_vector = load(sys.argv[1])
    small = sp.diags([-1.0, 2.1, -1], [-1, 0, 1], (5000, 5000), "csr")
    phases(sys.argv[2], small, np.ones(5000))[0]()  # This loads libraries and starts threads.
    steps = phases(sys.argv[2], matrix, load_vector)
    times = [
        min(timeit.repeat(s, number=1, repeat=r)) for s, r in zip(steps, (1, 2, 5), strict=True)
    ]
    residual = load_vector - matrix @ steps[2]()
    assert np.linalg.norm(residual) <= 1e-8 * np.linalg.norm(load_vector)
    print(*times)
