"""Changing a few words of a compiled word graph, in a small part of the time that compiling it takes."""

import bisect
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array, frozen, offsets, records
from ..common.cache import pack_strings
from ..common.errors import require
from .word_graph import END_OF_WORD, NO_STATE, STATE, WORD_ARC, WordGraph, split_slices
from .words.dictionary import MAX_PHONES_PER_WORD, Pronunciation, fold

# About that of the thousandth most common English word: a word that someone adds is one they expect.
ADDED_WORD_LOG_PROB = math.log(1e-4)
# In an n-gram model's graph, this state has an arc for every word, and all others back off to it.
EMPTY_HISTORY = 0
# The search keeps room for this many states in a chain of back-offs.
_LONGEST_CHAIN = 16
# numpy moves records of plain bytes several times faster than ones with fields.
_ARC_BYTES = np.dtype((np.void, WORD_ARC.itemsize))
# Fresh memory for copies of a whole table would take longer to get than to fill.
_ARCS_AT_ONCE = 1 << 16


class Arcs(NamedTuple):
    """All the arcs of one word, sorted by source."""

    source: Array
    score: Array
    target: Array


def add_words(graph: WordGraph, words: Mapping[str, Sequence[Pronunciation]]) -> WordGraph:
    """The graph with more pronunciations. A word that it lacks joins an n-gram model, but not a grammar."""
    editor = GraphEditor(graph)
    editor.add_words(words)
    return editor.finish()


