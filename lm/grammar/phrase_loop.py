"""Any number of phrases from a list, in any order, and optionally any other speech between them."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ...common.arrays import IMPOSSIBLE
from ..word_graph import WordArcs, WordGraph, build_graph
from ..words.lexicon import Token

UNKNOWN_WORD = "[unk]"
# Other speech is any phones, each a word of its own. Each costs this, so a phrase wins if it fits nearly as well.
_PHONE_LOG_PROB = -2.5


def phrase_loop(phrases: Sequence[Sequence[Token]], unknown_phones: Sequence[int] = ()) -> WordGraph:
    """State 0 lies between phrases. Phrases that start alike share states."""
    spoken = {token.written: token.pronunciations for phrase in phrases for token in phrase}
    numbers, log_prob = {word: number for number, word in enumerate(spoken)}, -math.log(max(len(phrases), 1))
    states: dict[tuple[int, ...], int] = {(): 0}
    arcs = {(0, len(numbers) + place, _PHONE_LOG_PROB, 0) for place in range(len(unknown_phones))}
    for phrase in phrases:
        words = tuple(numbers[token.written] for token in phrase)
        for place, word in enumerate(words):
            target = 0 if place + 1 == len(words) else states.setdefault(words[: place + 1], len(states))
            arcs.add((states[words[:place]], word, 0.0 if place else log_prob, target))
    return build_graph(
        [*spoken, *[UNKNOWN_WORD] * len(unknown_phones)],
        [*spoken.values(), *([bytes([phone])] for phone in unknown_phones)],
        WordArcs(*map(np.array, zip(*sorted(arcs), strict=True))),
        np.append(0, np.full(len(states) - 1, IMPOSSIBLE)),
    )


class PhraseSplitter:
    """Finds the phrases in what a loop has heard. Of several ways, it takes the one with the fewest."""

    def __init__(self, tagged: Mapping[tuple[str, ...], str]) -> None:
        """Each phrase has a tag, or ""."""
        self._tags = {(UNKNOWN_WORD,): "", **tagged}
        self._lengths = sorted(set(map(len, self._tags)), reverse=True)

    def whole_length(self, words: Sequence[str]) -> int:
        """How many are left without a last phrase that is unfinished."""
        return sum(map(len, self._split(words)))

    def tags(self, words: Sequence[str]) -> tuple[str, ...]:
        return tuple(filter(None, map(self._tags.__getitem__, self._split(words))))

    def _split(self, words: Sequence[str]) -> list[tuple[str, ...]]:
        # For each place where a phrase can end: how many lead there, and where the last of them starts.
        best = {0: (0, 0)}
        for stop in range(1, len(words) + 1):
            starts = (stop - length for length in self._lengths if stop - length in best)
            if ways := [(best[start][0] + 1, start) for start in starts if tuple(words[start:stop]) in self._tags]:
                best[stop] = min(ways)
        phrases, stop = [], max(best)
        while stop:
            start = best[stop][1]
            phrases.append(tuple(words[start:stop]))
            stop = start
        return phrases[::-1]
