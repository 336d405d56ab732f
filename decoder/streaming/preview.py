"""Partial results from a quick model, for a stream whose own model hears only whole windows."""

from typing import TYPE_CHECKING

from ...common.arrays import Array
from ..results import Final, Word

if TYPE_CHECKING:
    from .stream import Stream


class Preview:
    """The quick model's words since the last final result of the other."""

    def __init__(self, stream: "Stream") -> None:
        self.stream = stream
        self._finished: list[Word] = []

    def feed(self, samples: Array) -> None:
        self._finished += [
            word for event in self.stream.feed(samples) if isinstance(event, Final) for word in event.words
        ]

    def forget_before(self, seconds: float) -> None:
        self._finished = [word for word in self._finished if word.start + word.end > 2 * seconds]
        self.stream._forget_before(seconds)

    def guess(self) -> tuple[list[str], float]:
        words, end = self.stream._guess()
        return [word.word for word in self._finished] + words, end
