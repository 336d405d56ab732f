"""When speech starts. The speech detector decides, so it is the same whatever is being recognised."""

import numpy as np

from ...common.arrays import Array
from ...frontend.audio.samples import Resampler
from ...models.network.detector import DETECTOR_FRONTEND
from ..acoustics.detection import speech_detector
from ..acoustics.embedding import EmbeddingStream
from ..results import SpeechStart

_QUANTUM_SECONDS = 0.04
# Speech has started when the detector has given it these log odds for this long.
_SURE_LOG_ODDS, _SURE_SECONDS = 3.0, 0.1


class OnsetFinder:
    """It reports again only after a pause of `pause_seconds`. Chunk sizes do not matter."""

    def __init__(self, rate: int, pause_seconds: float, first_sample: int) -> None:
        self._rate, self._quantum, self._clock = rate, round(_QUANTUM_SECONDS * rate), DETECTOR_FRONTEND.clock
        self._resample = Resampler(rate, DETECTOR_FRONTEND.sample_rate)
        self._detector = EmbeddingStream(DETECTOR_FRONTEND, speech_detector())
        self._pause, self._needed = self._clock.frames(pause_seconds), self._clock.frames(_SURE_SECONDS)
        self._waiting, self._taken = np.zeros(0, np.float32), first_sample
        self._offset = first_sample / rate
        # In frames. A run is a stretch of them that are more likely speech than not.
        self._frame = self._run_start = self._run_stop = self._sure = 0
        self._is_speaking = False

    def feed(self, samples: Array) -> list[SpeechStart]:
        self._waiting, found = np.concatenate([self._waiting, samples]), []
        while len(self._waiting) >= self._quantum:
            quantum, self._waiting = self._waiting[: self._quantum], self._waiting[self._quantum :]
            self._taken += self._quantum
            for log_odds in self._detector.feed(self._resample(quantum)).embeddings[:, 0].tolist():
                if self._starts_speech(log_odds):
                    start = self._offset + self._clock.seconds(self._run_start)
                    found.append(SpeechStart(start=start, time=self._taken / self._rate))
        return found

    def _starts_speech(self, log_odds: float) -> bool:
        self._frame += 1
        if log_odds <= 0:
            self._run_start, self._sure = self._frame, 0
            self._is_speaking &= self._frame - self._run_stop < self._pause
            return False
        self._run_stop, self._sure = self._frame, self._sure + (log_odds > _SURE_LOG_ODDS)
        was_speaking, self._is_speaking = self._is_speaking, self._is_speaking or self._sure >= self._needed
        return self._is_speaking and not was_speaking
