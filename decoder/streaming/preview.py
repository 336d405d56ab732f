"""Partial results from a quick model, for a stream whose own model hears only whole windows."""

from typing import TYPE_CHECKING, cast

from ...common.arrays import Array
from ...common.errors import muted_warnings
from ..results import Final, Word

if TYPE_CHECKING:
    from .stream import Stream
    from .transcribing import Transcribing


class Preview:
    """The quick model's words since the last final result of the other, which gives the warnings."""

    def __init__(self, stream: "Stream") -> None:
        self._stream, self._task = stream, cast("Transcribing", stream._task)
        self._finished: list[Word] = []
        self._forgotten = 0.0

    def feed(self, samples: Array) -> None:
        with muted_warnings():
            events = self._stream.feed(samples)
        self._finished += [word for event in events if isinstance(event, Final) for word in event.words]

    def finish(self) -> None:
        with muted_warnings():
            self._stream.finish()

    def forget_before(self, seconds: float) -> None:
        if seconds <= self._forgotten:
            return
        self._forgotten = seconds
        self._finished = [word for word in self._finished if word.start + word.end > 2 * seconds]
        self._task.forget_before(seconds)

    def guess(self) -> tuple[list[str], float]:
        words, end = self._task.guess()
        return [word.word for word in self._finished] + words, end
