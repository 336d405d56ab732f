"""How well a language model predicts a text."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...common.errors import require
from ..words.dictionary import fold
from ..words.text import normalise
from .model import SENTENCE_END, SENTENCE_START, NgramModel


@dataclass(frozen=True)
class Perplexity:
    # Over the known words and the sentence ends.
    perplexity: float
    sentences: int
    words: int
    unknown_words: int


def perplexity(model: NgramModel, sentences: Iterable[str]) -> Perplexity:
    """Words are normalised as `build_lm` does. Unknown ones are not scored, and break the history."""
    numbers = {fold(word): number for word, number in model.numbers.items()} | model.numbers
    opening = [-1] * model.order + [numbers.get(SENTENCE_START, -1)]
    tokens: list[int] = []
    scored: list[int] = []
    count = total = unknown = 0
    for sentence in sentences.splitlines() if isinstance(sentences, str) else sentences:
        if words := [numbers.get(word, -1) for word in normalise(sentence)]:
            count, total, unknown = count + 1, total + len(words), unknown + words.count(-1)
            tokens += opening
            words.append(numbers.get(SENTENCE_END, -1))
            scored += [len(tokens) + place for place, word in enumerate(words) if word >= 0]
            tokens += words
    require(total > unknown, "the text has no word that the model knows")
    ngrams = np.array(tokens, np.int32)[np.array(scored)[:, None] + np.arange(1 - model.order, 1)]
    return Perplexity(math.exp(-model.score(ngrams).mean()), count, total, unknown)
