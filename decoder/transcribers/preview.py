"""Two passes: a main model that hears only whole windows gives the final results, and a quick one the partial ones."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Protocol, cast

from ...common.arrays import Array
from ...common.errors import LexitreeError, muted_warnings
from ..acoustics.parts import ModelPart
from ..language import GrammarRequest
from ..results import Event, Final, Partial, Timings, Word
from ..streaming.options import StreamOptions
from ..streaming.pipeline import Decoding
from ..streaming.transcribing import SearchDecoding
from ..vocabulary import AddedWords
from .interface import Transcriber
from .search import SearchTranscriber


class _Previewable(Protocol):
    """What the main model's `Decoding` must also tell."""

    @property
    def seconds(self) -> float: ...

    @property
    def settled_seconds(self) -> float: ...

    @property
    def is_previewable(self) -> bool: ...


class PreviewedTranscriber(Transcriber):
    """The quick model is loaded for the first live stream. Only the main one gives warnings."""

    def __init__(self, main: Transcriber, load_quick: Callable[[], SearchTranscriber | None]) -> None:
        self._main, self._load_quick = main, load_quick
        self.sample_rate, self.abilities = main.sample_rate, main.abilities

    @cached_property
    def _quick(self) -> SearchTranscriber | None:
        """None if it cannot hear the same language."""
        try:
            with muted_warnings():
                return self._load_quick()
        except LexitreeError:
            return None

    @property
    def vocabulary(self) -> frozenset[str]:
        return self._main.vocabulary

    @property
    def parts(self) -> tuple[ModelPart, ...]:
        return self._main.parts

    @property
    def scratch_bytes(self) -> int:
        return self._main.scratch_bytes

    def open(self, options: StreamOptions, timings: Timings) -> Decoding:
        main = self._main.open(options, timings)
        if not (options.live and self._quick):
            return main
        with muted_warnings():
            return _PreviewedDecoding(main, self._quick.open(options, timings))

    def with_words(self, words: AddedWords, boost: Sequence[str]) -> "PreviewedTranscriber":
        return self._derived(lambda transcriber: transcriber.with_words(words, boost))

    def with_hints(self, phrases: Sequence[str]) -> "PreviewedTranscriber":
        return self._derived(lambda transcriber: transcriber.with_hints(phrases))

    def with_grammar(self, request: GrammarRequest) -> "PreviewedTranscriber":
        return self._derived(lambda transcriber: transcriber.with_grammar(request))

    def pronounceable(self, phrases: Sequence[str]) -> Sequence[str]:
        return self._main.pronounceable(phrases)

    def warm_up(self, live: bool) -> None:
        if live and self._quick:
            with muted_warnings():
                self._quick.warm_up(live)
        self._main.warm_up(live)

    def _derived(self, edit: Callable[[Any], Any]) -> "PreviewedTranscriber":
        return PreviewedTranscriber(edit(self._main), lambda: edit(self._quick) if self._quick else None)


class _PreviewedDecoding(Decoding):
    """Its guess is the quick model's words since the main one's last final result."""

    def __init__(self, main: Decoding, quick: SearchDecoding) -> None:
        self._progress = cast(_Previewable, main)
        self._main, self._quick, self.quantum_seconds = main, quick, main.quantum_seconds
        self._finished: list[Word] = []
        self._forgotten = 0.0

    @property
    def held_from(self) -> float | None:
        return self._main.held_from

    def accept(self, quanta: Sequence[Array]) -> list[Event]:
        events: list[Event] = []
        for quantum in quanta:
            with muted_warnings():
                self._finished += [word for final in _finals(self._quick.accept([quantum])) for word in final.words]
            events += _finals(self._main.accept([quantum]))
            self._forget_before(self._progress.settled_seconds)
            words, end = self._quick.guess()
            text = " ".join([*(word.word for word in self._finished), *words])
            events.append(
                Partial(text=text if self._progress.is_previewable else "", time=self._progress.seconds, end=end)
            )
        return events

    def finish(self, rest: Array) -> list[Event]:
        with muted_warnings():
            self._quick.finish(rest)
        return self._main.finish(rest)

    def _forget_before(self, seconds: float) -> None:
        if seconds > self._forgotten:
            self._forgotten = seconds
            self._finished = [word for word in self._finished if word.start + word.end > 2 * seconds]
            self._quick.forget_before(seconds)


def _finals(events: Sequence[Event]) -> list[Final]:
    return [event for event in events if isinstance(event, Final)]
