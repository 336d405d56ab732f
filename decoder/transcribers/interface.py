"""What `Recognizer`, and through it every front door, needs of any kind of recognition."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...common.errors import ConfigError, LexitreeError
from ...models.estimation.speaker_transform import SpeakerTransform
from ..acoustics.parts import ModelPart, ScoredBy
from ..checks import PRETRAINED_DOES_NOT_ADAPT
from ..language import GrammarRequest
from ..results import Timings
from ..streaming.inputs import AudioInput
from ..streaming.options import StreamOptions
from ..streaming.pipeline import Decoding
from ..streaming.stream import Stream
from ..vocabulary import AddedWords


class Abilities(NamedTuple):
    lattices: bool = False
    # Whether it can be held to a list of phrases.
    grammars: bool = False
    # The codes of the languages that a stream may choose from; none if the model has just one.
    languages: tuple[str, ...] = ()
    # Whether it heeds a stream's `prompt`.
    prompts: bool = False
    # Whether a live stream has a thread of its own, for which `feed` and `finish` may wait.
    works_in_background: bool = False


class Transcriber(ABC):
    """Immutable, and shared between streams. One that is derived from another shares its loaded models."""

    sample_rate: int
    abilities = Abilities()
    _why_not_adapt = PRETRAINED_DOES_NOT_ADAPT
    _why_no_grammar = "this model takes no phrases and no grammar"

    @abstractmethod
    def open(self, options: StreamOptions, timings: Timings) -> Decoding:
        """Start on one input. The decoding adds all its CPU time to `timings`, that of other threads too."""

    @abstractmethod
    def with_words(self, words: AddedWords, boost: Sequence[str]) -> "Transcriber": ...

    def with_hints(self, phrases: Sequence[str]) -> "Transcriber":
        """One that favours what it can of `phrases`. It never refuses, and must cost little time and memory."""
        return self

    def with_grammar(self, request: GrammarRequest) -> "Transcriber":
        raise LexitreeError(self._why_no_grammar)

    def pronounceable(self, phrases: Sequence[str]) -> Sequence[str]:
        """Those that `with_words` can take."""
        return phrases

    @property
    @abstractmethod
    def vocabulary(self) -> frozenset[str]: ...

    @property
    @abstractmethod
    def parts(self) -> tuple[ModelPart, ...]:
        """The models that give its final results."""

    @property
    @abstractmethod
    def scratch_bytes(self) -> int: ...

    @property
    def model_bytes(self) -> int:
        return sum(part.bytes for part in self.parts)

    def scored_by(self, has_transform: bool) -> ScoredBy:
        return ScoredBy(self.parts, self.scratch_bytes)

    def statistics(self) -> dict[str, float]:
        return {}

    def adapt(self, recordings: Sequence[AudioInput], rate: int | None, skip_bad: bool) -> SpeakerTransform:
        raise ConfigError(self._why_not_adapt)

    def check_transform(self, transform: SpeakerTransform) -> None:
        raise ConfigError(self._why_not_adapt)

    def stream(self, options: StreamOptions) -> Stream:
        return Stream(self.open, options)

    def warm_up(self, live: bool) -> None:
        """Decode a burst of noise. A subclass first compiles what only speech, or only a `live` stream, would reach."""
        burst = np.random.default_rng(0).normal(0, 1, (2, self.sample_rate // 8)) * [[0.001], [0.1]]
        stream = self.stream(StreamOptions(rate=self.sample_rate))
        stream.feed(burst.ravel())
        stream.finish()
