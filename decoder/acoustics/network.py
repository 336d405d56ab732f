"""The small network, alone or with its scores added to the Gaussians'."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, aligned_zeros, frozen, single
from ...frontend.audio.samples import Resampler
from ...frontend.features.cepstra import Frames, blank_frames, joined
from ...frontend.features.deltas import DeltaStream, stacked_size
from ...frontend.features.log_mels import MelStream
from ...frontend.features.settings import Clock, FrontendSettings
from ...frontend.voice.normalisation import Features
from ...models.model import AcousticModel
from ...models.network.body import Body, BodyStream
from ...models.network.senones import SenoneLayer, mix_rows
from ...models.network.weights import NetworkWeights
from ..search.options import SearchOptions
from ..search.search import BLOCK_FRAMES
from .gaussians import GaussianAcoustics
from .interface import Acoustics, FrameSource, ScoreFeatures

# A frame is speech if silence is less likely than this.
_LOG_SILENCE_LIMIT = np.log(0.3)
# The mean and the voice are learnt from speech and from so much of what follows it.
_AFTER_SPEECH_SECONDS = 1.0
# Fitted to the three development sets, where a plain posterior is far too sure.
_CALIBRATION = (0.31, -0.25)


class SmallNetwork:
    def __init__(self, model: AcousticModel, weights: NetworkWeights) -> None:
        self.settings, self.body, self.senones = model.frontend, Body(weights), SenoneLayer(weights, model.phones)
        self.model_bytes = self.body.model_bytes + self.senones.model_bytes

    def is_speech(self, embeddings: Array) -> Array:
        return self.senones.log_silence(embeddings) < _LOG_SILENCE_LIMIT


class EmbeddingStream:
    """Samples to frames that hold only embeddings."""

    def __init__(self, settings: FrontendSettings, body: Body) -> None:
        self._mels, self._body = MelStream(settings), BodyStream(body)
        self._lag, self._owed, self._embeddings_in = body.lag_frames, 0, body.embeddings_in

    def feed(self, samples: Array) -> Frames:
        inputs = self._mels.feed(samples).values
        return self._frames(inputs, len(inputs))

    def frames_in(self, samples: int) -> int:
        """How many frames the first `samples` bring."""
        return self._embeddings_in(self._mels.frames_in(samples))

    def finish(self) -> Frames:
        inputs = self._mels.finish().values
        return self._frames(np.concatenate([inputs, self._mels.silence(self._lag)]), len(inputs))

    def _frames(self, inputs: Array, real: int) -> Frames:
        embeddings = self._body.feed(inputs)[: self._owed + real]
        self._owed += real - len(embeddings)
        return blank_frames(len(embeddings), 0)._replace(embeddings=embeddings)


class SpeechFinder:
    """For each frame of another model's `clock`, whether a network takes it for speech."""

    def __init__(self, settings: FrontendSettings, body: Body, judge: Callable[[Array], Array], clock: Clock) -> None:
        self._embedder, self._judge = EmbeddingStream(settings, body), judge
        self._resample = Resampler(clock.sample_rate, settings.sample_rate)
        self._ratio = clock.shift * settings.sample_rate / (clock.sample_rate * settings.shift)
        self._heard = self._told = 0

    def __call__(self, samples: Array, is_last: bool) -> Array:
        parts = [self._embedder.feed(self._resample(samples, is_last)), *([self._embedder.finish()] if is_last else [])]
        is_speech = self._judge(np.concatenate([part.embeddings for part in parts]))
        first, self._heard = self._heard, self._heard + len(is_speech)
        places = (np.arange(self._told, int(self._heard / self._ratio) + 1) * self._ratio).astype(int)
        places = places[places < self._heard]
        self._told += len(places)
        return is_speech[places - first]


