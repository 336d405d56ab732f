"""Warnings about samples that are not what they are said to be."""

import functools
import itertools
import math

import numpy as np

from ...common.arrays import Array
from ...common.errors import current_source, log

_TELEPHONE_RATE = 8000
# The telephone's band, its top, and what lies clear above it after any resampler's filter.
_BAND_HZ, _TOP_HZ, _ABOVE_HZ = (300, 3400), (2400, 3400), (4500, 7000)
_EDGE_DECIBELS, _NO_TREBLE_DECIBELS, _PLAIN_TREBLE_DECIBELS = 28, 45, 30
_FRAME_SECONDS, _STEP_SECONDS = 0.016, 0.08
_LEAST_FRAMES, _SOME_FRAMES, _ENOUGH_FRAMES = 8, 20, 120
_QUIETEST_PEAK = 32.0
_JUDGED_BYTES = 4096
_LEVEL_SECONDS, _MOST_LEVELS, _MOST_VOICES = 0.05, 12_000, 4
# A channel speaks alone where it is within the first of its peak, and the other is the second further below its own.
_NEAR_PEAK_DECIBELS, _APART_DECIBELS, _QUIETEST_VOICE_DECIBELS = 15, 9, -65
_LEAST_LEVELS, _SPEECH_SPREAD_DECIBELS, _MOST_CORRELATION = 30, 5, 0.5
_LEAST_LEVELS_ALONE, _LEAST_SHARE_ALONE = 2, 0.06


class BandwidthCheck:
    """Finds telephone audio that was upsampled, by a cliff in the spectrum of a few frames at 4 kHz."""

    def __init__(self, rate: int, model_rate: int, model_high_hz: float) -> None:
        self._model_rate, self._size, self._step = model_rate, round(rate * _FRAME_SECONDS), round(rate * _STEP_SECONDS)
        self._unjudged: list[Array] = []
        self._frames, self._power = 0, np.zeros(3)
        # A rate that is itself too low has its own warning.
        self._is_over = not _ABOVE_HZ[0] < model_high_hz <= rate / 2

    def __call__(self, samples: Array, is_last: bool) -> None:
        """Takes floats on the int16 scale, in blocks of a step or more."""
        if self._is_over:
            return
        frames = samples[: len(samples) - len(samples) % self._step].reshape(-1, self._step)[:, : self._size]
        if len(frames := frames[frames.max(axis=1) - frames.min(axis=1) > _QUIETEST_PEAK]):
            self._unjudged.append(frames)
        if self._unjudged and (is_last or sum(map(len, self._unjudged)) >= _SOME_FRAMES):
            self._judge(np.concatenate(self._unjudged))
            self._unjudged = []
        if self._frames >= (_LEAST_FRAMES if is_last else _ENOUGH_FRAMES):
            self._is_over = True
            self._warn_of_a_cliff()

    def _judge(self, frames: Array) -> None:
        window, bands = _window_and_bands(self._size)
        self._power += (np.abs(np.fft.rfft(frames * window)) ** 2).sum(axis=0) @ bands
        self._frames += len(frames)
        # Most audio shows its treble at once, and need not be looked at further.
        self._is_over = self._drops()[1] < _PLAIN_TREBLE_DECIBELS

    def _warn_of_a_cliff(self) -> None:
        at_the_edge, from_speech = self._drops()
        if at_the_edge > _EDGE_DECIBELS and from_speech > _NO_TREBLE_DECIBELS:
            message = (
                "%swith nothing above 4 kHz, as from a telephone, the audio is in effect %d Hz"
                " but the model expects %d Hz; expect a few more errors, or many with Gaussians alone"
            )
            log.warning(message, current_source(), _TELEPHONE_RATE, self._model_rate)

    def _drops(self) -> tuple[float, float]:
        """How far the band above the telephone's lies below the top of that, and below all of it."""
        whole, top, above = (10 * math.log10(power + 1e-30) for power in self._power.tolist())
        return top - above, whole - above


