"""Simulated curves of the kinds that people fit, for measured.py.

`problems()` yields (name, residuals, x0), as that of curves.py does.
"""

import numpy as np
from scipy.special import erf, voigt_profile


def gaussians(x, p):
    peaks = p[2:].reshape(-1, 3, 1)
    return p[0] + p[1] * x + sum(a * np.exp(-0.5 * ((x - c) / w) ** 2) for a, c, w in peaks)


def lorentzians(x, p):
    return p[0] + sum(a / (1 + ((x - c) / w) ** 2) for a, c, w in p[1:].reshape(-1, 3, 1))


def voigt(x, p):
    return p[0] + p[1] * voigt_profile(x - p[2], abs(p[3]), abs(p[4]))


def decays(x, p):
    return p[0] + sum(a * np.exp(-x / t) for a, t in p[1:].reshape(-1, 2, 1))


def ringing(x, p):
    return p[0] * np.exp(-p[1] * x) * np.cos(p[2] * x + p[3]) + p[4]


def stretched(x, p):
    return p[0] * np.exp(-(abs(x / p[1]) ** p[2])) + p[3]


def edge(x, p):
    return p[0] + p[1] * erf((x - p[2]) / p[3]) + p[4] * np.exp(-(((x - p[5]) / p[6]) ** 2))


def fano(x, p):
    e = (x - p[1]) / p[2]
    return p[0] * (p[3] + e) ** 2 / (1 + e * e) + p[4]


def dose_response(x, p):
    return p[0] + (p[1] - p[0]) / (1 + np.exp(p[3] * (p[2] - x))) ** p[4]


def skewed(x, p):
    u = (x - p[2]) / p[3]
    return p[0] + p[1] * np.exp(-u * u / 2) * (1 + erf(p[4] * u))


# The model, the range of x, the truth, and the parameters that people read off a plot. The data of
# a misfit come from another model, which leaves large residuals.
KINDS = {
    "gaussians": (gaussians, (0, 20), [30, 1, 400, 7, 0.8, 250, 9.5, 1.2, 90, 15, 0.5], [3, 6, 9]),
    "lorentzians": (lorentzians, (980, 1040), [80, 900, 1003, 2, 300, 1011, 4], [2, 5]),
    "voigt": (voigt, (41, 45), [25, 700, 43.1, 0.15, 0.08], [2]),
    "two decays": (decays, (0, 30), [10, 5000, 1.2, 1500, 5], []),
    "three decays": (decays, (0, 60), [5, 9000, 0.7, 4000, 3, 900, 12], []),
    "ringing": (ringing, (0, 8), [300, 0.4, 5, 0.7, 500], [2]),
    "stretched": (stretched, (0.01, 20), [2000, 3, 0.6, 40], []),
    "edge": (edge, (7100, 7160), [600, 500, 7120, 4, 400, 7129, 5], [2, 5]),
    "fano": (fano, (510, 530), [100, 520, 1.5, 2.5, 60], [1]),
    "dose response": (dose_response, (-4, 4), [50, 900, 0.3, 1.6, 0.7], []),
    "skewed": (skewed, (0, 12), [20, 500, 4, 1.8, 2], [2]),
    "misfit peak": (gaussians, (980, 1040), [80, 0.01, 9000, 1003, 2.5], [3]),
    "misfit decay": (decays, (0.01, 20), [40, 1e4, 1, 1e4, 5], []),
}
SOURCES = {
    "misfit peak": (lorentzians, [80, 9000, 1003, 2, 3000, 1008, 3]),
    "misfit decay": (stretched, [2e4, 3, 0.5, 40]),
}


def problems(starts=6, seed=0):
    """Counts with Poisson errors. A start is about 30% off in all that is not read off a plot."""
    rng = np.random.default_rng(seed)
    for name, (model, ends, truth, read_off) in KINDS.items():
        x = np.linspace(*ends, 200)
        source, values = SOURCES.get(name, (model, truth))
        counts = rng.poisson(source(x, np.array(values, float)))

        def residuals(p, model=model, x=x, counts=counts):
            return (model(x, p) - counts) / np.sqrt(counts + 1)

        spread = np.where(np.isin(range(len(truth)), read_off), 0, 0.3)
        for k in range(starts):
            yield f"{name}/{k}", residuals, truth * np.exp(spread * rng.normal(size=len(truth)))
