"""Joining a language model with dictionaries into a word graph, cached on disk by content."""

import copy
import functools
import os
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

from ...common import cache
from ...common.arrays import Array
from ...common.errors import log, require, some_of
from ...common.files import DEFAULT_MODEL, PathLike, decode_text, read_bytes
from ..boosting import boost_phrases
from ..ngram.formats import lm_path, parse_lm
from ..ngram.model import MARKERS
from ..source_file import SourceFile
from ..word_graph import WordGraph, ngram_graph
from .dictionary import Dictionary, Entries, Pronunciation, fold, parse_dictionary
from .lexicon import Lexicon
from .listing import Listing
from .spoken_forms import is_read_by_rule


class DictionarySources:
    """A main dictionary, further ones, and single words. The main one is parsed only when needed.

    `words` gives each word its phones, with `|` between variants; or "" or None, to have them looked up or guessed.
    """

    def __init__(
        self, main: PathLike, extra: Sequence[PathLike] = (), words: Mapping[str, str | None] | None = None
    ) -> None:
        self.name, self.listing = main, Listing(main)
        self._from_files: Entries = []
        for path in [extra] if isinstance(extra, str | os.PathLike) else extra:
            self._from_files += parse_dictionary(decode_text(read_bytes(path), path), path)
        self._single = _single_words(words or {})

    def with_words(self, words: Mapping[str, str | None] | Iterable[str]) -> "DictionarySources":
        """These sources and more `words`, which may also be a plain list. No file is read again."""
        more = copy.copy(self)
        more._single = self._single | _single_words(words)
        return more

    def main_entries(self) -> Entries:
        return self.listing.parse()

    def added_entries(self) -> Entries:
        return [*self._from_files, *(entry for entries in self._single.values() for entry in entries)]

    def added_words(self) -> list[str]:
        """With or without phones, each once."""
        bare = [unicodedata.normalize("NFC", word.strip()) for word, entries in self._single.items() if not entries]
        words = [*bare, *(word for word, _ in self.added_entries())]
        return list({fold(word): word for word in words}.values())

    def load(self, phones: Sequence[str]) -> Lexicon:
        added = self.added_entries()
        problem = Dictionary(added, phones).phone_problem()
        require(not problem, f"added words: {problem}; it has {' '.join(phones)}")
        share, problem = self.listing.misfit(phones)
        require(share <= 0.5, f"{self.name}: does not match the acoustic model: {problem}; give another --dict")
        return Lexicon(self.listing, added, phones)


def _single_words(words: Mapping[str, str | None] | Iterable[str]) -> dict[str, Entries]:
    """Each word's entries; none if it has no phones."""
    if not isinstance(words, Mapping):
        words = dict.fromkeys([words] if isinstance(words, str) else words)
    entries: dict[str, Entries] = {}
    for word, phones in words.items():
        require(isinstance(word, str) and len(word.split()) == 1, f"the added word '{word}' must be one word")
        require(isinstance(phones, str | None), f"the phones of the added word '{word}' must be text")
        entries[word] = []
        if phones and phones.strip():
            lines = "".join(f"{word} {variant}\n" for variant in phones.split("|"))
            entries[word] = parse_dictionary(lines, f"added word '{word}'")
    return entries


def load_ngram_graph(
    lm: PathLike, sources: DictionarySources, phones: Sequence[str], boost: Sequence[str] = ()
) -> WordGraph:
    """The compiled model is shared by all lists of added words and of `boost` phrases."""
    graph, key = _compiled(lm, sources, phones)
    if not (boost or sources.added_words()):
        return graph
    words, phrases = _additions(graph, sources, phones, boost)
    arrays = cache.cached(lambda: boost_phrases(graph, phrases, words).to_arrays(), [key, words, phrases])
    return WordGraph.from_arrays(arrays)


def extend_graph(
    graph: WordGraph, sources: DictionarySources, phones: Sequence[str], boost: Sequence[str] = ()
) -> WordGraph:
    """A loaded graph with the words that `sources` adds, and with the `boost` phrases, in ordinary text, favoured."""
    words, phrases = _additions(graph, sources, phones, boost)
    return boost_phrases(graph, phrases, words)


