"""Every setting of decoding, once. Flags, config keys, arguments of `Recognizer` and `--resume` follow from these."""
# ruff: noqa: RUF009 (`setting` makes a dataclass field)

import dataclasses
import os
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from ..common.errors import require
from ..common.files import DEFAULT_MODEL, PathLike
from ..models.pretrained import is_pretrained
from .output.formats import FORMATS
from .output.speaker_names import as_names
from .output.subtitles import SubtitleOptions
from .presets import BEST_MODEL, PRESET_ALIASES, PRESET_MODELS, PRESETS, WHISPER_MODEL
from .settings import Setting, setting, settings_of, table
from .streaming.keywords import DEFAULT_SENSITIVITY, Keywords, read_keywords


def as_phrases(phrases: Iterable[str]) -> tuple[str, ...]:
    listed = (phrases,) if isinstance(phrases, str) or not isinstance(phrases, Iterable) else tuple(phrases)
    require(all(isinstance(phrase, str) for phrase in listed), "words and phrases must be text")
    return listed


def as_added(words: Mapping[str, str | None] | Iterable[str] | None) -> dict[str, str | None]:
    return dict(words) if isinstance(words, Mapping) else dict.fromkeys(as_phrases(words or ()))


def as_tagged(phrases: Iterable[str] | Mapping[str, str]) -> dict[str, str]:
    """Each phrase with its tag, or with ""."""
    tagged = dict(phrases) if isinstance(phrases, Mapping) else dict.fromkeys(as_phrases(phrases), "")
    require(all(isinstance(text, str) for entry in tagged.items() for text in entry), "phrases and tags must be text")
    return tagged


def as_grammar(grammar: Any) -> PathLike | dict[str, str] | None:
    if grammar is None or isinstance(grammar, str | os.PathLike):
        return grammar
    require(isinstance(grammar, Iterable), "a grammar is a file's name, the text of one, or a list of phrases")
    return as_tagged(grammar)


def _as_paths(paths: PathLike | Iterable[PathLike]) -> tuple[PathLike, ...]:
    return (paths,) if isinstance(paths, str | os.PathLike) else tuple(paths)


@dataclass(frozen=True, kw_only=True)
class ModelConfig:
    """Which acoustic model listens."""

    # From Python it may be a loaded model.
    am: PathLike | Any = setting(
        DEFAULT_MODEL,
        "Acoustic model: a Sphinx folder, an .npz file, or en-us (default); to decode, also hf:OWNER/NAME.",
        "MODEL",
        path="input",
    )
    preset: str = setting(
        "default",
        "Speed against errors; whisper suits most real recordings.",
        choices=tuple(PRESETS),
        convert=lambda name: PRESET_ALIASES.get(name, name),
    )
    network: bool | None = setting(None, "Use a network (default where one fits the model).")
    greedy: bool = setting(False, "A pretrained model's own letters, with no language model.")
    beam_size: int = setting(1, "How many texts Whisper weighs at once (default 1).", "N", range=(1, 16))
    adapt: bool | None = setting(None, "Adapt to each speaker (default with --preset accurate).")
    warp: bool = setting(True, "Fit each input's spectra to the model (default).")
    scorer: Mapping[str, Any] = table("How the Gaussians are scored.")

    @property
    def source(self) -> PathLike | Any:
        """`am`, or the model that the preset brings."""
        return PRESET_MODELS.get(self.preset, self.am) if self.am == DEFAULT_MODEL else self.am

    @property
    def is_pretrained(self) -> bool:
        return is_pretrained(self.source)

    @property
    def is_whisper(self) -> bool:
        """For a model that no preset brings, this reads its config, and may download that."""
        if not self.is_pretrained or self.source in (BEST_MODEL, WHISPER_MODEL):
            return bool(self.source == WHISPER_MODEL)
        from ..models.pretrained.sources import model_type

        return model_type(self.source) == "whisper"


