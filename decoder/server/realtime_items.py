"""From a session's results to the server's events in OpenAI's Realtime API. An item is one turn of the speaker."""

import secrets
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

from ..results import Final, Partial, SpeechStart, Word, text_of
from .openai_answers import added_text, logprobs
from .realtime_messages import Settings
from .stream_chain import Result

ServerEvent: TypeAlias = dict[str, Any]
_TRANSCRIPTION = "conversation.item.input_audio_transcription"
# About how much of a word the search has heard when it first guesses at it.
_FIRST_GUESS_SECONDS = 0.3
# A turn that brings no final result, such as a cough, ends when there has been no guess for so long. A second pass
# may give no guesses at all, so it has until its longest utterance is done.
_GUESSLESS_SECONDS, _GUESSLESS_SECOND_PASS_SECONDS = 1.5, 35.0


def new_id(prefix: str) -> str:
    return f"{prefix}_{secrets.token_hex(10)}"


class Items:
    """A delta can never be taken back, so only final results become deltas, and they add up to the transcript."""

    def __init__(self, is_beta: bool, has_second_pass: bool = False) -> None:
        self.settings, self._is_beta = Settings(), is_beta
        self._patience = _GUESSLESS_SECOND_PASS_SECONDS if has_second_pass else _GUESSLESS_SECONDS
        self._previous_id: str | None = None
        self._begin(0.0)

    def _begin(self, seconds: float) -> None:
        # Where the audio that has not been committed starts.
        self.start = seconds
        self._id, self._words, self._is_speaking = new_id("item"), list[Word](), False
        self._language: str | None = None
        self._guessless_since: float | None = None

    @property
    def has_speech(self) -> bool:
        return self._is_speaking or bool(self._words)

    def follow(self, results: Sequence[Result], seconds: float) -> Iterator[ServerEvent]:
        """`results` are the latest ones of the audio so far, which is `seconds` long."""
        detects_turns = self.settings.turn_detection is not None
        for result, following in zip(results, [*results[1:], None], strict=False):
            if detects_turns and not self._is_speaking and (isinstance(result, SpeechStart) or result.text):
                yield self._speech_started(result)
            elif isinstance(result, SpeechStart):
                continue
            self._guessless_since = None if isinstance(result, Partial) and result.text else result.time
            if not isinstance(result, Final):
                continue
            # Long speech is cut into several final results, though it goes on.
            goes_on = isinstance(following, Partial) and following.text and following.time == result.time
            if detects_turns and self._is_speaking and not goes_on:
                yield from self._complete(result.time, [result])
            else:
                yield from self._deltas([result])
        is_withdrawn = self._guessless_since is not None and seconds - self._guessless_since > self._patience
        if detects_turns and self._is_speaking and is_withdrawn:
            yield from self._complete(seconds, [])

    def commit(self, results: Sequence[Result], seconds: float) -> Iterator[ServerEvent]:
        """As `follow`, and the turn ends here."""
        finals = [result for result in results if isinstance(result, Final) and result.words]
        if finals and self.settings.turn_detection is not None and not self._is_speaking:
            yield self._speech_started(finals[0])
        yield from self._complete(seconds, finals)

    def clear(self, seconds: float) -> Iterator[ServerEvent]:
        yield from self._speech_stopped(seconds)
        self._begin(seconds)
        yield {"type": "input_audio_buffer.cleared"}

    def _speech_started(self, result: Result) -> ServerEvent:
        self._is_speaking = True
        start = result.end - _FIRST_GUESS_SECONDS if isinstance(result, Partial) else result.start
        self.start = max(self.start, start - self.settings.padding_seconds)
        milliseconds = round(1000 * self.start)
        return {"type": "input_audio_buffer.speech_started", "item_id": self._id, "audio_start_ms": milliseconds}

    def _speech_stopped(self, seconds: float) -> Iterator[ServerEvent]:
        if self._is_speaking:
            milliseconds = round(1000 * seconds)
            yield {"type": "input_audio_buffer.speech_stopped", "item_id": self._id, "audio_end_ms": milliseconds}

    def _deltas(self, finals: Sequence[Final]) -> Iterator[ServerEvent]:
        for final in finals:
            if final.words:
                is_first, self._language = not self._words, final.language
                yield self._about_text("delta", final.words, is_first) | {"delta": added_text(final.words, is_first)}
                self._words += final.words

    def _complete(self, seconds: float, finals: Sequence[Final]) -> Iterator[ServerEvent]:
        yield from self._speech_stopped(seconds)
        after = {"previous_item_id": self._previous_id}
        yield {"type": "input_audio_buffer.committed", "item_id": self._id} | after
        yield {"type": f"conversation.item.{'created' if self._is_beta else 'added'}", "item": self._item(None)} | after
        yield from self._deltas(finals)
        text, usage = text_of(self._words), {"type": "duration", "seconds": round(seconds - self.start, 3)}
        languages = {"languages": [{"code": self._language}]} if self._language else {}
        yield self._about_text("completed", self._words, True) | {"transcript": text, "usage": usage} | languages
        if not self._is_beta:
            yield {"type": "conversation.item.done", "item": self._item(text)} | after
        self._previous_id = self._id
        self._begin(seconds)

    def _about_text(self, kind: str, words: Sequence[Word], is_first: bool) -> ServerEvent:
        event = {"type": f"{_TRANSCRIPTION}.{kind}", "item_id": self._id, "content_index": 0}
        return event | ({"logprobs": logprobs(words, is_first)} if self.settings.logprobs else {})

    def _item(self, transcript: str | None) -> dict[str, Any]:
        item = {"id": self._id, "object": "realtime.item", "type": "message", "status": "completed", "role": "user"}
        return item | {"content": [{"type": "input_audio", "transcript": transcript}]}
