"""Runs statsmodels' installed tests of discrete models with thalweg.compat in SciPy's place.

python bench/drop_in.py
"""

import importlib
import os
import sys
import tempfile

import pytest
import scipy.optimize

from common import Targets, skipping_if_not_installed
from thalweg import compat

MODULES = (
    "statsmodels.discrete.tests.test_discrete",
    "statsmodels.miscmodels.tests.test_ordinal_model",
)
OFFERED = ("bfgs", "cg", "l-bfgs-b", "newton-cg", "trust-ncg")


def swap():
    for name in "fmin_bfgs", "fmin_cg", "fmin_l_bfgs_b", "fmin_ncg":
        setattr(scipy.optimize, name, getattr(compat, name))
    theirs = scipy.optimize.minimize

    def minimize(*arguments, method=None, **options):
        chosen = compat.minimize if str(method).lower() in OFFERED else theirs
        return chosen(*arguments, method=method, **options)

    scipy.optimize.minimize = minimize


class Tally:
    def __init__(self):
        self.passed, self.failed = 0, set()

    def pytest_runtest_logreport(self, report):
        self.passed += report.passed and report.when == "call"
        if report.failed:
            self.failed.add(report.nodeid)


if __name__ == "__main__":
    swap()
    with skipping_if_not_installed():
        importlib.import_module("statsmodels")
    tally, targets = Tally(), Targets()
    with tempfile.TemporaryDirectory() as folder:
        settings = ["-c", os.devnull, "--rootdir", folder, "-p", "no:cacheprovider"]
        pytest.main(
            [*settings, "-q", "--disable-warnings", "--pyargs", *MODULES, *sys.argv[1:]], [tally]
        )
    targets.at_least("tests passed", tally.passed, 700)
    targets.at_most("tests failed", len(tally.failed), 8)
    targets.finish()
