"""Keyword spotting: anything may be said, and only the given phrases are reported."""

from collections.abc import Sequence

from ..acoustics.choice import Models
from ..checks import KEYWORDS_DO_NOT_ADAPT
from ..config import Config
from ..results import Timings
from ..streaming.keywords import sensitivities
from ..streaming.options import StreamOptions
from ..streaming.spotting import KeywordDecoding, Spotter
from ..vocabulary import AddedWords, Vocabulary
from .acoustic import AcousticTranscriber


class KeywordTranscriber(AcousticTranscriber):
    _why_not_adapt = KEYWORDS_DO_NOT_ADAPT
    _why_no_grammar = "keyword spotting takes no phrases"

    def __init__(self, config: Config, models: Models, vocabulary: Vocabulary) -> None:
        # Spotting has no beams for a preset to set.
        acoustics, options = models.acoustic_setup("default", False, config.search, adapts=False)
        super().__init__(models, acoustics)
        phrases = sensitivities(config.language.keywords or (), config.language.sensitivity)
        self._config, self._words = config, vocabulary
        self._spotter = Spotter(acoustics, options, phrases, vocabulary.lexicon.read)

    @property
    def vocabulary(self) -> frozenset[str]:
        return frozenset(word for phrase in self._spotter.phrases for word in phrase.split())

    def open(self, options: StreamOptions, timings: Timings) -> KeywordDecoding:
        self._warn_if_too_low(options.rate)
        return KeywordDecoding(self._spotter, options, timings)

    def with_words(self, words: AddedWords, boost: Sequence[str]) -> "KeywordTranscriber":
        return KeywordTranscriber(self._config, self._models, self._words.adding(words))
