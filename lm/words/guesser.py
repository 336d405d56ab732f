"""Pronunciations from spelling, by joint-sequence n-gram models learnt from a dictionary.

One model reads a word's graphones from the right and proposes; another reads from the left, and has an equal vote.
"""

import math
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ...common import cache
from ...common.arrays import Array
from ...common.errors import log
from ...common.progress import Progress, tracked
from ..ngram.estimation import build_lm
from ..ngram.model import MARKERS, MAX_ORDER
from ..word_graph import ngram_graph
from .accents import PLAIN_LETTERS
from .dictionary import MAX_PHONES_PER_WORD, Entries, fold
from .graphone_search import GraphoneModel, best_sequences
from .graphones import MOST_PHONES, split_entries

_MAX_LETTERS = MAX_PHONES_PER_WORD // MOST_PHONES
_PATHS, _PATHS_PER_GUESS = 40, 4
_DIRECTIONS = {"leftwards": -1, "rightwards": 1}
# Digits are letters only where many words have them, as tones. Elsewhere "3d" and "mp3" teach nothing.
_DIGITS_AS_LETTERS_SHARE = 0.2
_SLOW_ENTRIES = 10_000


class Guesser:
    """Immutable. Its phones are the dictionary's own."""

    def __init__(self, arrays: Mapping[str, Array]) -> None:
        self._phones: list[tuple[str, ...]] = []
        self._choices: dict[str, tuple[int, int]] = {}
        for number, line in enumerate(cache.unpack_strings(arrays["graphones"])):
            letter, *phones = line.split(" ")
            self._phones.append(tuple(phones))
            self._choices[letter] = (self._choices.get(letter, (number,))[0], number + 1)
        self._models = [
            GraphoneModel(arrays[f"{name} states"], arrays[f"{name} arcs"], int(arrays[f"{name} start"][0]))
            for name in (_DIRECTIONS if self._phones else ())
        ]

    def guess(self, word: str, count: int = 1) -> list[tuple[tuple[str, ...], float]]:
        """Up to `count` pronunciations with their probabilities, best first; none if the letters are foreign."""
        letters = self._known_letters(word)
        if not 0 < len(letters) <= _MAX_LETTERS:
            return []
        choices = np.array([self._choices[letter] for letter in reversed(letters)])
        leftwards, rightwards = self._models
        sequences, scores = best_sequences(leftwards, rightwards, choices, max(_PATHS, _PATHS_PER_GUESS * count))
        weights, best = defaultdict[tuple[str, ...], float](float), max(scores)
        for sequence, score in zip(sequences, scores, strict=True):
            if phones := tuple([phone for graphone in reversed(sequence) for phone in self._phones[graphone]]):
                weights[phones] += math.exp(score - best)
        total = sum(weights.values())
        return [(phones, weights[phones] / total) for phones in sorted(weights, key=lambda p: -weights[p])[:count]]

    def _known_letters(self, word: str) -> str:
        """The word without the accents and punctuation that the dictionary lacks; empty if it lacks a letter."""
        letters = ""
        for letter in fold(unicodedata.normalize("NFC", word)):
            parts = letter if letter in self._choices else unicodedata.normalize("NFKD", letter).lower()
            for part in parts:
                plain = part if part in self._choices else PLAIN_LETTERS.get(part, part)
                if all(piece in self._choices for piece in plain):
                    letters += plain
                elif part.isalnum():
                    return ""
        return letters if any(map(str.isalnum, letters)) else ""


def load_guesser(digest: str, entries: Callable[[], Entries], progress: Progress | None = None) -> Guesser:
    """The guesser of the dictionary with this `digest`, learnt from its `entries` unless it is in the cache."""

    def learn() -> dict[str, Array]:
        examples = _examples(entries())
        if not examples:
            return {"graphones": cache.pack_strings([])}
        is_slow = len(examples) > _SLOW_ENTRIES
        if is_slow:
            log.info("learning to guess pronunciations from the dictionary; later runs start at once")

        def log_stage(stage: str, done: int, total: int) -> None:
            if is_slow and not done:
                log.info("%s", stage)

        graphones, sequences = split_entries(examples, progress or log_stage)
        arrays = {"graphones": cache.pack_strings(" ".join([letter, *phones]) for letter, phones in graphones)}
        for name in tracked(list(_DIRECTIONS), "counting spellings", progress or log_stage):
            model = _estimate([sequence[:: _DIRECTIONS[name]] for sequence in sequences])
            arrays |= {f"{name} {field}": np.atleast_1d(value) for field, value in model._asdict().items()}
        return arrays

    return Guesser(cache.cached(learn, [digest]))


def _examples(entries: Entries) -> list[tuple[str, tuple[str, ...]]]:
    """The entries that show how words are read: no markers, and no abbreviations with more phones than fit."""
    distinct = dict.fromkeys((fold(word), tuple(phones)) for word, phones in entries if word[0] not in "<[+")
    fitting = [(word, phones) for word, phones in distinct if len(phones) / MOST_PHONES <= len(word) <= _MAX_LETTERS]
    plain = [(word, phones) for word, phones in fitting if not any(map(str.isdigit, word))]
    return plain if len(plain) > (1 - _DIGITS_AS_LETTERS_SHARE) * len(fitting) else fitting


def _estimate(sequences: Sequence[Sequence[int]]) -> GraphoneModel:
    model = build_lm((" ".join(map(str, sequence)) for sequence in sequences), MAX_ORDER)
    # A graph sorts by pronunciation, so with these its arcs are in the order of the graphones.
    graph = ngram_graph(model, [[] if word in MARKERS else [int(word).to_bytes(4, "big")] for word in model.words])
    return GraphoneModel(graph.states, graph.arcs, graph.start)