class _PairedStream:
    """Cepstra with their embeddings, which come later."""

    def __init__(self, settings: FrontendSettings, network: SmallNetwork) -> None:
        self._deltas, self._embedder, self._network = (
            DeltaStream(settings),
            EmbeddingStream(settings, network.body),
            network,
        )
        self._frames = blank_frames(0, stacked_size(settings.cepstra))
        self._embeddings = np.zeros((0, network.body.shape.bottleneck), np.float32)
        self._reach = self._since_speech = settings.frames(_AFTER_SPEECH_SECONDS)

    def feed(self, samples: Array) -> Frames:
        return self._pair(self._deltas.feed(samples), self._embedder.feed(samples))

    def finish(self) -> Frames:
        return self._pair(self._deltas.finish(), self._embedder.finish())

    def _pair(self, cepstral: Frames, embedded: Frames) -> Frames:
        frames, embeddings = joined(self._frames, cepstral), np.concatenate([self._embeddings, embedded.embeddings])
        count = min(len(frames.silent), len(embeddings))
        self._frames, self._embeddings = frames.part(count), embeddings[count:]
        frames, places = frames.part(0, count), np.arange(count)
        spoken = self._network.is_speech(embeddings[:count])
        since_speech = places - np.maximum.accumulate(np.where(spoken, places, -1 - self._since_speech))
        self._since_speech = int(since_speech[-1]) if count else self._since_speech
        loudness = np.where(since_speech < self._reach, frames.loudness, np.float32("nan"))
        return frames._replace(loudness=loudness, embeddings=embeddings[:count], spoken=spoken)


class _Layout(NamedTuple):
    columns: Array
    width: int
    row_type: type
    unit: float


class NetworkAcoustics(Acoustics):
    """It needs no mean and no voice fit, so live input is searched once, as a file is."""

    calibration = _CALIBRATION

    def __init__(self, model: AcousticModel, network: SmallNetwork, options: SearchOptions) -> None:
        layer = network.senones
        layout = _Layout(layer.columns, layer.width, layer.row_type, layer.unit * options.network_weight)
        super().__init__(model.frontend.clock, model.phones, {}, layout)
        self._network = network

    @property
    def model_bytes(self) -> int:
        return self._network.model_bytes

    def source(self, pause_seconds: float | None) -> FrameSource:
        return EmbeddingStream(self._network.settings, self._network.body)

    def is_pause(self, features: Features) -> bool:
        return not self._network.is_speech(features.embeddings).any()

    def start(self) -> ScoreFeatures:
        score = self._network.senones.start()
        return lambda features, rows: score(features.embeddings, rows)


class CombinedAcoustics(GaussianAcoustics):
    source_is_network, calibration = True, _CALIBRATION

    def __init__(self, gaussians: GaussianAcoustics, network: SmallNetwork, options: SearchOptions) -> None:
        super().__init__(gaussians.model, gaussians.scorer, gaussians.fitter)
        self._network, self.noises = network, {}
        self._weight = single(options.gaussian_weight)
        self._network_weight = single(options.network_weight * network.senones.unit / self.scorer.unit)
        network_column = np.zeros(self.scorer.width, np.uint32)
        network_column[self.scorer.columns] = network.senones.columns
        self._network_column = frozen(network_column)

    @property
    def model_bytes(self) -> int:
        return super().model_bytes + self._network.model_bytes

    def source(self, pause_seconds: float | None) -> FrameSource:
        return _PairedStream(self.model.frontend, self._network)

    def is_pause(self, features: Features) -> bool:
        return not self._network.is_speech(features.embeddings).any()

    def start(self) -> ScoreFeatures:
        layer = self._network.senones
        score_gaussians, score_network = super().start(), layer.start()
        network_rows = aligned_zeros((BLOCK_FRAMES, layer.width), layer.row_type)

        def score(features: Features, rows: Array) -> None:
            score_gaussians(features, rows)
            score_network(features.embeddings, network_rows[: len(rows)])
            mix_rows(rows, self._weight, network_rows, self._network_weight, self._network_column)

        return score
