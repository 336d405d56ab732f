"""A dictionary that has a pronunciation for nearly anything: listed, read from figures, spelt out or guessed."""

import functools
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ...common.errors import log, require, some_of
from .accents import without_accents
from .dictionary import MAX_PHONES_PER_WORD, Dictionary, Entries, Pronunciation, fold
from .listing import Listing
from .spoken_forms import Piece, is_read_by_rule, letter_names, split_figures, spoken_forms
from .text import spoken_words

# Guesses are kept if they are at least this likely beside the best.
_MOST_GUESSES, _LEAST_ODDS = 3, 0.3
_VARIANTS_PER_FORM = 3
_REMEMBERED_WORDS = 1 << 14
# A guesser that has seen fewer words than this is wrong more often than right.
_FEW_WORDS = 5000
_ENGLISH_WORDS = ("one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
_ACRONYM = re.compile(r"([A-Z]{2,5}|(?:[A-Za-z]\.)+[A-Za-z]\.?)('?s)?")
_SHORT_ACRONYM = re.compile(r"[A-Z]{2,3}('?s)?")
_UNSAYABLE = re.compile(r"[b-df-hj-np-tv-xz]{2,6}", re.IGNORECASE)
_PART_BREAK = re.compile(r"[-_/]+|(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
# Such as <unk>, [noise] and ++um++.
_MARKER = re.compile(r"<.*>|\[.*\]|\+\+.*\+\+")


class Token(NamedTuple):
    written: str
    pronunciations: list[Pronunciation]


class Lexicon(Dictionary):
    """`knows` tells whether a word is listed; `pronunciations` makes them up for a word that is not."""

    def __init__(self, listing: Listing, added: Entries, phones: Sequence[str]) -> None:
        super().__init__((), phones)
        self._listing, self._phone_names = listing, phones
        self._added: dict[str, Entries] = {}
        for entry in added:
            self._added.setdefault(fold(entry[0]), []).append(entry)
        self._listed = functools.lru_cache(_REMEMBERED_WORDS)(self._look_up)
        self._announced: set[str] = set()

    def __len__(self) -> int:
        return len(self._listing) + sum(not self._listing.entries(word) for word in self._added)

    def knows(self, word: str) -> bool:
        return bool(self._listed(word))

    def pronunciations(self, word: str) -> list[Pronunciation]:
        """Empty only for a word in letters or figures that the dictionary gives no clue to."""
        return list(self._listed(word)) or self.guesses(word)

    def listed_among(self, words: Sequence[str]) -> dict[str, list[Pronunciation]]:
        """Those of `words` that it knows, with their pronunciations."""
        is_quicker_whole = not self._added and len(words) > len(self._listing) // 4
        source = Dictionary(self._listing.every_entry(), self._phone_names) if is_quicker_whole else self
        found = ((word, source if word.isascii() else self) for word in words)
        return {word: holder.pronunciations(word) for word, holder in found if holder.knows(word)}

    def phone_problem(self) -> str:
        return self._listing.misfit(self._phone_names)[1]

    def require_all(self, words: Iterable[str]) -> None:
        """Fail if a word cannot even be guessed; otherwise say which were."""
        unlisted = [word for word in dict.fromkeys(words) if not self.knows(word)]
        self._require_spoken(word for word in unlisted if not self.guesses(word))
        self.announce(unlisted)

    def read(self, text: str) -> list[Token]:
        """The words and figures of ordinary punctuated `text` as they are written, each with its pronunciations.

        It fails or speaks up as `require_all` does.
        """
        tokens = self.tokens(text)
        self.require_tokens(tokens)
        return tokens

    def require_tokens(self, tokens: Sequence[Token]) -> None:
        """`require_all` for what `tokens` gave."""
        self._require_spoken(written for written, pronunciations in tokens if not pronunciations)
        self.announce(written for written, _ in tokens)

    def tokens(self, text: str) -> list[Token]:
        """`read` in silence: a token may have no pronunciation."""
        tokens, capitals_stand_out = list[Token](), not text.isupper()

        @functools.cache
        def words_in(written: str) -> list[Token]:
            return [Token(word, pronounced(word)) for word in spoken_words(written, self.knows)]

        def pronounced(word: str) -> list[Pronunciation]:
            # "US" and "IT" are listed, but as other words.
            spelt = self._spelt(word) if capitals_stand_out and _ACRONYM.fullmatch(word) else []
            return _distinct(self.pronunciations(word) + spelt)

        for written, forms in split_figures(text) if self._is_english else [Piece(text, [])]:
            if forms:
                tokens.append(Token(written, _distinct([*self._listed(written), *self._say(forms)])))
            else:
                tokens += words_in(written)
        return tokens

    def announce(self, words: Iterable[str]) -> None:
        """Say in one line which of `words` are guessed, unless that has been said."""
        distinct = dict.fromkeys(words)
        fresh = {fold(word): word for word in distinct if not (fold(word) in self._announced or self.knows(word))}
        if line := self.describe_guesses(fresh.values()):
            if len(self._announced) > _REMEMBERED_WORDS:
                self._announced.clear()
            self._announced.update(fresh)
            log.warning("%s", line)

    def describe_guesses(self, unlisted: Iterable[str]) -> str:
        """Empty if there are none. Figures are read by rule, so they do not count."""
        guessed = {word: self.guesses(word) for word in unlisted if not (is_read_by_rule(word) and self._is_english)}
        shown = [f"{word} ({self.spell(guesses[0])})" for word, guesses in guessed.items() if guesses]
        doubt = f", from a dictionary of only {len(self._listing)} words" if len(self._listing) < _FEW_WORDS else ""
        return f"guessed the pronunciation of {len(shown)} word(s){doubt}: {some_of(shown)}" if shown else ""

    def spell(self, pronunciation: Pronunciation) -> str:
        return " ".join(self._phone_names[phone] for phone in pronunciation)

    def guesses(self, word: str, count: int | None = None) -> list[Pronunciation]:
        """Pronunciations that do not come from the word's own entries, best first: `count`, or the likely ones."""
        if _MARKER.fullmatch(word):
            return []
        if is_read_by_rule(word) and self._is_english:
            return self._say(spoken_forms(word))[:count]
        parts = [part for part in _PART_BREAK.split(word) if part]
        in_parts = self._say([" ".join(parts)]) if len(parts) > 1 else []
        if in_parts and count is None:
            return in_parts
        spelt = self._spelt(word) if _ACRONYM.fullmatch(word) or _UNSAYABLE.fullmatch(word) or len(word) <= 3 else []
        is_initials = _UNSAYABLE.fullmatch(word) or "." in word
        if spelt and is_initials and count is None:
            return spelt
        sounded = self._sounded_out(word, count)
        is_spelt_first = is_initials or _SHORT_ACRONYM.fullmatch(word)
        return _distinct(in_parts + (spelt + sounded if is_spelt_first else sounded + spelt))[:count]

    @functools.cached_property
    def _is_english(self) -> bool:
        return all(map(self.knows, _ENGLISH_WORDS))

    def _look_up(self, word: str) -> tuple[Pronunciation, ...]:
        entries = self._listing.entries(word)
        # An added pronunciation joins those that the word has, however it was typed.
        added = [(entries[-1][0] if entries else typed, spoken) for typed, spoken in self._added.get(fold(word), ())]
        if entries or added:
            return tuple(Dictionary(entries + added, self._phone_names).pronunciations(word))
        # English drops the accents of names and borrowed words. In other languages they tell words apart.
        plain = word if word.isascii() else without_accents(word)
        return self._listed(plain) if plain != word and plain.isascii() and self._is_english else ()

    def _sounded_out(self, word: str, count: int | None) -> list[Pronunciation]:
        ranked = self._listing.guesser.guess(word, count or _MOST_GUESSES)
        likely = [(word, phones) for phones, chance in ranked if count or chance >= _LEAST_ODDS * ranked[0][1]]
        return Dictionary(likely, self._phone_names).pronunciations(word)

    def _spelt(self, word: str) -> list[Pronunciation]:
        """Letter by letter, if the dictionary has the letters' names."""
        acronym = _ACRONYM.fullmatch(word)
        letters, is_plural = (acronym[1].replace(".", ""), bool(acronym[2])) if acronym else (word, False)
        if not all(self.knows(letter + ".") or self.knows(letter) for letter in letters):
            return []
        # The plural ends as that of another letter does.
        ending = b"".join(self._listed("b's"))[-1:] if is_plural else b""
        return [
            spoken + ending for spoken in self._say([letter_names(letters)])[:1] if len(spoken) < MAX_PHONES_PER_WORD
        ]

    def _say(self, forms: Sequence[str]) -> list[Pronunciation]:
        """The joined pronunciations of each form's words: all their first ones, then all their second ones."""
        phrases = [
            [self._listed(word) or self.pronunciations(word.replace(".", "")) for word in form.split()]
            for form in forms
        ]
        joined = (
            b"".join(variants[rank % len(variants)] for variants in words)
            for rank in range(_VARIANTS_PER_FORM)
            for words in phrases
            if all(words)
        )
        return _distinct(spoken for spoken in joined if 0 < len(spoken) <= MAX_PHONES_PER_WORD)

    def _require_spoken(self, unspoken: Iterable[str]) -> None:
        words = dict.fromkeys(unspoken)
        remedy = "spell out numbers, and give other words' phones with --add-word or --add-dict"
        require(not words, f"no pronunciation for: {some_of(words, 20)}; {remedy}")


def _distinct(pronunciations: Iterable[Pronunciation]) -> list[Pronunciation]:
    return list(dict.fromkeys(pronunciations))
