"""One live client, whatever its protocol: samples in, events out, within the server's limits."""

import asyncio
import re
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeVar

from ...common.errors import LexitreeError
from ..results import Event, Partial
from .refusals import Refusal, stopping
from .service import Service
from .stream_chain import StreamChain

Value = TypeVar("Value")
# A client that sends more at once waits its turn again after each such piece.
_TURN_SECONDS = 0.25
# Likewise after so many messages that are too short to decode.
_KEPT_IN_A_TURN = 16
# When the server is stopping: how long to wait for more of an utterance, and for messages already on their way.
_LAST_WAIT_SPEAKING, _LAST_WAIT_SILENT = 1.0, 0.01
# Punctuation parts words as spaces do.
_WORD = re.compile(r"[^\W_]+(?:'[^\W_]+)?")
_NOT_SAMPLES = "send 16-bit mono samples, bare or as WAV; upload other files to /v1/audio/transcriptions"


@asynccontextmanager
async def open_session(service: Service, rate: int) -> AsyncIterator["AudioSession"]:
    """Hold one of the slots for streams, or be refused at once."""
    with service.acquire_slot("stream"):
        session = AudioSession(service, rate)
        try:
            yield session
        except Exception:
            await session.close()
            raise
        await session.close()


class AudioSession:
    """Await one call at a time. Any of them may raise a `Refusal`, which the protocol then gives to `close`.

    Times in events count from the session's first sample.
    """

    def __init__(self, service: Service, rate: int) -> None:
        self._service, self._chain = service, StreamChain(service.recognizer, rate, service.transform)
        self._phrases: tuple[tuple[str, ...], bool, bool] = ((), False, False)
        self._counted_audio = self._counted_cpu = 0.0
        self._kept = 0

    @property
    def partial(self) -> Partial | None:
        """The guess at the utterance in progress, if there is one."""
        return self._chain.partial

    @property
    def has_audio(self) -> bool:
        """Whether any has come since the session began, or since its stream was last finished."""
        return bool(self._chain.fed_bytes)

    async def receive(self, next_message: Callable[[], Awaitable[Value]]) -> Value:
        """Wait for the client, but no longer than the idle limit and a stopping server allow."""
        service, idle = self._service, self._service.options.idle_seconds
        if not service.is_stopping:
            with suppress(TimeoutError):
                async with service.timeout(idle, after_stop=0):
                    return await next_message()
            if not service.is_stopping:
                raise Refusal("idle", f"nothing came for {idle:g} s (--idle-seconds)")
        if not service.is_overdue:
            with suppress(TimeoutError):
                async with asyncio.timeout(_LAST_WAIT_SPEAKING if self.partial else _LAST_WAIT_SILENT):
                    return await next_message()
        raise stopping()

    def run(self, job: Callable[..., Value], *arguments: Any) -> Awaitable[Value]:
        """Do a protocol's own work, such as parsing, off the event loop and in turn with the other clients."""
        return self._service.live.run(job, *arguments)

    async def configure(
        self, rate: int, phrases: Sequence[str] = (), unknown: bool = False, loose: bool = False, **options: Any
    ) -> None:
        """Set how the audio from now on is decoded. Any change ends the utterance in progress.

        With `phrases`, only those are heard; with `unknown`, other speech as `[unk]`; and if `loose`, also each of
        their words alone. `options` are those of `Recognizer.stream`.
        """
        service, recognizer = self._service, self._chain.recognizer
        if (wanted := (tuple(phrases), unknown, loose)) != self._phrases:
            recognizer = service.recognizer
            if phrases or unknown:
                listed = await self.run(_within_limit, phrases, loose, service.options.max_grammar_words)
                try:
                    recognizer = await service.grammars.run(service.with_phrases, listed, unknown)
                except LexitreeError as error:
                    raise Refusal("bad_request", f"phrase_list: {error}") from None
        await self.run(self._chain.use, recognizer, rate, options)
        self._phrases = wanted

    async def configure_stages(self, before: str | None = None, **options: Any) -> None:
        """Set the stages' options, such as `written`. The utterance in progress goes on."""
        await self.run(self._chain.use_stages, before, options)

    async def accept(self, audio: bytes) -> list[Event]:
        """Take little-endian 16-bit mono samples, which may be split anywhere."""
        began, size = time.monotonic(), 2 * round(_TURN_SECONDS * self._chain.rate)
        if self._chain.would_only_keep(audio):
            # Most of a telephone's 20 ms messages are not worth a thread.
            self._kept += 1
            if self._kept % _KEPT_IN_A_TURN == 0:
                await asyncio.sleep(0)
            self._feed(audio)
            return self._answered(began)
        for start in range(0, len(audio) or 1, size):
            if start and self._service.is_overdue:
                raise stopping()
            await self.run(self._feed, audio[start : start + size])
        return self._answered(began)

    async def finish(self) -> list[Event]:
        """End the utterance in progress. More audio may follow."""
        began = time.monotonic()
        await self.run(self._chain.finish)
        return self._answered(began)

    async def close(self, refusal: Refusal | None = None) -> list[Event]:
        """Whatever ends a session, what was said is not lost. And only a finished stream gives its memory back."""
        if refusal:
            self._service.count(refusal)
        if self._chain.is_open:
            await self.run(self._chain.finish)
        self._count_decoding()
        return self._chain.take_events()

    def _feed(self, audio: bytes) -> None:
        try:
            self._chain.feed(audio)
        except LexitreeError:
            raise Refusal("bad_audio", _NOT_SAMPLES) from None

    def _answered(self, began: float) -> list[Event]:
        self._count_decoding()
        self._service.metrics.delay.observe(time.monotonic() - began)
        return self._chain.take_events()

    def _count_decoding(self) -> None:
        audio, cpu = self._chain.audio_seconds, self._chain.cpu_seconds
        self._service.metrics.decoding["stream"].count(audio - self._counted_audio, max(cpu - self._counted_cpu, 0))
        self._counted_audio, self._counted_cpu = audio, cpu


def _within_limit(phrases: Sequence[str], loose: bool, max_words: int) -> tuple[str, ...]:
    count = sum(len(_WORD.findall(phrase)) for phrase in phrases)
    if count > max_words:
        raise Refusal("too_large", f"phrase_list has {count} words; the limit is {max_words} (--max-grammar-words)")
    return tuple(dict.fromkeys([*phrases, *(word for phrase in phrases if loose for word in phrase.split())]))
