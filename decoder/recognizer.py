"""Loaded models, ready to decode."""

import time
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..common.errors import ConfigError, current_source, log, require, suggestion
from ..common.files import DEFAULT_MODEL, PathLike
from ..frontend.audio.samples import check_rate
from ..lm.words.vocabulary import DictionarySources, load_ngram_graph
from ..models.estimation.speaker_transform import SpeakerTransform
from ..models.formats.storage import load_model
from ..models.model import AcousticModel
from ..models.scorer_choice import choose_scorer
from .config import read_config, recognizer_arguments
from .engine import Acoustics, Engine, GrammarUse, voice_fitter
from .presets import PRESETS, search_options
from .results import Transcript
from .streaming.endpointing import Endpointing
from .streaming.inputs import AudioInput, can_reread, open_input, run_stream
from .streaming.stream import Listener, Stream

if TYPE_CHECKING:
    from .training.adaptation import Adapter


class Recognizer:
    """Immutable once loaded. Any number of threads may use one at a time.

    `am` is a Sphinx folder, an .npz file, `en-us` or a loaded model. `lm` is ARPA, .lm.bin, .DMP or `en-us`;
    `grammar`, a JSGF file or a list of phrases, replaces it. `extra_dictionaries` and `words` (spelling to
    phones) add to `dictionary` and to the language model. `search`, `scorer` and `endpointing` are the tables of
    the same names in a config file, and change what `preset` sets.
    """

    def __init__(
        self,
        *,
        am: PathLike | AcousticModel = DEFAULT_MODEL,
        lm: PathLike | None = None,
        grammar: PathLike | None = None,
        dictionary: PathLike = DEFAULT_MODEL,
        extra_dictionaries: Sequence[PathLike] = (),
        words: Mapping[str, str] | None = None,
        preset: str = "default",
        rescore: PathLike | None = None,
        reject: bool = False,
        adapt: bool | None = None,
        warp: bool = True,
        search: Mapping[str, Any] | None = None,
        scorer: Mapping[str, Any] | None = None,
        endpointing: Mapping[str, Any] | None = None,
    ) -> None:
        if preset not in PRESETS:
            raise ConfigError(f"unknown preset '{preset}'; {suggestion(preset, PRESETS)}")
        if grammar is not None and (lm is not None or rescore is not None):
            raise ConfigError("a grammar replaces the language model; leave out --lm and --rescore")
        if reject and grammar is None:
            raise ConfigError("--reject needs a --grammar")
        self._endpointing = Endpointing.from_mapping(endpointing or {})
        self._adapts = PRESETS[preset].adapt if adapt is None else adapt

        source = load_model(am)
        options = search_options(preset, source.tying, grammar is not None, search or {})
        model, chosen = choose_scorer(source, scorer or {})
        sources = DictionarySources(dictionary, extra_dictionaries, words)
        grammar_use = None
        if grammar is None:
            graph = load_ngram_graph(DEFAULT_MODEL if lm is None else lm, sources, model.phones.names)
        else:
            from ..lm.grammar.loading import load_grammar

            graph, tagger = load_grammar(grammar, sources.load(model.phones.names))
            grammar_use = GrammarUse(tagger, reject)
        rescorer = None
        if rescore is not None:
            from .lattice.rescoring import Rescorer

            rescorer = Rescorer(rescore, graph.words, options.rescore_share)
        acoustics = Acoustics(model, chosen, voice_fitter(model) if warp else None)
        self._engine = Engine(acoustics, graph, options, rescore=rescorer, grammar=grammar_use)
        self._first_pass = (
            search_options("default", source.tying, grammar is not None, {}) if preset == "accurate" else options
        )

    @classmethod
    def from_config(cls, path: PathLike, **changes: Any) -> Self:
        """Load what a TOML config names. `changes` are arguments of `Recognizer`, and win over the file."""
        return cls(**recognizer_arguments(read_config(path)) | changes)

    @property
    def sample_rate(self) -> int:
        """The model's own rate. Audio at any other is resampled."""
        return self._engine.model.frontend.sample_rate

    @cached_property
    def vocabulary(self) -> frozenset[str]:
        return frozenset(self._engine.graph.words)

    @property
    def model_bytes(self) -> int:
        """The size of the scorer's parameters in memory."""
        return self._engine.acoustics.scorer.model_bytes

    @property
    def adapts(self) -> bool:
        """Whether it adapts to the speaker when no transform is given."""
        return self._adapts

    def scorer_statistics(self) -> dict[str, float]:
        """Figures particular to the scorer, such as the share of Gaussians computed, over all audio so far."""
        return self._engine.acoustics.scorer.statistics()

    def stream(
        self, rate: int | None = None, *, live: bool = True, transform: SpeakerTransform | None = None
    ) -> Stream:
        """A new stream of audio at `rate`, by default the model's.

        A live one never looks at the future, gives partial results, and ends an utterance at each pause.
        Otherwise it decodes as `transcribe` does, and its results come up to a minute late.
        """
        listener = Listener(transform)
        if transform is not None:
            require(isinstance(transform, SpeakerTransform), "a transform comes from adapt or SpeakerTransform.load")
            transform.check_fits(self._engine.model)
        elif self._adapts:
            listener = self._adapter.running()
        rate = self.sample_rate if rate is None else check_rate(rate)
        if rate / 2 < self._engine.model.frontend.high_hz:
            message = "%sthe audio is %d Hz but the model expects %d Hz; expect many more errors"
            log.warning(message, current_source(), rate, self.sample_rate)
        return Stream(self._engine, rate, live, self._endpointing, listener)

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
        began = time.thread_time()
        if self._adapts and transform is None and not live and can_reread(audio):
            transform = self.adapt([audio], rate)
        adapting = time.thread_time() - began
        with open_input(audio, rate, self._engine.model.frontend) as source:
            transcript = run_stream(self.stream(source.rate, live=live, transform=transform), source, lattice)
        transcript.timings.adaptation += adapting
        return transcript

    def adapt(self, recordings: Sequence[AudioInput], rate: int | None = None) -> SpeakerTransform:
        """Learn a transform from a list of one speaker's untranscribed files, or arrays of samples at `rate`."""
        require(isinstance(recordings, list | tuple), "adapt takes a list of recordings")
        return self._adapter.estimate(recordings, rate)

    def warm_up(self) -> None:
        """Compile and load all that decoding needs, so that the first audio meets no delay."""
        burst = np.random.default_rng(0).normal(0, 1, (2, self.sample_rate // 8)) * [[0.001], [0.1]]
        stream = self.stream(live=False)
        stream.feed(burst.ravel())
        stream.finish()

    @cached_property
    def _adapter(self) -> "Adapter":
        from .training.adaptation import Adapter

        return Adapter(self._engine, self._first_pass)
