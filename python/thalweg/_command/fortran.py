"""Reads numbers that were written with a Fortran format such as (16I5) or (1P,4D20.12)."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thalweg._command.guards import Damaged

_FORMAT = re.compile(
    r"\((?:(?P<scale>[-+]?\d{1,2})p,?)?(?P<repeat>[1-9]\d*)?(?P<group>\()?"
    r"(?:(?P<gap>\d+)x,?)?(?:(?P<inner_scale>[-+]?\d{1,2})p,?)?"
    r"(?P<letter>[idfg]|e[sn]?)(?P<width>[1-9]\d*)(?:\.(?P<decimals>\d+)(?:e\d)?)?(?(group)\))\)",
    re.ASCII,
)
_INTEGER = re.compile(r"[-+]?\d{1,18}", re.ASCII)
# An exponent of three digits displaces its letter, and old compilers wrote a blank for its plus.
_REAL = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+))(?:(?:[edq] ?|(?=[-+]))([-+]?\d+))?", re.ASCII)


class Format:
    """One edit descriptor, repeated along each line."""

    def __init__(self, text: str) -> None:
        parts = _FORMAT.fullmatch(text.replace(" ", ""))
        if parts is None:
            raise ValueError(
                f"its Fortran format {text.upper()} is not like (16I5) or (1P,4E20.12)"
            )
        self.name = text.upper()
        self.letter = parts["letter"]
        self.per_line = int(parts["repeat"] or 1)
        self.width = int(parts["width"]) + int(parts["gap"] or 0)
        self.decimals = int(parts["decimals"] or 0)
        self.scale = int(parts["inner_scale"] or parts["scale"] or 0)

    def fields(self, line: str, count: int) -> list[str]:
        """Fields may touch. Where blanks part them all, widths are ignored, as many writers do."""
        words = line.split()
        if len(words) == count:
            return words
        if len(line.rstrip()) <= (count - 1) * self.width:
            raise ValueError(f"should hold {count} numbers in the format {self.name}")
        return [line[k * self.width : (k + 1) * self.width].strip() for k in range(count)]

    def value(self, field: str) -> float:
        parts = (_INTEGER if self.letter == "i" else _REAL).fullmatch(field)
        if parts is None:
            raise ValueError(f"has {field[:40]!r}, which is no number in the format {self.name}")
        if self.letter == "i":
            return int(field)
        digits, exponent = parts.groups()
        # Fortran would supply a missing point from the format, and apply the scale factor where an
        # exponent is missing. Only F with a scale factor writes a number that it means that way.
        lacks_point = "." not in digits and self.decimals
        lacks_exponent = exponent is None and self.scale and self.letter != "f"
        if (lacks_point or lacks_exponent) and float(digits):
            raise ValueError(
                f"has {field[:40]!r}, which Fortran would rescale in the format {self.name}; "
                "write it with a decimal point and an exponent"
            )
        return float(f"{digits}e{exponent or -self.scale}")


class Records:
    """The lines of a file, from which each read takes whole lines, as Fortran's does."""

    def __init__(self, text: str, skipped: int) -> None:
        self._text, self._position = text, skipped
        self._line_number = text.count("\n", 0, skipped)

    def line(self) -> str:
        if self._position >= len(self._text):
            raise Damaged(f"it ends after line {self._line_number}")
        start, self._line_number = self._position, self._line_number + 1
        self._position = self._text.find("\n", start) + 1 or len(self._text)
        return self._text[start : self._position]

    def read(self, count: int, layout: Format) -> NDArray[Any]:
        if count > len(self._text) - self._position:
            raise Damaged(f"{count:,} numbers should follow line {self._line_number}")
        values = np.empty(count, np.int64 if layout.letter == "i" else float)
        for start in range(0, count, layout.per_line):
            line, fields = self.line(), min(layout.per_line, count - start)
            # With no line end, only the width shows that the last number has all its digits.
            if not line.endswith("\n") and len(line) < fields * layout.width:
                raise Damaged(f"line {self._line_number} is short and has no line end")
            try:
                values[start : start + fields] = list(
                    map(layout.value, layout.fields(line, fields))
                )
            except ValueError as error:
                raise ValueError(f"line {self._line_number} {error}") from None
        return values
