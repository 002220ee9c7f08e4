"""No point is evaluated further than max_move from an earlier one, and the answers stay true."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import rosen, rosen_der, rosen_hess, rosen_hess_prod
from scipy.sparse.linalg import aslinearoperator
from scipy.spatial.distance import pdist

import thalweg as tw

BOUNDED = ["bfgs", "lbfgs", "newton", "newton-cg"]
SEARCHING = [*BOUNDED, "cg", "steepest-descent", "partan", "coordinate"]
METHODS = [*SEARCHING, "trust-cg", "newton-pure", "random"]
SEARCHES = ["strong-wolfe", "wolfe", "hager-zhang", "goldstein", "armijo", "backtracking", "exact"]


class Watch:
    """Fails at the first point that is out of reach of all earlier ones."""

    def __init__(self, max_move):
        self.max_move, self.points = max_move, []

    def __call__(self, function):
        def watched(x, *rest):
            self.see(x)
            return function(x, *rest)

        return watched if callable(function) else function

    def see(self, x):
        x = np.real(x).copy()
        near = (abs(x - earlier).max() <= self.max_move for earlier in reversed(self.points))
        assert not self.points or any(near), f"call {len(self.points)} is out of reach"
        self.points.append(x)


def minimize(fun, x0, max_move, **options):
    watch = Watch(max_move)
    for name in {"jac", "hess", "hessp"} & set(options):
        options[name] = watch(options[name])
    return tw.minimize(watch(fun), x0, max_move=max_move, **options)


def least_squares(fun, x0, max_move, jac=None, **options):
    watch = Watch(max_move)
    return tw.least_squares(watch(fun), x0, jac=watch(jac), max_move=max_move, **options)


CENTRE, WEIGHTS = np.array([3.0, -2, 0.5]), np.array([1.0, 3, 2])


def bowl(x):
    return WEIGHTS @ ((x - CENTRE) ** 2 + 0.1 * (x - CENTRE) ** 4) + 1


def bowl_gradient(x):
    return WEIGHTS * (2 * (x - CENTRE) + 0.4 * (x - CENTRE) ** 3)


def cluster_energy(x):
    inverse = pdist(x.reshape(-1, 3)) ** -6
    return 4 * (inverse**2 - inverse).sum()


def cluster_gradient(x):
    offsets = x.reshape(-1, 1, 3) - x.reshape(1, -1, 3)
    squares = (offsets**2).sum(2) + np.eye(len(offsets))
    return ((24 * squares**-4 - 48 * squares**-7)[..., None] * offsets).sum(1).ravel()


def cluster(atoms, seed):
    sites = np.indices((3, 3, 3)).reshape(3, -1).T[:atoms]
    return (1.1 * sites + np.random.default_rng(seed).uniform(-0.2, 0.2, sites.shape)).ravel()


def test_the_watch_catches_a_run_without_the_limit():
    with pytest.raises(AssertionError, match="out of reach"):
        tw.minimize(Watch(0.1)(bowl), np.zeros(3))


@pytest.mark.parametrize("jac", [bowl_gradient, None, "central", "complex-step"])
@pytest.mark.parametrize("method", METHODS)
def test_every_method(method, jac):
    result = minimize(bowl, np.zeros(3), 0.1, method=method, jac=jac)
    assert result.success
    assert result.x == pytest.approx(CENTRE, abs=1e-5)
    assert result.nit <= tw.minimize(bowl, np.zeros(3), method=method, jac=jac).nit + 60


@pytest.mark.parametrize("jac", [bowl_gradient, None])
@pytest.mark.parametrize(
    ("method", "rule"),
    [(method, rule) for method in SEARCHING for rule in SEARCHES]
    + [(method, rule) for method in ("newton", "bfgs") for rule in ("constant", "diminishing")]
    + [("random", "exact"), ("steepest-descent", tw.ConstantStep(0.1))],
)
def test_every_step_rule(method, rule, jac):
    result = minimize(bowl, np.zeros(3), 0.1, method=method, jac=jac, line_search=rule)
    assert result.success
    assert result.x == pytest.approx(CENTRE, abs=1e-5)


@pytest.mark.parametrize("given", [{}, {"hess": rosen_hess}, {"hessp": rosen_hess_prod}])
@pytest.mark.parametrize("method", [*BOUNDED, "trust-cg", "cg"])
def test_a_curved_valley(method, given):
    options = {"method": method, "jac": rosen_der} | (given if method != "cg" else {})
    result = minimize(rosen, [-1.2, 1], 0.05, **options)
    assert result.success
    assert result.x == pytest.approx(1, abs=1e-6)
    assert result.nit <= tw.minimize(rosen, [-1.2, 1], **options).nit + 3 / 0.05


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("method", "atoms", "jac"),
    [(method, 13, cluster_gradient) for method in [*BOUNDED, "cg", "trust-cg"]]
    + [("bfgs", 4, None), ("lbfgs", 5, None), ("bfgs", 2, cluster_gradient)],
)
def test_a_lennard_jones_cluster(method, atoms, jac, seed):
    result = minimize(cluster_energy, cluster(atoms, seed), 0.05, method=method, jac=jac)
    assert result.success
    assert abs(cluster_gradient(result.x)).max() < 1e-4
    assert result.nit < 400


@pytest.mark.parametrize("jac", [bowl_gradient, None])
@pytest.mark.parametrize("method", BOUNDED)
def test_bounds(method, jac):
    result = minimize(bowl, [-9, 0, 0], 0.1, method=method, jac=jac, bounds=(-1, 2))
    assert result.success
    assert result.x == pytest.approx([2, -1, 0.5], abs=1e-5)


@pytest.mark.parametrize("method", ["bfgs", "newton", "newton-cg"])
@pytest.mark.parametrize("jac", [bowl_gradient, None])
def test_a_limit_below_the_usual_steps_of_differences(method, jac):
    result = minimize(bowl, CENTRE + 1e-4, 2e-6, method=method, jac=jac)
    assert result.x == pytest.approx(CENTRE, abs=2e-6)


def test_leaving_a_singular_bound():
    def entropy(x):
        return x[0] * np.log(x[0] / 1e-4) if x[0] > 0 else np.nan

    result = minimize(entropy, [0], 1e-5, bounds=(0, 1))
    assert result.x == pytest.approx(1e-4 / np.e, rel=1e-4)


@pytest.mark.parametrize("method", ["newton", "newton-cg", "trust-cg"])
def test_leaving_a_saddle(method):
    result = minimize(
        lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2,
        [0, 0],
        0.05,
        method=method,
        jac=lambda x: [2 * x[0], 4 * x[1] * (x[1] ** 2 - 1)],
        gtol=1e-8,
    )
    assert abs(result.x) == pytest.approx([0, 1], abs=1e-7)


def test_a_minimum_at_zero():
    result = minimize(lambda x: (x**4).sum(), [1, -2], 0.01, jac=lambda x: 4 * x**3)
    assert result.success
    assert abs(result.x).max() < 1e-8


def test_a_ray_that_turns_upwards_is_no_minimum_at_infinity():
    def fun(x):
        return np.exp(-x[0]) + np.exp(x[0] - 80)

    result = minimize(fun, [0], 1, jac=lambda x: np.exp(x - 80) - np.exp(-x))
    assert result.x == pytest.approx(40)


def test_a_minimum_at_infinity_is_followed_in_strides():
    result = minimize(lambda x: np.exp(-x).sum(), [0, 1], 1, jac=lambda x: -np.exp(-x))
    assert result.success
    assert "separable" in result.message


@pytest.mark.parametrize(
    ("method", "calls"), [("bfgs", 1.1), ("trust-cg", 1.5), ("coordinate", 20)]
)
def test_a_capped_iteration_takes_few_calls(method, calls):
    result = minimize(bowl, np.zeros(3), 0.01, method=method, jac=bowl_gradient)
    assert result.success, result.message
    assert result.nfev < calls * result.nit


def test_a_wrong_gradient_is_still_named():
    result = minimize(bowl, np.zeros(3), 1e-6, jac=lambda x: -bowl_gradient(x))
    assert "gradient disagrees" in result.message


@pytest.mark.parametrize("tolerance", ["xtol_abs", "xtol_rel", "ftol_abs", "ftol_rel"])
@pytest.mark.parametrize("method", METHODS)
def test_a_capped_step_meets_no_tolerance(method, tolerance):
    options = {"method": method, "jac": bowl_gradient, "maxiter": 50, tolerance: 0.1}
    assert minimize(bowl, np.ones(3), 1e-3, **options).status == "max_iterations"


@pytest.mark.parametrize("scale", [1e6, 1e9, 1e12, 1e13])
@pytest.mark.parametrize("has_jac", [True, False])
@pytest.mark.parametrize("method", ["bfgs", "lbfgs", "cg", "newton"])
def test_a_minimum_far_out_of_reach_is_no_success(method, has_jac, scale):
    units = np.array([1, scale])
    jac = (lambda x: 2 * (x / units - 1) / units) if has_jac else None
    result = minimize(
        lambda x: ((x / units - 1) ** 2).sum(), [0, 0], 1, method=method, jac=jac, maxiter=60
    )
    assert not result.success


def test_ask_and_tell_with_a_limit_that_resume_tightens():
    watch = Watch(0.5)
    minimizer = tw.Minimizer(None, np.zeros(3), max_move=0.5, maxiter=2)
    for settings in {"maxiter": 4}, {"maxiter": None, "max_move": 0.05}, {}:
        while (x := minimizer.ask()) is not None:
            minimizer.tell(watch(bowl)(x))
        minimizer.resume(**settings)
        watch.max_move = settings.get("max_move", watch.max_move)
    assert minimizer.result().x == pytest.approx(CENTRE, abs=1e-5)


@pytest.mark.parametrize("max_move", [None, np.inf, 1e40])
def test_a_limit_that_is_never_reached_changes_nothing(max_move):
    for run, fun in (tw.minimize, rosen), (tw.least_squares, decay):
        free, limited = run(fun, [1.0, 2, 3]), run(fun, [1.0, 2, 3], max_move=max_move)
        assert (free.x.tolist(), free.nfev) == (limited.x.tolist(), limited.nfev)


@pytest.mark.parametrize("run", [tw.minimize, tw.least_squares])
def test_bad_limits(run):
    for bad in 0, -1, np.nan, -np.inf:
        with pytest.raises(ValueError, match="max_move must be positive"):
            run(bowl, np.zeros(3), max_move=bad)
    with pytest.raises(ValueError, match="rounding of x"):
        run(bowl, [1e18, 0, 0], max_move=1)
    with pytest.raises(TypeError, match="max_move must be a real number"):
        run(bowl, np.zeros(3), max_move=[1, 2, 3])


TIMES = np.linspace(0, 4, 30)


def decay(p):
    return p[0] * np.exp(-p[1] * TIMES) + p[2] - 5 * np.exp(-TIMES) - 0.01 * np.sin(40 * TIMES)


def decay_jacobian(p):
    curve = np.exp(-p[1] * TIMES)
    return np.c_[curve, -p[0] * TIMES * curve, np.ones_like(TIMES)]


@pytest.mark.parametrize("extra", [{}, {"bounds": (0, 4)}, {"loss": "soft_l1", "f_scale": 0.1}])
@pytest.mark.parametrize(
    "derivatives",
    [
        {},
        {"jac": "central"},
        {"jac_sparsity": np.ones((30, 3))},
        {"jac": decay_jacobian},
        {"jac": lambda p: sp.csr_array(decay_jacobian(p))},
        {"jac": lambda p: aslinearoperator(decay_jacobian(p))},
    ],
)
def test_a_fit(derivatives, extra):
    free = tw.least_squares(decay, [1, 3, 2], **derivatives, **extra)
    fit = least_squares(decay, [1, 3, 2], 0.1, **derivatives, **extra)
    assert fit.success
    assert fit.x == pytest.approx(free.x, abs=1e-4)
    assert fit.nit <= free.nit + 1.5 * 4 / 0.1


@pytest.mark.parametrize("jac", [None, decay_jacobian])
@pytest.mark.parametrize("tolerance", [{}, {"xtol_abs": 0.1}, {"ftol_rel": 0.1}])
def test_a_fit_does_not_end_on_a_capped_step(jac, tolerance):
    fit = least_squares(decay, [1, 3, 2], 1e-9, jac, maxiter=30, **tolerance)
    assert not fit.success


def test_a_fit_with_a_parameter_to_spare_and_one_without_effect():
    fit = least_squares(lambda p: decay([p[0] + p[3], p[1], p[2]]), [1, 3, 2, 1, 1], 0.1)
    assert fit.success
    assert fit.cost == pytest.approx(tw.least_squares(decay, [1, 3, 2]).cost)


def test_a_fit_along_a_valley_that_is_out_of_reach_is_no_success():
    fit = least_squares(lambda p: p[0] + p[1] * (1.7e9 + TIMES) - TIMES, [0, 0], 1, maxiter=50)
    assert not fit.success
