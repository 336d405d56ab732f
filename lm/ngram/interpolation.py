"""Linear interpolation of two n-gram models into one.

Every n-gram that either model lists gets its exact mixed probability. Back-off weights are then set so
that each history's distribution sums to one.
"""

import numpy as np

from ...common.arrays import Array
from ...common.errors import ConfigError
from ..words.dictionary import fold
from .model import NEVER, SENTENCE_START, NgramModel, Ngrams

# A history whose listed words take more than this is scaled down, to leave the others something.
_MOST_LISTED = 1 - 1e-5


def mix_lms(first: NgramModel, second: NgramModel, weight: float = 0.5) -> NgramModel:
    """`weight` is the share of `first`. Words that differ only in case become one, spelt as in `second`."""
    if not 0 < weight < 1:
        raise ConfigError(f"the weight must be between 0 and 1, not {weight}")
    sources, folded = (first.closed(), second.closed()), {fold(word): word for word in second.words}
    renamed = [[w if w in second.numbers else folded.get(fold(w), w) for w in source.words] for source in sources]
    numbers = {word: number for number, word in enumerate(dict.fromkeys(renamed[1] + renamed[0]))}
    to_mixed = [np.array([numbers[word] for word in words], np.int32) for words in renamed]

    listed = []
    for order in range(1, max(first.order, second.order) + 1):
        words = np.concatenate(
            [m[s.ngrams(order).words] for s, m in zip(sources, to_mixed, strict=True) if order <= s.order]
        )
        listed.append(Ngrams(words, np.zeros(len(words)), np.zeros(len(words))))
    mixed = NgramModel.from_ngrams(list(numbers), listed)

    for order, level in enumerate(mixed.levels, 1):
        words, probabilities = mixed.ngrams(order).words, np.zeros(len(level.keys))
        for source, mapping, share in zip(sources, to_mixed, (weight, 1 - weight), strict=True):
            to_source = np.full(len(numbers), -1, np.int32)
            to_source[mapping] = np.arange(len(mapping))
            probabilities += share * np.exp(source.score(to_source[words]))
        probabilities[words[:, -1] == numbers[SENTENCE_START]] = 0
        _normalise(mixed, order, words, probabilities)
    return mixed


def _normalise(model: NgramModel, order: int, words: Array, probabilities: Array) -> None:
    """Store one level's probabilities, and the back-off weights of its histories. Lower levels are done."""
    level = model.levels[order - 1]
    if order == 1:
        probabilities /= probabilities.sum()
    else:
        history, backoff = level.keys // len(model.words), model.levels[order - 2].backoff
        own = np.bincount(history, probabilities, len(backoff))
        unlisted = 1 - np.bincount(history, np.exp(model.score(words[:, 1:])), len(backoff))
        # A history that lists every word has nothing to back off to, and must sum to one by itself.
        is_full = unlisted < 1e-6
        kept = np.where(is_full, 1, np.minimum(own, _MOST_LISTED))
        probabilities *= (kept / np.maximum(own, 1e-300))[history]
        backoff[:] = np.log(np.where(is_full, 1, (1 - kept) / np.maximum(unlisted, 1e-6)))
    level.log_prob[:] = np.log(np.maximum(probabilities, np.exp(NEVER)))
