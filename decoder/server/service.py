"""What all clients share: the model, the threads, the slots, and the order to stop."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from typing import Any

from ...common.errors import refuse
from ...models.estimation.speaker_transform import SpeakerTransform
from ..recognizer import Recognizer
from .client_words import ClientRecognizers, ClientWords, hints_in
from .languages import chosen_language
from .metrics import KINDS, Metrics
from .options import ServerOptions
from .refusals import Refusal, stopping
from .upload_progress import NamedUploads
from .workers import LiveWorkers, Workers, usable_cores

# The wait for a new connection's first request.
HEADER_SECONDS = 10.0
# For a connection's last results to be decoded and sent.
CLOSING_SECONDS = 2
# A client is dropped when this much waits for it to read.
UNREAD_REPLY_BYTES = 1 << 20
# Of a longer prompt, only the end counts.
_PROMPT_CHARACTERS = 1 << 14


class Service:
    """`spotter` is a recognizer of keywords, which are Wyoming's wake words."""

    def __init__(
        self,
        recognizer: Recognizer,
        options: ServerOptions,
        transform: SpeakerTransform | None,
        spotter: Recognizer | None = None,
    ) -> None:
        refuse(spotter and not spotter.keywords, "wake_words must be a Recognizer that has keywords")
        self.recognizer, self.options, self.transform = recognizer, options, transform
        self.spotter = spotter or (recognizer if recognizer.keywords else None)
        # What a first stream loads, or finds wrong with the transform, must not wait for a client's audio.
        recognizer.warm_up(live=True)
        recognizer.stream(transform=transform, **self.writing).finish()
        if spotter:
            spotter.warm_up(live=True, only_own=True)
        self.metrics = Metrics()
        self.open = dict.fromkeys(KINDS, 0)
        self.limits = {"stream": options.max_streams, "upload": options.max_uploads}
        self.named_uploads = NamedUploads()
        jobs = options.jobs or usable_cores()
        self.live = LiveWorkers(jobs)
        # Nothing slow shares the threads of live streams.
        self.waiting = Workers("waiting", options.max_streams)
        self.files = Workers("files", jobs, background=True)
        self.readers = Workers("readers", options.max_uploads, background=True)
        clients = sum(self.limits.values())
        self.recognizers = ClientRecognizers(recognizer, options.max_grammar_words, clients, self.live)
        self._stopped_at = math.inf
        self._waits: dict[asyncio.Timeout, float] = {}

    @property
    def writing(self) -> dict[str, Any]:
        """The options of written form, for a client that gives none."""
        return {"written": self.options.written, "spoken_punctuation": self.options.spoken_punctuation}

    def steering(self, words: ClientWords, language: str, prompt: str) -> tuple[ClientWords, dict[str, Any]]:
        """A client's words, and the options of its streams. A model that reads no prompt favours the prompt's words."""
        abilities = self.recognizer.abilities
        options = {"language": code} if (code := chosen_language(language, abilities.languages)) else {}
        if prompt := prompt[-_PROMPT_CHARACTERS:].encode(errors="ignore").decode():
            if abilities.prompts:
                return words, options | {"prompt": prompt}
            words = words._replace(hints=(*words.hints, *hints_in(prompt)))
        return words, options

    def check_duration(self, seconds: float, parameter: str | None = None, what: str = "the audio") -> None:
        """For audio whose words are all kept for one answer."""
        if seconds > (limit := self.options.max_upload_seconds):
            raise Refusal("too_long", f"{what} is longer than the limit of {limit:g} s", parameter)

    def idleness(self, seconds: float | None = None) -> Refusal:
        return Refusal("idle", f"nothing came for {seconds or self.options.idle_seconds:g} s")

    @property
    def is_stopping(self) -> bool:
        return self._stopped_at < math.inf

    @property
    def is_overdue(self) -> bool:
        """Whether it is stopping, and the time for work in progress is up."""
        return time.monotonic() >= self._stopped_at + self.options.grace_seconds

    @contextmanager
    def acquire_slot(self, kind: str) -> Iterator[None]:
        """Hold one of the slots for streams or uploads, or be refused at once."""
        if self.is_stopping:
            raise stopping()
        if self.open[kind] >= self.limits[kind]:
            raise Refusal("busy", f"the server is full, with {self.limits[kind]} {kind}(s); try again soon")
        self.metrics.admitted.labels(kind).inc()
        self.open[kind] += 1
        try:
            with self.metrics.open[kind].track_inprogress():
                yield
        finally:
            self.open[kind] -= 1

    def count(self, refusal: Refusal) -> Refusal:
        self.metrics.refusals.labels(refusal.reason).inc()
        return refusal

    @asynccontextmanager
    async def timeout(self, seconds: float, after_stop: float) -> AsyncIterator[None]:
        """As `asyncio.timeout`, but it ends no later than `after_stop` seconds after the order to stop."""
        async with asyncio.timeout(min(seconds, self._stopped_at + after_stop - time.monotonic())) as wait:
            self._waits[wait] = after_stop
            try:
                yield
            finally:
                del self._waits[wait]

    def stop(self) -> None:
        self._stopped_at, now = time.monotonic(), asyncio.get_running_loop().time()
        for wait, after_stop in self._waits.items():
            if not wait.expired():
                wait.reschedule(min(wait.when() or math.inf, now + after_stop))

    def close(self) -> None:
        for workers in (self.live, self.waiting, self.recognizers, self.files, self.readers):
            workers.close()
