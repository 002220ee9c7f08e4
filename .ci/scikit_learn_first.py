"""A pytest plug-in that loads and uses scikit-learn's OpenMP before thalweg's."""

import importlib

import numpy as np
import pytest
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_info


def use_scikit_learns_threads() -> None:
    KMeans(4, n_init=1, max_iter=3, random_state=0).fit(np.random.default_rng(0).random((4000, 3)))


def openmp_libraries() -> set[str]:
    return {pool["filepath"] for pool in threadpool_info() if pool["user_api"] == "openmp"}


def pytest_configure() -> None:
    use_scikit_learns_threads()
    assert any("scikit_learn.libs" in path for path in openmp_libraries())
    importlib.import_module("thalweg")
    assert any("thalweg.libs" in path for path in openmp_libraries())


@pytest.fixture(autouse=True, scope="module")
def _between_test_files() -> None:
    use_scikit_learns_threads()
