"""Which letter of a word stands for which of its phones, learnt by expectation maximisation.

A graphone is one letter with the none, one or two phones that it stands for.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, offsets
from ...common.progress import Progress, tracked

MOST_PHONES = 2
_ROUNDS = 6
# For a letter with no phone, one and two. Starting near one for one keeps a letter from taking its neighbour's phone.
_FIRST_WEIGHTS = np.array([0.3, 1.0, 0.05])
_LEAST_WEIGHT = 1e-9
# Whole-number scores tie exactly, so the phone of a doubled letter always goes to the same one of the two.
_STEPS_PER_NAT, _UNREACHED = 1000, -(1 << 30)


class Graphone(NamedTuple):
    letter: str
    phones: tuple[str, ...]


class _Batch(NamedTuple):
    """Entries with the same numbers of letters and of phones."""

    graphones: Array  # those that its entries could use
    # For each count of phones: [letters, first phone, entries], a place in `graphones`.
    choices: list[Array]


def split_entries(
    entries: Sequence[tuple[str, Sequence[str]]], progress: Progress
) -> tuple[list[Graphone], list[list[int]]]:
    """The graphones, sorted, and the entries as their numbers. No entry may have over MOST_PHONES phones a letter."""
    letters = sorted({letter for word, _ in entries for letter in word})
    phones = ["", *sorted({phone for _, spoken in entries for phone in spoken})]
    letter_number, phone_number = ({name: n for n, name in enumerate(names)} for names in (letters, phones))
    by_shape = defaultdict(list)
    for word, spoken in entries:
        by_shape[len(word), len(spoken)].append([*map(letter_number.get, word), *map(phone_number.get, spoken)])
    batches = [_batch(np.array(rows).T, length, len(phones)) for (length, _), rows in by_shape.items()]
    keys = np.unique(np.concatenate([batch.graphones for batch in batches]))
    batches = [batch._replace(graphones=np.searchsorted(keys, batch.graphones)) for batch in batches]
    letter, *sounds = np.unravel_index(keys, (len(letters), len(phones), len(phones)))

    weights = _FIRST_WEIGHTS[np.count_nonzero(sounds, axis=0)]
    for _ in tracked(range(_ROUNDS), "matching letters to phones", progress):
        counts = np.zeros(len(keys))
        for batch in batches:
            counts[batch.graphones] += _expected_counts(batch.choices, weights[batch.graphones])
        weights = np.maximum(counts / np.bincount(letter, counts)[letter], _LEAST_WEIGHT)

    scores = np.round(np.log(weights) * _STEPS_PER_NAT).astype(np.int32)
    paths = [batch.graphones[_best_paths(batch.choices, scores[batch.graphones])] for batch in batches]
    used = np.unique(np.concatenate([path.ravel() for path in paths]))
    graphones = [Graphone(letters[letter[n]], tuple(phones[sound[n]] for sound in sounds if sound[n])) for n in used]
    return graphones, [row for path in paths for row in np.searchsorted(used, path).tolist()]


def _batch(columns: Array, length: int, base: int) -> _Batch:
    """A column is an entry's `length` letters, then its phones. A graphone's key is a letter and two phones."""
    letters, phones = columns[:length], columns[length:]
    sounds = [np.zeros((len(phones) + 1, phones.shape[1]), np.int64), phones * base, phones[:-1] * base + phones[1:]]
    keys, places = np.unique(letters[:, None] * base**2 + np.concatenate(sounds), return_inverse=True)
    return _Batch(keys, np.split(places.astype(np.int32), offsets(list(map(len, sounds)))[1:-1], axis=1))


def _expected_counts(choices: list[Array], weights: Array) -> Array:
    """How often each graphone is used, over all ways to split each entry (forward-backward)."""
    letters, places, entries = choices[0].shape
    steps = [weights[choice] for choice in choices]
    forward, backward = np.zeros((2, letters + 1, places, entries))
    forward[0, 0] = backward[-1, -1] = 1
    for early, late in zip(range(letters), reversed(range(letters)), strict=True):
        for taken, step in enumerate(steps):
            forward[early + 1, taken:] += forward[early, : places - taken] * step[early]
            backward[late, : places - taken] += backward[late + 1, taken:] * step[late]
    backward /= np.maximum(forward[-1, -1], np.finfo(float).tiny)
    shares = (forward[:-1, : places - taken] * step * backward[1:, taken:] for taken, step in enumerate(steps))
    return np.sum([np.bincount(c.ravel(), s.ravel(), len(weights)) for c, s in zip(choices, shares, strict=True)], 0)


def _best_paths(choices: list[Array], scores: Array) -> Array:
    """[entries, letters]: the graphones of each entry's best split (Viterbi)."""
    letters, places, entries = choices[0].shape
    best, phones_taken = np.full((places, entries), _UNREACHED), []
    best[0] = 0
    for letter in range(letters):
        ways = np.full((len(choices), places, entries), _UNREACHED)
        for taken, choice in enumerate(choices):
            ways[taken, taken:] = best[: places - taken] + scores[choice[letter]]
        best = ways.max(axis=0)
        phones_taken.append(ways.argmax(axis=0))
    paths, place = np.zeros((entries, letters), np.int32), np.full(entries, places - 1)
    for letter in reversed(range(letters)):
        took = phones_taken[letter][place, np.arange(entries)]
        place -= took
        for taken, choice in enumerate(choices):
            rows = np.flatnonzero(took == taken)
            paths[rows, letter] = choice[letter, place[rows], rows]
    return paths
