"""Progress bars that measure the way to the tolerance, on a logarithmic scale."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, TypeVar

from thalweg._common.optional import import_optional
from thalweg._common.results import Result

T = TypeVar("T", bound=Result)


class ProgressBar:
    """A callback that draws a bar, and then calls the user's own."""

    def __init__(
        self,
        label: str,
        measure: Callable[[Any], tuple[int, float, float, float]],
        callback: Callable[[Any], object] | None,
        parts: int = 1,
    ) -> None:
        """`measure(state)` gives the part under way, and its first, present and wanted sizes."""
        self._tqdm = import_optional("tqdm.auto", "progress", "progress=True").tqdm
        self._label, self._measure, self._callback, self._parts = label, measure, callback, parts
        self._bar: Any = None

    def __call__(self, state: Any) -> object:
        part, start, now, goal = self._measure(state)
        share = 1.0 if now <= goal else 0.0
        if 0 < goal < now < start < math.inf:
            share = math.log(start / now) / math.log(start / goal)
        self._open().set_postfix_str(f"{self._label} {now:.1e}, iteration {state.nit}", False)
        self._bar.update(max(0.0, min(99.0, 100 * (part + share) / self._parts) - self._bar.n))
        return self._callback(state) if self._callback else None

    def track(self, run: Callable[[], T]) -> T:
        """Only a success fills the bar."""
        try:
            result = run()
            self._open().n = 100 if result.success else self._bar.n
            return result
        finally:
            if self._bar is not None:
                self._bar.close()

    def _open(self) -> Any:
        if self._bar is None:
            layout = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
            self._bar = self._tqdm(total=100, bar_format=layout, miniters=0)
        return self._bar
