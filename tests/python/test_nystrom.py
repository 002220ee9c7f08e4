"""The low-rank preconditioner, and the automatic choice on dense matrices."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal

import thalweg as tw
from matrices import assert_solves, dense_spd, kernel, rhs


def test_a_smooth_kernel_needs_few_iterations_in_any_units_and_on_any_threads():
    units = np.geomspace(1e-3, 1e3, 2000)
    A = kernel(2000)
    b = np.random.default_rng(0).standard_normal(2000)
    first, second = (tw.solve(A, b, threads=threads) for threads in (1, 2))
    assert (first.preconditioner, first.nit < 40) == ("nystrom", True)
    assert_allclose(first.x, scipy.linalg.solve(A, b, assume_a="pos"), atol=1e-4)
    assert_array_equal(first.x, second.x)
    A = units[:, None] * A * units
    assert tw.solve(A, units * b, preconditioner="nystrom").nit < 30


@pytest.mark.parametrize(
    "make", [lambda: kernel(2000, shape=lambda r: np.exp(-r)), lambda: dense_spd(2000, 0, 1e6)]
)
def test_a_spectrum_that_does_not_fall_quickly_is_factorised(make):
    A = make()
    b = np.random.default_rng(0).standard_normal(2000)
    result = tw.solve(A, b)
    assert_solves(A, b, result)
    assert (result.preconditioner, result.nit < 40) == ("cholesky", True)


def test_a_dense_factor_is_exact_where_single_precision_would_fail():
    A = dense_spd(2000, 0, 1e11)
    assert tw.solve(A, rhs(A), preconditioner="cholesky").nit == 1
    A -= 2 * np.eye(2000)
    assert tw.solve(A, rhs(A), preconditioner="cholesky").status == "not_positive_definite"


def test_matrix_free_it_takes_one_product_for_each_rank_and_captures_a_low_rank():
    U = np.random.default_rng(0).standard_normal((1000, 30)) * np.geomspace(1, 1e3, 30)
    calls = []

    def product(v):
        calls.append(1)
        return U @ (U.T @ v) + v

    b = np.ones(1000)
    result = tw.solve(product, b, preconditioner=tw.Nystrom(40), rtol=1e-6)
    assert result.success
    assert len(calls) <= 40 + result.nit + 2
    assert result.nit < tw.solve(product, b, rtol=1e-6).nit / 4


@pytest.mark.parametrize("rank", [1, 20, 60, 1000])
@pytest.mark.parametrize("noise", [1e-3, 0])
def test_it_is_symmetric_and_definite(rank, noise):
    M = tw.Preconditioner(kernel(60, noise=noise), tw.Nystrom(rank)) @ np.eye(60)
    assert_allclose(M, M.T, atol=1e-9 * abs(M).max())
    assert np.linalg.eigvalsh(M).min() > 0


def test_at_full_rank_it_is_the_inverse():
    A = kernel(60)
    assert_allclose(tw.Preconditioner(A, tw.Nystrom(60)) @ A, np.eye(60), atol=1e-6)


def test_the_rank_must_be_positive():
    with pytest.raises(ValueError, match="rank"):
        tw.solve(np.eye(3), np.ones(3), preconditioner=tw.Nystrom(0))
