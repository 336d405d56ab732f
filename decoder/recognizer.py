"""Loaded models, ready to decode: the public shell around a `Config` and a `Transcriber`."""

import functools
import inspect
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Self

from ..common.errors import LexitreeError, muted_warnings, refuse, require
from ..common.files import PathLike
from ..common.progress import working_time
from ..frontend.audio.files import Recording
from ..frontend.audio.samples import check_rate
from ..lm.words.names import Spellings
from ..models.estimation.speaker_transform import SpeakerTransform
from .acoustics.parts import ScoredBy
from .checks import WHISPER_HAS_NO_LATTICES, check_recognizer
from .config import ARGUMENTS, Config, as_added, as_grammar, as_phrases, as_tagged
from .config_file import read_config
from .language import GrammarRequest, Loop
from .output.speaker_names import as_names, warn_of_unknown_labels
from .results import Final, Transcript
from .stages.channels import channel_names, dialogue_of, without_leaks
from .streaming.endpointing import Endpointing
from .streaming.inputs import AudioInput, can_reread, open_input, run_stream
from .streaming.keywords import sensitivities
from .streaming.options import StreamOptions
from .streaming.stream import Stream
from .transcribers.factory import load_transcriber
from .transcribers.interface import Abilities, Transcriber
from .vocabulary import AddedWords
from .wording import naming_arguments

# No dictionary has it, so its pronunciation is guessed.
UNLISTED_NAME = "zorblatenko"


class _MoreWords(NamedTuple):
    words: AddedWords
    boost: tuple[str, ...]
    skip_unpronounceable: bool = False

    def apply(self, transcriber: Transcriber) -> Transcriber:
        return transcriber.with_words(self.words, self.boost)


class _Hints(NamedTuple):
    phrases: tuple[str, ...]

    def apply(self, transcriber: Transcriber) -> Transcriber:
        return transcriber.with_hints(self.phrases)


class _OtherGrammar(NamedTuple):
    request: GrammarRequest

    def apply(self, transcriber: Transcriber) -> Transcriber:
        return transcriber.with_grammar(self.request)


