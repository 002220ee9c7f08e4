"""The problems of statuses.py.

Each family yields (name, run). A name reads family/problem/form/solver. run() returns the status,
the iterations, the evaluations, and an error that is measured here and not by the solver.
"""

import functools
import itertools
import math
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import scipy.optimize
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import curves
import data_sets
import thalweg as tw
from nist import regressions


class Outcome(NamedTuple):
    status: str
    iterations: int
    evaluations: int
    error: float


Cases = Iterator[tuple[str, Callable[[], Outcome]]]
Function = Callable[..., Any]


def perturbed(x: Any, seed: int) -> Any:
    """Seed 0 leaves x alone. Others move it slightly, to show which outcomes are down to chance."""
    return x * (1 + 1e-9 * (seed > 0) * np.random.default_rng(seed).normal(size=np.shape(x)))


# Residuals take one point, or a row for each of several. Most are from Moré, Garbow and Hillstrom,
# Testing Unconstrained Optimization Software (1981).


def listed(formula: Function) -> Function:
    return lambda x: np.array(formula(*x.T)).T


def sampled(formula: Function) -> Function:
    return lambda x: formula(*x.T[..., None])


T = np.arange(1.0, 11)
T20 = np.arange(1, 21) / 5
DECAY = 3 * np.exp(-0.4 * T) + 0.5 + 0.01 * np.sin(T * T)
MIXING = np.eye(8) + 0.3 * np.sin(np.arange(64.0) ** 2).reshape(8, 8)
ROTATION = np.linalg.qr(np.sin(np.arange(900.0) ** 2).reshape(30, 30))[0]


def chained(x: Any) -> Any:
    return np.concatenate([10 * (x[..., 1:] - x[..., :-1] ** 2), 1 - x[..., :-1]], -1)


def blocks(x: Any) -> Any:
    return np.concatenate([10 * (x[..., 1::2] - x[..., ::2] ** 2), 1 - x[..., ::2]], -1)


def broyden(x: Any) -> Any:
    r = (3 - 2 * x) * x + 1
    r[..., 1:] -= x[..., :-1]
    r[..., :-1] -= 2 * x[..., 1:]
    return r


def penalty(x: Any) -> Any:
    return np.concatenate([1e-5**0.5 * (x - 1), (x * x).sum(-1, keepdims=True) - 0.25], -1)


def powell(a: Any, b: Any, c: Any, d: Any) -> Any:
    return a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2


def wood(a: Any, b: Any, c: Any, d: Any) -> Any:
    coupling = 10**0.5 * (b + d - 2), (b - d) / 10**0.5
    return 10 * (b - a * a), 1 - a, 90**0.5 * (d - c * c), 1 - c, *coupling


def box(a: Any, b: Any, c: Any) -> Any:
    return np.exp(-a * T / 10) - np.exp(-b * T / 10) - c * (np.exp(-T / 10) - np.exp(-T))


def brown_dennis(a: Any, b: Any, c: Any, d: Any) -> Any:
    return (a + T20 * b - np.exp(T20)) ** 2 + (c + d * np.sin(T20) - np.cos(T20)) ** 2


EASY = {
    "linear": (lambda x: x @ MIXING - 1, np.zeros(8)),
    "sine-valley": (listed(lambda a, b: (3 * (b - np.sin(a)), a / 3)), [1, 1]),
    "himmelblau": (listed(lambda a, b: (a * a + b - 11, a + b * b - 7)), [1, 1]),
    "beale": (sampled(lambda a, b: [1.5, 2.25, 2.625] - a * (1 - b ** np.arange(1, 4))), [1, 0.5]),
}
SQUARES = EASY | {
    "rosenbrock": (blocks, [-1.2, 1]),
    "rosenbrock-far": (blocks, [-120, 100]),
    "rosenbrock-blocks": (blocks, [-1.2, 1] * 10),
    "rosenbrock-chain": (chained, [-1] * 6),
    "powell-singular": (listed(powell), [3, -1, 0, 1]),
    "powell-scaled": (
        listed(lambda a, b: (1e4 * a * b - 1, np.exp(-a) + np.exp(-b) - 1.0001)),
        [0, 1],
    ),
    "brown-scaled": (listed(lambda a, b: (a - 1e6, b - 2e-6, a * b - 2)), [1, 1]),
    "wood": (listed(wood), [-3, -1, -3, -1]),
    "box": (sampled(box), [0, 10, 20]),
    "jennrich": (sampled(lambda a, b: 2 + 2 * T - np.exp(T * a) - np.exp(T * b)), [0.3, 0.4]),
    "brown-dennis": (sampled(brown_dennis), [25, 5, -5, -1]),
    "decay": (sampled(lambda a, b, c: a * np.exp(-b * T) + c - DECAY), [1, 1, 0]),
    "penalty": (penalty, [1, 2, 3, 4]),
    "broyden": (broyden, [-1] * 12),
    "ill-conditioned": (lambda x: (x - 1) @ ROTATION * np.geomspace(1, 100, 30), np.zeros(30)),
}


