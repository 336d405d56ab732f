"""Unsupervised speaker adaptation: fMLLR on the decoder's own words, weighted by their confidence."""

from collections.abc import Sequence
from contextlib import suppress
from typing import cast

import numpy as np

from ...common.errors import LexitreeError, muted_warnings
from ...models.estimation.fmllr import FmllrModel, FmllrStatistics
from ...models.estimation.speaker_transform import SpeakerTransform
from ..acoustics.gaussians import GaussianAcoustics
from ..alignment.chains import chain_of
from ..alignment.states import UNALIGNED, StateModels, align_states
from ..engine import Engine
from ..streaming.inputs import AudioInput, open_input, run_search
from ..streaming.segmenter import SearchSegment
from ..streaming.transcribing import Listener

# Each pass decodes with the transform from the one before.
_PASSES = 2
# A transform has settled long before this much speech.
_ENOUGH_SECONDS = 300
# A running transform is estimated again when its speech has grown by this factor.
_GROWTH = 1.2


class _Learner(Listener):
    def __init__(
        self, engine: Engine, shared: FmllrModel, transform: SpeakerTransform | None, is_running: bool
    ) -> None:
        super().__init__(transform)
        self._engine, self._is_running = engine, is_running
        self._models = StateModels(shared.posteriors.densities, engine.acoustics.senone_rows)
        self.statistics = FmllrStatistics(shared)
        self._frames_when_estimated = 0.0

    def accept_segment(self, segment: SearchSegment) -> None:
        features, spans = segment.features.values, segment.spans
        adapted = self.transform.apply(features) if self.transform else features
        chain = chain_of(self._engine, segment, slack_seconds=0)
        senones = align_states(self._models, chain, segment.features._replace(values=adapted)).senone
        weights = np.zeros(len(features))
        for span, confidence in zip(spans, segment.confidences, strict=True):
            if span["word"] < segment.lattice.word_count:
                weights[span["start"] : span["stop"]] = confidence
        used = (weights > 0) & (senones != UNALIGNED) & ~segment.features.silent
        self.statistics.add(features[used], adapted[used], senones[used], weights[used])
        if self._is_running and self.statistics.frames > _GROWTH * self._frames_when_estimated:
            self.transform, self._frames_when_estimated = self.statistics.estimate(), self.statistics.frames


class Adapter:
    def __init__(self, engine: Engine, first_pass: Engine) -> None:
        """Both engines score with the same Gaussians."""
        self.model = cast(GaussianAcoustics, engine.acoustics).model
        self._engine, self._first_pass, self._shared = engine, first_pass, FmllrModel(self.model)

    def running(self) -> Listener:
        """A listener that learns from each utterance, for the benefit of the next."""
        return _Learner(self._engine, self._shared, None, is_running=True)

    def estimate(self, recordings: Sequence[AudioInput], rate: int | None, skip_bad: bool = False) -> SpeakerTransform:
        """With `skip_bad`, a recording counts only as far as it can be read."""
        engine, settings = self._first_pass, self.model.frontend
        transform = FmllrStatistics(self._shared).estimate()
        skipped = [LexitreeError] if skip_bad else []
        for _ in range(_PASSES):
            learner = _Learner(engine, self._shared, transform, is_running=False)
            for audio in recordings:
                if learner.statistics.frames >= settings.frames(_ENOUGH_SECONDS):
                    break
                # The pass that is reported gives the warnings.
                with suppress(*skipped), muted_warnings(), open_input(audio, rate, settings) as source:
                    run_search(engine, source, learner)
            transform = learner.statistics.estimate()
        return transform
