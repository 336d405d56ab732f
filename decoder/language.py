"""What may be said: a word graph with what goes with its kind, or keywords."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, Self

from ..common.files import DEFAULT_MODEL, PathLike
from ..lm.word_graph import WordGraph
from .acoustics.interface import Acoustics
from .engine import Engine, GrammarUse
from .search.options import SearchOptions
from .streaming.spotting import Spotter
from .vocabulary import PronouncedWords, SpeltWords, wordless_graph


class Language(NamedTuple):
    graph: WordGraph
    # Whether anything may be said, and not just a few phrases.
    is_open: bool = True
    grammar: GrammarUse | None = None
    rescore: PathLike | None = None

    @property
    def words(self) -> Iterable[str]:
        return filter(None, self.graph.words)

    def extended(self, vocabulary: PronouncedWords | SpeltWords, boost: Sequence[str]) -> Self:
        return self._replace(graph=vocabulary.extended(self.graph, boost))

    def engine(self, acoustics: Acoustics, options: SearchOptions) -> Engine:
        rescorer = None
        if self.rescore is not None:
            from .lattice.rescoring import Rescorer

            rescorer = Rescorer(self.rescore, self.graph.words, options.rescore_share)
        return Engine(acoustics, self.graph, options, rescore=rescorer, grammar=self.grammar)


class KeywordLanguage(NamedTuple):
    """Anything may be said, and only these phrases are reported."""

    sensitivities: Mapping[str, float]
    vocabulary: PronouncedWords | SpeltWords
    is_open: bool = True

    @property
    def words(self) -> Iterable[str]:
        return (word for phrase in self.sensitivities for word in phrase.split())

    def extended(self, vocabulary: PronouncedWords | SpeltWords, boost: Sequence[str]) -> Self:
        return self._replace(vocabulary=vocabulary)

    def engine(self, acoustics: Acoustics, options: SearchOptions) -> Spotter:
        return Spotter(acoustics, options, self.sensitivities, self.vocabulary.lexicon.read)


def load_language(
    vocabulary: PronouncedWords | SpeltWords,
    lm: PathLike | None,
    grammar: PathLike | None,
    boost: Sequence[str],
    rescore: PathLike | None,
    reject: bool,
    greedy: bool,
) -> Language:
    if greedy:
        return Language(wordless_graph())
    if grammar is None:
        return Language(vocabulary.ngram_graph(DEFAULT_MODEL if lm is None else lm, boost), rescore=rescore)
    from ..lm.grammar.loading import load_grammar

    graph, tagger = load_grammar(grammar, vocabulary.lexicon)
    return Language(graph, is_open=False, grammar=GrammarUse(tagger, reject))
