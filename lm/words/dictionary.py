"""Pronouncing dictionaries in the CMU format: a word, then its phones, on each line."""

import re
from collections.abc import Iterable, Sequence
from typing import TypeAlias

from ...common.errors import LexitreeError, log, require, some_of
from ...common.files import DEFAULT_MODEL, PathLike, bundled, field_splitter, plain_letters

MAX_PHONES_PER_WORD = 100
Entries: TypeAlias = list[tuple[str, list[str]]]
Pronunciation: TypeAlias = bytes  # phone numbers

_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
_COMMENTS = (";;", "##")
_NUMBER = re.compile(r"-?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
# A word and its first phone, as a spreadsheet or a table of settings joins them.
_JOINED = re.compile(r'([^,;:|=]+)([,;:|=])"?([^\W\d_]{1,3}\d?)?"?(?:\2.*)?')


def dictionary_path(name: PathLike) -> PathLike:
    return bundled("cmudict-en-us.dict") if name == DEFAULT_MODEL else name


def parse_dictionary(text: str, source: object) -> Entries:
    """Also reads Kaldi's and the Montreal Forced Aligner's, whose probabilities are not used."""
    entries: Entries = []
    unspoken, joined, split = [], [], field_splitter(text)
    for number, line in enumerate(text.split("\n"), 1):
        if not (fields := split(line)) or fields[0] == "#" or fields[0].startswith(_COMMENTS) or line.isspace():
            continue
        word, *phones = fields
        if split is not str.split:
            # Text copied from a web page may have no-break spaces throughout, and no phone holds one.
            word, *phones = [word, *" ".join(phones).split()] if phones else line.split()
        if "#" in phones:
            del phones[phones.index("#") :]
        if not word.isalpha() and (match := _JOINED.fullmatch(word)):
            joined.append((number, match))
        if len(phones) > MAX_PHONES_PER_WORD:
            raise LexitreeError(f"{source}: line {number}: '{word[:40]}' needs 1 to {MAX_PHONES_PER_WORD} phones")
        if phones:
            entries.append((_VARIANT.sub("", word) if word.endswith(")") else word, phones))
        elif not word.startswith("#"):
            unspoken.append(word[:40])
    _refuse_joined_fields(joined, entries, source)
    _drop_probabilities(entries)
    unspoken += [word for word, phones in entries if not phones]
    entries = [entry for entry in entries if entry[1]] if unspoken else entries
    require(entries or not unspoken, f"{source}: no word has phones after it: {some_of(unspoken)}")
    require(entries, f"{source}: the dictionary is empty")
    if unspoken:
        log.warning("%s: %d word(s) have no phones, and are skipped: %s", source, len(unspoken), some_of(unspoken))
    return entries


def _refuse_joined_fields(joined: Sequence[tuple[int, re.Match[str]]], entries: Entries, source: object) -> None:
    """A word may hold a comma, so it counts only if most do, or if what follows looks like a phone."""
    phones = {phone for _, spoken in entries for phone in spoken} if joined else set()
    for number, match in joined:
        word, separator, rest = match.groups("")
        if 2 * len(joined) > len(entries) or rest in phones or (rest.isupper() and not word.isupper()):
            mark = {",": "a comma", ";": "a semicolon"}.get(separator, f"'{separator}'")
            problem = f"{mark} follows the word in '{match[0][:40]}'; separate a word and its phones with spaces"
            raise LexitreeError(f"{source}: line {number}: {problem}")


def _drop_probabilities(entries: Entries) -> None:
    """Some phone sets have digits as phones, so a bare 0 or 1 is a probability only in a file that has them."""
    numbered = [phones for _, phones in entries if phones[0][-1] <= "9" and _NUMBER.fullmatch(phones[0])]
    if len(numbered) == len(entries) or not all(phones[0].isdigit() for phones in numbered):
        for phones in numbered:
            count = 0
            while count < len(phones) and _NUMBER.fullmatch(phones[count]):
                count += 1
            while count and phones[count - 1].isdigit() and (count not in (1, 4) or int(phones[count - 1]) > 1):
                count -= 1
            del phones[:count]


def fold(word: str) -> str:
    """The spelling by which words match when their exact spellings do not."""
    return word.lower() if word.isascii() else plain_letters(word).lower().replace("’", "'")


class Dictionary:
    """Pronunciations in the phones of one acoustic model."""

    def __init__(self, entries: Iterable[tuple[str, Sequence[str]]], phones: Sequence[str]) -> None:
        self._exact: dict[str, list[Pronunciation]] = {}
        self._spellings: dict[str, list[str]] = {}
        self.unknown_phones: dict[str, int] = {}
        self.dropped = 0
        numbers = _PhoneNumbers(phones)
        for word, spoken in entries:
            try:
                pronunciation = bytes([numbers[phone] for phone in spoken])
            except KeyError as error:
                self.unknown_phones[error.args[0]] = self.unknown_phones.get(error.args[0], 0) + 1
                self.dropped += 1
                continue
            if word not in self._exact:
                self._exact[word] = []
                self._spellings.setdefault(fold(word), []).append(word)
            if pronunciation not in self._exact[word]:
                self._exact[word].append(pronunciation)

    def __len__(self) -> int:
        return len(self._spellings)

    def pronunciations(self, word: str) -> list[Pronunciation]:
        """All that the word has in any case, unless case tells words apart and it matches one exactly."""
        spellings = self._spellings.get(fold(word), [])
        if word in self._exact:
            spellings = [word]
        return list(dict.fromkeys(spoken for spelling in spellings for spoken in self._exact[spelling]))

    def knows(self, word: str) -> bool:
        return fold(word) in self._spellings

    def require_all(self, words: Iterable[str]) -> None:
        unknown = dict.fromkeys(word for word in words if not self.knows(word))
        remedy = "spell out numbers, and add words with --add-word or --add-dict"
        require(not unknown, f"no pronunciation for: {some_of(unknown, 20)}; {remedy}")

    def phone_problem(self) -> str:
        """A summary of the entries that were dropped; empty if none was."""
        if not self.dropped:
            return ""
        phones = some_of(sorted(self.unknown_phones, key=lambda phone: -self.unknown_phones[phone]))
        return f"{self.dropped} pronunciation(s) left out for phones that the acoustic model lacks: {phones}"


class _PhoneNumbers(dict[str, int]):
    """A phone that the model lacks may still match in another case, or without its stress digit."""

    def __init__(self, phones: Sequence[str]) -> None:
        super().__init__({phone: number for number, phone in enumerate(phones)})
        folded = {phone.lower(): number for phone, number in self.items()}
        self._folded = folded if len(folded) == len(phones) else {}
        self._has_stress = any(phone[-1].isdigit() for phone in phones)

    def __missing__(self, phone: str) -> int:
        bare = phone if self._has_stress else phone.rstrip("012")
        number = self.get(bare, self._folded.get(bare.lower()))
        if number is None:
            raise KeyError(phone)
        self[phone] = number
        return number
