"""Gaussians with no network, which would hear words in any sound. The speech detector keeps those sounds from them."""

import functools

import numpy as np

from ...common.arrays import Array
from ...frontend.features.cepstra import Frames, blank_frames
from ...frontend.features.deltas import DeltaStream, stacked_size
from ...frontend.features.settings import FrontendSettings
from ...frontend.voice.gating import Gate, Margins
from ...frontend.voice.normalisation import Features
from ...models.formats.storage import shipped_network
from ...models.network.body import Body
from ...models.network.detector import DETECTOR_FRONTEND, SHIPPED_DETECTOR
from .embedding import SpeechFinder
from .gaussians import GaussianAcoustics
from .interface import FrameSource

_BEFORE_SECONDS, _AFTER_SECONDS = 0.2, 0.2
# In a file, ordinary pauses are heard whole: the models expect some in the mean.
_SHORTEST_SECONDS = 2.0
# Live, a pause is heard for this much longer than it takes to end an utterance, so that no final result waits.
_PAST_THE_PAUSE_SECONDS = 0.1
# The detector is more easily fooled than the larger network, but it grows surer as speech goes on, and in music it
# does not. So the log odds of sure speech rise with the stretch's length, though not beyond what poor speech reaches.
_SURER_EACH_SECOND, _MOST_SURER, _HIGHEST_START = 0.6, 2.0, 3.0


@functools.cache
def speech_detector() -> Body:
    return Body(shipped_network(SHIPPED_DETECTOR))


class GatedAcoustics(GaussianAcoustics):
    """A frame's embedding is the detector's log odds of speech."""

    def __init__(self, gaussians: GaussianAcoustics, threshold: float) -> None:
        super().__init__(gaussians.model, gaussians.scorer, gaussians.fitter)
        self._bar = float(np.log(threshold / (1 - threshold)))

    def source(self, pause_seconds: float | None) -> FrameSource:
        seconds = (_BEFORE_SECONDS, _AFTER_SECONDS, _SHORTEST_SECONDS)
        if pause_seconds is not None:
            seconds = (_BEFORE_SECONDS, pause_seconds + _PAST_THE_PAUSE_SECONDS, 0.0)
        return _GatedStream(self.model.frontend, self._bar, Margins(*map(self.clock.frames, seconds)))

    def sure_frames(self, features: Features) -> int:
        surer = min(_SURER_EACH_SECOND * self.clock.seconds(len(features.silent)), _MOST_SURER)
        return int(np.count_nonzero(features.embeddings > max(self._bar, min(self._bar, _HIGHEST_START) + surer)))


class _GatedStream:
    def __init__(self, settings: FrontendSettings, bar: float, margins: Margins) -> None:
        self._deltas, self._bar = DeltaStream(settings), bar
        self._judge = SpeechFinder(
            DETECTOR_FRONTEND, speech_detector(), lambda embeddings: embeddings[:, 0], settings.clock
        )
        self._gate = Gate(margins, blank_frames(0, stacked_size(settings.cepstra)))
        # The latest log odds, and the place among them of the next frame to go on.
        self._log_odds, self._next = np.zeros(1, np.float32), 1

    def feed(self, samples: Array) -> Frames:
        return self._gated(self._deltas.feed(samples), samples, is_last=False)

    def finish(self) -> Frames:
        return self._gated(self._deltas.finish(), np.zeros(0, np.float32), is_last=True)

    def _gated(self, frames: Frames, samples: Array, is_last: bool) -> Frames:
        fresh = self._judge(samples, is_last)
        frames, known = self._gate(frames, fresh > self._bar, is_last), np.append(self._log_odds, fresh)
        first, stop = self._next, self._next + len(frames.silent)
        used_up = min(stop, len(known) - 1)
        self._log_odds, self._next = known[used_up:], stop - used_up
        # A frame that goes on before its own verdict has the latest one.
        return frames._replace(embeddings=known.take(np.arange(first, stop), mode="clip")[:, None])
