"""Sparse fits of many local parameters and a few shared ones, and their standard errors."""

import pickle

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp

import thalweg as tw

TIMES = np.linspace(0, 4, 12)


class Decays:
    """Curves a exp(-k t) + c, with one k for each of a few groups. The k come last."""

    def __init__(self, curves, groups=2, seed=0):
        rng = np.random.default_rng(seed)
        self.curves, self.group = curves, np.arange(curves) % groups
        self.truth = np.r_[rng.uniform(1, 2, 2 * curves), rng.uniform(0.7, 2, groups)]
        self.start = np.ones_like(self.truth)
        self.signal = 0
        self.signal = self(self.truth) + 0.02 * rng.normal(size=curves * len(TIMES))

    def parts(self, p):
        a, c = p[: 2 * self.curves].reshape(-1, 2).T[:, :, None]
        return a, c, np.exp(-p[2 * self.curves + self.group, None] * TIMES)

    def __call__(self, p):
        a, c, decay = self.parts(p)
        return (a * decay + c).ravel() - self.signal

    def jac(self, p):
        a, _, decay = self.parts(p)
        values = np.stack([decay, np.ones_like(decay), -a * TIMES * decay], axis=2)
        own = 2 * np.arange(self.curves)
        columns = np.repeat(np.c_[own, own + 1, 2 * self.curves + self.group], len(TIMES), axis=0)
        return sp.csr_array((values.ravel(), columns.ravel(), np.arange(0, values.size + 1, 3)))


