"""Models, data and references that the tests of fits share."""

import numpy as np
import scipy.optimize

import thalweg as tw

T = np.linspace(0, 5, 60)


def noise(n, seed=0):
    return np.random.default_rng(seed).normal(size=n)


def line(x, a, b):
    return a * x + b


def decay(x, a, k, c=0.0):
    return a * np.exp(-k * x) + c


def peak(x, a, centre, width, c=0.0):
    return a * np.exp(-0.5 * ((x - centre) / width) ** 2) + c


def cubic(x, *p):
    return np.polyval(p, x)


def fit(model, x, y, start, **options):
    return tw.least_squares(lambda p: model(x, *p) - y, start, **options)


def jacobian_of(residuals, p):
    return 1e30 * np.array([residuals(p + 1e-30j * e).imag for e in np.eye(len(p))]).T


def reference(model, x, y, truth):
    """MINPACK from the true parameters: the fit, its standard errors and its cost."""

    def residuals(p):
        return model(x, *p) - y

    found = scipy.optimize.least_squares(
        residuals, truth, lambda p: jacobian_of(residuals, p), method="lm", ftol=1e-15, xtol=1e-15
    )
    rows = np.linalg.inv(np.linalg.qr(found.jac, mode="r"))
    deviation = np.sqrt(2 * found.cost / (len(y) - len(truth)))
    return found.x, deviation * np.linalg.norm(rows, axis=1), found.cost


def exact_line(x, y):
    """The slope, its standard error and the cost, in closed form."""
    dx, dy = x - x.mean(), y - y.mean()
    slope = dx @ dy / (dx @ dx)
    squares = np.sum((dy - slope * dx) ** 2)
    return slope, np.sqrt(squares / (len(x) - 2) / (dx @ dx)), squares / 2
