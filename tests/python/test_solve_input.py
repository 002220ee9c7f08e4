import pickle
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import thalweg as tw
from matrices import D, assert_solves, grid, irregular, rhs, shuffled

A = grid(4, 3)
X = np.arange(12.0)
B = A @ X


def unsorted_with_repeats_and_zeros():
    rows = [np.r_[A[[i]].indices[::-1], i, (i + 7) % 12] for i in range(12)]
    values = [np.r_[A[[i]].data[::-1] - (row[:-2] == i), 1, 0] for i, row in enumerate(rows)]
    offsets = np.cumsum([0, *map(len, rows)])
    return sp.csr_array((np.concatenate(values), np.concatenate(rows), offsets), shape=A.shape)


def altered(matrix=A, **arrays):
    matrix = matrix.copy()
    for name, change in arrays.items():
        setattr(matrix, name, change(getattr(matrix, name)))
    return matrix


def read_only(array):
    array.flags.writeable = False
    return array


def strided(array):
    return np.repeat(array, 2, axis=-1)[..., ::2]


def big_endian(array):
    return array.astype(array.dtype.newbyteorder(">"))


def wide(array):
    return array.astype(np.int64)


def old_matrix():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return np.matrix(A.toarray())


MATRICES = {
    **{form: A.asformat(form) for form in ("csr", "csc", "coo", "dia", "lil", "dok")},
    "bsr": A.tobsr((2, 2)),
    "spmatrix": sp.csr_matrix(A),
    "untidy": unsorted_with_repeats_and_zeros(),
    "64-bit": altered(indices=wide, indptr=wide),
    "mixed indices": altered(indptr=wide),
    "integers": A.astype(int),
    "float32": A.astype(np.float32),
    "list": A.toarray().tolist(),
    "fortran": np.asfortranarray(A.toarray()),
    "np.matrix": old_matrix(),
    **{f"dense {f.__name__}": f(A.toarray()) for f in (read_only, strided, big_endian)},
    **{
        f"sparse {f.__name__}": altered(data=f, indices=f, indptr=f)
        for f in (read_only, strided, big_endian)
    },
}


@pytest.mark.parametrize("form", MATRICES)
def test_every_form_of_matrix_gives_the_same_answer_and_is_untouched(form):
    before = pickle.dumps(MATRICES[form])
    assert_allclose(tw.solve(MATRICES[form], B, rtol=1e-13).x, X, atol=1e-11)
    assert_allclose(tw.LinearSolver(MATRICES[form]).solve(B, rtol=1e-13).x, X, atol=1e-11)
    assert pickle.dumps(MATRICES[form]) == before


@pytest.mark.parametrize("form", [list, read_only, strided, big_endian, wide, lambda b: b[:, None]])
def test_every_form_of_vector(form):
    b = form(B.copy())
    x = tw.solve(A, b, form(np.ones(12)), rtol=1e-13).x
    assert x.shape == np.shape(b)
    assert_allclose(x.ravel(), X, atol=1e-11)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("n", [0, 1])
def test_the_smallest_sizes(form, n):
    result = tw.solve(form(2 * np.eye(n)), np.ones(n))
    assert result.success
    assert result.x.tolist() == [0.5] * n
    assert tw.LinearSolver(form(2 * np.eye(n))).solve(np.ones((n, 0))).x.shape == (n, 0)


@pytest.mark.parametrize("form", [np.array, np.asfortranarray, sp.csr_array, sp.csc_array])
def test_asymmetry_is_named(form):
    with pytest.raises(ValueError, match=r"A\[0, 1\] is 3.*lower triangle is missing"):
        tw.solve(form([[2.0, 3], [0, 2]]), [1, 1])
    with pytest.raises(ValueError, match="upper triangle is missing"):
        tw.solve(form(np.tril(A.toarray())), B)
    with pytest.raises(ValueError, match="Hermitian"):
        tw.solve(form([[2, 1j], [1j, 2]]), [1, 1])
    with pytest.raises(ValueError, match="Hermitian"):
        tw.solve(form([[2 + 1j, 0], [0, 2]]), [1, 1])
    with pytest.raises(ValueError, match=r"A\[1, 0\] is nan"):
        tw.solve(form([[2, 1], [np.nan, 2]]), [1, 1])
    rounded = A.toarray() + 1e-16 * np.random.default_rng(0).normal(size=A.shape)
    assert_solves(rounded, B, tw.solve(form(rounded), B))