def errors_by_dense_algebra(fit, free=slice(None)):
    """From the pseudo-inverse, which is right for the parameters that the data determine."""
    J = fit.jac.toarray()[:, free]
    norms = np.linalg.norm(J, axis=0)
    values, vectors = np.linalg.eigh((J / norms).T @ (J / norms))
    kept = values > 1e-12
    variance = 2 * fit.cost / (len(J) - kept.sum())
    return np.sqrt(variance * (vectors[:, kept] ** 2 @ (1 / values[kept]))) / norms


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("by_differences", [False, True])
@pytest.mark.parametrize(
    "options", [{}, {"loss": "soft_l1", "f_scale": 0.02}, {"bounds": (0.9, 1.8)}], ids=str
)
def test_it_reaches_the_minimum_that_scipy_does(seed, by_differences, options):
    f = Decays(40, 1 + seed, seed)
    given = {"jac_sparsity": f.jac(f.truth + 1) != 0} if by_differences else {"jac": f.jac}
    fit = tw.least_squares(f, f.start, **given, **options)
    peer = scipy.optimize.least_squares(
        f, f.start, lambda p: f.jac(p).toarray(), ftol=1e-15, xtol=1e-15, gtol=1e-15, **options
    )
    assert fit.success
    np.testing.assert_allclose(fit.x, peer.x, rtol=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_a_linear_fit_of_any_such_pattern(seed):
    """Sets and shared blocks of uneven sizes, rows without either, and columns in any order."""
    rng = np.random.default_rng(seed)
    own = sp.block_diag([sp.csr_array(rng.normal(size=(k + 6, k))) for k in rng.integers(1, 6, 60)])
    widths = rng.integers(1, 5, 5)
    is_used = np.repeat(rng.random((own.shape[0], 5)) < 0.4, widths, axis=1)
    shared = is_used * rng.normal(size=is_used.shape)
    A = sp.bmat([[own, shared], [None, rng.normal(size=(3, widths.sum()))]]).toarray()
    A = rng.permutation(rng.permutation(A), axis=1)
    b, units = rng.normal(size=len(A)), 10 ** rng.uniform(-5, 5, A.shape[1])
    J = sp.csr_array(A * units)
    fit = tw.least_squares(lambda x: J @ x - b, np.zeros(len(units)), jac=lambda _: J)
    assert fit.success
    best = np.linalg.lstsq(A, b, rcond=None)[0]
    deviation = np.linalg.norm(A @ best - b) / np.sqrt(len(b) - len(best))
    assert np.linalg.norm(A @ (fit.x * units - best)) <= 1e-4 * deviation  # The default rule.


@pytest.fixture(scope="module")
def large():
    f = Decays(520)
    return tw.least_squares(f, f.start, jac=f.jac)


def test_the_errors_of_a_fit_that_is_too_large_for_a_covariance(large):
    assert "standard_errors()" in large.covariance.message
    expected = errors_by_dense_algebra(large)
    np.testing.assert_allclose(large.standard_errors(), expected, rtol=1e-8)
    for chosen in [-1, 3], slice(-2, None), large.x > 1.9, 5:
        np.testing.assert_allclose(large.standard_errors(chosen), expected[chosen], rtol=1e-8)
    with pytest.raises(IndexError):
        large.standard_errors([len(expected)])


def test_a_stored_fit_still_gives_its_errors(large):
    stored = pickle.loads(pickle.dumps(large))
    np.testing.assert_array_equal(stored.standard_errors(), large.standard_errors())


def test_errors_on_bounds_and_for_known_noise():
    f = Decays(520)
    fit = tw.least_squares(f, f.start, jac=f.jac, bounds=(0, 1.9))
    free, errors = fit.x < 1.9, fit.standard_errors()
    assert not free.all()
    assert np.isnan(errors[~free]).all()
    np.testing.assert_allclose(errors[free], errors_by_dense_algebra(fit, free), rtol=1e-8)
    known = tw.least_squares(f, f.start, jac=f.jac, absolute_sigma=True)
    expected = np.sqrt(np.diag(np.linalg.inv((known.jac.T @ known.jac).toarray())))
    np.testing.assert_allclose(known.standard_errors(), expected, rtol=1e-8)


@pytest.mark.parametrize("curves", [30, 520])
@pytest.mark.parametrize("by_differences", [False, True])
def test_a_gauge_freedom_harms_neither_the_fit_nor_the_other_errors(curves, by_differences):
    """A shared gain that the amplitudes and offsets can undo."""
    f = Decays(curves)

    def residuals(p):
        return p[-1] * (f(p[:-1]) + f.signal) - f.signal

    def jac(p):
        return sp.hstack([p[-1] * f.jac(p[:-1]), (f(p[:-1]) + f.signal)[:, None]], "csr")

    start = np.r_[f.start, 1]
    given = {"jac_sparsity": jac(start) != 0} if by_differences else {"jac": jac}
    fit, plain = (
        tw.least_squares(residuals, start, **given),
        tw.least_squares(f, f.start, jac=f.jac),
    )
    assert fit.success
    assert fit.cost == pytest.approx(plain.cost, rel=1e-9)
    errors = fit.standard_errors()
    np.testing.assert_allclose(errors[-3:-1], plain.standard_errors([-2, -1]), rtol=1e-4)
    assert np.isinf(np.delete(errors, [-3, -2])).all()


def test_the_errors_of_a_long_chain():
    """The variance of a random walk grows with the number of steps. JᵀJ has a condition of 1e10."""
    n = 50_000
    J = sp.diags([1.0, -1], [0, -1], (n, n), "csr")
    fit = tw.least_squares(lambda x: J @ x - 1, np.zeros(n), jac=lambda _: J, absolute_sigma=True)
    np.testing.assert_allclose(fit.standard_errors(), np.sqrt(1 + np.arange(n)), rtol=1e-4)


def test_other_fits_use_their_covariance_or_say_why_there_is_none():
    f = Decays(5)
    fit = tw.least_squares(f, f.start)
    np.testing.assert_array_equal(fit.standard_errors([1]), fit.covariance.standard_errors[[1]])
    with pytest.raises(ValueError, match="did not converge"):
        tw.least_squares(f, f.start, jac=f.jac, maxiter=1).standard_errors()
