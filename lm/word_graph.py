"""What the search knows of language: a weighted automaton over pronunciations.

N-gram models, grammars and transcripts all compile to it. Pronunciations are numbered in the order
of their phones, and a state's arcs are sorted by pronunciation, so those with a common prefix lie together.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..common.arrays import IMPOSSIBLE, Array, frozen, offsets, records, spans, stable_order
from ..common.cache import pack_strings, unpack_strings
from ..common.errors import require
from .ngram.model import MARKERS, SENTENCE_END, SENTENCE_START, NgramModel
from .words.dictionary import Pronunciation

NO_STATE = -1
# The last state is a sentinel that closes the arcs of the one before.
STATE = np.dtype([("first_arc", "u4"), ("backoff_state", "i4"), ("backoff", "f4"), ("final", "f4")])
WORD_ARC = np.dtype([("pronunciation", "u4"), ("score", "f4"), ("next_state", "u4")])
# A state's arcs with the same first `depth` phones are a slice. One of SPLIT_FROM arcs or more is listed in parts,
# so that the search need not read it: a part for the words that end there (END_OF_WORD), and one for each next phone.
# No two such slices start within SPLIT_FROM arcs, so `first_split[depth, first arc // SPLIT_FROM]` finds the list.
SPLIT = np.dtype([("stop", "u4"), ("best_score", "f4"), ("phone", "u4")])
SPLIT_FROM, SPLIT_DEPTHS, END_OF_WORD = 32, 4, 255
_MAX_ARCS = 2**31 - 2**16


class WordArcs(NamedTuple):
    """The arcs of an automaton over words, before pronunciations replace them."""

    source: Array
    word: Array
    score: Array
    target: Array


@dataclass(frozen=True, eq=False)
class WordGraph:
    spellings: Array  # packed strings
    word_of: Array  # [pronunciations]
    phone_offsets: Array  # [pronunciations + 1], into phones
    phones: Array
    states: Array
    arcs: Array
    splits: Array
    first_split: Array
    start: int

    @cached_property
    def words(self) -> list[str]:
        return unpack_strings(self.spellings)

    @property
    def backs_off(self) -> bool:
        """Whether any word can follow any other, as in an n-gram model."""
        return bool(self.states["backoff_state"][self.start] != NO_STATE)

    def pronunciation(self, number: int) -> Array:
        return self.phones[self.phone_offsets[number] : self.phone_offsets[number + 1]]

    def to_arrays(self) -> dict[str, Array]:
        arrays = {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return {**arrays, "start": np.array([self.start])}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        names = ("spellings", "word_of", "phone_offsets", "phones", "states", "arcs", "splits", "first_split")
        return cls(**{name: arrays[name] for name in names}, start=int(arrays["start"][0]))


def build_graph(
    words: Sequence[str],
    pronunciations: Sequence[Sequence[Pronunciation]],
    arcs: WordArcs,
    final: Array,
    start: int = 0,
    backoff: tuple[Array, Array] | None = None,
) -> WordGraph:
    """`pronunciations` has a list for each word; `backoff` is a state and a score for each state."""
    spoken = [(phones, word) for word, variants in enumerate(pronunciations) for phones in variants]
    by_phones = sorted(range(len(spoken)), key=spoken.__getitem__)
    rank = np.argsort(np.array(by_phones, np.int64))
    variant_counts = np.array([len(variants) for variants in pronunciations], np.int64)

    copies = variant_counts[arcs.word]
    require(copies.sum() < _MAX_ARCS, "the language model is too large; prune it")
    origin = np.repeat(np.arange(len(copies), dtype=np.int32), copies)
    pronunciation = rank[spans(offsets(variant_counts)[arcs.word], copies)]
    in_order = stable_order(arcs.source[origin].astype(np.int64) * len(spoken) + pronunciation)
    origin, pronunciation = origin[in_order], pronunciation[in_order]
    table = records(WORD_ARC, pronunciation=pronunciation, score=arcs.score[origin], next_state=arcs.target[origin])

    backoff_state, backoff_score = backoff or (np.full(len(final), NO_STATE), np.zeros(len(final)))
    phone_offsets = frozen(offsets([len(spoken[number][0]) for number in by_phones]), np.int32)
    phones = np.frombuffer(b"".join(spoken[number][0] for number in by_phones), np.uint8)
    first_arc = offsets(np.bincount(arcs.source[origin], minlength=len(final)))
    splits, first_split = split_slices(table, first_arc, phone_offsets, phones)
    return WordGraph(
        spellings=pack_strings(words),
        word_of=frozen([spoken[number][1] for number in by_phones], np.int32),
        phone_offsets=phone_offsets,
        phones=phones,
        states=records(
            STATE,
            first_arc=first_arc,
            backoff_state=np.append(backoff_state, NO_STATE),
            backoff=np.append(backoff_score, 0),
            final=np.append(final, IMPOSSIBLE),
        ),
        arcs=table,
        splits=splits,
        first_split=first_split,
        start=start,
    )


def split_slices(arcs: Array, first_arc: Array, phone_offsets: Array, phones: Array) -> tuple[Array, Array]:
    """The parts of all long slices, and the table that finds them."""
    first_split, levels = np.zeros((SPLIT_DEPTHS, len(arcs) // SPLIT_FROM + 1), np.uint32), list[Array]()
    starts, lengths = first_arc[:-1], np.diff(first_arc)
    pronunciation, score, is_long = arcs["pronunciation"], arcs["score"], lengths >= SPLIT_FROM
    for depth in range(SPLIT_DEPTHS):
        if not is_long.any():
            break
        # Only the arcs of long slices go on to the next depth.
        kept, starts, lengths = np.repeat(is_long, lengths), starts[is_long], lengths[is_long]
        pronunciation, score, first_members = pronunciation[kept], score[kept], offsets(lengths)[:-1]
        places = phone_offsets[:-1] + depth
        phone = np.where(places < phone_offsets[1:], phones.take(places, mode="clip"), END_OF_WORD).take(pronunciation)
        begins_part = np.diff(phone, prepend=phone[:1]) != 0
        begins_part[first_members] = True
        parts = np.flatnonzero(begins_part)
        first_parts = np.searchsorted(parts, first_members)
        first_split[depth, starts // SPLIT_FROM] = sum(map(len, levels)) + first_parts
        starts = parts + np.repeat(starts - first_members, np.diff(first_parts, append=len(parts)))
        lengths, best = np.diff(parts, append=len(phone)), np.maximum.reduceat(score, parts)
        levels.append(records(SPLIT, stop=starts + lengths, best_score=best, phone=phone[parts]))
        is_long = (lengths >= SPLIT_FROM) & (phone[parts] != END_OF_WORD)
    return frozen(np.concatenate([np.zeros(0, SPLIT), *levels])), frozen(first_split)


def sequence_graph(words: Sequence[str], pronunciations: Mapping[str, Sequence[Pronunciation]]) -> WordGraph:
    """The graph that accepts just `words`. State n means that n of them have been said."""
    numbers = {word: number for number, word in enumerate(dict.fromkeys(words))}
    steps = np.arange(len(words))
    arcs = WordArcs(steps, np.array([numbers[word] for word in words], np.int64), np.zeros(len(words)), steps + 1)
    final = np.append(np.full(len(words), IMPOSSIBLE), 0)
    return build_graph(list(numbers), [pronunciations[word] for word in numbers], arcs, final)


def ngram_graph(model: NgramModel, pronunciations: Sequence[Sequence[Pronunciation]]) -> WordGraph:
    """A state for each history that has successors; others fold into the state that they back off to."""
    usable = np.array([bool(p) and w not in MARKERS for w, p in zip(model.words, pronunciations, strict=True)])
    new_number = np.cumsum(usable) - 1
    start_word, end_word = model.numbers.get(SENTENCE_START, -1), model.numbers.get(SENTENCE_END, -1)

    # For each level, from the empty history up: the state each n-gram leads to, and the back-offs on the way.
    state_of, owed = [np.zeros(1, np.int32)], [np.zeros(1, np.float32)]
    backoff_state, backoff = np.array([NO_STATE], np.int32), np.zeros(1, np.float32)
    final = np.zeros(1, np.float32)
    arcs = []
    for order, level in enumerate(model.levels, 1):
        history, word = np.divmod(level.keys, len(model.words))
        source = state_of[-1][history]
        final[source[word == end_word]] = level.log_prob[word == end_word]

        target, debt = _longest_suffixes(model, order, state_of, owed)
        debt += level.backoff
        is_state = (word == start_word) & (order == 1)
        if order < model.order:
            successors, next_word = np.divmod(model.levels[order].keys, len(model.words))
            is_state[successors[usable[next_word] | (next_word == end_word)]] = True
            if order + 1 < model.order:  # A longer history is reached only through this one.
                is_state[successors[model.levels[order + 1].keys // len(model.words)]] = True
        backoff_state = np.append(backoff_state, target[is_state])
        backoff = np.append(backoff, debt[is_state])
        first_new = len(final)
        final = np.append(final, (final[target[is_state]] + debt[is_state]) * (end_word >= 0))
        target[is_state], debt[is_state] = np.arange(first_new, len(final)), 0
        state_of.append(target)
        owed.append(debt)
        kept = usable[word]
        arcs.append(WordArcs(source[kept], new_number[word[kept]], (level.log_prob + debt)[kept], target[kept]))

    if start_word >= 0:
        start = int(state_of[1][start_word])
    else:
        start = len(final)
        backoff_state = np.append(backoff_state, 0)
        backoff = np.append(backoff, 0)
        final = np.append(final, final[0])
    numbers = np.flatnonzero(usable).tolist()
    return build_graph(
        [model.words[number] for number in numbers],
        [pronunciations[number] for number in numbers],
        WordArcs(*map(np.concatenate, zip(*arcs, strict=True))),
        final,
        start,
        (backoff_state, backoff),
    )


def _longest_suffixes(model: NgramModel, order: int, state_of: list[Array], owed: list[Array]) -> tuple[Array, Array]:
    """The state and the back-offs owed of each n-gram's longest proper suffix that the model lists."""
    words = model.ngrams(order).words
    states, debts = np.zeros(len(words), np.int32), np.zeros(len(words), np.float32)
    open_rows = np.arange(len(words))
    for length in range(order - 1, 0, -1):
        places = model.find(words[open_rows, -length:])
        found, places, open_rows = open_rows[places >= 0], places[places >= 0], open_rows[places < 0]
        states[found], debts[found] = state_of[length][places], owed[length][places]
    return states, debts
