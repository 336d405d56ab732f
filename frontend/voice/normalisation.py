"""Normalisation of the cepstral mean and the voice, from the frames in and near speech.

Long pauses are left out of the mean, or it would become the room's and not the speaker's. Where no
frame is near speech there is no mean, and all frames count as silent: steady noise yields no words.
Both start afresh where the voice or the channel changes.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...common.kernels.decorators import kernel
from ..features.cepstra import Frames, joined
from ..features.deltas import stacked_size
from ..features.settings import FrontendSettings
from .changes import voice_changes
from .fitting import Voice, VoiceFitter

# Near speech, loudness spans this much (in natural-log units: 7 dB) within _RECENT_SECONDS.
_SPEECH_SPAN = 1.6
_RECENT_SECONDS = 1.0
# Frames at the edge of digital silence are partly empty, and would pass for a change in loudness.
_EDGE_FRAMES = 3
_BATCH_SECONDS = 30.0
_RUNNING_SECONDS = 20.0
_INITIAL_MEAN_FRAMES = 10
# Live, every so many frames of speech are kept for fitting the voice. That is done again when the speech has
# doubled, or grown by so many seconds.
_VOICE_STRIDE, _REFIT_SECONDS = 2, 3.0
# Live, a change of voice is looked for so often, and so far back.
_LOOK_SECONDS, _LOOK_BACK_SECONDS = 0.5, 12.0


class Features(NamedTuple):
    values: Array  # [frames, dimensions]
    silent: Array  # [frames]
    embeddings: Array  # [frames, any]

    def part(self, start: int | None, stop: int | None = None, step: int | None = None) -> "Features":
        return Features(*(array[start:stop:step] for array in self))


def joined_features(pieces: list[Features]) -> Features:
    return Features(*(np.concatenate(arrays) for arrays in zip(*pieces, strict=True)))


class _NearSpeech:
    """Marks the frames near speech. It looks only backwards."""

    def __init__(self, settings: FrontendSettings) -> None:
        self._recent = np.full(settings.frames(_RECENT_SECONDS), np.nan, np.float32)

    def __call__(self, frames: Frames) -> Array:
        loudness = np.concatenate([self._recent, np.where(frames.silent, np.float32("nan"), frames.loudness)])
        near_speech = np.zeros(len(frames.silent), bool)
        _mark_speech(loudness, near_speech)
        self._recent = loudness[-len(self._recent) :]
        return near_speech


def _mean(settings: FrontendSettings, total: Array, count: float) -> Array:
    return (total / count if count and settings.cmn != "none" else np.zeros_like(total)).astype(np.float32)


def _fitted(settings: FrontendSettings, fitter: VoiceFitter | None, speech: Array) -> tuple[Array, Voice]:
    mean = _mean(settings, speech[:, : settings.cepstra].sum(axis=0, dtype=float), len(speech))
    return mean, fitter(speech, mean, len(speech)) if fitter else Voice()


class BatchNormaliser:
    """Each half minute is normalised together with its neighbours: up to a minute, that is the whole input."""

    def __init__(self, settings: FrontendSettings, fitter: VoiceFitter | None = None) -> None:
        self._settings, self._fitter = settings, fitter
        self._near_speech = _NearSpeech(settings)
        self._size = settings.frames(_BATCH_SECONDS)
        self._waiting: list[Frames] = []
        self._waiting_count = 0
        # The latest batches, each with its frames that are near speech.
        self._latest: list[tuple[Frames, Array]] = []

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
        """Call it after `feed`, if only of no frames."""
        return self._push(joined(*self._waiting)) + self._push(self._waiting[0].part(0, 0))

    def _push(self, batch: Frames) -> list[Features]:
        """Returns the batch before."""
        self._latest = [*self._latest[-2:], (batch, self._near_speech(batch))]
        if len(self._latest) < 2:
            return []
        batches, marks = zip(*self._latest, strict=True)
        # Embeddings are large, and only pass through.
        frames = joined(*(each._replace(embeddings=each.embeddings[:, :0]) for each in batches))
        due, near_speech = batches[-2], np.concatenate(marks)
        stop = len(near_speech) - len(batch.silent)
        first = stop - len(due.silent)
        edges = [0, *voice_changes(self._settings, frames, len(near_speech)), len(near_speech)]
        return [
            self._turn(frames.values[a:b][near_speech[a:b]], due.part(max(a - first, 0), b - first))
            for a, b in itertools.pairwise(edges)
            if a <= stop and b >= first
        ]

    def _turn(self, speech: Array, frames: Frames) -> Features:
        mean, voice = _fitted(self._settings, self._fitter, speech)
        values = voice.features(self._settings, frames.values, mean)
        return Features(values, frames.silent | (not len(speech)), frames.embeddings)


class _Former(NamedTuple):
    """What held for the voice before this one."""

    until: int
    mean: Array
    voice: Voice


class RunningNormaliser:
    """From the present voice's speech so far, forgetting what is older than about _RUNNING_SECONDS."""

    def __init__(self, settings: FrontendSettings, fitter: VoiceFitter | None = None) -> None:
        self._settings, self._fitter = settings, fitter
        self._near_speech = _NearSpeech(settings)
        self._memory = settings.frames(_RUNNING_SECONDS)
        self._count = float(_INITIAL_MEAN_FRAMES if settings.initial_mean else 0)
        self._total = np.zeros(settings.cepstra)
        self._total[: len(settings.initial_mean)] = np.multiply(settings.initial_mean, self._count)
        self._sampled = np.zeros((0, stacked_size(settings.cepstra)), np.float32)
        self._recent: list[tuple[Frames, Array]] = []
        self._speech_since_fit = self._frames_since_look = self._observed = 0
        self._voice = Voice()
        self._former: _Former | None = None
        # How many frames of speech the mean rests on. It falls when the voice changes.
        self.evidence = 0

    @property
    def _mean(self) -> Array:
        return _mean(self._settings, self._total, self._count)

    def observe(self, frames: Frames) -> None:
        near_speech = self._near_speech(frames)
        speech, self._observed = frames.values[near_speech], self._observed + len(near_speech)
        self._recent.append((frames, near_speech))
        self._frames_since_look += len(near_speech)
        is_due = self._frames_since_look >= self._settings.frames(_LOOK_SECONDS)
        new_speech = self._look_for_change() if is_due else None
        self._learn(speech if new_speech is None else new_speech)

    def refit(self) -> None:
        """Fit the voice to all the speech so far."""
        if self._fitter and self._speech_since_fit:
            self._voice = self._fitter(self._sampled, self._mean, self.evidence)
            self._speech_since_fit = 0

    def apply(self, frames: Frames) -> Features:
        """`frames` are the latest that were observed."""
        values = self._voice.features(self._settings, frames.values, self._mean)
        if (former := self._former) and (count := former.until - self._observed + len(values)) > 0:
            values[:count] = former.voice.features(self._settings, frames.values[:count], former.mean)
        return Features(values, frames.silent | (not self.evidence), frames.embeddings)

    def _look_for_change(self) -> Array | None:
        """If the voice has changed, forget the old one, and return the new one's speech so far."""
        self._frames_since_look, (pieces, marks) = 0, zip(*self._recent, strict=True)
        recent, near_speech = joined(*pieces), np.concatenate(marks)
        changes = voice_changes(self._settings, recent, self._observed)
        first = changes[-1] if changes else -self._settings.frames(_LOOK_BACK_SECONDS)
        self._recent = [(recent.part(first), near_speech[first:])]
        if not changes:
            return None
        before = _fitted(self._settings, self._fitter, recent.values[:first][near_speech[:first]])
        self._former = _Former(self._observed - len(near_speech) + first, *before)
        self._total, self._sampled = np.zeros_like(self._total), self._sampled[:0]
        self._count = self.evidence = self._speech_since_fit = 0
        return recent.values[first:][near_speech[first:]]

    def _learn(self, speech: Array) -> None:
        settings, kept = self._settings, min(1.0, self._memory / max(self._count + len(speech), 1))
        self._total = (self._total + speech[:, : settings.cepstra].sum(axis=0, dtype=float)) * kept
        self._count = (self._count + len(speech)) * kept
        self.evidence = min(self.evidence + len(speech), self._memory)
        if self._fitter and len(speech):
            self._sampled = np.concatenate([self._sampled, speech[::_VOICE_STRIDE]])[-self._memory // _VOICE_STRIDE :]
            self._speech_since_fit += len(speech)
            if self._speech_since_fit > min(self.evidence / 2, settings.frames(_REFIT_SECONDS)):
                self.refit()


class Unnormalised:
    """Stands in for either of those, where a network does its own normalising."""

    evidence = 0

    def feed(self, frames: Frames) -> list[Features]:
        return [self.apply(frames)]

    def finish(self) -> list[Features]:
        return []

    def observe(self, frames: Frames) -> None:
        pass

    def refit(self) -> None:
        pass

    def apply(self, frames: Frames) -> Features:
        return Features(frames.values, frames.silent, frames.embeddings)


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
