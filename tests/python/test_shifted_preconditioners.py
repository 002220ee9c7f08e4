"""A preconditioner that had to enlarge the diagonal of A says so."""

import numpy as np
import pytest
import scipy.sparse as sp

import thalweg as tw
from matrices import grid, shuffled

KERSHAW = np.array([[3.0, -2, 0, 2], [-2, 3, -2, 0], [0, -2, 3, -2], [2, 0, -2, 3]])


@pytest.mark.parametrize(
    ("kind", "bad", "good"),
    [
        ("cholesky", grid(60, 60) - 0.017 * sp.eye(3600), grid(60, 60)),
        ("cholesky", np.array([[1.0, 2], [2, 1]]), np.eye(2)),
        ("ic", sp.csr_array(KERSHAW), grid(4)),
        ("ic", shuffled(sp.kron(grid(90, 90), KERSHAW, format="csr")), grid(180, 180)),
    ],
)
def test_a_preconditioner_that_had_to_shift_says_so(kind, bad, good):
    with pytest.warns(RuntimeWarning, match="had to shift"):
        M = tw.Preconditioner(bad, kind)
    assert M.shift > 0
    if kind == "cholesky":
        x = np.ones(bad.shape[0])
        assert M(bad @ x + M.shift * bad.diagonal()) == pytest.approx(x)
    M.update(good)
    assert M.shift == 0
    with pytest.warns(RuntimeWarning, match="had to shift"):
        M.update(bad)
