"""Interpolated modified Kneser-Ney estimation (Chen and Goodman, 1998)."""

from array import array
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...common.errors import ConfigError, require
from ..words.text import normalise
from .model import MARKERS, MAX_ORDER, NEVER, Level, NgramModel

_START, _END = 0, 1
# For counts of 0, 1, 2 and more, when the text is too small for the usual estimate.
_FALLBACK_DISCOUNTS = np.array([0, 0.5, 1.0, 1.5])


class _Counts(NamedTuple):
    keys: Array  # as in `Level`
    occurrences: Array
    suffix: Array  # the place, one level down, of the n-gram without its first word
    starts_sentence: Array


def build_lm(sentences: Iterable[str], order: int = 3) -> NgramModel:
    """A model of `sentences`, which are put in lower case and stripped of punctuation."""
    if not 1 <= order <= MAX_ORDER:
        raise ConfigError(f"the order must be between 1 and {MAX_ORDER}, not {order}")
    numbers, tokens = {marker: number for number, marker in enumerate(MARKERS)}, array("i")
    for sentence in sentences.splitlines() if isinstance(sentences, str) else sentences:
        if words := normalise(sentence):
            tokens.extend([_START, *[numbers.setdefault(word, len(numbers)) for word in words], _END])
    require(tokens, "the text has no words")
    counted = _count(np.array(tokens), len(numbers), order)

    levels: list[Level] = []
    # Below the unigrams lies the uniform distribution over all words but <s>.
    lower = np.array([1 / (len(numbers) - 1)])
    for level, (keys, count, suffix, starts_sentence) in enumerate(counted):
        if level + 1 < len(counted):
            # Lower orders count the different words before an n-gram; <s> has none before it.
            count = np.where(starts_sentence, count, np.bincount(counted[level + 1].suffix, minlength=len(keys)))
        if level == 0:
            count[_START] = 0
        history, discount = keys // len(numbers), _discounts(count)[np.minimum(count, 3)]
        totals = np.bincount(history, count, len(lower))
        spare = np.divide(np.bincount(history, discount, len(lower)), totals, where=totals > 0, out=np.ones(len(lower)))
        if levels:
            levels[-1].backoff[:] = np.log(spare)
        lower = (count - discount) / totals[history] + spare[history] * lower[suffix]
        levels.append(Level(keys, np.log(lower).astype(np.float32), np.zeros(len(keys), np.float32)))
    levels[0].log_prob[_START] = NEVER
    return NgramModel(list(numbers), levels)


def _count(tokens: Array, vocabulary: int, order: int) -> list[_Counts]:
    words = np.arange(vocabulary)
    counted = [_Counts(words, np.bincount(tokens, minlength=vocabulary), np.zeros_like(words), words == _START)]
    # For each token, the place of the n-gram that ends there, or -1 if it would reach before <s>.
    place = tokens.astype(np.int64)
    while len(counted) < order:
        ends = np.flatnonzero((place[:-1] >= 0) & (tokens[1:] != _START)) + 1
        if not len(ends):
            break
        keys, inverse, count = np.unique(
            place[ends - 1] * vocabulary + tokens[ends], return_inverse=True, return_counts=True
        )
        suffix = np.zeros(len(keys), np.int64)
        suffix[inverse] = place[ends]
        counted.append(_Counts(keys, count, suffix, counted[-1].starts_sentence[keys // vocabulary]))
        place = np.full(len(tokens), -1)
        place[ends] = inverse
    return counted


def _discounts(counts: Array) -> Array:
    seen = np.bincount(np.minimum(counts, 5), minlength=6)[1:5].astype(float)
    if not seen.all():
        return _FALLBACK_DISCOUNTS
    times = np.arange(1, 4)
    discounts = times - (times + 1) * seen[0] / (seen[0] + 2 * seen[1]) * seen[1:] / seen[:-1]
    return np.append(0, discounts) if np.all(discounts > 0) else _FALLBACK_DISCOUNTS
