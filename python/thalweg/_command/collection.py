"""Reads the SuiteSparse collection's downloads: MATLAB files, and archives of Matrix Market."""

from __future__ import annotations

import io
import tarfile
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from thalweg._command.guards import ask_for_sparse_arrays, require_room
from thalweg._command.market import read_market
from thalweg._command.text import decode


def is_collection(raw: bytes) -> bool:
    return _is_archive(raw) or (raw.startswith(b"MATLAB ") and raw[126:128] in (b"IM", b"MI"))


def read_collection(raw: bytes) -> tuple[Any, Any]:
    """The matrix, and its right-hand side or None."""
    return _read_archive(raw) if _is_archive(raw) else _read_matlab(raw)


def _is_archive(raw: bytes) -> bool:
    return raw[257:263] in (b"ustar\0", b"ustar ")


def _read_archive(raw: bytes) -> tuple[Any, Any]:
    """NAME.mtx is the matrix. NAME_b.mtx, NAME_x.mtx, NAME_coord.mtx and so on come with it."""
    with tarfile.open(fileobj=io.BytesIO(raw), mode="r:") as archive:
        files = {PurePosixPath(member.name): member for member in archive if member.isfile()}
        # macOS adds a hidden twin of each file.
        paths = [path for path in files if path.suffix == ".mtx" and path.name[0] != "."]
        if not paths:
            raise ValueError(
                f"it holds no .mtx file, but {_listed(files)}; download the Matrix Market form"
            )
        matrices = [
            path
            for path in paths
            if not any(str(path).startswith(f"{other.with_suffix('')}_") for other in paths)
        ]
        if len(matrices) > 1:
            raise ValueError(f"it holds several matrices, {_listed(matrices)}; unpack one of them")

        def read(path: PurePosixPath) -> Any:
            file = archive.extractfile(files[path])
            assert file is not None
            try:
                return read_market(decode(file.read()))
            except ValueError as error:
                raise ValueError(f"{path}: {error}") from None

        b = matrices[0].with_stem(f"{matrices[0].stem}_b")
        return read(matrices[0]), read(b) if b in files else None


def _read_matlab(raw: bytes) -> tuple[Any, Any]:
    """From the struct Problem, from variables A and b, or from the only array."""
    if raw.startswith(b"MATLAB 7.3"):
        raise ValueError(
            "it is in MATLAB's format 7.3, which SciPy cannot read; "
            "download the Matrix Market form, or save it with -v7"
        )
    try:
        variables = scipy.io.loadmat(io.BytesIO(raw), **ask_for_sparse_arrays(scipy.io.loadmat))
    except (scipy.io.matlab.MatReadError, OSError, TypeError, IndexError) as error:
        raise ValueError(f"the file is damaged or cut short ({error})") from None
    problem = variables.get("Problem")
    if problem is not None and problem.dtype.names and problem.size == 1:
        variables = {name: problem[name].item() for name in problem.dtype.names}
    arrays = {name: value for name, value in variables.items() if _is_numeric(value)}
    b = arrays.pop("b", None) if len(arrays) > 1 else None
    if "A" not in arrays and len(arrays) != 1:
        raise ValueError(f"it must hold Problem, A or just one array, but holds {_listed(arrays)}")
    A = arrays["A"] if "A" in arrays else arrays.popitem()[1]
    for array in A, b:
        if scipy.sparse.issparse(array):
            _check_sparse(array)
    return A, b


def _is_numeric(value: Any) -> bool:
    is_array = isinstance(value, np.ndarray) or scipy.sparse.issparse(value)
    return is_array and value.dtype.kind in "biufc"


def _check_sparse(array: Any) -> None:
    """SciPy takes the file's sizes and indices on trust."""
    require_room(array.shape[0], array.shape[1], 0)
    array.check_format()


def _listed(names: Any) -> str:
    return ", ".join(map(str, names)) or "nothing of use"
