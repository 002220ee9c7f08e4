"""The checks and limits that the readers of several formats share."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

from thalweg._common.extension import core

# How many copies of its content a file needs, at the least, to be read. With the 70% of memory that
# `fits_in_memory` allows, these give the limits on expansion that the manual states.
ARRAY_COPIES, BINARY_FILE_COPIES, TEXT_COPIES = 1, 2, 5


class Damaged(ValueError):
    def __init__(self, cause: object) -> None:
        super().__init__(f"the file is damaged or cut short ({cause})")


def require_room(rows: int, columns: int, entries: int) -> None:
    if not core.fits_in_memory(64.0 * max(rows, columns) + 16.0 * entries):
        raise ValueError(
            f"its header claims {rows} x {columns} with {entries} entries, more than memory holds"
        )


def limit_expansion(size: int, copies: int) -> None:
    """Refuses an archive whose content, of `size` bytes or more, could not be read in memory."""
    if not core.fits_in_memory(float(size * copies)):
        raise ValueError(
            f"it expands to {size // 10**6:,} MB or more, "
            f"past the limit of {70 // copies}% of memory"
        )


def ask_for_sparse_arrays(reader: Callable[..., Any]) -> dict[str, bool]:
    """SciPy 1.18 warns unless its readers get this option, which those before 1.15 do not know."""
    return {"spmatrix": False} if "spmatrix" in inspect.signature(reader).parameters else {}
