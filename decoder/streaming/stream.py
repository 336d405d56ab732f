"""One input, decoded as it comes. Files, pipes and microphones all go through it."""

from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import Protocol, cast, runtime_checkable

import numpy as np

from ...common.arrays import Array
from ...common.errors import require
from ...common.progress import working_time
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

# Quanta that have come together go through the network together, up to this much, as its weights are then read once.
_TOGETHER_SECONDS = 1.0


@runtime_checkable
class _Foreseeable(Protocol):
    """A frame source that can tell how many frames its first so many samples bring."""

    def frames_in(self, samples: int) -> int: ...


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
        self._quantum_samples = round(self._task.quantum_seconds * rate)
        together = _TOGETHER_SECONDS // self._task.quantum_seconds if isinstance(self._source, _Foreseeable) else 1
        self._buffer = np.zeros(max(1, int(together)) * self._quantum_samples, np.float32)
        self._waiting = self._taken = self._resampled = 0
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
        samples, events, size = self._convert(chunk), [], self._quantum_samples
        while len(samples):
            count = min(len(samples), len(self._buffer) - self._waiting)
            self._buffer[self._waiting : self._waiting + count] = samples[:count]
            self._waiting, samples = self._waiting + count, samples[count:]
            if whole := self._waiting - self._waiting % size:
                rest, self._waiting = self._buffer[whole : self._waiting], 0
                events += self._work([self._buffer[start : start + size] for start in range(0, whole, size)])
                self._buffer[: len(rest)], self._waiting = rest, len(rest)
        return events

    def finish(self) -> list[Event]:
        """End the input, and return the last events."""
        if self._is_finished:
            return []
        rest, self._waiting, self._is_finished = self._buffer[: self._waiting], 0, True
        return self._work([rest])

    def _work(self, quanta: list[Array]) -> list[Event]:
        began, counted, task, events = working_time(), self.timings.total, self._task, []
        for quantum, frames in zip(quanta, self._frames_of(quanta), strict=True):
            self._taken += len(quantum)
            seconds = self._taken / self._rate
            self._bandwidth(quantum, self._is_finished)
            if isinstance(task, Transcribing):
                task.prepare(quantum)
            events += task.hear(frames, seconds)
            if self._is_finished:
                events += task.hear(self._timed(self._source.finish), seconds) + task.finish(seconds)
            elif isinstance(task, Transcribing):
                events += task.partials(seconds)
        if self._writer:
            events = list(map(self._writer.event, events))
        self.timings.frontend += working_time() - began - (self.timings.total - counted)
        return events

    def _frames_of(self, quanta: list[Array]) -> list[Frames]:
        """Each one's frames, as if it had come alone."""
        pieces = [self._resample(quantum, self._is_finished) for quantum in quanta]
        sample_counts = list(accumulate(map(len, pieces), initial=self._resampled))
        self._resampled = sample_counts[-1]
        if len(pieces) == 1:
            return [self._timed(self._source.feed, pieces[0])]
        frames = self._timed(self._source.feed, np.concatenate(pieces))
        bounds = list(map(cast(_Foreseeable, self._source).frames_in, sample_counts))
        return [frames.part(start - bounds[0], stop - bounds[0]) for start, stop in pairwise(bounds)]

    def _timed(self, step: Callable[..., Frames], *samples: Array) -> Frames:
        if not self._acoustics.source_is_network:
            return step(*samples)
        began = working_time()
        frames = step(*samples)
        self.timings.acoustic += working_time() - began
        return frames


def _highest_hertz(acoustics: Acoustics) -> float:
    """Networks hear nearly all that their rate can hold."""
    if isinstance(acoustics, GaussianAcoustics):
        return acoustics.model.frontend.high_hz
    return 0.425 * acoustics.clock.sample_rate
