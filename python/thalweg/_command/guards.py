"""What the readers of several formats must see to before they call SciPy's."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

from thalweg._common.extension import core


def require_room(rows: int, columns: int, entries: int) -> None:
    if not core.fits_in_memory(64.0 * max(rows, columns) + 16.0 * entries):
        raise ValueError(
            f"its header claims {rows} x {columns} with {entries} entries, more than memory holds"
        )


def ask_for_sparse_arrays(reader: Callable[..., Any]) -> dict[str, bool]:
    """SciPy 1.18 warns unless its readers get this option, which those before 1.15 do not know."""
    return {"spmatrix": False} if "spmatrix" in inspect.signature(reader).parameters else {}
