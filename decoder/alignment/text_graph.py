"""A word graph that follows a text for nothing, and can jump to any other place in it at a price.

It is the text's suffix automaton (Blumer and others, 1985), in which every state backs off to the root. So it grows
only in step with the text, and after a jump one path stands for all the places that the words so far would fit.
"""

from collections.abc import Sequence

import numpy as np

from ...common.arrays import Array
from ...lm.word_graph import NO_STATE, WordArcs, WordGraph, build_graph
from ...lm.words.lexicon import Token

_ROOT, _BEGINNING = 0, -1


def text_graph(tokens: Sequence[Token], jump: float, early_end: float) -> tuple[WordGraph, list[int]]:
    """Also the text in the graph's word numbers; words that sound alike share one. Prices are log probabilities."""
    numbers: dict[tuple[bytes, ...], int] = {}
    text = [numbers.setdefault(tuple(token.pronunciations), len(numbers)) for token in tokens]
    spellings = {number: token.written for number, token in zip(text, tokens, strict=True)}
    moves, endings = suffix_automaton([_BEGINNING, *text])
    start = moves[_ROOT].pop(_BEGINNING)
    source, word, target = np.array([(state, *move) for state, own in enumerate(moves) for move in own.items()]).T
    # Among many words, some will fit any sound by chance.
    shares: Array = np.log(np.bincount(text) / len(text))
    arcs = WordArcs(source, word, np.where(source == _ROOT, 0.5 * shares[word], 0), target)
    final = np.full(len(moves), early_end)
    final[endings] = 0
    is_root = np.arange(len(moves)) == _ROOT
    backoff = np.where(is_root, NO_STATE, _ROOT), np.where(is_root, 0, jump)
    return build_graph(list(spellings.values()), list(numbers), arcs, final, start, backoff), text


def suffix_automaton(text: Sequence[int]) -> tuple[list[dict[int, int]], list[int]]:
    """Each state's moves, and the states where the text ends. From the root, the moves spell just the text's parts."""
    moves: list[dict[int, int]] = [{}]
    # For each state: its longest word sequence's length, and the state of the longest suffix that it does not hold.
    length, shorter, last = [0], [NO_STATE], _ROOT

    def add_state(own_moves: dict[int, int], own_length: int, suffix: int) -> int:
        moves.append(own_moves)
        length.append(own_length)
        shorter.append(suffix)
        return len(moves) - 1

    for word in text:
        state, last = last, add_state({}, length[last] + 1, _ROOT)
        while state != NO_STATE and word not in moves[state]:
            moves[state][word], state = last, shorter[state]
        if state == NO_STATE:
            continue
        shorter[last] = known = moves[state][word]
        if length[known] > length[state] + 1:
            shorter[last] = shorter[known] = twin = add_state(dict(moves[known]), length[state] + 1, shorter[known])
            while state != NO_STATE and moves[state][word] == known:
                moves[state][word], state = twin, shorter[state]
    endings = []
    while last != _ROOT:
        endings.append(last)
        last = shorter[last]
    return moves, endings
