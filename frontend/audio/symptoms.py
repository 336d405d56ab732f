"""Warnings about samples that are not what they are said to be."""

import numpy as np

from ...common.arrays import Array
from ...common.errors import current_source, log

_TELEPHONE_RATE = 8000
# The telephone's band, its top, and what lies clear above it after any resampler's filter.
_BAND_HZ, _TOP_HZ, _ABOVE_HZ = (300, 3400), (2400, 3400), (4500, 7000)
_EDGE_DECIBELS, _NO_TREBLE_DECIBELS, _PLAIN_TREBLE_DECIBELS = 28, 45, 30
_FRAME_SECONDS, _STEP_SECONDS = 0.016, 0.08
_LEAST_FRAMES, _SOME_FRAMES, _ENOUGH_FRAMES = 8, 40, 200
_QUIETEST_PEAK = 1e-3
_JUDGED_BYTES = 4096


class BandwidthCheck:
    """Finds telephone audio that was upsampled, by a cliff in its spectrum at 4 kHz."""

    def __init__(self, rate: int, model_rate: int, model_high_hz: float) -> None:
        self._rate, self._model_rate = rate, model_rate
        self._size, self._frames = round(rate * _FRAME_SECONDS), 0
        self._power = np.zeros(self._size // 2 + 1)
        # A rate that is itself too low has its own warning.
        self._is_over = not _ABOVE_HZ[0] < model_high_hz <= rate / 2

    def __call__(self, samples: Array) -> None:
        """Takes floats in ±1."""
        if self._is_over or len(samples) < self._size:
            return
        frames = np.lib.stride_tricks.sliding_window_view(samples, self._size)[:: round(self._rate * _STEP_SECONDS)]
        peaks = np.ptp(frames, axis=1)
        frames = frames[(peaks > _QUIETEST_PEAK) & (peaks < 4)]
        self._power += (np.abs(np.fft.rfft(frames * np.hanning(self._size))) ** 2).sum(axis=0)
        self._frames += len(frames)
        # Most audio shows its treble at once, and need not be looked at further.
        if self._frames >= _ENOUGH_FRAMES or (
            self._frames >= _SOME_FRAMES and self._drops()[1] < _PLAIN_TREBLE_DECIBELS
        ):
            self.finish()

    def finish(self) -> None:
        if not self._is_over and self._frames >= _LEAST_FRAMES:
            at_the_edge, from_speech = self._drops()
            if at_the_edge > _EDGE_DECIBELS and from_speech > _NO_TREBLE_DECIBELS:
                message = (
                    "%swith nothing above 4 kHz, as from a telephone, the audio is in effect %d Hz"
                    " but the model expects %d Hz; expect many more errors"
                )
                log.warning(message, current_source(), _TELEPHONE_RATE, self._model_rate)
        self._is_over = True

    def _drops(self) -> tuple[float, float]:
        """How far the band above the telephone's lies below the top of that, and below all of it."""
        whole, top, above = map(self._decibels, (_BAND_HZ, _TOP_HZ, _ABOVE_HZ))
        return top - above, whole - above

    def _decibels(self, band: tuple[int, int]) -> float:
        low, high = (round(hertz * _FRAME_SECONDS) for hertz in band)
        return 10 * np.log10(self._power[low:high].mean() + 1e-30)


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
