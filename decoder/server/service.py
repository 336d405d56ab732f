"""What all clients share: the model, the threads, the places, and the order to stop."""

import asyncio
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

from ...models.estimation.speaker_transform import SpeakerTransform
from ..recognizer import Recognizer
from .metrics import KINDS, Metrics
from .options import ServerOptions
from .refusals import Refusal
from .workers import Workers, usable_cores

_KEPT_GRAMMARS = 8


class Service:
    def __init__(self, recognizer: Recognizer, options: ServerOptions, transform: SpeakerTransform | None) -> None:
        self.recognizer, self.options, self.transform = recognizer, options, transform
        if transform is not None:
            # One that does not fit the model fails here, not at each client.
            recognizer.stream(transform=transform).finish()
        self.metrics = Metrics()
        self.open = dict.fromkeys(KINDS, 0)
        self.limits = {"stream": options.max_streams, "upload": options.max_uploads}
        jobs = options.jobs or usable_cores()
        self.live = Workers("live", jobs)
        # Nothing slow shares the threads of live streams.
        self.grammars = Workers("grammars", 1)
        self.files = Workers("files", jobs, background=True)
        self.readers = Workers("readers", options.max_uploads, background=True)
        self.with_phrases = lru_cache(_KEPT_GRAMMARS)(self._with_phrases)
        self._deadline = math.inf
        self._waits: set[asyncio.Timeout] = set()

    def _with_phrases(self, phrases: tuple[str, ...], unknown: bool) -> Recognizer:
        return self.recognizer.with_phrases(phrases, unknown=unknown)

    @property
    def is_stopping(self) -> bool:
        return self._deadline < math.inf

    @property
    def is_overdue(self) -> bool:
        """Whether it is stopping, and the time for work in progress is up."""
        return time.monotonic() >= self._deadline

    @contextmanager
    def place(self, kind: str) -> Iterator[None]:
        """Hold one of the places for streams or uploads, or be refused at once."""
        if self.is_stopping:
            raise Refusal("stopping", "the server is stopping")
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

    @contextmanager
    def cut_short_by_stop(self, wait: asyncio.Timeout) -> Iterator[None]:
        self._waits.add(wait)
        try:
            yield
        finally:
            self._waits.remove(wait)

    def stop(self) -> None:
        self._deadline = time.monotonic() + self.options.grace_seconds
        for wait in self._waits:
            if not wait.expired():
                wait.reschedule(0)

    def close(self) -> None:
        for workers in (self.live, self.grammars, self.files, self.readers):
            workers.close()
