"""Word graphs in the units that a model hears: a dictionary's phones, or letters."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np

from ..common.files import PathLike
from ..lm.word_graph import WordArcs, WordGraph, build_graph
from ..lm.words.lexicon import Lexicon
from ..lm.words.spelling import Speller, load_spelt_graph
from ..lm.words.vocabulary import DictionarySources, extend_graph, load_ngram_graph

# Each word with its phones, or with "" or None to have them looked up or guessed.
AddedWords: TypeAlias = Mapping[str, str | None]


class PronouncedWords:
    def __init__(self, sources: DictionarySources, phones: Sequence[str]) -> None:
        self._sources, self._phones = sources, phones

    @cached_property
    def lexicon(self) -> Lexicon:
        return self._sources.load(self._phones)

    def adding(self, words: AddedWords) -> Self:
        return type(self)(self._sources.with_words(words), self._phones)

    def ngram_graph(self, lm: PathLike, boost: Sequence[str]) -> WordGraph:
        return load_ngram_graph(lm, self._sources, self._phones, boost)

    def extended(self, graph: WordGraph, boost: Sequence[str]) -> WordGraph:
        return extend_graph(graph, self._sources, self._phones, boost)


class SpeltWords:
    """Added words need only their spellings, so their phones are not looked at."""

    def __init__(self, sources: DictionarySources, letters: Sequence[str]) -> None:
        self._sources, self._added, self.lexicon = sources, sources.added_words(), Speller(letters)

    def adding(self, words: AddedWords) -> Self:
        return type(self)(self._sources.with_words(words), self.lexicon.letters)

    def ngram_graph(self, lm: PathLike, boost: Sequence[str]) -> WordGraph:
        return self.extended(load_spelt_graph(lm, self.lexicon), boost)

    def extended(self, graph: WordGraph, boost: Sequence[str]) -> WordGraph:
        if not (boost or self._added):
            return graph
        from ..lm.boosting import boost_phrases

        phrases = [[token.written for token in self.lexicon.read(text)] for text in boost]
        words = [*self._added, *(word for phrase in phrases for word in phrase)]
        self.lexicon.require_all(words)
        return boost_phrases(graph, phrases, {word: self.lexicon.pronunciations(word) for word in words})


Vocabulary: TypeAlias = PronouncedWords | SpeltWords


def wordless_graph() -> WordGraph:
    """For greedy decoding, which spells every word out. The search needs an arc, so it has one out of reach."""
    arcs = WordArcs(source=np.array([1]), word=np.array([0]), score=np.zeros(1), target=np.array([1]))
    return build_graph([""], [[b"\0"]], arcs, np.zeros(2))
