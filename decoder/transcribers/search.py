"""Transcription by the beam search, over a language model or a grammar."""

import copy
import functools
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...common.errors import require
from ...lm.words.skipping import pronounceable
from ...models.estimation.speaker_transform import SpeakerTransform
from ..acoustics.choice import AcousticSetup, Models
from ..acoustics.parts import ScoredBy
from ..config import Config
from ..engine import Engine
from ..language import GrammarRequest, Language, grammar_language, load_language
from ..loading import load_models
from ..results import Timings
from ..search.cache_sharing import CachePool
from ..streaming.inputs import AudioInput
from ..streaming.options import StreamOptions
from ..streaming.transcribing import Listener, SearchDecoding
from ..vocabulary import AddedWords, Vocabulary
from .acoustic import AcousticTranscriber
from .interface import Abilities

if TYPE_CHECKING:
    from ...lm.words.lexicon import Token
    from ..training.adaptation import Adapter


class _ForGrammars(NamedTuple):
    """What all the grammars that are derived from one transcriber share, so that each costs little."""

    setup: AcousticSetup
    caches: CachePool


class SearchTranscriber(AcousticTranscriber):
    def __init__(
        self,
        config: Config,
        models: Models,
        vocabulary: Vocabulary,
        language: Language,
        setup: AcousticSetup,
        caches: CachePool | None = None,
    ) -> None:
        super().__init__(models, setup.acoustics)
        self._config, self._words, self._language = config, vocabulary, language
        self.engine, self.abilities = language.engine(*setup, caches), Abilities(True, grammars=not config.model.greedy)
        self._hints: list[list[Token]] = []
        self._hinted_engine = self.engine
        # Copies with hints share it.
        self._load_for_dictation = functools.cache(
            functools.partial(_for_dictation, config, models, vocabulary, language, setup)
        )

    @classmethod
    def load(cls, config: Config) -> "SearchTranscriber":
        models, vocabulary = load_models(config, small=config.model.preset == "fast")
        # Wrong settings are refused before the language model is compiled.
        is_grammar = config.language.grammar is not None
        setup = models.acoustic_setup(config.model.preset, is_grammar, config.search, config.adapts)
        return cls(config, models, vocabulary, load_language(config, vocabulary), setup)

    @cached_property
    def vocabulary(self) -> frozenset[str]:
        return frozenset(filter(None, self._language.graph.words))

    def open(self, options: StreamOptions, timings: Timings) -> SearchDecoding:
        self._warn_if_too_low(options.rate)
        return (self._dictating if options.spoken_punctuation and self._dictating else self)._open(options, timings)

    def _open(self, options: StreamOptions, timings: Timings) -> SearchDecoding:
        if options.transform is not None:
            return SearchDecoding(self._hinted(self._adapting_engine), options, timings, Listener(options.transform))
        listener = self._adapter.running() if self._config.adapts else Listener()
        return SearchDecoding(self._hinted_engine, options, timings, listener)

    def with_words(self, words: AddedWords, boost: Sequence[str]) -> "SearchTranscriber":
        vocabulary, language = self._words.adding(words), self._language
        other = self._with_language(vocabulary, language._replace(graph=vocabulary.extended(language.graph, boost)))
        return other._with_tokens_hinted(self._hints)

    def with_hints(self, phrases: Sequence[str]) -> "SearchTranscriber":
        from ...lm.boosting import MAX_PHRASE_WORDS

        if not self._language.graph.backs_off:
            return self
        read = ((text, self._words.lexicon.tokens(text)) for text in phrases)
        spoken = {text: tokens for text, tokens in read if tokens and all(token.pronunciations for token in tokens)}
        if spoken and self._config.adapts:
            # Adaptation looks up each word's phones in the graph itself, so they must be boosted there.
            return self.with_words({}, [text for text, tokens in spoken.items() if len(tokens) <= MAX_PHRASE_WORDS])
        return self._with_tokens_hinted([*self._hints, *spoken.values()])

    def with_grammar(self, request: GrammarRequest) -> "SearchTranscriber":
        require(self.abilities.grammars, "greedy decoding takes no phrases")
        if request.reject is None and self._language.grammar:
            request = request._replace(reject=self._language.grammar.reject)
        if request.loop and isinstance(request.source, Mapping):
            from ...lm.grammar.phrases import warn_of_sound_alikes

            tokens = self._words.lexicon.tokens
            warn_of_sound_alikes((text, tokens(text), tag) for text, tag in request.source.items() if tag)
        phones = np.flatnonzero(~self._models.phones.is_filler).tolist()
        return self._with_language(self._words, grammar_language(request, self._words, phones))

    def pronounceable(self, phrases: Sequence[str]) -> Sequence[str]:
        return pronounceable(phrases, self._words.lexicon)

    def adapt(self, recordings: Sequence[AudioInput], rate: int | None, skip_bad: bool) -> SpeakerTransform:
        return self._adapter.estimate(recordings, rate, skip_bad)

    def check_transform(self, transform: SpeakerTransform) -> None:
        transform.check_fits(self._adapter.model)

    def scored_by(self, has_transform: bool) -> ScoredBy:
        acoustics = self._adapting_engine.acoustics if has_transform else self._acoustics
        return ScoredBy(acoustics.parts, acoustics.scratch_bytes)

    def warm_up(self, live: bool) -> None:
        used = (self._config.text.spoken_punctuation and self._dictating) or self
        if live:
            used.engine.warm_up()
        super().warm_up(live)

    def _with_language(self, vocabulary: Vocabulary, language: Language) -> "SearchTranscriber":
        setup, caches = (self._setup(is_grammar=False), None) if language.is_open else self._for_grammars
        return SearchTranscriber(self._config, self._models, vocabulary, language, setup, caches)

    def _with_tokens_hinted(self, hints: "list[list[Token]]") -> "SearchTranscriber":
        other = copy.copy(self)
        other._hints = hints
        vars(other).pop("_dictating", None)
        other._hinted_engine = other._hinted(self.engine)
        return other

    @cached_property
    def _dictating(self) -> "SearchTranscriber | None":
        """This one with the commands of spoken punctuation favoured, if its language can have them."""
        plain = self._load_for_dictation()
        return plain and plain._with_tokens_hinted(self._hints)

    def _hinted(self, engine: Engine) -> Engine:
        return engine.with_hints(self._hints) if self._hints else engine

    def _setup(self, is_grammar: bool) -> AcousticSetup:
        config = self._config
        return self._models.acoustic_setup(config.model.preset, is_grammar, config.search, config.adapts)

    @cached_property
    def _for_grammars(self) -> _ForGrammars:
        setup = self._setup(is_grammar=True)
        return _ForGrammars(setup, CachePool(setup.options.cache_arcs))

    def _new_adapting_engine(self, preset: str, search: Mapping[str, Any]) -> Engine:
        return self._language.engine(*self._models.acoustic_setup(preset, not self._language.is_open, search, True))

    @cached_property
    def _adapting_engine(self) -> Engine:
        if self._acoustics.adapts:
            return self.engine
        return self._new_adapting_engine(self._config.model.preset, self._config.search)

    @cached_property
    def _adapter(self) -> "Adapter":
        from ..training.adaptation import Adapter

        engine, is_wide = self._adapting_engine, self._config.model.preset == "accurate"
        return Adapter(engine, self._new_adapting_engine("default", {}) if is_wide else engine)


def _for_dictation(
    config: Config, models: Models, vocabulary: Vocabulary, language: Language, setup: AcousticSetup
) -> SearchTranscriber | None:
    from ..dictation import favouring_commands

    graph = favouring_commands(language.graph, vocabulary)
    return (
        None
        if graph is language.graph
        else SearchTranscriber(config, models, vocabulary, language._replace(graph=graph), setup)
    )
