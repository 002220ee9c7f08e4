"""Reads assembled matrices in the Harwell–Boeing format and its successor, Rutherford–Boeing.

After a title come a line of line counts, one with the type and the sizes, one of Fortran formats
and, if there are right-hand sides, one about those. Then the matrix follows in compressed columns.
SciPy's `hb_read` takes neither symmetric storage nor right-hand sides.
"""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thalweg._command.fortran import Format, Records
from thalweg._command.guards import Damaged, require_room
from thalweg._command.sparse import from_columns, integers, mirrored, warn_of_pattern

_HEADER = re.compile(
    r"^(?P<counts>[ \t\d]*)\n"
    r"[ \t]*(?P<field>[rcipq])(?P<symmetry>[suhzr])(?P<storage>[ae])"
    r"(?P<sizes>(?:[ \t]+\d+){3,4})[ \t]*\n"
    r"[ \t]*(?P<formats>\(.*)\n",
    re.ASCII | re.MULTILINE,
)
_LONGEST_HEADER = 1000
_PARENTHESES = re.compile(r"\((?:[^()]|\([^()]*\))*\)")
_RIGHT_HAND_SIDES = re.compile(r"\s*([fm])[a-z ]{0,2}\s*(\d+)(?:\s+(\d+))?\s*", re.ASCII)
_SYMMETRIES = {"s": "symmetric", "h": "hermitian", "z": "skew-symmetric"}


def is_boeing(text: str) -> bool:
    return _HEADER.search(text, 0, _LONGEST_HEADER) is not None


def read_boeing(text: str) -> tuple[Any, Any]:
    """The matrix, and its right-hand sides or None, from decoded text."""
    header = _HEADER.search(text, 0, _LONGEST_HEADER)
    if header is None:
        raise ValueError("it has no Harwell-Boeing or Rutherford-Boeing header")
    field, symmetry, storage = header.group("field", "symmetry", "storage")
    if storage == "e":
        raise ValueError("it is a Harwell-Boeing file of unassembled elements; assemble the matrix")
    rows, columns, entries = map(int, header["sizes"].split()[:3])
    require_room(rows, columns, entries)
    if symmetry in _SYMMETRIES and rows != columns:
        raise ValueError(f"it is marked {_SYMMETRIES[symmetry]}, but is {rows} x {columns}")

    # The fifth count, which Rutherford–Boeing drops, is that of the lines of right-hand sides.
    has_b = any(map(int, header["counts"].split()[4:5]))
    is_pattern = field in "pq"
    needed = 2 + (not is_pattern) + has_b
    formats = _PARENTHESES.findall(header["formats"])
    if len(formats) < needed:
        raise Damaged(f"its header should give {needed} Fortran formats")
    records = Records(text, header.end())
    about_b = records.line() if has_b else ""

    def values(count: int, layout: str) -> NDArray[Any]:
        numbers = records.read(count * (2 if field == "c" else 1), Format(layout)).astype(float)
        return numbers.view(complex) if field == "c" else numbers

    def compressed(width: int, count: int, layout: str | None) -> Any:
        pointers = integers(records.read(width + 1, Format(formats[0])), "pointers", 1, count + 2)
        if pointers[-1] != count + 1:
            raise Damaged(f"its header promises {count:,} entries, but its pointers do not")
        indices = integers(records.read(count, Format(formats[1])), "row indices", 1, rows + 1)
        data = np.ones(count) if layout is None else values(count, layout)
        return from_columns(data, indices - 1, pointers - 1, (rows, width))

    stored = compressed(columns, entries, None if is_pattern else formats[2])
    A, b = mirrored(stored, _SYMMETRIES.get(symmetry, "general")), None
    if has_b:
        is_sparse, sides, count = _right_hand_sides(about_b)
        layout = formats[:4][-1]
        if is_sparse:
            b = compressed(sides, count, layout)
        elif sides:
            b = values(rows * sides, layout).reshape(sides, rows).T
    if is_pattern:
        warn_of_pattern()
    return A, b


def _right_hand_sides(line: str) -> tuple[bool, int, int]:
    """Whether they are stored like the matrix, their number, and their entries if they are."""
    parts = _RIGHT_HAND_SIDES.fullmatch(line)
    if parts is None:
        raise Damaged("the line after its formats should describe the right-hand sides")
    return parts[1] == "m", int(parts[2]), int(parts[3] or 0)
