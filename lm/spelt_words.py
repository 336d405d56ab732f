"""Looking up spellings, whole or begun, in a word graph whose pronunciations are letters."""

import bisect
import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..common.arrays import IMPOSSIBLE
from .word_graph import NO_STATE, WordGraph

_REMEMBERED = 1 << 16


class Step(NamedTuple):
    word: int
    log_prob: float
    state: int


class SpeltGraph:
    """A space in a spelling parts the words of an entry such as "e-mail"."""

    def __init__(self, graph: WordGraph, letters: Sequence[str]) -> None:
        self.graph = graph
        self._numbers = {letter: number for number, letter in enumerate([*letters, " "])}
        phones, bounds = graph.phones.tobytes(), graph.phone_offsets.tolist()
        self._spellings = [phones[start:stop] for start, stop in itertools.pairwise(bounds)]
        # A binary search in a field of records would copy the field each time.
        self._pronunciations = np.ascontiguousarray(graph.arcs["pronunciation"])
        self.steps = functools.lru_cache(_REMEMBERED)(self._steps)
        self.best_log_prob = functools.lru_cache(_REMEMBERED)(self._best_log_prob)

    def _steps(self, state: int, text: str) -> list[Step]:
        """The words that are spelt so and may follow `state`."""
        found: dict[int, list[Step]] = {}
        for backoff, arcs in self._arcs(state, text + " ", is_whole=True):
            own: dict[int, list[Step]] = {}
            for pronunciation, score, target in self.graph.arcs[arcs].tolist():
                step = Step(int(self.graph.word_of[pronunciation]), backoff + score, target)
                own.setdefault(pronunciation, []).append(step)
            found = own | found
        return [step for steps in found.values() for step in steps]

    def _best_log_prob(self, state: int, text: str) -> float:
        """About that of the likeliest word after `state` that starts so."""
        scores = self.graph.arcs["score"]
        found = (backoff + float(scores[arcs].max()) for backoff, arcs in self._arcs(state, text, is_whole=False))
        return max(found, default=float(IMPOSSIBLE))

    def _arcs(self, state: int, text: str, is_whole: bool) -> Iterator[tuple[float, slice]]:
        """Those of the state, and then of each that it backs off to, with the cost of getting there."""
        if not self._numbers.keys() >= set(text):
            return
        spelling = bytes(self._numbers[letter] for letter in text)
        low = bisect.bisect_left(self._spellings, spelling)
        high = bisect.bisect_right(self._spellings, spelling if is_whole else spelling + b"\xff", low)
        bounds, backoff = np.array([low, high], self._pronunciations.dtype), 0.0
        while low < high and state != NO_STATE:
            first, stop = self.graph.states["first_arc"][state : state + 2].tolist()
            start, end = (first + self._pronunciations[first:stop].searchsorted(bounds)).tolist()
            if start < end:
                yield backoff, slice(start, end)
            _, state, cost, _ = self.graph.states[state].tolist()
            backoff += cost
