"""The status of a run, and what all results and histories share."""

from __future__ import annotations

import enum
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class Status(str, enum.Enum):
    """How a run ended. Members equal their strings, and ``"converged"`` is the only success."""

    CONVERGED = "converged"
    MAX_ITERATIONS = "max_iterations"
    MAX_EVALUATIONS = "max_evaluations"
    MAX_TIME = "max_time"
    STALLED = "stalled"
    LINE_SEARCH_FAILED = "line_search_failed"
    NOT_POSITIVE_DEFINITE = "not_positive_definite"
    UNBOUNDED = "unbounded"
    NON_FINITE = "non_finite"
    STOPPED = "stopped"

    def __str__(self) -> str:
        return self.value


STATUSES = {status.value: status for status in Status}


@dataclass(eq=False, repr=False)
class History:
    """Arrays with one entry for the start and one for each iteration."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __repr__(self) -> str:
        return f"<{len(self)} records of {', '.join(field.name for field in fields(self))}>"


@dataclass(eq=False, repr=False)
class Result:
    """What all results have, besides `x` and `history`."""

    status: Status
    message: str
    nit: int

    @property
    def success(self) -> bool:
        """Whether `status` is ``"converged"``."""
        return self.status is Status.CONVERGED

    def __repr__(self) -> str:
        shown: dict[str, Any] = {"success": self.success}
        shown |= {field.name: getattr(self, field.name) for field in fields(self)}
        width = max(map(len, shown)) + 2
        lines = [type(self).__name__]
        for name, value in shown.items():
            if isinstance(value, np.ndarray):
                value = np.array2string(value, threshold=8, edgeitems=3, prefix=" " * (width + 2))
            elif isinstance(value, list):
                value = f"<{len(value)} items>"
            if value is not None and not name.startswith("_"):
                lines.append(f"{name:>{width}}: {value}")
        return "\n".join(lines)
