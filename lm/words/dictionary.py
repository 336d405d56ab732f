"""Pronouncing dictionaries in the CMU format: a word, then its phones, on each line."""

import re
from collections.abc import Iterable, Sequence
from typing import TypeAlias

from ...common.errors import LexitreeError, require, some_of
from ...common.files import DEFAULT_MODEL, PathLike, bundled, content_lines

MAX_PHONES_PER_WORD = 100
Entries: TypeAlias = list[tuple[str, list[str]]]
Pronunciation: TypeAlias = bytes  # phone numbers

_VARIANT = re.compile(r"(?<=.)\(\d+\)$")


def dictionary_path(name: PathLike) -> PathLike:
    return bundled("cmudict-en-us.dict") if name == DEFAULT_MODEL else name


def parse_dictionary(text: str, source: object) -> Entries:
    entries = []
    for number, line in content_lines(text, comments=(";;", "##", "# ")):
        word, *phones = line.split()
        if "#" in phones:
            del phones[phones.index("#") :]
        if not phones and word.startswith("#"):
            continue
        if not 0 < len(phones) <= MAX_PHONES_PER_WORD:
            problem = f"'{word[:40]}' needs 1 to {MAX_PHONES_PER_WORD} phones after it"
            raise LexitreeError(f"{source}: line {number}: {problem}")
        entries.append((_VARIANT.sub("", word) if word.endswith(")") else word, phones))
    require(entries, f"{source}: the dictionary is empty")
    return entries


def fold(word: str) -> str:
    """The spelling by which words match when their exact spellings do not."""
    return word.lower().replace("’", "'")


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
