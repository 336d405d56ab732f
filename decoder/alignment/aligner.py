"""Forced alignment: when each word and phone of a known text is said."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from ...common.arrays import Array, Records
from ...common.errors import LexitreeError, require
from ...common.files import DEFAULT_MODEL, PathLike
from ...frontend.voice.fitting import VoiceFitter
from ...lm.word_graph import sequence_graph
from ...lm.words.dictionary import Pronunciation
from ...lm.words.lexicon import Lexicon
from ...lm.words.vocabulary import DictionarySources
from ...models.formats.storage import load_model
from ...models.model import AcousticModel
from ...models.scorer_choice import choose_scorer
from ..acoustics.gaussians import GaussianAcoustics, voice_fitter
from ..engine import Engine
from ..presets import PLAIN_TIMING, search_options
from ..results import Phone, Transcript, Word, within
from ..streaming.endpointing import Endpointing
from ..streaming.inputs import AudioInput, open_input, run_stream
from ..streaming.segmenter import Segment
from ..streaming.stream import Listener, Stream
from .recording import RecordingEngine
from .states import StateAlignment, align_states

# With one word sequence there is nothing to weigh but pauses, and nothing to keep but the best path.
_SEARCH = {"word_penalty": 0.0, "lattice_beam": 0.0, "last_phone_share": 0.0, "max_hmms": 1000, "cache_arcs": 1 << 14}
_SEARCH |= PLAIN_TIMING
# The text is lost when this many words in a row have a mean confidence below the limit. Fewer words say too little.
_LOST_WORDS, _FEWEST_WORDS, _LOST_CONFIDENCE = 8, 4, 0.35


class AlignmentListener(Listener):
    """Keeps the words and phones. A subclass can take the frames too."""

    def __init__(self, engine: Engine) -> None:
        super().__init__()
        assert isinstance(engine, RecordingEngine)
        self._engine = engine
        # The rows of scores of the segment being heard.
        self.blocks: list[Array] = []
        self.words: list[Word] = []
        self.is_complete = False

    def align(self, segment: Segment) -> StateAlignment:
        return align_states(self._engine, segment, self.blocks)

    def hear(self, segment: Segment) -> None:
        self.blocks = self._engine.scored.popleft()
        alignment = self.align(segment)
        self.is_complete = segment.complete
        numbers, firsts, counts = np.unique(alignment.phone_number, return_index=True, return_counts=True)
        engine, phones = self._engine, [list[Phone]() for _ in segment.spans]
        for number, first, count in zip(numbers, segment.start + firsts, counts, strict=True):
            if number >= 0:
                times = map(engine.clock.seconds, (first, first + count))
                phones[alignment.span[number]].append(Phone(engine.phones.names[alignment.phone[number]], *times))
        words = segment.words(self._engine, _confidences(segment.spans, self._engine.options.misfit_per_frame))
        self.words += [dataclasses.replace(word, phones=tuple(phones[place])) for place, word in words.items()]


def _confidences(spans: Records, allowance: float) -> Array:
    """Posteriors are all one when the words are given, so this is how well the sound fits: a half at the allowance."""
    fit = spans["acoustic"].astype(float) / np.maximum(spans["stop"] - spans["start"], 1)
    return 0.5 + 0.5 * np.tanh(2 * (fit / allowance + 1))


class Aligner:
    """Immutable once loaded. The arguments are those of `Recognizer`."""

    def __init__(
        self,
        *,
        am: PathLike | AcousticModel = DEFAULT_MODEL,
        dictionary: PathLike = DEFAULT_MODEL,
        extra_dictionaries: Sequence[PathLike] = (),
        words: Mapping[str, str | None] | None = None,
    ) -> None:
        model = load_model(am)
        sources = DictionarySources(dictionary, extra_dictionaries, words)
        self._forcer = Forcer(model, sources.load(model.phones.names), voice_fitter(model))

    def align(self, audio: AudioInput, text: str, rate: int | None = None) -> Transcript:
        """The words of ordinary punctuated `text`, with their phones. The audio may be of any length."""
        engine = self._forcer.engine_for(text)
        return self._forcer.run(engine, AlignmentListener(engine), audio, rate)


class Forcer:
    """The search, held to one transcript at a time."""

    def __init__(self, model: AcousticModel, dictionary: Lexicon, fitter: VoiceFitter | None) -> None:
        self.acoustics = GaussianAcoustics(*choose_scorer(model, {}), fitter)
        self._dictionary = dictionary
        self._options = search_options("default", model.tying, True, _SEARCH)

    def engine_for(self, text: str) -> Engine:
        tokens = self._dictionary.read(text)
        require(tokens, "the text has no words")
        # A figure may be read differently in each place.
        spoken: dict[str, list[Pronunciation]] = {}
        for written, pronunciations in tokens:
            spoken[written] = list(dict.fromkeys(spoken.get(written, []) + pronunciations))
        graph = sequence_graph([token.written for token in tokens], spoken)
        return RecordingEngine(self.acoustics, graph, self._options)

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
