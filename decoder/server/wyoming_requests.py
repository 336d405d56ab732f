"""What a Wyoming client can ask of its audio: a transcript, or wake words."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

from wyoming.asr import Transcript, TranscriptChunk, TranscriptStart, TranscriptStop
from wyoming.event import Eventable
from wyoming.wake import Detection, NotDetected

from ...frontend.audio.pcm import Layout
from ..results import Final, Word, text_of
from .client_words import ClientWords
from .languages import language_code
from .openai_answers import added_text
from .refusals import Refusal
from .session import AudioSession
from .stream_chain import Result
from .wyoming_messages import ClientEvent, strings_in, wake_word_name

# The versions of the protocol that brought chunks of a transcript, and that made each replace the one before.
_ADDED_CHUNKS_FROM, _REPLACED_CHUNKS_FROM = (1, 7), (1, 11)


class Request(ABC):
    """It holds for each stretch of audio, from `begin` to `end`, until the client makes another."""

    def __init__(self, session: AudioSession, event: ClientEvent) -> None:
        self._session, self._start = session, 0.0
        context = event.data.get("context")
        self._context: dict[str, Any] | None = context if isinstance(context, dict) else None

    @abstractmethod
    async def configure(self, layout: Layout) -> None: ...

    @abstractmethod
    async def begin(self) -> list[Eventable]: ...

    @abstractmethod
    def follow(self, results: Sequence[Result], timestamp: object, may_guess: bool) -> Iterator[Eventable]:
        """`timestamp` is that of the chunk which brought the results."""

    @abstractmethod
    def end(self, results: Sequence[Result]) -> Iterator[Eventable]: ...


class Transcription(Request):
    def __init__(self, session: AudioSession, event: ClientEvent) -> None:
        super().__init__(session, event)
        if session.service.recognizer is session.service.spotter:
            raise Refusal("bad_request", "this server only detects wake words")
        self._version, self._language = event.version, str(event.data.get("language") or "")
        self._hints = strings_in(event.data, "transcript_names") + strings_in(event.data, "transcript_terms")
        self._words: list[Word] = []
        self._shown, self._heard_language = "", language_code(session.service.options.language)

    async def configure(self, layout: Layout) -> None:
        await self._session.configure(layout, ClientWords(hints=self._hints), language=self._language)

    async def begin(self) -> list[Eventable]:
        await self._session.configure_stages("", **self._session.service.writing)
        self._start, self._words, self._shown = self._session.seconds, [], ""
        return [TranscriptStart(context=self._context)] if self._version >= _ADDED_CHUNKS_FROM else []

    def follow(self, results: Sequence[Result], timestamp: object, may_guess: bool) -> Iterator[Eventable]:
        yield from self._take_finals(results)
        self._session.service.check_duration(self._session.seconds - self._start)
        if results and may_guess and self._version >= _REPLACED_CHUNKS_FROM:
            guess = self._session.partial.text if self._session.partial else ""
            yield from self._shown_as(" ".join(filter(None, [text_of(self._words), guess])))

    def end(self, results: Sequence[Result]) -> Iterator[Eventable]:
        yield from self._take_finals(results)
        if self._version >= _REPLACED_CHUNKS_FROM:
            yield from self._shown_as(text_of(self._words))
        yield Transcript(text_of(self._words), self._context, self._heard_language)
        if self._version >= _ADDED_CHUNKS_FROM:
            yield TranscriptStop()

    def _take_finals(self, results: Sequence[Result]) -> Iterator[Eventable]:
        for final in results:
            if isinstance(final, Final) and final.words:
                if _ADDED_CHUNKS_FROM <= self._version < _REPLACED_CHUNKS_FROM:
                    yield TranscriptChunk(added_text(final.words, is_first=not self._words))
                self._words += final.words
                self._heard_language = final.language or self._heard_language

    def _shown_as(self, text: str) -> Iterator[Eventable]:
        if text != self._shown:
            self._shown = text
            yield TranscriptChunk(text)


class WakeWords(Request):
    def __init__(self, session: AudioSession, event: ClientEvent) -> None:
        super().__init__(session, event)
        if not (spotter := session.service.spotter):
            raise Refusal("bad_request", "this server was started without wake words")
        offered = list(map(wake_word_name, spotter.keywords))
        self._names = set(map(wake_word_name, strings_in(event.data, "names") or offered))
        if self._names.isdisjoint(offered):
            raise Refusal("bad_request", f"names must hold one of the server's wake words: {', '.join(offered)}")
        self._spotter, self._has_detected = spotter, False

    async def configure(self, layout: Layout) -> None:
        await self._session.spot(layout, self._spotter)

    async def begin(self) -> list[Eventable]:
        await self._session.configure_stages("")
        self._start, self._has_detected = self._session.seconds, False
        return []

    def follow(self, results: Sequence[Result], timestamp: object, may_guess: bool) -> Iterator[Eventable]:
        for final in results:
            if isinstance(final, Final) and (name := wake_word_name(final.text)) in self._names:
                self._has_detected = True
                milliseconds = timestamp if isinstance(timestamp, int) else round(1000 * (final.time - self._start))
                yield Detection(name, milliseconds, context=self._context)

    def end(self, results: Sequence[Result]) -> Iterator[Eventable]:
        yield from self.follow(results, None, may_guess=False)
        if not self._has_detected:
            yield NotDetected(self._context)