def _additions(
    graph: WordGraph, sources: DictionarySources, phones: Sequence[str], boost: Sequence[str]
) -> tuple[dict[str, list[Pronunciation]], list[list[str]]]:
    """The words to add with their pronunciations, and the words of each phrase to boost."""
    lexicon, added = sources.load(phones), sources.added_words()
    phrases = {text: lexicon.tokens(text) for text in ([boost] if isinstance(boost, str) else boost)}
    for text, tokens in phrases.items():
        require(tokens, f"the boosted phrase '{text}' has no words")
    present = set(map(fold, graph.words)) if phrases else set()
    new = {word: spoken for tokens in phrases.values() for word, spoken in tokens if fold(word) not in present}
    lexicon.require_all([*added, *(word for word in new if not (new[word] and is_read_by_rule(word)))])
    words = {word: lexicon.pronunciations(word) for word in added}
    words |= {word: spoken for word, spoken in new.items() if word not in words}
    return words, [[token.written for token in tokens] for tokens in phrases.values()]


def _compiled(lm: PathLike, sources: DictionarySources, phones: Sequence[str]) -> tuple[WordGraph, str]:
    """The graph of the model's own words, and a name for its content."""
    source = SourceFile(lm_path(lm), is_installed=lm == DEFAULT_MODEL)
    model = functools.cache(lambda: parse_lm(source.content, lm))
    # It is cached even if no word is added now, so that adding one later does not parse the model again.
    lm_words = cache.cached(lambda: {"words": cache.pack_strings(model().words)}, [source.digest])["words"]
    # Only an added word that the model has and the dictionary lacks needs its n-grams compiled.
    supplied: dict[str, list[Pronunciation]] = {}
    if added := set(map(fold, sources.added_words())):
        lexicon, main = sources.load(phones), Lexicon(sources.listing, [], phones)
        wanted = [word for word in cache.unpack_strings(lm_words) if fold(word) in added and not main.knows(word)]
        supplied = {word: lexicon.pronunciations(word) for word in wanted}

    def build() -> dict[str, Array]:
        if len(source.content) > 1 << 22:
            log.info("compiling %s with its dictionary; later runs start at once", lm)
        sources.load(phones)
        main, words = Lexicon(sources.listing, [], phones), [word for word in model().words if word not in MARKERS]
        spoken = main.listed_among(words)
        listed, shared = len(spoken), len(spoken) + len(supplied)
        require(
            shared > min(len(words), len(main) + len(supplied)) // 5,
            f"{lm} and {sources.name} share only {shared} word(s); give an --lm and a --dict for the same language",
        )
        spoken |= supplied
        # With the default model, a dictionary of one's own is the way to choose its words.
        guessed = {} if lm == DEFAULT_MODEL else {word: main.guesses(word) for word in words if word not in spoken}
        spoken |= guessed
        notes = [main.phone_problem(), main.describe_guesses(guessed)]
        if missing := [word for word in words if not spoken.get(word)]:
            notes.append(f"{len(missing)} word(s) of the language model have no pronunciation: {some_of(missing)}")
        if sources.name != DEFAULT_MODEL and len(main) > listed:
            notes.append(f"{len(main) - listed} word(s) of the dictionary are not in the language model")
        graph = ngram_graph(model(), [spoken.get(word, []) for word in model().words])
        return {**graph.to_arrays(), "notes": cache.pack_strings(filter(None, notes))}

    defaults = (lm == DEFAULT_MODEL, sources.name == DEFAULT_MODEL)
    key = cache.digest(source.digest, sources.listing.digest, supplied, tuple(phones), defaults)
    arrays = cache.cached(build, [key])
    notes = cache.unpack_strings(arrays["notes"])
    if notes and not all(defaults):
        log.warning("%s with %s: %s", lm, sources.name, "; ".join(notes))
    return WordGraph.from_arrays(arrays), key
