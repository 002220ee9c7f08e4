"""Opens the files of the command-line tool, and tells their formats by content."""

from __future__ import annotations

import bz2
import contextlib
import gzip
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from numpy.typing import NDArray

from thalweg._command.boeing import is_boeing, read_boeing
from thalweg._command.collection import is_archive, read_archive
from thalweg._command.compression import expanded
from thalweg._command.guards import BINARY_FILE_COPIES, TEXT_COPIES
from thalweg._command.market import read_market
from thalweg._command.matlab import is_matlab, read_matlab
from thalweg._command.numpy_files import is_numpy, read_numpy
from thalweg._command.tables import read_table
from thalweg._command.text import decode


def read_system(path: Path) -> tuple[Any, Any]:
    """The matrix, and the right-hand side that comes with it or None."""
    with _naming(path):
        A, b = read_content(path.read_bytes(), None)
        if A.ndim != 2:
            raise ValueError(f"it holds an array of shape {A.shape}, not a matrix")
        return A, b


def read_right_hand_side(path: Path, unknowns: int) -> Any:
    with _naming(path):
        return read_content(path.read_bytes(), unknowns)[1]


def read_content(raw: bytes, unknowns: int | None) -> tuple[Any, Any]:
    """A and b, either of which may be None. Given the `unknowns`, a lone array is taken for b."""
    raw = expanded(raw, _copies_needed)
    if is_archive(raw):
        return _with_b(read_archive(raw), unknowns)
    if is_numpy(raw):
        array = read_numpy(raw)
    elif is_matlab(raw):
        return _with_b(read_matlab(raw), unknowns)
    elif is_boeing(text := decode(raw)):
        return _with_b(read_boeing(text), unknowns)
    else:
        array = read_market(text) if "matrixmarket" in text[:1000] else read_table(text, unknowns)
    return (array, None) if unknowns is None else (None, array)


def _with_b(system: tuple[Any, Any], unknowns: int | None) -> tuple[Any, Any]:
    """In a format that can hold both A and b, a lone square array is A."""
    first, b = system
    if unknowns is None or b is not None:
        return system
    if first.shape == (unknowns, unknowns) and unknowns > 1:
        raise ValueError("it holds a matrix, but no right-hand side")
    return None, first


def _copies_needed(head: bytes) -> int:
    if is_archive(head) or is_numpy(head) or is_matlab(head):
        return BINARY_FILE_COPIES
    decode(head)  # Refuses what is not text either.
    return TEXT_COPIES


def write_array(path: Path, x: NDArray[Any]) -> None:
    name = path.name.lower()
    compressor = gzip if name.endswith(".gz") else bz2 if name.endswith(".bz2") else None
    name = name.removesuffix(".gz").removesuffix(".bz2")
    # Some of the writers seek, which a compressed file cannot do.
    file = io.BytesIO()
    if name.endswith(".npy"):
        np.save(file, x)
    elif name.endswith(".npz"):
        np.savez(file, x=x)
    elif name.endswith((".mtx", ".mm")):
        scipy.io.mmwrite(file, x.reshape(len(x), -1), precision=17, symmetry="general")
    else:
        np.savetxt(file, x, "%.17g", delimiter="," if name.endswith(".csv") else " ")
    path.write_bytes(compressor.compress(file.getvalue()) if compressor else file.getvalue())


@contextlib.contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Turns whatever a bad file raises into a ValueError that names it."""
    try:
        yield
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror or error}") from None
    except MemoryError:
        raise ValueError(f"{path}: reading it needs more memory than there is") from None
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{path}: {error}") from None
