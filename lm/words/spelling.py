"""A lexicon for models that hear letters: a word's pronunciation is its spelling, and then a separator."""

import unicodedata
from collections.abc import Iterable, Sequence

from ...common import cache
from ...common.arrays import Array
from ...common.errors import log, require, some_of
from ...common.files import DEFAULT_MODEL, PathLike
from ..ngram.formats import lm_path, parse_lm
from ..ngram.model import MARKERS
from ..source_file import SourceFile
from ..word_graph import WordGraph, ngram_graph
from .dictionary import MAX_PHONES_PER_WORD, Dictionary, Pronunciation, fold
from .lexicon import Token
from .spoken_forms import is_read_by_rule, split_figures, spoken_forms
from .text import spoken_words


class Speller(Dictionary):
    """Phones are numbered as the `letters` are, and the separator follows them."""

    def __init__(self, letters: Sequence[str]) -> None:
        super().__init__((), letters)
        self.letters = tuple(letters)
        self._numbers = {letter: bytes([number]) for number, letter in enumerate(letters)}
        self._separator = bytes([len(letters)])

    def knows(self, word: str) -> bool:
        return all(character in self._numbers for character in fold(word))

    def pronunciations(self, word: str) -> list[Pronunciation]:
        """Punctuation parts a word, unknown accents are dropped, and figures are read in English."""
        forms = spoken_forms(word) if is_read_by_rule(word) and not self.knows(word) else [word]
        return list(dict.fromkeys(filter(None, map(self._spell, forms))))

    def require_all(self, words: Iterable[str]) -> None:
        unknown = dict.fromkeys(word for word in words if not self.pronunciations(word))
        require(not unknown, f"the model's letters cannot spell: {some_of(unknown, 20)}")

    def tokens(self, text: str) -> list[Token]:
        """The words and figures of ordinary punctuated `text` as they are written, each with its spellings."""
        tokens = []
        for written, forms in split_figures(text):
            for word in [written] if forms else spoken_words(written, str.isalpha):
                spellings = [*self.pronunciations(word), *filter(None, map(self._spell, forms))]
                tokens.append(Token(word, list(dict.fromkeys(spellings))))
        return tokens

    def read(self, text: str) -> list[Token]:
        """`tokens`, which must all have a spelling."""
        tokens = self.tokens(text)
        self.require_tokens(tokens)
        return tokens

    def require_tokens(self, tokens: Sequence[Token]) -> None:
        self.require_all(token.written for token in tokens)

    def _spell(self, phrase: str) -> Pronunciation:
        parts = [b""]
        for character in fold(phrase):
            letter = self._numbers.get(character) or self._numbers.get(unicodedata.normalize("NFD", character)[0])
            if letter:
                parts[-1] += letter
            elif character.isalnum():
                return b""
            elif character != "'":
                parts.append(b"")
        spelling = b"".join(part + self._separator for part in parts if part)
        return spelling if len(spelling) <= MAX_PHONES_PER_WORD else b""


def load_spelt_graph(lm: PathLike, speller: Speller) -> WordGraph:
    source = SourceFile(lm_path(lm), is_installed=lm == DEFAULT_MODEL)

    def build() -> dict[str, Array]:
        if len(source.content) > 1 << 22:
            log.info("compiling %s for the model's letters; later runs start at once", lm)
        model = parse_lm(source.content, lm)
        spellings = [
            [] if word in MARKERS or word[0] in "<[+" else speller.pronunciations(word) for word in model.words
        ]
        usable, words = sum(map(bool, spellings)), len(set(model.words) - set(MARKERS))
        problem = f"the model's letters spell only {usable} of the {words} words of {lm}"
        require(2 * usable > words, f"{problem}; give an --lm for its language, or use --greedy")
        return ngram_graph(model, spellings).to_arrays()

    return WordGraph.from_arrays(cache.cached(build, [source.digest, speller.letters]))
