"""Favouring names and terms in an n-gram model's word graph.

A phrase is made about as likely as a common word, after any history. Its first word is raised if it is rare; each
later one is raised only after the words before it, through new states that remember them and back off to the old ones.
Nothing else is lowered, so probabilities then sum to more than one.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..common.arrays import Array
from ..common.errors import ConfigError, require, some_of
from .graph_editing import Arcs, GraphEditor
from .word_graph import WordGraph
from .words.dictionary import Pronunciation

MAX_PHRASE_WORDS = 10
# What a phrase is raised to, unless so many are boosted that together they would pass the second figure.
_PHRASE_PROBABILITY, _ALL_PHRASES_PROBABILITY = 2e-3, 0.1
# A word that is common already still gains this much.
_LEAST_GAIN = math.log(2)
# No first word is raised above the one, and no later word above the other.
_FIRST_WORD_CEILING, _LATER_WORD_CEILING = math.log(0.1), math.log(0.5)


def boost_phrases(
    graph: WordGraph, phrases: Iterable[Sequence[str]], words: Mapping[str, Sequence[Pronunciation]] | None = None
) -> WordGraph:
    """The graph with `phrases`, each a list of words, favoured. `words` are first added as by `add_words`."""
    editor, listed = GraphEditor(graph), list(phrases)
    editor.add_words(words or {})
    if not listed:
        return editor.finish()
    if not graph.backs_off:
        raise ConfigError("--boost needs a language model; in a grammar, give the phrase a weight")
    for phrase in listed:
        require(0 < len(phrase) <= MAX_PHRASE_WORDS, f"boost 1 to {MAX_PHRASE_WORDS} words, not '{' '.join(phrase)}'")
    unknown = dict.fromkeys(word for phrase in listed for word in phrase if not editor.numbers(word))
    require(not unknown, f"no pronunciation for: {some_of(unknown)}")
    numbered = {tuple(editor.numbers(word)[0] for word in phrase) for phrase in listed}
    editor.open_arcs(word for phrase in numbered for word in phrase)

    goal = math.log(min(_PHRASE_PROBABILITY, _ALL_PHRASES_PROBABILITY / len(numbered)))
    log_probs: dict[tuple[int, ...], float] = {
        (word,): _raise_word(editor, word, goal, _LEAST_GAIN * ((word,) in numbered))
        for word in sorted({phrase[0] for phrase in numbered})
    }
    # For the start of a phrase: the arcs of its last word that may have followed the rest of it.
    arrivals = {start: slice(len(editor.arcs[start[0]].source)) for start in log_probs}
    # Shorter starts come first, so that a longer one leads into the states of phrases that begin inside it.
    for length in range(1, max(map(len, numbered))):
        successors = defaultdict(set)
        for numbers in numbered:
            if len(numbers) > length:
                successors[numbers[:length]].add(numbers[length])
        memories = {start: _remember(editor, start[-1], arrivals[start]) for start in sorted(successors)}
        # Arcs of this length must not find each other, as their targets are not final yet.
        steps = [
            (start, word, states, *editor.follow(states, word))
            for start, states in memories.items()
            for word in sorted(successors[start])
        ]
        for start, word, states, score, target in steps:
            floor = min(goal - log_probs[start], _LATER_WORD_CEILING)
            raised = np.maximum(score, np.clip(score + _LEAST_GAIN, floor, _LATER_WORD_CEILING))
            old = editor.arcs[word]
            editor.arcs[word] = Arcs(*map(np.concatenate, zip(old, (states, raised, target), strict=True)))
            log_probs[*start, word] = log_probs[start] + floor
            arrivals[*start, word] = slice(len(old.source), len(old.source) + len(states))
    return editor.finish()


def _raise_word(editor: GraphEditor, word: int, goal: float, least_gain: float) -> float:
    """Raise it alike after every history; returns its new log probability after none."""
    arcs = editor.arcs[word]
    gain = max(goal - float(arcs.score[0]), least_gain)
    score = np.maximum(arcs.score, np.minimum(arcs.score + gain, _FIRST_WORD_CEILING))
    editor.arcs[word] = arcs._replace(score=score)
    return float(score[0])


def _remember(editor: GraphEditor, word: int, which: slice) -> Array:
    """Lead some arcs of a word to new states, which stand before their old targets; returns those states."""
    target = editor.arcs[word].target.copy()
    old_states, places = np.unique(target[which], return_inverse=True)
    states = editor.add_states_before(old_states)
    target[which] = states[places]
    editor.arcs[word] = editor.arcs[word]._replace(target=target)
    return states
