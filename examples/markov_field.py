"""Fits a Gaussian Markov field to scattered samples by maximum likelihood, and plots it.

Needs SciPy and matplotlib. With an argument, the plot is saved to that file.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp

import thalweg as tw

side, count = 80, 1500
steps = sp.diags([-1.0, 1.0], [0, 1], shape=(side - 1, side))
laplacian = sp.csr_array(sp.kronsum(steps.T @ steps, steps.T @ steps))
identity = sp.csr_array(sp.identity(side**2))


def precision(log_scale, log_length):
    """A Matérn field's precision, and its derivative in the logarithm of the length."""
    decay = np.exp(-2 * log_length)
    root = laplacian + decay * identity
    return np.exp(log_scale) * (root @ root), -4 * decay * np.exp(log_scale) * root


rng = np.random.default_rng(0)
truth = np.log([2.0, 6.0, 0.2])  # The scale of the precision, the length, and the noise.
prior = tw.cholesky(precision(*truth[:2])[0])
field = prior.solve_upper(rng.standard_normal(side**2))
rows, columns = np.divmod(np.arange(side**2), side)
outside_gap = np.hypot(rows - 50, columns - 30) > 15
sites = rng.choice(np.flatnonzero(outside_gap), count, replace=False)
samples = field[sites] + np.exp(truth[2]) * rng.standard_normal(count)
pick = identity[sites]
posterior = tw.cholesky(identity)


def condition_on_samples(p):
    """Updates both factors, and returns the mean of the field."""
    Q, weight = precision(*p[:2])[0], np.exp(-2 * p[2])
    prior.update(Q)
    posterior.update(Q + weight * (pick.T @ pick))
    return posterior.solve(weight * (pick.T @ samples))


def deviance(p):
    """-2 log likelihood, and its gradient. That of log det Q is the inverse of Q."""
    (Q, slope), weight = precision(*p[:2]), np.exp(-2 * p[2])
    mean = condition_on_samples(p)
    misfit = np.sum((samples - mean[sites]) ** 2)
    value = posterior.logdet() - prior.logdet() + 2 * count * p[2]
    value += mean @ (Q @ mean) + weight * misfit
    covariance = posterior.selected_inverse()
    change = covariance - prior.selected_inverse()
    gradient = [change.multiply(D).sum() + mean @ (D @ mean) for D in (Q, slope)]
    gradient.append(2 * count - 2 * weight * (covariance.diagonal()[sites].sum() + misfit))
    return value, np.array(gradient)


assert tw.check_gradient(deviance, truth)
fit = tw.minimize(deviance, np.zeros(3), jac=True)
assert fit.success, fit.message
print(f"{fit.nfev} evaluations give", np.exp(fit.x).round(2), "for", np.exp(truth))
assert np.all(abs(fit.x - truth) < 0.4)

mean = condition_on_samples(fit.x)
variance = posterior.inverse_diagonal()
sample = mean + posterior.solve_upper(rng.standard_normal(side**2))
assert 0.92 < np.mean(abs(field - mean) < 1.96 * np.sqrt(variance)) < 0.98

_, axes = plt.subplots(1, 3, figsize=(12, 3.4), layout="constrained")
pictures = {"mean": mean, "variance": variance, "a sample": sample}
for ax, (title, values) in zip(axes, pictures.items(), strict=True):
    plt.colorbar(ax.imshow(values.reshape(side, side)))
    ax.set_title(title)
if len(sys.argv) > 1:
    plt.savefig(sys.argv[1])
elif sys.stdout.isatty():
    plt.show()
