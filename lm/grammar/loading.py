"""Grammars: JSGF, Sphinx's FSG, or a plain list of phrases, compiled to a word graph."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

from ...common.errors import blaming, muted_warnings
from ...common.files import PathLike
from ..word_graph import WordGraph, build_graph
from ..words.dictionary import Pronunciation
from ..words.lexicon import Lexicon
from ..words.spelling import Speller
from .fsg import parse_fsg
from .phrases import listed_phrases, phrase_automaton, within_limits
from .reading import read_grammar_text

_LOOKS_LIKE_JSGF = re.compile(
    r"^[ \t]*(#JSGF|grammar\s+\S+\s*;|import\s*<|(public\s*)?<[^<>\s]+>\s*=)", re.IGNORECASE | re.MULTILINE
)
_LOOKS_LIKE_FSG = re.compile(r"^[ \t]*FSG_BEGIN\b", re.IGNORECASE | re.MULTILINE)


def load_grammar(
    path: PathLike, dictionary: Lexicon | Speller
) -> tuple[WordGraph, Callable[[Sequence[str]], tuple[str, ...]] | None]:
    """The graph, and if the grammar has tags, a function from a sentence to its tags."""
    text, spoken = read_grammar_text(path), dict[str, list[Pronunciation]]()

    def words_of(phrase: str) -> tuple[str, ...]:
        tokens = dictionary.tokens(phrase)
        spoken.update(tokens)
        return tuple(token.written for token in tokens)

    with blaming(path):
        if _LOOKS_LIKE_FSG.search(text):
            automaton = parse_fsg(text)
        elif _LOOKS_LIKE_JSGF.search(text):
            from .jsgf import parse_jsgf

            automaton = parse_jsgf(text, Path(path))
        else:
            automaton = phrase_automaton(map(words_of, within_limits(listed_phrases(text))))
        words, arcs, final = automaton.without_skips()
        dictionary.require_all(words)
        graph = build_graph(words, [spoken.get(word) or dictionary.pronunciations(word) for word in words], arcs, final)
    return graph, automaton.tags if automaton.has_tags else None


def imported_files(path: PathLike) -> dict[str, Path]:
    """The other files that a grammar needs, by names under which it would find them beside itself."""
    # A pipe has been read already.
    if not Path(path).is_file():
        return {}
    with blaming(path), muted_warnings():
        text = read_grammar_text(path)
        if _LOOKS_LIKE_FSG.search(text) or not _LOOKS_LIKE_JSGF.search(text):
            return {}
        from .jsgf import files_of

        return files_of(text, Path(path))