def complex_step_jacobian(residuals: Function, x: Any) -> Any:
    return 1e100 * residuals(x + 1e-100j * np.eye(len(x))).imag.T


def least_cost(residuals: Function, x0: Any, bounds: Any = None, loss: str = "linear") -> float:
    """The reference, from SciPy."""
    tight = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-15)
    limits = (-np.inf, np.inf) if bounds is None else bounds
    with np.errstate(all="ignore"):
        return scipy.optimize.least_squares(
            residuals, x0, "3-point", limits, loss=loss, x_scale="jac", max_nfev=1000, **tight
        ).cost


def excess(cost: float, least: float) -> float:
    """How far a cost is above the least: relatively, or absolutely where that is below 1."""
    return max(cost - least, 0.0) / max(least, 1.0) if np.isfinite(cost) else math.inf


def noise_at(x: Any) -> float:
    return zlib.crc32(x.tobytes()) / 2**31 - 1


class Posed:
    """A sum of squares in one of FORMS. The solver sees scale * f(units * x) + offset."""

    FORMS = ("plain", "bounds", "small-f", "large-f", "offset", "units", "noise")

    def __init__(self, name: str, form: str, seed: int) -> None:
        self.original, start = SQUARES[name]
        self.start = np.array(start, float)
        n = len(start)
        self.units = np.resize([1e-4, 1e3, 1.0], n) if form == "units" else np.ones(n)
        self.scale = {"small-f": 1e-12, "large-f": 1e12}.get(form, 1.0)
        self.offset = 1e4 * (form == "offset")
        self.noise = 1e-10 * (form == "noise")
        self.x0 = perturbed(self.start, seed) / self.units
        reach = 0.3 * (1 + abs(self.start))
        self.bounds = (self.start - reach, self.start + reach) if form == "bounds" else None

    @functools.cached_property
    def least(self) -> float:
        return least_cost(self.original, self.start, self.bounds)

    def error(self, x: Any) -> float:
        r = self.original(x * self.units)
        return excess(r @ r / 2, self.least)

    def residuals(self, x: Any) -> Any:
        r = self.scale**0.5 * self.original(x * self.units)
        return r + self.noise * noise_at(x) if self.noise else r

    def jacobian(self, x: Any) -> Any:
        return self.scale**0.5 * complex_step_jacobian(self.original, x * self.units) * self.units

    def value(self, x: Any) -> float:
        r = self.original(x * self.units)
        f = self.scale * (r @ r) / 2 + self.offset
        return f + self.noise * noise_at(x) * (1 + f) if self.noise else f

    def gradient(self, x: Any) -> Any:
        r = self.original(x * self.units + 1e-100j * np.eye(len(x)))
        return self.scale * 1e100 * (r.imag @ r[0].real) * self.units

    def hessian(self, x: Any) -> Any:
        steps = 1e-5 * (abs(x) + 1e-2 / self.units)
        rows = [self.gradient(x + move) - self.gradient(x - move) for move in np.diag(steps)]
        half = np.array(rows) / (4 * steps[:, None])
        return half + half.T


BOUNDED = ("default", "bfgs", "lbfgs", "newton", "newton-cg")
FAST = (*BOUNDED, "cg", "trust-cg")
SLOW = ("steepest-descent", "partan", "coordinate", "random")
RULES = ("strong-wolfe", "wolfe", "hager-zhang", "goldstein", "armijo", "backtracking", "exact")
BETAS = ("fr", "pr", "pr+", "fr-pr", "hs", "hs2", "cd", "dy", "daniel", "hz")


