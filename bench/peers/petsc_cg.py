"""Times PETSc's set-up and solve, to a true relative residual of 1e-8, on any number of ranks.

python3 petsc_cg.py FILE METHOD... prints a method and its seconds after each run that succeeds.
A run that takes longer than the variable MOST_SECONDS ends the process. COORDINATES may name a
NumPy file with the nodes of a solid in three dimensions.
"""

import contextlib
import os
import signal
import sys
import time

import numpy as np
from petsc4py import PETSc


def load(path):
    n, nonzeros = np.fromfile(path, np.int64, 2)
    with open(path, "rb") as file:
        file.seek(16)
        offsets, columns = np.fromfile(file, np.int32, n + 1), np.fromfile(file, np.int32, nonzeros)
        values, rhs = np.fromfile(file, float, nonzeros), np.fromfile(file, float, n)
    nodes = np.load(os.environ["COORDINATES"]) if "COORDINATES" in os.environ else None
    node_size = 1 if nodes is None else 3
    b = PETSc.Vec().create()
    b.setSizes(n, node_size)
    b.setUp()
    first, last = b.getOwnershipRange()
    b.array[:] = rhs[first:last]
    own = slice(offsets[first], offsets[last])
    rows = offsets[first : last + 1] - offsets[first], columns[own], values[own]
    A = PETSc.Mat().createAIJ((b.getSizes(),) * 2, node_size, csr=rows)
    A.setOption(PETSc.Mat.Option.SPD, True)
    if nodes is not None:
        points = b.duplicate()
        points.array[:] = nodes.ravel()[first:last]
        A.setNearNullSpace(PETSc.NullSpace().createRigidBody(points))
    return A, b


def solve(A, b, method, rtol):
    ksp = PETSc.KSP().create()
    ksp.setOperators(A)
    ksp.setType("preonly" if method == "cholmod" else "cg")
    if method == "cholmod":
        ksp.pc.setType("cholesky")
        ksp.pc.setFactorSolverType("cholmod")
    else:
        ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        ksp.setTolerances(rtol=rtol, max_it=20 * b.size)
        ksp.pc.setType("bjacobi" if method == "icc" and A.comm.size > 1 else method.split("-")[0])
    options = PETSc.Options()
    options["sub_pc_type"] = "icc"
    # The settings that hypre's manual advises for 3-D problems, and its classical defaults.
    is_lean = method in ("hypre-lean", "hypre-3d")
    options["pc_hypre_boomeramg_coarsen_type"] = "HMIS" if is_lean else "Falgout"
    options["pc_hypre_boomeramg_interp_type"] = "ext+i" if is_lean else "classical"
    options["pc_hypre_boomeramg_P_max"] = 4 if is_lean else 0
    options["pc_hypre_boomeramg_agg_nl"] = int(method == "hypre-lean")
    options["pc_hypre_boomeramg_strong_threshold"] = 0.5 if method == "hypre-3d" else 0.25
    # Dropping weak links is PETSc's advice for anisotropy and rough coefficients.
    options["pc_gamg_threshold"] = 0.02
    if method.startswith("hypre") or method == "gamg-filtered" or ksp.pc.getType() == "bjacobi":
        ksp.pc.setFromOptions()
    x = b.duplicate()
    ksp.solve(b, x)
    ksp.destroy()
    return x


def print_times(A, b, method):
    spent, rtol, runs = 0, 1e-8, 0
    while runs < 300 and (runs < 2 or spent < 0.2):
        A.comm.barrier()
        signal.setitimer(signal.ITIMER_REAL, float(os.environ.get("MOST_SECONDS", 0)))
        start = time.perf_counter()
        x = solve(A, b, method, rtol)
        seconds = PETSc.Vec().createWithArray(np.array([time.perf_counter() - start])).max()[1]
        signal.alarm(0)
        spent, runs = spent + seconds, runs + 1
        if (b - A * x).norm() <= 1e-8 * b.norm():
            PETSc.Sys.Print(method, seconds)
            sys.stdout.flush()
        else:
            rtol /= 2


if __name__ == "__main__":
    matrix, right_hand_side = load(sys.argv[1])
    for name in sys.argv[2:]:
        with contextlib.suppress(PETSc.Error):
            print_times(matrix, right_hand_side, name)
