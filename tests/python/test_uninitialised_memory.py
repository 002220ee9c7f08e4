"""Results must not depend on what newly allocated memory holds."""

import os
import platform
import subprocess
import sys

import pytest

RESUMED_AFTER_EXACT_STEPS = """if True:
    import numpy as np, thalweg as tw

    def chain(x):
        y, d = x - 1, np.diff(x)
        return (y**2 / 2 + y**4 / 4).sum() + 10 * d @ d, y + y**3 - 20 * np.diff(np.pad(d, 1))

    for method in "bfgs", "lbfgs":
        x0 = np.linspace(-2, 2, 300)
        run = tw.Minimizer(chain, x0, method=method, jac=True, line_search="exact", maxiter=3)
        run.run()
        result = run.resume(line_search="strong-wolfe", maxiter=1000).run()
        assert result.success, result.message
        print(result.nfev, result.x.tolist())
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs glibc's MALLOC_PERTURB_")
def test_a_run_that_is_resumed_after_exact_steps():
    def output(fill):
        command = [sys.executable, "-c", RESUMED_AFTER_EXACT_STEPS]
        environment = os.environ | {"MALLOC_PERTURB_": str(fill)}
        return subprocess.check_output(command, env=environment, text=True)

    assert output(64) == output(192)