def minimize(f: Function, x0: Any, error: Function, method: str, **options: Any) -> Outcome:
    """A gradient counts as one evaluation, whether or not a value came with it."""
    named = None if method == "default" else method
    result = tw.minimize(f, x0, method=named, **{"max_evals": 4000} | options)
    return Outcome(result.status, result.nit, max(result.nfev, result.njev), error(result.x))


def minimiser_options(name: str, form: str, p: Posed) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """A label, a method and its arguments."""
    given = {"jac": p.gradient, "bounds": p.bounds}
    is_small = len(p.x0) <= 8
    for method in BOUNDED if form == "bounds" else FAST + SLOW * (name in EASY):
        yield method, method, given
        if method in ("default", "lbfgs") or (form == "plain" and is_small):
            yield f"{method},differences", method, given | {"jac": None}
    if is_small:
        yield "newton,hessian", "newton", given | {"hess": p.hessian}
    if form != "plain":
        return
    for method in ("bfgs", "lbfgs"):
        yield f"{method},gtol", method, given | {"gtol": 1e-6}
        yield f"{method},gtol=0", method, given | {"gtol": 0}
    yield "ftol", "default", given | {"ftol_rel": 1e-10, "ftol_abs": 1e-14}
    yield "xtol", "default", given | {"xtol_rel": 1e-8}
    if is_small:
        for method in ("newton-pure", "newton-cg", "trust-cg"):
            yield f"{method},hessian", method, given | {"hess": p.hessian, "maxiter": 300}
    if name in (*EASY, "rosenbrock", "wood", "decay", "broyden"):
        for method, rule in itertools.product(("bfgs", "lbfgs", "cg"), RULES):
            yield f"{method},{rule}", method, given | {"line_search": rule}
        for beta in BETAS:
            yield f"cg,{beta}", "cg", given | {"beta": beta}
    if name in EASY:
        for rule in (*RULES, "constant", "diminishing"):
            yield f"steepest-descent,{rule}", "steepest-descent", given | {"line_search": rule}


def sums_of_squares(seed: int) -> Cases:
    for name, form in itertools.product(SQUARES, Posed.FORMS):
        p = Posed(name, form, seed)
        for label, method, options in minimiser_options(name, form, p):
            run = functools.partial(minimize, p.value, p.x0, p.error, method, **options)
            yield f"minimize/{name}/{form}/{label}", run


# The value, the gradient, the start, and the least value if there is one.
AWKWARD = {
    "saddle": (
        lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2,
        lambda x: [2 * x[0], 4 * x[1] * (x[1] ** 2 - 1)],
        [1, 0],
        0,
    ),
    "at-the-minimum": (lambda x: x @ x, lambda x: 2 * x, [0, 0], 0),
    "quartic": (lambda x: np.sum(x**4), lambda x: 4 * x**3, [1, -2], 0),
    "barrier": (lambda x: np.sum(x - np.log(x)), lambda x: 1 - 1 / x, [30, 0.01], 2),
    "overflow": (lambda x: np.sum(np.cosh(x)), np.sinh, [50, -3], 2),
    "nearly-linear": (lambda x: np.hypot(1, x).sum(), lambda x: x / np.hypot(1, x), [1e3, -40], 2),
    "far-from-0": (lambda x: np.sum((x - 1e9) ** 2), lambda x: 2 * (x - 1e9), [1e9 + 5, 1e9], 0),
    "asymptote": (lambda x: np.sum(np.exp(-x)), lambda x: -np.exp(-x), [0, 1], 0),
    "kink": (lambda x: abs(x - 1) @ [1, 3], lambda x: np.sign(x - 1) * [1, 3], [0.3, -2], 0),
    "wrong-gradient": (lambda x: x @ x, lambda x: -2 * x, [1, 2], 0),
    "plane": (lambda x: x[0] - 2 * x[1], lambda x: [1, -2], [0, 0], None),
    "trough": (lambda x: x[0] ** 2 - x[1], lambda x: [2 * x[0], -1], [1, 0], None),
    "concave": (lambda x: -x @ x, lambda x: -2 * x, [1, 2], None),
    "undefined": (lambda x: math.nan, lambda x: x, [1, 2], None),
}


def gap_above(f: Function, least: float | None, x: Any) -> float:
    """With no minimum, any success is wrong."""
    return math.inf if least is None else excess(f(x), least)


