"""Reads and writes the files of the command-line tool.

SciPy parses the numbers, but it stops at the first character that it does not know, and so would
read 1.5D+03 or 1,5 as 1.5 and 1. Text is therefore tidied, and then checked line by line, first.
"""

from __future__ import annotations

import codecs
import gzip
import io
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse
from numpy.typing import NDArray

from thalweg._common.extension import core

_NUMBER = r"-?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_BANNER = re.compile(r"%%? ?matrixmarket matrix (coordinate|array) (\w+) ([\w-]+)")
_VALUES_IN = {"real": 1, "double": 1, "integer": 1, "complex": 2}


def read_array(path: Path) -> Any:
    """An array from Matrix Market, .npy, .npz or a table of numbers, gzipped or not."""
    try:
        with path.open("rb") as file:
            is_zipped = file.read(2) == b"\x1f\x8b"
        raw = gzip.decompress(path.read_bytes()) if is_zipped else path.read_bytes()
        if raw.startswith((b"PK", b"\x93NUMPY")):
            return _read_numpy(io.BytesIO(raw))
        text = _tidy(raw)
        return _read_market(text) if "matrixmarket" in text[:1000] else _read_table(text)
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror or error}") from None
    except (EOFError, zlib.error, zipfile.BadZipFile) as error:
        raise ValueError(f"{path}: the file is damaged or cut short ({error})") from None
    except MemoryError:
        raise ValueError(f"{path}: its header claims more than memory can hold") from None
    except (ValueError, KeyError, OverflowError) as error:
        raise ValueError(f"{path}: {error}") from None


def write_array(path: Path, x: NDArray[Any]) -> None:
    name = path.name.lower()
    with gzip.open(path, "wb") if name.endswith(".gz") else path.open("wb") as file:
        name = name.removesuffix(".gz")
        if name.endswith(".npy"):
            np.save(file, x)
        elif name.endswith(".npz"):
            np.savez(file, x=x)
        elif name.endswith((".mtx", ".mm")):
            scipy.io.mmwrite(file, x.reshape(len(x), -1), precision=17, symmetry="general")
        else:
            np.savetxt(file, x, "%.17g")


def _require_room(rows: int, columns: int, entries: int) -> None:
    if not core.fits_in_memory(64.0 * max(rows, columns) + 16.0 * entries):
        raise ValueError(
            f"its header claims {rows} x {columns} with {entries} entries, more than memory holds"
        )


def _read_numpy(file: io.BytesIO) -> Any:
    stored = np.load(file, allow_pickle=False)
    if isinstance(stored, np.ndarray):
        return stored
    if "format" not in stored.files:
        if len(stored.files) != 1:
            raise ValueError(f"it must hold one array or a sparse matrix, but holds {stored.files}")
        return stored[stored.files[0]]
    _require_room(int(stored["shape"][0]), int(stored["shape"][-1]), 0)
    file.seek(0)
    return scipy.sparse.load_npz(file)


def _tidy(raw: bytes) -> str:
    """Lower case, single spaces and plain line ends. Line numbers stay as they were."""
    marks = (
        (codecs.BOM_UTF32_LE, "utf-32"),
        (codecs.BOM_UTF16_LE, "utf-16"),
        (codecs.BOM_UTF16_BE, "utf-16"),
    )
    encoding = next((name for mark, name in marks if raw.startswith(mark)), "utf-8-sig")
    text = raw.decode(encoding, errors="replace").lower().rstrip("\x1a")
    for old, new in ("\r\n", "\n"), ("\r", "\n"), ("\t", " "), ("\xa0", " "), ("\u2212", "-"):
        text = text.replace(old, new)
    while "  " in text:
        text = text.replace("  ", " ")
    return f"\n{text}\n".replace(" \n", "\n").replace("\n ", "\n")[1:]


