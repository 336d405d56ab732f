"""The transformer network's input: Whisper's log mel spectra, with a floor that follows the loudest recent sound.

Whisper puts its floor under the peak of a whole window. This one looks only backwards, and falls slowly, so live
input and files are the same to the network, and a bang is soon forgotten.
"""

import numpy as np

from ...common.arrays import Array, single
from ...common.kernels.decorators import kernel
from .settings import WHISPER_BANDS
from .whisper_mels import LEAST_LOG_MEL, SHIFT, WINDOW, frames_in, log_mel_spectra

_FULL_SCALE = single(32768)
# These are in bels, as the spectra are. The lowest floor is about the rounding noise of 16-bit samples.
_RANGE, _FALL_EACH_FRAME, _LOWEST_PEAK = single(8), single(0.001), single(-1.5)


def whisper_spectra(samples: Array) -> Array:
    """For samples on the int16 scale."""
    return log_mel_spectra(samples / _FULL_SCALE, WHISPER_BANDS)


class PeakFloor:
    """Log mel spectra to the network's inputs."""

    def __init__(self) -> None:
        self._peak = np.full(1, _LOWEST_PEAK, np.float32)

    def __call__(self, log_mels: Array) -> Array:
        peaks = log_mels.max(axis=1)
        _hold_peaks(peaks, self._peak)
        return np.maximum(log_mels, peaks[:, None] - _RANGE) * single(0.25) + single(1)


class FlooredMelStream:
    """Samples to the network's inputs."""

    def __init__(self) -> None:
        self._pending, self._floor = np.zeros(0, np.float32), PeakFloor()

    def feed(self, samples: Array) -> Array:
        pending = np.concatenate([self._pending, samples])
        self._pending = pending[frames_in(len(pending)) * SHIFT :]
        return self._floor(whisper_spectra(pending))

    def frames_in(self, samples: int) -> int:
        return frames_in(samples)

    def finish(self) -> Array:
        """The last, incomplete frame."""
        return self.feed(np.zeros(WINDOW - len(self._pending) if len(self._pending) else 0, np.float32))

    def silence(self, count: int) -> Array:
        """The inputs of so many frames with nothing in them."""
        return self._floor(np.full((count, WHISPER_BANDS), LEAST_LOG_MEL, np.float32))


@kernel
def _hold_peaks(peaks: Array, held: Array) -> None:
    for frame in range(len(peaks)):
        peaks[frame] = held[0] = max(peaks[frame], held[0] - _FALL_EACH_FRAME, _LOWEST_PEAK)
