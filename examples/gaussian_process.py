"""Fits a Gaussian process to noisy samples of a function of two variables. Needs SciPy."""

import numpy as np
from scipy.spatial.distance import cdist

import thalweg as tw


def truth(points):
    return np.sin(6 * points[:, 0]) * np.cos(4 * points[:, 1])


def kernel(first, second, length=0.25):
    return np.exp(-cdist(first, second, "sqeuclidean") / (2 * length**2))


rng = np.random.default_rng(0)
points, queries, noise = rng.random((4000, 2)), rng.random((8, 2)), 0.05
samples = truth(points) + noise * rng.standard_normal(len(points))

covariance = kernel(points, points) + noise**2 * np.eye(len(points))
links = kernel(points, queries)
weights, explained = tw.solve(covariance, samples), tw.solve(covariance, links)
assert weights.success, weights.message
assert explained.success, explained.message

mean = links.T @ weights.x
deviation = np.sqrt(1 - np.sum(links * explained.x, axis=0))
print(f"{weights.nit} iterations with preconditioner {weights.preconditioner}")
for expected, found, spread in zip(truth(queries), mean, deviation, strict=True):
    print(f"{expected:7.3f} is predicted as {found:7.3f} ± {spread:.3f}")
assert np.all(abs(mean - truth(queries)) < 4 * deviation)
