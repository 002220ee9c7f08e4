"""Reads NumPy's .npy and .npz files, and the sparse arrays that SciPy keeps in the latter."""

from __future__ import annotations

import contextlib
import io
import struct
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from thalweg._command.compression import expanded
from thalweg._command.guards import ARRAY_COPIES, Damaged, limit_expansion
from thalweg._command.sparse import checked_shape, compressed_parts, from_columns, integers

_NPY, _ZIP_MEMBER, _ZIP_END = b"\x93NUMPY", b"PK\x03\x04", b"PK\x05\x06"


def is_numpy(raw: bytes) -> bool:
    return raw.startswith((_NPY, _ZIP_MEMBER, _ZIP_END))


def read_numpy(raw: bytes) -> Any:
    if raw.startswith(_NPY):
        return _numeric(_read_npy(io.BytesIO(raw)))
    arrays = _read_npz(raw)
    if "format" not in arrays:
        return _numeric(arrays.popitem()[1])
    try:
        return _sparse_array(arrays)
    except KeyError as missing:
        raise Damaged(f"its sparse matrix has no {missing}") from None


@contextlib.contextmanager
def _blaming_the_file() -> Iterator[None]:
    """NumPy parses a header as Python source, so it and zipfile raise a dozen kinds of error."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (MemoryError, Damaged):
        raise
    except Exception as error:
        if "allow_pickle" in str(error):
            raise ValueError("it holds pickled objects, not numbers") from None
        raise Damaged(str(error) or type(error).__name__) from None


def _read_npy(file: IO[bytes]) -> NDArray[Any]:
    with _blaming_the_file():
        array: NDArray[Any] = np.lib.format.read_array(file, allow_pickle=False)
        # Reading to the end makes zipfile compare the checksum. Repeated saves may share a file.
        if file.read(len(_NPY)) not in (b"", _NPY):
            raise Damaged("it holds more bytes than its header describes")
    return array


def _read_npz(raw: bytes) -> dict[str, NDArray[Any]]:
    """One array, or the parts of a sparse one."""
    with _blaming_the_file():
        archive = zipfile.ZipFile(io.BytesIO(raw))
        # zipfile silently drops the members after one whose lengths are wrong.
        (count,) = struct.unpack_from("<H", raw, raw.rindex(_ZIP_END) + 10)
        if len(archive.infolist()) < count:
            raise Damaged(f"its directory lists {len(archive.infolist())} of {count} members")
    members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
    if "[Content_Types].xml" in members:
        raise ValueError("it is a workbook; save the sheet as CSV")
    if "format" not in members and len(members) != 1:
        raise ValueError(f"it must hold one array or a sparse matrix, but holds {list(members)}")
    limit_expansion(sum(member.file_size for member in members.values()), ARRAY_COPIES)
    arrays = {}
    for name, member in members.items():
        with _blaming_the_file():
            file = archive.open(member)
        if member.compress_type == zipfile.ZIP_BZIP2:
            _measure_bzip2(raw, member)
        with _blaming_the_file():
            is_array = file.read(len(_NPY)) == _NPY
        if is_array:
            arrays[name] = _read_npy(archive.open(member))
    if not arrays or ("format" in members and "format" not in arrays):
        raise ValueError(
            f"it is a zip archive of {list(members)}, not of NumPy's arrays; unpack it"
        )
    return arrays


def _measure_bzip2(raw: bytes, member: zipfile.ZipInfo) -> None:
    """zipfile expands bzip2 without bound, whatever size the directory states."""
    name_length, extra_length = struct.unpack_from("<HH", raw, member.header_offset + 26)
    start = member.header_offset + 30 + name_length + extra_length
    expanded(raw[start : start + member.compress_size], lambda head: ARRAY_COPIES)


def _numeric(array: NDArray[Any]) -> NDArray[Any]:
    if array.dtype.kind not in "biufc":
        raise ValueError(f"it holds values of type {array.dtype}, not numbers")
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def _sparse_array(arrays: dict[str, NDArray[Any]]) -> Any:
    """From the arrays that `scipy.sparse.save_npz` writes."""
    layout = arrays["format"].item() if arrays["format"].size == 1 else None
    layout = layout.decode("latin-1") if isinstance(layout, bytes) else layout
    shape, values = checked_shape(arrays["shape"]), _numeric(arrays["data"])
    # A one-dimensional array is stored as a row.
    rows, columns = shape = (1, *shape)[-2:]
    if values.ndim != {"dia": 2, "bsr": 3}.get(str(layout), 1):
        raise Damaged(f"its data have {values.ndim} dimensions")
    if layout == "csc":
        return from_columns(values, arrays["indices"], arrays["indptr"], shape)
    if layout == "csr":
        parts = compressed_parts(values, arrays["indices"], arrays["indptr"], rows, columns)
        return scipy.sparse.csr_array(parts, shape)
    if layout == "bsr":
        height, width = values.shape[1:]
        if height * width == 0 or rows % height or columns % width:
            raise Damaged(f"blocks of {height} x {width} do not tile {rows} x {columns}")
        blocks = rows // height, columns // width
        parts = compressed_parts(values, arrays["indices"], arrays["indptr"], *blocks)
        return scipy.sparse.bsr_array(parts, shape)
    if layout == "dia":
        offsets = integers(arrays["offsets"], "offsets", 1 - 2**31, 2**31 - 1)
        if len(offsets) != len(values):
            raise Damaged(f"it has {len(offsets)} offsets for {len(values)} diagonals")
        # Diagonals outside the matrix are allowed, but far ones overflow in SciPy's conversions.
        inside = (-rows < offsets) & (offsets < columns)
        return scipy.sparse.dia_array((values[inside], offsets[inside]), shape)
    if layout == "coo":
        places = _coordinates(arrays)
        i, j = (integers(k, "indices", 0, size) for k, size in zip(places, shape, strict=True))
        return scipy.sparse.coo_array((values, (i, j)), shape)
    raise ValueError(f"its sparse format {layout!r:.40} is none of csr, csc, bsr, dia, coo")


def _coordinates(arrays: dict[str, NDArray[Any]]) -> tuple[NDArray[Any], NDArray[Any]]:
    if "coords" not in arrays:
        return arrays["row"], arrays["col"]
    places = arrays["coords"]
    if places.ndim != 2 or len(places) != len(arrays["shape"]):
        raise Damaged("its coordinates do not match its shape")
    return places[0] if len(places) == 2 else np.zeros(places.shape[1], int), places[-1]