def awkward_functions(seed: int) -> Cases:
    for (name, (f, g, start, least)), method in itertools.product(AWKWARD.items(), FAST + SLOW):
        error = functools.partial(gap_above, f, least)
        x0 = perturbed(np.array(start, float), seed)
        for form, jac in (("gradient", g), ("differences", None)):
            run = functools.partial(minimize, f, x0, error, method, jac=jac)
            yield f"awkward/{name}/{form}/{method}", run


def fit(residuals: Function, x0: Any, error: Function, **options: Any) -> Outcome:
    result = tw.least_squares(residuals, x0, max_evals=4000, **options)
    return Outcome(result.status, result.nit, result.nfev, error(result.x))


def fit_with_loss(p: Posed, loss: str) -> Outcome:
    result = tw.least_squares(p.residuals, p.x0, loss=loss, max_evals=4000)
    least = least_cost(p.original, result.x, loss=loss)
    return Outcome(result.status, result.nit, result.nfev, excess(result.cost, least))


def fits(seed: int) -> Cases:
    for name, form in itertools.product(SQUARES, Posed.FORMS):
        if form == "offset":
            continue
        p = Posed(name, form, seed)
        jacobians = {
            "differences": None,
            "dense": p.jacobian,
            "sparse": lambda x, p=p: sp.csr_array(p.jacobian(x)),
            "operator": lambda x, p=p: aslinearoperator(p.jacobian(x)),
        }
        for label in jacobians if form in ("plain", "bounds") else ("differences", "dense"):
            options = {"jac": jacobians[label], "bounds": p.bounds}
            run = functools.partial(fit, p.residuals, p.x0, p.error, **options)
            yield f"fit/{name}/{form}/{label}", run
        for loss in ("soft_l1", "huber", "cauchy") if form == "plain" else ():
            yield f"fit/{name}/{form}/{loss}", functools.partial(fit_with_loss, p, loss)


def relative_excess(residuals: Function, least: float, x: Any) -> float:
    """The floor is for data that the model fits to rounding."""
    r = residuals(x)
    return max(r @ r - least, 0.0) / max(least, 1e-14)


def measured_fits(seed: int) -> Cases:
    for f in regressions():
        error = functools.partial(relative_excess, f.residuals, f.certified)
        for k, start in enumerate(f.starts, 1):
            x0 = perturbed(start, seed)
            yield f"nist/{f.name}/{k}/fit", functools.partial(fit, f.residuals, x0, error)
            for method in ("default", "lbfgs", "newton"):
                run = functools.partial(minimize, f, x0, error, method, jac=True, max_evals=2000)
                yield f"nist/{f.name}/{k}/{method}", run
    for name, residuals, x0 in curves.problems():
        if name.endswith("/0"):  # The published start comes first.
            error = functools.partial(relative_excess, residuals, 2 * least_cost(residuals, x0))
        yield f"curves/{name}/fit", functools.partial(fit, residuals, perturbed(x0, seed), error)


# The function, its derivative, bounds, and the minimiser within them.
SCALARS = {
    "parabola": (lambda x: (x - 1) ** 2, lambda x: 2 * (x - 1), (-3, 4), 1),
    "exp": (lambda x: np.exp(x) - 2 * x, lambda x: np.exp(x) - 2, (-5, 5), math.log(2)),
    "cos": (np.cos, lambda x: -np.sin(x), (2, 5), math.pi),
    "quartic": (lambda x: (x - 2) ** 4, lambda x: 4 * (x - 2) ** 3, (0, 7), 2),
    "kink": (lambda x: abs(x - 0.3), lambda x: np.sign(x - 0.3), (-1, 2), 0.3),
    "at-0": (lambda x: x * x, lambda x: 2 * x, (-1, 2), 0),
    "tiny": (lambda x: (x - 3e-12) ** 2, lambda x: 2 * (x - 3e-12), (0, 1e-11), 3e-12),
    "huge": (lambda x: (x - 1e9) ** 2, lambda x: 2 * (x - 1e9), (0, 1e10), 1e9),
    "offset": (lambda x: (x - 3) ** 2 + 1e6, lambda x: 2 * (x - 3), (0, 10), 3),
    "log": (lambda x: x - np.log(x), lambda x: 1 - 1 / x if x > 0 else np.nan, (-1, 9), 1),
    "plateau": (lambda x: np.tanh(40 * x), lambda x: 40 / np.cosh(40 * x) ** 2, (0, 3), 0),
    "line": (lambda x: -x, lambda x: -1.0, (2, 5), 5),
    "undefined": (lambda x: math.nan, lambda x: math.nan, (0, 1), math.inf),
}
SEARCHES = ("brent", "parabolic", "golden", "fibonacci", "dichotomy", "grid")
SLOPE_SEARCHES = ("bisection", "secant", "newton")


