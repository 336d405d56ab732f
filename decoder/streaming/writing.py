"""Results in written form, which keep their spoken words beside it."""

from dataclasses import replace
from typing import NamedTuple, TypeVar

from ..results import Event, Final, Partial, Transcript, Word

Result = TypeVar("Result", Final, Transcript)
# More than enough of the text so far to tell how it goes on.
_REMEMBERED_CHARACTERS = 100


class Style(NamedTuple):
    figures: bool
    punctuation: bool


class Writer:
    """For the results of one input, in order."""

    def __init__(self, style: Style) -> None:
        self._style, self._before = style, ""

    def event(self, event: Event) -> Event:
        from ..output.written import written_text

        if isinstance(event, Partial):
            words = tuple(Word(word, event.end, event.end, 1.0) for word in event.text.split())
            return replace(event, text=written_text(self._written(words)))
        final = self.result(event)
        self._before = (self._before + written_text(final.words, self._before))[-_REMEMBERED_CHARACTERS:]
        return final

    def result(self, result: Result) -> Result:
        return replace(result, words=self._written(result.words), spoken=result.words)

    def _written(self, words: tuple[Word, ...]) -> tuple[Word, ...]:
        from ..output.written import written_words

        figures, punctuation = self._style
        return written_words(words, figures=figures, punctuation=punctuation, before=self._before)
