"""Pronunciations for people to read and keep, with no acoustic model."""

import unicodedata

from ...common.errors import ConfigError, require
from ...common.files import DEFAULT_MODEL, PathLike
from ...common.progress import Progress
from .lexicon import Lexicon
from .listing import Listing

MAX_GUESSES = 100
_MAX_PHONES = 255


class Pronouncer:
    """Looks words up in a dictionary, and guesses the rest with a model that it learns from it once and caches.

    A pronunciation is the dictionary's phones, separated by spaces. `progress` follows the learning.
    """

    def __init__(self, dictionary: PathLike = DEFAULT_MODEL, *, progress: Progress | None = None) -> None:
        listing = Listing(dictionary, progress)
        require(len(listing.phones) <= _MAX_PHONES, f"{dictionary}: has over {_MAX_PHONES} phones; is it a dictionary?")
        self._lexicon = Lexicon(listing, [], listing.phones)

    def knows(self, word: str) -> bool:
        """Whether the dictionary lists the word, in any case."""
        return self._lexicon.knows(unicodedata.normalize("NFC", word))

    def pronounce(self, word: str, nbest: int = 1) -> list[str]:
        """All that the dictionary lists, or else up to `nbest` guesses, best first; none if its letters are foreign."""
        if not 1 <= nbest <= MAX_GUESSES:
            raise ConfigError(f"nbest must be between 1 and {MAX_GUESSES}, not {nbest}")
        require(word.split() == [word], f"'{word}' must be one word")
        word, lexicon = unicodedata.normalize("NFC", word), self._lexicon
        found = lexicon.pronunciations(word) if lexicon.knows(word) else lexicon.guesses(word, nbest)
        return list(map(lexicon.spell, found))
