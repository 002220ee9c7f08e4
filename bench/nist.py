"""NIST's nonlinear regressions as sums of squares, from both starts.

python bench/nist.py
"""

import re
import warnings

import numpy as np
import scipy.optimize

import data_sets
import thalweg as tw
from common import Targets


class Regression:
    """A data set, with the model that its header states and exact gradients by complex steps."""

    def __init__(self, path):
        self.name = path.stem
        text = path.read_text()
        response, formula = re.search(
            r"^\s+(y|log\[y\])\s+=(.*?)\+\s+e\s*$", text, re.M | re.S
        ).groups()
        formula = " ".join(formula.split()).replace("[", "(").replace("]", ")")
        self.model = compile(formula, path.name, "eval")
        table = np.array(re.findall(r"^\s+b\d+ =" + 4 * r"\s+(\S+)", text, re.M), float)
        self.starts, self.errors = table.T[:2], table.T[3]
        self.certified = float(re.search(r"Residual Sum of Squares:\s+(\S+)", text)[1])
        header, *rows = text.rsplit("Data:", 1)[1].strip().splitlines()
        self.names = dict(zip(header.split(), np.loadtxt(rows).T, strict=True))
        self.names |= {name: getattr(np, name) for name in ("exp", "sin", "cos", "arctan", "pi")}
        self.observed = self.names["y"] if response == "y" else np.log(self.names["y"])
        indexed = re.sub(r"b(\d+)", lambda found: f"b[{int(found[1]) - 1}]", formula)
        scope = self.names | {"observed": self.observed, "__builtins__": {}}
        self.residuals = eval(f"lambda b: {indexed} - observed", scope)

    def __call__(self, b):
        points = b + 1e-100j * np.eye(len(b))
        parameters = {f"b{k + 1}": points[:, [k]] for k in range(len(b))}
        fitted = eval(self.model, {"__builtins__": {}}, self.names | parameters)
        residual = fitted[0].real - self.observed
        return residual @ residual, 2e100 * fitted.imag @ residual

    def is_reached(self, b):
        """Lanczos1's certified value is at rounding level, so an absolute margin is added."""
        return abs(self(b)[0] - self.certified) <= 1e-6 * self.certified + 1e-20


def regressions():
    return [Regression(path) for path in data_sets.paths(data_sets.NIST)]


SOLVERS = {
    "thalweg": lambda f, x0: tw.minimize(f, x0, jac=True),
    "thalweg, gtol=0": lambda f, x0: tw.minimize(f, x0, jac=True, gtol=0),
    "SciPy BFGS": lambda f, x0: scipy.optimize.minimize(f, x0, jac=True, method="BFGS"),
    "SciPy BFGS, gtol=0": lambda f, x0: scipy.optimize.minimize(
        f, x0, jac=True, method="BFGS", tol=0
    ),
}


def main():
    warnings.simplefilter("ignore")
    if not (sets := regressions()):
        return
    shares = {}
    for name, solver in SOLVERS.items():
        runs = [(f, k + 1, solver(f, x0)) for f in sets for k, x0 in enumerate(f.starts)]
        missed = [f"{f.name}/{k}{'*' * r.success}" for f, k, r in runs if not f.is_reached(r.x)]
        shares[name] = 1 - len(missed) / len(runs)
        print(
            f"{name:<20}{shares[name]:5.0%}  missed (* with success reported): {' '.join(missed)}"
        )
    targets = Targets()
    targets.at_least(
        "reached with gtol=0", shares["thalweg, gtol=0"], max(0.92, shares["SciPy BFGS, gtol=0"])
    )
    targets.at_least("reached with defaults", shares["thalweg"], max(0.8, shares["SciPy BFGS"]))
    targets.finish()


if __name__ == "__main__":
    main()
