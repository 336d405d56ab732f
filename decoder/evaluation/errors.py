"""Word errors, counted as NIST sclite counts them, and bootstrap intervals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ...lm.words.text import normalise

# sclite's costs. They can give an error more than the plain edit distance, for a more natural alignment.
_SUBSTITUTION, _GAP = 4, 3
_DIAGONAL, _INSERTED, _DELETED = range(3)
_RESAMPLES = 2000
# A reference word and a recognised one; None is a gap.
Pair: TypeAlias = tuple[str | None, str | None]


@dataclass(frozen=True)
class ErrorCounts:
    """Counts can be added."""

    words: int = 0
    substitutions: int = 0
    deletions: int = 0
    insertions: int = 0

    def __add__(self, other: "ErrorCounts") -> "ErrorCounts":
        return ErrorCounts(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))

    @property
    def errors(self) -> int:
        return self.substitutions + self.deletions + self.insertions

    @property
    def wer(self) -> float:
        """In percent. With no reference words, each insertion counts as 100."""
        return 100 * self.errors / max(self.words, 1)


def align_words(reference: Sequence[str], hypothesis: Sequence[str]) -> list[Pair]:
    numbers: dict[str, int] = {}
    heard = np.array([numbers.setdefault(word, len(numbers)) for word in hypothesis], np.int64)
    ramp = _GAP * np.arange(len(heard) + 1)
    costs, moves = ramp, np.full((len(reference) + 1, len(ramp)), _INSERTED, np.uint8)
    for row, word in enumerate(reference, 1):
        diagonal = costs[:-1] + _SUBSTITUTION * (heard != numbers.get(word, -1))
        costs = costs + _GAP
        costs[1:] = np.minimum(costs[1:], diagonal)
        costs = np.minimum.accumulate(costs - ramp) + ramp
        moves[row, 0] = _DELETED
        gap = np.where(costs[1:] == costs[:-1] + _GAP, _INSERTED, _DELETED)
        moves[row, 1:] = np.where(costs[1:] == diagonal, _DIAGONAL, gap)

    pairs: list[Pair] = []
    row, column = len(reference), len(hypothesis)
    while row or column:
        move = moves[row, column]
        row, column = row - int(move != _INSERTED), column - int(move != _DELETED)
        pairs.append((None if move == _INSERTED else reference[row], None if move == _DELETED else hypothesis[column]))
    return pairs[::-1]


def tally(pairs: Sequence[Pair]) -> ErrorCounts:
    insertions, deletions = (sum(pair[side] is None for pair in pairs) for side in (0, 1))
    differing = sum(said != heard for said, heard in pairs)
    return ErrorCounts(len(pairs) - insertions, differing - insertions - deletions, deletions, insertions)


def count_errors(reference: str, hypothesis: str) -> ErrorCounts:
    """Compare two texts, regardless of case, punctuation and markup such as <s>."""
    return tally(align_words(normalise(reference), normalise(hypothesis)))


def bootstrap_interval(errors: Sequence[int], words: Sequence[int]) -> tuple[float, float]:
    """The 95 % interval of 100 * errors / words, resampling utterances.

    For a paired comparison, give each utterance's difference in errors.
    """
    random, counts = np.random.default_rng(0), np.array([errors, words])
    totals = np.array([counts[:, random.integers(len(words), size=len(words))].sum(1) for _ in range(_RESAMPLES)])
    low, high = np.percentile(100 * totals[:, 0] / np.maximum(totals[:, 1], 1), [2.5, 97.5])
    return float(low), float(high)
