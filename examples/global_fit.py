"""Fits 2,000 decays that share two lifetimes, and plots the fit with its errors. Needs matplotlib.

python examples/global_fit.py [PICTURE]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp

import thalweg as tw

wavelengths, times = np.linspace(400, 700, 2000), np.linspace(0, 10, 40)


def model(p):
    """The two lifetimes come first, and then two amplitudes for each wavelength."""
    return p[2:].reshape(-1, 2) @ np.exp(-times / p[:2, None])


bands = np.exp(-(((wavelengths[:, None] - [500, 590]) / [45, 60]) ** 2))
truth = np.r_[0.8, 4.0, bands.ravel()]
signal = model(truth) + 0.05 * np.random.default_rng(0).standard_normal((len(bands), len(times)))

# Each curve depends on the lifetimes and on its own amplitudes. The pattern is all that it is told.
own = sp.kron(sp.identity(len(bands)), np.ones((len(times), 2)))
pattern = sp.hstack([np.ones((signal.size, 2)), own])
start = np.r_[0.5, 2.0, np.full(bands.size, 0.5)]
fit = tw.least_squares(lambda p: model(p) - signal, start, jac_sparsity=pattern)
assert fit.success, fit.message

errors = fit.standard_errors()
for lifetime, error in zip(fit.x[:2], errors[:2], strict=True):
    print(f"lifetime {lifetime:.3f} ± {error:.3f} ns")
assert 0.9 < np.std((fit.x - truth) / errors) < 1.1

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for k in 500, 900, 1500:
    (line,) = left.plot(times, model(fit.x)[k], label=f"{wavelengths[k]:.0f} nm")
    left.plot(times, signal[k], ".", color=line.get_color())
left.set(xlabel="time (ns)", ylabel="signal")
for k in 0, 1:
    shown = slice(2 + k, None, 80)
    label = f"{fit.x[k]:.3f} ± {errors[k]:.3f} ns"
    right.errorbar(wavelengths[::40], fit.x[shown], errors[shown], fmt=".", label=label)
right.set(xlabel="wavelength (nm)", ylabel="amplitude")
left.legend()
right.legend()
if len(sys.argv) > 1:
    plt.savefig(sys.argv[1])
elif sys.stdout.isatty():
    plt.show()
