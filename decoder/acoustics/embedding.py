"""Running the body of a network on a stream of samples."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ...common.arrays import Array
from ...frontend.audio.samples import Resampler
from ...frontend.features.cepstra import Frames, blank_frames
from ...frontend.features.log_mels import MelStream
from ...frontend.features.peak_floor import FlooredMelStream
from ...frontend.features.settings import Clock, FrontendSettings
from ...models.network.body import Body
from ...models.network.transformer_body import TransformerBody
from ...models.network.weights import NetworkWeights

AnyBody: TypeAlias = Body | TransformerBody


def body_of(weights: NetworkWeights) -> AnyBody:
    return TransformerBody(weights) if weights.is_transformer else Body(weights)


class EmbeddingStream:
    """Samples to frames that hold only embeddings."""

    def __init__(self, settings: FrontendSettings, body: AnyBody) -> None:
        self._mels = FlooredMelStream() if isinstance(body, TransformerBody) else MelStream(settings)
        self._body = body.stream()
        self._lag, self._owed, self._embeddings_in = body.lag_frames, 0, body.embeddings_in

    def feed(self, samples: Array) -> Frames:
        inputs = self._mels.feed(samples)
        return self._frames(inputs, len(inputs))

    def frames_in(self, samples: int) -> int:
        """How many frames the first `samples` bring."""
        return self._embeddings_in(self._mels.frames_in(samples))

    def finish(self) -> Frames:
        inputs = self._mels.finish()
        return self._frames(np.concatenate([inputs, self._mels.silence(self._lag)]), len(inputs))

    def _frames(self, inputs: Array, real: int) -> Frames:
        embeddings = self._body.feed(inputs)[: self._owed + real]
        self._owed += real - len(embeddings)
        return blank_frames(len(embeddings), 0)._replace(embeddings=embeddings)


class SpeechFinder:
    """For each frame of another model's `clock`, what `judge` makes of a network's embedding."""

    def __init__(
        self, settings: FrontendSettings, body: AnyBody, judge: Callable[[Array], Array], clock: Clock
    ) -> None:
        self._embedder, self._judge = EmbeddingStream(settings, body), judge
        self._resample = Resampler(clock.sample_rate, settings.sample_rate)
        self._ratio = clock.shift * settings.sample_rate / (clock.sample_rate * settings.shift)
        self._heard = self._told = 0

    def __call__(self, samples: Array, is_last: bool) -> Array:
        parts = [self._embedder.feed(self._resample(samples, is_last)), *([self._embedder.finish()] if is_last else [])]
        verdicts = self._judge(np.concatenate([part.embeddings for part in parts]))
        first, self._heard = self._heard, self._heard + len(verdicts)
        places = (np.arange(self._told, int(self._heard / self._ratio) + 1) * self._ratio).astype(int)
        places = places[places < self._heard]
        self._told += len(places)
        return verdicts[places - first]
