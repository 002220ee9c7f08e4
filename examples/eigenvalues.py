"""The lowest modes of a square membrane, by shift-invert Lanczos. Needs SciPy."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh

import thalweg as tw

side = 200
line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(side, side))
A = sp.kronsum(line, line, format="csr")
waves = 4 * np.sin(np.arange(1, 4) * np.pi / (2 * side + 2)) ** 2
exact = np.sort(np.add.outer(waves, waves).ravel())[:4]

# A - sigma I has a factor only if sigma lies below every eigenvalue.
sigma = 4e-4
values = eigsh(A, 4, sigma=sigma, OPinv=tw.cholesky(A, shift=-sigma), return_eigenvectors=False)
print("the lowest eigenvalues are", np.sort(values))
np.testing.assert_allclose(np.sort(values), exact, rtol=1e-9)

try:
    tw.cholesky(A, shift=-1e-3)
except tw.NotPositiveDefiniteError as error:
    v = error.direction
    bound = v @ (A @ v) / (v @ v)
    print(f"sigma = 0.001 is too large: an eigenvalue lies below {bound:.6f}")
    assert exact[0] <= bound <= 1e-3
