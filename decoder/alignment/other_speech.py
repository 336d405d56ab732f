"""A filler for speech that the text lacks, which can be added to any acoustic model.

In each frame it scores a set share of the way from the best phone state down to the average one, or as a pause if that
is better. The right words beat it and wrong ones do not, however sharp the model's scores or poor the sound.
"""

import copy
import dataclasses
from typing import NamedTuple

import numpy as np

from ...common.arrays import CACHE_LINE, IMPOSSIBLE, Array, frozen, single
from ...common.kernels.decorators import kernel
from ...lm.word_graph import WordGraph
from ...models.phones import PhoneSet
from ..acoustics.interface import Acoustics
from ..search.options import SearchOptions
from ..search.search import Outcome, Search
from .recording import BlockPool, RecordingEngine, RecordingSearch

_NAME = "<other>"


class _Layout(NamedTuple):
    columns: Array
    width: int
    row_type: type
    unit: float


class OtherSpeech:
    def __init__(self, plain: Acoustics, share: float) -> None:
        layout, phones = plain.layout, plain.phones
        self.pool = BlockPool(layout.width, layout.row_type)
        self._unit, self._share = layout.unit, share
        self._states = frozen(np.unique(layout.columns[phones.senones[: len(phones.names)]]), np.uint32)
        self._pauses = frozen(layout.columns[phones.senones[phones.silence]], np.uint32)
        # The same model, but the filler takes the place of its noises, and has a column after its own.
        self.acoustics = copy.copy(plain)
        columns = frozen(np.append(layout.columns, layout.width), layout.columns.dtype)
        wider = _Layout(columns, layout.width + CACHE_LINE, layout.row_type, layout.unit)
        more_phones = _with_filler(phones, senone=len(layout.columns))
        Acoustics.__init__(self.acoustics, plain.clock, more_phones, {_NAME: len(phones.names)}, wider)

    def score(self, rows: Array) -> tuple[Array, Array]:
        """In the rows' own units; and as log likelihoods less the best phone state's, as the search counts them."""
        scores, best = np.empty((2, len(rows)), np.float32)
        _score(rows, self._states, self._pauses, single(self._share), scores, best)
        return scores, (scores - best) * self._unit


@kernel
def _score(rows: Array, states: Array, pauses: Array, share: float, scores: Array, best: Array) -> None:
    for frame in range(len(rows)):
        highest, total = IMPOSSIBLE, single(0)
        for column in states:
            highest, total = max(highest, single(rows[frame, column])), total + single(rows[frame, column])
        scores[frame], best[frame] = highest + share * (total / len(states) - highest), highest
        for column in pauses:
            scores[frame] = max(scores[frame], single(rows[frame, column]))


def _with_filler(phones: PhoneSet, senone: int) -> PhoneSet:
    count = len(phones.names)
    return dataclasses.replace(
        phones,
        names=(*phones.names, _NAME),
        is_filler=frozen(np.append(phones.is_filler, True)),
        senones=frozen(np.insert(phones.senones, count, senone, axis=0)),
        matrix=frozen(np.insert(phones.matrix, count, phones.matrix[phones.silence])),
    )


class TolerantEngine(RecordingEngine):
    def __init__(self, other: OtherSpeech, graph: WordGraph, options: SearchOptions) -> None:
        super().__init__(other.acoustics, graph, options, other.pool)
        self.other = other

    def new_search(self) -> Search:
        return _TolerantSearch(self)


class _TolerantSearch(RecordingSearch):
    def __init__(self, engine: TolerantEngine) -> None:
        super().__init__(engine)
        self._other = engine.other

    def copy_scores(self, scored: Array, rows: Array) -> None:
        rows[:, : scored.shape[1]], rows[:, scored.shape[1]] = scored, self._other.score(scored)[0]

    def cut(self, earliest: int, latest: int) -> Outcome:
        """Never at the present frame, where words that have just begun may still trail a long filler."""
        outcome = super().cut(earliest, latest)
        frames = outcome.ends["frame"]
        settled = np.flatnonzero(frames == frames[frames <= latest][-1])
        if frames[-1] <= latest or frames[settled[0]] < earliest:
            return outcome
        return outcome._replace(ends=outcome.ends[: settled[np.argmax(outcome.ends["score"][settled])] + 1])
