"""Parses the command line, and solves the system in the files that it names."""

from __future__ import annotations

import argparse
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

import thalweg as tw
from thalweg._command.compare import compare
from thalweg._command.demo import run_demo
from thalweg._common.extension import core
from thalweg._common.optional import import_optional
from thalweg._linear.preconditioners import PRECONDITIONERS

SOLVED, NOT_SOLVED, BAD_INPUT = 0, 1, 2
_LONGEST_MESSAGE = 1000


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "python -m thalweg",
        description="Solves a symmetric positive definite system. With no matrix, runs a demo.",
        epilog="Exit status: 0 if the system was solved, 1 if it was not, 2 for bad input.",
    )
    add = parser.add_argument
    add(
        "matrix",
        nargs="?",
        type=Path,
        metavar="MATRIX",
        help="Matrix Market, Harwell-Boeing, CSV, .npz, .mat, or a SuiteSparse download's .tar.gz",
    )
    add(
        "--rhs",
        type=Path,
        metavar="FILE",
        help="b, likewise or as .npy or text; by default MATRIX's own, or else A times ones",
    )
    add(
        "--out",
        type=Path,
        metavar="FILE",
        help="where to save x, if solved: .mtx, .npy, .npz, .csv or text",
    )
    add("--compare", action="store_true", help="time every preconditioner, and explain auto")
    add("--preconditioner", choices=PRECONDITIONERS.names, default="auto", type=str.lower)
    add("--rtol", type=float, default=1e-8, help="the relative residual to reach (default 1e-8)")
    add("--maxiter", type=int, help="the iteration limit")
    return parser


def main(words: list[str] | None = None) -> int:
    parser = _parser()
    arguments = parser.parse_args(words)
    if arguments.matrix is None:
        if arguments != parser.parse_args([]):
            parser.error("these options need a MATRIX")
        return run_demo()
    try:
        # Values that are not finite get the solver's message, with no warning of NumPy's before it.
        with np.errstate(all="ignore"):
            return _solve_file(arguments)
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        print(f"thalweg: {_one_line(str(error))}", file=sys.stderr)
        return BAD_INPUT


def _one_line(message: str) -> str:
    """A message may quote names from a damaged file, with any character and of any length."""
    line = "".join(c if c.isprintable() else " " for c in message[:_LONGEST_MESSAGE])
    return line + "..." * (len(message) > _LONGEST_MESSAGE)


def _solve_file(arguments: argparse.Namespace) -> int:
    import_optional("scipy", "scipy", "reading a matrix file")
    from thalweg._command.files import read_right_hand_side, read_system, write_array

    out = arguments.out
    if out is not None:
        if out.exists() and any(
            f and f.exists() and out.samefile(f) for f in (arguments.matrix, arguments.rhs)
        ):
            raise ValueError(f"--out {out} would overwrite an input")
        if not out.parent.is_dir() or out.is_dir():
            raise ValueError(f"--out {out} is not a file in an existing folder")
    A, b = read_system(arguments.matrix)
    # A fault of the matrix is named before b is read or formed from it.
    tw.solve(A, np.zeros(A.shape[:1]), preconditioner=None)
    n = A.shape[0]
    if arguments.rhs is not None:
        b, origin = read_right_hand_side(arguments.rhs, n), ""
    elif b is not None:
        origin = f", b from {arguments.matrix.name}"
    else:
        b, origin = A @ np.ones(n), ", b = A times ones"
    b = _as_columns(b, n)
    print(f"{n:,} unknowns, {A.size:,} stored entries{origin}")

    limits = {"rtol": arguments.rtol, "maxiter": arguments.maxiter}
    if arguments.compare:
        compare(A, b, **limits)
    start = time.perf_counter()
    result = tw.solve(A, b, preconditioner=arguments.preconditioner, **limits)
    seconds = time.perf_counter() - start
    print(f"{result.status} in {seconds:.3g} s with {result.preconditioner}: {result.message}")
    if out is not None and result.success:
        write_array(out, result.x)
    return SOLVED if result.success else NOT_SOLVED


def _as_columns(b: Any, n: int) -> Any:
    if b.ndim == 2 and b.shape[0] not in (1, n):
        raise ValueError(f"b has {b.shape[0]} rows, but A has {n}")
    if hasattr(b, "toarray"):
        if not core.fits_in_memory(16.0 * b.shape[0] * b.shape[1]):
            raise ValueError(f"b is {b.shape[0]} x {b.shape[1]}, more than memory holds when dense")
        b = b.toarray()
    b = b.ravel() if b.size == n else b
    return b.astype(np.promote_types(b.dtype, float))
