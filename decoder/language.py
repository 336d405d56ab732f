"""What may be said: a word graph, with what goes with its kind."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..common.errors import require
from ..common.files import DEFAULT_MODEL, PathLike
from ..lm.word_graph import WordGraph
from ..lm.words.skipping import pronounceable
from .acoustics.interface import Acoustics
from .config import Config
from .engine import Engine, GrammarUse
from .search.cache_sharing import CachePool
from .search.options import SearchOptions
from .vocabulary import Vocabulary, wordless_graph


class Language(NamedTuple):
    graph: WordGraph
    # Whether anything may be said, and not just a few phrases.
    is_open: bool = True
    grammar: GrammarUse | None = None
    rescore: PathLike | None = None

    def engine(self, acoustics: Acoustics, options: SearchOptions, caches: CachePool | None = None) -> Engine:
        rescorer = None
        if self.rescore is not None:
            from .lattice.rescoring import Rescorer

            rescorer = Rescorer(self.rescore, self.graph.words, options.rescore_share)
        return Engine(acoustics, self.graph, options, rescore=rescorer, grammar=self.grammar, caches=caches)


class Loop(NamedTuple):
    """Any number of a list's phrases make an utterance, and not just one."""

    # Whether other speech may come between them, and whether their words may also come alone.
    unknown: bool
    any_order: bool


class GrammarRequest(NamedTuple):
    # A file, the text of one, or phrases with their tags.
    source: PathLike | Mapping[str, str]
    # None keeps what the language before it did.
    reject: bool | None
    skip_unpronounceable: bool
    loop: Loop | None = None


def load_language(config: Config, vocabulary: Vocabulary) -> Language:
    language = config.language
    if config.model.greedy:
        return Language(wordless_graph())
    if language.grammar is None:
        lm = DEFAULT_MODEL if language.lm is None else language.lm
        boost = pronounceable(language.boost, vocabulary.lexicon) if language.skip_unpronounceable else language.boost
        return Language(vocabulary.ngram_graph(lm, boost), rescore=language.rescore)
    return grammar_language(
        GrammarRequest(language.grammar, language.reject, language.skip_unpronounceable), vocabulary
    )


def grammar_language(request: GrammarRequest, vocabulary: Vocabulary, speech_phones: Sequence[int] = ()) -> Language:
    """A loop hears other speech as any of the `speech_phones`."""
    if request.loop and isinstance(request.source, Mapping):
        return _loop_language(request.source, request, request.loop, vocabulary, speech_phones)
    from ..lm.grammar.loading import load_grammar

    graph, tagger = load_grammar(request.source, vocabulary.lexicon, request.skip_unpronounceable)
    return Language(graph, is_open=False, grammar=GrammarUse(tagger, bool(request.reject)))


def _loop_language(
    tags: Mapping[str, str], request: GrammarRequest, loop: Loop, vocabulary: Vocabulary, speech_phones: Sequence[int]
) -> Language:
    from ..lm.grammar.phrase_loop import PhraseSplitter, phrase_loop

    lexicon = vocabulary.lexicon
    read = {
        text: lexicon.tokens(text) for text in (pronounceable(tags, lexicon) if request.skip_unpronounceable else tags)
    }
    phrases = list(filter(None, read.values()))
    require(phrases or loop.unknown, "there are no phrases")
    lexicon.require_tokens([token for phrase in phrases for token in phrase])
    tagged = {tuple(token.written for token in phrase): tags[text] for text, phrase in reversed(read.items()) if phrase}
    words = {(token.written,): [token] for phrase in phrases for token in phrase}
    if loop.any_order:
        phrases += [alone for word, alone in words.items() if word not in tagged]
        tagged = dict.fromkeys(words, "") | tagged
    graph = phrase_loop(phrases, speech_phones if loop.unknown else ())
    # Where any word may stand alone, the words are judged one by one, as a language model's are.
    if words.keys() <= tagged.keys() and not (request.reject or any(tagged.values())):
        return Language(graph, is_open=False)
    splitter = PhraseSplitter(tagged)
    return Language(
        graph, is_open=False, grammar=GrammarUse(splitter.tags, bool(request.reject), splitter.whole_length)
    )
