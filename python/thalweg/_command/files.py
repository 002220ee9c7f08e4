"""Opens the files of the command-line tool, and tells their formats by content."""

from __future__ import annotations

import bz2
import contextlib
import gzip
import io
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse
from numpy.typing import NDArray

from thalweg._command.collection import is_collection, read_collection
from thalweg._command.guards import require_room
from thalweg._command.market import read_market
from thalweg._command.tables import read_table
from thalweg._command.text import decode


def read_system(path: Path) -> tuple[Any, Any]:
    """The matrix, and the right-hand side that comes with it or None."""
    with _naming(path):
        raw = _decompressed(path)
        return read_collection(raw) if is_collection(raw) else (_read_array(raw, None), None)


def read_right_hand_side(path: Path, unknowns: int) -> Any:
    with _naming(path):
        raw = _decompressed(path)
        if not is_collection(raw):
            return _read_array(raw, unknowns)
        first, b = read_collection(raw)
        if b is None and first.shape == (unknowns, unknowns) and unknowns > 1:
            raise ValueError("it holds a matrix, but no right-hand side")
        return first if b is None else b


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
    except (EOFError, zlib.error, zipfile.BadZipFile, tarfile.TarError) as error:
        raise ValueError(f"{path}: the file is damaged or cut short ({error})") from None
    except MemoryError:
        raise ValueError(f"{path}: its header claims more than memory can hold") from None
    except (ValueError, KeyError, OverflowError) as error:
        raise ValueError(f"{path}: {error}") from None


def _decompressed(path: Path) -> bytes:
    raw = path.read_bytes()
    if raw.startswith(b"\x1f\x8b"):
        return gzip.decompress(raw)
    return bz2.BZ2File(io.BytesIO(raw)).read() if raw.startswith(b"BZh") else raw


def _read_array(raw: bytes, unknowns: int | None) -> Any:
    if raw.startswith((b"PK\x03\x04", b"PK\x05\x06", b"\x93NUMPY")):
        return _read_numpy(io.BytesIO(raw))
    text = decode(raw)
    return read_market(text) if "matrixmarket" in text[:1000] else read_table(text, unknowns)


def _read_numpy(file: io.BytesIO) -> Any:
    stored = np.load(file, allow_pickle=False)
    if isinstance(stored, np.ndarray):
        return stored
    if "[Content_Types].xml" in stored.files:
        raise ValueError("it is a workbook; save the sheet as CSV")
    if "format" not in stored.files:
        if len(stored.files) != 1:
            raise ValueError(f"it must hold one array or a sparse matrix, but holds {stored.files}")
        return stored[stored.files[0]]
    require_room(int(stored["shape"][0]), int(stored["shape"][-1]), 0)
    file.seek(0)
    return scipy.sparse.load_npz(file)
