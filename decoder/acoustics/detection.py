"""Gaussians with no network, which would hear words in any sound. The speech detector keeps those sounds from them."""

import functools

import numpy as np

from ...common.arrays import Array
from ...frontend.features.cepstra import Frames, blank_frames
from ...frontend.features.deltas import DeltaStream, stacked_size
from ...frontend.features.settings import Clock, FrontendSettings
from ...frontend.voice.gating import Gate, Margins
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


@functools.cache
def _detector() -> Body:
    return Body(shipped_network(SHIPPED_DETECTOR))


def find_speech(clock: Clock, threshold: float) -> SpeechFinder:
    """Speech is what has at least the probability `threshold`."""
    log_odds = np.log(threshold / (1 - threshold))
    return SpeechFinder(DETECTOR_FRONTEND, _detector(), lambda embeddings: embeddings[:, 0] > log_odds, clock)


class GatedAcoustics(GaussianAcoustics):
    def __init__(self, gaussians: GaussianAcoustics, threshold: float) -> None:
        super().__init__(gaussians.model, gaussians.scorer, gaussians.fitter)
        self._threshold = threshold

    def source(self, pause_seconds: float | None) -> FrameSource:
        seconds = (_BEFORE_SECONDS, _AFTER_SECONDS, _SHORTEST_SECONDS)
        if pause_seconds is not None:
            seconds = (_BEFORE_SECONDS, pause_seconds + _PAST_THE_PAUSE_SECONDS, 0.0)
        margins = Margins(*map(self.clock.frames, seconds))
        return _GatedStream(self.model.frontend, find_speech(self.clock, self._threshold), margins)


class _GatedStream:
    def __init__(self, settings: FrontendSettings, finder: SpeechFinder, margins: Margins) -> None:
        self._deltas, self._find = DeltaStream(settings), finder
        self._gate = Gate(margins, blank_frames(0, stacked_size(settings.cepstra)))

    def feed(self, samples: Array) -> Frames:
        return self._gate(self._deltas.feed(samples), self._find(samples, is_last=False), is_last=False)

    def finish(self) -> Frames:
        return self._gate(self._deltas.finish(), self._find(np.zeros(0, np.float32), is_last=True), is_last=True)