@functools.lru_cache(8)
def _window_and_bands(size: int) -> tuple[Array, Array]:
    """The second takes a spectrum to its mean in each band."""
    hertz = np.arange(size // 2 + 1) / _FRAME_SECONDS
    bands = np.column_stack([(low <= hertz) & (hertz < high) for low, high in (_BAND_HZ, _TOP_HZ, _ABOVE_HZ)])
    return np.hanning(size), bands / bands.sum(axis=0)


class VoicesCheck:
    """Finds channels that hold different voices, by how their loudness moves."""

    def __init__(self, rate: int) -> None:
        self._size, self._powers, self._count = round(rate * _LEVEL_SECONDS), list[Array](), 0

    def __call__(self, block: Array) -> None:
        """Takes [samples, channels], in ±1. Only the first ten minutes count."""
        if not self.is_full and (not self._powers or block.shape[1] == len(self._powers[0])):
            size = min(self._size, len(block))
            if size >= self._size // 8:
                frames = np.ascontiguousarray(block[: len(block) - len(block) % size].T)
                self._powers.append(frames.reshape(block.shape[1], -1, size).var(axis=2))
                self._count += len(block) // size

    @property
    def is_full(self) -> bool:
        return self._count >= _MOST_LEVELS

    def differ(self) -> bool:
        # Film sound has more channels, with music and effects in them.
        if not self._count or not 2 <= len(self._powers[0]) <= _MOST_VOICES:
            return False
        levels = 10 * np.log10(np.concatenate(self._powers, axis=1) + 1e-12)
        peaks = np.quantile(levels, 0.99, axis=1, keepdims=True)
        live = (levels - peaks)[peaks[:, 0] > _QUIETEST_VOICE_DECIBELS]
        return any(itertools.starmap(_differ, itertools.combinations(live, 2)))

    def warn(self, source: object) -> None:
        if self.differ():
            message = (
                "%s: its channels seem to hold different voices, which were mixed;"
                " decode --each-channel keeps them apart, and --channel picks one"
            )
            log.warning(message, source)


def _differ(one: Array, other: Array) -> bool:
    """Whether they take turns, or else both rise and fall as speech does, but not together."""
    if _is_alone(one, other) and _is_alone(other, one):
        return True
    floored = np.maximum([one, other], -2 * _NEAR_PEAK_DECIBELS)
    both_vary = len(one) >= _LEAST_LEVELS and floored.std(axis=1).min() > _SPEECH_SPREAD_DECIBELS
    return bool(both_vary and np.corrcoef(floored)[0, 1] < _MOST_CORRELATION)


def _is_alone(levels: Array, other_levels: Array) -> bool:
    is_loud = levels > -_NEAR_PEAK_DECIBELS
    count = np.count_nonzero(is_loud & (other_levels < levels - _APART_DECIBELS))
    return bool(count >= max(_LEAST_LEVELS_ALONE, _LEAST_SHARE_ALONE * np.count_nonzero(is_loud)))


class FloatBytesCheck:
    """Finds floats among bytes that are taken as 16-bit samples. Real ones, read as floats, have absurd sizes."""

    def __init__(self, source: str = "") -> None:
        self._source = source
        self._data: bytes | None = b""

    def __call__(self, data: bytes) -> None:
        if self._data is None:
            return
        data = self._data + data
        zeros = len(data) - len(data.lstrip(b"\0"))
        self._data = data = data[zeros - zeros % 8 :]
        if len(data) >= _JUDGED_BYTES:
            self._data = None
            if kind := next((kind for kind in ("float64", "float32") if _are_samples(data[:_JUDGED_BYTES], kind)), ""):
                message = (
                    "%sthe bytes look like %s samples, but are read as 16-bit integers;"
                    " convert them, or pass numpy.frombuffer(data, '%s')"
                )
                log.warning(message, self._source or current_source(), kind, kind)


def _are_samples(data: bytes, kind: str) -> bool:
    with np.errstate(invalid="ignore"):
        values = np.frombuffer(data, kind)
        sizes = np.abs(values[values != 0])
        is_in_range = (sizes > 1e-12) & (sizes <= 32768)
    # The few levels of a square wave could pass for floats.
    return len(np.unique(sizes)) > 4 and bool(is_in_range.mean() > 0.98)
