"""One input, decoded as it comes. Files, pipes and microphones all go through it."""

import time
from collections.abc import Callable

import numpy as np

from ...common.arrays import Array
from ...common.errors import require
from ...frontend.audio.samples import Chunk, Resampler, SampleConverter
from ...frontend.audio.symptoms import BandwidthCheck
from ...frontend.features.cepstra import Frames
from ...models.estimation.speaker_transform import SpeakerTransform
from ..acoustics.gaussians import GaussianAcoustics
from ..acoustics.interface import Acoustics
from ..engine import Engine
from ..results import Event, Timings
from .endpointing import Endpointing
from .preview import Preview
from .spotting import Spotter, Spotting
from .transcribing import Listener, Transcribing
from .writing import Style, Writer

__all__ = ["Listener", "Stream"]


class Stream:
    """Feed it audio in chunks of any size: the events do not depend on them. Use it from one thread at a time.

    Get one from `Recognizer.stream`.
    """

    def __init__(
        self,
        engine: Engine | Spotter,
        rate: int,
        live: bool,
        options: Endpointing,
        listener: Listener,
        preview: Preview | None = None,
        style: Style | None = None,
    ) -> None:
        self._acoustics, self._rate, self._listener = engine.acoustics, rate, listener
        self.timings, self._writer = Timings(), Writer(style) if style else None
        self._convert, self._resample = SampleConverter(), Resampler(rate, engine.clock.sample_rate)
        self._bandwidth = BandwidthCheck(rate, engine.clock.sample_rate, _highest_hertz(engine.acoustics))
        self._source = engine.acoustics.source(options.pause_seconds if live else None)
        self._task = (
            Spotting(engine, live, self.timings)
            if isinstance(engine, Spotter)
            else Transcribing(engine, live, options, listener, preview, self.timings)
        )
        # Work is done a fixed quantum of samples at a time, which is why chunk sizes cannot matter.
        self._quantum = np.zeros(round(self._task.quantum_seconds * rate), np.float32)
        self._waiting = self._taken = 0
        self._is_finished = False

    @property
    def audio_seconds(self) -> float:
        """How much audio has been fed."""
        return (self._taken + self._waiting) / self._rate

    @property
    def transform(self) -> SpeakerTransform | None:
        """The speaker transform in use: the one given, or what adaptation has learnt so far."""
        return self._listener.transform

    def feed(self, chunk: Chunk) -> list[Event]:
        """Take mono samples: an int16 array, a float array in ±1, or little-endian 16-bit bytes."""
        require(not self._is_finished, "the stream is finished; start another")
        samples, events = self._convert(chunk), []
        while len(samples):
            count = min(len(samples), len(self._quantum) - self._waiting)
            self._quantum[self._waiting : self._waiting + count] = samples[:count]
            self._waiting, samples = self._waiting + count, samples[count:]
            if self._waiting == len(self._quantum):
                events += self._work(is_last=False)
        return events

    def finish(self) -> list[Event]:
        """End the input, and return the last events."""
        if self._is_finished:
            return []
        self._is_finished = True
        return self._work(is_last=True)

    def _work(self, is_last: bool) -> list[Event]:
        began, counted, task = time.thread_time(), self.timings.total, self._task
        quantum = self._quantum[: self._waiting]
        self._taken, self._waiting = self._taken + self._waiting, 0
        self._bandwidth(quantum, is_last)
        if isinstance(task, Transcribing):
            task.prepare(quantum)
        events = self._hear(self._source.feed, self._resample(quantum, is_last))
        if is_last:
            events += self._hear(self._source.finish) + task.finish(self.audio_seconds)
        elif isinstance(task, Transcribing):
            events += task.partials(self.audio_seconds)
        if self._writer:
            events = list(map(self._writer.event, events))
        self.timings.frontend += time.thread_time() - began - (self.timings.total - counted)
        return events

    def _hear(self, step: Callable[..., Frames], *samples: Array) -> list[Event]:
        began = time.thread_time()
        frames = step(*samples)
        if self._acoustics.source_is_network:
            self.timings.acoustic += time.thread_time() - began
        return self._task.hear(frames, self.audio_seconds)


def _highest_hertz(acoustics: Acoustics) -> float:
    """Networks hear nearly all that their rate can hold."""
    if isinstance(acoustics, GaussianAcoustics):
        return acoustics.model.frontend.high_hz
    return 0.425 * acoustics.clock.sample_rate