class GraphEditor:
    """Collects changes, and makes a new graph of them. Old words and states keep their numbers."""

    def __init__(self, graph: WordGraph) -> None:
        self._graph, self._words = graph, list(graph.words)
        self._numbers: dict[str, list[int]] = {}
        for number, word in enumerate(self._words):
            self._numbers.setdefault(fold(word), []).append(number)
        self._new_pronunciations: list[tuple[Pronunciation, int]] = []
        # With spare room at the end, as copying it for each new state would take longer than all else.
        self._states, self._state_count = graph.states[:-1], len(graph.states) - 1
        # These replace the graph's own arcs for their words.
        self.arcs: dict[int, Arcs] = {}

    @property
    def states(self) -> Array:
        return self._states[: self._state_count]

    def numbers(self, word: str) -> list[int]:
        """The word's number; or if no spelling is exactly its own, those of the ones that differ in case."""
        alike = self._numbers.get(fold(word), [])
        return [number for number in alike if self._words[number] == word] or alike

    def add_words(self, words: Mapping[str, Sequence[Pronunciation]]) -> None:
        fresh: set[tuple[Pronunciation, int]] = set(self._new_pronunciations)
        for word, variants in words.items():
            require(word and "\n" not in word, f"{word!r} is not a word")
            fit = all(0 < len(phones) <= MAX_PHONES_PER_WORD and END_OF_WORD not in phones for phones in variants)
            require(variants and fit, f"'{word}' needs a pronunciation of 1 to {MAX_PHONES_PER_WORD} phones")
            if not self.numbers(word) and self._graph.backs_off:
                history = np.array([EMPTY_HISTORY])
                self.arcs[len(self._words)] = Arcs(history, np.array([ADDED_WORD_LOG_PROB]), history)
                self._numbers[fold(word)] = [len(self._words)]
                self._words.append(word)
            fresh.update((bytes(phones), number) for number in self.numbers(word) for phones in variants)
        self._new_pronunciations = sorted(pair for pair in fresh if self._old_pronunciation(self._place(pair)) != pair)

    def open_arcs(self, words: Iterable[int]) -> None:
        """Copy the arcs of these words into `arcs`. Each call reads the whole graph."""
        graph, wanted = self._graph, sorted(set(words) - set(self.arcs))
        if not wanted:
            return
        # A word's pronunciations have the same arcs, so its first stands for all.
        spoken = np.flatnonzero(np.isin(graph.word_of, wanted))
        is_chosen = np.zeros(len(graph.word_of), bool)
        is_chosen[spoken[np.unique(graph.word_of[spoken], return_index=True)[1]]] = True
        places = np.flatnonzero(is_chosen.take(graph.arcs["pronunciation"]))
        word_of_arc = graph.word_of[graph.arcs["pronunciation"][places]]
        by_word = np.argsort(word_of_arc, kind="stable")
        places, stops = places[by_word], np.searchsorted(word_of_arc[by_word], wanted, "right")
        source = np.searchsorted(graph.states["first_arc"], places, "right") - 1
        columns = (source, graph.arcs["score"][places], graph.arcs["next_state"][places].astype(np.int64))
        for word, *arcs in zip(wanted, *(np.split(column, stops[:-1]) for column in columns), strict=True):
            self.arcs[word] = Arcs(*arcs)

    def add_states_before(self, states: Array) -> Array:
        """New states, each of which has no arcs and backs off to one of `states` for nothing."""
        new = np.arange(self._state_count, self._state_count + len(states))
        if not len(states):
            return new
        self._state_count += len(states)
        if self._state_count > len(self._states):
            self._states = np.append(self._states, np.zeros(self._state_count, STATE))
        self._states[new] = records(STATE, backoff_state=states, final=self._states["final"][states])
        return new

    def follow(self, states: Array, word: int) -> tuple[Array, Array]:
        """In an n-gram model, the score of a word in `arcs` after each of `states`, and the state that it leads to."""
        arcs, table = self.arcs[word], self._states
        states, score = states.copy(), np.zeros(len(states))
        while True:
            places = np.searchsorted(arcs.source, states, "right") - 1
            lacks = arcs.source[places] != states
            if not lacks.any():
                return score + arcs.score[places], arcs.target[places]
            score[lacks] += table["backoff"][states[lacks]]
            states[lacks] = table["backoff_state"][states[lacks]]

    def finish(self) -> WordGraph:
        graph = self._graph
        self.open_arcs(word for _, word in self._new_pronunciations)
        if not self.arcs:
            return graph
        renumbered, word_of, phone_offsets, phones = self._merged_pronunciations()
        arcs, first_arc = self._merged_arcs(renumbered, word_of)
        states = np.concatenate([self.states, graph.states[-1:]])
        states["first_arc"] = first_arc
        self._check_chains(states)
        spellings = np.append(graph.spellings, pack_strings(self._words[len(graph.words) :]))
        splits, first_split = split_slices(arcs, first_arc, phone_offsets, phones)
        spellings, word_of, phone_offsets, phones = map(frozen, (spellings, word_of, phone_offsets, phones))
        return WordGraph(
            spellings, word_of, phone_offsets, phones, frozen(states), frozen(arcs), splits, first_split, graph.start
        )

    def _old_pronunciation(self, number: int) -> tuple[Pronunciation, int]:
        if number == len(self._graph.word_of):
            return b"", -1
        return self._graph.pronunciation(number).tobytes(), int(self._graph.word_of[number])

    def _place(self, pronunciation: tuple[Pronunciation, int]) -> int:
        return bisect.bisect_left(range(len(self._graph.word_of)), pronunciation, key=self._old_pronunciation)

    def _merged_pronunciations(self) -> tuple[Array, Array, Array, Array]:
        """The new number of each old pronunciation, then the graph's `word_of`, `phone_offsets` and `phones`."""
        graph, new = self._graph, self._new_pronunciations
        places, lengths = np.array([(self._place(pair), len(pair[0])) for pair in new], np.int64).reshape(-1, 2).T
        old = np.arange(len(graph.word_of))
        new_phones = np.frombuffer(b"".join(phones for phones, _ in new), np.uint8)
        return (
            (old + np.searchsorted(places, old, "right")).astype(np.uint32),
            np.insert(graph.word_of, places, [word for _, word in new]),
            offsets(np.insert(np.diff(graph.phone_offsets), places, lengths)).astype(np.int32),
            np.insert(graph.phones, np.repeat(graph.phone_offsets[places], lengths), new_phones),
        )

    def _merged_arcs(self, renumbered: Array, word_of: Array) -> tuple[Array, Array]:
        """The graph's `arcs`, and each state's first one."""
        graph, is_edited = self._graph, np.isin(word_of, list(self.arcs))
        edited = np.flatnonzero(is_edited)
        copies = [self.arcs[word] for word in word_of[edited].tolist()]
        source, score, target = map(np.concatenate, zip(*copies, strict=True))
        pronunciation = np.repeat(edited, [len(arcs.source) for arcs in copies])
        in_order = np.argsort(source, kind="stable")
        new = records(WORD_ARC, pronunciation=pronunciation, score=score, next_state=target)[in_order]

        old_first = np.pad(graph.states["first_arc"], (0, self._state_count + 1 - len(graph.states)), "edge")
        source, old_before = source[in_order], np.searchsorted(renumbered, new["pronunciation"])
        places = _places(graph.arcs["pronunciation"], old_first[source], old_first[source + 1], old_before)
        merged, filled, dropped = np.empty(len(graph.arcs) + len(new), _ARC_BYTES), 0, []
        for start in range(0, len(graph.arcs) + 1, _ARCS_AT_ONCE):
            old = graph.arcs.view(_ARC_BYTES)[start : start + _ARCS_AT_ONCE].copy().view(WORD_ARC)
            old["pronunciation"] = renumbered.take(old["pronunciation"])
            is_kept = ~is_edited.take(old["pronunciation"])
            among = slice(*np.searchsorted(places, [start, start + _ARCS_AT_ONCE]))
            block = np.insert(old.view(_ARC_BYTES), places[among] - start, new[among].view(_ARC_BYTES))
            block = block[np.insert(is_kept, places[among] - start, True)]
            merged[filled : filled + len(block)] = block
            filled += len(block)
            dropped.append(start + np.flatnonzero(~is_kept))
        kept_first = old_first - np.searchsorted(np.concatenate(dropped), old_first)
        return merged[:filled].view(WORD_ARC), kept_first + offsets(np.bincount(source, minlength=self._state_count))

    def _check_chains(self, states: Array) -> None:
        reached = np.arange(len(self._graph.states) - 1, self._state_count)
        for _ in range(_LONGEST_CHAIN):
            reached = states["backoff_state"][reached]
            reached = reached[reached != NO_STATE]
        require(not len(reached), "the boosted phrases overlap too much; shorten them")


def _places(values: Array, low: Array, high: Array, wanted: Array) -> Array:
    """Where each of `wanted` belongs in its own sorted slice `values[low:high]`: many binary searches at once."""
    low, high = low.astype(np.int64), high.astype(np.int64)
    while len(rows := np.flatnonzero(low < high)):
        middle = (low[rows] + high[rows]) // 2
        is_later = values[middle] < wanted[rows]
        low[rows[is_later]], high[rows[~is_later]] = middle[is_later] + 1, middle[~is_later]
    return low
