"""Alignment: when each word and phone of a known text is said."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ...common.errors import LexitreeError, refuse, require
from ...common.files import DEFAULT_MODEL, PathLike
from ...common.progress import Progress, silent
from ...frontend.voice.fitting import VoiceFitter
from ...lm.word_graph import sequence_graph
from ...lm.words.dictionary import Pronunciation
from ...lm.words.lexicon import Lexicon
from ...lm.words.vocabulary import DictionarySources
from ...models.formats.storage import network_for
from ...models.model import AcousticModel
from ...models.network.weights import NetworkWeights
from ...models.pretrained import is_pretrained
from ...models.scorer_choice import choose_scorer
from ..acoustics.choice import SphinxModels
from ..acoustics.gaussians import GaussianAcoustics
from ..acoustics.network import CombinedAcoustics, SmallNetwork
from ..arguments import as_added, check_model, model_for
from ..engine import Engine
from ..loading import load_models
from ..output.retiming import Subtitles
from ..presets import PLAIN_TIMING, Level, search_options
from ..results import Transcript, within
from ..streaming.endpointing import Endpointing
from ..streaming.inputs import AudioInput, can_reread, open_input, run_stream
from ..streaming.stream import Stream
from ..vocabulary import AddedWords
from .following import Follower
from .listener import AlignmentListener
from .recording import BlockPool, RecordingEngine
from .results import Alignment

# With the words given there is nothing to weigh but pauses, and nothing to keep but the best path.
_SEARCH = {"word_penalty": 0.0, "lattice_beam": 0.0, "last_phone_share": 0.0, "max_hmms": 1000, "cache_arcs": 1 << 14}
_SEARCH |= {"frame_step": 1, "minimum_risk": False, "lookahead_frames": 2, **PLAIN_TIMING}
# The text is lost when this many words in a row have a mean confidence below the limit. Fewer words say too little.
_LOST_WORDS, _FEWEST_WORDS, _LOST_CONFIDENCE = 8, 4, 0.35


class Aligner:
    """Immutable once loaded. Any number of threads may use one at a time. The arguments are those of `Recognizer`."""

    def __init__(
        self,
        *,
        am: PathLike | AcousticModel = DEFAULT_MODEL,
        dictionary: PathLike = DEFAULT_MODEL,
        extra_dictionaries: Sequence[PathLike] = (),
        words: AddedWords | Iterable[str] | None = None,
        preset: str = "default",
        network: bool | None = None,
    ) -> None:
        am, words = model_for(am, preset), as_added(words)
        _check_arguments(is_pretrained(am), preset, network, dictionary)
        sources = DictionarySources(dictionary, extra_dictionaries, words)
        models, vocabulary = load_models(am, sources, network=bool(network))
        level: Level = "letters" if is_pretrained(am) else "combined" if network else "gaussians"
        # A model that could adapt has its Gaussians, whose frames are finer than the network's.
        hearing = models.hearing("default", True, _SEARCH, adapts=level != "letters")
        self._follower = Follower(hearing, models.frontend, vocabulary.lexicon, level)
        self._second_opinion: Callable[[], Aligner] | None = None
        if network is None and isinstance(models, SphinxModels) and network_for(models.model):
            same: dict[str, Any] = {"dictionary": dictionary, "extra_dictionaries": extra_dictionaries, "words": words}
            self._second_opinion = functools.cache(lambda: Aligner(am=models.model, network=True, **same))

    def align(self, audio: AudioInput, text: str, rate: int | None = None, *, progress: Progress = silent) -> Alignment:
        """The words of ordinary punctuated `text`, with their phones. The audio may be of any length.

        Speech that the text lacks is passed over, and words that were never said are marked so.
        It is an error if the text is not in the audio at all.
        """
        require(isinstance(text, str), "the text to align must be a string")
        try:
            return self._follower.follow(audio, text, rate, progress)
        except LexitreeError:
            # In a poor recording, the Gaussians alone may not hear even the right text.
            if self._second_opinion is None or not can_reread(audio):
                raise
        return self._second_opinion().align(audio, text, rate, progress=progress)

    def retime(self, audio: AudioInput, subtitles: str, rate: int | None = None, *, progress: Progress = silent) -> str:
        """The content of an SRT or WebVTT file, with the same cues at the times when they are said."""
        require(isinstance(subtitles, str), "the subtitles must be the file's content, as a string")
        source = Subtitles(subtitles)
        return source.retimed(self.align(audio, source.text, rate, progress=progress))


def _check_arguments(pretrained: bool, preset: str, network: bool | None, dictionary: PathLike) -> None:
    refuse(preset not in ("default", "best"), f"alignment has no preset '{preset}'; choose default or best")
    check_model(pretrained, {"preset": preset, "network": network, "dictionary": dictionary}, "leave it out, or --am")


class Forcer:
    """The search, held strictly to one transcript at a time, as training needs. Any mismatch is an error."""

    def __init__(
        self,
        model: AcousticModel,
        dictionary: Lexicon,
        fitter: VoiceFitter | None,
        network: NetworkWeights | None = None,
    ) -> None:
        self.acoustics = GaussianAcoustics(*choose_scorer(model, {}), fitter)
        self._options = search_options("default", model.tying, True, _SEARCH, "combined" if network else "gaussians")
        if network:
            self.acoustics = CombinedAcoustics(self.acoustics, SmallNetwork(model, network), self._options)
        self._dictionary = dictionary
        self._pool = BlockPool(self.acoustics.layout.width, self.acoustics.layout.row_type)

    def engine_for(self, text: str) -> Engine:
        tokens = self._dictionary.read(text)
        require(tokens, "the text has no words")
        # A figure may be read differently in each place.
        spoken: dict[str, list[Pronunciation]] = {}
        for written, pronunciations in tokens:
            spoken[written] = list(dict.fromkeys(spoken.get(written, []) + pronunciations))
        graph = sequence_graph([token.written for token in tokens], spoken)
        return RecordingEngine(self.acoustics, graph, self._options, self._pool)

    def run(
        self, engine: Engine, listener: AlignmentListener, audio: AudioInput, rate: int | None = None
    ) -> Transcript:
        with open_input(audio, rate, self.acoustics.model.frontend) as source:
            transcript = run_stream(Stream(engine, source.rate, False, Endpointing(), listener), source)
            _check_progress(listener, total=len(engine.graph.states) - 2)
        words = tuple(within(word, transcript.audio_seconds) for word in listener.words)
        return dataclasses.replace(transcript, words=words)


def _check_progress(listener: AlignmentListener, total: int) -> None:
    words, window = listener.words, min(max(len(listener.words), _FEWEST_WORDS), _LOST_WORDS)
    running = np.cumsum([0, *(word.confidence for word in words)])
    lost = np.flatnonzero(running[window:] - running[:-window] < window * _LOST_CONFIDENCE)
    if listener.is_complete and not len(lost):
        return
    good = words[: lost[0]] if len(lost) else words
    reached = f", up to '{' '.join(word.word for word in good[-4:])}' at {good[-1].end:.2f} s" if good else ""
    raise LexitreeError(f"aligned only {len(good)} of {total} words{reached}; the text and the audio differ after that")