class Recognizer:
    """Immutable once loaded. Any number of threads may use one at a time.

    `am` is a Sphinx folder, an .npz file, `en-us`, a loaded model, or a Whisper or CTC model as `hf:OWNER/NAME` or
    a folder. `lm` is ARPA, .lm.bin, .DMP or `en-us`; `grammar`, as `with_grammar` takes it, replaces it.
    `extra_dictionaries` and `words` (spelling to phones) add to `dictionary` and to the language model. `search`,
    `scorer` and `endpointing` are the tables of the same names in a config file, and change what `preset` sets.
    With `keywords`, only those phrases are reported, and no language model is loaded.
    """

    @naming_arguments
    def __init__(self, **arguments: Any) -> None:
        config = Config.from_arguments(**arguments)
        if config.language.keywords is not None:
            config = config.changed(keywords=sensitivities(config.language.keywords, config.language.sensitivity))
            require(config.language.keywords, "there are no keywords")
        check_recognizer(config, config.model.is_pretrained)
        self._config, self._transcriber = config, load_transcriber(config)
        # Shared with the recognizers that are made from this one.
        self._has_warmed_keywords = threading.Event()
        self._spellings = Spellings([*config.language.words, *config.language.boost])
        self._skips_by_default = config.language.skip_unpronounceable
        # What made this one from the config's. The order matters.
        self._edits: tuple[_MoreWords | _Hints | _OtherGrammar, ...] = ()

    @classmethod
    def from_config(cls, path: PathLike, **changes: Any) -> Self:
        """Load what a TOML config names. `changes` are arguments of `Recognizer`, and win over the file."""
        return cls(**Config.from_keys(read_config(path)).arguments() | changes)

    @naming_arguments
    def with_words(
        self,
        words: AddedWords | Iterable[str] = (),
        *,
        boost: Sequence[str] = (),
        skip_unpronounceable: bool | None = None,
    ) -> Self:
        """Another recognizer, which also knows `words` and favours the `boost` phrases. It takes under a second."""
        added, phrases = as_added(words), as_phrases(boost)
        check_recognizer(self._config.changed(words=added, boost=phrases), self._config.model.is_pretrained)
        if skips := self._skips(skip_unpronounceable):
            given = {word: phones for word, phones in added.items() if phones}
            knowing = self._transcriber.with_words(given, ()) if given else self._transcriber
            kept = {*given, *knowing.pronounceable([*added, *phrases])}
            added = {word: phones for word, phones in added.items() if word in kept}
            phrases = tuple(phrase for phrase in phrases if phrase in kept)
        return self._edited(_MoreWords(added, phrases, skips))

    @naming_arguments
    def with_hints(self, phrases: Iterable[str]) -> Self:
        """As `with_words(boost=phrases)`, for when many lists are in use at once: each takes milliseconds and no copy.

        What cannot be pronounced is left out, and with no language model nothing changes. Decoding is slower, and
        written form does not take its capitals from hints.
        """
        return self._edited(_Hints(as_phrases(phrases)))

    @naming_arguments
    def with_grammar(
        self,
        grammar: PathLike | Iterable[str] | Mapping[str, str],
        *,
        reject: bool | None = None,
        skip_unpronounceable: bool | None = None,
    ) -> Self:
        """Another recognizer, which hears one sentence of `grammar` in each utterance.

        That is a file, the text of one, a list of phrases, or a dict from each phrase to its tag.
        An option that is left out stays as this recognizer has it.
        """
        if (source := as_grammar(grammar)) is None:
            raise LexitreeError("with_grammar needs a grammar")
        return self._edited(_OtherGrammar(GrammarRequest(source, reject, self._skips(skip_unpronounceable))))

    @naming_arguments
    def with_phrases(
        self,
        phrases: Iterable[str] | Mapping[str, str],
        *,
        unknown: bool = False,
        any_order: bool = False,
        reject: bool | None = None,
        skip_unpronounceable: bool | None = None,
    ) -> Self:
        """As `with_grammar`, but an utterance may hold any number of the phrases, each of them whole.

        With `unknown`, other speech is heard as `[unk]`. With `any_order`, each of their words may also stand alone.
        """
        from ..lm.grammar.phrases import alternatives_in

        require(
            isinstance(phrases, Iterable), "with_phrases takes a list of phrases, or a dict of them with their tags"
        )
        tagged = dict[str, str]()
        for entry, tag in as_tagged(phrases).items():
            # In any order, choices add nothing.
            for phrase in [entry] if any_order else alternatives_in(entry):
                tagged.setdefault(phrase, tag)
        request = GrammarRequest(tagged, reject, self._skips(skip_unpronounceable), Loop(unknown, any_order))
        return self._edited(_OtherGrammar(request))

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is loaded afresh from the same settings, which the cache makes quick."""
        return _reloaded, (type(self), self._config.arguments(), self._edits)

    @property
    def sample_rate(self) -> int:
        """The model's own rate. Audio at any other is resampled."""
        return self._transcriber.sample_rate

    @property
    def abilities(self) -> Abilities:
        return self._transcriber.abilities

    @property
    def vocabulary(self) -> frozenset[str]:
        return self._transcriber.vocabulary

    @property
    def keywords(self) -> dict[str, float]:
        """The phrases that it spots, with their sensitivities; none if it transcribes."""
        return sensitivities(self._config.language.keywords or (), self._config.language.sensitivity)

    @property
    def model_bytes(self) -> int:
        """The size of the acoustic model's parameters in memory."""
        return self._transcriber.model_bytes

    @property
    def scratch_bytes(self) -> int:
        """What each thread adds to `model_bytes` to score senones. The search and a network's body are not counted."""
        return self._transcriber.scratch_bytes

    @property
    def adapts(self) -> bool:
        """Whether it adapts to the speaker when no transform is given."""
        return self._config.adapts

    def scored_by(self, *, has_transform: bool = False) -> ScoredBy:
        """The scorer and the network that run, with their sizes. A speaker's transform turns the Gaussians on."""
        return self._transcriber.scored_by(has_transform)

    def scorer_statistics(self) -> dict[str, float]:
        """Figures particular to the scorer, such as the share of Gaussians computed, over all audio so far."""
        return self._transcriber.statistics()

    @naming_arguments
    def stream(
        self, rate: int | None = None, *, live: bool = True, transform: SpeakerTransform | None = None, **options: Any
    ) -> Stream:
        """A new stream of audio at `rate`, by default the model's.

        A live one never looks at the future, gives partial results, and ends an utterance at each pause.
        Otherwise it decodes as `transcribe` does, and its results come up to a minute late.
        With keywords, each detection is a final result, and there are no others.
        `options`, such as `written` or `endpointing`, replace the recognizer's own for this stream.
        """
        if transform is not None:
            self.check_transform(transform)
        for name in options.keys() - StreamOptions.__dataclass_fields__.keys():
            raise TypeError(f"stream() got an unexpected keyword argument '{name}'")
        refuse(not isinstance(options.get("endpointing") or {}, Mapping), "'endpointing' must be a dict of settings")
        shared = ARGUMENTS.keys() & StreamOptions.__dataclass_fields__.keys()
        own = {name: self._config.value_of(ARGUMENTS[name]) for name in shared} | options
        own["endpointing"] = Endpointing.from_mapping({**self._config.endpointing, **(own["endpointing"] or {})})
        own["before"] = own.get("before") or ""
        own.setdefault("spellings", self._spellings)
        rate = self.sample_rate if rate is None else check_rate(rate)
        return self._transcriber.stream(StreamOptions(rate=rate, live=live, transform=transform, **own))

    @naming_arguments
    def check_transform(self, transform: SpeakerTransform) -> None:
        """Raise unless it can decode with `transform`."""
        require(isinstance(transform, SpeakerTransform), "a transform comes from adapt or SpeakerTransform.load")
        self._transcriber.check_transform(transform)

    @naming_arguments
    def transcribe(
        self,
        audio: AudioInput,
        rate: int | None = None,
        *,
        live: bool = False,
        transform: SpeakerTransform | None = None,
        lattice: bool = False,
        on_final: Callable[[Final], None] | None = None,
        **options: Any,
    ) -> Transcript:
        """Decode a whole file, or samples at `rate`. With `lattice`, the result holds one.

        `on_final` is given each final result as soon as it is ready. `options` are those of `stream`.
        """
        refuse(lattice and self._config.model.is_whisper, WHISPER_HAS_NO_LATTICES)
        began = working_time()
        if self.adapts and transform is None and not live and can_reread(audio):
            transform = self.adapt([audio], rate)
        adapted = working_time()
        with open_input(audio, rate, self) as source:
            opening = working_time() - adapted
            stream = self.stream(source.rate, live=live, transform=transform, is_batch=True, **options)
            transcript = run_stream(stream, source, lattice, on_final)
        transcript.timings.adaptation += adapted - began
        transcript.timings.frontend += opening
        return transcript

    @naming_arguments
    def transcribe_channels(
        self, audio: PathLike | Recording, *, speaker_names: Iterable[str] = (), **options: Any
    ) -> Transcript:
        """One dialogue from a file that has a speaker on each channel. Its `segments` are the turns, in time order.

        A voice that leaks into another channel is written once. `options` are those of `transcribe`.
        """
        channels = (audio if isinstance(audio, Recording) else Recording(audio)).each_channel()
        names = as_names(speaker_names)
        warn_of_unknown_labels(names, range(1, len(channels) + 1))
        speakers = channel_names(len(channels), names)
        transcripts = [self.transcribe(channel, **options) for channel in channels]
        return dialogue_of(without_leaks(transcripts, channels), speakers)

    @naming_arguments
    def adapt(
        self, recordings: Sequence[AudioInput], rate: int | None = None, *, skip_bad: bool = False
    ) -> SpeakerTransform:
        """Learn a transform from a list of one speaker's untranscribed files, or arrays of samples at `rate`.

        With `skip_bad`, a file that cannot be read is no error.
        """
        require(isinstance(recordings, list | tuple), "adapt takes a list of recordings")
        return self._transcriber.adapt(recordings, rate, skip_bad)

    def warm_up(self, *, live: bool = False, only_own: bool = False) -> None:
        """Compile and load all that decoding needs, so that the first audio meets no delay.

        With `live`, that includes what only long streams need, and the model for a pretrained one's partial results.
        Unless `only_own`, it also includes what a live program may ask for later: keywords, and guessed pronunciations.
        """
        self._transcriber.warm_up(live)
        if live and not (only_own or self._has_warmed_keywords.is_set()):
            # Where this model spots no keywords, a program would use the default one.
            for arguments in (self._config.acoustic_arguments(), {}):
                with suppress(LexitreeError), muted_warnings():
                    Recognizer(**arguments, keywords=[UNLISTED_NAME]).warm_up(live=True, only_own=True)
                    break
            self._has_warmed_keywords.set()

    def _skips(self, given: bool | None) -> bool:
        return self._skips_by_default if given is None else given

    def _edited(self, edit: _MoreWords | _Hints | _OtherGrammar) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self), _transcriber=edit.apply(self._transcriber), _edits=(*self._edits, edit))
        if isinstance(edit, _MoreWords):
            other._spellings = Spellings([*edit.words, *edit.boost], self._spellings)
            other._skips_by_default = edit.skip_unpronounceable
        elif isinstance(edit, _OtherGrammar):
            other._skips_by_default = edit.request.skip_unpronounceable
        return other


def _reloaded(kind: type[Recognizer], arguments: dict[str, Any], edits: Iterable[Any]) -> Recognizer:
    return functools.reduce(Recognizer._edited, edits, kind(**arguments))


# So that `help` and notebooks list the arguments.
Recognizer.__init__.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
    [
        inspect.Parameter("self", inspect.Parameter.POSITIONAL_OR_KEYWORD),
        *(inspect.Parameter(n, inspect.Parameter.KEYWORD_ONLY, default=own.default) for n, own in ARGUMENTS.items()),
    ]
)