def _numbers(text: str, pattern: str, expected: str, first_line: int) -> str:
    """The lines that hold numbers, each of which must match the pattern."""
    plain = re.sub(r"^[%#].*", "", text, flags=re.M) if "%" in text or "#" in text else text
    plain = f"\n{plain}".replace("d", "e").replace(" +", " ").replace("\n+", "\n")[1:]
    if wrong := re.search(rf"^(?!(?:{pattern})?$)", plain, re.M | re.ASCII):
        index = plain.count("\n", 0, wrong.start())
        line = text.split("\n", index + 1)[index]
        raise ValueError(f"line {first_line + index} should hold {expected}, but is {line[:60]!r}")
    while "\n\n" in plain:
        plain = plain.replace("\n\n", "\n")
    return plain.lstrip("\n")


def _read_table(text: str) -> NDArray[Any]:
    expected = "numbers with decimal points, as the file has no %%MatrixMarket banner"
    numbers = _numbers(text, rf"{_NUMBER}(?: {_NUMBER})*", expected, 1)
    if not numbers:
        raise ValueError("it holds no numbers")
    return np.loadtxt(io.StringIO(numbers), ndmin=1)


def _read_market(text: str) -> Any:
    banner = _BANNER.search(text, 0, 1200)
    if banner is None:
        raise ValueError(
            "its banner should be like '%%MatrixMarket matrix coordinate real symmetric'"
        )
    form, field, symmetry = banner.groups()
    if field not in _VALUES_IN:
        raise ValueError(
            f"its values are '{field}', where real, integer or complex ones are needed"
        )
    size_line = re.compile(r"^[^%#\n].*\n", re.M).search(text, banner.end())
    count = 3 if form == "coordinate" else 2
    if size_line is None or not re.fullmatch(" ".join([r"\d+"] * count), size_line[0].strip()):
        raise ValueError(f"the line after its comments should hold {count} sizes")
    rows, columns, *rest = map(int, size_line[0].split())
    triangle = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    entries = rest[0] if rest else rows * columns if symmetry == "general" else triangle
    _require_room(rows, columns, entries)
    if symmetry != "general" and rows != columns:
        raise ValueError(f"it is marked {symmetry}, but is {rows} x {columns}")

    pattern = r"\d+ \d+ " * bool(rest) + " ".join([_NUMBER] * _VALUES_IN[field])
    expected = "a row, a column and " * bool(rest) + f"one finite {field} value"
    body = _numbers(
        text[size_line.end() :], pattern, expected, text.count("\n", 0, size_line.end()) + 1
    )
    if (found := body.count("\n")) != entries:
        raise ValueError(f"its header promises {entries:,} entries, but it holds {found:,}")
    if entries == 0:
        return scipy.sparse.csr_array((rows, columns))
    # Integers are read as reals, since some files that say so hold fractions. Coordinates are read
    # without their symmetry, to see which triangles the file really holds.
    kind = f"{'complex' if field == 'complex' else 'real'} {'general' if rest else symmetry}"
    matrix = scipy.io.mmread(
        io.BytesIO(f"%%MatrixMarket matrix {form} {kind}\n{size_line[0]}{body}".encode())
    )
    return _mirrored(scipy.sparse.coo_array(matrix), symmetry) if rest else matrix


def _mirrored(stored: Any, symmetry: str) -> Any:
    if symmetry == "general":
        return stored.tocsr()
    off_diagonal = (scipy.sparse.tril(stored, -1) + scipy.sparse.triu(stored, 1)).tocsr()
    if (twice := off_diagonal.multiply(off_diagonal.T).tocoo()).nnz:
        i, j = twice.row[0] + 1, twice.col[0] + 1
        raise ValueError(
            f"it is marked {symmetry} but holds both ({i}, {j}) and ({j}, {i}); mark it general"
        )
    mirrors = {
        "symmetric": off_diagonal,
        "hermitian": off_diagonal.conj(),
        "skew-symmetric": -off_diagonal,
    }
    if symmetry not in mirrors:
        raise ValueError(f"its symmetry '{symmetry}' is none of general, {', '.join(mirrors)}")
    return (stored + mirrors[symmetry].T).tocsr()
