"""The word lattice of one utterance, and what is read from it: the best words and their confidence."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...common.arrays import IMPOSSIBLE, LEAST_POSSIBLE, Array, Records, frozen
from ...common.kernels.decorators import compact_kernel, inline

# A word heard between two frames. `acoustic` depends on no language model; `penalty` is a filler's or variant's.
SPAN = np.dtype(
    [("word", "u4"), ("pronunciation", "u4"), ("start", "u4"), ("stop", "u4"), ("acoustic", "f4"), ("penalty", "f4")]
)
# A span after one history. A link's source is node 0 or the target only of earlier links.
LINK = np.dtype([("source", "u4"), ("target", "u4"), ("span", "u4"), ("log_prob", "f4")])
# A word is worth printing if it is more likely right than wrong.
_WORTH_KEEPING = 0.5
_TIE_WEIGHT = 0.01
# A word outside the lexicon is numbered by a hash of its spelling, so that lattices agree. Fillers then follow those.
_FIRST_SPELT, _SPELT_STOP = 1 << 30, 1 << 31


class Scales(NamedTuple):
    language: float
    word_penalty: float
    posterior: float


@dataclass(frozen=True, eq=False)
class WordLattice:
    spans: Records
    links: Records
    closing: Array  # [nodes]: the log probability of ending there
    word_count: int  # words from this number on are fillers
    spelt: Mapping[int, str] = field(default_factory=dict)

    def spelling(self, word: int, lexicon: Sequence[str]) -> str:
        return lexicon[word] if word < _FIRST_SPELT else self.spelt[word]

    def with_spellings(
        self, places: Array, spellings: Sequence[str], number_of: Callable[[str], int | None]
    ) -> "WordLattice":
        """The fillers' spans at `places` become words; those of the lexicon, where it has them."""
        spans, spelt = self.spans.copy(), {}
        spans["word"][spans["word"] >= self.word_count] += _SPELT_STOP - self.word_count
        for place, spelling in zip(places, spellings, strict=True):
            if (number := number_of(spelling)) is None:
                number = _FIRST_SPELT + zlib.crc32(spelling.encode()) % (_SPELT_STOP - _FIRST_SPELT)
                spelt[number] = spelling
            spans["word"][place] = number
        return replace(self, spans=frozen(spans), word_count=_SPELT_STOP, spelt=spelt)

    def finished(self, step: int, frames: int, penalties: Array) -> "WordLattice":
        """With each word's penalty, and times in the `frames` of which the search took every `step`th."""
        spans = self.spans.copy()
        spans["start"], spans["stop"] = spans["start"] * step, np.minimum(spans["stop"] * step, frames)
        spans["penalty"] += penalties[spans["word"]]
        return new_lattice(spans, self.links, self.closing, self.word_count)

    def link_scores(self, scales: Scales) -> Array:
        spans = self.spans
        own = spans["acoustic"] + spans["penalty"] + scales.word_penalty * (spans["word"] < self.word_count)
        return own[self.links["span"]] + scales.language * self.links["log_prob"].astype(np.float64)

    def closing_scores(self, scales: Scales) -> Array:
        return np.where(self.closing > LEAST_POSSIBLE, scales.language * self.closing.astype(np.float64), IMPOSSIBLE)

    def link_posteriors(self, scales: Scales) -> Array:
        forward, posteriors = np.full(len(self.closing), IMPOSSIBLE, np.float64), np.zeros(len(self.links))
        scores = self.link_scores(scales) * scales.posterior
        backward = self.closing_scores(scales) * scales.posterior
        _forward_backward(self.links, scores, forward, backward, posteriors)
        return posteriors

    def confidences(self, scales: Scales) -> Array:
        """[spans]: the posterior that the span's word is being said at its middle."""
        posteriors = np.bincount(self.links["span"], self.link_posteriors(scales), len(self.spans))
        by_word = np.argsort(self.spans["word"].astype(np.uint64) << 32 | self.spans["start"])
        confidences = np.zeros(len(self.spans))
        _sum_overlaps(self.spans, by_word, posteriors.astype(np.float64), confidences)
        return np.minimum(confidences, 1)

    def best_remainders(self, link_scores: Array, closing_scores: Array) -> tuple[Array, Array]:
        """For each node, the best score on to an end, and the first link of that path or -1."""
        remainders, next_link = closing_scores.astype(np.float64), np.full(len(self.closing), -1, np.int64)
        _best_backward(self.links, link_scores, remainders, next_link)
        return remainders, next_link

    def choose(self, scales: Scales, minimum_risk: bool) -> tuple[Records, Array]:
        """The spans of the best path, fillers included, and their confidences.

        With `minimum_risk`, best means the most words expected to be right, less those expected to be wrong.
        """
        confidences = self.confidences(scales)
        scores = self.link_scores(scales)
        closing = self.closing_scores(scales)
        if minimum_risk:
            gains = np.where(self.spans["word"] < self.word_count, confidences - _WORTH_KEEPING, 0)
            # Path scores only choose between the timings and pronunciations of the same words.
            scores, closing = gains[self.links["span"]] + _TIE_WEIGHT * scores, _TIE_WEIGHT * closing
        next_link, targets = self.best_remainders(scores, closing)[1], self.links["target"]
        path, link = [], next_link[0]
        while link >= 0:
            path.append(link)
            link = next_link[targets[link]]
        chosen = self.links["span"][path]
        return self.spans[chosen], confidences[chosen]


def new_lattice(spans: Records, links: Records, closing: Array, word_count: int) -> WordLattice:
    return WordLattice(frozen(spans, SPAN), frozen(links, LINK), frozen(closing, np.float32), word_count)


@inline
def _log_add(first: float, second: float) -> float:
    high, low = max(first, second), min(first, second)
    return high + np.log1p(np.exp(low - high)) if high - low < 20 else high


@compact_kernel
def _forward_backward(links: Records, scores: Array, forward: Array, backward: Array, posteriors: Array) -> None:
    forward[0] = 0
    for number in range(len(links)):
        link = links[number]
        forward[link.target] = _log_add(forward[link.target], forward[link.source] + scores[number])
    for number in range(len(links) - 1, -1, -1):
        link = links[number]
        backward[link.source] = _log_add(backward[link.source], scores[number] + backward[link.target])
    for number in range(len(links)):
        link = links[number]
        posteriors[number] = np.exp(
            max(forward[link.source] + scores[number] + backward[link.target] - backward[0], -50)
        )


@compact_kernel
def _best_backward(links: Records, scores: Array, remainders: Array, next_link: Array) -> None:
    for number in range(len(links) - 1, -1, -1):
        link = links[number]
        if scores[number] + remainders[link.target] > remainders[link.source]:
            remainders[link.source], next_link[link.source] = scores[number] + remainders[link.target], number


@compact_kernel
def _sum_overlaps(spans: Records, by_word: Array, posteriors: Array, out: Array) -> None:
    """`by_word` sorts the spans by word, then start."""
    first = 0
    for position in range(len(by_word)):
        span = spans[by_word[position]]
        while first < position and (
            spans[by_word[first]].word != span.word or spans[by_word[first]].stop <= span.start
        ):
            first += 1
        middle = (span.start + span.stop) // 2
        for other_position in range(first, len(by_word)):
            other = spans[by_word[other_position]]
            if other.word != span.word or other.start > middle:
                break
            if other.stop > middle:
                out[by_word[position]] += posteriors[by_word[other_position]]
