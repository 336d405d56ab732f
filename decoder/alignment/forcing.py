"""The search, held strictly to one transcript."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...common.errors import LexitreeError, require
from ...frontend.voice.normalisation import Features
from ...lm.word_graph import WordGraph, sequence_graph
from ...lm.words.dictionary import Pronunciation
from ...lm.words.lexicon import Lexicon
from ..acoustics.choice import SphinxModels
from ..engine import Engine
from ..results import Word
from ..streaming.inputs import AudioInput, open_input, run_search
from ..streaming.segmenter import SearchSegment
from ..streaming.transcribing import Listener
from .chains import Chain, chain_of
from .given_text import SEARCH, fitted_words

# The text is lost when this many words in a row have a mean confidence below the limit. Fewer words say too little.
_LOST_WORDS, _FEWEST_WORDS, _LOST_CONFIDENCE = 8, 4, 0.35
# Wide enough for the models that training makes of this one.
_SLACK_SECONDS = 0.2


class Stretch(NamedTuple):
    """Up to half a minute of an utterance, ready for `align_states`."""

    start: int
    features: Features
    chain: Chain


class Forced(NamedTuple):
    words: list[Word]
    stretches: list[Stretch]


class Forcer:
    """For one transcript at a time, as training needs. Any mismatch is an error."""

    def __init__(self, models: SphinxModels, dictionary: Lexicon) -> None:
        # What the model is to learn from is never held back as noise.
        self._setup = models.alignment_setup(SEARCH | {"speech_threshold": 0.0})
        self._dictionary, self.frontend = dictionary, models.frontend
        self.senone_rows = self._setup.acoustics.senone_rows

    def __call__(self, audio: AudioInput, text: str) -> Forced:
        engine = Engine(self._setup.acoustics, self._graph_of(text), self._setup.options)
        collector = _Collector(engine)
        with open_input(audio, None, self.frontend) as source:
            run_search(engine, source, collector)
            _check_progress(collector.found.words, collector.is_complete, total=len(engine.graph.states) - 2)
        return collector.found

    def _graph_of(self, text: str) -> WordGraph:
        tokens = self._dictionary.read(text)
        require(tokens, "the text has no words")
        # A figure may be read differently in each place.
        spoken: dict[str, list[Pronunciation]] = {}
        for written, pronunciations in tokens:
            spoken[written] = list(dict.fromkeys(spoken.get(written, []) + pronunciations))
        return sequence_graph([token.written for token in tokens], spoken)


class _Collector(Listener):
    shares_segments = False

    def __init__(self, engine: Engine) -> None:
        super().__init__()
        self._engine, self.found, self.is_complete = engine, Forced([], []), False

    def accept_segment(self, segment: SearchSegment) -> None:
        self.is_complete = segment.complete
        self.found.words.extend(fitted_words(self._engine, segment).values())
        chain = chain_of(self._engine, segment, _SLACK_SECONDS)
        self.found.stretches.append(Stretch(segment.start, segment.own_features, chain))


def _check_progress(words: Sequence[Word], is_complete: bool, total: int) -> None:
    window = min(max(len(words), _FEWEST_WORDS), _LOST_WORDS)
    running = np.cumsum([0, *(word.confidence for word in words)])
    lost = np.flatnonzero(running[window:] - running[:-window] < window * _LOST_CONFIDENCE)
    if is_complete and not len(lost):
        return
    good = words[: lost[0]] if len(lost) else words
    reached = f", up to '{' '.join(word.word for word in good[-4:])}' at {good[-1].end:.2f} s" if good else ""
    raise LexitreeError(f"aligned only {len(good)} of {total} words{reached}; the text and the audio differ after that")
