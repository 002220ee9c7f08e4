"""Fits a damped oscillation, and plots it with its 95% confidence band. Needs matplotlib.

python examples/curve_fit.py [PICTURE]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import thalweg as tw


def model(p, t):
    height, lifetime, frequency = p
    return height * np.exp(-t / lifetime) * np.cos(2 * np.pi * frequency * t)


truth = np.array([2.0, 3e-6, 5e5])
times, fine = np.linspace(0, 8e-6, 40), np.linspace(0, 8e-6, 400)
signal = model(truth, times) + 0.25 * np.random.default_rng(0).standard_normal(len(times))

fit = tw.least_squares(lambda p: model(p, times) - signal, [1, 2e-6, 4.7e5])
assert fit.covariance.success, fit.covariance.message
errors = fit.covariance.standard_errors
for name, value, error in zip(("height", "lifetime", "frequency"), fit.x, errors, strict=True):
    print(f"{name:<10}{value:10.3g} ± {error:.1g}")
assert np.all(abs(fit.x - truth) < 4 * errors)

# The curve's variance at each time follows from its gradient in the parameters.
slopes = np.array([tw.approximate_gradient(model, fit.x, (t,)) for t in fine])
band = 1.96 * np.sqrt(np.sum(slopes @ fit.covariance.matrix * slopes, axis=1))
curve = model(fit.x, fine)

plt.fill_between(1e6 * fine, curve - band, curve + band, alpha=0.3, label="95% confidence")
plt.plot(1e6 * fine, curve, label="fit")
plt.plot(1e6 * times, signal, ".", label="signal")
plt.xlabel("time (µs)")
plt.legend()
if len(sys.argv) > 1:
    plt.savefig(sys.argv[1])
elif sys.stdout.isatty():
    plt.show()
