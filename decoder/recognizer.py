"""Loaded models, ready to decode."""

import copy
import functools
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np

from ..common.errors import LexitreeError, current_source, log, muted_warnings, refuse, require
from ..common.files import DEFAULT_MODEL, PathLike
from ..common.progress import working_time
from ..frontend.audio.samples import check_rate
from ..lm.words.vocabulary import DictionarySources
from ..models.estimation.speaker_transform import SpeakerTransform
from ..models.model import AcousticModel
from ..models.pretrained import is_pretrained
from .acoustics.choice import AcousticSetup, PretrainedModels
from .arguments import KEYWORDS_DO_NOT_ADAPT, as_added, as_phrases, check_combination, model_for
from .config import read_config, recognizer_arguments
from .engine import Engine
from .language import KeywordLanguage, Language, load_language
from .loading import load_models
from .presets import PRESETS
from .results import Transcript
from .streaming.endpointing import Endpointing
from .streaming.inputs import AudioInput, can_reread, open_input, run_stream
from .streaming.keywords import DEFAULT_SENSITIVITY, Keywords, sensitivities
from .streaming.preview import Preview
from .streaming.stream import Listener, Stream
from .streaming.writing import Style, Writer
from .vocabulary import AddedWords

if TYPE_CHECKING:
    from .training.adaptation import Adapter