def search(f: Function, solution: float, width: float, **options: Any) -> Outcome:
    """The error is squared, like that in a value."""
    result = tw.minimize_scalar(f, **options)
    error = ((result.x - solution) / width) ** 2
    return Outcome(result.status, result.nit, result.nfev + result.njev, error)


def scalar_searches(seed: int) -> Cases:
    for name, (f, slope, (lower, end), solution) in SCALARS.items():
        upper = float(perturbed(end, seed))
        width, bounds = upper - lower, (lower, upper)
        forms = {
            "bounds": {"bounds": bounds},
            "xtol": {"bounds": bounds, "xtol": 1e-4 * width},
            "xtol=0": {"bounds": bounds, "xtol": 0.0, "max_evals": 3000},
            "budget": {"bounds": bounds, "max_evals": 30},
            "half-open": {"bounds": (lower, None), "x0": lower + 0.6 * width},
            "bracket": {"bracket": (lower + 0.7 * width, lower + 0.6 * width)},
        }
        for (form, options), method in itertools.product(forms.items(), SEARCHES + SLOPE_SEARCHES):
            if method == "grid" and form not in ("xtol", "budget"):
                continue
            run = functools.partial(search, f, solution, width, method=method, **options)
            yield f"scalar/{name}/{form}/{method}", run
            if method in SLOPE_SEARCHES:
                yield f"scalar/{name}/{form}/{method},slope", functools.partial(run, jac=slope)


def laplacian(*sides: int) -> Any:
    lines = (sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(n, n)) for n in sides)
    return sp.csr_array(functools.reduce(sp.kronsum, lines))


def with_spectrum(eigenvalues: Any, dtype: type = float) -> Any:
    n = len(eigenvalues)
    real, imaginary = np.random.default_rng(n).normal(size=(2, n, n))
    Q = np.linalg.qr(real + 1j * imaginary if dtype is complex else real)[0]
    A = (Q * eigenvalues) @ Q.conj().T
    return ((A + A.conj().T) / 2).astype(dtype)


def incidence(side: int) -> Any:
    """A row for each edge of a square grid."""
    steps = sp.diags([-1.0, 1.0], [0, 1], shape=(side - 1, side))
    return sp.vstack([sp.kron(steps, sp.eye(side)), sp.kron(sp.eye(side), steps)], format="csr")


def matrices() -> dict[str, Any]:
    edges = incidence(30)
    contrast = sp.diags(10 ** np.random.default_rng(0).uniform(-4, 4, edges.shape[0]))
    units = sp.diags(np.geomspace(1e-5, 1e5, 400))
    first = sp.diags(np.eye(1, 900)[0])
    return {
        "dense-3": with_spectrum([1, 2, 5]),
        "dense-40": with_spectrum(np.geomspace(1, 1e4, 40)),
        "dense-300": with_spectrum(np.geomspace(1, 1e3, 300)),
        "dense-ill-conditioned": with_spectrum(np.geomspace(1, 1e11, 20)),
        "dense-single": with_spectrum(np.geomspace(1, 100, 50), np.float32),
        "dense-complex": with_spectrum(np.geomspace(1, 100, 50), complex),
        "dense-singular": with_spectrum(np.arange(10.0)),
        "dense-indefinite": with_spectrum(np.linspace(-1, 10, 20)),
        "line": laplacian(500),
        "square": laplacian(50, 50),
        "cube": laplacian(16, 16, 16),
        "beam": laplacian(100) @ laplacian(100),
        "tiny": 1e-100 * laplacian(10, 10),
        "units": units @ laplacian(20, 20) @ units,
        "contrast": edges.T @ contrast @ edges + first,
        "penalty": edges.T @ edges + 1e12 * first,
        "singular": edges.T @ edges,
        "indefinite": laplacian(20, 20) - 0.5 * sp.eye(400),
    }


