"""Turns a run that calls its function into one that is asked and told."""

from __future__ import annotations

import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any

from thalweg._common.results import Floats


class _Abandoned(BaseException):
    """Unwinds a run whose minimiser is gone."""


class Exchange:
    """The run has a thread of its own, which serves as a stack that can be left and entered again.

    It and the caller take turns, and never work at once.
    """

    def __init__(self) -> None:
        self.point: Floats | None = None  # The one that awaits its value.
        self._questions: SimpleQueue[Floats | BaseException | None] = SimpleQueue()
        self._answers: SimpleQueue[Any] = SimpleQueue()
        self._thread: threading.Thread | None = None

    def __call__(self, x: Floats) -> Any:
        self._questions.put(x)
        answer = self._answers.get()
        if answer is _Abandoned:
            raise _Abandoned
        return answer

    def ask(self, run: Callable[[], object]) -> Floats | None:
        """The point that awaits its value, or None if `run` returns without needing any."""
        if self._thread is None:
            self._thread = threading.Thread(target=self._serve, args=(run,), daemon=True)
            self._thread.start()
        if self.point is None:
            self._wait()
        return self.point

    def tell(self, answer: Any) -> None:
        self.point = None
        self._answers.put(answer)
        self._wait()

    def abandon(self) -> None:
        self._answers.put(_Abandoned)

    def _serve(self, run: Callable[[], object]) -> None:
        try:
            run()
        except BaseException as error:
            self._questions.put(None if isinstance(error, _Abandoned) else error)
        else:
            self._questions.put(None)

    def _wait(self) -> None:
        question = self._questions.get()
        if question is None or isinstance(question, BaseException):
            self._thread = None
        if isinstance(question, BaseException):
            raise question
        self.point = question
