"""What all clients share: the model, the threads, the slots, and the order to stop."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from functools import lru_cache

from ...common.errors import LexitreeError, muted_warnings
from ...models.estimation.speaker_transform import SpeakerTransform
from ..recognizer import Recognizer
from .metrics import KINDS, Metrics
from .options import ServerOptions
from .refusals import Refusal, stopping
from .upload_progress import NamedUploads
from .workers import LiveWorkers, Workers, usable_cores

_KEPT_GRAMMARS = 8
_UNLISTED_WORD = "lexitreeing"


class Service:
    def __init__(self, recognizer: Recognizer, options: ServerOptions, transform: SpeakerTransform | None) -> None:
        self.recognizer, self.options, self.transform = recognizer, options, transform
        self._make_ready(recognizer)
        self.metrics = Metrics()
        self.open = dict.fromkeys(KINDS, 0)
        self.limits = {"stream": options.max_streams, "upload": options.max_uploads}
        self.named_uploads = NamedUploads()
        jobs = options.jobs or usable_cores()
        self.live = LiveWorkers(jobs)
        # Nothing slow shares the threads of live streams.
        self.grammars = Workers("grammars", 1)
        self.files = Workers("files", jobs, background=True)
        self.readers = Workers("readers", options.max_uploads, background=True)
        self.with_phrases = lru_cache(_KEPT_GRAMMARS)(self._with_phrases)
        # The first guess of a pronunciation may compile for seconds, which would hold up every stream.
        if recognizer.abilities.grammars:
            with suppress(LexitreeError), muted_warnings():
                self._with_phrases((_UNLISTED_WORD,), False)
        self._stopped_at = math.inf
        self._waits: dict[asyncio.Timeout, float] = {}

    def _with_phrases(self, phrases: tuple[str, ...], unknown: bool) -> Recognizer:
        self.live.give_way()
        return self._make_ready(self.recognizer.with_phrases(phrases, unknown=unknown))

    def _make_ready(self, recognizer: Recognizer) -> Recognizer:
        """What a first stream loads, or finds wrong with the transform, must not wait for a client's audio."""
        recognizer.warm_up(live=True)
        recognizer.stream(transform=self.transform).finish()
        return recognizer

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
            raise Refusal("busy", f"the server is full (--max-{kind}s {self.limits[kind]}); try again soon")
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
        for workers in (self.live, self.grammars, self.files, self.readers):
            workers.close()
