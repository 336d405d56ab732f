"""Cepstral mean normalisation, from the frames in and near speech.

Long pauses are left out of the mean, or it would become the room's and not the speaker's. Where no
frame is near speech there is no mean, and all frames count as silent: steady noise yields no words.
"""

from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..common.kernel import kernel
from .cepstra import Frames, joined, no_frames
from .features import stacked_size, to_features
from .settings import FrontendSettings

# Near speech, loudness spans this much (in natural-log units: 7 dB) within _RECENT_SECONDS.
_SPEECH_SPAN = 1.6
_RECENT_SECONDS = 1.0
# Frames at the edge of digital silence are partly empty, and would pass for a change in loudness.
_EDGE_FRAMES = 3
_BATCH_SECONDS = 30.0
_RUNNING_SECONDS = 20.0
_INITIAL_MEAN_FRAMES = 10


class Features(NamedTuple):
    values: Array  # [frames, dimensions]
    silent: Array  # [frames]

    def part(self, start: int | None, stop: int | None = None, step: int | None = None) -> "Features":
        return Features(self.values[start:stop:step], self.silent[start:stop:step])


def joined_features(pieces: list[Features]) -> Features:
    return Features(*(np.concatenate(arrays) for arrays in zip(*pieces, strict=True)))


class _SpeechGate:
    """Sums the cepstra of frames near speech. It looks only backwards."""

    def __init__(self, settings: FrontendSettings) -> None:
        self._cepstra = settings.cepstra
        self._recent = np.full(settings.frames(_RECENT_SECONDS), np.nan, np.float32)

    def measure(self, frames: Frames) -> tuple[Array, int]:
        loudness = np.concatenate([self._recent, np.where(frames.silent, np.float32("nan"), frames.loudness)])
        near_speech = np.zeros(len(frames.silent), bool)
        _mark_speech(loudness, near_speech)
        self._recent = loudness[-len(self._recent) :]
        return frames.values[near_speech, : self._cepstra].sum(axis=0, dtype=np.float64), int(near_speech.sum())


def _normalised(settings: FrontendSettings, frames: Frames, total: Array, count: float, heard: bool) -> Features:
    mean = total / count if count and settings.cmn != "none" else np.zeros_like(total)
    return Features(to_features(settings, frames.values, mean.astype(np.float32)), frames.silent | (not heard))


class BatchNormaliser:
    """Each half minute takes the mean of itself and its neighbours: up to a minute, that is the whole input."""

    def __init__(self, settings: FrontendSettings) -> None:
        self._settings = settings
        self._gate = _SpeechGate(settings)
        self._size = settings.frames(_BATCH_SECONDS)
        self._waiting = [no_frames(stacked_size(settings.cepstra))]
        self._waiting_count = 0
        self._unsent: Frames | None = None
        self._measures: list[tuple[Array, int]] = []

    def feed(self, frames: Frames) -> list[Features]:
        self._waiting.append(frames)
        self._waiting_count += len(frames.silent)
        ready = []
        while self._waiting_count >= self._size:
            waiting = joined(*self._waiting)
            self._waiting, self._waiting_count = [waiting.part(self._size)], self._waiting_count - self._size
            ready += self._push(waiting.part(0, self._size))
        return ready

    def finish(self) -> list[Features]:
        return self._push(joined(*self._waiting)) + self._push(self._waiting[0].part(0, 0))

    def _push(self, batch: Frames) -> list[Features]:
        self._measures = [*self._measures[-2:], self._gate.measure(batch)]
        previous, self._unsent = self._unsent, batch
        if previous is None:
            return []
        totals, counts = zip(*self._measures, strict=True)
        return [_normalised(self._settings, previous, np.sum(totals, axis=0), sum(counts), heard=any(counts))]


class RunningNormaliser:
    """The mean of the speech so far, forgetting what is older than about _RUNNING_SECONDS."""

    def __init__(self, settings: FrontendSettings) -> None:
        self._settings = settings
        self._gate = _SpeechGate(settings)
        self._memory = settings.frames(_RUNNING_SECONDS)
        self._count = float(_INITIAL_MEAN_FRAMES if settings.initial_mean else 0)
        self._total = np.zeros(settings.cepstra)
        self._total[: len(settings.initial_mean)] = np.multiply(settings.initial_mean, self._count)
        # How many frames of speech the mean rests on.
        self.evidence = 0

    def observe(self, frames: Frames) -> None:
        total, count = self._gate.measure(frames)
        kept = min(1.0, self._memory / max(self._count + count, 1))
        self._total, self._count = (self._total + total) * kept, (self._count + count) * kept
        self.evidence = min(self.evidence + count, self._memory)

    def apply(self, frames: Frames) -> Features:
        return _normalised(self._settings, frames, self._total, self._count, heard=self.evidence > 0)


@kernel
def _mark_speech(loudness: Array, near_speech: Array) -> None:
    """`loudness` starts with the recent past, and is NaN in digital silence."""
    recent = len(loudness) - len(near_speech)
    for frame in range(len(near_speech)):
        now = recent + frame
        low, high, sound_run = np.float32(np.inf), np.float32(-np.inf), 0
        for at in range(now, frame - 1, -1):
            sound_run = 0 if np.isnan(loudness[at]) else sound_run + 1
            if sound_run > 2 * _EDGE_FRAMES:
                low, high = min(low, loudness[at + _EDGE_FRAMES]), max(high, loudness[at + _EDGE_FRAMES])
                if high - low > _SPEECH_SPAN:
                    near_speech[frame] = not np.isnan(loudness[now])
                    break
