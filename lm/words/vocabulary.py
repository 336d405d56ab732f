"""Joining a language model with dictionaries into a word graph, cached on disk by content."""

import math
import os
import unicodedata
from collections.abc import Mapping, Sequence

from ...common import cache
from ...common.arrays import Array
from ...common.errors import log, require, some_of
from ...common.files import DEFAULT_MODEL, PathLike, decode_text, read_bytes
from ..ngram.formats import lm_path, parse_lm
from ..ngram.model import MARKERS
from ..word_graph import WordGraph, ngram_graph
from .dictionary import Dictionary, Entries, fold, parse_dictionary
from .lexicon import Lexicon
from .listing import Listing

# About that of the thousandth most common English word: a word that someone adds is one they expect.
_ADDED_WORD_LOG_PROB = math.log(1e-4)


class DictionarySources:
    """A main dictionary, further ones, and single words, read but not yet parsed.

    `words` gives each word its phones, with `|` between variants; or "" or None, to have them looked up or guessed.
    """

    def __init__(
        self, main: PathLike, extra: Sequence[PathLike] = (), words: Mapping[str, str | None] | None = None
    ) -> None:
        self.name, self.listing = main, Listing(main)
        self._extra = [
            (path, read_bytes(path)) for path in ([extra] if isinstance(extra, str | os.PathLike) else extra)
        ]
        self._bare_words: list[str] = []
        for word, phones in (words or {}).items():
            require(len(word.split()) == 1, f"the added word '{word}' must be one word")
            if phones and phones.strip():
                lines = "".join(f"{word} {variant}\n" for variant in phones.split("|"))
                self._extra.append((f"added word '{word}'", lines.encode()))
            else:
                self._bare_words.append(unicodedata.normalize("NFC", word.strip()))

    def content(self) -> list[bytes]:
        return [self.listing.content, *(data for _, data in self._extra), "\n".join(self._bare_words).encode()]

    def main_entries(self) -> Entries:
        return self.listing.parse()

    def added_entries(self) -> Entries:
        return [entry for name, data in self._extra for entry in parse_dictionary(decode_text(data, name), name)]

    def added_words(self) -> list[str]:
        """With or without phones, each once."""
        words = [*self._bare_words, *(word for word, _ in self.added_entries())]
        return list({fold(word): word for word in words}.values())

    def load(self, phones: Sequence[str]) -> Lexicon:
        added = self.added_entries()
        problem = Dictionary(added, phones).phone_problem()
        require(not problem, f"added words: {problem}; it has {' '.join(phones)}")
        share, problem = self.listing.misfit(phones)
        require(share <= 0.5, f"{self.name}: does not match the acoustic model: {problem}; give another --dict")
        return Lexicon(self.listing, added, phones)


def load_ngram_graph(lm: PathLike, sources: DictionarySources, phones: Sequence[str]) -> WordGraph:
    data = read_bytes(lm_path(lm))

    def build() -> dict[str, Array]:
        if len(data) > 1 << 22:
            log.info("compiling %s with its dictionary; later runs start at once", lm)
        model, dictionary = parse_lm(data, lm), sources.load(phones)
        known = set(map(fold, model.words))
        added = list({fold(word): word for word, _ in sources.added_entries() if fold(word) not in known}.values())
        if added:
            model = model.with_words(added, _ADDED_WORD_LOG_PROB)
        pronunciations = [dictionary.pronunciations(word) if dictionary.knows(word) else [] for word in model.words]
        spoken = {word: bool(p) for word, p in zip(model.words, pronunciations, strict=True) if word not in MARKERS}
        missing = [word for word, is_spoken in spoken.items() if not is_spoken]
        shared = len(spoken) - len(missing)
        require(
            shared > min(len(spoken), len(dictionary)) // 5,
            f"{lm} and {sources.name} share only {shared} word(s); give an --lm and a --dict for the same language",
        )
        notes = [dictionary.phone_problem()]
        if missing:
            notes.append(f"{len(missing)} word(s) of the language model have no pronunciation: {some_of(missing)}")
        if sources.name != DEFAULT_MODEL and len(dictionary) > shared:
            notes.append(f"{len(dictionary) - shared} word(s) of the dictionary are not in the language model")
        return {**ngram_graph(model, pronunciations).to_arrays(), "notes": cache.pack_strings(filter(None, notes))}

    arrays = cache.cached(build, [data, *sources.content(), tuple(phones), sources.name == DEFAULT_MODEL])
    notes = cache.unpack_strings(arrays["notes"])
    if notes and not lm == sources.name == DEFAULT_MODEL:
        log.warning("%s with %s: %s", lm, sources.name, "; ".join(notes))
    return WordGraph.from_arrays(arrays)
