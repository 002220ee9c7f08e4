"""Reads Matrix Market text.

SciPy parses the numbers, but it stops at the first character that it does not know, and so would
read 1.5D+03 or 1,5 as 1.5 and 1. Text is therefore tidied, and then checked line by line, first.
"""

from __future__ import annotations

import io
import re
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from thalweg._command.guards import ask_for_sparse_arrays, require_room
from thalweg._command.sparse import mirrored, warn_of_pattern
from thalweg._command.text import NUMBER

_BANNER = re.compile(r"%%? ?matrixmarket matrix (coordinate|array) ([\w-]+) ([\w-]+)")
_VALUES_IN = {
    "real": 1,
    "double": 1,
    "integer": 1,
    "unsigned-integer": 1,
    "complex": 2,
    "pattern": 0,
}


def read_market(text: str) -> Any:
    """A dense or CSR array, from decoded text."""
    text = _with_single_spaces(text)
    banner = _BANNER.search(text, 0, 1200)
    if banner is None:
        raise ValueError(
            "its banner should be like '%%MatrixMarket matrix coordinate real symmetric'"
        )
    form, field, symmetry = banner.groups()
    if field not in _VALUES_IN:
        raise ValueError(f"its field '{field}' is none of {', '.join(_VALUES_IN)}")
    if (form, field) == ("array", "pattern"):
        raise ValueError("it is an array marked 'pattern', which holds neither places nor values")
    size_line = re.compile(r"^[^%#\n].*\n", re.M).search(text, banner.end())
    count = 3 if form == "coordinate" else 2
    if size_line is None or not re.fullmatch(" ".join([r"\d+"] * count), size_line[0].strip()):
        raise ValueError(f"the line after its comments should hold {count} sizes")
    rows, columns, *rest = map(int, size_line[0].split())
    triangle = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    entries = rest[0] if rest else rows * columns if symmetry == "general" else triangle
    require_room(rows, columns, entries)
    if symmetry != "general" and rows != columns:
        raise ValueError(f"it is marked {symmetry}, but is {rows} x {columns}")

    first_line = text.count("\n", 0, size_line.end()) + 1
    body = _entries(text[size_line.end() :], first_line, bool(rest), field)
    found = body.count("\n")
    if (form, symmetry) == ("array", "skew-symmetric") and found == entries + rows:
        # SciPy 1.11 writes the diagonal too, if the values are complex.
        lower = np.tril(read_market(text.replace(banner[0], banner[0].replace("skew-", ""), 1)))
        return lower - np.tril(lower, -1).T
    if found != entries:
        raise ValueError(f"its header promises {entries:,} entries, but it holds {found:,}")
    if entries == 0:
        return scipy.sparse.csr_array((rows, columns))
    if field == "pattern":
        warn_of_pattern()
        body = body.replace("\n", " 1\n")
    # Integers are read as reals, since some files that say so hold fractions. Coordinates are read
    # without their symmetry, to see which triangles the file really holds.
    kind = f"{'complex' if field == 'complex' else 'real'} {'general' if rest else symmetry}"
    matrix = scipy.io.mmread(
        io.BytesIO(f"%%MatrixMarket matrix {form} {kind}\n{size_line[0]}{body}".encode()),
        **ask_for_sparse_arrays(scipy.io.mmread),
    )
    return mirrored(scipy.sparse.coo_array(matrix), symmetry) if rest else matrix


def _with_single_spaces(text: str) -> str:
    text = text.replace("\t", " ")
    while "  " in text:
        text = text.replace("  ", " ")
    return f"\n{text}\n".replace(" \n", "\n").replace("\n ", "\n")[1:]


def _entries(text: str, first_line: int, has_places: bool, field: str) -> str:
    """The lines that hold entries, each checked, and spelt so that SciPy reads all of it."""
    pattern = " ".join([r"\d+ \d+"] * has_places + [NUMBER] * _VALUES_IN[field])
    plain = re.sub(r"^[%#].*", "", text, flags=re.M) if "%" in text or "#" in text else text
    plain = f"\n{plain}".replace("d", "e").replace(" +", " ").replace("\n+", "\n")[1:]
    if wrong := re.search(rf"^(?!(?:{pattern})?$)", plain, re.M | re.ASCII):
        index = plain.count("\n", 0, wrong.start())
        line = text.split("\n", index + 1)[index]
        value = "no value, in a 'pattern'" if field == "pattern" else f"one finite {field} value"
        expected = "a row, a column and " * has_places + value
        raise ValueError(f"line {first_line + index} should hold {expected}, but is {line[:60]!r}")
    while "\n\n" in plain:
        plain = plain.replace("\n\n", "\n")
    return plain.lstrip("\n")
