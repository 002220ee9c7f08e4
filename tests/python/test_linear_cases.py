"""The cases that tests/cpp/solve.cpp also runs, so that both languages give the same solve."""

import re
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import thalweg as tw

LINES = (Path(__file__).parents[1] / "linear_cases.txt").read_text().splitlines()


@pytest.mark.parametrize("case", [line for line in LINES if not line.startswith("#")])
def test_python_ends_as_cpp_does(case):
    method, *numbers, status, message = case.split(maxsplit=5)
    given = zip(("rtol", "error_rtol", "maxiter"), numbers, strict=True)
    options = {name: float(value) for name, value in given if value != "-"}
    A = sp.diags([-1, 2.5, -1], [-1, 0, 1], shape=(200, 200))
    try:
        result = tw.solve(A, np.arange(1, 201), method=method, preconditioner="jacobi", **options)
        ending = result.status, re.sub(r" \(residual [^,]*|\)$", "", result.message)
    except ValueError as error:
        ending = "refused", str(error)
    assert ending == (status, message)
