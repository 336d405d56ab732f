"""A filler for speech that the text lacks, which can be added to any acoustic model.

In each frame it scores a set share of the way from the best phone state down to the average one, or as a pause if that
is better. The right words beat it and wrong ones do not, however sharp the model's scores or poor the sound.
"""

import copy
import dataclasses
from collections import deque
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ...common.arrays import CACHE_LINE, IMPOSSIBLE, Array, aligned_zeros, frozen, single
from ...common.kernels.decorators import kernel
from ...frontend.voice.normalisation import Features
from ...lm.word_graph import WordGraph
from ...models.phones import PhoneSet
from ..acoustics.interface import Acoustics, PlainLayout
from ..engine import Engine, Workspace
from ..search.options import SearchOptions
from ..search.search import BLOCK_FRAMES, Origin, Outcome, Search

_NAME = "<other>"
# Fills rows that have the filler's column too, and returns its scores as the search counts them.
_ScoreWithFiller: TypeAlias = Callable[[Features, Array], Array]


class _Filler(NamedTuple):
    # Columns.
    states: Array
    pauses: Array
    share: float
    unit: float


class OtherSpeech:
    def __init__(self, plain: Acoustics, share: float) -> None:
        layout, phones = plain.layout, plain.phones
        self._plain, self.phone = plain, len(phones.names)
        self._idle: list[_ScoreWithFiller] = []
        states = frozen(np.unique(layout.columns[phones.senones[: len(phones.names)]]), np.uint32)
        pauses = frozen(layout.columns[phones.senones[phones.silence]], np.uint32)
        self._filler = _Filler(states, pauses, single(share), single(layout.unit))
        # The same model, but the filler takes the place of its noises, and has a column after its own.
        self.acoustics = copy.copy(plain)
        columns = frozen(np.append(layout.columns, layout.width), layout.columns.dtype)
        wider = PlainLayout(columns, layout.width + CACHE_LINE, layout.row_type, layout.unit)
        more_phones = _with_filler(phones, senone=len(layout.columns))
        Acoustics.__init__(self.acoustics, plain.clock, more_phones, {_NAME: self.phone}, wider)

    def widen(self, scored: Array, rows: Array) -> Array:
        """Copy the plain model's rows, and add the filler's column.

        Returns its scores as the search counts them: log likelihoods, less the best phone state's.
        """
        misfits = np.empty(len(scored), np.float32)
        _widen(scored, self._filler, rows, misfits)
        return misfits

    def borrow(self) -> _ScoreWithFiller:
        try:
            return self._idle.pop()
        except IndexError:
            return self._start()

    def give_back(self, score: _ScoreWithFiller) -> None:
        self._idle.append(score)

    def _start(self) -> _ScoreWithFiller:
        score_plainly, layout = self._plain.start(), self._plain.layout
        block = aligned_zeros((BLOCK_FRAMES, layout.width), layout.row_type)

        def score(features: Features, rows: Array) -> Array:
            score_plainly(features, block[: len(rows)])
            return self.widen(block[: len(rows)], rows)

        return score


@kernel
def _widen(scored: Array, filler: _Filler, rows: Array, misfits: Array) -> None:
    for frame in range(len(scored)):
        own, row, best, total = scored[frame], rows[frame], IMPOSSIBLE, single(0)
        for column in range(len(own)):
            row[column] = own[column]
        for column in filler.states:
            best, total = max(best, single(own[column])), total + single(own[column])
        score = best + filler.share * (total / len(filler.states) - best)
        for column in filler.pauses:
            score = max(score, single(own[column]))
        row[len(own)], misfits[frame] = score, (score - best) * filler.unit


def _with_filler(phones: PhoneSet, senone: int) -> PhoneSet:
    count = len(phones.names)
    return dataclasses.replace(
        phones,
        names=(*phones.names, _NAME),
        is_filler=frozen(np.append(phones.is_filler, True)),
        senones=frozen(np.insert(phones.senones, count, senone, axis=0)),
        matrix=frozen(np.insert(phones.matrix, count, phones.matrix[phones.silence])),
    )


class TolerantEngine(Engine):
    """For one stream."""

    def __init__(self, other: OtherSpeech, graph: WordGraph, options: SearchOptions) -> None:
        super().__init__(other.acoustics, graph, options)
        self.other, self._score = other, other.borrow()
        # For each segment that no listener has taken yet.
        self._other_scores = deque[Array]()

    def borrow(self) -> Workspace:
        search = _TolerantSearch(self, self._other_scores)
        return Workspace(lambda features, rows: search.other_scores.append(self._score(features, rows)), search)

    def give_back(self, workspace: Workspace) -> None:
        """Only the scoring function can serve another text."""
        self.other.give_back(self._score)

    def take_other_scores(self) -> Array:
        """What other speech would score in each frame of the next segment."""
        return np.repeat(self._other_scores.popleft(), self.options.frame_step)


class _TolerantSearch(Search):
    def __init__(self, engine: Engine, finished: deque[Array]) -> None:
        layout = engine.acoustics.layout
        super().__init__(engine.search_graph, engine.options, layout.width, layout.row_type)
        self.other_scores: list[Array] = []
        self._finished = finished

    def begin(self, origin: Origin) -> None:
        super().begin(origin)
        self.other_scores.clear()

    def end(self) -> Outcome:
        self._hand_over()
        return super().end()

    def _hand_over(self) -> None:
        self._finished.append(np.concatenate([np.zeros(0), *self.other_scores]))

    def cut(self, earliest: int, latest: int) -> Outcome:
        """Never at the present frame, where words that have just begun may still trail a long filler."""
        self._hand_over()
        outcome = super().cut(earliest, latest)
        frames = outcome.ends["frame"]
        settled = np.flatnonzero(frames == frames[frames <= latest][-1])
        if frames[-1] <= latest or frames[settled[0]] < earliest:
            return outcome
        return outcome._replace(ends=outcome.ends[: settled[np.argmax(outcome.ends["score"][settled])] + 1])
