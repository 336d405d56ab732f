"""Live results of dictation, where a closing mark may be said after a pause, and still belongs to its sentence."""

import re
from dataclasses import replace

from ...lm.words.dictation import ends_sentence
from ..results import Final

_CLOSING_MARK = re.compile(r"[\n,.?!:;…)”](?!\w)")


def _starts_with_mark(result: Final) -> bool:
    return bool(result.words and _CLOSING_MARK.match(result.words[0].word))


class DictatedLines:
    """A line for each result, written at once. One that ends no sentence is left open, for a mark to join it."""

    def __init__(self) -> None:
        self._is_open = False

    def __call__(self, result: Final) -> str:
        text = result.text if self._is_open else result.text.removeprefix("\n")
        lead = "" if _starts_with_mark(result) else self.close()
        self._is_open = not ends_sentence(text)
        return lead + text + "\n" * bool(text and not self._is_open and not text.endswith("\n"))

    def close(self) -> str:
        was_open, self._is_open = self._is_open, False
        return "\n" * was_open


class MarkJoiner:
    """For formats that cannot be added to within a line: a result that ends no sentence waits for the next."""

    def __init__(self) -> None:
        self.held: Final | None = None

    def __call__(self, result: Final) -> list[Final]:
        ready = self.flush()
        if ready and _starts_with_mark(result):
            (*kept, last), (mark, *rest) = ready[0].words, result.words
            ready = [replace(ready[0], words=(*kept, replace(last, word=last.word + mark.word)))]
            if not rest:
                return ready
            result = replace(result, words=tuple(rest))
        if result.words and not ends_sentence(result.text):
            self.held = result
            return ready
        return [*ready, result]

    def flush(self) -> list[Final]:
        held, self.held = self.held, None
        return [held] if held else []
