"""The sparse arrays of JAX and PyTorch. These run apart, since JAX objects to a later fork."""

import numpy as np
import pytest

import thalweg as tw

jax_sparse = pytest.importorskip("jax.experimental.sparse")
torch = pytest.importorskip("torch")

pytestmark = pytest.mark.filterwarnings("ignore:Sparse .*:UserWarning")

A = np.float32([[4, 1, 0], [1, 3, 0], [0, 0, 2]])
X = np.float32([1, 2, 3])
MAKERS = {
    "BCOO": jax_sparse.BCOO.fromdense,
    "padded BCOO": lambda M: jax_sparse.BCOO.fromdense(M, nse=9),
    "BCSR": jax_sparse.BCSR.fromdense,
    "padded BCSR": lambda M: jax_sparse.BCSR.fromdense(M, nse=9),
    "COO": jax_sparse.COO.fromdense,
    "CSR": jax_sparse.CSR.fromdense,
    "CSC": jax_sparse.CSC.fromdense,
    "torch COO": lambda M: torch.tensor(M, requires_grad=True).to_sparse(),
    "torch COO with repeats": lambda M: torch.sparse_coo_tensor(
        np.tile(np.nonzero(M), 2), np.tile(M[M != 0] / 2, 2), M.shape
    ),
    "half BCOO": lambda M: jax_sparse.BCOO.fromdense(M).astype("bfloat16"),
    "torch half COO": lambda M: torch.tensor(M).bfloat16().to_sparse(),
    "torch CSR": lambda M: torch.tensor(M).to_sparse_csr(),
    "torch CSC": lambda M: torch.tensor(M).to_sparse_csc(),
}


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_matrices_are_read(make):
    matrix, lower, b = make(A), make(np.tril(A)), A @ X
    for x in (
        tw.solve(matrix, b).x,
        tw.LinearSolver(lower, triangle="lower").solve(b).x,
        tw.cholesky(lower, triangle="lower").solve(b),
        tw.cholesky(A).solve(matrix) @ X,
        tw.lstsq(lower, np.tril(A) @ X).x,
        tw.compat.cg(matrix, b)[0],
        tw.least_squares(lambda p: A @ p - b, 0 * X, jac=lambda p: matrix).x,
        tw.minimize(
            lambda p: (p @ A @ p / 2 - b @ p, A @ p - b),
            np.zeros(3),
            jac=True,
            hess=lambda p: matrix,
        ).x,
    ):
        assert x == pytest.approx(X, rel=1e-4)


def test_a_conjugated_view_is_read():
    M = torch.tensor([[2, 1j], [-1j, 2]])
    assert tw.cholesky(M.conj()).solve([2, 1j]) == pytest.approx([1, 0])


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: jax_sparse.BCOO.fromdense(A, n_batch=1), r"JAX \(BCOO"),
        (lambda: jax_sparse.BCOO.fromdense(A, n_dense=1), r"JAX \(BCOO"),
        (lambda: jax_sparse.BCOO.fromdense(X), r"JAX \(BCOO, shape \(3,\)"),
        (lambda: torch.tensor(A).to_sparse(1), r"PyTorch \(torch.sparse_coo"),
        (lambda: torch.tensor(A).to_sparse_bsr((1, 1)), r"PyTorch \(torch.sparse_bsr"),
    ],
)
def test_other_forms_are_refused_by_name(make, name):
    with pytest.raises(TypeError, match=f"A is a sparse array of {name}"):
        tw.cholesky(make())
    with pytest.raises(TypeError, match=f"b is a sparse array of {name}"):
        tw.solve(A, make())