@dataclass(frozen=True, kw_only=True)
class LanguageConfig:
    """What may be said."""

    lm: PathLike | None = setting(None, "Language model: ARPA, .lm.bin, .DMP, or en-us (default).", "LM", path="input")
    # From Python it may be a file's text, or phrases with their tags.
    grammar: PathLike | Mapping[str, str] | None = setting(
        None, "JSGF, FSG or a list of phrases, in place of a language model.", "FILE", path="input", convert=as_grammar
    )
    reject: bool = setting(False, "Give no words for speech outside the grammar.")
    dictionary: PathLike = setting(
        DEFAULT_MODEL, "Pronouncing dictionary (default en-us).", "DICT", key="dict", path="input"
    )
    extra_dictionaries: tuple[PathLike, ...] = setting(
        (), "A dictionary of more words.", "DICT", key="add_dict", path="input", convert=_as_paths
    )
    words: Mapping[str, str | None] = setting(
        {}, "One more word; without phones, they are guessed.", "'WORD [PHONES]'", flags="--add-word", convert=as_added
    )
    boost: tuple[str, ...] = setting((), "Favour a name or a term.", "PHRASE", convert=as_phrases)
    skip_unpronounceable: bool = setting(
        False, "Leave out added words, boosted phrases and a grammar's sentences that cannot be pronounced."
    )
    keywords: Keywords | None = setting(
        None, "Report only this phrase; 'PHRASE /0.7/' sets its sensitivity.", "PHRASE", key="keyword"
    )
    keyword_file: PathLike | None = setting(
        None, "The same, for a phrase on each line.", "FILE", key="keywords", path="input", is_argument=False
    )
    sensitivity: float = setting(
        DEFAULT_SENSITIVITY, "Higher misses fewer keywords, with more false alarms (default 0.5).", "S", range=(0, 1)
    )
    rescore: PathLike | None = setting(None, "Rescore lattices with an ARPA or KenLM binary model.", "LM", path="input")
    language: str | None = setting(None, "For Whisper: the language, such as de; by default it is detected.", "CODE")
    translate: bool = setting(False, "For Whisper: write English, whatever is spoken.")
    prompt: str = setting("", "For Whisper: text whose names and style it should follow.", "TEXT")

    @property
    def has_keywords(self) -> bool:
        return bool(self.keywords or self.keyword_file)


@dataclass(frozen=True, kw_only=True)
class TextConfig:
    """What the stages do to the recognised words."""

    written: bool = setting(False, "Write numbers in figures, and capitals.", flags="--written/--no-written")
    spoken_punctuation: bool = setting(
        False, "Obey 'comma', 'period', 'new line' and the like.", flags="--spoken-punctuation/--no-spoken-punctuation"
    )


@dataclass(frozen=True, kw_only=True)
class InputConfig:
    """Where the audio comes from, and what is known of it."""

    test_set: str | None = setting(
        None,
        "Decode a manifest, a corpus or a folder of audio.",
        "TESTSET",
        key="set",
        path="other",
        affects_results=False,
    )
    mic: bool = setting(False, "Decode the microphone until Ctrl-C.")
    device: str | None = setting(None, "Microphone, by number or name.", "NAME", affects_results=False)
    live: bool | None = setting(None, "Treat input as a microphone's (default for a pipe).")
    rate: int | None = setting(None, "Rate of raw 16-bit input, or of the microphone.", "HZ", range=(1000, 768_000))
    channel: int | None = setting(None, "Use only this channel, counted from 1.", "N", range=(1, None))
    each_channel: bool = setting(False, "Transcribe each channel apart, as for the parties of a call.")
    speakers: str | None = setting(None, "Label words with a diarizer's turns.", "TURNS.rttm", path="input")
    speaker_names: tuple[str, ...] = setting(
        (), "Name the channels, as one dialogue, or the speakers of --speakers.", "A,B", convert=as_names
    )
    track: int | None = setting(None, "Which sound track of a video, counted from 1.", "N", range=(1, None))
    transform: str | None = setting(None, "Use a saved speaker transform, or a folder of them.", "PATH", path="input")
    ref: str | None = setting(None, "What one input says, or a file of that, for the WER.", "TEXT")


@dataclass(frozen=True, kw_only=True)
class OutputConfig:
    """What is written, and where."""

    format: str = setting("text", "By default as -o ends, or text.", choices=FORMATS)
    path: str | None = setting(
        None,
        "Write results here; a folder for subtitles of several inputs.",
        "FILE",
        key="output",
        flags="--output -o",
        path="other",
        affects_results=False,
    )
    nbest: int = setting(0, "Give N alternatives.", "N", range=(0, 10_000))
    lattices: str | None = setting(None, "Write an HTK SLF lattice for each input.", "FOLDER", path="other")
    save_transform: str | None = setting(
        None, "Save what --adapt learns; a folder for several speakers.", "PATH", path="other"
    )
    report: str | None = setting(
        None, "Write error counts, times and sizes.", "FILE.json", path="other", affects_results=False
    )
    errors: str | None = setting(
        None, "Write the errors, aligned with the references.", "FILE", path="other", affects_results=False
    )


