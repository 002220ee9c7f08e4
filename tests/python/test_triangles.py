"""`triangle=` reads one half of a matrix, whatever the other holds."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import thalweg as tw
from matrices import dense_spd, irregular

FORMS = [np.ascontiguousarray, np.asfortranarray, sp.csr_array, sp.csc_array, sp.coo_array]
WHOLE = [irregular(150).toarray(), dense_spd(45, dtype=complex), dense_spd(400)]
each_form = pytest.mark.parametrize("form", FORMS, ids=lambda form: form.__name__)
each_triangle = pytest.mark.parametrize("triangle", ["lower", "upper"])


def half_of(A, triangle, other):
    is_read = np.tri(len(A), dtype=bool)
    return np.where(is_read if triangle == "lower" else is_read.T, A, other)


@each_form
@each_triangle
@pytest.mark.parametrize("A", WHOLE, ids=["sparse", "complex", "dense"])
@pytest.mark.parametrize("other", [0, np.nan])
def test_only_that_half_is_read(form, triangle, A, other):
    half, x = form(half_of(A, triangle, other)), np.linspace(1, 2, len(A))
    solver = pickle.loads(pickle.dumps(tw.LinearSolver(half, triangle=triangle)))
    solver.update(2 * half)
    factor = tw.cholesky(half, triangle=triangle.upper())
    factor.update(3 * half)
    for found in (
        tw.solve(half, A @ x, triangle=triangle).x,
        solver.solve(2 * A @ x).x,
        factor.solve(3 * A @ x),
        tw.Preconditioner(half, "cholesky", triangle=triangle) @ (A @ x),
    ):
        assert found == pytest.approx(x, rel=1e-5)


@each_form
@pytest.mark.parametrize("read", [tw.cholesky, tw.LinearSolver])
def test_a_fault_is_named_where_it_stands(form, read):
    with pytest.raises(ValueError, match=r"finite, but A\[1, 0\] is inf"):
        read(form(np.array([[2, 0], [np.inf, 2]])), triangle="lower")
    with pytest.raises(ValueError, match=r"finite, but A\[0, 1\] is inf"):
        read(form(np.array([[2, np.inf], [0, 2]])), triangle="upper")
    with pytest.raises(ValueError, match=r"Hermitian, but A\[1, 1\] is 2\+1j"):
        read(form(np.diag([2, 2 + 1j])), triangle="lower")


def test_rows_that_are_unsorted_repeated_or_out_of_range():
    half = sp.csr_array(([1.0, 1, 1, -1, 1], [0, 0, 1, 0, 1], [0, 2, 5]), shape=(2, 2))
    assert tw.solve(half, [1, 1], triangle="lower").x == pytest.approx([1, 1])
    half.indices[3] = 7
    with pytest.raises(ValueError, match="out of range"):
        tw.solve(half, [1, 1], triangle="lower")


def test_a_product_has_no_triangle():
    with pytest.raises(TypeError, match="triangle needs the entries of A"):
        tw.solve(lambda v: v, np.ones(2), triangle="lower")
