"""From a stream's samples to an acoustic model's frames, for the decodings that work on frames."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import Protocol, cast, runtime_checkable

import numpy as np

from ...common.arrays import Array
from ...common.progress import working_time
from ...frontend.audio.samples import Resampler
from ...frontend.audio.symptoms import BandwidthCheck
from ...frontend.features.cepstra import Frames
from ..acoustics.interface import Acoustics
from ..results import Event, Timings
from .options import StreamOptions
from .pipeline import Decoding


@runtime_checkable
class _Foreseeable(Protocol):
    """A frame source that can tell how many frames its first so many samples bring."""

    def frames_in(self, samples: int) -> int: ...


class FrameDecoding(Decoding):
    def __init__(self, acoustics: Acoustics, options: StreamOptions, timings: Timings) -> None:
        self._acoustics, self._rate, self._timings = acoustics, options.rate, timings
        self._resample = Resampler(options.rate, acoustics.clock.sample_rate)
        self._bandwidth = BandwidthCheck(options.rate, acoustics.clock.sample_rate, acoustics.high_hz)
        self._source = acoustics.source(options.endpointing.pause_seconds if options.live else None)
        self._is_foreseeable = isinstance(self._source, _Foreseeable)
        self._taken = self._resampled = self._lead_in_frames = 0

    @property
    def seconds(self) -> float:
        """How much audio it has taken in."""
        return self._taken / self._rate

    @abstractmethod
    def accept_frames(self, frames: Frames) -> list[Event]:
        """Take those of one quantum."""

    @abstractmethod
    def finish_frames(self, last: Sequence[Frames]) -> list[Event]: ...

    def lead_in(self, samples: Array) -> None:
        clock = self._acoustics.clock
        frames = int(len(samples) / self._rate / clock.seconds(1))
        if frames:
            self._lead_in_frames = frames
            self._frames_of([samples[-round(clock.seconds(frames) * self._rate) :]], is_last=False)

    def accept(self, quanta: Sequence[Array]) -> list[Event]:
        began, counted, events = working_time(), self._timings.total, []
        for quantum, frames in zip(quanta, self._frames_of(quanta, is_last=False), strict=True):
            self._take(quantum, is_last=False)
            events += self.accept_frames(frames)
        self._timings.frontend += working_time() - began - (self._timings.total - counted)
        return events

    def finish(self, rest: Array) -> list[Event]:
        began, counted = working_time(), self._timings.total
        self._take(rest, is_last=True)
        events = self.finish_frames(
            [*self._frames_of([rest], is_last=True), self._wanted(self._timed(self._source.finish))]
        )
        self._timings.frontend += working_time() - began - (self._timings.total - counted)
        return events

    def _take(self, quantum: Array, is_last: bool) -> None:
        self._taken += len(quantum)
        self._bandwidth(quantum, is_last)

    def _frames_of(self, quanta: Sequence[Array], is_last: bool) -> list[Frames]:
        """Each one's frames, as if it had come alone."""
        pieces = [self._resample(quantum, is_last) for quantum in quanta]
        sample_counts = list(accumulate(map(len, pieces), initial=self._resampled))
        self._resampled = sample_counts[-1]
        if len(pieces) == 1 or not self._is_foreseeable:
            return [self._wanted(self._timed(self._source.feed, piece)) for piece in pieces]
        frames = self._timed(self._source.feed, np.concatenate(pieces))
        bounds = list(map(cast(_Foreseeable, self._source).frames_in, sample_counts))
        return [self._wanted(frames.part(start - bounds[0], stop - bounds[0])) for start, stop in pairwise(bounds)]

    def _wanted(self, frames: Frames) -> Frames:
        """Less those of the lead-in, which may come late."""
        dropped = min(self._lead_in_frames, len(frames.silent))
        self._lead_in_frames -= dropped
        return frames.part(dropped) if dropped else frames

    def _timed(self, step: Callable[..., Frames], *samples: Array) -> Frames:
        if self._acoustics.level == "gaussians":
            return step(*samples)
        began = working_time()
        frames = step(*samples)
        self._timings.acoustic += working_time() - began
        return frames
