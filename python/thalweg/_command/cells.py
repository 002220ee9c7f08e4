"""Splits a table's text into cells, and reads the numbers in them."""

from __future__ import annotations

import csv
import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from thalweg._command.text import NUMBER

_REAL = re.compile(NUMBER, re.ASCII)
_COMPLEX = re.compile(rf"(\()?(?:{NUMBER}(?=[-+]))?{NUMBER}j(?(1)\))", re.ASCII)
_MEANT_AS_NUMBER = re.compile(r"[-+(]?[.,]?\d[-+\d.,' dej)]*|[-+]?(?:nan|inf|infinity)|n/?a|#.*")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NUMERIC_CELL = re.compile(r"(?:^|[\s,;|])[-+(]?\.?\d")
_QUOTED = re.compile(r'"[^"]*"')


class Row(NamedTuple):
    line: int
    cells: list[str]


def is_label(cell: str) -> bool:
    """Whether a cell is empty or holds words, as opposed to a number, be it a faulty one."""
    return not _MEANT_AS_NUMBER.fullmatch(cell)


def split(text: str) -> tuple[list[Row], str]:
    """The rows that hold anything, and their separator, which is a space for any white space."""
    # A comment becomes an empty line, to keep the line numbers. A spreadsheet's #N/A is no comment.
    text = re.sub(r"^[ \t]*(?:%|#(?!n/a|[\w/]+[!?](?:[,;\t]|$))).*", "", text, flags=re.M)
    separator = _separator(text)
    if separator == " ":
        text = text.replace("\t", " ")
    lines = text.split("\n")
    reader = csv.reader(
        map(str.strip, lines) if separator == " " else lines,
        delimiter=separator,
        skipinitialspace=True,
    )
    try:
        rows = [Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num}: {error}; is a quote left open?") from None
    for row in rows:
        while row.cells and not row.cells[-1]:
            row.cells.pop()
    return [row for row in rows if row.cells], separator


def _separator(text: str) -> str:
    """Judged without the quoted cells and the headings, which may hold any character."""
    lines = _QUOTED.sub("0", text).split("\n")
    data = "\n".join(line for line in lines if _NUMERIC_CELL.search(line))
    data = data.partition("\n")[2] or data
    for separator in ";|":
        if separator in data:
            return separator
    if "," not in data:
        # Tabs matter only where they keep the words of a label together.
        return "\t" if "\t" in data and not re.search(r"\d +[-+.\d]|\t\t", data) else " "
    return "\t" if re.search(r"\d\t+[-+\d]", data) else ","


def numbers(rows: list[Row], separator: str) -> NDArray[Any]:
    """The values of rows of equal length."""
    has_decimal_commas = _has_decimal_commas(rows, separator)

    def value(cell: str, line: int) -> complex:
        plain = cell.replace(",", ".") if has_decimal_commas else cell
        if _REAL.fullmatch(plain):
            return float(plain.replace("d", "e"))
        if _COMPLEX.fullmatch(plain):
            return complex(plain.replace("d", "e"))
        found = repr(cell[:60]) if cell else "an empty cell"
        raise ValueError(f"line {line} should hold finite numbers, but has {found}")

    return np.array([np.array([value(cell, line) for cell in cells]) for line, cells in rows])


def _has_decimal_commas(rows: list[Row], separator: str) -> bool:
    commas, points = (
        [(line, cell) for line, cells in rows for cell in cells if mark in cell] for mark in ",."
    )
    if commas and points:
        raise ValueError(
            f"line {commas[0][0]} has a comma in {commas[0][1]!r}, and line {points[0][0]} a point "
            f"in {points[0][1]!r}; use one decimal mark, and no thousands separators"
        )
    # Semicolons go with decimal commas, and other separators with points. The other mark may group
    # thousands, though not if it is a point in every cell, as a fixed format prints it.
    unusual = points if separator == ";" else commas
    is_fixed_format = len(points) == len(rows) * len(rows[0].cells)
    if unusual and not is_fixed_format and all(_MAYBE_THOUSANDS.fullmatch(c) for _, c in unusual):
        line, cell = unusual[0]
        raise ValueError(
            f"in line {line}, {cell!r} may have a decimal mark or a thousands separator; "
            "save it with commas between the columns, decimal points and no thousands separators"
        )
    return bool(commas)
