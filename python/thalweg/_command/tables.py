"""Reads a dense matrix or right-hand sides from CSV or plain columns, less headings and index."""

from __future__ import annotations

import logging
import re
from typing import Any

from numpy.typing import NDArray

from thalweg._command.cells import Row, is_label, numbers, split
from thalweg._common.extension import core

_INDEX_HEADING = re.compile(r"|unnamed: 0|index|idx|id|i|row|node|dof|no\.?|nr\.?")
_MAYBE_DECIMAL_COMMA = re.compile(r"[-+]?\d+(?:,\d+)?(?:e[-+]?\d+)?")
# What Python's objects for a row take, even for an empty one.
_BYTES_PER_LINE = 150.0

_log = logging.getLogger(__name__)


def read_table(text: str, unknowns: int | None) -> NDArray[Any]:
    """Right-hand sides for so many `unknowns` or, with None, a square matrix. Always 2-D."""
    if not core.fits_in_memory(_BYTES_PER_LINE * text.count("\n")):
        raise ValueError("it has more lines than memory holds as a table; save it as .npy or .npz")
    if re.search(r"^# type: sparse", text, re.M):
        raise ValueError("it is a sparse matrix in Octave's text format; save it with -v7")
    rows, separator = split(text)
    heading, rows = _split_off_heading(_without_margin(rows), unknowns)
    if separator == "," and len(rows) == unknowns:
        rows = _rejoin_decimal_commas(rows, heading, text)
    width = len(rows[0].cells)
    for line, cells in rows:
        if len(cells) != width:
            raise ValueError(
                f"line {line} has {len(cells)} cells, but line {rows[0].line} has {width}"
            )
    if width > 1 and _has_index(rows, heading, separator, unknowns):
        rows = [Row(line, cells[1:]) for line, cells in rows]
    elif width > 1:
        _refuse_a_later_index(rows, heading or [])
    table = numbers(rows, separator)
    if unknowns is None and table.shape[0] != table.shape[1]:
        raise ValueError(
            "it has no %%MatrixMarket banner, so it must be a square table, "
            f"but it has {table.shape[0]} rows of {table.shape[1]} numbers"
        )
    return table


def _without_margin(rows: list[Row]) -> list[Row]:
    """Drops the empty columns to the left of a table that does not start in a sheet's corner."""
    margin = min((next(k for k, cell in enumerate(cells) if cell) for _, cells in rows), default=0)
    return [Row(line, cells[margin:]) for line, cells in rows] if margin else rows


def _counts(cells: list[str]) -> bool:
    """Whether the cells are the integers from 0 or from 1."""
    return any(cells == [str(k + first) for k in range(len(cells))] for first in (0, 1))


def _is_heading(cells: list[str]) -> bool:
    """A title such as "load case 2" is one. A row of numbers has at most one label, its index."""
    return all(map(is_label, cells)) or all(cell and is_label(cell) for cell in cells[:2])


def _split_off_heading(rows: list[Row], unknowns: int | None) -> tuple[list[str] | None, list[Row]]:
    """The last of the lines above the numbers, if there are any, and the rows below it."""
    first = next((k for k, row in enumerate(rows) if not _is_heading(row.cells)), None)
    if first is None:
        raise ValueError("it holds no numbers")
    if _numbers_the_columns(rows[first:], unknowns):
        first += 1
    return rows[first - 1].cells if first else None, rows[first:]


def _numbers_the_columns(rows: list[Row], unknowns: int | None) -> bool:
    """Whether the first row is one too many, and counts as the headings of a data frame do."""
    line, cells = rows[0]
    names = cells[1:] if is_label(cells[0]) else cells
    if len(rows) - 1 != (len(names) if unknowns is None else unknowns) or not _counts(names):
        return False
    if cells == ["0"]:
        raise ValueError(
            f"the 0 in line {line} may be a heading or one value too many; "
            "remove the line, or name the column"
        )
    return len(cells) > 1


def _rejoin_decimal_commas(rows: list[Row], heading: list[str] | None, text: str) -> list[Row]:
    """Lines like 1,5 are one column or two, and only a heading can tell which."""
    lines = text.split("\n")
    whole = [Row(line, [lines[line - 1].strip()]) for line, _ in rows]
    split_row = next((row for row in rows if len(row.cells) > 1), None)
    if split_row is None or not all(_MAYBE_DECIMAL_COMMA.fullmatch(row.cells[0]) for row in whole):
        return rows
    if heading is None:
        raise ValueError(
            f"line {split_row.line}, {','.join(split_row.cells)!r}, may be one number with a "
            "decimal comma or two numbers; add a header line that names each column"
        )
    if len(heading) > 1:
        return rows
    _log.warning("thalweg: the header line names one column, so commas are read as decimal marks")
    return whole


def _refuse_a_later_index(rows: list[Row], heading: list[str]) -> None:
    for k, name in enumerate(reversed(heading[-len(rows[0].cells) :]), 1):
        if name and _INDEX_HEADING.fullmatch(name) and _counts([cells[-k] for _, cells in rows]):
            raise ValueError(f"its column {name!r} counts the rows; an index must come first")


def _has_index(
    rows: list[Row], heading: list[str] | None, separator: str, unknowns: int | None
) -> bool:
    """Whether the first column names the rows."""
    column, width = [cells[0] for _, cells in rows], len(rows[0].cells)
    if all(map(is_label, column)):
        return True
    if unknowns is None and width != len(rows) + 1:
        return False
    # R leaves out the heading of the index, and pandas leaves it empty.
    is_marked = heading is not None and (
        (len(heading) == width - 1 and _counts(column)) or _INDEX_HEADING.fullmatch(heading[0])
    )
    if is_marked and all(map(str.isdecimal, column)) and column != sorted(column, key=int):
        raise ValueError("its index column is out of order; sort the rows, or remove the column")
    if is_marked or not _counts(column) or len(rows) == 1:
        return bool(is_marked)
    if unknowns is None:
        return True
    if heading is None and separator in " \t":
        _log.warning("thalweg: the first column counts the rows, but is read as a right-hand side")
        return False
    raise ValueError(
        "its first column counts the rows, so it may be an index or a right-hand side; "
        "head it 'index', or write its numbers with decimal marks"
    )
