"""Whisper as a second pass."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ...common.errors import ConfigError, refuse
from ...common.files import DEFAULT_MODEL
from ...frontend.features.whisper_mels import SAMPLE_RATE
from ...lm.words.dictation import COMMAND_PROBABILITIES
from ...lm.words.vocabulary import DictionarySources
from ...models.formats.storage import SMALL_NETWORK, load_model, shipped_network
from ...models.whisper import WhisperModel, load_whisper
from ...models.whisper.search import MOST_BEAMS, Trie, phrase_trie
from ...models.whisper.words import is_unspaced
from ..acoustics.network import LoadedNetwork
from ..acoustics.parts import ModelPart
from ..checks import WHISPER_HAS_NO_GRAMMARS
from ..config import Config
from ..language import GrammarRequest
from ..results import Timings
from ..search.options import SearchOptions
from ..second_pass.aligner import WindowAligner
from ..second_pass.decoding import WhisperDecoding
from ..second_pass.first_pass import FirstPass
from ..second_pass.languages import language_code
from ..second_pass.window_decoder import Steering, WindowDecoder
from ..second_pass.windows import Window
from ..streaming.options import StreamOptions
from ..vocabulary import AddedWords
from .interface import Abilities, Transcriber

# What each token of a boosted phrase gains, as a log probability.
_BOOST = 3.0
# So many tokens of boosted phrases are also put in the prompt, which teaches Whisper their spelling.
_PROMPTED_TOKENS = 100
# It shows Whisper that the names of marks are to be written out.
_DICTATION = " Hello, comma, how are you? Question mark. New line. Well, comma, I am fine, period. New paragraph."


class _Models:
    def __init__(self, config: Config) -> None:
        self.whisper: WhisperModel = load_whisper(config.model.source)
        self._sphinx = load_model()
        self.network = LoadedNetwork(self._sphinx, shipped_network(SMALL_NETWORK))

    @functools.cached_property
    def aligner(self) -> WindowAligner:
        """Only English needs it."""
        phones = self._sphinx.phones
        return WindowAligner(self.network.senone_rows, phones, DictionarySources(DEFAULT_MODEL).load(phones.names))

    @functools.cached_property
    def commands(self) -> Trie:
        """Those of spoken punctuation, which Whisper has seldom heard."""
        return _trie_of(self.whisper, COMMAND_PROBABILITIES)


def _trie_of(whisper: WhisperModel, phrases: Iterable[str]) -> Trie:
    spellings = {f" {form}" for phrase in phrases for form in (phrase, phrase[0].upper() + phrase[1:])}
    spellings |= {spelling[1:] for spelling in spellings if is_unspaced(spelling)}
    return phrase_trie((whisper.tokenizer.encode(spelling), _BOOST) for spelling in sorted(spellings))


class WhisperTranscriber(Transcriber):
    sample_rate = SAMPLE_RATE

    def __init__(self, config: Config, models: _Models | None = None) -> None:
        self._config, self._threshold = config, SearchOptions.from_mapping(config.search).speech_threshold
        self._models = models or _Models(config)
        whisper = self._models.whisper
        languages = whisper.languages if whisper.rules.is_multilingual else ()
        self.abilities = Abilities(languages=languages, prompts=True, works_in_background=True)
        self._boosted = list(
            dict.fromkeys(filter(None, map(str.strip, [*config.language.boost, *config.language.words])))
        )
        self._phrases = _trie_of(whisper, self._boosted)
        language = config.language
        self._steering(language.language, language.translate, language.prompt, config.model.beam_size)

    @property
    def vocabulary(self) -> frozenset[str]:
        """Whisper can write any word, so it lists none."""
        return frozenset()

    @property
    def parts(self) -> tuple[ModelPart, ...]:
        whisper, detector = self._models.whisper, self._models.network.part
        return ModelPart("network", whisper.name, whisper.model_bytes), detector._replace(role="speech detector")

    @property
    def scratch_bytes(self) -> int:
        return 0

    def open(self, options: StreamOptions, timings: Timings) -> WhisperDecoding:
        refuse(type(options.jobs) is not int or options.jobs < 1, "'jobs' must be a whole number, from 1")
        steering = self._steering(options.language, options.translate, options.prompt, options.beam_size)
        if options.spoken_punctuation:
            example = self._models.whisper.tokenizer.encode(_DICTATION)
            steering = steering._replace(phrases=self._models.commands | steering.phrases, english_prompt=example)
        models, options = self._models, replace(options, language=steering.language)
        decoder = WindowDecoder(models.whisper, lambda: models.aligner, steering)
        return WhisperDecoding(models.whisper, models.network, self._threshold, decoder, options, timings)

    def with_words(self, words: AddedWords, boost: Sequence[str]) -> "WhisperTranscriber":
        return WhisperTranscriber(self._config.changed(boost=[*boost, *words, *self._boosted], words={}), self._models)

    def with_hints(self, phrases: Sequence[str]) -> "WhisperTranscriber":
        return self.with_words({}, phrases)

    def with_grammar(self, request: GrammarRequest) -> "WhisperTranscriber":
        raise ConfigError(WHISPER_HAS_NO_GRAMMARS)

    def warm_up(self, live: bool) -> None:
        models, noise = self._models, np.random.default_rng(0).normal(0, 100, SAMPLE_RATE // 10).astype(np.float32)
        frames = FirstPass(models.network, models.whisper.shape.bands).feed(noise, is_last=True)
        WindowDecoder(models.whisper, lambda: models.aligner, Steering(None, False, (), {}, 1))([Window(frames, False)])
        models.aligner(["a"], np.array([[0, frames.count]]), frames)
        if live:
            # A client may bring a prompt at any time.
            models.whisper.tokenizer.prepare_encoding()

    def _steering(self, language: str | None, translate: bool, prompt: str, beams: int) -> Steering:
        whisper = self._models.whisper
        refuse(
            not isinstance(language, str | None) or not isinstance(prompt, str | None),
            "'language' and 'prompt' must be text",
        )
        refuse(type(beams) is not int or not 1 <= beams <= MOST_BEAMS, f"'beam_size' must be from 1 to {MOST_BEAMS}")
        refuse(translate and not whisper.rules.is_multilingual, "this model knows only English, so it cannot translate")
        listed = whisper.tokenizer.encode(f" {', '.join(self._boosted[:_PROMPTED_TOKENS])}.") if self._boosted else []
        tokens = listed if len(listed) <= _PROMPTED_TOKENS else []
        if prompt and prompt.strip():
            tokens += whisper.tokenizer.encode(f" {prompt.strip()}")
        return Steering(language_code(language, whisper.languages), translate, tokens, self._phrases, beams)
