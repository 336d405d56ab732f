"""From the search's segments to the words that were heard, with their phones, and the other speech between them."""

from typing import NamedTuple

import numpy as np

from ...models.estimation.densities import Densities
from ..results import Phone, Word
from ..streaming.segmenter import SearchSegment
from ..streaming.transcribing import Listener
from .given_text import fitted_words
from .other_speech import TolerantEngine
from .timing import PhoneTimer


class Heard(NamedTuple):
    word: Word
    number: int
    # The log likelihood that it gains over other speech.
    evidence: float
    # How many stretches of other speech came before it.
    interruptions: int


class TolerantListener(Listener):
    """With no `densities`, words keep the search's times and have no phones."""

    shares_segments = False

    def __init__(self, engine: TolerantEngine, densities: Densities | None) -> None:
        super().__init__()
        self._engine = engine
        self._timer = None if densities is None else PhoneTimer(engine, densities, engine.other.phone)
        self.heard: list[Heard] = []
        self.other_speech: list[tuple[float, float]] = []
        self._ended_in_word = False

    def accept_segment(self, segment: SearchSegment) -> None:
        words = fitted_words(self._engine, segment)
        if self._timer:
            timed = self._timer(segment)
            words = {place: _timed(word, timed.spans[place]) for place, word in words.items()}
            if self._ended_in_word:
                self.heard[-1] = self.heard[-1]._replace(word=_timed(self.heard[-1].word, timed.before))
        totals = np.cumsum(np.append(0.0, self._engine.take_other_scores())).tolist()
        spans, seconds = segment.spans[["word", "start", "stop", "acoustic"]].tolist(), self._engine.clock.seconds
        for place, (number, start, stop, acoustic) in enumerate(spans):
            self._ended_in_word = place in words
            if place in words:
                evidence = acoustic - (totals[stop] - totals[start])
                self.heard.append(Heard(words[place], number, evidence, len(self.other_speech)))
            elif number > segment.lattice.word_count:  # The first filler is silence.
                self.other_speech.append((seconds(segment.start + start), seconds(segment.start + stop)))


def _timed(word: Word, phones: tuple[Phone, ...]) -> Word:
    return Word(word.word, phones[0].start, phones[-1].end, word.confidence, phones) if phones else word
