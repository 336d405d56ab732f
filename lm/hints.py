"""Favouring a few phrases without a copy of the language model, as a server must for each of its clients.

`boosting.py` edits the whole graph. Here the phrases make a small graph of their own, a layer, to which the model's
empty history backs off. A phrase is then one more way to go on after any history, and leads back into the model.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..common.arrays import Array
from .boosting import LATER_WORD_CEILING, phrase_log_prob
from .graph_editing import EMPTY_HISTORY
from .word_graph import NO_STATE, WordArcs, WordGraph, build_graph
from .words.dictionary import fold
from .words.lexicon import Token


def states_after_words(graph: WordGraph) -> Array:
    """For each word of an n-gram model, the state that remembers it alone."""
    first, stop = graph.states["first_arc"][EMPTY_HISTORY : EMPTY_HISTORY + 2]
    arcs, states = graph.arcs[first:stop], np.full(len(graph.words), EMPTY_HISTORY)
    states[graph.word_of[arcs["pronunciation"]]] = arcs["next_state"]
    return states


def hint_layer(
    graph: WordGraph, phrases: Sequence[Sequence[Token]], number_of: Callable[[str], int | None], state_after: Array
) -> tuple[WordGraph, list[int | None]]:
    """The layer, and the number in `graph` of each of its words that is there.

    `number_of` finds a word in `graph`, and `state_after` is its `states_after_words`. The layer's arcs lead to the
    states of `graph`, or to its own, which are numbered after those. Its back-offs all lead to `graph`.
    """
    spoken = {token.written: token.pronunciations for phrase in phrases for token in phrase}
    words = {word: place for place, word in enumerate(spoken)}
    known = [number if (number := number_of(word)) is not None else number_of(fold(word)) for word in words]
    way_back = [EMPTY_HISTORY if number is None else int(state_after[number]) for number in known]
    distinct = {tuple(words[token.written] for token in phrase) for phrase in phrases}
    starts = sorted({phrase[:length] for phrase in distinct for length in range(len(phrase))})
    states, first_own = {start: state for state, start in enumerate(starts)}, len(graph.states)
    arcs, first_log_prob = [], phrase_log_prob(len(distinct))
    for start in sorted({*starts[1:], *distinct}):
        target = first_own + states[start] if start in states else way_back[start[-1]]
        arcs.append((states[start[:-1]], start[-1], LATER_WORD_CEILING if start[1:] else first_log_prob, target))
    backoff_states = np.array([NO_STATE, *(way_back[start[-1]] for start in starts[1:])])
    backoff, final = np.zeros(len(starts)), graph.states["final"][np.maximum(backoff_states, EMPTY_HISTORY)]
    own_arcs = WordArcs(*map(np.array, zip(*arcs, strict=True)))
    return build_graph(list(words), list(spoken.values()), own_arcs, final, 0, (backoff_states, backoff)), known