PRECONDITIONERS = ("none", "jacobi", "block-jacobi", "ssor", "ic", "chebyshev", "amg", "cholesky")


def solve(A: Any, b: Any, is_matrix_free: bool = False, **options: Any) -> Outcome:
    """The error is the normwise backward error. An iteration counts as an evaluation."""
    result = tw.solve((lambda v: A @ v) if is_matrix_free else A, b, maxiter=5000, **options)
    size = np.linalg.norm(abs(A) @ abs(result.x) + abs(b))
    return Outcome(result.status, result.nit, result.nit, np.linalg.norm(b - A @ result.x) / size)


def solve_file(path: Path, seed: int) -> Outcome:
    A = sp.csr_array(scipy.io.mmread(path))
    return solve(A, A @ perturbed(np.ones(A.shape[0]), seed))


def solves(seed: int) -> Cases:
    solvers: dict[str, dict[str, Any]] = {
        "auto": {},
        "rtol": {"rtol": 1e-12},
        "error_rtol": {"error_rtol": 1e-5},
        "matrix-free": {"is_matrix_free": True},
        "chronopoulos-gear": {"method": "chronopoulos-gear", "preconditioner": "jacobi"},
    } | {name: {"preconditioner": name} for name in PRECONDITIONERS}
    for name, A in matrices().items():
        X = perturbed(np.random.default_rng(1).random((A.shape[0], 3)), seed).astype(A.dtype)
        sides = {"in-range": A @ X[:, 0], "random": X[:, 0], "columns": A @ X}
        for (form, b), (label, options) in itertools.product(sides.items(), solvers.items()):
            yield f"solve/{name}/{form}/{label}", functools.partial(solve, A, b, **options)


def measured_solves(seed: int) -> Cases:
    for path in data_sets.paths(data_sets.MATRICES):
        name = path.name.removesuffix(".mtx.gz")
        yield f"matrices/{name}/in-range/auto", functools.partial(solve_file, path, seed)


def lstsq(A: Any, b: Any, is_matrix_free: bool = False, **options: Any) -> Outcome:
    """The error is the normal residual, each entry over the size of its terms."""
    result = tw.lstsq(aslinearoperator(A) if is_matrix_free else A, b, maxiter=5000, **options)
    x, weighted = result.x, sp.diags(options.get("weights", np.ones(len(b)))) @ A
    normal = weighted.T @ (b - A @ x) - options.get("damp", 0) ** 2 * x
    size = abs(weighted).T @ (abs(b) + abs(A) @ abs(x))
    return Outcome(result.status, result.nit, result.nit, np.max(abs(normal) / size))


def linear_fits(seed: int) -> Cases:
    rng = np.random.default_rng(2)
    tall = rng.normal(size=(200, 12))
    designs = {
        "tall": tall,
        "wide": tall.T,
        "units": tall * np.geomspace(1e-6, 1e6, 12),
        "polynomial": np.vander(np.linspace(0, 1, 60), 8),
        "deficient": np.c_[tall, tall[:, :2] @ [1, 2]],
        "heights": incidence(30),
        "smoothing": sp.vstack([sp.eye(400), 30 * laplacian(400)], format="csr"),
    }
    for name, A in designs.items():
        B = perturbed(rng.normal(size=(A.shape[0], 3)), seed)
        solvers: dict[str, dict[str, Any]] = {
            "auto": {},
            "rtol": {"rtol": 1e-12},
            "damp": {"damp": 0.1},
            "weights": {"weights": np.geomspace(1, 1e3, len(B))},
            "matrix-free": {"is_matrix_free": True},
        } | {kind: {"preconditioner": kind} for kind in ("none", "jacobi", "ic", "amg", "cholesky")}
        sides = {"random": B[:, 0], "in-range": A @ rng.normal(size=A.shape[1]), "columns": B}
        for (form, b), (label, options) in itertools.product(sides.items(), solvers.items()):
            yield f"lstsq/{name}/{form}/{label}", functools.partial(lstsq, A, b, **options)


def cases(seed: int = 0, with_data: bool = False) -> Cases:
    for family in (sums_of_squares, awkward_functions, fits, scalar_searches, solves, linear_fits):
        yield from family(seed)
    if with_data:
        yield from measured_fits(seed)
        yield from measured_solves(seed)
