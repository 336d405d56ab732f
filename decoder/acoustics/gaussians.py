"""Gaussian mixtures, by any of the scorers."""

import numpy as np

from ...common.arrays import Array, frozen
from ...frontend.features.deltas import DeltaStream
from ...frontend.voice.fitting import Sketch, VoiceFitter
from ...frontend.voice.normalisation import BatchNormaliser, Features, RunningNormaliser
from ...models.model import BASELINE, AcousticModel
from ...models.scorers.interface import Scorer
from ..presets import Level
from .interface import Acoustics, FrameSource, ScoreFeatures
from .parts import ModelPart

# In digital silence, each frame costs speech this much. It is mild: synthetic speech has such gaps inside words.
SPEECH_IN_SILENCE = -2.0


def voice_fitter(model: AcousticModel) -> VoiceFitter:
    return VoiceFitter(model.frontend, Sketch(**model.sketch()))


class GaussianAcoustics(Acoustics):
    level: Level = "gaussians"
    adapts = True

    def __init__(self, model: AcousticModel, scorer: Scorer, fitter: VoiceFitter | None) -> None:
        super().__init__(model.frontend.clock, model.phones, model.noises, scorer)
        self.model, self.scorer, self.fitter = model, scorer, fitter
        self.has_running_mean = model.frontend.cmn == "live"
        self._silent_row: Array = np.full(scorer.width, SPEECH_IN_SILENCE / scorer.unit, scorer.row_type)
        self._silent_row[scorer.columns[model.phones.senones[model.phones.silence]]] = 0

    @property
    def parts(self) -> tuple[ModelPart, ...]:
        name = self.model.scorer_kind
        if name == BASELINE:
            # Several scorers take a plain model. The module of each is named after its kind.
            name = type(self.scorer).__module__.rpartition(".")[2].removeprefix("continuous_")
        return (ModelPart("scorer", name, self.scorer.model_bytes),)

    @property
    def high_hz(self) -> float:
        return self.model.frontend.high_hz

    def warm_up(self) -> None:
        settings = self.model.frontend
        noise = np.random.default_rng(0).normal(0, 1000, settings.sample_rate // 4).astype(np.float32)
        stacked = DeltaStream(settings).feed(noise).values
        if self.fitter:
            self.fitter(stacked, stacked[:, : settings.cepstra].mean(axis=0), len(stacked))
        self.scorer.score(np.zeros((1, self.model.tying.dimensions), np.float32))

    def statistics(self) -> dict[str, float]:
        return self.scorer.statistics()

    def source(self, pause_seconds: float | None) -> FrameSource:
        return DeltaStream(self.model.frontend)

    def batch_normaliser(self) -> BatchNormaliser:
        return BatchNormaliser(self.model.frontend, self.fitter)

    def running_normaliser(self) -> RunningNormaliser:
        return RunningNormaliser(self.model.frontend, self.fitter)

    def start(self) -> ScoreFeatures:
        score_block = self.scorer.start()

        def score(features: Features, rows: Array) -> None:
            silent_count = np.count_nonzero(features.silent)
            if silent_count < len(rows):
                score_block(frozen(features.values), rows)
            if silent_count:
                rows[features.silent] = self._silent_row

        return score
