"""The convolutional network's input: mel spectra, each relative to the recent past.

The reference is a running mean of the spectrum that loud frames dominate, so it adapts within a syllable and
outlasts a pause. It looks only backwards, which makes live input and files the same to the network.
"""

import functools
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, single
from ...common.kernels import simd, vector_math
from ...common.kernels.decorators import kernel
from .cepstra import CepstrumStream
from .settings import MEL_BANDS, NETWORK_INPUTS, FrontendSettings

_LOW_HZ, _HIGH_SHARE = 60.0, 0.475
# Energies are averaged as this power of themselves, which is about how loud they sound.
_COMPRESSION = 0.3
# The share of the mean that survives a frame: it forgets in about two seconds.
_MEMORY = single(0.995)
# A band of the mean counts as at least this share of all bands' level, so that an empty one is not blown up.
_EMPTY_BAND = single(0.05)
_QUIETEST = 0.02
_EMPTY_LOG_MEL = -9.0
_LANES = 8


@functools.lru_cache(maxsize=8)
def mel_settings(settings: FrontendSettings) -> FrontendSettings:
    """Log mel spectra whose frames line up with those of `settings`."""
    return FrontendSettings(
        sample_rate=settings.sample_rate,
        frame_rate=settings.frame_rate,
        window_seconds=settings.window_seconds,
        filters=MEL_BANDS,
        cepstra=MEL_BANDS,
        low_hz=_LOW_HZ,
        high_hz=_HIGH_SHARE * settings.sample_rate,
        round_filters=False,
        transform="none",
        remove_dc=True,
    )


class _Mean(NamedTuple):
    weighted: Array  # [bands]
    weight: Array  # [1]


class Leveller:
    """Log mel spectra to the network's inputs: each one over the running mean, then the shape of that mean."""

    def __init__(self) -> None:
        self._mean = _Mean(np.zeros(MEL_BANDS, np.float32), np.zeros(1, np.float32))

    def __call__(self, log_mels: Array) -> Array:
        inputs = np.empty((len(log_mels), NETWORK_INPUTS), np.float32)
        _level(log_mels, self._mean, inputs)
        return inputs


class MelStream:
    """Samples to the network's inputs."""

    def __init__(self, settings: FrontendSettings) -> None:
        self._spectra, self._level = CepstrumStream(mel_settings(settings)), Leveller()

    def feed(self, samples: Array) -> Array:
        return self._level(self._spectra.feed(samples).values)

    def frames_in(self, samples: int) -> int:
        return self._spectra.frames_in(samples)

    def finish(self) -> Array:
        return self._level(self._spectra.finish().values)

    def silence(self, count: int) -> Array:
        """The inputs of so many frames with nothing in them."""
        return self._level(np.full((count, MEL_BANDS), _EMPTY_LOG_MEL, np.float32))


@kernel
def _level(log_mels: Array, mean: _Mean, out: Array) -> None:
    for frame in range(len(out)):
        loudness = level = single(0)
        for band in range(0, MEL_BANDS, _LANES):
            heard = vector_math.exp(simd.load(log_mels, (frame, band), _LANES) * _COMPRESSION)
            simd.store(out, (frame, band), heard)
            loudness += simd.total(heard) / single(MEL_BANDS)
        weight = loudness * loudness
        mean.weight[0] = _MEMORY * mean.weight[0] + weight
        for band in range(0, MEL_BANDS, _LANES):
            weighted = simd.load(mean.weighted, band, _LANES) * _MEMORY + simd.load(out, (frame, band), _LANES) * weight
            simd.store(mean.weighted, band, weighted)
            level += simd.total(weighted) / single(MEL_BANDS)
        # 1 is about the rounding noise of 16-bit samples; what is quieter is not made loud.
        level = level / mean.weight[0] + single(1)
        for band in range(0, MEL_BANDS, _LANES):
            reference = simd.load(mean.weighted, band, _LANES) / mean.weight[0] + _EMPTY_BAND * level
            ratio = simd.load(out, (frame, band), _LANES) / reference
            simd.store(out, (frame, band), vector_math.log(ratio + _QUIETEST) + 1.0)
            simd.store(out, (frame, MEL_BANDS + band), vector_math.log(reference / level) * 0.5)
