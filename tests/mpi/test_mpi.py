"""Runs each check on several numbers of ranks, under a timeout, so that a hang is a failure."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent


def checks_in(script):
    return re.findall(r"^def check_(\w+)", (HERE / script).read_text(), re.M)


def launch(ranks, *arguments):
    # The launcher that belongs to this Python's mpi4py lies beside it.
    command = [
        Path(sys.executable).parent / "mpiexec",
        "-n",
        str(ranks),
        sys.executable,
        "-m",
        "mpi4py",
    ]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "MPIEXEC_TIMEOUT": "200"}
    environment["MPIR_CVAR_ENABLE_HEAVY_YIELD"] = str(
        int(ranks > 2)
    )  # They may outnumber the cores.
    done = subprocess.run(
        [*command, *arguments], env=environment, capture_output=True, text=True, timeout=240
    )
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("ranks", [1, 2, 3])
@pytest.mark.parametrize("check", [name for name in checks_in("ranks.py") if name != "petsc"])
def test_on_ranks(check, ranks):
    launch(ranks, HERE / "ranks.py", check)


@pytest.mark.parametrize("ranks", [2, 5])
@pytest.mark.parametrize("check", checks_in("multigrid.py"))
def test_multigrid(check, ranks):
    launch(ranks, HERE / "multigrid.py", check)


@pytest.mark.parametrize("ranks", [2, 3])
@pytest.mark.parametrize("check", checks_in("interrupts.py"))
def test_interrupts(check, ranks):
    launch(ranks, HERE / "interrupts.py", check)


def test_the_manuals_examples():
    page = (HERE.parents[1] / "docs" / "mpi.md").read_text()
    launch(2, "-c", "\n".join(re.findall(r"^```python\n(.*?)^```", page, re.M | re.S)))


def test_before_init_and_after_finalize():
    script = """if True:
        import mpi4py
        mpi4py.rc.initialize = False
        import numpy as np, pytest, scipy.sparse as sp, thalweg.mpi
        from mpi4py import MPI

        comm = MPI.COMM_WORLD
        with pytest.raises(RuntimeError, match="MPI.Init"):
            thalweg.mpi.solve(sp.eye(1), np.ones(1), comm=comm)
        MPI.Init()
        solver = thalweg.mpi.LinearSolver(sp.eye(1, 2, comm.rank), comm=comm)
        assert solver.solve(np.ones(1)).success
        MPI.Finalize()
        with pytest.raises(RuntimeError, match="MPI.Finalize"):
            solver.solve(np.ones(1))
        del solver
    """
    launch(2, "-c", script)
