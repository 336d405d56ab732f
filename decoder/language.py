"""What may be said: a word graph, with what goes with its kind."""

from typing import NamedTuple

from ..common.files import DEFAULT_MODEL, PathLike
from ..lm.word_graph import WordGraph
from .acoustics.interface import Acoustics
from .config import Config
from .engine import Engine, GrammarUse
from .search.options import SearchOptions
from .vocabulary import Vocabulary, wordless_graph


class Language(NamedTuple):
    graph: WordGraph
    # Whether anything may be said, and not just a few phrases.
    is_open: bool = True
    grammar: GrammarUse | None = None
    rescore: PathLike | None = None

    def engine(self, acoustics: Acoustics, options: SearchOptions) -> Engine:
        rescorer = None
        if self.rescore is not None:
            from .lattice.rescoring import Rescorer

            rescorer = Rescorer(self.rescore, self.graph.words, options.rescore_share)
        return Engine(acoustics, self.graph, options, rescore=rescorer, grammar=self.grammar)


def load_language(config: Config, vocabulary: Vocabulary) -> Language:
    language = config.language
    if config.model.greedy:
        return Language(wordless_graph())
    if language.grammar is None:
        lm = DEFAULT_MODEL if language.lm is None else language.lm
        return Language(vocabulary.ngram_graph(lm, language.boost), rescore=language.rescore)
    from ..lm.grammar.loading import load_grammar

    graph, tagger = load_grammar(language.grammar, vocabulary.lexicon)
    return Language(graph, is_open=False, grammar=GrammarUse(tagger, language.reject))
