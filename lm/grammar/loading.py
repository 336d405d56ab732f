"""Grammars: JSGF, Sphinx's FSG, or a plain list of phrases, from a file or from memory, compiled to a word graph."""

import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TypeAlias

from ...common.errors import blaming, muted_warnings, require
from ...common.files import PathLike, decode_text
from ..word_graph import WordGraph, build_graph
from ..words.dictionary import Pronunciation
from ..words.lexicon import Lexicon
from ..words.skipping import pronounceable, warn_of_skipped
from ..words.spelling import Speller
from .automaton import Automaton
from .fsg import parse_fsg
from .phrases import listed_phrases, phrase_automaton, phrases_in, warn_of_sound_alikes, within_limits
from .reading import read_grammar_text

# A file, the text of one, or phrases, each with its tag or "".
GrammarSource: TypeAlias = PathLike | Mapping[str, str]
_LOOKS_LIKE_JSGF = re.compile(
    r"(^|\*/)[ \t]*(#JSGF|grammar\s+\S+\s*;|import\s*<|(public\s*)?<[^<>\s]+>\s*=)", re.IGNORECASE | re.MULTILINE
)
_LOOKS_LIKE_FSG = re.compile(r"^[ \t]*FSG_BEGIN\b", re.IGNORECASE | re.MULTILINE)


def load_grammar(
    source: GrammarSource, dictionary: Lexicon | Speller, skips: bool = False
) -> tuple[WordGraph, Callable[[Sequence[str]], tuple[str, ...]] | None]:
    """The graph, and if the grammar has tags, a function from a sentence to its tags.

    If it `skips`, sentences that cannot be pronounced are left out.
    """
    spoken = dict[str, list[Pronunciation]]()

    def from_phrases(entries: Iterable[tuple[str, str]]) -> Automaton:
        tags, tagged, read = dict[str, str](), dict[tuple[str, ...], str](), []
        phrases = within_limits(phrase for phrase, tag in entries if tags.setdefault(phrase, tag) == tag)
        for phrase in pronounceable(phrases, dictionary) if skips else phrases:
            tokens = dictionary.tokens(phrase)
            spoken.update(tokens)
            tagged.setdefault(tuple(token.written for token in tokens), tags[phrase])
            if tags[phrase]:
                read.append((phrase, tokens, tags[phrase]))
        warn_of_sound_alikes(read)
        return phrase_automaton(tagged)

    text, path = ("", None) if isinstance(source, Mapping) else _text_and_path(source)
    with blaming(path) if path else nullcontext():
        if isinstance(source, Mapping):
            automaton = from_phrases((phrase, tag) for entry, tag in source.items() for phrase in phrases_in(entry))
        elif _LOOKS_LIKE_FSG.search(text):
            automaton = parse_fsg(text)
        elif _LOOKS_LIKE_JSGF.search(text):
            from .jsgf import parse_jsgf

            automaton = parse_jsgf(text, Path(path) if path else None)
        else:
            automaton = from_phrases((phrase, "") for phrase in listed_phrases(text))
        if skips:
            unspoken = [word for word in automaton.words if not (spoken.get(word) or dictionary.pronunciations(word))]
            warn_of_skipped(unspoken)
            automaton.drop_words(set(unspoken))
        words, arcs, final = automaton.without_skips()
        dictionary.require_all(words)
        graph = build_graph(words, [spoken.get(word) or dictionary.pronunciations(word) for word in words], arcs, final)
    return graph, automaton.tags if automaton.has_tags else None


def _text_and_path(source: PathLike) -> tuple[str, PathLike | None]:
    """A string is the grammar itself if it has several lines or a JSGF rule, and names no file."""
    if isinstance(source, str) and ("\n" in source or _LOOKS_LIKE_JSGF.search(source)) and not os.path.exists(source):
        return decode_text(source.lstrip("\ufeff").encode(errors="replace"), "the grammar"), None
    require(os.fspath(source), "the grammar is empty")
    return read_grammar_text(source), source


def imported_files(path: GrammarSource) -> dict[str, Path]:
    """The other files that a grammar needs, by names under which it would find them beside itself."""
    # A pipe has been read already.
    if isinstance(path, Mapping) or not os.path.isfile(path):
        return {}
    with blaming(path), muted_warnings():
        text = read_grammar_text(path)
        if _LOOKS_LIKE_FSG.search(text) or not _LOOKS_LIKE_JSGF.search(text):
            return {}
        from .jsgf import files_of

        return files_of(text, Path(path))
