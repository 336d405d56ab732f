"""Favouring names and terms in an n-gram model's word graph.

A phrase is made about as likely as a common word, after any history. Its first word is raised if it is rare; each
later one is raised only after the words before it. The model's own states remember one word. Longer starts of phrases
get new states, which back off to the old ones.
Nothing else is lowered, so probabilities then sum to more than one.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..common.arrays import Array
from ..common.errors import ConfigError, require, some_of
from .graph_editing import EMPTY_HISTORY, Arcs, GraphEditor
from .word_graph import WordGraph
from .words.dictionary import Pronunciation

MAX_PHRASE_WORDS = 10
# What a phrase is raised to, unless so many are boosted that together they would pass the second figure.
_PHRASE_PROBABILITY, _ALL_PHRASES_PROBABILITY = 2e-3, 0.1
# A word that is common already still gains this much.
_LEAST_GAIN = math.log(2)
# No first word is raised above the one, and no later word above the other.
_FIRST_WORD_CEILING, LATER_WORD_CEILING = math.log(0.1), math.log(0.5)
# A common first word leads to thousands of states. When its second words would need more arcs than this, only the
# states that lose most by backing off get one.
_MOST_ARCS = 500_000


def phrase_log_prob(phrase_count: int) -> float:
    """What each of so many phrases is raised to."""
    return math.log(min(_PHRASE_PROBABILITY, _ALL_PHRASES_PROBABILITY / max(phrase_count, 1)))


def boost_phrases(
    graph: WordGraph,
    phrases: Iterable[Sequence[str]],
    words: Mapping[str, Sequence[Pronunciation]] | None = None,
    probabilities: Mapping[tuple[str, ...], float] | None = None,
) -> WordGraph:
    """The graph with `phrases`, each a list of words, favoured. `words` are first added as by `add_words`.

    `probabilities` has more phrases, each with what it is raised to.
    """
    editor, shared = GraphEditor(graph), list(map(tuple, phrases))
    listed = [*shared, *(probabilities or {})]
    editor.add_words(words or {})
    if not listed:
        return editor.finish()
    if not graph.backs_off:
        raise ConfigError("--boost needs a language model; in a grammar, give the phrase a weight")
    for phrase in listed:
        require(0 < len(phrase) <= MAX_PHRASE_WORDS, f"boost 1 to {MAX_PHRASE_WORDS} words, not '{' '.join(phrase)}'")
    unknown = dict.fromkeys(word for phrase in listed for word in phrase if not editor.numbers(word))
    require(not unknown, f"no pronunciation for: {some_of(unknown)}")

    def numbered(phrase: Sequence[str]) -> tuple[int, ...]:
        return tuple(editor.numbers(word)[0] for word in phrase)

    distinct = set(map(numbered, shared))
    goals = dict.fromkeys(distinct, phrase_log_prob(len(distinct)))
    goals |= {numbered(phrase): math.log(probability) for phrase, probability in (probabilities or {}).items()}
    editor.open_arcs(word for phrase in goals for word in phrase)
    _raise_phrases(editor, goals)
    return editor.finish()


def _raise_phrases(editor: GraphEditor, goals: Mapping[tuple[int, ...], float]) -> None:
    """`goals` has the log probability that each phrase is raised to."""
    # For each length, the starts of phrases, each with the highest of their goals.
    starts: list[dict[tuple[int, ...], float]] = [{} for _ in range(max(map(len, goals)))]
    for phrase, goal in sorted(goals.items()):
        for place in range(len(phrase)):
            starts[place][phrase[: place + 1]] = max(goal, starts[place].get(phrase[: place + 1], goal))
    log_probs = {
        start: _raise_word(editor, start[0], goal, _LEAST_GAIN * (start in goals)) for start, goal in starts[0].items()
    }
    # For a start: the states from which an arc of its last word follows the rest of it.
    sources: dict[tuple[int, ...], Array] = {}
    # Shorter starts come first, so that a longer one leads into the states of phrases that begin inside it.
    for length, longer in enumerate(starts[1:], 1):
        heads = sorted({start[:-1] for start in longer})
        if length == 1:
            sources = _second_word_sources(editor, [word for (word,) in heads], list(longer))
        else:
            memories = {head: _remember(editor, head[-1], sources[head]) for head in heads}
            sources = {start: memories[start[:-1]] for start in longer}
        # Arcs of this length must not find each other, as their targets are not final yet.
        new_arcs = defaultdict(list)
        for start, goal in longer.items():
            score, target = editor.follow(sources[start], start[-1])
            floor = min(goal - log_probs[start[:-1]], LATER_WORD_CEILING)
            raised = np.maximum(score, np.clip(score + _LEAST_GAIN, floor, LATER_WORD_CEILING))
            new_arcs[start[-1]].append(Arcs(sources[start], raised, target))
            log_probs[start] = log_probs[start[:-1]] + floor
        for word, additions in new_arcs.items():
            source, score, target = map(np.concatenate, zip(*additions, editor.arcs[word], strict=True))
            # A new arc replaces an old one from the same state.
            kept = np.unique(source, return_index=True)[1]
            editor.arcs[word] = Arcs(source[kept], score[kept], target[kept])


def _second_word_sources(
    editor: GraphEditor, first_words: Sequence[int], pairs: Sequence[tuple[int, ...]]
) -> dict[tuple[int, ...], Array]:
    """For each pair of words, the states after its first that need a raised arc for its second."""
    after = {word: _states_after(editor, word) for word in first_words}
    table, chosen = editor.states, {}
    last_word = np.full(len(table), -1)
    for word, states in after.items():
        last_word[states] = word
        # All others back off to these, and so gain too.
        shortest = states[table["backoff_state"][states] == EMPTY_HISTORY]
        chosen[word] = np.append(shortest, states[np.argsort(table["backoff"][states])[: _MOST_ARCS // len(pairs)]])
    own = {word: editor.arcs[word].source for _, word in pairs}
    preceding = {word: last_word[states] for word, states in own.items()}
    return {(one, two): np.union1d(chosen[one], own[two][preceding[two] == one]) for one, two in pairs}


def _states_after(editor: GraphEditor, word: int) -> Array:
    """All those whose history ends in this word. Where the model forgets it at once, a new one."""
    arcs = editor.arcs[word]
    _remember(editor, word, arcs.source[arcs.target == EMPTY_HISTORY])
    found = reached = np.unique(editor.arcs[word].target)
    while len(reached := np.setdiff1d(editor.states["backoff_state"][reached], np.append(found, EMPTY_HISTORY))):
        found = np.append(found, reached)
    return found


def _raise_word(editor: GraphEditor, word: int, goal: float, least_gain: float) -> float:
    """Raise it alike after every history; returns its new log probability after none."""
    arcs = editor.arcs[word]
    gain = max(goal - float(arcs.score[0]), least_gain)
    score = np.maximum(arcs.score, np.minimum(arcs.score + gain, _FIRST_WORD_CEILING))
    editor.arcs[word] = arcs._replace(score=score)
    return float(score[0])


def _remember(editor: GraphEditor, word: int, sources: Array) -> Array:
    """Lead a word's arcs from `sources` to new states, which stand before their old targets; returns those states."""
    target, which = editor.arcs[word].target.copy(), np.searchsorted(editor.arcs[word].source, sources)
    old_states, places = np.unique(target[which], return_inverse=True)
    states = editor.add_states_before(old_states)
    target[which] = states[places]
    editor.arcs[word] = editor.arcs[word]._replace(target=target)
    return states
