"""Grammars: JSGF, or a plain list of phrases, compiled to a word graph."""

import math
import re
from collections.abc import Callable, Sequence

from ...common.errors import blaming, require
from ...common.files import PathLike, content_lines, read_text
from ..word_graph import WordGraph, build_graph
from ..words.dictionary import Dictionary
from ..words.text import spoken_words
from .automaton import Automaton

_LOOKS_LIKE_JSGF = re.compile(r"^\s*(#JSGF|grammar\s+\S+\s*;|(public\s*)?<[^<>\s]+>\s*=)", re.IGNORECASE | re.MULTILINE)


def load_grammar(
    path: PathLike, dictionary: Dictionary
) -> tuple[WordGraph, Callable[[Sequence[str]], tuple[str, ...]] | None]:
    """The graph, and if the grammar has tags, a function from a sentence to its tags."""
    text = read_text(path)
    with blaming(path):
        if _LOOKS_LIKE_JSGF.search(text):
            from .jsgf import parse_jsgf

            automaton = parse_jsgf(text)
        else:
            automaton = _phrase_list(text, dictionary)
        words, arcs, final = automaton.without_skips()
        dictionary.require_all(words)
        graph = build_graph(words, [dictionary.pronunciations(word) for word in words], arcs, final)
    return graph, automaton.tags if automaton.has_tags else None


def _phrase_list(text: str, dictionary: Dictionary) -> Automaton:
    """One phrase on each line, all equally likely. Phrases that start alike share states."""
    phrases = dict.fromkeys(tuple(spoken_words(line, dictionary.knows)) for _, line in content_lines(text))
    phrases.pop((), None)
    require(phrases, "the grammar has no phrases")
    automaton = Automaton()
    states: dict[tuple[str, ...], int] = {(): automaton.new_state()}
    automaton.add_skip(Automaton.START, states[()], -math.log(len(phrases)))
    for phrase in phrases:
        for length in range(1, len(phrase) + 1):
            if phrase[:length] not in states:
                states[phrase[:length]] = automaton.new_state()
                automaton.add_phrase([phrase[length - 1]], states[phrase[: length - 1]], states[phrase[:length]])
        automaton.add_skip(states[phrase], Automaton.FINAL)
    return automaton
