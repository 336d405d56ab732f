"""A back-off n-gram model as sorted arrays. All scores are natural logs."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ...common.arrays import Array, stable_order
from ...common.errors import require

MAX_ORDER = 6
SENTENCE_START, SENTENCE_END, UNKNOWN = "<s>", "</s>", "<unk>"
MARKERS = (SENTENCE_START, SENTENCE_END, UNKNOWN)
LN_10 = math.log(10)
# ARPA's stand-in for the log of zero.
NEVER = -99 * LN_10
_KEYS_AT_ONCE = 1 << 12


class Ngrams(NamedTuple):
    """N-grams of one order, in any sequence."""

    words: Array  # [count, order], word numbers
    log_prob: Array
    backoff: Array


class Level(NamedTuple):
    """N-grams of one order, sorted by key: the history's place in the level below * vocabulary size + word."""

    keys: Array
    log_prob: Array
    backoff: Array


class NgramModel:
    def __init__(self, words: Sequence[str], levels: list[Level]) -> None:
        self.words = [word.lower() if word.lower() in MARKERS else word for word in words]
        self.levels = levels

    @classmethod
    def from_ngrams(cls, words: Sequence[str], ngrams: Sequence[Ngrams]) -> Self:
        """Validate and sort. Histories that are not n-grams themselves are added; of repeats, the first counts."""
        require(1 <= len(ngrams) <= MAX_ORDER, f"order {len(ngrams)} is outside 1 to {MAX_ORDER}")
        require(len(words), "the language model has no words")
        for listed in ngrams:
            require(np.all((listed.words >= 0) & (listed.words < len(words))), "a word number is out of range")
            require(np.all(listed.log_prob < 1) and np.all(listed.backoff < -NEVER), "a score is out of range")
        model, pending = cls(words, []), list(ngrams)
        while model.order < len(pending):
            listed = pending[model.order]
            histories = model.find(listed.words[:, :-1])
            if np.all(histories >= 0):
                keys, firsts = _sorted_once(histories * len(words) + listed.words[:, -1])
                scores = (np.maximum(values[firsts], NEVER).astype(np.float32) for values in listed[1:])
                model.levels.append(Level(keys, *scores))
            else:
                missing = np.unique(listed.words[histories < 0, :-1], axis=0)
                added = Ngrams(missing, model.score(missing), np.zeros(len(missing)))
                model.levels.pop()
                pending[model.order] = Ngrams(*map(np.concatenate, zip(pending[model.order], added, strict=True)))
        model.levels[-1].backoff[:] = 0
        return model

    @property
    def order(self) -> int:
        return len(self.levels)

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {word: number for number, word in enumerate(self.words)}

    def ngrams(self, order: int) -> Ngrams:
        level = self.levels[order - 1]
        words, keys = np.zeros((len(level.keys), order), np.int32), level.keys
        for position in range(order - 1, 0, -1):
            histories = keys // len(self.words)
            words[:, position] = keys - histories * len(self.words)
            keys = self.levels[position - 1].keys[histories]
        words[:, 0] = keys
        return Ngrams(words, level.log_prob, level.backoff)

    def find(self, ngrams: Array) -> Array:
        """Each row's place in its level, or -1. A negative word number matches nothing."""
        places = np.zeros(len(ngrams), np.int64)
        for level, words in zip(self.levels, ngrams.T, strict=False):
            if not len(level.keys):
                return np.full(len(ngrams), -1)
            # A missing history gives a negative key too.
            places *= len(self.words)
            places += words
            places[words < 0] = -1
            places = _places(level.keys, places)
        return places

    def score(self, ngrams: Array) -> Array:
        """The log probability of each row's last word after the others. Pad short rows with -1 on the left."""
        ngrams = ngrams[:, -self.order :]
        scores, open_rows = np.zeros(len(ngrams)), np.arange(len(ngrams))
        for order in range(ngrams.shape[1], 0, -1):
            places = self.find(ngrams[open_rows, -order:])
            scores[open_rows[places >= 0]] += self.levels[order - 1].log_prob[places[places >= 0]]
            open_rows = open_rows[places < 0]
            if order > 1:
                places = self.find(ngrams[open_rows, -order:-1])
                scores[open_rows[places >= 0]] += self.levels[order - 2].backoff[places[places >= 0]]
        scores[open_rows] = NEVER
        return scores

    def closed(self) -> "NgramModel":
        """This model with both sentence markers, which other tools insist on."""
        model = self if SENTENCE_START in self.numbers else self.with_words([SENTENCE_START], NEVER)
        return model if SENTENCE_END in self.numbers else model.with_words([SENTENCE_END], 0.0)

    def with_words(self, words: Sequence[str], log_prob: float) -> "NgramModel":
        """This model with more unigrams. The others keep their scores, so the sum is a little over one."""
        ngrams = [self.ngrams(order) for order in range(1, self.order + 1)]
        numbers = len(self.words) + np.arange(len(words))
        added = Ngrams(numbers[:, None], np.full(len(words), log_prob), np.zeros(len(words)))
        ngrams[0] = Ngrams(*map(np.concatenate, zip(ngrams[0], added, strict=True)))
        return NgramModel.from_ngrams([*self.words, *words], ngrams)


def _sorted_once(keys: Array) -> tuple[Array, Array]:
    """As `np.unique` with the place of each key's first use, but sooner."""
    order = stable_order(keys)
    in_order = keys[order]
    is_first = np.append(True, in_order[1:] != in_order[:-1])[: len(keys)]
    return (in_order, order) if is_first.all() else (in_order[is_first], order[is_first])


def _places(known: Array, wanted: Array) -> Array:
    """The place of each wanted key among the sorted `known` ones, or -1."""
    if known[-1] == len(known) - 1:
        # With no gaps, as unigrams mostly have, a key is its own place.
        return np.where((wanted >= 0) & (wanted < len(known)), wanted, -1)
    # In order, each search finds in the processor's cache what the one before read.
    order, places = stable_order(wanted), np.empty(len(wanted), np.int64)
    for first in range(0, len(order), _KEYS_AT_ONCE):
        rows = order[first : first + _KEYS_AT_ONCE]
        keys = wanted[rows]
        low, high = np.minimum(np.searchsorted(known, keys[[0, -1]]), len(known) - 1)
        nearest = low + np.searchsorted(known[low:high], keys)
        places[rows] = np.where(known[nearest] == keys, nearest, -1)
    return places