@given(st.integers(0, 10**6), st.sampled_from([60, 9000]), st.booleans())
def test_one_wrong_entry_is_always_found(seed, n, is_stored):
    M = irregular(n, seed % 3)
    rng = np.random.default_rng(seed)
    i, j = rng.choice(n, 2, replace=False)
    if is_stored:
        upper = sp.triu(M, 1).tocoo()
        k = rng.integers(upper.nnz)
        i, j = rng.permutation([upper.row[k], upper.col[k]])
    # A row that holds only its diagonal may keep its column, as a boundary value does.
    assume(np.diff(M.indptr)[j] > 1)
    with pytest.raises(ValueError, match=rf"A\[{i}, {j}\]"):
        tw.solve(M + sp.csr_array(([1e-3], ([i], [j])), shape=M.shape), rhs(M))


def setting(position, value):
    def change(array):
        array = array.astype(np.int64) if abs(value) > 2**31 else array
        array[position] = value
        return array

    return change


@pytest.mark.parametrize("check", [True, False])
@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (altered(indices=setting(5, 12)), "index 12 .*out of range"),
        (altered(indices=setting(0, -1)), "index -1 .*out of range"),
        (altered(indices=setting(5, 2**32 + 1)), "out of range"),
        (altered(A.tocoo(), row=setting(5, 10**6)), "out of range"),
        (altered(A.tobsr((2, 2)), indices=setting(1, 10**6)), "out of range"),
        (altered(A.tobsr((2, 2)), indptr=setting(1, 10**6)), "indptr falls"),
        (altered(indptr=setting(3, 1)), "indptr falls"),
        (altered(indptr=setting(0, 1)), "start at 0"),
        (altered(indptr=setting(-1, 10**6)), "stores only"),
        (altered(indptr=lambda array: array[:-1]), "indptr has length"),
        (altered(data=lambda array: array[:-1]), "stores only"),
        (A[:, :11], "square"),
        (np.ones(12), "square"),
        (D, "b has shape"),
        (lambda v: v[1:], "wrong length"),
        (sp.linalg.LinearOperator(A.shape, lambda v: v[1:], dtype=float), "wrong length"),
    ],
)
def test_broken_structure_is_an_error_even_without_checks(matrix, message, check):
    with pytest.raises(ValueError, match=message):
        tw.solve(matrix, B, check=check)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"b": [1, np.nan, 1]}, ValueError, r"b\[1\] is nan"),
        ({"b": "abc"}, TypeError, "b must hold numbers"),
        ({"x0": [1, 1, np.inf]}, ValueError, r"x0\[2\] is inf"),
        ({"x0": [1, 1]}, ValueError, "x0 has shape"),
        ({"A": None}, TypeError, "A must hold numbers"),
        ({"A": lambda v: 1j * v}, TypeError, "complex"),
        ({"A": lambda v: None}, TypeError, "returned None"),
        ({"A": lambda v: v, "preconditioner": "jacobi"}, ValueError, "matrix-free"),
        ({"method": "gmres"}, ValueError, "'gmres'.*'cg'"),
        ({"preconditioner": "ilu"}, ValueError, "'ilu'.*'jacobi'"),
        ({"preconditioner": np.eye(2)}, ValueError, "preconditioner has shape"),
        ({"rtol": -1}, ValueError, "rtol"),
        ({"atol": np.nan}, ValueError, "atol"),
        ({"maxiter": 1.5}, TypeError, "maxiter"),
        ({"threads": 0}, ValueError, "threads"),
        ({"callback": 3}, TypeError, "callback"),
    ],
)
def test_wrong_arguments_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        tw.solve(**{"A": D, "b": np.ones(3)} | arguments)


def test_a_plain_call_and_one_with_a_start_of_zeros_agree():
    A = grid(12, 12)
    b = rhs(A)
    unaligned = np.frombuffer(b"\0" + b.tobytes(), offset=1)
    expected = tw.solve(A, b, np.zeros(144))
    for same in b, unaligned, np.repeat(b, 2)[::2], b.astype(">f8"):
        result = tw.solve(A, same)
        assert_array_equal(result.x, expected.x)
        assert result.message == expected.message


@pytest.mark.parametrize("dtype", [np.float32, float])
def test_a_scattered_matrix_is_checked_as_strictly_as_any(dtype):
    A = sp.csr_array(shuffled(grid(170, 170)), dtype=dtype)
    A.sort_indices()
    b = np.ones(A.shape[0], dtype)
    links = np.flatnonzero(A.data < 0)
    assert tw.solve(A, b).success
    for places in links[:1], links[-1:], links[::2], links[1000:1002]:
        for factor, message in (-1, "symmetric"), (1.01, "symmetric"), (np.nan, "finite"):
            B = A.copy()
            B.data[places] *= factor
            with pytest.raises(ValueError, match=message):
                tw.solve(B, b)
    for bad in A * np.inf, A + sp.diags(np.r_[np.inf, b[1:]]):
        with pytest.raises(ValueError, match="finite"):
            tw.solve(bad, b)
    A.data[links[::3]] *= 1 + np.finfo(dtype).eps
    assert tw.solve(A, b).success
