"""Heats a cube with a moving source, with and without recycling. Needs scikit-fem."""

import time

import numpy as np
import skfem
from skfem.models.poisson import laplace, mass

import thalweg as tw

mesh = skfem.MeshTet.init_tensor(*[np.linspace(0, 1, 41)] * 3)
basis = skfem.Basis(mesh, skfem.ElementTetP1())
inside = basis.complement_dofs(basis.get_dofs())
K, M = (form.assemble(basis)[inside][:, inside] for form in (laplace, mass))
x, y, z = basis.doflocs[:, inside]


def source(t):
    east, north = 0.5 + 0.25 * np.cos(6 * t), 0.5 + 0.25 * np.sin(6 * t)
    return 100 * np.exp(-((x - east) ** 2 + (y - north) ** 2 + (z - 0.5) ** 2) / 0.1**2)


def simulate(recycle):
    """Implicit Euler. The step doubles halfway, which changes the values but not the pattern."""
    solver = tw.LinearSolver(M + 2e-3 * K, recycle=recycle)
    u, t, iterations, seconds = 0 * x, 0.0, 0, 0.0
    for step in 2e-3, 4e-3:
        solver.update(M + step * K)
        for _ in range(100):
            t += step
            b = M @ (u + step * source(t))
            start = time.perf_counter()
            result = solver.solve(b, x0=u)
            seconds += time.perf_counter() - start
            assert result.success, result.message
            u, iterations = result.x, iterations + result.nit
    print(f"recycle={recycle}: {iterations} iterations of {result.preconditioner}, {seconds:.1f} s")
    return u


plain, recycled = simulate(0), simulate(16)
print(
    f"the peak is {plain.max():.6f}, and the two runs differ by {abs(plain - recycled).max():.0e}"
)
assert abs(plain - recycled).max() < 1e-6
