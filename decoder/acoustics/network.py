"""A network, alone or with its scores added to the Gaussians'."""

import numpy as np

from ...common.arrays import Array, aligned_zeros, frozen, single
from ...frontend.features.cepstra import Frames, blank_frames, joined
from ...frontend.features.deltas import DeltaStream, stacked_size
from ...frontend.features.settings import FrontendSettings
from ...frontend.voice.normalisation import BatchNormaliser, Features
from ...models.model import AcousticModel
from ...models.network.senones import SenoneLayer, SenoneRows, mix_rows, senone_rows
from ...models.network.weights import NetworkWeights
from ..presets import Level
from ..search.options import SearchOptions
from ..search.search import BLOCK_FRAMES
from .embedding import EmbeddingStream, body_of
from .gaussians import GaussianAcoustics
from .interface import Acoustics, FrameSource, PlainLayout, ScoreFeatures
from .parts import ModelPart

# A frame is speech if silence is less likely than this.
_LOG_SILENCE_LIMIT = np.log(0.3)
# The mean and the voice are learnt from speech and from so much of what follows it.
_AFTER_SPEECH_SECONDS = 1.0
# Fitted to the development sets, where a plain posterior is far too sure.
_CALIBRATIONS = {"convolutional": (0.275, -0.18), "transformer": (0.305, -0.2)}


class LoadedNetwork:
    def __init__(self, model: AcousticModel, weights: NetworkWeights) -> None:
        self.settings, self.body, self.senones = model.frontend, body_of(weights), SenoneLayer(weights, model.phones)
        name = f"{'own' if weights is model.network else 'shipped'} {weights.shape.architecture}"
        self.part = ModelPart("network", name, self.body.model_bytes + self.senones.model_bytes)
        self.senone_rows = senone_rows(weights, model.phones)
        self.is_transformer, self.calibration = weights.is_transformer, _CALIBRATIONS[weights.shape.architecture]

    def is_speech(self, embeddings: Array) -> Array:
        return is_speech(self.senones.log_silence(embeddings))


def is_speech(log_silence: Array) -> Array:
    """For each frame, whether it counts as speech."""
    return log_silence < _LOG_SILENCE_LIMIT


class _PairedStream:
    """Cepstra with their embeddings, which come later."""

    def __init__(self, settings: FrontendSettings, network: LoadedNetwork) -> None:
        self._deltas, self._network = DeltaStream(settings), network
        self._embedder = EmbeddingStream(settings, network.body)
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


class _JudgedByNetwork(Acoustics):
    """The network says what is speech."""

    level: Level = "network"

    def _use(self, network: LoadedNetwork, options: SearchOptions) -> None:
        self._network, self._threshold = network, options.speech_threshold
        self.calibration, self.comes_in_chunks = network.calibration, network.is_transformer

    @property
    def senone_rows(self) -> SenoneRows:
        return self._network.senone_rows

    def is_pause(self, features: Features) -> bool:
        return not self._network.is_speech(features.embeddings).any()

    def sure_frames(self, features: Features) -> int:
        if not self._threshold:
            return super().sure_frames(features)
        log_silence = self._network.senones.log_silence(features.embeddings)
        return int(np.count_nonzero(log_silence <= np.log1p(-self._threshold)))


class NetworkAcoustics(_JudgedByNetwork):
    """It needs no mean and no voice fit, so live input is searched once, as a file is."""

    def __init__(self, model: AcousticModel, network: LoadedNetwork, options: SearchOptions) -> None:
        layer = network.senones
        layout = PlainLayout(layer.columns, layer.width, layer.row_type, layer.unit * options.network_weight)
        super().__init__(model.frontend.clock, model.phones, {}, layout)
        self._use(network, options)

    @property
    def parts(self) -> tuple[ModelPart, ...]:
        return (self._network.part,)

    def source(self, pause_seconds: float | None) -> FrameSource:
        return EmbeddingStream(self._network.settings, self._network.body)

    def start(self) -> ScoreFeatures:
        score = self._network.senones.start()
        return lambda features, rows: score(features.embeddings, rows)


class GuidingAcoustics(NetworkAcoustics):
    """For alignment. The network alone is searched, and its frames carry the features that Gaussians will time."""

    def source(self, pause_seconds: float | None) -> FrameSource:
        return _PairedStream(self._network.settings, self._network)

    def batch_normaliser(self) -> BatchNormaliser:
        """A voice fit would make the times no better."""
        return BatchNormaliser(self._network.settings)


class CombinedAcoustics(_JudgedByNetwork, GaussianAcoustics):
    def __init__(self, gaussians: GaussianAcoustics, network: LoadedNetwork, options: SearchOptions) -> None:
        super().__init__(gaussians.model, gaussians.scorer, gaussians.fitter)
        self._use(network, options)
        self._weight, self.noises = single(options.gaussian_weight), {}
        self._network_weight = single(options.network_weight * network.senones.unit / self.scorer.unit)
        network_column = np.zeros(self.scorer.width, np.uint32)
        network_column[self.scorer.columns] = network.senones.columns
        self._network_column = frozen(network_column)

    @property
    def parts(self) -> tuple[ModelPart, ...]:
        return (*super().parts, self._network.part)

    def source(self, pause_seconds: float | None) -> FrameSource:
        return _PairedStream(self.model.frontend, self._network)

    def start(self) -> ScoreFeatures:
        layer = self._network.senones
        score_gaussians, score_network = super().start(), layer.start()
        network_rows = aligned_zeros((BLOCK_FRAMES, layer.width), layer.row_type)

        def score(features: Features, rows: Array) -> None:
            score_gaussians(features, rows)
            score_network(features.embeddings, network_rows[: len(rows)])
            mix_rows(rows, self._weight, network_rows, self._network_weight, self._network_column)

        return score
