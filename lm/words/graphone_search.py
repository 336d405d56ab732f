"""The beam search for a spelling's likeliest graphones, and their scores under a second model."""

from typing import NamedTuple

import numpy as np

from ...common.arrays import IMPOSSIBLE, Array, Records, signed
from ...common.kernels.decorators import inline, kernel

_PATH = np.dtype([("score", "f8"), ("state", "i4"), ("graphone", "i4"), ("parent", "i4")], align=True)
_BEAM = 12.0


class GraphoneModel(NamedTuple):
    """An n-gram model as a word graph in which a pronunciation's number is a graphone's."""

    states: Records
    arcs: Records
    start: int


def best_sequences(
    model: GraphoneModel, reverse: GraphoneModel, choices: Array, width: int
) -> tuple[list[list[int]], list[float]]:
    """Up to `width` graphone sequences, each with the mean of its log probabilities under the two models.

    `choices` is [letters, 2]: where each letter's graphones start and stop. `reverse` reads from the last letter.
    """
    paths = np.zeros((len(choices) + 1, width), _PATH)
    sequences, scores = np.zeros((width, len(choices)), np.int32), np.zeros(width)
    found = _search(model, reverse, choices, paths, np.zeros(choices.max(), np.bool_), sequences, scores)
    return sequences[:found].tolist(), scores[:found].tolist()


@kernel
def _search(
    model: GraphoneModel,
    reverse: GraphoneModel,
    choices: Array,
    paths: Records,
    seen: Array,
    sequences: Array,
    scores: Array,
) -> int:
    paths[0, 0].state, count = model.start, 1
    for letter in range(len(choices)):
        count = _extend(model, paths[letter, :count], choices[letter, 0], choices[letter, 1], seen, paths[letter + 1])
    for rank in range(count):
        last, place = paths[len(choices), rank], rank
        for letter in range(len(choices), 0, -1):
            sequences[rank, letter - 1], place = paths[letter, place].graphone, signed(paths[letter, place].parent)
        scores[rank] = (last.score + model.states[last.state].final + _score_backwards(reverse, sequences[rank])) / 2
    return count


@inline
def _extend(model: GraphoneModel, paths: Records, first: int, stop: int, seen: Array, longer: Records) -> int:
    """Follow `paths` by graphones `first` to `stop`. The best go to `longer`, in order; returns their count."""
    count, floor = 0, float(IMPOSSIBLE)
    for parent in range(len(paths)):
        for graphone in range(first, stop):
            seen[graphone] = False
        state, score = signed(paths[parent].state), paths[parent].score
        while state >= 0 and score > floor:
            for place in range(_first_arc(model, state, first), signed(model.states[state + 1].first_arc)):
                arc = model.arcs[place]
                if arc.pronunciation >= stop:
                    break
                if not seen[arc.pronunciation] and score + arc.score > floor:
                    count = min(count + 1, len(longer))
                    path = longer[_make_room(longer, count, score + arc.score)]
                    path.score, path.state = score + arc.score, arc.next_state
                    path.graphone, path.parent = arc.pronunciation, parent
                    floor = max(longer[0].score - _BEAM, longer[count - 1].score if count == len(longer) else floor)
                seen[arc.pronunciation] = True
            state, score = signed(model.states[state].backoff_state), score + model.states[state].backoff
    return count


@inline
def _make_room(paths: Records, count: int, score: float) -> int:
    """Move down those of the first `count - 1` paths that are worse than `score`; returns the freed place."""
    place = count - 1
    while place > 0 and paths[place - 1].score < score:
        paths[place] = paths[place - 1]
        place -= 1
    return place


@inline
def _first_arc(model: GraphoneModel, state: int, graphone: int) -> int:
    """The place of the state's first arc for `graphone` or a later one."""
    low, high = signed(model.states[state].first_arc), signed(model.states[state + 1].first_arc)
    while low < high:
        middle = (low + high) // 2
        if model.arcs[middle].pronunciation < graphone:
            low = middle + 1
        else:
            high = middle
    return low


@inline
def _score_backwards(model: GraphoneModel, sequence: Array) -> float:
    state, score = model.start, 0.0
    for letter in range(len(sequence) - 1, -1, -1):
        # The empty history has every graphone, so backing off ends.
        while True:
            place = _first_arc(model, state, sequence[letter])
            if place < model.states[state + 1].first_arc and model.arcs[place].pronunciation == sequence[letter]:
                break
            state, score = signed(model.states[state].backoff_state), score + model.states[state].backoff
        state, score = signed(model.arcs[place].next_state), score + model.arcs[place].score
    return score + model.states[state].final
