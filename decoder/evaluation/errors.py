"""Word errors, counted as NIST sclite counts them, and bootstrap intervals."""

from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from ...common.arrays import Array
from ...common.errors import require
from .normalising import in_one_spelling, optional_words, scored_words

# sclite's costs. They can give an error more than the plain edit distance, for a more natural alignment.
_SUBSTITUTION, _GAP = 4, 3
# Leaving out an optional word is no error. Its small cost keeps it paired with the same word where it can be.
_OPTIONAL_GAP = 1
# Texts whose table would have more cells are aligned in pieces, of one to two times this many words.
_MOST_CELLS, _PIECE_WORDS = 2000 * 2000, 500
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


def align_words(reference: Sequence[str], hypothesis: Sequence[str], optional: Container[str] = ()) -> list[Pair]:
    numbers: dict[str, int] = {}
    said, heard = ([numbers.setdefault(word, len(numbers)) for word in text] for text in (reference, hypothesis))
    words: list[str | None] = [*numbers, None]
    gaps = np.array([_OPTIONAL_GAP if word in optional else _GAP for word in numbers], np.int8)
    return [
        (words[one], words[other])
        for (top, left), (bottom, right) in pairwise(_cuts(said, heard))
        for one, other in _align(said[top:bottom], heard[left:right], gaps)
    ]


def _cuts(said: list[int], heard: list[int]) -> list[tuple[int, int]]:
    """Where to cut long texts: inside the longest runs of agreement, through which any good alignment passes.

    The plain edit distance finds those runs 64 cells at a time, which sclite's costs do not allow.
    """
    cuts, end = [(0, 0)], (len(said), len(heard))
    if len(said) * len(heard) > _MOST_CELLS:
        from rapidfuzz.distance import Levenshtein

        # Each point of its path, with how many words agree on both sides of it.
        points = []
        for kind, top, bottom, left, right in Levenshtein.opcodes(said, heard).as_list():
            steps = max(bottom - top, right - left)
            for step in range(steps):
                depth = min(step, steps - step) if kind == "equal" else 0
                points.append((min(top + step, bottom), min(left + step, right), depth))
        first, span = 0, _PIECE_WORDS
        while len(points) - first > 2 * span:
            first = max(range(first + span, first + 2 * span), key=lambda place: points[place][2])
            cuts.append(points[first][:2])
    return [*cuts, end]


def _align(said: list[int], heard: list[int], gaps: Array) -> list[tuple[int, int]]:
    """Pairs of word numbers, with -1 for a gap. `gaps` has the cost of leaving each word unpaired."""
    # The table holds what is saved against making every word a gap, so that a row is a running maximum.
    is_same = np.array(said, np.int32)[:, None] == np.array(heard, np.int32)
    gains = is_same * np.int8(_SUBSTITUTION) + (gaps[said][:, None] + (gaps[heard] - np.int8(_SUBSTITUTION)))
    saved = np.zeros((len(said) + 1, len(heard) + 1), np.int32)
    for above, current, gain in zip(saved, saved[1:], gains, strict=False):
        np.maximum.accumulate(np.maximum(above[:-1] + gain, above[1:]), out=current[1:])

    pairs, row, column = [], len(said), len(heard)
    while row or column:
        here = saved.item(row, column)
        if row and column and here == saved.item(row - 1, column - 1) + gains.item(row - 1, column - 1):
            row, column = row - 1, column - 1
            pairs.append((said[row], heard[column]))
        elif column and here == saved.item(row, column - 1):
            column -= 1
            pairs.append((-1, heard[column]))
        else:
            row -= 1
            pairs.append((said[row], -1))
    return pairs[::-1]


def tally(pairs: Sequence[Pair]) -> ErrorCounts:
    insertions, deletions = (sum(pair[side] is None for pair in pairs) for side in (0, 1))
    differing = sum(said != heard for said, heard in pairs)
    return ErrorCounts(len(pairs) - insertions, differing - insertions - deletions, deletions, insertions)


def align_texts(reference: str, hypothesis: str, language: str | None = None) -> list[Pair]:
    """Both texts are normalised first. Every error rate that Lexitree reports is counted from this."""
    heard = scored_words(hypothesis, scored_words(reference), language)
    optional = optional_words(reference, language)
    pairs = align_words(*in_one_spelling(scored_words(reference, heard, language), heard), optional)
    return [pair for pair in pairs if None not in pair or optional.isdisjoint(pair)]


def count_errors(reference: str | Iterable[str], hypothesis: str | Iterable[str]) -> ErrorCounts:
    """Compare two texts, regardless of case, punctuation and markup such as <s>. Figures count as words.

    Two lists of texts are compared item by item, and their counts are added up.
    """
    return sum((tally(align_texts(*texts)) for texts in paired_texts(reference, hypothesis)), ErrorCounts())


def paired_texts(reference: Any, hypothesis: Any) -> list[tuple[str, str]]:
    said, heard = (
        list(given) if isinstance(given, Iterable) and not isinstance(given, str | Mapping) else [given]
        for given in (reference, hypothesis)
    )
    require(all(isinstance(text, str) for text in said + heard), "give two texts, or two lists of texts")
    require(len(said) == len(heard), f"there are {len(said)} reference(s), but {len(heard)} hypotheses")
    return list(zip(said, heard, strict=True))


def bootstrap_interval(errors: Sequence[float], words: Sequence[int]) -> tuple[float, float]:
    """The 95 % interval of 100 * errors / words, resampling utterances.

    For a paired comparison, give each utterance's difference in errors.
    """
    random, counts = np.random.default_rng(0), np.array([errors, words])
    totals = np.array([counts[:, random.integers(len(words), size=len(words))].sum(1) for _ in range(_RESAMPLES)])
    low, high = np.percentile(100 * totals[:, 0] / np.maximum(totals[:, 1], 1), [2.5, 97.5])
    return float(low), float(high)