@dataclass(frozen=True, kw_only=True)
class RunConfig:
    """How a batch is run."""

    jobs: int = setting(1, "Workers (default 1).", "N", flags="--jobs -j", range=(1, 1024), affects_results=False)
    cluster: str | None = setting(None, "Run on this Dask scheduler.", "ADDRESS", affects_results=False)
    resume: bool = setting(False, "Go on with a batch that was stopped; needs -o.", affects_results=False)
    # Every command has this flag already.
    quiet: bool = setting(False, "Only warnings and errors on stderr.", has_flag=False, affects_results=False)


@dataclass(frozen=True, kw_only=True)
class Config:
    """It holds values only. A setting's name is unique among all the groups, so one name finds it."""

    model: ModelConfig = field(default_factory=ModelConfig)
    language: LanguageConfig = field(default_factory=LanguageConfig)
    search: Mapping[str, Any] = table("Changes to the preset's `SearchOptions`.", is_argument=True)
    endpointing: Mapping[str, Any] = table("Changes to `Endpointing`.", is_argument=True)
    text: TextConfig = field(default_factory=TextConfig)
    input: InputConfig = field(default_factory=InputConfig)
    output: OutputConfig = field(default_factory=OutputConfig)
    subtitles: SubtitleOptions = field(default_factory=SubtitleOptions)
    run: RunConfig = field(default_factory=RunConfig)
    server: Mapping[str, Any] = table("The settings of `lexitree serve`.", affects_results=False)

    @classmethod
    def from_keys(cls, values: Mapping[str, Any]) -> Self:
        """From settings under the names that config files give them."""
        return cls().changed(**{KEYS[key].name: value for key, value in values.items()})

    @classmethod
    def from_arguments(cls, **arguments: Any) -> Self:
        for name in arguments.keys() - ARGUMENTS.keys():
            raise TypeError(f"Recognizer() got an unexpected keyword argument '{name}'")
        return cls().changed(**arguments)

    def changed(self, **values: Any) -> Self:
        groups = defaultdict[str, dict[str, Any]](dict)
        for name, value in values.items():
            own = SETTINGS[name]
            groups[own.group][name] = own.convert(value) if own.convert else value
        ungrouped = groups.pop("", {})
        grouped = {group: dataclasses.replace(getattr(self, group), **changes) for group, changes in groups.items()}
        return dataclasses.replace(self, **grouped, **ungrouped)

    def value_of(self, own: Setting) -> Any:
        return getattr(getattr(self, own.group) if own.group else self, own.name)

    def arguments(self) -> dict[str, Any]:
        """What to give `Recognizer`: its arguments that differ from their defaults."""
        given = {name: value for name, own in ARGUMENTS.items() if (value := self.value_of(own)) != own.default}
        if self.language.keyword_file:
            given["keywords"] = [*read_keywords(self.language.keyword_file), *given.get("keywords", ())]
        return given

    def acoustic_arguments(self) -> dict[str, Any]:
        """Those `arguments` that say how words sound, and not which may be said or how they are searched for."""
        names = ("am", "preset", "network", "warp", "scorer", "dictionary")
        return {name: value for name in names if (value := self.value_of(SETTINGS[name])) != SETTINGS[name].default}

    def input_files(self) -> list[PathLike]:
        """The models, word lists and the like that it names."""
        values = (self.value_of(own) for own in SETTINGS.values() if own.path == "input")
        return [path for value in values for path in _as_paths(value or ())]

    @property
    def adapts(self) -> bool:
        """Whether to adapt to the speaker when no transform is given."""
        if self.model.adapt is not None:
            return self.model.adapt
        return PRESETS[self.model.preset].adapt and not (self.model.is_pretrained or self.language.has_keywords)


SETTINGS = {own.name: own for own in settings_of(Config, argument_groups=("model", "language", "text"))}
KEYS = {own.key: own for own in SETTINGS.values()}
ARGUMENTS = {name: own for name, own in SETTINGS.items() if own.is_argument}