class Recognizer:
    """Immutable once loaded. Any number of threads may use one at a time.

    `am` is a Sphinx folder, an .npz file, `en-us`, a loaded model, or a pretrained CTC model as `hf:OWNER/NAME` or
    a folder. `lm` is ARPA, .lm.bin, .DMP or `en-us`; `grammar`, a JSGF file or a list of phrases, replaces it.
    `extra_dictionaries` and `words` (spelling to phones) add to `dictionary` and to the language model. `search`,
    `scorer` and `endpointing` are the tables of the same names in a config file, and change what `preset` sets.
    With `keywords`, only those phrases are reported, and no language model is loaded.
    """

    def __init__(
        self,
        *,
        am: PathLike | AcousticModel = DEFAULT_MODEL,
        lm: PathLike | None = None,
        grammar: PathLike | None = None,
        dictionary: PathLike = DEFAULT_MODEL,
        extra_dictionaries: Sequence[PathLike] = (),
        words: AddedWords | Iterable[str] | None = None,
        boost: Sequence[str] = (),
        keywords: Keywords | None = None,
        sensitivity: float = DEFAULT_SENSITIVITY,
        written: bool = False,
        spoken_punctuation: bool = False,
        preset: str = "default",
        network: bool | None = None,
        greedy: bool = False,
        rescore: PathLike | None = None,
        reject: bool = False,
        adapt: bool | None = None,
        warp: bool = True,
        search: Mapping[str, Any] | None = None,
        scorer: Mapping[str, Any] | None = None,
        endpointing: Mapping[str, Any] | None = None,
    ) -> None:
        words, boost = as_added(words), as_phrases(boost)
        keywords = None if keywords is None else sensitivities(keywords, sensitivity)
        require(keywords != {}, "there are no keywords")
        self._arguments: dict[str, Any] = {name: value for name, value in locals().items() if name != "self"}
        # The calls that made this one from another.
        self._derivation: tuple[tuple[str, tuple[Any, ...], dict[str, Any]], ...] = ()
        am = model_for(am, preset)
        check_combination(is_pretrained(am), self._arguments)
        self._endpointing = Endpointing.from_mapping(endpointing or {})
        self._style = Style(written, spoken_punctuation) if written or spoken_punctuation else None
        self._sources = DictionarySources(dictionary, extra_dictionaries, words)
        self._models, self._vocabulary = load_models(
            am, self._sources, network=network, scorer=scorer, warp=warp, greedy=greedy
        )
        self._adapts = PRESETS[preset].adapt and not (is_pretrained(am) or keywords) if adapt is None else adapt
        # Spotting has no beams for a preset to set.
        self._preset, self._search = "default" if keywords else preset, search or {}
        # Wrong settings are refused before the language model is compiled.
        hearing = self._models.hearing(self._preset, grammar is not None, self._search, self._adapts)
        self._language = (
            KeywordLanguage(keywords, self._vocabulary)
            if keywords
            else load_language(self._vocabulary, lm, grammar, boost, rescore, reject, greedy)
        )
        self._engine = self._language.engine(*hearing)

    @classmethod
    def from_config(cls, path: PathLike, **changes: Any) -> Self:
        """Load what a TOML config names. `changes` are arguments of `Recognizer`, and win over the file."""
        return cls(**recognizer_arguments(read_config(path)) | changes)

    def with_words(self, words: AddedWords | Iterable[str] = (), *, boost: Sequence[str] = ()) -> Self:
        """Another recognizer, which also knows `words` and favours the `boost` phrases. It takes under a second."""
        words, boost, given = as_added(words), as_phrases(boost), self._arguments
        check_combination(self._is_pretrained, given | {"words": words, "boost": boost})
        other = self._derived("with_words", words, boost=boost)
        other._arguments = given | {"words": {**given["words"], **words}}
        other._sources = self._sources.with_words(words)
        other._vocabulary = self._vocabulary.adding(other._sources)
        other._speak(self._language.extended(other._vocabulary, boost))
        return other

    def with_phrases(self, phrases: Sequence[str], *, unknown: bool = False) -> Self:
        """Another recognizer, which hears any number of just these phrases; with `unknown`, other speech as `[unk]`."""
        from ..lm.grammar.phrase_loop import phrase_loop

        require(not self._arguments["greedy"], "greedy decoding takes no phrases")
        require(not self.keywords, "keyword spotting takes no phrases")
        tokens = list(filter(None, map(self._vocabulary.lexicon.read, as_phrases(phrases))))
        require(tokens or unknown, "there are no phrases")
        phones = np.flatnonzero(~self._models.phones.is_filler).tolist() if unknown else []
        other = self._derived("with_phrases", phrases, unknown=unknown)
        other._speak(Language(phrase_loop(tokens, phones), is_open=False))
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is loaded afresh from the same arguments, which the cache makes quick."""
        return _reloaded, (type(self), self._arguments, self._derivation)

    @property
    def sample_rate(self) -> int:
        """The model's own rate. Audio at any other is resampled."""
        return self._models.frontend.sample_rate

    @cached_property
    def vocabulary(self) -> frozenset[str]:
        return frozenset(self._language.words)

    @property
    def keywords(self) -> dict[str, float]:
        """The phrases that it spots, with their sensitivities; none if it transcribes."""
        return dict(self._arguments["keywords"] or {})

    @property
    def model_bytes(self) -> int:
        """The size of the acoustic model's parameters in memory."""
        return self._engine.acoustics.model_bytes

    @property
    def scratch_bytes(self) -> int:
        """What each thread adds to `model_bytes` to score senones. The search and a network's body are not counted."""
        return self._engine.acoustics.scratch_bytes

    @property
    def adapts(self) -> bool:
        """Whether it adapts to the speaker when no transform is given."""
        return self._adapts

    def scorer_statistics(self) -> dict[str, float]:
        """Figures particular to the scorer, such as the share of Gaussians computed, over all audio so far."""
        return self._engine.acoustics.statistics()

    def stream(
        self, rate: int | None = None, *, live: bool = True, transform: SpeakerTransform | None = None
    ) -> Stream:
        """A new stream of audio at `rate`, by default the model's.

        A live one never looks at the future, gives partial results, and ends an utterance at each pause.
        Otherwise it decodes as `transcribe` does, and its results come up to a minute late.
        With keywords, each detection is a final result, and there are no others.
        """
        return self._stream(rate, live, transform, self._style)

    def check_transform(self, transform: SpeakerTransform) -> None:
        """Raise unless it can decode with `transform`."""
        require(isinstance(transform, SpeakerTransform), "a transform comes from adapt or SpeakerTransform.load")
        transform.check_fits(self._adapter.model)

    def transcribe(
        self,
        audio: AudioInput,
        rate: int | None = None,
        *,
        live: bool = False,
        transform: SpeakerTransform | None = None,
        lattice: bool = False,
    ) -> Transcript:
        """Decode a whole file, or samples at `rate`. With `lattice`, the result holds one."""
        began = working_time()
        if self._adapts and transform is None and not live and can_reread(audio):
            transform = self.adapt([audio], rate)
        adapting = working_time() - began
        with open_input(audio, rate, self._models.frontend) as source:
            transcript = run_stream(self._stream(source.rate, live, transform, None), source, lattice)
        transcript.timings.adaptation += adapting
        # Written as a whole, so that no figure or sentence is parted where the stream cut long speech.
        return Writer(self._style).result(transcript) if self._style else transcript

    def adapt(
        self, recordings: Sequence[AudioInput], rate: int | None = None, *, skip_bad: bool = False
    ) -> SpeakerTransform:
        """Learn a transform from a list of one speaker's untranscribed files, or arrays of samples at `rate`.

        With `skip_bad`, a file that cannot be read is no error.
        """
        require(isinstance(recordings, list | tuple), "adapt takes a list of recordings")
        return self._adapter.estimate(recordings, rate, skip_bad)

    def warm_up(self, *, live: bool = False) -> None:
        """Compile and load all that decoding needs, so that the first audio meets no delay.

        With `live`, that includes what only long streams need, and the model for a pretrained one's partial results.
        """
        with muted_warnings():
            if live and self._previewer:
                self._previewer.warm_up(live=True)
        burst = np.random.default_rng(0).normal(0, 1, (2, self.sample_rate // 8)) * [[0.001], [0.1]]
        self._engine.acoustics.warm_up()
        if live and isinstance(self._engine, Engine):
            self._engine.warm_up()
        stream = self.stream(live=False)
        stream.feed(burst.ravel())
        stream.finish()

    @property
    def _is_pretrained(self) -> bool:
        return isinstance(self._models, PretrainedModels)

    def _stream(self, rate: int | None, live: bool, transform: SpeakerTransform | None, style: Style | None) -> Stream:
        engine, listener = self._engine, Listener(transform)
        if transform is not None:
            self.check_transform(transform)
            engine = self._adapting_engine
        elif self._adapts:
            listener = self._adapter.running()
        rate = self.sample_rate if rate is None else check_rate(rate)
        if rate / 2 < self._models.frontend.high_hz:
            message = "%sthe audio is %d Hz but the model expects %d Hz; expect many more errors"
            log.warning(message, current_source(), rate, self.sample_rate)
        with muted_warnings():
            preview = Preview(self._previewer.stream(rate)) if live and self._previewer else None
        return Stream(engine, rate, live, self._endpointing, listener, preview, style)

    def _speak(self, language: Language | KeywordLanguage) -> None:
        self._language = language
        self._engine = language.engine(*self._hearing(self._preset, self._search, self._adapts))

    def _hearing(self, preset: str, search: Mapping[str, Any], adapts: bool) -> AcousticSetup:
        return self._models.hearing(preset, not self._language.is_open, search, adapts)

    def _new_adapting_engine(self, preset: str, search: Mapping[str, Any]) -> Engine:
        return cast(Language, self._language).engine(*self._hearing(preset, search, True))

    def _derived(self, method: str, *arguments: Any, **keywords: Any) -> Self:
        """A copy that shares the acoustic models, and has nothing yet that depends on the words."""
        other = object.__new__(type(self))
        lazy = {name for name, value in vars(Recognizer).items() if isinstance(value, cached_property)}
        vars(other).update({name: value for name, value in vars(self).items() if name not in lazy})
        other._derivation += ((method, copy.deepcopy(arguments), keywords),)
        return other

    @cached_property
    def _adapting_engine(self) -> Engine:
        refuse(self.keywords, KEYWORDS_DO_NOT_ADAPT)
        if self._engine.acoustics.adapts:
            return cast(Engine, self._engine)
        return self._new_adapting_engine(self._preset, self._search)

    @cached_property
    def _adapter(self) -> "Adapter":
        from .training.adaptation import Adapter

        engine, is_wide = self._adapting_engine, self._preset == "accurate"
        return Adapter(engine, self._new_adapting_engine("default", {}) if is_wide else engine)

    @cached_property
    def _previewer(self) -> "Recognizer | None":
        """The default model, if this one gives no partial results and that one can hear the same language."""
        if self._is_pretrained and not self.keywords:
            shared = {name: self._arguments[name] for name in ("lm", "grammar", "endpointing")}
            with suppress(LexitreeError):
                return _reloaded(Recognizer, shared | {"preset": "fast"}, self._derivation)
        return None


def _reloaded(kind: type[Recognizer], arguments: dict[str, Any], derivation: Iterable[Any]) -> Recognizer:
    return functools.reduce(
        lambda made, call: getattr(made, call[0])(*call[1], **call[2]), derivation, kind(**arguments)
    )
