"""What is known of each 20 ms of an input before Whisper hears it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...common.arrays import Array
from ...frontend.audio.samples import FULL_SCALE
from ...frontend.features.whisper_mels import LEAST_LOG_MEL, SAMPLE_RATE, SHIFT, WINDOW, log_mel_spectra
from ...models.whisper.config import FRAME_SECONDS
from ..acoustics.embedding import EmbeddingStream
from ..acoustics.network import LoadedNetwork, is_speech

_SPECTRA_IN_FRAME = round(FRAME_SECONDS * SAMPLE_RATE / SHIFT)
# A frame is a sound if one of these many ranges of pitch is so far above its lowest level in the frames just before.
# Levels are base-10 logs of power, so 1.2 is 12 dB. Steady noise never rises that far.
_RANGES, _RISE, _FLOOR_FRAMES = 4, 1.2, 100


class Frames(NamedTuple):
    # Counted from the start of the input. A window leaves long pauses out, so its numbers may jump.
    numbers: Array
    mels: Array  # [frames, 2, bands]
    embeddings: Array
    log_silence: Array
    loudness: Array
    is_sound: Array

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.numbers)

    @property
    def is_speech(self) -> Array:
        return is_speech(self.log_silence)

    def part(self, start: int, stop: int | None = None) -> "Frames":
        return Frames(*(array[start:stop] for array in self))


def joined(parts: Sequence[Frames]) -> Frames:
    return Frames(*map(np.concatenate, zip(*parts, strict=True)))


def frames_in(seconds: float) -> int:
    return round(seconds / FRAME_SECONDS)


class FirstPass:
    """Takes samples at 16 kHz on the int16 scale. How they are cut into blocks changes nothing."""

    def __init__(self, network: LoadedNetwork, bands: int) -> None:
        self._network, self._embedder, self._bands = network, EmbeddingStream(network.settings, network.body), bands
        # The first spectrum is centred on the first sample.
        self._samples = np.zeros(WINDOW // 2, np.float32)
        self._mels = np.zeros((0, bands), np.float32)
        self._embeddings = np.zeros((0, network.body.shape.bottleneck), np.float32)
        self._levels = np.full((_FLOOR_FRAMES, _RANGES), np.inf, np.float32)
        self._given = 0

    def feed(self, samples: Array, is_last: bool = False) -> Frames:
        ending = np.zeros(WINDOW // 2 * is_last, np.float32)
        self._samples = np.concatenate([self._samples, samples / np.float32(FULL_SCALE), ending])
        mels = log_mel_spectra(self._samples, self._bands)
        self._samples, self._mels = self._samples[len(mels) * SHIFT :], np.concatenate([self._mels, mels])
        embedded = [self._embedder.feed(samples), *([self._embedder.finish()] if is_last else [])]
        self._embeddings = np.concatenate([self._embeddings, *(frames.embeddings for frames in embedded)])
        return self._take(min(len(self._mels), len(self._embeddings)) // _SPECTRA_IN_FRAME)

    def _take(self, count: int) -> Frames:
        stop = count * _SPECTRA_IN_FRAME
        mels = self._mels[:stop].reshape(count, _SPECTRA_IN_FRAME, self._bands)
        embeddings = np.ascontiguousarray(self._embeddings[:stop:_SPECTRA_IN_FRAME])
        self._mels, self._embeddings, self._given = self._mels[stop:], self._embeddings[stop:], self._given + count
        size = self._bands // _RANGES
        levels = mels[:, :, : size * _RANGES].reshape(count, _SPECTRA_IN_FRAME, _RANGES, size).mean(axis=(1, 3))
        known = np.concatenate([self._levels, levels])
        floors, self._levels = sliding_window_view(known, _FLOOR_FRAMES, axis=0)[1:].min(axis=2), known[count:]
        return Frames(
            numbers=np.arange(self._given - count, self._given),
            mels=mels,
            embeddings=embeddings,
            log_silence=self._network.senones.log_silence(embeddings),
            loudness=mels.max(axis=(1, 2), initial=LEAST_LOG_MEL),
            is_sound=(levels - floors > _RISE).any(axis=1),
        )
