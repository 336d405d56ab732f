"""One live client, whatever its protocol: samples in, events out, within the server's limits."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sized
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeVar

from ...common.errors import LexitreeError
from ...frontend.audio.pcm import Layout
from ..recognizer import Recognizer
from ..results import Partial
from .client_words import ClientWords
from .refusals import Refusal, stopping
from .sample_formats import UPLOAD_INSTEAD, SampleReader, plain_layout
from .service import Service
from .stream_chain import Result, StreamChain

Value = TypeVar("Value")
# A client that sends more at once waits its turn again after each such piece.
_TURN_SECONDS = 0.25
# Likewise after so many messages that need no thread.
_LIGHT_JOBS_IN_A_TURN = 16
# Parsing or converting a message of this size takes less time than handing it to a thread.
_LIGHT_BYTES = 1 << 14
# When the server is stopping: how long to wait for more of an utterance, and for messages already on their way.
_LAST_WAIT_SPEAKING, _LAST_WAIT_SILENT = 1.0, 0.01
_NO_WORDS = ClientWords()


@asynccontextmanager
async def open_session(service: Service) -> AsyncIterator["AudioSession"]:
    """Hold one of the slots for streams, or be refused at once."""
    with service.acquire_slot("stream"):
        session = AudioSession(service)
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

    def __init__(self, service: Service) -> None:
        rate = service.options.sample_rate
        self.service, self._chain = service, StreamChain(service.recognizer, rate, service.transform)
        self._samples = SampleReader(plain_layout(rate))
        self._words, self._recognizer = _NO_WORDS, service.recognizer
        self._counted_audio = self._counted_cpu = 0.0
        self._light_jobs = 0

    @property
    def partial(self) -> Partial | None:
        """The guess at the utterance in progress, if there is one."""
        return self._chain.partial

    @property
    def seconds(self) -> float:
        """How much audio has come."""
        return self._chain.audio_seconds

    async def receive(self, next_message: Callable[[], Awaitable[Value]]) -> Value:
        """Wait for the client, but no longer than the idle limit and a stopping server allow."""
        service = self.service
        if not service.is_stopping:
            with suppress(TimeoutError):
                async with service.timeout(service.options.idle_seconds, after_stop=0):
                    return await next_message()
            if not service.is_stopping:
                raise service.idleness()
        if not service.is_overdue:
            with suppress(TimeoutError):
                async with asyncio.timeout(_LAST_WAIT_SPEAKING if self.partial else _LAST_WAIT_SILENT):
                    return await next_message()
        raise stopping()

    def run(self, job: Callable[..., Value], *arguments: Any) -> Awaitable[Value]:
        """Do a protocol's own work off the event loop, and in turn with the other clients."""
        return self.service.live.run(job, *arguments)

    async def parse(self, read: Callable[..., Value], message: Sized, *arguments: Any) -> Value:
        """As `run`, for work that grows with the size of `message`. A small one is not worth a thread."""
        if len(message) > _LIGHT_BYTES:
            return await self.run(read, message, *arguments)
        await self.take_turns()
        return read(message, *arguments)

    async def take_turns(self) -> None:
        """For each piece of work on the event loop. Messages that are waiting are read without a pause."""
        self._light_jobs += 1
        if self._light_jobs % _LIGHT_JOBS_IN_A_TURN == 0:
            await asyncio.sleep(0)

    async def configure(
        self, layout: Layout, words: ClientWords = _NO_WORDS, *, language: str = "", prompt: str = "", **options: Any
    ) -> None:
        """Set how the audio from now on is decoded. `options` are those of `Recognizer.stream`.

        Any change, but one of sample type or channels alone, ends the utterance in progress.
        """
        words, steering = self.service.steering(words, language, prompt)
        if words != self._words:
            self._words, self._recognizer = words, await self.service.recognizers.for_words(words)
        await self._use(self._recognizer, layout, options | steering)

    async def spot(self, layout: Layout, spotter: Recognizer) -> None:
        """As `configure`, but from now on each final result is one of the spotter's keywords."""
        await self._use(spotter, layout, {"transform": None})

    async def _use(self, recognizer: Recognizer, layout: Layout, options: dict[str, Any]) -> None:
        if self._chain.differs_from(recognizer, layout.rate, options):
            await self._finish_stream()
            self._chain.use(recognizer, layout.rate, options)
        if layout != self._samples.layout:
            self._samples = SampleReader(layout)

    async def configure_stages(self, before: str | None = None, **options: Any) -> None:
        """Set the stages' options, such as `written`. The utterance in progress goes on."""
        await self._decode(self._chain.use_stages, before, options)

    async def begin_recording(self) -> None:
        """The next bytes start a sample. A stray byte, such as the one that pads a WAV file, would make them noise."""
        self._samples = SampleReader(self._samples.layout)
        if self._chain.has_half_sample:
            await self._decode(self._feed, bytes(1))

    async def accept(self, audio: bytes) -> list[Result]:
        """Take samples in the configured layout, which may be split anywhere."""
        began, size = time.monotonic(), 2 * round(_TURN_SECONDS * self._chain.rate)
        if not self._samples.is_plain:
            audio = await self.parse(self._samples, audio)
        if self._chain.would_only_keep(audio):
            # Most of a telephone's 20 ms messages are not worth a thread.
            await self.take_turns()
            self._feed(audio)
            return self._answered(began)
        for start in range(0, len(audio) or 1, size):
            if start and self.service.is_overdue:
                raise stopping()
            await self._decode(self._feed, audio[start : start + size])
        return self._answered(began)

    async def finish(self) -> list[Result]:
        """End the utterance in progress. More audio may follow."""
        began = time.monotonic()
        await self._finish_stream()
        return self._answered(began)

    async def close(self, refusal: Refusal | None = None) -> list[Result]:
        """Whatever ends a session, what was said is not lost. And only a finished stream gives its memory back."""
        if refusal:
            self.service.count(refusal)
        await self._finish_stream()
        self._count_decoding()
        return self._chain.take_events()

    def take_events(self) -> list[Result]:
        """Those of an utterance that `configure` ended. Otherwise they come from the next call that returns events."""
        return self._chain.take_events()

    def _decode(self, step: Callable[..., None], *arguments: Any) -> Awaitable[None]:
        """A step that may wait for a second pass must not hold one of the threads that all clients share."""
        waits = self._chain.recognizer.abilities.works_in_background
        return (self.service.waiting if waits else self.service.live).run(step, *arguments)

    async def _finish_stream(self) -> None:
        await (self._decode(self._chain.finish) if self._chain.is_open else self.take_turns())

    def _feed(self, audio: bytes) -> None:
        try:
            self._chain.feed(audio)
        except LexitreeError:
            raise Refusal(
                "bad_audio", f"these bytes start a file, and are not bare samples; {UPLOAD_INSTEAD}"
            ) from None

    def _answered(self, began: float) -> list[Result]:
        self._count_decoding()
        self.service.metrics.delay.observe(time.monotonic() - began)
        return self._chain.take_events()

    def _count_decoding(self) -> None:
        audio, cpu = self._chain.audio_seconds, self._chain.cpu_seconds
        counted = max(audio - self._counted_audio, 0), max(cpu - self._counted_cpu, 0)
        self.service.metrics.decoding["stream"].count(*counted)
        self._counted_audio, self._counted_cpu = audio, cpu
